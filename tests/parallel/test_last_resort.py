"""Where multigrid fails, a small system is factored."""

import pytest
from support import report

from iwg_par import ConvergenceError, Material, Mesh, Problem
from iwg_par.linear import krylov

pytestmark = pytest.mark.mpi
MESH = Mesh.generate("triangle", 16, [[-0.5, -0.5], [0.5, 0.5]])
# beta is 1e6 along the level curves of u = cos(pi x) cos(pi y), and 1 across them.
ALONG_CURVES = Problem(
    [
        Material(
            "plasma",
            beta=[["1 + k * bx^2", "k * bx * by"], ["k * bx * by", "1 + k * by^2"]],
            source="2 * pi^2 * cos(pi * x) * cos(pi * y)",
        )
    ],
    parameters={
        "bx": "cos(pi*x) * sin(pi*y)",
        "by": "-sin(pi*x) * cos(pi*y)",
        "k": "(1e6 - 1) / (bx^2 + by^2 + 1e-30)",
    },
)


@pytest.mark.parametrize("has_mumps", [True, False])
def test_strong_anisotropy_along_curves_solves_on_triangles(has_mumps, monkeypatch):
    if not has_mumps:
        monkeypatch.setattr(krylov, "_has_mumps", lambda: False)
    result = report(MESH, ALONG_CURVES, order=4, probes=[[0, 0]], max_iterations=1000)
    assert result["solver"]["pc"] in ("cholesky", "redundant")
    assert result["probes"] == pytest.approx([1], abs=1e-4)
    assert result["boundary_flux"]["left"] == pytest.approx(2, abs=1e-4)


def test_a_low_limit_on_the_iterations_still_ends_the_solve():
    with pytest.raises(ConvergenceError, match="iteration limit"):
        report(MESH, ALONG_CURVES, order=2, max_iterations=20)
