"""Many stiff inclusions, which multigrid must neither join nor lose."""

import math

import pytest
from support import report, two_phase

from iwg_par import Mesh

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("kind, n", [("hexagon", 128), ("square", 448)])
def test_400_stiff_discs_take_at_most_30_iterations(kind, n):
    discs = "hypot(mod(x, 0.05) - 0.025, mod(y, 0.05) - 0.025) - 0.015"
    result = report(Mesh.generate(kind, n), two_phase(discs, 1e6, 1))
    share = math.pi * 0.3**2
    rayleigh = 1 + 2 * share / (1 - share - 0.305827 * share**4)
    lost_area = (1 / n / 0.015) ** 2 / 3  # by chords as long as a cell's diagonal
    assert result["solver"]["iterations"] <= 30
    assert result["boundary_flux"]["right"] == pytest.approx(rayleigh, rel=lost_area)
