"""Which material holds a point: the first whose level set is negative there, else the last."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.points import position_text
from iwg_par.errors import InputError

HUGE = 1e300  # stands for an infinite value, and can still be added
Function = Callable[[np.ndarray], np.ndarray]  # of points


@dataclass(frozen=True)
class LevelSet:
    function: Function
    place: str


def finite(values: np.ndarray) -> np.ndarray:
    """Undefined counts as outside."""
    return values if (np.abs(values) <= HUGE).all() else np.where(np.isnan(values), HUGE, np.clip(values, -HUGE, HUGE))


class MaterialMap:
    """Materials given by mesh regions have no level set; cells apply them, as a ceiling on the material number.

    A material whose data jump has `zones`: a function that gives the same whole number wherever the same branch of
    the data holds. A label stands for a material and its zone.
    """

    def __init__(self, level_sets: Mapping[int, LevelSet], zones: Mapping[int, Function], count: int) -> None:
        self.level_sets, self.zones, self.count = dict(level_sets), dict(zones), count

    def materials(self, points: np.ndarray, strict: bool = False) -> np.ndarray:
        """With `strict`, it is an error that a level set is undefined where no earlier material holds the point."""
        last = self.count - 1
        result = np.full(points.shape[:-1], last)
        for material, level_set in self.level_sets.items():
            unclaimed = ... if material == min(self.level_sets) else result == last
            values = level_set.function(points[unclaimed])
            if strict and np.isnan(values).any():
                for point in points[unclaimed][np.isnan(values)]:
                    if all(self.level_sets[other].function(point[None]) != 0 for other in self._before(material)):
                        raise InputError(f"{level_set.place} is not finite at {position_text(*point)}")
            result[unclaimed] = np.where(values < 0, material, last)
        return result

    def _before(self, material: int) -> list[int]:
        return [other for other in self.level_sets if other < material]

    def labels(self, points: np.ndarray, ceilings: np.ndarray, strict: bool = False) -> np.ndarray:
        materials = np.minimum(self.materials(points, strict), ceilings)
        labels = materials.astype(np.int64)
        for material, zone in self.zones.items():
            mine = materials == material
            labels[mine] += self.count * zone(points[mine])
        return labels

    def may_hold(self, materials: np.ndarray, points: np.ndarray) -> np.ndarray:
        found = self.materials(points)
        return np.where(np.isin(materials, list(self.level_sets)), found == materials, found >= materials)
