"""A picture of a mesh."""

from __future__ import annotations

from typing import Any

import numpy as np

from iwg_par.drawing.lines import draw_edges, draw_segments, meeting
from iwg_par.drawing.picture import Picture
from iwg_par.drawing.views import View
from iwg_par.mesh.local import LocalMesh
from iwg_par.parallel.collective import gathered

_MOST_EDGES = 300_000  # more would only blacken the picture
_MOST_GRID_LINES = 400


def _in_view(mesh: LocalMesh, edges: Any, box: np.ndarray) -> np.ndarray:
    starts, ends = mesh.positions(mesh.edge_starts[edges]), mesh.positions(mesh.edge_ends[edges])
    is_seen = meeting(box, np.minimum(starts, ends), np.maximum(starts, ends))
    return np.stack([starts[is_seen], ends[is_seen]], axis=1)


def edges_in_view(mesh: LocalMesh, box: np.ndarray) -> np.ndarray:
    """This rank's, as (n, 2 ends, 2)."""
    return _in_view(mesh, slice(None), box)


def _say_too_fine(axes: Any) -> None:
    axes.text(0.5, 0.5, "too many cells to draw;\n`box` shows a part", ha="center", transform=axes.transAxes)


def plot_polygons(mesh: LocalMesh, picture: Picture) -> Any:
    """Collective."""
    box = picture.views[0].box
    own = edges_in_view(mesh, box)
    is_too_fine = mesh.comm.allreduce(len(own)) > _MOST_EDGES
    edges = gathered(mesh.comm, own[:0] if is_too_fine else own)
    rim = gathered(mesh.comm, _in_view(mesh, mesh.corner_edges[mesh.outer_corners], box))

    def draw(panels: list[Any]) -> None:
        draw_edges(panels[0], edges, 1)
        draw_segments(panels[0], rim, "black", 1.3)
        if is_too_fine:
            _say_too_fine(panels[0])

    return picture.drawn(draw)


def plot_grid(counts: np.ndarray, box: np.ndarray, picture: Picture) -> Any:
    """Collective. Slices through a grid of boxes."""

    def draw_slice(axes: Any, view: View) -> None:
        steps, (across, up) = np.ptp(box, axis=0) / counts, view.axes
        first, last = np.clip((view.box - box[0]) / steps, 0, counts)
        if (last - first)[view.axes].max() > _MOST_GRID_LINES:
            return _say_too_fine(axes)
        x, y = (box[0, a] + steps[a] * np.arange(np.floor(first[a]), np.ceil(last[a]) + 1) for a in view.axes)
        axes.vlines(x, *box[:, up], color="black", linewidth=0.3)
        axes.hlines(y, *box[:, across], color="black", linewidth=0.3)

    def draw(panels: list[Any]) -> None:
        for axes, view in zip(panels, picture.views, strict=True):
            draw_slice(axes, view)

    return picture.drawn(draw)
