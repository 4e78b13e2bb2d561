"""Our defaults for PETSc's solver. docs/performance.md gives the measurements behind them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

_HIGH_CONTRAST, _EXTREME_CONTRAST = 3e3, 3e5
_CROWDED = 0.14  # the share of cut cells from which inclusions lie only a few cells apart
_SPARSE = 0.004  # and below which they are so wide that large aggregates on a second level still fit
_REDUCED = 0.4  # an elimination of this share of the unknowns has already coarsened once
# Gauss-Seidel sweeps on each rank's block can overshoot along the borders. Damped enough, they cannot.
CAUTIOUS_SMOOTHER = {"mg_levels_ksp_richardson_scale": 0.4, "mg_levels_ksp_max_it": 2}


@dataclass(frozen=True)
class Settings:
    rtol: float
    max_iterations: int
    defaults: dict[str, Any]
    overrides: Mapping[str, Any]


def gamg_defaults(contrast: float, cut_share: float, eliminated_share: float) -> dict[str, Any]:
    """An aggregate must not join two stiff inclusions, and a sliver on one must not be left out of all aggregates.

    The threshold on the finest level cuts the links between materials. At high contrast a lower one does that too,
    and keeps more slivers. Smaller aggregates then also leave iterations for a refinement.
    """
    is_easy = cut_share <= _SPARSE and eliminated_share <= _REDUCED and contrast <= _HIGH_CONTRAST
    aggressive_levels = 0 if cut_share > _CROWDED else 2 if is_easy else 1
    thresholds = "0.02,0.03" if contrast > _HIGH_CONTRAST else "0.04,0.03"
    if contrast > _EXTREME_CONTRAST and aggressive_levels == 1:  # many slivers, in large aggregates
        thresholds = "0.01,0.02"
    return {
        "ksp_type": "cg",
        "pc_type": "gamg",
        "pc_gamg_threshold": thresholds,
        "pc_gamg_aggressive_coarsening": aggressive_levels,
        "pc_gamg_mis_k_minimum_degree_ordering": True,  # slivers pick their aggregates first; PETSc 3.18 has no switch
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": "sor",
    }
