"""Give each pixel of a problem's image to a material."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from iwg_par.errors import InputError
from iwg_par.shapes import Scan
from iwg_par.shapes.images.labels import Label
from iwg_par.shapes.images.pixel_grid import along_coordinates


def pixel_materials(image: Scan, materials: Sequence[tuple[str, list[Label]]]) -> tuple[np.ndarray, list[str]]:
    """From each material's place and labels, to the material of each pixel of the grid, and warnings."""
    legend, last, warnings = image._legend, len(materials) - 1, []
    owners, is_free = np.full(len(legend.counts), last, dtype=np.min_scalar_type(last)), legend.counts > 0
    for index, (place, labels) in enumerate(materials):
        for label in labels:
            try:
                kinds = legend.kinds_of(label)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
            if not legend.counts[kinds].any():
                warnings.append(
                    f"{place}: no pixel of {image._name} has the label {label.text}; it holds {legend.listed()}"
                )
            owners[kinds & is_free] = index
            is_free &= ~kinds
    place, labels = materials[-1]
    if labels and is_free.any():
        raise InputError(
            f"no material takes these labels of {image._name}: {legend.listed(is_free)}; add them to a `label`, "
            "or end with a material that has no label, which takes the rest"
        )
    if not image._raster.is_colour and (is_missing := is_free & np.isnan(legend.numbers)).any():
        warnings.append(f"{image._name} holds {legend.listed(is_missing)}, which {place} takes with the rest")
    return along_coordinates(owners[legend.codes]), warnings
