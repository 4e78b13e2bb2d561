"""What a file of outlines holds."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Drawing:
    """Loops, and what to call each in a message. `Loops` explains groups and the overhang."""

    loops: list[np.ndarray] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    groups: list[int] = field(default_factory=list)
    overhang: float = 0.0
    warnings: list[str] = field(default_factory=list)

    def add(self, loop: np.ndarray, name: str, group: int = 0) -> None:
        self.loops.append(loop)
        self.names.append(name)
        self.groups.append(group)
