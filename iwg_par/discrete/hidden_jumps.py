"""Notice where a Python function jumps. Unlike a formula, it cannot be cut along."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from iwg_par.discrete.equations import Equations
from iwg_par.geometry.material_map import MaterialMap
from iwg_par.parallel.collective import together
from iwg_par.points import position_text
from iwg_par.problem.formulas.fields import Field

_MOST_SAMPLES = 2_000_000  # on one rank
_FOLLOWED = 300  # the steepest steps between samples, in each chunk
_CHUNK = 100_000
_LEAST_JUMP = 0.01  # of the values beside it


def _jumps(field: Field, starts: np.ndarray, ends: np.ndarray, normals: np.ndarray | None, steps: int) -> np.ndarray:
    """Points on both sides of jumps, (2, jumps, d). A jump at the end of a segment follows the mesh, and is fine."""
    fractions = np.clip(np.arange(steps + 1) / steps, 1e-6, 1 - 1e-6)[:, None, None]
    points = starts + fractions * (ends - starts)
    values = np.nan_to_num(field(points, normals, starts))

    def change(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (np.abs(a - b) / (np.maximum(np.abs(a), np.abs(b)) + 1e-9 * np.abs(values).max() + 1e-300)).max(axis=0)

    first = np.abs(np.diff(values, axis=1)).max(axis=0) * (change(values[:, 1:], values[:, :-1]) > _LEAST_JUMP)
    step, row = np.unravel_index(np.argsort(-first, axis=None)[: min(_FOLLOWED, np.count_nonzero(first))], first.shape)
    low, high, at_low, at_high = (
        points[step, row],
        points[step + 1, row],
        values[:, step, row],
        values[:, step + 1, row],
    )
    for _ in range(24 if len(row) else 0):
        middle = (low + high) / 2
        at_middle = np.nan_to_num(field(middle, None if normals is None else normals[row], starts[row]))
        is_before = np.abs(at_middle - at_low).max(axis=0) > np.abs(at_high - at_middle).max(axis=0)
        high[is_before], at_high[:, is_before] = middle[is_before], at_middle[:, is_before]
        low[~is_before], at_low[:, ~is_before] = middle[~is_before], at_middle[:, ~is_before]
    is_jump = np.abs(at_high - at_low).max(axis=0, initial=0) > 0.3 * first[step, row]
    return np.array([low[is_jump], high[is_jump]])


def _within(material_map: MaterialMap, material: int, pairs: np.ndarray) -> np.ndarray:
    return pairs[0, material_map.may_hold(np.array(material), pairs).all(axis=0)]


def _search(equations: Equations) -> Iterator[tuple[str, np.ndarray]]:
    mesh, problem, boundary = equations.cut.mesh, equations.batches.sampler.problem, equations.boundary
    steps = int(np.clip(_MOST_SAMPLES // (mesh.edge_count + 1), 1, 16))
    for index, material in enumerate(problem.materials):
        for field in (field for field in (material.smooth_beta, material.source) if field.has_calls):
            for edges in (slice(start, start + _CHUNK) for start in range(0, mesh.edge_count, _CHUNK)):
                pairs = _jumps(
                    field, mesh.positions(mesh.edge_starts[edges]), mesh.positions(mesh.edge_ends[edges]), None, steps
                )
                advice = "give each side a material of its own, or write it as a formula with where(...)"
                yield (
                    f"{field.place} is a function that jumps inside cells, near {{}}; {advice}",
                    _within(equations.cut.material_map, index, pairs),
                )
    for index, entry in enumerate(problem.boundaries):
        for own, field in enumerate(entry.data):
            if field.has_calls and len(
                sides := np.flatnonzero((boundary.conditions == index) & (boundary.sites.materials == own))
            ):
                starts = boundary.starts[sides]
                advice = (
                    "give each side a boundary entry or a material of its own, or write it as a formula with where(...)"
                )
                yield (
                    f"{field.place} is a function that jumps inside an edge, near {{}}; {advice}",
                    _jumps(field, starts, starts + boundary.vectors[sides], boundary.normals[sides], 16)[0],
                )


def jump_warnings(equations: Equations) -> list[str]:
    """Collective."""
    with together(equations.comm), np.errstate(all="ignore"):
        found = [(text, min(points.tolist())) for text, points in _search(equations) if len(points)]
    first = dict(sorted(sum(equations.comm.allgather(found), []), reverse=True))
    return [position_text(*point).join(text.rsplit("{}", 1)) for text, point in sorted(first.items())]
