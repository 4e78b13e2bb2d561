"""The solver stops when u, not only CG's own residual, is as accurate as rtol asks."""

import numpy as np
import pytest
from support import report, two_phase

from iwg_par import Mesh

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("eliminate", [False, True])
@pytest.mark.parametrize("beta", [1e6, 1e8])
def test_rounding_does_not_shift_stiff_layers(beta, eliminate):
    """The two layers leak flux of opposite signs, so the balance cannot show it."""
    problem = two_phase("abs(abs(x - 0.5) - 0.27) - 0.11", beta, 1)
    options = {"iwg_par_eliminate": eliminate}
    result = report(Mesh.generate("square", 64), problem, probes=[(0.23, 0.5), (0.77, 0.5)], petsc_options=options)
    drop = (0.12 + 0.11 / beta) / (0.56 + 0.44 / beta)
    assert np.abs(np.array(result["probes"]) - [1 - drop, drop]).max() < 5e-10


def test_petscs_rtol_governs_refinement_as_ours_does():
    mesh, problem = Mesh.generate("hexagon", 24), two_phase("x - 0.43", 1000, 1)
    ours = report(mesh, problem, rtol=1e-3)["solver"]
    theirs = report(mesh, problem, petsc_options={"ksp_rtol": 1e-3})["solver"]
    assert theirs["iterations"] == ours["iterations"]


@pytest.mark.parametrize(
    "options",
    [
        {"ksp_norm_type": "unpreconditioned"},
        {"ksp_type": "gmres"},
        {"ksp_type": "fgmres"},
        {"ksp_type": "preonly", "pc_type": "svd"},
        {"pc_type": "none"},
        {"ksp_atol": 1e-9},
    ],
    ids=str,
)
def test_other_stopping_rules_reach_the_answer(options):
    result = report(Mesh.generate("square", 12), two_phase("x - 0.43", 100, 1), petsc_options=options)
    assert result["boundary_flux"]["right"] == pytest.approx(1 / (0.43 / 100 + 0.57), rel=1e-6)
