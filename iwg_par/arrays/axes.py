"""The names of the axes, and of the sides of a box."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from iwg_par.errors import InputError, choice

AXES = ("x", "y", "z")
SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))  # the low and the high one of each axis


def axis_numbers(names: Any, place: str, dimension: int = 2) -> tuple[int, ...]:
    """From one name, several as "xy" or in a list, or True for all; sorted."""
    if names is None or isinstance(names, bool | np.bool_):
        return tuple(range(dimension)) if names else ()
    if not isinstance(names, str | list | tuple | set | np.ndarray):
        raise InputError(f'{place} must list axes, such as ["x", "y"], not {names!r}')
    listed: list[Any] = []
    for name in np.atleast_1d(names) if isinstance(names, str | np.ndarray) else names:
        is_run = isinstance(name, str) and re.fullmatch(r"(?i)\s*([xyz][,\s]*)+", name)
        listed += re.findall(r"\w", name) if is_run else [name]
    return tuple(sorted({AXES.index(choice(name, AXES[:dimension], f"axis in {place}:")) for name in listed}))
