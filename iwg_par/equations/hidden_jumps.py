"""Notice where a Python function jumps. Unlike a formula, it cannot be cut along."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from iwg_par.arrays.points import position_text
from iwg_par.equations.domain import Domain
from iwg_par.parallel.collective import together
from iwg_par.problem.formulas.fields import Formula

_MOST_SAMPLES = 2_000_000  # on one rank
_FOLLOWED = 300  # the steepest steps between samples, in each chunk
_STEPS = 16  # between samples along an edge, at most
_LEAST_JUMP = 0.01  # of the values beside it


def _jumps(field: Formula, starts: np.ndarray, ends: np.ndarray, normals: np.ndarray | None, steps: int) -> np.ndarray:
    """Points on both sides of jumps, (2, jumps, d). A jump at the end of a segment follows the mesh, and is fine."""
    fractions = np.clip(np.arange(steps + 1) / steps, 1e-6, 1 - 1e-6)[:, None, None]
    points = starts + fractions * (ends - starts)
    values = np.nan_to_num(field(points, normals, starts))

    def change(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (np.abs(a - b) / (np.maximum(np.abs(a), np.abs(b)) + 1e-9 * np.abs(values).max() + 1e-300)).max(axis=0)

    first = np.abs(np.diff(values, axis=1)).max(axis=0) * (change(values[:, 1:], values[:, :-1]) > _LEAST_JUMP)
    step, row = np.unravel_index(np.argsort(-first, axis=None)[: min(_FOLLOWED, np.count_nonzero(first))], first.shape)
    low = points[step, row]
    high = points[step + 1, row]
    at_low = values[:, step, row]
    at_high = values[:, step + 1, row]
    for _ in range(24 if len(row) else 0):
        middle = (low + high) / 2
        at_middle = np.nan_to_num(field(middle, None if normals is None else normals[row], starts[row]))
        is_before = np.abs(at_middle - at_low).max(axis=0) > np.abs(at_high - at_middle).max(axis=0)
        high[is_before] = middle[is_before]
        at_high[:, is_before] = at_middle[:, is_before]
        low[~is_before] = middle[~is_before]
        at_low[:, ~is_before] = at_middle[:, ~is_before]
    is_jump = np.abs(at_high - at_low).max(axis=0, initial=0) > 0.3 * first[step, row]
    return np.array([low[is_jump], high[is_jump]])


def _in_materials(domain: Domain) -> Iterator[tuple[Formula, np.ndarray]]:
    """Each beta and source that calls a function, with points where it jumps."""
    count, segments = domain.cut.segments()
    steps = int(np.clip(_MOST_SAMPLES // (count + 1), 1, _STEPS))
    for index, material in enumerate(domain.problem.materials):
        formulas = (material.source,) if material.pixel_beta else (material.smooth_beta, material.source)
        for formula in (one for one in formulas if one.has_calls):
            for starts, ends in segments():
                pairs = _jumps(formula, starts, ends, None, steps)
                yield formula, pairs[0, domain.cut.material_map.may_hold(np.array(index), pairs).all(axis=0)]


def _on_boundaries(domain: Domain) -> Iterator[tuple[Formula, np.ndarray]]:
    """The same for the boundary entries. The search runs through each side's middle, along each of its directions."""
    for index, entry in enumerate(domain.problem.boundaries):
        for material, formula in enumerate(entry.data):
            is_own = (domain.entries == index) & (domain.sides.materials == material)
            if formula.has_calls and is_own.any():
                shapes = domain.cut.side_shapes(domain.sides[is_own])
                for half in shapes.spans.swapaxes(0, 1) / 2:
                    yield (
                        formula,
                        _jumps(formula, shapes.middles - half, shapes.middles + half, shapes.normals, _STEPS)[0],
                    )


def jump_warnings(domain: Domain) -> list[str]:
    """Collective. One for each function."""
    side = "an edge" if domain.problem.dimension == 2 else "a face"
    searches = {("cells", "a material"): _in_materials, (side, "a boundary entry or a material"): _on_boundaries}
    with together(domain.comm), np.errstate(all="ignore"):
        found = [
            ((formula.place, *words), min(points.tolist()))
            for words, search in searches.items()
            for formula, points in search(domain)
            if len(points)
        ]
    first = dict(sorted(sum(domain.comm.allgather(found), []), reverse=True))
    return [
        f"{place} is a function that jumps inside {host}, near {position_text(*point)}; "
        f"give each side {remedy} of its own, or write it as a formula with where(...)"
        for (place, host, remedy), point in sorted(first.items())
    ]
