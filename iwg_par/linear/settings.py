"""Our defaults for PETSc's solver. docs/performance.md gives the measurements behind them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

_MILD_CONTRAST, _HIGH_CONTRAST, _EXTREME_CONTRAST = 30, 3e3, 3e5
_CROWDED = 0.14  # the share of cut cells from which inclusions lie only a few cells apart
_SPARSE = 0.004  # and below which they are so wide that large aggregates on a second level still fit
_MANY_SLIVERS = 20_000  # cut cells; with more, the slivers left out of aggregates cost tens of iterations
_LONG_INTERFACE = 8  # cut cells per sqrt(cells); fewer mean few inclusions, and so few slow modes
_REDUCED = 0.4  # an elimination of this share of the unknowns has already coarsened once
OLD_NAMES = {"pc_gamg_aggressive_coarsening": "pc_gamg_square_graph"}
_SWEEP = {"mg_levels_ksp_type": "richardson", "mg_levels_ksp_max_it": 1, "mg_levels_pc_type": "sor"}


@dataclass(frozen=True)
class Settings:
    rtol: float
    max_iterations: int
    defaults: dict[str, Any]
    overrides: Mapping[str, Any]


def _coarsening(contrast: float, cells: int, cut_cells: int, eliminated_share: float) -> tuple[int, str]:
    """The number of aggressive levels, and the thresholds from the finest level down.

    An aggregate must not join two stiff inclusions, and a sliver on one must not be left out of all aggregates. A
    threshold prevents the first and risks the second, the more so the higher the contrast.
    """
    thresholds = "0.02,0.03" if contrast > _HIGH_CONTRAST else "0.04,0.03"
    if cut_cells > _CROWDED * cells:
        return 0, thresholds
    if contrast > _MILD_CONTRAST and cut_cells > max(_MANY_SLIVERS, _LONG_INTERFACE * cells**0.5):
        return 0, "0.003,0.01,0.02"  # keep the slivers until aggregates are large enough to join inclusions
    if contrast <= _HIGH_CONTRAST and cut_cells <= _SPARSE * cells and eliminated_share <= _REDUCED:
        return 2, thresholds
    return 1, "0.01,0.02" if contrast > _EXTREME_CONTRAST else thresholds


def solver_defaults(contrast: float, cells: int, cut_cells: int, eliminated_share: float, modes: int) -> dict[str, Any]:
    aggressive_levels, thresholds = _coarsening(contrast, cells, cut_cells, eliminated_share)
    if modes > 1:  # the means are a small part of the work, so they can afford the better coarsening
        aggressive_levels, thresholds = 0, "0.01,0.02"
    gamg = _SWEEP | {
        "pc_type": "gamg",
        "pc_gamg_threshold": thresholds,
        "pc_gamg_aggressive_coarsening": aggressive_levels,
        "pc_gamg_mis_k_minimum_degree_ordering": True,  # slivers pick their aggregates first; PETSc 3.18 has no switch
    }
    if modes == 1:
        return {"ksp_type": "cg"} | gamg
    two_levels = {"ksp_type": "cg", "pc_type": "mg", "pc_mg_galerkin": "both", "mg_coarse_ksp_type": "preonly"}
    return two_levels | _SWEEP | {f"mg_coarse_{key}": value for key, value in gamg.items()}


def cautious(defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Gauss-Seidel sweeps on each rank's block can overshoot along the borders. Damped enough, they cannot."""
    prefixes = [key.removesuffix("type") for key in defaults if key.endswith("mg_levels_ksp_type")]
    damped = {"richardson_scale": 0.4, "max_it": 2}
    return {**defaults, **{prefix + key: value for prefix in prefixes for key, value in damped.items()}}
