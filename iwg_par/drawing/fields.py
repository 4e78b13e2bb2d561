"""Draw u, the flux or the error from their values on pixels. All views of a picture share one scale."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from iwg_par.drawing.figures import matplotlib
from iwg_par.drawing.lines import Lines, draw_edges, draw_segments
from iwg_par.drawing.views import View

_WIDE_RANGE = 100  # of the flux, beyond which its colours are logarithmic
_MOST_RANGE = 1e6  # that they cover
_LEAST_IN_A_SLICE = 0.02  # of the flux; where it passes straight through, the rest has no direction to speak of
_MOST_UPRIGHT = 6  # letters of a label; on its side, "u" reads as "n"
_STRIDE = 2  # streamlines are traced through every second pixel


def known(images: Sequence[np.ndarray]) -> np.ndarray:
    """Never empty, although a view may lie wholly in a void."""
    values = np.concatenate([image[np.isfinite(image)] for image in images])
    return values if len(values) else np.zeros(1)


def range_of(images: Sequence[np.ndarray]) -> tuple[float, float, bool]:
    """And whether the values vary by more than the solver's noise, which is not to fill the scale."""
    values = known(images)
    low, high, size = values.min(), values.max(), np.abs(values).max()
    varies = bool(high - low > 1e-8 * size)
    margin = 0 if varies else 0.05 * (size or 1)
    return low - margin, high + margin, varies


def _colour(panels: list[Any], views: list[View], images: Sequence[np.ndarray], label: str, **style: Any) -> None:
    for axes, view, image in zip(panels, views, images, strict=True):
        shown = axes.imshow(image, origin="lower", extent=view.extent, interpolation="nearest", **style)
    is_flat = len(views) == 1 and view.is_to_scale and view.ratio < 0.2
    width = 0.035 * float(np.clip(view.ratio, 0.45, 4)) if view.is_to_scale else 0.025
    extend = "max" if known(images).max() > 1.01 * shown.norm.vmax > 0 else "neither"
    bar = axes.figure.colorbar(shown, cax=axes.inset_axes([1 + width, 0, width, 1]), label=label, extend=extend)
    if len(label) <= _MOST_UPRIGHT:
        bar.set_label(label, rotation=0, ha="left", va="center")
    if is_flat and "norm" not in style:
        bar.ax.locator_params(nbins=3)


def draw_u(
    panels: list[Any], views: list[View], images: Sequence[np.ndarray], limits: np.ndarray | None = None
) -> None:
    low, high, varies = range_of(images if limits is None else [limits])
    _colour(panels, views, images, "u", vmin=low, vmax=high)
    for axes, view, image in zip(panels, views, images, strict=True):
        own, levels = known([image]), np.linspace(low, high, 21)[1:-1]
        if varies and len(levels := levels[(levels > own.min()) & (levels < own.max())]):
            axes.contour(*view.ticks(), image, levels, colors="white", linewidths=0.5, linestyles="solid", alpha=0.7)


def draw_flux(panels: list[Any], views: list[View], fluxes: Sequence[np.ndarray]) -> None:
    """Each flux is (d, rows, columns). On a slice, streamlines follow the part of it that lies in the slice."""
    sizes = [np.hypot.reduce(flux, axis=0) for flux in fluxes]
    low, high = np.quantile(known(sizes), [0.05, 0.999])  # slivers and singular corners are not to set the scale
    if high > _WIDE_RANGE * low > 0:
        low = max(low, high / _MOST_RANGE)
        _colour(panels, views, [np.maximum(size, low) for size in sizes], "|flux|", norm=_logarithmic(low, high))
    else:
        _colour(panels, views, sizes, "|flux|", vmin=0, vmax=high or 1)
    for axes, view, flux, size in zip(panels, views, fluxes, sizes, strict=True):
        along = flux[view.axes] / np.where(size > 1e-12 * high, size, np.nan)
        along = np.where(np.hypot(*along) > _LEAST_IN_A_SLICE, along, np.nan)[:, ::_STRIDE, ::_STRIDE]
        if np.isfinite(along).any():
            ticks = (ticks[::_STRIDE] for ticks in view.ticks())
            density = np.clip([1 / view.ratio, view.ratio], 0.3, 1) * (1 if len(views) == 1 else 0.7)
            axes.streamplot(*ticks, *along, density=density, color="white", linewidth=0.7, arrowsize=0.8)


def _logarithmic(low: float, high: float) -> Any:
    return matplotlib("colors").LogNorm(low, high)


def draw_error(panels: list[Any], views: list[View], images: Sequence[np.ndarray], is_exact: bool) -> None:
    most = np.abs(known(images)).max() or 1
    if is_exact:
        _colour(panels, views, images, "u - exact", cmap="PuOr_r", vmin=-most, vmax=most)
    else:
        shares, norm = [np.maximum(image, most / 1e4) for image in images], _logarithmic(most / 1e4, most)
        _colour(panels, views, shares, "share of the error estimate", cmap="YlGnBu", norm=norm)


def draw_grid(axes: Any, view: View, lines: list[np.ndarray]) -> None:
    """On a slice, the planes of a grid that lie at `lines` along each axis."""
    (left, right, bottom, top), (across, upward) = view.extent, (lines[axis] for axis in view.axes)
    edges = [[(x, bottom), (x, top)] for x in across] + [[(left, y), (right, y)] for y in upward]
    draw_segments(axes, np.array(edges), "black", 0.2, 0.5)


def draw_outlines(axes: Any, view: View, materials: np.ndarray, lines: Lines | None, with_edges: bool) -> None:
    """The interface, and the mesh. Without lines, the pixels' materials show the interface."""
    if lines and len(lines.edges):
        if with_edges:
            draw_edges(axes, lines.edges)
        draw_segments(axes, lines.interface, "crimson", 1.3)
        return
    for material in np.unique(np.round(known([materials])))[:-1]:
        is_inside = np.where(np.isnan(materials), np.nan, np.round(materials) == material)
        axes.contour(*view.ticks(), is_inside, [0.5], colors="crimson", linewidths=1.1 if view.normal is None else 0.6)
