"""A value with its error bar, to the digits that hold."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from decimal import ROUND_CEILING, Context, Decimal, localcontext
from typing import Any

from iwg_par.messages import counted


def with_bar(value: float, bar: float) -> str:
    """The bar is rounded up to two digits, and covers the rounding of the value, which ends at the same place.

    >>> with_bar(1.70948240619, 2.31e-5), with_bar(5.665569e-9, 4.4e-13)
    ('1.709482 +- 0.000024', '(5.66557 +- 0.00045)e-09')
    """
    if not (math.isfinite(value) and math.isfinite(bar)):
        return f"{value:.9g}" + " +- inf" * math.isfinite(value)
    if bar == 0:
        return f"{value:.15g}"
    with localcontext(Context(prec=700)):
        exact, reach = Decimal(value), Decimal(bar)
        last = Decimal(1).scaleb(reach.adjusted() - 1)
        shown = +exact.quantize(last)  # the sign turns -0 into 0
        reach = (reach + abs(shown - exact)).quantize(last, ROUND_CEILING)
        exponent = max(abs(shown), reach).adjusted()
        if -4 <= exponent < 6 and last <= 1:
            return f"{shown:f} +- {reach:f}"
        return f"({shown.scaleb(-exponent):f} +- {reach.scaleb(-exponent):f})e{exponent:+03d}"


def shown(report: Mapping[str, Any], name: str, value: float, style: str) -> str:
    """With its bar, if the report has one under this name."""
    bar = report.get("accuracy", {}).get("bars", {}).get(name)
    return f"{value:{style}}" if bar is None else with_bar(value, bar)


def accuracy_lines(report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if not (accuracy := report.get("accuracy")):
        return
    verdict = "is met" if accuracy["met"] else "is NOT met"
    solves = counted(accuracy["solves"], "solve")
    yield "accuracy", f"the tolerance {accuracy['tolerance']:g} {verdict}, after {solves} at order {report['order']}"
    if report.get("scans"):
        yield "", "the bars are those of the mesh; they leave out the error of the segmentation"
