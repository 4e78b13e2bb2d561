"""What a file of outlines holds."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import shapely

from iwg_par.errors import InputError
from iwg_par.shapes.outlines.loops import checked_loops
from iwg_par.shapes.outlines.region import region_of

# A small file can ask for any number of either, through copies of copies.
MOST_COPIES = 300_000
MOST_POINTS = 30_000_000
_MOST_NAMED = 2


@dataclass
class Drawing:
    """Loops, and what to call each in a message. `Loops` explains groups and the overhang."""

    loops: list[np.ndarray] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    groups: list[int] = field(default_factory=list)
    overhang: float = 0.0
    warnings: list[str] = field(default_factory=list)
    remarks: dict[str, list[str]] = field(default_factory=dict)  # what is said, and of which things

    def add(self, loop: np.ndarray, name: str, group: int = 0) -> None:
        self.loops.append(loop)
        self.names.append(name)
        self.groups.append(group)

    def remark(self, name: str, text: str) -> None:
        """Things of which the same is said share one warning."""
        self.remarks.setdefault(text, []).append(name)

    def all_warnings(self) -> list[str]:
        return self.warnings + [f"{names[0]}{_others(names)} {text}" for text, names in self.remarks.items()]

    def require_loops(self, complaint: str) -> None:
        if not self.loops:
            raise InputError("; ".join([complaint, *self.all_warnings()]))

    def region(self) -> shapely.Geometry:
        """The material so far."""
        if not self.loops:
            return shapely.Polygon()
        return region_of(checked_loops(self.loops, self.names.__getitem__, self.groups, self.overhang))


def _others(names: list[str]) -> str:
    if len(names) == 1:
        return ""
    different = list(dict.fromkeys(names))[1 : 1 + _MOST_NAMED]
    unnamed = len(names) - 1 - len(different)
    return f", like {' and '.join([*different, *[f'{unnamed} more'] * bool(unnamed)])},"
