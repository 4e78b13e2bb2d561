"""Tell a grey scan that was never segmented from one with many labels, and find a threshold for it."""

from __future__ import annotations

import numpy as np

from iwg_par.shapes.images.labels import Legend, Total

_BINS = 256
_FEWEST_SHADES = 16
_SPECKLED = 0.3  # the share of pixels that differ from both their neighbours; labels come in patches


def _otsu(counts: np.ndarray) -> int:
    """The first bin above the split with the greatest w0 w1 (m0 - m1)^2, for the weights w and means m of the sides."""
    weight = np.cumsum(counts, dtype=float)
    moment = np.cumsum(counts * np.arange(len(counts)), dtype=float)
    spread = (moment[-1] * weight - moment * weight[-1]) ** 2 / np.maximum(weight * (weight[-1] - weight), 1)
    best = np.flatnonzero(spread == spread.max())  # all across an empty valley
    return int(best[len(best) // 2]) + 1


def threshold_for(legend: Legend, kinds: np.ndarray, total: Total) -> str | None:
    """Otsu's threshold of the whole image, if the pixels of these kinds look like grey values."""
    is_present = (legend.counts > 0) & np.isfinite(legend.ranks)
    values = legend.ranks[is_present].astype(float)
    ends = total([values.min(), values.max()] if len(values) else [])
    if not ends or min(ends) == max(ends):
        return None
    bins = np.linspace(min(ends), max(ends), _BINS + 1)
    counts = total(np.histogram(values, bins, weights=legend.counts[is_present])[0])
    if np.count_nonzero(counts) < _FEWEST_SHADES:
        return None
    speckled = inner = 0
    for codes in legend.counted_slabs():
        middle = codes[..., 1:-1]
        is_of_kinds = kinds[middle]
        speckled += np.count_nonzero(is_of_kinds & (middle != codes[..., :-2]) & (middle != codes[..., 2:]))
        inner += np.count_nonzero(is_of_kinds)
    if total(speckled) <= _SPECKLED * total(inner):
        return None
    decimals = max(1 - int(np.floor(np.log10((bins[-1] - bins[0]) / 2))), 0)
    return f"{bins[_otsu(counts)]:.{decimals}f}"
