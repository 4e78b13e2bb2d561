"""Give each pixel of a problem's image to a material."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from iwg_par.errors import InputError, at_place
from iwg_par.shapes.images.labels import Label, Legend, Total, alone
from iwg_par.shapes.images.unsegmented import threshold_for

ADVICE_ON_LABELS = "add them to a `label`, or end with a material that has no label, which takes the rest"


def claims_of_kinds(legend: Legend, materials: Sequence[tuple[str, list[Label]]]) -> np.ndarray:
    """The material of each kind of pixel, as below, but with no checks."""
    owners = np.full(len(legend.counts), len(materials) - 1)
    for index, (_, labels) in reversed(list(enumerate(materials))):
        for label in labels:
            owners[legend.kinds_of(label)] = index
    return owners


def materials_of_kinds(
    legend: Legend,
    name: str,
    materials: Sequence[tuple[str, list[Label]]],
    total: Total = alone,
    holds_values: bool = False,
) -> tuple[np.ndarray, list[str]]:
    """From each material's place and labels, to the material of each kind of pixel, and warnings.

    Where the legend is that of a part of the image, `total` makes the messages those of the whole.
    With `holds_values`, the image may also be a beta, so its many values are no surprise.
    """

    def occur(kinds: np.ndarray) -> bool:
        return total(int(legend.counts[kinds].sum())) > 0

    last, warnings = len(materials) - 1, []
    owners = np.full(len(legend.counts), last, dtype=np.min_scalar_type(last))
    is_free = np.ones(len(owners), dtype=bool)
    for index, (place, labels) in enumerate(materials):
        for label in labels:
            with at_place(place):
                kinds = legend.kinds_of(label)
            if not occur(kinds):
                held = legend.listed(True, total)
                warnings.append(f"{place}: no pixel of {name} has the label {label.text}; it holds {held}")
            owners[kinds & is_free] = index
            is_free &= ~kinds
    place, labels = materials[-1]
    is_exact = not holds_values and not any(label.span for _, its in materials for label in its)
    threshold = threshold_for(legend, is_free, total) if is_exact and occur(is_free) else None
    if threshold:
        grey = (
            f"{name} seems to be a grey scan that was never segmented, in which an exact label takes only one shade; "
            f'give ranges as labels, such as ":{threshold}" and "{threshold}:" (--beta :{threshold}=1 {threshold}:=0), '
            f"where {threshold} is Otsu's threshold, or segment it first"
        )
        if labels:
            raise InputError(grey)
        warnings.append(grey)
    if labels and occur(is_free):
        raise InputError(
            f"no material takes these labels of {name}: {legend.listed(is_free, total)}; {ADVICE_ON_LABELS}"
        )
    if not legend.is_colour and occur(is_missing := is_free & np.isnan(legend.numbers)):
        warnings.append(f"{name} holds {legend.listed(is_missing, total)}, which {place} takes with the rest")
    return owners, warnings
