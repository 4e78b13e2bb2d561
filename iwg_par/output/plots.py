"""Pictures. The solution is sampled on pixels by the ranks that hold it, so its cost does not grow with the mesh."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.errors import InputError, optional_module
from iwg_par.output import files
from iwg_par.output.solved import Lines, Solved
from iwg_par.parallel.collective import on_root

_PIXELS = 800
_MOST_LINES_NAMED = 10
_FORMATS = ("png", "pdf", "svg")


def _matplotlib(module: str) -> Any:
    return optional_module(f"matplotlib.{module}", "plots", "a plot")


def require_plottable(path: Path) -> None:
    _matplotlib("figure")
    if path.suffix[1:].lower() not in _FORMATS:
        raise InputError(f"cannot write {path}: a plot's name ends in .png, .pdf or .svg")
    files.require_writable(path)


def save(figure: Any, path: Path) -> None:
    require_plottable(path)
    files.write_whole(path, lambda to: figure.savefig(to, format=path.suffix[1:].lower(), dpi=130, bbox_inches="tight"))


def new_figure(width: float, height: float) -> Any:
    return _matplotlib("figure").Figure(figsize=(width, height))


def _draw(box: np.ndarray, u: np.ndarray, materials: np.ndarray, lines: Lines | None, title: str) -> Any:
    (left, bottom), (right, top) = box
    ratio = (top - bottom) / (right - left)
    figure = new_figure(6.4, float(np.clip(5.4 * ratio, 2.5, 8)))
    axes, extent = figure.add_subplot(), (left, right, bottom, top)
    image = axes.imshow(u, origin="lower", extent=extent, aspect="equal" if 0.1 <= ratio <= 10 else "auto")
    figure.colorbar(image, cax=axes.inset_axes([1.03, 0, 0.035, 1]), label="u")
    if np.nanmax(u) - np.nanmin(u) > 1e-9 * np.nanmax(np.abs(u)):
        axes.contour(
            u, 20, origin="lower", extent=extent, colors="white", linewidths=0.5, linestyles="solid", alpha=0.7
        )
    if lines:
        width = float(np.clip(25 / np.sqrt(len(lines.edges)), 0.12, 0.6))
        for segments, style in ((lines.edges, ("black", width, 0.5)), (lines.interface, ("crimson", 1.3, 1))):
            collection = _matplotlib("collections").LineCollection
            axes.add_collection(collection(segments, colors=style[0], linewidths=style[1], alpha=style[2]))
    else:  # cells this small would only grey the picture, and the pixels show the interface as well as chords do
        for material in np.unique(np.round(materials[np.isfinite(materials)]))[:-1]:
            axes.contour(materials, [material + 0.5], origin="lower", extent=extent, colors="crimson", linewidths=1.1)
    axes.set(xlim=(left, right), ylim=(bottom, top), xlabel="x", ylabel="y")
    axes.locator_params(nbins=6)
    axes.set_title(title, parse_math=False)
    return figure


def plot_solution(solved: Solved, path: Path, title: str) -> None:
    """Collective."""
    extent = solved.box[1] - solved.box[0]
    counts = np.maximum(np.round(_PIXELS * extent / extent.max()), _PIXELS // 4).astype(int)
    x, y = (solved.box[0, axis] + extent[axis] * (np.arange(counts[axis]) + 0.5) / counts[axis] for axis in (0, 1))
    u, _, _, materials = solved.sample(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)).reshape(4, len(y), len(x))
    lines = solved.lines()
    on_root(solved.comm, lambda: save(_draw(solved.box, u, materials, lines, title), path))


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
    axes.set(xlabel="h = sqrt(area / cells)", ylabel="error")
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
        axes.plot([row["h"] for row in rows], [row[name] for row in rows], "o-", label="computed")
        if (limit := last[f"{name}_extrapolated"]) is not None:
            axes.axhline(limit, color="grey", linestyle="--", label="extrapolated")
            error = last[f"{name}_error"]
            axes.errorbar(finest["h"], finest[name], error, color="crimson", capsize=4, label="estimated error")
        axes.set(xlabel="h = sqrt(area / cells)", xlim=(0, None))
        axes.set_ylabel(heading, parse_math=False)
        axes.locator_params(axis="x", nbins=5)
    panels[0].legend()
    save(figure, path)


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
    is_number = all(isinstance(row[key], int | float) for rows in lines.values() for row in rows)
    for axes, (name, heading) in zip(panels, headings.items(), strict=True):
        for label, rows in lines.items():
            places = [row[key] if is_number else str(row[key]).replace("$", r"\$") for row in rows]
            values = np.array([row.get(name) for row in rows], dtype=float)
            axes.plot(places, values, "o-", markersize=4, label=label.replace("$", r"\$"))
        if is_logarithmic:
            axes.set_xscale("log" if rows[0][key] > 0 else "symlog")
        axes.set_xlabel(key, parse_math=False)
        axes.set_ylabel(heading, parse_math=False)
    if 1 < len(lines) <= _MOST_LINES_NAMED:
        panels[0].legend(fontsize="small")
    save(figure, path)
