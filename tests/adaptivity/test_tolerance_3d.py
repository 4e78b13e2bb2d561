"""Tolerances in 3D: on grids that are fitted and graded, and on uniform ones."""

from pathlib import Path

import numpy as np
import pytest
import pyvista
from support import LEFT_TO_RIGHT, WORLD, report, two_phase

import iwg_par
from iwg_par import Boundary, Material, Mesh, PointSource, Problem, Scan, Spheres

COARSE = Mesh.generate("cube")
BAR = "max(abs(x - 0.5), abs(y - 0.5)) - 0.25"
OBNOSOV = np.sqrt(301 / 103)  # the conductivity across an array of such bars, with beta 100


def assert_flux(result, right, name="right"):
    accuracy = result["accuracy"]
    assert accuracy["met"] and not result["warnings"]
    assert abs(result["boundary_flux"][name] - right) <= accuracy["bars"][f"boundary_flux.{name}"]


@pytest.mark.mpi
@pytest.mark.parametrize("order", [2, 3])
def test_cells_grow_thin_only_across_singular_edges(order):
    result = report(COARSE, two_phase(BAR, 100, 1), tolerance=1e-3, order=order)
    assert_flux(result, OBNOSOV)
    x, y, z = map(np.diff, result["accuracy"]["grid_lines"])
    assert 8 * max(x.min(), y.min()) < z.min() == 0.5
    assert result["cut_cells"] == 0 and result["materials"]["in"]["volume"] == pytest.approx(0.25)


@pytest.mark.mpi
def test_a_quadratic_is_exact_on_unequal_cells_with_a_tensor():
    beta, u = [[3, 1, 0.5], [1, 2, 0], [0.5, 0, 1]], "x^2 - 2 * y * z + 3 * z^2 + x * y"
    materials = [
        Material("in", beta=beta, exact=u, level_set="max(x - 0.01, z - 0.3)"),
        Material("out", beta=beta, exact=u),
    ]
    result = report(COARSE, Problem(materials), tolerance=1e-3, probes=[[0.2, 0.9, 0.35]])
    assert result["accuracy"]["solves"] == 1 and "grid_lines" in result["accuracy"]
    assert result["errors"]["l2"] < 1e-10 and result["errors"]["energy"] < 1e-8


@pytest.mark.parametrize("tolerance", [0.3, 1e-2])
def test_bars_hold_where_thin_cells_lie_beside_wide_ones(tolerance):
    """A slot of width w in a thin wall across a unit channel adds the resistance (2 / pi) log(1 / sin(pi w / 2))."""
    wall = two_phase("max(abs(x - 0.5) - 2e-6, 0.005 - abs(y - 0.5))", 0, 1)
    assert_flux(report(COARSE, wall, tolerance=tolerance), 1 / (1 - 2 / np.pi * np.log(np.sin(np.pi * 0.005))))


def test_a_contact_and_a_robin_wall_on_a_fitted_grid():
    materials = [
        Material("air", beta=0, level_set="0.9 - x"),
        Material("tile", beta=4, level_set="x - 0.13", contact_resistance=0.2),
        Material("wall", beta=2),
    ]
    ends = [Boundary("left", dirichlet=1), Boundary("air", robin=(5, 0))]
    result = report(COARSE, Problem(materials, ends), tolerance=1e-6)
    assert_flux(result, 1 / (0.13 / 4 + 0.2 + 0.77 / 2 + 1 / 5), "air")
    assert result["boundaries"]["air"]["size"] == pytest.approx(1)


def test_a_probe_beside_a_point_source():
    ends = [Boundary("all", dirichlet="1 / (4 * pi * sqrt((x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2))")]
    problem = Problem([Material("rock", beta=1)], ends, point_sources=[PointSource([0.5] * 3, 1)])
    result = report(COARSE, problem, tolerance=0.9, probes=[[0.7, 0.5, 0.5]])
    assert_flux(result, 1 / 6)
    assert abs(result["probes"][0] - 1 / (0.8 * np.pi)) <= result["accuracy"]["bars"]["probes.0"]


