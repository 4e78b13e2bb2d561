"""Many stiff inclusions, which multigrid must neither join nor lose."""

import math

import pytest
from support import report, two_phase

from iwg_par import Mesh

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("kind, n, beta", [("hexagon", 128, 1e6), ("square", 432, 300)])
def test_400_stiff_discs_take_at_most_30_iterations(kind, n, beta):
    discs = "hypot(mod(x, 0.05) - 0.025, mod(y, 0.05) - 0.025) - 0.015"
    result = report(Mesh.generate(kind, n), two_phase(discs, beta, 1))
    share, ratio = math.pi * 0.3**2, (beta + 1) / (beta - 1)
    rayleigh = 1 + 2 * share / (ratio - share - 0.305827 * share**4 / ratio)
    lost_area = (1 / n / 0.015) ** 2 / 3  # by chords as long as a cell's diagonal
    assert result["solver"]["iterations"] <= 30
    assert result["boundary_flux"]["right"] == pytest.approx(rayleigh, rel=lost_area)
