"""Our defaults for PETSc's solver. docs/performance.md gives the measurements behind them."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from iwg_par.linear.aggregates import Tiles

# An aggregate must not join two stiff bodies, and a sliver on one must not be left out of all aggregates. A threshold
# prevents the first and risks the second, so it rises as the aggregates grow.
_THRESHOLDS = "0.01,0.02"
_WIDE_SPACING = 64  # cells per cut cell, about the distance between interfaces: with more, large aggregates fit
OLD_NAMES = {"pc_gamg_aggressive_coarsening": "pc_gamg_square_graph"}
# Without aggressive coarsening, PETSc's usual product P^T A P sets the peak. The lean one gives the same, more slowly.
USUAL_BYTES_PER_UNKNOWN = 1200
_LEAN_PRODUCTS = {"matptap_via": "allatonce"}
_MOST_FACTORED = 8e6  # entries of the matrix; the factor then takes about 0.3 GB in 2D, and 1 GB in 3D
_SWEEP = {"mg_levels_ksp_type": "richardson", "mg_levels_ksp_max_it": 1, "mg_levels_pc_type": "sor"}


@dataclass(frozen=True)
class KrylovSettings:
    rtol: float
    max_iterations: int
    defaults: dict[str, Any]
    overrides: Mapping[str, Any]
    tiles: Callable[[], Tiles] | None = None
    factors_first: bool = False  # if the matrix is small enough; else that is the last resort


def solver_defaults(
    cells: int, cut_cells: int, modes: int, *, has_pixels: bool, has_tiles: bool, is_roomy: Callable[[], bool]
) -> dict[str, Any]:
    """`is_roomy` tells whether the machines have the usual bytes for each unknown."""
    # Below levels of our own, GAMG has a small part of the work, so it can always afford the better coarsening.
    is_alone = modes == 1 and not has_tiles
    is_aggressive = is_alone and not has_pixels and cells > _WIDE_SPACING * cut_cells
    gamg = _SWEEP | {
        "pc_type": "gamg",
        "pc_gamg_threshold": _THRESHOLDS,
        "pc_gamg_aggressive_coarsening": int(is_aggressive),
        "pc_gamg_mis_k_minimum_degree_ordering": True,  # slivers pick their aggregates first; PETSc 3.18 has no switch
    }
    if is_alone:
        return {"ksp_type": "cg"} | gamg | ({} if is_aggressive or is_roomy() else _LEAN_PRODUCTS)
    levels = {"ksp_type": "cg", "pc_type": "mg", "mg_coarse_ksp_type": "preonly"}
    levels |= {"pc_mg_galerkin": "both"} if modes > 1 else {"pc_mg_cycle_type": "w"}
    if has_tiles and not cut_cells:  # the rows of voxels are short, so the lean product costs little
        levels |= _LEAN_PRODUCTS
    return levels | _SWEEP | {f"mg_coarse_{key}": value for key, value in gamg.items()}


def below_the_shell() -> dict[str, Any]:
    """For CG on a shell matrix, whose own levels end in GAMG."""
    gamg = solver_defaults(0, 0, 1, has_pixels=True, has_tiles=False, is_roomy=lambda: True) | {"ksp_type": "preonly"}
    gamg["mg_levels_ksp_richardson_scale"] = 0.8  # undamped, the sweeps can overshoot along the ranks' borders
    return {"ksp_type": "cg", "pc_type": "python"} | {f"mg_coarse_{key}": value for key, value in gamg.items()}


def fitted(defaults: Mapping[str, Any], given: Mapping[str, Any], matrix_type: str) -> dict[str, Any]:
    """The defaults without those that would spoil or contradict the options that the user has given."""
    result = dict(defaults)
    if defaults["pc_type"] == "mg" and given.get("pc_type", "mg") != "mg":
        # Our own levels are not built, so what was meant for the GAMG below them goes to the top.
        own = ("pc_mg_", "mg_coarse_ksp_type")
        result = {key.removeprefix("mg_coarse_"): value for key, value in defaults.items() if not key.startswith(own)}
    # Only parallel matrices have the lean product, and its option reaches the blocks of a preconditioner too.
    if matrix_type != "mpiaij" or any(re.search("(sub|redundant|telescope)_pc_type$", key) for key in given):
        result = {key: value for key, value in result.items() if key not in _LEAN_PRODUCTS}
    return result


def factorisation(entries: float, ranks: int, has_mumps: bool, given: Mapping[str, Any]) -> dict[str, Any] | None:
    """Options for a Cholesky factor as the preconditioner, unless it is too large, or the user chooses the solver."""
    is_chosen = any(re.match("(pc|mg|mat)_|ksp_(type|max_it)", key) for key in given)
    if is_chosen or entries > (_MOST_FACTORED if has_mumps else _MOST_FACTORED / 10):
        return None
    if has_mumps:
        return {"ksp_type": "cg", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
    own = {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}  # PETSc's own, which takes only one rank
    on_each = {"pc_type": "redundant"} | {f"redundant_{key}": value for key, value in own.items()}
    return {"ksp_type": "cg"} | (own if ranks == 1 else on_each)


def cautious(defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Gauss-Seidel sweeps on each rank's block can overshoot along the borders. Damped enough, they cannot."""
    prefixes = [key.removesuffix("type") for key in defaults if key.endswith("mg_levels_ksp_type")]
    damped = {"richardson_scale": 0.4, "max_it": 2}
    return {**defaults, **{prefix + key: value for prefix in prefixes for key, value in damped.items()}}
