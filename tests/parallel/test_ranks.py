"""The same answer on any number of ranks, and the same failure on all of them."""

import numpy as np
import pytest
from mpi4py import MPI
from support import KINDS, WORLD, example, gathered, report, two_phase

import iwg_par
from iwg_par import ConvergenceError, InputError, Material, Mesh, Problem
from iwg_par.mesh.partition import grid_block, hilbert_keys
from iwg_par.mesh.public import local_part
from iwg_par.parallel.collective import PeerFailure

pytestmark = pytest.mark.mpi
POINTS = np.random.RandomState(0).uniform(size=(50, 2)).round(1)  # many on edges and vertices
COUNTS = ("cells", "cut_cells", "subdivided_cells", "unresolved_cells", "unknowns", "warnings")


def assert_same(together, alone):
    assert {key: together.report[key] for key in COUNTS} == {key: alone.report[key] for key in COUNTS}
    assert together.u(POINTS) == pytest.approx(alone.u(POINTS), abs=1e-8)
    assert together.report["boundary_flux"] == pytest.approx(alone.report["boundary_flux"], rel=1e-7, abs=1e-7)
    assert together.report["errors"] == pytest.approx(alone.report["errors"], rel=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "name, n", [("inclusion", 20), ("sharp", 10), ("coated-cylinder", 7), ("flower", 9), ("variable", 2)]
)
def test_all_ranks_agree_with_one(kind, name, n):
    case = example(name, mesh__kind=kind, mesh__n=n)
    together, alone = case.solve(), case.solve(comm=MPI.COMM_SELF)
    assert (together.report["ranks"], alone.report["ranks"]) == (WORLD.size, 1)
    assert_same(together, alone)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("ranks", [2, 4])
def test_one_cell_on_a_sub_communicator(kind, ranks):
    comm = WORLD.Split(WORLD.rank // ranks)
    result = report(Mesh.generate(kind, 1), two_phase("x - 0.3", 4, 1), comm=comm)
    assert result["ranks"] == len(result["peak_memory_mb"]) == comm.size
    assert result["boundary_flux"]["right"] == pytest.approx(1 / (0.3 / 4 + 0.7))


def test_no_unknown_at_all():
    result = report(Mesh.generate("square", 1), Problem([Material("all", beta=1, exact="x - y")]))
    assert (result["unknowns"], result["solver"]["converged"]) == (0, True)
    assert result["errors"]["l2"] < 1e-14


@pytest.mark.parametrize("kind, cells", [("square", 900), ("triangle", 1800), ("hexagon", 915), ("voronoi", 900)])
def test_each_cell_has_one_rank_and_partitions_are_compact(kind, cells):
    solution = iwg_par.solve(Mesh.generate(kind, 30), two_phase("x - 2", 1, 1))
    assert np.array_equal(np.sort(gathered(solution.arrays().cell)), np.arange(cells))
    assert solution.report["partition"]["imbalance"] < 1.1
    assert solution.report["partition"]["ghost_share"] <= 0.03 * (
        WORLD.size - 1
    )  # a straight cut takes up to 2n of 3n^2 edges
    solver = solution.report["solver"]
    assert (solver["ksp"], solver["pc"], solver["mat_type"]) == ("cg", "gamg", "mpiaij")


def test_a_mesh_is_built_once_for_a_communicator():
    mesh = Mesh.generate("voronoi", 4)
    assert local_part(mesh, WORLD) is local_part(mesh, None)


def test_bad_value_on_one_rank_stops_all():
    with pytest.raises(InputError, match=r"material 'out': beta must be positive and finite, but is -1 at") as error:
        report(Mesh.generate("square", 8), two_phase("x - 0.3", 1, "where(x + y > 1.8, -1, 1)"))
    x, y = map(float, str(error.value).split("(")[1].split(")")[0].split(","))
    assert x + y > 1.8


@pytest.mark.parametrize("data", [{"beta": 1e308}, {"beta": 1e-320}, {"beta": 1, "source": "1e200 * x"}])
def test_data_that_would_overflow_are_refused(data):
    with pytest.raises(InputError, match=r"material 'all'.* 1e\+100"):
        report(Mesh.generate("square", 4), Problem([Material("all", **data)]))


def test_exception_in_a_callable_on_one_rank_reaches_all():
    def beta(x, y):
        return 1 + 0 * x + 1 // (WORLD.size - 1 - WORLD.rank)

    with pytest.raises(ZeroDivisionError if WORLD.rank == WORLD.size - 1 else PeerFailure):
        report(Mesh.generate("square", 8), two_phase("x - 0.3", beta, beta))


def test_petsc_options_hold_for_one_solve():
    case = example("inclusion", mesh__n=16)
    with pytest.raises(ConvergenceError, match="iteration limit") as failure:
        case.solve(petsc_options={"ksp_max_it": 2, "-pc_type": "jacobi"})
    assert (failure.value.report["solver"]["iterations"], failure.value.report["solver"]["pc"]) == (2, "jacobi")
    assert case.solve().report["solver"]["pc"] == "gamg"


@pytest.mark.parametrize("nx, ny, size", [(7, 5, 6), (1, 1, 4), (90, 3, 16)])
def test_grid_blocks_tile_the_grid(nx, ny, size):
    covered = np.zeros((nx, ny))
    for rank in range(size):
        i0, i1, j0, j1 = grid_block(nx, ny, rank, size)
        covered[i0:i1, j0:j1] += 1
    assert (covered == 1).all()


def test_hilbert_curve_takes_unit_steps():
    points = np.argwhere(np.ones((16, 16))) + 0.5
    path = points[np.argsort(hilbert_keys(points, np.array([[0, 0], [16, 16]])))]
    assert (np.abs(np.diff(path, axis=0)).sum(axis=1) == 1).all()


def test_a_pending_receive_of_the_caller_is_left_alone():
    comm = WORLD.Dup()
    pending = comm.irecv()
    result = report(Mesh.generate("cube", 6), two_phase("x - 0.43", 10, 1), comm=comm)
    assert result["boundary_flux"]["right"] == pytest.approx(1 / (0.43 / 10 + 0.57))
    comm.send("the caller's", (comm.rank + 1) % comm.size)
    assert pending.wait() == "the caller's"
