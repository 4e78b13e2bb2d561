"""Plots of convergence studies and sweeps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.drawing.figures import new_figure, save
from iwg_par.files.printable import printable

_MOST_LINES_NAMED = 10


def plot_convergence(
    path: Path, rows: Sequence[Mapping[str, Any]], names: Sequence[str], order: int, title: str
) -> None:
    figure = new_figure(6, 4.8)
    axes = figure.add_subplot()
    sizes = np.array([row["h"] for row in rows])
    errors = {name: np.maximum([row[name] for row in rows], 1e-18) for name in names}
    for name, marker in zip(names, "os^v", strict=True):
        axes.loglog(sizes, errors[name], marker=marker, label=name)
    for slope, name, style in ((order, "gradient", ":"), (order + 1, "l2", "--")):
        reference = 0.6 * errors[name][-1] * (sizes / sizes[-1]) ** slope
        axes.loglog(sizes, reference, style, color="grey", label=f"order {slope}")
    axes.set(xlabel="cell size h", ylabel="error")
    axes.set_title(title, parse_math=False)
    axes.set_xticks(sizes, [f"{size:.2g}" for size in sizes])
    axes.set_xticks([], minor=True)
    axes.grid(which="both", alpha=0.2)
    axes.legend()
    save(figure, path)


def _panels(count: int, title: str) -> tuple[Any, list[Any]]:
    """One for each quantity, since their sizes differ."""
    columns = count if count <= 3 else -(-count // 2)
    rows = -(-count // columns)
    figure = new_figure(4.2 * columns, 3.4 * rows)
    figure.set_layout_engine("constrained")
    figure.suptitle(title, parse_math=False)
    panels = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for axes in panels:
        axes.grid(alpha=0.2)
        axes.ticklabel_format(useOffset=False)
    return figure, panels


def plot_limits(path: Path, rows: Sequence[Mapping[str, Any]], headings: Mapping[str, str], title: str) -> None:
    """Columns against h, each with its extrapolated value, and the estimated error on the finest mesh."""
    figure, panels = _panels(len(headings), title)
    last = rows[-1]
    finest = min(rows, key=lambda row: row["h"])
    for axes, (name, heading) in zip(panels, headings.items(), strict=True):
        axes.plot([row["h"] for row in rows], np.array([row[name] for row in rows], float), "o-", label="computed")
        if (limit := last[f"{name}_extrapolated"]) is not None:
            if limit != finest[name]:  # or else the finest value only stands in for it
                axes.axhline(limit, color="grey", linestyle="--", label="extrapolated")
            error = last[f"{name}_error"]
            axes.errorbar(finest["h"], finest[name], error, color="crimson", capsize=4, label="estimated error")
        axes.set(xlabel="cell size h", xlim=(0, None))
        axes.set_ylabel(heading, parse_math=False)
        axes.locator_params(axis="x", nbins=5)
    max(panels, key=lambda axes: len(axes.lines)).legend()  # some panels have no estimate to name
    save(figure, path)


def plot_crops(path: Path, rows: Sequence[Mapping[str, Any]], headings: Mapping[str, str], title: str) -> None:
    """Columns against the crops' `side`, with their mean and standard deviation. The last row is the whole image."""
    figure, panels = _panels(len(headings), title)
    sides = np.array([row["side"] for row in rows])
    for axes, (name, heading) in zip(panels, headings.items(), strict=True):
        values = np.array([row[name] for row in rows], dtype=float)
        groups = [values[sides == side] for side in np.unique(sides)]
        deviations = [np.std(group, ddof=1) if len(group) > 1 else 0 for group in groups]
        axes.axhline(values[-1], color="grey", linestyle="--", label="whole image")
        axes.plot(sides, values, ".", color="grey", label="crops")
        axes.errorbar(
            np.unique(sides), list(map(np.mean, groups)), deviations, fmt="o-", capsize=4, label="mean, deviation"
        )
        axes.set(xlabel="longest side of the crop, in pixels", xlim=(0, None))
        axes.set_ylabel(heading, parse_math=False)
    panels[0].legend(fontsize="small")
    save(figure, path)


def _literal(text: str) -> str:
    return printable(text).replace("$", r"\$")


def plot_sweep(
    path: Path,
    lines: Mapping[str, Sequence[Mapping[str, Any]]],
    key: str,
    headings: Mapping[str, str],
    is_logarithmic: bool,
    title: str,
) -> None:
    """Columns against the column `key`. `lines` holds the rows of each line under its label."""
    figure, panels = _panels(len(headings), title)
    is_number = all(type(row[key]) in (int, float) for rows in lines.values() for row in rows)
    for axes, (name, heading) in zip(panels, headings.items(), strict=True):
        for label, rows in lines.items():
            places = [row[key] if is_number else _literal(str(row[key])) for row in rows]
            values = np.array([row.get(name) for row in rows], dtype=float)
            axes.plot(places, values, "o-", markersize=4, label=_literal(label))
        if is_logarithmic:
            axes.set_xscale("log" if rows[0][key] > 0 else "symlog")
        axes.set_xlabel(key, parse_math=False)
        axes.set_ylabel(heading, parse_math=False)
    if 1 < len(lines) <= _MOST_LINES_NAMED:
        panels[0].legend(fontsize="small")
    save(figure, path)


def plot_history(
    path: Path, rows: Sequence[Mapping[str, Any]], panels: Mapping[str, Mapping[str, str]], title: str
) -> None:
    """Against the column t. Each panel has its heading, and its columns with their labels."""
    figure, all_axes = _panels(len(panels), title)
    for axes, (heading, columns) in zip(all_axes, panels.items(), strict=True):
        for name, label in columns.items():
            values = np.array([row.get(name) for row in rows], dtype=float)
            axes.plot(
                [row["t"] for row in rows],
                values,
                "o-" if len(rows) <= 50 else "-",
                markersize=3,
                label=_literal(label),
            )
        axes.set(xlabel="t", ylabel=heading, xlim=(0, None))
        axes.legend(fontsize="small")
    save(figure, path)
