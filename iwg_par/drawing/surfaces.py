"""Draw surfaces in perspective, lit from the left of the eye, with their edges and the box around them."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle, islice
from typing import Any

import numpy as np

from iwg_par.arrays.axes import AXES
from iwg_par.drawing.fields import known, range_of
from iwg_par.drawing.figures import matplotlib
from iwg_par.drawing.materials import COLOURS
from iwg_par.drawing.perspective import Camera, Sight

_LIGHT = np.array([-0.35, 0.55, 0.76])
_PALE = ("#e4e1d9", "#a9b0b8", "#cdbfa3", "#b7c9b4", "#7d7a75", "#d9c6d6")
_CREASE = 0.8  # the cosine between the normals of two pixels, below which an edge lies between them
_STEP = 2e-3  # of the nearness: a greater jump between two pixels is a silhouette


def _edges(sight: Sight) -> np.ndarray:
    """A mask of the pixels on outlines and sharp edges, and between kinds."""
    is_edge = np.zeros(sight.nearness.shape, dtype=bool)
    for turned in (lambda image: image, lambda image: image.swapaxes(-1, -2)):
        nearness, kinds, normals, mask = map(turned, (sight.nearness, sight.kinds, sight.normals, is_edge))
        is_seen = (nearness[1:] > 0) | (nearness[:-1] > 0)
        differs = (kinds[1:] != kinds[:-1]) | ((normals[:, 1:] * normals[:, :-1]).sum(axis=0) < _CREASE)
        mask[1:] |= is_seen & differs
        mask[1:-1] |= np.abs(np.diff(nearness, 2, axis=0)) > _STEP * nearness.max()
    return is_edge


def _draw_box(axes: Any, camera: Camera) -> None:
    """Its edges lie behind the surface. The lowest one along each axis tells its range."""
    places = camera.projected(camera.box_corners)[:, :2]
    middle = places.mean(axis=0)
    for axis, name in enumerate(AXES):
        starts = np.flatnonzero(np.arange(8) & 4 >> axis == 0)
        edges = places[np.column_stack([starts, starts + (4 >> axis)])]
        for edge in edges:
            axes.plot(*edge.T, color="0.75", linewidth=0.5, zorder=-1)
        along = np.diff(edges, axis=1)[:, 0]
        if np.linalg.norm(along, axis=1).min() < 0.08 * np.ptp(camera.window, axis=0).max():
            continue
        is_upright = np.abs(along[:, 1]).sum() > 3 * np.abs(along[:, 0]).sum()
        start, end = edges[edges.mean(axis=1)[:, 0 if is_upright else 1].argmin()]
        is_reversed = (end - start)[int(is_upright)] < 0
        direction = (end - start) * (-1 if is_reversed else 1)
        low, high = (f"{value:.4g}" for value in camera.box[:, axis] + 0.0)
        text = f"{high} ← {name} — {low}" if is_reversed else f"{low} — {name} → {high}"
        outward = np.array([-direction[1], direction[0]]) / np.linalg.norm(direction)
        outward *= np.sign(outward @ (start + end - 2 * middle)) or 1
        style = {"ha": "center", "va": "center", "fontsize": "small", "color": "0.3", "annotation_clip": False}
        angle = np.degrees(np.arctan2(direction[1], direction[0]))
        axes.annotate(text, (start + end) / 2, 9 * outward, textcoords="offset points", rotation=angle, **style)


def _draw(axes: Any, camera: Camera, sight: Sight, colours: np.ndarray) -> None:
    """`colours` is an image of red, green and blue."""
    facing = sight.normals * np.where(sight.normals[2] < 0, -1, 1)
    light = 0.74 + 0.29 * np.tensordot(_LIGHT * [1, np.sign(camera.elevation) or 1, 1], facing, 1).clip(0, 0.89)
    is_edge = _edges(sight)
    shaded = colours[..., :3] * np.where(is_edge, 0.3, light)[..., None]
    shaded[(sight.nearness == 0) & is_edge] = 0.2
    image = np.dstack([shaded, (sight.nearness > 0) | is_edge])
    axes.imshow(image, origin="lower", extent=camera.window.T.ravel(), interpolation="antialiased")
    _draw_box(axes, camera)
    axes.set(xlim=camera.window[:, 0], ylim=camera.window[:, 1])
    axes.set_axis_off()


def _scale(name: str, images: Sequence[np.ndarray]) -> tuple[str, Any, str]:
    """The label, the norm and the colour map, as on slices."""
    colors, values = matplotlib("colors"), known(images)
    most = np.abs(values).max() or 1
    if name == "u":
        return "u", colors.Normalize(*range_of(images)[:2]), "viridis"
    if name == "flux":  # singular edges are not to set the scale
        return "|flux|", colors.Normalize(0, np.quantile(values, 0.995) or 1), "viridis"
    if name == "error":
        return "u - exact", colors.Normalize(-most, most), "PuOr_r"
    return "share of the error estimate", colors.LogNorm(most / 1e4, most), "YlGnBu"


def draw_values(panels: list[Any], cameras: Sequence[Camera], sights: Sequence[Sight], name: str) -> None:
    """Of "u", "flux", "error" or "share". What has no value, since it is cut off from every condition, is grey."""
    label, norm, cmap = _scale(name, [sight.values[sight.nearness > 0] for sight in sights])
    scale = matplotlib("cm").ScalarMappable(norm, cmap)
    for axes, camera, sight in zip(panels, cameras, sights, strict=True):
        is_known = np.isfinite(sight.values)
        colours = scale.to_rgba(np.where(is_known, sight.values, norm.vmin).clip(norm.vmin, norm.vmax))
        _draw(axes, camera, sight, np.where(is_known[..., None], colours, 0.8))
    bar = axes.figure.colorbar(scale, cax=axes.inset_axes([1.06, 0.08, 0.035, 0.84]), label=label)
    if len(label) == 1:
        bar.set_label(label, rotation=0, ha="left", va="center")
    if hasattr(bar.formatter, "set_useOffset"):
        bar.formatter.set_useOffset(False)


def draw_kinds(
    panels: list[Any], cameras: Sequence[Camera], sights: Sequence[Sight], names: dict[int, str], plain_count: int
) -> None:
    """With a legend of the named kinds. The first `plain_count` kinds are pale, so that the others stand out."""
    count = 1 + max([plain_count, *names, *(int(sight.kinds.max()) for sight in sights)])
    colours = [*islice(cycle(_PALE), plain_count), *islice(cycle(COLOURS), count - plain_count)]
    palette = matplotlib("colors").to_rgba_array(colours)
    palette[plain_count:] += 0.2 * (1 - palette[plain_count:])  # lighter, since shade darkens them
    for axes, camera, sight in zip(panels, cameras, sights, strict=True):
        _draw(axes, camera, sight, palette[sight.kinds])
    keys = [matplotlib("patches").Patch(facecolor=palette[kind], edgecolor="grey") for kind in names]
    labels = [" " + name.replace("$", r"\$") for name in names.values()]  # a leading _ would hide one
    axes.legend(keys, labels, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, handletextpad=0.3)
