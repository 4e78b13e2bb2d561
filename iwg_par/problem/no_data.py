"""Make a void of the pixels that a map marks as having no data."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from iwg_par.shapes import Scan

if TYPE_CHECKING:
    from iwg_par.problem.model import Material

NO_DATA = "no data"  # the void's name


def _has_gaps(scan: Any) -> bool:
    return isinstance(scan, Scan) and scan._no_data is not None


def _names(material: Material, number: float) -> bool:
    labels = material.label if isinstance(material.label, list | tuple | np.ndarray) else [material.label]
    return any(isinstance(label, Real | str) and str(label) in (str(number), f"{number:.15g}") for label in labels)


def place_of_void(materials: Sequence[Material], image: Scan | None) -> tuple[int, Scan] | None:
    """Where among the materials the void belongs, and the map that shows it. None if there is to be no void.

    In an image, it comes before every label, unless one is its very number. In the beta of the material that takes the
    rest, it takes its pixels from that material alone.
    """
    if not materials or any(material.name == NO_DATA for material in materials):
        return None
    if image is None:
        beta: Any = materials[-1].beta
        has_labels = any(material.label is not None for material in materials)
        return (len(materials) - 1, beta) if _has_gaps(beta) and not has_labels else None
    if not _has_gaps(image) or any(_names(material, image._no_data or 0.0) for material in materials):
        return None
    labelled = (index for index, material in enumerate(materials) if material.label is not None)
    return next(labelled, len(materials) - 1), image
