import json
from pathlib import Path

import h5py
import pytest

GROUPS = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n2\n1 2 "inlet"\n2 1 "cœur <&>"\n$EndPhysicalNames
$Nodes\n6\n1 0 0 0\n2 0.4 0 0\n3 1 0 0\n4 0 1 0\n5 0.4 1 0\n6 1 1 0\n$EndNodes
$Elements\n3\n1 1 2 2 1 1 4\n2 3 2 1 1 1 2 5 4\n3 3 2 0 2 2 3 6 5\n$EndElements
"""


@pytest.fixture
def described(cli):
    def describe(line):
        cli(f"mesh {line} --report m.json")
        return json.loads(Path("m.json").read_text())

    return describe


def test_description(described):
    summary = described("square --n 4 2 --box -1e0 0 1 4")
    assert [summary[key] for key in ("cells", "edges", "boundary_edges", "area", "components")] == [8, 22, 12, 8, 1]
    assert summary["boundary_groups"] == {"left": 2, "right": 2, "bottom": 4, "top": 4}
    quality = summary["quality"]
    assert (quality["shortest_edge"], quality["longest_edge"], quality["worst_aspect"]) == (0.5, 2, 25 / 16)


def test_non_convex_cells_and_pieces_are_counted(described):
    Path("m.off").write_text("OFF\n7 2 0\n0 0 0\n1 0 0\n1 1 0\n.75 .25 0\n2 0 0\n3 0 0\n3 1 0\n4 0 1 2 3\n3 4 5 6\n")
    summary = described("m.off")
    assert (summary["quality"]["non_convex_cells"], summary["components"], summary["area"]) == (1, 2, 0.75)


@pytest.mark.parametrize("suffix", ["h5", "vtu", "vtk", "off", "obj", "typ2"])
def test_written_meshes_read_back(suffix, described):
    made, read = described(f"voronoi --n 4 --seed 3 --output m.{suffix}"), described(f"m.{suffix}")
    assert read["area"] == pytest.approx(1)
    assert (read["cells_by_corners"], read["edges"]) == (made["cells_by_corners"], made["edges"])


def test_hdf5_keeps_groups_and_other_formats_warn(cli, described):
    Path("part.msh").write_text(GROUPS, encoding="utf-8")
    assert "does not keep" in cli("mesh part.msh --output part.off").err
    cli("mesh part.msh --output part.h5")
    summary = described("part.h5")
    assert (summary["cell_groups"], summary["boundary_groups"]["inlet"]) == ({"cœur <&>": 1}, 1)
    line = "solve layers.toml --set mesh.file=part.h5 --set boundary.0.where=inlet --set"
    assert "inlet -2.5" in cli(line, "material.0.region=cœur <&>").out


def test_newer_and_damaged_hdf5(cli):
    cli("mesh square --n 3 --output m.h5")
    whole = Path("m.h5").read_bytes()
    with h5py.File("m.h5", "r+") as file:
        file["corners"][0] = 1000
    assert "damaged" in cli("mesh m.h5", status=2).err
    with h5py.File("m.h5", "r+") as file:
        file.attrs["format_version"] = 2
    assert "upgrade" in cli("mesh m.h5", status=2).err
    Path("m.h5").write_bytes(whole[: len(whole) // 2])
    assert "truncated" in cli("mesh m.h5", status=2).err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("square", "needs --n"),
        ("sqare --n 2", "did you mean 'square'"),
        ("square --n 1 2 3", "a square mesh is 2D"),
        ("square --n 1 2 3 4", "[nx, ny]"),
        ("cube --n 4", "`preview` draws"),
        ("square --n 2 --box 0 0 0 1", "xmin < xmax"),
        ("square --n 2 --output m.msh", "ends in one of"),
        ("square --n 10000000 --output m.h5", "GB of memory"),
        ("m.off --n 2", "not with a file"),
        ("m.off", "cannot read"),
        ("m.off --output m.off", "an input"),
    ],
)
def test_refusals(line, cause, cli):
    assert cause in cli(f"mesh {line}", status=2).err
