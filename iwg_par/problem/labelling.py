"""Give each pixel of a problem's image to a material."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from iwg_par.errors import InputError
from iwg_par.shapes.images.labels import Label, Legend, Total, alone

ADVICE_ON_LABELS = "add them to a `label`, or end with a material that has no label, which takes the rest"


def materials_of_kinds(
    legend: Legend, name: str, materials: Sequence[tuple[str, list[Label]]], total: Total = alone
) -> tuple[np.ndarray, list[str]]:
    """From each material's place and labels, to the material of each kind of pixel, and warnings.

    Where the legend is that of a part of the image, `total` makes the messages those of the whole.
    """

    def occur(kinds: np.ndarray) -> bool:
        return total(int(legend.counts[kinds].sum())) > 0

    last, warnings = len(materials) - 1, []
    owners = np.full(len(legend.counts), last, dtype=np.min_scalar_type(last))
    is_free = np.ones(len(owners), dtype=bool)
    for index, (place, labels) in enumerate(materials):
        for label in labels:
            try:
                kinds = legend.kinds_of(label)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
            if not occur(kinds):
                held = legend.listed(True, total)
                warnings.append(f"{place}: no pixel of {name} has the label {label.text}; it holds {held}")
            owners[kinds & is_free] = index
            is_free &= ~kinds
    place, labels = materials[-1]
    if labels and occur(is_free):
        raise InputError(
            f"no material takes these labels of {name}: {legend.listed(is_free, total)}; {ADVICE_ON_LABELS}"
        )
    if not legend.is_colour and occur(is_missing := is_free & np.isnan(legend.numbers)):
        warnings.append(f"{name} holds {legend.listed(is_missing, total)}, which {place} takes with the rest")
    return owners, warnings
