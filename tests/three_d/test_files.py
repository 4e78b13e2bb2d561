"""What a 3D solve hands over, the verbs that run it, and what is refused."""

import json
import math
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from three_d_support import cube

from iwg_par import Boundary, Image, InputError, Material, Problem, Scan, solve
from iwg_par.cli.main import main
from iwg_par.parallel import capacity

BOX = np.array([[1, 2, 3], [2.25, 3, 3.75]])
PROBLEM = """
mesh = { kind = "cube", n = 6 }
parameters = { b = 10 }
material = [{ name = "ball", beta = "b", spheres = [[0.4, 0.5, 0.5, 0.3]] }, { name = "rest", beta = 1 }]
boundary = [{ where = "left", dirichlet = 1 }, { where = "right", dirichlet = 0 }]
"""


def linear(points):
    return points @ [1, 2, -3]


def with_a_void(n):
    """The flow runs along the wall, so u is linear."""
    void = Material("void", beta=0, level_set="x + y + z - 6.9")
    problem = Problem(
        [void, Material("solid", beta=2, exact="x + 2 * y - 3 * z")], [Boundary("all", dirichlet="exact")]
    )
    return solve(cube(n, box=BOX), problem)


@pytest.mark.mpi
@pytest.mark.parametrize("n", [1, (5, 4, 3)])
def test_vtk_reads_the_grid_and_the_interface(n, shared_path):
    pyvista = pytest.importorskip("pyvista")
    solution = with_a_void(n)
    solution.write(shared_path / "a.vtu")
    grid, surface = (pyvista.read(shared_path / name) for name in ("a.vti", "a.vtu"))
    assert grid.bounds == pytest.approx(BOX.T.ravel())
    centres = grid.cell_centers().points
    heights, reach = centres.sum(axis=1) - 6.9, sum(grid.spacing) / 2
    assert grid["u"][heights > reach] == pytest.approx(linear(centres[heights > reach]))
    assert np.isnan(grid["u"][heights < -reach]).all() and np.nanmax(np.abs(grid["error"])) < 1e-7
    assert (grid["material"] == (heights > 0)).all()
    assert grid["flux"] == pytest.approx(np.outer(grid["beta"], [-1, -2, 3]), abs=1e-5)
    assert surface.points.sum(axis=1) == pytest.approx(6.9)
    assert surface.area == pytest.approx(np.sqrt(3) / 2 * (0.9**2 - 0.15**2), rel=1e-5)
    assert surface["u"] == pytest.approx(linear(surface.points.reshape(-1, 3, 3).mean(axis=1)), abs=1e-5)


@pytest.mark.mpi
def test_arrays_and_the_system():
    solution = with_a_void((5, 4, 3))
    whole, system = solution.gather(), solution.system()
    if whole is not None:
        assert whole.area.sum() == pytest.approx(1.25 * 0.75 - (0.9**3 - 0.15**3) / 6)
        assert whole.u == pytest.approx(linear(whole.points))
        assert (whole.cell == ((whole.points - BOX[0]) // 0.25) @ [1, 5, 20]).all()
        assert system[0] @ system[2] == pytest.approx(system[1], abs=1e-7)


def test_a_picture_of_the_materials_shows_voids():
    image = with_a_void(3).plot(field="materials", plane="z=3.1").axes[0].images[0].get_array()
    assert (image[..., 3] == 1).all() and (image[0, 0] != image[-1, -1]).any()


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(PROBLEM)
    return lambda command: main(shlex.split(command))


def test_a_table_of_spheres_equals_the_list_and_a_sweep(run):
    Path("pack.csv").write_text("x,y,z,r\n0.4,0.5,0.5,0.3\n")
    assert run("solve p.toml --report a.json") == run(
        "solve p.toml --set material.ball.spheres=pack.csv --report b.json"
    )
    a, b = (json.loads(Path(name).read_text())["boundary_flux"]["right"] for name in ("a.json", "b.json"))
    assert a == b > 1
    for _ in range(2):
        assert run("sweep p.toml --over parameters.b=1,10 --csv s.csv --output s.pvd") == 0
    assert f"{a:.4f}"[:-1] in Path("s.csv").read_text()
    assert all(f"s_steps/0000{k}.{kind}" in Path("s.pvd").read_text() for k in (0, 1) for kind in ("vti", "vtu"))


def test_converge_extrapolates(run, capsys):
    assert run("converge p.toml --n 4 8 16") == 0
    assert "extrapolated" in capsys.readouterr().out


@pytest.mark.parametrize(
    "setting, words",
    [
        ("method.order=4", "only in 2D"),
        ("method.scheme=published", "only in 2D"),
        ("mesh.kind=hexagon", "in 2D, use discs"),
        ("mesh.n=[4,4]", "[nx, ny, nz]"),
        ("mesh.n=100000", "GB of memory"),
        ("material.ball.spheres=[[0,0,1]]", "four numbers"),
        ("material.rest.beta=[[1,0],[0,1]]", "3 rows of 3"),
        ("material.rest.beta=x-0.5", "must be positive"),
    ],
)
def test_refusals(setting, words, run, capsys):
    assert run(f"solve p.toml --set {setting}") == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize("betas", ["0=1 1=2", "0=1 1=0"])
def test_a_scan_that_cannot_fit_is_refused_before_it_is_read(betas, run, capsys, monkeypatch):
    monkeypatch.setattr(capacity, "memory_of_this_machine", lambda: 20e9)
    monkeypatch.setattr("iwg_par.cutmesh.grid.voxels._owners", None)
    with open("big.raw", "wb") as file:
        file.truncate(1024**3)
    assert run(f"effective big.raw --shape 1024 1024 1024 --dtype uint8 --beta {betas}") == 2
    needed, machines = map(
        float, re.search(r"([\d.]+) GB of memory, or (\d+) machines", capsys.readouterr().err).groups()
    )
    measured = 59 if betas.endswith("=0") else 87  # bytes for each voxel, with one conductor and with several
    assert needed == pytest.approx(measured * 1024**3 / 1e9, rel=0.1)
    assert machines == math.ceil(needed / 20)


@pytest.mark.parametrize("kind", [Scan, Image])
def test_read_takes_only_names(kind):
    with pytest.raises(InputError, match="name of a file"):
        kind.read(np.zeros((3, 3)))
