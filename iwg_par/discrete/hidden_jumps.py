"""Notice where a Python function jumps. Unlike a formula, it cannot be cut along."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np

from iwg_par.arrays.points import position_text
from iwg_par.discrete.equations import Equations
from iwg_par.geometry.material_map import MaterialMap
from iwg_par.parallel.collective import Comm, together
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.formulas.fields import Formula

_MOST_SAMPLES = 2_000_000  # on one rank
_FOLLOWED = 300  # the steepest steps between samples, in each chunk
_CHUNK = 100_000
_STEPS = 16  # between samples along an edge, at most
_LEAST_JUMP = 0.01  # of the values beside it
IN_CELLS, _ON_EDGES = (
    ("cells", "a material"),
    ("an edge", "a boundary entry or a material"),
)  # the place, and the remedy
Segments = tuple[np.ndarray, np.ndarray]  # their starts and their ends


def _jumps(field: Formula, starts: np.ndarray, ends: np.ndarray, normals: np.ndarray | None, steps: int) -> np.ndarray:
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


def jumps_in_materials(
    problem: CompiledProblem, material_map: MaterialMap, segments: Callable[[], Iterable[Segments]], count: int
) -> Iterator[tuple[Formula, np.ndarray]]:
    """Each beta and source that calls a function, with points where it jumps along `count` segments."""
    steps = int(np.clip(_MOST_SAMPLES // (count + 1), 1, _STEPS))
    for index, material in enumerate(problem.materials):
        for field in (material.source,) if material.pixel_beta else (material.smooth_beta, material.source):
            for starts, ends in segments() if field.has_calls else ():
                yield field, _within(material_map, index, _jumps(field, starts, ends, None, steps))


def _on_boundaries(equations: Equations) -> Iterator[tuple[Formula, np.ndarray]]:
    boundary = equations.boundary
    for index, entry in enumerate(equations.batches.sampler.problem.boundaries):
        for material, field in enumerate(entry.data):
            sides = np.flatnonzero((boundary.conditions == index) & (boundary.sites.materials == material))
            if field.has_calls and len(sides):
                starts, ends = boundary.starts[sides], boundary.starts[sides] + boundary.vectors[sides]
                yield field, _jumps(field, starts, ends, boundary.normals[sides], _STEPS)[0]


def jump_warnings(equations: Equations) -> list[str]:
    """Collective. The search runs along the mesh's edges."""
    mesh, problem = equations.cut.mesh, equations.batches.sampler.problem

    def segments() -> Iterator[Segments]:
        for edges in (slice(first, first + _CHUNK) for first in range(0, mesh.edge_count, _CHUNK)):
            yield mesh.positions(mesh.edge_starts[edges]), mesh.positions(mesh.edge_ends[edges])

    in_cells = jumps_in_materials(problem, equations.cut.material_map, segments, mesh.edge_count)
    return worded(mesh.comm, {IN_CELLS: in_cells, _ON_EDGES: _on_boundaries(equations)})


def worded(comm: Comm, searches: Mapping[tuple[str, str], Iterator[tuple[Formula, np.ndarray]]]) -> list[str]:
    """Collective. One warning for each function."""
    with together(comm), np.errstate(all="ignore"):
        found = [
            ((field.place, *words), min(points.tolist()))
            for words, search in searches.items()
            for field, points in search
            if len(points)
        ]
    first = dict(sorted(sum(comm.allgather(found), []), reverse=True))
    return [
        f"{place} is a function that jumps inside {host}, near {position_text(*point)}; "
        f"give each side {remedy} of its own, or write it as a formula with where(...)"
        for (place, host, remedy), point in sorted(first.items())
    ]
