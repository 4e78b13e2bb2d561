"""A material with an `internal_resistance` becomes a few materials, such that no two grains of one of them touch.

The resistance is then a contact between materials. Those count as one again wherever a user sees them.
"""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from iwg_par.errors import InputError
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.compiled_material import CompiledMaterial
from iwg_par.problem.labelling import claims_of_kinds
from iwg_par.shapes import Discs, Scan, Spheres
from iwg_par.shapes.balls.grains import Grains, SomeGrains
from iwg_par.shapes.images.labels import Legend

_VOXELS_AT_A_TIME = 1 << 22
Once = Callable[[Callable[[], Any]], Any]  # runs a function on one rank, and gives all its result


def colours_of(count: int, pairs: np.ndarray) -> np.ndarray:
    """For each of so many things, the least number that differs from those of its earlier partners."""
    colours = np.zeros(count, dtype=int)
    pairs = np.unique(np.sort(pairs, axis=1)[:, ::-1], axis=0)
    for own in np.split(pairs, np.flatnonzero(np.diff(pairs[:, 0])) + 1) if len(pairs) else []:
        taken = set(colours[own[:, 1]].tolist())
        colours[own[0, 0]] = next(colour for colour in itertools.count() if colour not in taken)
    return colours


def _of_balls(material: CompiledMaterial, table: np.ndarray, box: np.ndarray, periodic: tuple[int, ...]) -> list[Any]:
    """The level sets. A ball and its copies beyond periodic sides are one grain."""
    grains, places = Grains(table), table.copy()
    size = np.ptp(box, axis=0)
    for axis in periodic:
        places[:, axis] = (places[:, axis] - box[0, axis] + 0.1234 * size[axis]) % size[axis]
    numbers = np.unique(np.round(places / (1e-9 * size.max()) + 0.318), axis=0, return_inverse=True)[1].ravel()
    pairs = numbers[grains.overlaps]
    if (pairs[:, 0] == pairs[:, 1]).any():
        raise InputError(
            f"{material.place} has an internal_resistance, but one of its grains touches its own periodic copy; "
            "put two periods into the box"
        )
    colours = colours_of(numbers.max() + 1, pairs)[numbers]
    return [SomeGrains(grains, colours == colour, colour == 0) for colour in range(colours.max() + 1)]


def _slabs(image: Scan) -> Iterator[Legend]:
    """Each overlaps the next by a page."""
    if len(image.n) == 2:
        yield image._legend
        return
    *across, pages = image.n
    step = max(_VOXELS_AT_A_TIME // int(np.prod(across)), 1)
    for start in range(0, pages, step):
        ends = np.array([0, 0, start]), np.array([*across, min(start + step + 1, pages)])
        yield Legend(image._part(image._grid.window(*ends)))


def _touching(values: np.ndarray, wraps: bool) -> np.ndarray:
    """The distinct pairs of values whose pixels share at least a corner. `wraps` is for all axes but the first."""
    values = np.pad(values, [(0, 0)] + [(0, int(wraps))] * (values.ndim - 1), mode="wrap")
    found = []
    for shift in itertools.islice(itertools.product((1, 0, -1), repeat=values.ndim), 3**values.ndim // 2):
        one, other = (
            values[tuple(slice(1, None) if sign * k > 0 else slice(-1 if k else None) for k in shift)]
            for sign in (1, -1)
        )
        differs = one != other
        found.append(np.unique(one[differs].astype(np.int64) << 32 | other[differs]))
    keys = np.unique(np.concatenate(found))
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])


def _label_colours(problem: CompiledProblem, wraps: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The image's sorted kinds of pixel, the material of each, and its colour within that."""
    assert problem.image
    kinds, owners, pairs = [], [], []
    ends: list[np.ndarray] = []
    for legend in _slabs(problem.image):
        kinds.append(legend._keys)
        owners.append(claims_of_kinds(legend, [(one.place, one.labels) for one in problem.materials]))
        pairs.append(legend._keys[_touching(legend.codes, wraps)])
        ends = [ends[0] if ends else legend._keys[legend.codes[0]], legend._keys[legend.codes[-1]]]
    keys, firsts = np.unique(np.concatenate(kinds), return_index=True)
    materials = np.concatenate(owners)[firsts]
    links = np.searchsorted(keys, np.concatenate(pairs))
    if wraps:
        links = np.concatenate([links, _touching(np.searchsorted(keys, np.array(ends)), True)])
    has_grains = np.array([material.has_grains for material in problem.materials])
    one, other = materials[links.T]
    return (
        keys,
        materials,
        colours_of(len(keys), links[(one == other) & has_grains[one] & (links[:, 0] != links[:, 1])]),
    )


def with_grains(problem: CompiledProblem, box: np.ndarray, periodic: tuple[int, ...], once: Once) -> CompiledProblem:
    """Collective, as `once` is."""
    if not any(material.has_grains for material in problem.materials):
        return problem
    problem = problem.general
    result = copy.copy(problem)
    result.general = result
    vars(result).pop("pixel_materials", None)
    counts = np.ones(len(problem.materials), dtype=int)
    if any(material.has_grains and not material.level_set for material in problem.materials):
        keys, materials, colours = once(lambda: _label_colours(problem, bool(periodic)))
        np.maximum.at(counts, materials, colours + 1)
        result.label_colours = keys, colours
    result.materials = []
    for material, count in zip(problem.materials, counts, strict=True):
        level_sets = [material.level_set] * count
        if material.has_grains and material.level_set:
            shape = material.level_set.nodes[0].payload.function
            assert isinstance(shape, Discs | Spheres)
            sets = _of_balls(
                material, shape._circles.table if isinstance(shape, Discs) else shape._table, box, periodic
            )
            level_sets = [problem.scope.level_set(one, material.level_set.place) for one in sets]
        for level_set in level_sets:
            result.materials.append(own := copy.copy(material))
            own.level_set = level_set
            own.has_contact |= len(level_sets) > 1
    result.given_numbers = numbers = np.array([material.number for material in result.materials])
    result.conducts = np.append(problem.conducts[numbers], False)
    result.boundaries = [
        replace(entry, data=[entry.data[number] for number in numbers]) for entry in problem.boundaries
    ]
    return result.at_start()
