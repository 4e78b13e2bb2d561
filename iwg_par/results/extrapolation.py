"""How many digits of a result to trust, from its values on three meshes (Richardson's extrapolation)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

_SAFETY = 1.25  # Roache's factor for three meshes
_LEAST_ORDER, _MOST_ORDER = 0.1, 30.0


class Limit(NamedTuple):
    """`error` is that of the value on the finest mesh. None stands for what the values cannot tell."""

    order: float | None = None
    extrapolated: float | None = None
    error: float | None = None


def limit_of(sizes: Sequence[float], values: Sequence[float], best_order: float, noise: float) -> Limit:
    """From the three finest meshes. A rate above `best_order` is luck, and a change below `noise` is none."""
    finest = sorted(dict(zip(sizes, values, strict=True)).items(), reverse=True)[-3:]
    if len(finest) < 3 or not all(math.isfinite(value) for _, value in finest):
        return Limit()
    (coarse, first), (middle, second), (fine, last) = finest
    earlier, later = second - first, last - second
    if max(abs(earlier), abs(later)) <= noise:
        return Limit(None, last, noise)

    def steps(order: float) -> tuple[float, float]:
        """The two changes of a value whose last error is 1."""
        return (coarse / fine) ** order - (middle / fine) ** order, (middle / fine) ** order - 1

    def misfit(order: float) -> float:
        return steps(order)[0] * abs(later) - steps(order)[1] * abs(earlier)

    if earlier * later <= 0 or abs(later) <= noise:  # the values swing about their limit, or have just reached it
        return Limit(None, last, _SAFETY * max(abs(earlier), abs(later)))
    if misfit(_LEAST_ORDER) >= 0:
        return Limit()
    from scipy.optimize import brentq  # only here, since it would slow the start of every command

    order = brentq(misfit, _LEAST_ORDER, _MOST_ORDER) if misfit(_MOST_ORDER) > 0 else _MOST_ORDER
    before, after = steps(min(order, best_order))
    return Limit(order, last + later / after, max(_SAFETY * max(abs(earlier) / before, abs(later) / after), noise))
