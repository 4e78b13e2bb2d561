"""The grid of a problem file that has solids and gives no box."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from iwg_par.arrays.axes import SIDES
from iwg_par.errors import InputError
from iwg_par.problem.formulas.fields import Scope
from iwg_par.problem.schema import Document

_MARGIN = 0.02  # of the solids' extent


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _names(boundary: Document) -> set[str]:
    return {where.strip().lower() for where in _listed(boundary.get("where")) if isinstance(where, str)}


def _surrounding_void(document: Document, scope: Scope) -> str | None:
    """The name of the last material, if that is a void."""
    materials = document.get("material", [])
    try:
        is_void = bool(materials) and scope.node(materials[-1].get("beta"), "").constant == 0
    except InputError:  # a tensor, or a fault that is told later
        return None
    return str(materials[-1].get("name", f"material_{len(materials) - 1}")) if is_void else None


def has_solids(document: Document) -> bool:
    return any("solid" in table for table in [*document.get("material", []), *document.get("shapes", {}).values()])


def follows_solids(document: Document) -> bool:
    return has_solids(document) and "image" not in document and not {"box", "file"} & set(document.get("mesh", {}))


def boundaries_of(document: Document, scope: Scope) -> list[Document]:
    """The user has not placed such a box, so "all" also means the surface of the solids."""
    boundaries, void = document.get("boundary", []), _surrounding_void(document, scope)
    if not follows_solids(document) or void is None:
        return boundaries
    return [one | {"where": [*_listed(one["where"]), void]} if "all" in _names(one) else one for one in boundaries]


def box_around(boxes: Sequence[np.ndarray], document: Document, scope: Scope, periodic: Sequence[int]) -> np.ndarray:
    """It fits the solids. But if the void around them has a condition, that must reach their outermost faces too.

    So the box then leaves a margin on each side that no boundary entry names.
    """
    box = np.array([np.min(boxes, axis=(0, 1)), np.max(boxes, axis=(0, 1))])
    named = set().union(*map(_names, document.get("boundary", [])))
    void = _surrounding_void(document, scope)
    if void is not None and void.strip().lower() in named:
        is_free = ~np.isin(np.transpose(SIDES), list(named)) & ~np.isin(np.arange(3), periodic)
        box += is_free * np.outer([-_MARGIN, _MARGIN], box[1] - box[0])
    return box


def cell_counts(count: int, box: np.ndarray) -> list[int]:
    """So many along the longest side, and nearly cubes."""
    sizes = box[1] - box[0]
    return np.maximum(np.round(count * sizes / sizes.max()), 1).astype(int).tolist()
