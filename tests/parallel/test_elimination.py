"""Eliminating edges ahead of PETSc makes its matrix smaller, and changes no answer."""

import re

import numpy as np
import pytest
from mpi4py import MPI
from support import WORLD, assert_exact, darts, example, laminate, report, two_phase

from iwg_par import Boundary, InputError, Material, Mesh, Problem
from iwg_par.linear.assembly import LocalMatrix
from iwg_par.linear.elimination import eliminate

pytestmark = pytest.mark.mpi
ON, OFF = {"iwg_par_eliminate": True}, {"iwg_par_eliminate": False}


def turned_squares(n, degrees):
    points = (np.argwhere(np.ones((n + 1, n + 1))) / n) @ [1, 1j] * np.exp(1j * np.radians(degrees))
    first = np.argwhere(np.ones((n, n))) @ [n + 1, 1]
    return Mesh.from_arrays(np.column_stack([points.real, points.imag]), first[:, None] + [0, n + 1, n + 2, 1])


def share_left(mesh, folder, options):
    """Of the unknowns, by PETSc's own account of its matrix."""
    view = folder / f"view-{WORLD.rank}"
    options = options | {"ksp_view": f"ascii:{view}", "pc_type": "jacobi", "ksp_rtol": 0.5}
    unknowns = report(mesh, Problem([Material("all", beta=2, exact="x")]), comm=MPI.COMM_SELF, petsc_options=options)
    return int(re.findall(r"rows=(\d+)", view.read_text())[-1]) / unknowns["unknowns"]


def test_matrix_and_solution_are_those_of_the_schur_complement():
    one, other = np.array([0, 2, 2, 4, 1, 0], dtype=np.int32), np.array([1, 1, 3, 3, 3, 3], dtype=np.int32)
    entries, diagonal, right_side = -np.arange(1.0, 7), np.arange(20.0, 25), np.array([1.0, -2, 3, 5, 8])
    whole = np.diag(diagonal)
    whole[one, other] = whole[other, one] = entries
    elimination, matrix = eliminate(LocalMatrix(diagonal, [(one, other, entries)]), np.arange(5) % 2 == 0)
    reduced = matrix.toarray()
    assert np.linalg.inv(reduced) == pytest.approx(np.linalg.inv(whole)[1::2, 1::2])
    solution = elimination.completed(right_side, np.linalg.solve(reduced, elimination.reduced(right_side)))
    assert whole @ solution == pytest.approx(right_side)


@pytest.mark.parametrize(
    "mesh, left",
    [
        (Mesh.generate("square", 80), 1 / 2),
        (turned_squares(80, 45), 1 / 2),
        (Mesh.generate("triangle", 80), 1 / 3),
        (Mesh.generate("hexagon", 20), 1),
    ],
)
def test_share_of_rows_left(mesh, left, tmp_path):
    assert share_left(mesh, tmp_path, ON) == pytest.approx(left, abs=0.03)


@pytest.mark.parametrize("n, options, left", [(100, {}, 1), (230, {}, 0.5), (230, OFF, 1)])
def test_by_default_only_large_systems_shrink(n, options, left, tmp_path):
    assert share_left(Mesh.generate("square", n), tmp_path, options) == pytest.approx(left, abs=0.01)


@pytest.mark.parametrize("betas", [(1, 1e6), (1e6, 1), ([[3, 1], [1, 2]], 5)])
@pytest.mark.parametrize("kind, n", [("square", 1), ("triangle", 1), ("square", 2), ("square", 16), ("triangle", 16)])
def test_piecewise_linear_solutions_stay_exact(kind, n, betas):
    problem = laminate((3, 1), [1.7], betas, value_jump=(0.2, 0.1), flux_jump=0.3)
    assert_exact(Mesh.generate(kind, n), problem, petsc_options=ON)


def test_ranks_may_differ_in_whether_they_eliminate():
    assert_exact(darts(6), laminate((0, 1), [0.52], (4, 1)), petsc_options=ON)
    assert_exact(Mesh.generate("square", 12), laminate((0, 1), [0.52], ([[3, 1], [1, 2]], 1)), petsc_options=ON)


@pytest.mark.parametrize("kind", ["square", "triangle"])
@pytest.mark.parametrize("scheme", ["split", "published"])
def test_sources_give_the_same_answer(kind, scheme):
    case = example("variable", mesh__kind=kind, mesh__n=16, method__scheme=scheme, solver__rtol=1e-13)
    points = np.random.RandomState(0).uniform(size=(50, 2))
    assert case.solve(petsc_options=ON).u(points) == pytest.approx(case.solve(petsc_options=OFF).u(points), abs=1e-9)


@pytest.mark.parametrize("right", [{"neumann": -1}, {"robin": (2, 0)}])
def test_flux_conditions_at_high_contrast(right):
    problem = two_phase("x - 0.43", 1e6, 1, [Boundary("left", neumann=1), Boundary("right", **right)])
    result = report(Mesh.generate("square", 16), problem, probes=[(0.2, 0.5), (0.9, 0.5)], petsc_options=ON)
    assert result["boundary_flux"]["right"] == pytest.approx(1, rel=1e-7)
    assert result["probes"][0] - result["probes"][1] == pytest.approx(0.23 / 1e6 + 0.47, rel=1e-7)


def test_the_option_takes_only_true_or_false():
    with pytest.raises(InputError, match="sometimes"):
        report(Mesh.generate("square", 2), two_phase("x - 0.3", 2, 1), petsc_options={"iwg_par_eliminate": "sometimes"})
