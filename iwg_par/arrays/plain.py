"""NumPy's values as Python's, which JSON can hold."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

_DEEPER_THAN_ANY_KEY = 10  # what lies below is left for the checks to refuse


def plain(value: Any, depth: int = _DEEPER_THAN_ANY_KEY) -> Any:
    """The same, with Python's scalars and lists in place of NumPy's, also within lists and dicts."""
    if not depth:
        return value
    if isinstance(value, np.ndarray):
        return plain(value.tolist(), depth - 1)
    if isinstance(value, np.generic):
        return float(value) if isinstance(value, np.floating) else value.item()  # item() keeps a long double
    if isinstance(value, Mapping):
        return {plain(key, 1): plain(entry, depth - 1) for key, entry in value.items()}
    if isinstance(value, list):
        return [plain(entry, depth - 1) for entry in value]
    if isinstance(value, tuple):
        return tuple(plain(entry, depth - 1) for entry in value)
    return value
