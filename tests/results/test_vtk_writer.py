"""The writer alone, with chunks made by hand."""

import base64

import meshio
import numpy as np
import pytest
from support import WORLD

from iwg_par import InputError
from iwg_par.mesh.block import Block
from iwg_par.output import shared_file, vti
from iwg_par.output.vti import write_image
from iwg_par.output.vtk import Chunk, VtkArray, write_grid
from iwg_par.parallel.collective import PeerFailure

pytestmark = pytest.mark.mpi
FIELDS = [VtkArray("x", "points"), VtkArray("y", "points"), VtkArray("shift", "cells", components=3)]


def triangles(shifts):
    points = (np.array([[0, 0], [1, 0], [0, 1]]) + np.reshape(shifts, (-1, 1, 1))).reshape(-1, 2)
    values = {"x": points[:, 0], "y": points[:, 1], "shift": np.column_stack([shifts, shifts])}
    return Chunk(points, 3 * np.arange(len(shifts) + 1), values)


def write(path, chunks, cells, names=("a",)):
    write_grid(WORLD, path, FIELDS, names, 3 * cells, cells, iter(chunks))


def assert_holds(path, shifts):
    mesh, expected = meshio.read(path), triangles(shifts)
    (cells,) = mesh.cells
    assert mesh.points[cells.data.ravel(), :2].tolist() == expected.points.tolist()
    assert [mesh.point_data[name].tolist() for name in "xy"] == expected.points.T.tolist()
    assert mesh.cell_data["shift"][0].tolist() == [[shift, shift, 0] for shift in shifts]


def test_ranks_bring_any_number_of_chunks(shared_path, monkeypatch):
    monkeypatch.setattr(shared_file, "_MOST_BYTES_AT_ONCE", 100)

    def shifts_of(rank):
        count = (WORLD.size - rank) % 3 * 3  # none on some ranks, and an empty one first on the others
        return [[100 * rank + 10 * chunk + cell for cell in range(chunk)] for chunk in range(count)]

    write(shared_path / "u.vtu", map(triangles, shifts_of(WORLD.rank)), sum(map(len, shifts_of(WORLD.rank))))
    assert_holds(shared_path / "u.vtu", [s for rank in range(WORLD.size) for chunk in shifts_of(rank) for s in chunk])


def test_meshio_keeps_the_arrays_apart(shared_path):
    """It can go wrong where one array's offset is 4/3 of another's, as for five arrays of two numbers."""
    values = {name: np.array([number, 9]) for number, name in enumerate("abcde")}
    grid, count = triangles([0, 1]), int(WORLD.rank == 0)
    fields, chunks = [VtkArray(name, "cells") for name in values], [Chunk(grid.points, grid.offsets, values)] * count
    write_grid(WORLD, shared_path / "u.vtu", fields, ["a"], 6 * count, 2 * count, chunks)
    assert [blocks[0][0] for blocks in meshio.read(shared_path / "u.vtu").cell_data.values()] == [0, 1, 2, 3, 4]


def test_long_paths_and_colons(shared_path):
    folder = shared_path / "ufs:12:30" / ("d" * 200) / ("e" * 200)
    folder.mkdir(parents=True, exist_ok=True)
    write(folder / f"a:{'é' * 100}.vtu", [triangles([WORLD.rank])], 1)
    (path,) = folder.iterdir()
    assert_holds(path, range(WORLD.size))


def test_any_name_of_a_material_is_kept(shared_path):
    names = ["TimeValue", "a\x1b\n<&> é"]
    write(shared_path / "u.vtu", [triangles([0])], 1, names)
    data = meshio.read(shared_path / "u.vtu").field_data
    assert bytes(data.pop("material_names")).decode().split("\0")[:-1] == names
    assert data == {"material:TimeValue": 0, "material:a\\x1b\n<&> é": 1}


def test_chunks_that_miss_the_counts_fail_on_every_rank(shared_path):
    is_last = WORLD.rank == WORLD.size - 1
    with pytest.raises(ValueError if is_last else PeerFailure, match="do not add up"):
        write(shared_path / "u.vtu", [triangles([0])], 1 + is_last)
    WORLD.Barrier()
    assert not list(shared_path.iterdir())


def test_a_rank_that_cannot_see_the_folder(shared_path, monkeypatch):
    if WORLD.rank == WORLD.size - 1:
        monkeypatch.setattr("pathlib.Path.exists", lambda _: False)
    with pytest.raises(InputError, match=f"u.vtu: rank {WORLD.size - 1} does not see its folder"):
        write(shared_path / "u.vtu", [triangles([0])], 1)


def test_a_file_larger_than_the_disk(shared_path):
    with pytest.raises(InputError, match="u.vtu: No space left"):
        write(shared_path / "u.vtu", [], 10**15)


@pytest.mark.parametrize("cells", [1, 2, 3])
def test_arrays_of_any_length_suit_a_strict_base64_decoder(shared_path, monkeypatch, cells):
    """Recent Pythons decode on after padding, and refuse what does not end on a whole group."""
    decode = base64.b64decode

    def strict(text):
        padded = len(text.replace("=", "")) + len(text) - len(text.rstrip("="))
        assert len(text.replace("=", "")) % 4 == 0 or padded % 4 == 0
        return decode(text)

    monkeypatch.setattr(base64, "b64decode", strict)
    write(shared_path / "u.vtu", [triangles(range(cells))], cells)
    assert_holds(shared_path / "u.vtu", [*range(cells)] * WORLD.size)


def write_cell_numbers(path, counts):
    block = Block(WORLD, counts, np.array([[0, 0, 0], [1, 1, 1]]))
    write_image(block, path, [VtkArray("id", "cells")], ["a"], lambda cells: {"id": block.cell_ids(cells)})


@pytest.mark.parametrize("counts", [(60, 6, 5), (6, 60, 5), (5, 6, 60), (1, 1, 1)])
def test_a_grid_is_written_in_long_runs_however_it_is_split(shared_path, monkeypatch, counts):
    pyvista = pytest.importorskip("pyvista")
    writes, write_at = [], shared_file._write_at
    monkeypatch.setattr(shared_file, "_write_at", lambda *arguments: writes.append(write_at(*arguments)))
    monkeypatch.setattr(vti, "_CELLS_AT_A_TIME", 800)
    write_cell_numbers(shared_path / "u.vti", counts)
    WORLD.Barrier()
    assert pyvista.read(shared_path / "u.vti")["id"].tolist() == list(range(np.prod(counts)))
    assert len(writes) <= 3 + 3  # the head, the length, the tail, and the runs


def test_a_rank_that_cannot_write_its_part_of_a_grid_stops_all(shared_path, monkeypatch):
    def fail(*_):
        raise OSError("planted")

    monkeypatch.setattr(vti, "_CELLS_AT_A_TIME", 100)
    if WORLD.rank == WORLD.size - 1:
        monkeypatch.setattr(shared_file, "_write_at", fail)
    with pytest.raises(InputError, match="u.vti: planted"):
        write_cell_numbers(shared_path / "u.vti", (60, 6, 5))
