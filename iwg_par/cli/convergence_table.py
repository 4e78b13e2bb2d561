"""How `converge` shows its rows: the table, the limits below it, and the panels of its plot."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping
from typing import Any

from iwg_par.cli.console import Console
from iwg_par.cli.quantities import FLUX, boundary_names, main_names, mismatch, short
from iwg_par.results.extrapolation import Limit, three_finest

Row = dict[str, Any]
WIDTH, ORDER_WIDTH = 120, 6
_SAME_FLOW = 1e-6  # too small a difference to see in a plot
_CAUTIOUS = (
    "cautious: The order is higher than the method can explain on these meshes, so the last two values may agree by "
    "luck. The error is estimated from the change before them, with a modest order."
)
_UNSETTLED = (
    "does not settle: The changes do not shrink from mesh to mesh. The spread is that of the last three values, and "
    "the error may be larger."
)


def column_of(rows: list[Row], name: str) -> list[float]:
    return [math.nan if row.get(name) is None else row[name] for row in rows]


def results_of(rows: list[Row], report: Mapping[str, Any]) -> list[str]:
    values = [{name: row[name] for name in row if f"{name}_extrapolated" in row} for row in rows]
    return main_names(*values, named=boundary_names(report["problem"]))


def text_of(value: float | None, style: str) -> str:
    return "" if value is None else f"{value:{style}}"


def widths_of(row: Row, names: list[str], room: int) -> dict[str, int]:
    """Of the first columns, as many as fit."""
    widths: dict[str, int] = {}
    for name in names:
        size = 2 + max(len(short(name)), len(f"{-abs(row[name] or 1):#.10g}"))
        room -= size + ORDER_WIDTH
        if widths and room < 0:
            break
        widths[name] = size
    return widths


def _next_step(rows: list[Row], report: Mapping[str, Any]) -> str:
    step = "add a finer mesh"
    if "n" in rows[0]:
        middle, fine = sorted({row["n"] for row in rows})[-2:]
        step += f", as with --n {middle} {fine} {2 * fine}"
    if report["dimension"] == 2 and report["order"] < 4 and report["problem"]["method"]["scheme"] != "published":
        step += f", or raise the order with --set method.order={report['order'] + 1}"
    return f"Next, {step}. A corner or a thin part often needs cells as small as itself."


def say_limits(rows: list[Row], names: list[str], report: Mapping[str, Any], console: Console) -> None:
    sizes = [row["h"] for row in rows]
    last, finest, width = rows[-1], min(rows, key=lambda row: row["h"]), max(len(short(name)) for name in names)
    is_enough = len(set(sizes)) >= 3
    headings = f"{'estimated error':>17}{'order':>7}{'extrapolated':>18}"
    console.say(f"\n{'':{width}}{'finest mesh':>18}{headings * is_enough}")
    notes = set()
    for name in names:
        order, limit, error = (last.get(f"{name}_{key}") for key in Limit._fields)
        values = [value for _, value in three_finest(sizes, column_of(rows, name))]
        line = f"{short(name):{width}}{text_of(finest.get(name), '.10g'):>18}"
        if error is not None:
            line += f"{error:17.1e}{text_of(order, '.2f'):>7}{limit:18.10g}"
            if last[f"{name}_cautious"]:
                line += "  cautious"
                notes.add(_CAUTIOUS)
        elif is_enough and all(map(math.isfinite, values)):
            spread = max(values) - min(values)
            percent = 100 * spread / max(map(abs, values))
            line += f"  does not settle on these meshes; spread {spread:.1e} ({percent:.{2 + (percent >= 99)}g}%)"
            notes.add(_UNSETTLED)
        elif is_enough and math.isfinite(values[-1]):
            line += "  has no value on a coarser mesh"
        console.say(line)
    if not is_enough:
        console.say("\nAn order, an extrapolated value and an error estimate need three different meshes.")
    elif notes:
        console.say("\n" + "\n".join(textwrap.fill(note, WIDTH) for note in [*sorted(notes), _next_step(rows, report)]))


def plot_panels(rows: list[Row], names: list[str]) -> dict[str, str]:
    """Their headings. What enters through one boundary and leaves through the only other is one flow."""
    headings = {name: short(name) for name in names if all(name in row for row in rows)}
    fluxes = sorted((name for name in headings if name.startswith(FLUX)), key=lambda name: rows[-1][name])
    if len(fluxes) == 2 and mismatch(rows, fluxes[0], fluxes[1], sign=-1) < _SAME_FLOW:
        headings[fluxes[1]] += f" = \N{MINUS SIGN}{headings.pop(fluxes[0])}"
    return headings
