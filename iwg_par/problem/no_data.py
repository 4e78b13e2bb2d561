"""Make voids of the pixels that a map marks as having no data, and of those outside the sample."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from iwg_par.errors import InputError
from iwg_par.shapes import Scan

if TYPE_CHECKING:
    from iwg_par.problem.model import Material

NO_DATA = "no data"  # the voids' names
OUTSIDE = "outside"


def _has_gaps(scan: Any) -> bool:
    return isinstance(scan, Scan) and scan._no_data is not None


def _names(material: Material, number: Any) -> bool:
    labels = material.label if isinstance(material.label, list | tuple | np.ndarray) else [material.label]
    return any(isinstance(label, Real | str) and str(label) in (str(number), f"{number:.15g}") for label in labels)


def outside_label(image: Any) -> Any:
    """None if the whole image is the sample."""
    return image._outside if isinstance(image, Scan) else None


def lacks_outside(materials: Sequence[Material], image: Any) -> bool:
    """Whether a void for the image's label `outside` has yet to be put before all materials."""
    if (label := outside_label(image)) is None or not materials:
        return False
    for material in materials:
        if material.name == OUTSIDE and material.label is label:
            return False
        if material.name == OUTSIDE:
            raise InputError(f"the name '{OUTSIDE}' is that of the image's label `outside`; rename the material")
        is_void = isinstance(material.beta, Real) and material.beta == 0
        if isinstance(label, Real) and _names(material, label) and not is_void:
            raise InputError(f"the label {label} is outside the sample, so it cannot be material '{material.name}' too")
    return True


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
