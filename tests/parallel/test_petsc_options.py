"""The user's PETSc options are obeyed, and none of them makes a wrong answer pass."""

import pytest
from mpi4py import MPI
from support import report, two_phase

from iwg_par import ConvergenceError, InputError, Mesh
from iwg_par.linear.krylov import option_errors
from iwg_par.parallel import petsc

FLUX = 1 / (0.43 / 10 + 0.57)


def layers(order=1, comm=None, **options):
    return report(
        Mesh.generate("square", 24), two_phase("x - 0.43", 10, 1), order=order, comm=comm, petsc_options=options
    )


@pytest.mark.mpi
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "preonly", "pc_type": "jacobi"},
        {"ksp_type": "preonly", "pc_type": "none"},
        {"ksp_type": "richardson", "pc_type": "jacobi", "ksp_norm_type": "none", "ksp_max_it": 3},
    ],
)
def test_a_solver_that_does_not_solve_has_not_converged(options, order):
    with pytest.raises(ConvergenceError):
        layers(order, **options)


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("pc", ["icc", "ilu", "lu", "cholesky"])
def test_factorisations_on_one_rank(pc, order):
    result = layers(order, MPI.COMM_SELF, pc_type=pc)
    assert result["solver"]["pc"] == pc
    assert result["boundary_flux"]["right"] == pytest.approx(FLUX, rel=1e-7)


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["aij", "baij", "sbaij", "dense"])
def test_the_matrix_type_is_the_users(kind):
    result = layers(mat_type=kind, pc_type="jacobi")
    assert result["solver"]["mat_type"] in (f"seq{kind}", f"mpi{kind}")
    assert result["boundary_flux"]["right"] == pytest.approx(FLUX, rel=1e-7)


@pytest.mark.mpi
def test_an_option_wins_under_its_older_name():
    def course(**options):
        solver = layers(**options)["solver"]
        return solver["iterations"], solver["relative_residual"]

    wanted = pytest.approx(course(pc_gamg_aggressive_coarsening=2), rel=1e-6, abs=0)  # ranks add in any order
    assert course(pc_gamg_square_graph=2) == wanted
    assert course() != wanted


def test_an_overflow_is_no_bad_option():
    petsc.start(MPI.COMM_WORLD)
    with pytest.raises(InputError, match="too large for this PETSc's integers"), option_errors():
        raise petsc.library().Error(84)  # PETSC_ERR_INT_OVERFLOW
