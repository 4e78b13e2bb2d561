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


def voxel_layers(comm=None, **options):
    return report(Mesh.generate("cube", 12), two_phase("x - 0.5", 10, 1), comm=comm, petsc_options=options)


@pytest.mark.parametrize(
    "options",
    [
        {"mg_coarse_pc_type": "lu"},
        {"mg_coarse_pc_type": "cholesky"},
        {"mat_type": "aij", "pc_type": "gamg"},
        {"mg_coarse_pc_type": "bjacobi", "mg_coarse_sub_pc_type": "gamg", "pc_mg_levels": 2},
    ],
)
def test_serial_matrices_below_the_levels_of_a_scan(options):
    assert voxel_layers(MPI.COMM_SELF, **options)["boundary_flux"]["right"] == pytest.approx(20 / 11, rel=1e-7)


@pytest.mark.mpi
def test_the_levels_of_a_scan_can_be_chosen():
    results = [voxel_layers(pc_mg_levels=levels) for levels in (1, 3, 10)]
    assert [result["boundary_flux"]["right"] for result in results] == pytest.approx([20 / 11] * 3, rel=1e-7)
    assert results[0]["solver"]["iterations"] > 1.5 * results[1]["solver"]["iterations"]


@pytest.mark.mpi
@pytest.mark.parametrize(
    "order, options, cause",
    [
        (2, {"pc_mg_levels": 3}, "two levels above order 1"),
        (2, {"pc_mg_galerkin": "none"}, "must be both or pmat"),
        (1, {"pc_type": "mg", "pc_mg_levels": 3}, "no grids of its own"),
        (1, {"mg_coarse_pc_type": "mg", "mg_coarse_pc_mg_levels": 3}, "no grids of its own"),
        (1, {"pc_mg_levels": 20}, "from 1 to 10"),
    ],
)
def test_levels_that_cannot_be_built_are_refused(order, options, cause):
    with pytest.raises(InputError, match=cause):
        layers(order, **options)


def test_gamg_above_order_1_holds_no_second_one(tmp_path):
    result = layers(2, MPI.COMM_SELF, pc_type="gamg", ksp_view=f":{tmp_path / 'view'}")
    assert result["boundary_flux"]["right"] == pytest.approx(FLUX, rel=1e-7)
    assert (tmp_path / "view").read_text().count("type: gamg") == 1