@pytest.mark.mpi
def test_a_periodic_array_of_square_holes():
    result = iwg_par.effective(COARSE, two_phase(BAR, 0, 1, ()), periodic=True, tolerance=1e-2).report
    for axis, right in {"x": 3**-0.5, "z": 0.75}.items():
        assert abs(result["effective"]["along"][axis] - right) <= result["accuracy"]["bars"][f"effective.along.{axis}"]


def test_the_balcony_of_iso_10211():
    result = iwg_par.load(Path(__file__).parents[1] / "cases" / "balcony.toml").solve(tolerance=5e-2).report
    assert result["accuracy"]["met"]
    assert [-result["boundary_flux"][name] for name in ("lower", "upper")] == pytest.approx([46.09, 13.89], rel=0.01)
    assert result["probes"] == pytest.approx([11.32, 11.11], abs=0.1)


@pytest.mark.mpi
def test_files_show_the_graded_grid(shared_path):
    solution = iwg_par.solve(COARSE, two_phase("x - 0.1", 9, 1), tolerance=1e-3)
    solution.write(shared_path / "u.vti")
    solution.plot(shared_path / "u.png", plane="z")
    WORLD.Barrier()
    graded, uniform = (pyvista.read(shared_path / name) for name in ("u.vtr", "u.vti"))
    assert graded.x == pytest.approx([0, 0.1, 0.55, 1])
    u = np.interp(graded.cell_centers().points[:, 0], [0, 0.1, 1], [1, 81 / 82, 0])
    assert graded["u"] == pytest.approx(u) and graded["flux"][:, 0] == pytest.approx(90 / 82)
    assert uniform["u"][:3] == pytest.approx(u[[1, 1, 2]])


@pytest.mark.mpi
def test_curved_bodies_take_finer_uniform_grids():
    spheres = two_phase(Spheres([[0.5, 0.5, 0.5, (0.375 / np.pi) ** (1 / 3)]]), 1e6, 1, LEFT_TO_RIGHT)
    result = report(Mesh.generate("cube", 4), spheres, tolerance=1e-2)
    assert_flux(result, 5.891246)  # of the cubic array at the fraction 1/2, from multipoles
    assert result["accuracy"]["solves"] > 1 and "grid_lines" not in result["accuracy"]


@pytest.mark.mpi
@pytest.mark.parametrize("order, tolerance", [(1, 0.1), (3, 1e-2)])
def test_bars_cover_the_volume_and_the_area_of_a_curved_body(order, tolerance):
    ball = "sqrt((x - 0.47)^2 + (y - 0.52)^2 + (z - 0.5)^2) - 0.3"
    mesh, ends = Mesh.generate("cube", 4), [Boundary("left", dirichlet=0)]
    heated = Problem([Material("ball", beta=5, source=1, level_set=ball), Material("host", beta=1)], ends)
    fed = Problem(
        [Material("ball", beta=0, level_set=ball), Material("host", beta=1)], [*ends, Boundary("ball", neumann=1)]
    )
    for problem, right in ((heated, 0.036 * np.pi), (fed, 0.36 * np.pi)):
        result = report(mesh, problem, tolerance=tolerance, order=order, probes=[[1, 1, 1]] * (problem is fed))
        assert result["accuracy"]["met"]
        assert abs(result["boundary_flux"]["left"] - right) <= result["accuracy"]["bars"]["boundary_flux.left"]


@pytest.mark.mpi
def test_voxels_are_divided_evenly():
    labels = np.pad(np.ones((1, 2, 2), dtype=int), [(0, 0), (1, 1), (1, 1)])
    result = iwg_par.effective(Scan(labels), beta={0: 1, 1: 100}, axes="x", tolerance=3e-2).report
    assert result["accuracy"]["met"] and result["cut_cells"] == 0
    assert abs(result["effective"]["along"]["x"] - OBNOSOV) <= result["accuracy"]["bars"]["effective.along.x"]
