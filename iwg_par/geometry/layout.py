"""Which material holds a point: the first whose level set is negative there, else the last."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from iwg_par.errors import InputError
from iwg_par.polygons import position_text

HUGE = 1e300  # stands for an infinite value, and can still be added


@dataclass(frozen=True)
class LevelSet:
    function: Callable[[np.ndarray, np.ndarray], np.ndarray]
    place: str
    at_vertices: np.ndarray | None = None  # if it interpolates values at the local mesh points


class Layout:
    """Materials given by mesh regions have no level set; cells apply them, as a ceiling on the material number."""

    def __init__(self, level_sets: Mapping[int, LevelSet], material_count: int) -> None:
        self.level_sets = dict(level_sets)
        self.last = material_count - 1

    def values(self, material: int, x: np.ndarray, y: np.ndarray, strict: bool = True) -> np.ndarray:
        """Undefined counts as outside. With `strict`, that is an error unless an earlier material holds the point."""
        level_set = self.level_sets[material]
        values = level_set.function(x, y)
        if (np.abs(values) <= HUGE).all():
            return values
        undefined = np.isnan(values)
        if strict and undefined.any():
            open_x, open_y = x[undefined], y[undefined]
            for earlier in (index for index in self.level_sets if index < material):
                unclaimed = self.values(earlier, open_x, open_y) > 0
                open_x, open_y = open_x[unclaimed], open_y[unclaimed]
            if len(open_x):
                raise InputError(f"{level_set.place} is not finite at {position_text(open_x[0], open_y[0])}")
        return np.where(undefined, HUGE, np.clip(values, -HUGE, HUGE))

    def at(self, material: int, points: np.ndarray, strict: bool = True) -> np.ndarray:
        return self.values(material, np.ascontiguousarray(points.real), np.ascontiguousarray(points.imag), strict)

    def materials(self, points: np.ndarray, strict: bool = True) -> np.ndarray:
        result = np.full(points.shape, self.last)
        for material in self.level_sets:
            unclaimed = result == self.last
            result[unclaimed] = np.where(self.at(material, points[unclaimed], strict) < 0, material, self.last)
        return result

    def may_hold(self, material: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        found = self.materials(x + 1j * y, strict=False)
        return found == material if material in self.level_sets else found >= material
