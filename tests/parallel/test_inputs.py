"""Ranks whose copies of the input differ. Each rank has a folder of its own, which stands for its host."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import WORLD

from iwg_par import InputError, Mesh, load
from iwg_par.cli.main import main
from iwg_par.errors import optional_module
from iwg_par.files.reading import read_text
from iwg_par.parallel import collective, inputs

pytestmark = [pytest.mark.mpi(min_size=2)]
IS_LAST = WORLD.rank == WORLD.size - 1
LAST = f"host{WORLD.size - 1}"
LAYERS = """
image = { file = "%s" }
material = [{ name = "a", label = 0, beta = 1 }, { name = "b", beta = 4 }]
"""


@pytest.fixture(autouse=True)
def on_hosts(tmp_path, monkeypatch):
    folder = tmp_path / str(WORLD.rank)
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(collective.socket, "gethostname", lambda: f"host{WORLD.rank}")
    return folder


def layers(first, shape=(8, 8)):
    """Of 8 columns, so many have the label 0."""
    return np.broadcast_to(np.arange(8) >= first, shape).astype("u1")


def in_series(first):
    return pytest.approx(8 / (first + (8 - first) / 4))


def across(case):
    return case.effective(axes=["x"]).report["effective"]["along"]["x"]


@pytest.mark.parametrize("shape", [(8, 8), (3, 5, 8)])
def test_a_stale_image_gives_way_to_that_of_rank_0(on_hosts, shape):
    np.save("a.npy", layers(6, (4, *shape[1:])) if IS_LAST else layers(2, shape))
    (on_hosts / "p.toml").write_text(LAYERS % "a.npy")
    case = load("p.toml")
    assert [across(case), across(case)] == [in_series(2)] * 2


def test_a_stale_slice_in_a_folder_is_left_out(on_hosts):
    image = pytest.importorskip("PIL.Image")
    (on_hosts / "slices").mkdir()
    for number in range(4 + IS_LAST):
        image.fromarray(layers(2 if number < 4 else 6)).save(f"slices/{number}.png")
    (on_hosts / "p.toml").write_text(LAYERS % "slices")
    assert across(load("p.toml")) == in_series(2)


def test_a_header_comes_with_its_data_file(on_hosts):
    if WORLD.rank == 0:
        layers(2, (3, 5, 8)).tofile("a.raw")
        keys = "NDims = 3\nDimSize = 8 5 3\nElementType = MET_UCHAR\nElementDataFile = a.raw\n"
        (on_hosts / "a.mhd").write_text(keys)
    assert main(["effective", "a.mhd", "--beta", "0=1", "1=4", "--axes", "x", "--report", "r.json"]) == 0
    along = WORLD.bcast(WORLD.rank or json.loads(read_text(on_hosts / "r.json"))["effective"]["along"])
    assert along == {"x": in_series(2)}


def test_each_step_of_a_series_takes_the_files_of_rank_0(on_hosts):
    (on_hosts / "p.toml").write_text(LAYERS % "a.npy")
    np.save("a.npy", layers(6 if IS_LAST else 2))
    np.save("b.npy", layers(3))
    np.save("c.npy", layers(1 if IS_LAST else 5))
    case = load("p.toml")
    for name, first in (("a", 2), ("b", 3), ("c", 5), ("c", 5), ("a", 2)):
        case = case.with_values({"image.file": f"{name}.npy"})
        assert across(case) == in_series(first)


def test_only_rank_0_needs_the_small_files(on_hosts, capsys):
    if WORLD.rank == 0:
        (on_hosts / "p.toml").write_text(LAYERS % "a.npy")
        np.save("a.npy", layers(4))
    assert main(["effective", "p.toml", "--axes", "x"]) == 0
    assert WORLD.rank or "1.6" in capsys.readouterr().out


def test_large_copies_are_compared(on_hosts, monkeypatch):
    monkeypatch.setattr(inputs, "MOST_BYTES_SENT", 100)
    (on_hosts / "p.toml").write_text(LAYERS % "a.npy")
    np.save("a.npy", layers(2))
    np.save("b.npy", layers(6 if IS_LAST else 2))
    assert across(load("p.toml")) == in_series(2)
    (on_hosts / "p.toml").write_text(LAYERS % "b.npy")
    with pytest.raises(InputError, match=f"b.npy on host {LAST} differs from that on host host0"):
        across(load("p.toml"))


def test_a_mesh_that_all_ranks_read_is_compared(on_hosts):
    pytest.importorskip("h5py")
    assert main(["mesh", "square", "--n", "4", "--output", "m.h5"]) == 0
    with pytest.raises(InputError, match="m.h5 on host host1 is missing"):
        Mesh.read("m.h5").points()


@pytest.mark.parametrize("is_everywhere", [False, True])
@pytest.mark.parametrize(
    "lack", [lambda folder: read_text(folder / "a"), lambda _: optional_module("absent", "b", "c")]
)
def test_a_host_is_named_for_what_it_alone_lacks(on_hosts, lack, is_everywhere):
    with pytest.raises(InputError) as caught, collective.together(WORLD):
        if IS_LAST or is_everywhere:
            lack(on_hosts)
    assert str(caught.value).startswith(f"on host {LAST}: ") != is_everywhere


def test_an_output_folder_is_tried_by_all_ranks_before_the_solve(capsys, monkeypatch):
    exists = Path.exists
    if IS_LAST:
        monkeypatch.setattr(Path, "exists", lambda path, **options: path.suffix != ".tmp" and exists(path, **options))
    assert main(["solve", "inclusion", "--output", "u.vtu"]) == 2
    out, err = capsys.readouterr()
    assert not out and (WORLD.rank or f"does not see its folder from host {LAST}" in err)
