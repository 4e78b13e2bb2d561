"""A script can take the values, the cells, the whole solution and the linear system."""

import dataclasses

import numpy as np
import pytest
from mpi4py import MPI
from scipy.sparse.linalg import spsolve
from support import LEFT_TO_RIGHT, WORLD, darts, two_phase

import iwg_par
from iwg_par import Boundary, Discs, InputError, Material, Mesh, Problem, Spheres

pytestmark = pytest.mark.mpi
DISC = Discs([[0.1, 0.45, 0.3]])
REST = Material("rest", beta=1)


def test_values_at_arrays_of_coordinates():
    solution = iwg_par.solve(Mesh.generate("hexagon", 3), Problem([Material("one", beta=2, exact="x + 3 * y")]))
    x, y = np.linspace(0, 1, 4), np.linspace(0, 1, 3)[:, None]
    assert solution.u(x, y) == pytest.approx(x + 3 * y, abs=1e-8)
    assert solution.flux(x, y) == pytest.approx(np.broadcast_to([-2, -6], (3, 4, 2)))
    assert solution.u(0.2, 0.1) == solution.u(points=[0.2, 0.1]) == pytest.approx(0.5)
    assert solution.u([], []).shape == (0,)
    for arguments, text in (((x, x, x), "give points or x, y"), ((x, y.T), "broadcast"), ((x, "a"), "numbers")):
        with pytest.raises(InputError, match=text):
            solution.u(*arguments)
    with pytest.raises(InputError, match="finite"):
        solution.u(0.5, np.nan if WORLD.rank == 0 else 0.5)


def test_the_cells_are_those_that_were_given():
    points, cells = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0.5]], [[0, 1, 2, 3], [1, 4, 2]]
    mesh = Mesh.from_arrays(points, cells)
    given = [sorted(map(tuple, np.take(points, cell, axis=0))) for cell in cells]
    for comm in (WORLD, MPI.COMM_SELF):
        own = mesh.points(comm)
        found = sum(comm.allgather([sorted(map(tuple, own[cell])) for cell in mesh.cells(comm)]), [])
        assert sorted(found) == sorted(given)
    assert found == given


@pytest.mark.parametrize("n", [1, 4])
def test_the_gathered_solution_is_that_of_one_rank(n):
    mesh, problem = darts(n), two_phase(DISC, 10, 1)
    whole = iwg_par.solve(mesh, problem).gather()
    assert (whole is None) == (WORLD.rank > 0)
    if whole:
        alone = iwg_par.solve(mesh, problem, comm=MPI.COMM_SELF).gather()
        for name, array in dataclasses.asdict(alone).items():
            assert getattr(whole, name) == pytest.approx(array, abs=1e-7)
        assert np.bincount(whole.cell, whole.area) == pytest.approx(np.tile([0.25, 0.75], n * n) / n**2)
        assert (np.diff(whole.cell) >= 0).all()
        assert np.add.reduceat(whole.side_flux, whole.offsets[:-1]) == pytest.approx(0, abs=1e-7)


def test_the_system_of_two_squares():
    """u = 1 - x / 2, so the means on the five free edges are known."""
    mesh = Mesh.generate("square", (2, 1), [[0, 0], [2, 1]])
    if system := iwg_par.solve(mesh, Problem([REST], LEFT_TO_RIGHT)).system():
        assert sorted(spsolve(*system[:2])) == pytest.approx([0.25, 0.25, 0.5, 0.75, 0.75])


SOLVES = {
    "jumps": lambda order: iwg_par.solve(
        Mesh.generate("voronoi", 5),
        Problem(
            [Material("disc", beta=50, level_set=DISC, source="x", value_jump=0.3, flux_jump="y"), REST],
            [Boundary("left", dirichlet="y"), Boundary("top", robin=(3, 2)), Boundary("right", neumann=1)],
        ),
        order=order,
    ),
    "void": lambda order: iwg_par.solve(Mesh.generate("square", 5), two_phase(DISC, 0, 1), order=order),
    "periodic": lambda order: iwg_par.effective(
        Mesh.generate("hexagon", 5),
        Problem([Material("disc", beta=10, level_set=DISC, contact_resistance=0.1), REST]),
        periodic=True,
        order=order,
    ),
    "floating": lambda order: iwg_par.solve(
        Mesh.generate("square", 4, periodic=["x"]),
        Problem([Material("one", beta=1, source=1)], [Boundary("top", neumann=-1)]),
        order=order,
    ),
}


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", SOLVES)
def test_scipy_solves_the_system_to_the_same_values(name, order):
    assert_reproduced(SOLVES[name](order), [0.7, 0.6])


@pytest.mark.parametrize("periodic", [False, True])
def test_the_system_and_the_gathered_solution_in_3d(periodic):
    ball = Material("ball", beta=10, level_set=Spheres([[0.4, 0.5, 0.55, 0.3]]))
    solution = iwg_par.effective(Mesh.generate("cube", 4), Problem([ball, REST]), axes=["z"], periodic=periodic)
    assert_reproduced(solution, [0.7, 0.6, 0.1])
    if whole := solution.gather():
        assert np.bincount(whole.cell, whole.area) == pytest.approx(np.full(64, 1 / 64))
        assert (np.floor(4 * whole.points) @ [1, 4, 16] == whole.cell).all()


def assert_reproduced(solution, point):
    before, system, after = solution.u(point), solution.system(), solution.u(point)
    assert before == after and (system is None) == (WORLD.rank > 0)
    if system:
        matrix, vector, values = system
        assert matrix.shape == (solution.report["unknowns"],) * 2 or len(point) == 3  # which adds the blocks' borders
        assert abs(matrix - matrix.T).max() < 1e-12 and np.linalg.eigvalsh(matrix.toarray())[0] > 0
        assert spsolve(matrix, vector) == pytest.approx(values, abs=1e-8)
        assert np.ptp(values) > 0.3
