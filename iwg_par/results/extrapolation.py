"""How many digits of a result to trust, from its values on three meshes (Richardson's extrapolation)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

_SAFETY = 1.25  # Roache's factor for three meshes
_LEAST_ORDER = 0.1
_MOST_ORDER = 30.0
_MODEST_ORDER = 1.0  # of a flux past a sharp corner, or past a detail that the mesh does not resolve yet
_LUCK = 1.5  # times the best order
_NEGLIGIBLE = 1e-6  # an energy estimate below this may be rounding, and has no rate


class Limit(NamedTuple):
    """`error` is that of the value on the finest mesh. None stands for what the values cannot tell."""

    order: float | None = None
    extrapolated: float | None = None
    error: float | None = None


def three_finest(sizes: Sequence[float], values: Sequence[float]) -> list[tuple[float, float]]:
    """Pairs of a size and a value, from coarse to fine."""
    return sorted(dict(zip(sizes, values, strict=True)).items(), reverse=True)[-3:]


def supported_order(sizes: Sequence[float], estimates: Sequence[float]) -> float:
    """Results converge like the square of the energy error, so a corner that slows its estimate slows them too."""
    orders = [
        2 * math.log(before / after) / math.log(coarse / fine)
        for (coarse, before), (fine, after) in itertools.pairwise(three_finest(sizes, estimates))
        if min(before, after) > _NEGLIGIBLE and not math.isclose(coarse, fine)
    ]
    return max(min(orders, default=math.inf), _MODEST_ORDER)


def is_luck(order: float | None, best_order: float) -> bool:
    """Whether the last two values agree far better than the method can explain."""
    return order is not None and order > _LUCK * best_order


def limit_of(sizes: Sequence[float], values: Sequence[float], best_order: float, noise: float) -> Limit:
    """From the three finest meshes. No rate above `best_order` is believed, and a change below `noise` is none."""
    finest = three_finest(sizes, values)
    if len(finest) < 3 or not all(math.isfinite(value) for _, value in finest):
        return Limit()
    (coarse, first), (middle, second), (fine, last) = finest
    earlier = second - first
    later = last - second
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
    if is_luck(order, best_order):  # the last change tells nothing, and the first need not be asymptotic either
        return Limit(order, last, max(_SAFETY * abs(earlier) / steps(max(best_order / 2, _MODEST_ORDER))[0], noise))
    before, after = steps(min(order, best_order))
    return Limit(order, last + later / after, max(_SAFETY * max(abs(earlier) / before, abs(later) / after), noise))
