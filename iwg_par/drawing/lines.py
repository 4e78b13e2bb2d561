"""The mesh and the interface, as lines over a picture."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from iwg_par.drawing.figures import matplotlib

MOST_CELLS_DRAWN = 20_000  # in one view; more would only grey it


@dataclass
class Lines:
    """What is drawn sharply in the plane. Segments are (n, 2 ends, 2), and there are none if cells are too small."""

    edges: np.ndarray
    interface: np.ndarray
    pieces: list[np.ndarray] = field(default_factory=list)  # the corners of cut cells' pieces, in the order to draw
    materials: list[int] = field(default_factory=list)  # of those pieces


def meeting(box: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Which of the boxes from `low` to `high` meet this one."""
    return ((high >= box[0]) & (low <= box[1])).all(axis=-1)


def draw_segments(axes: Any, segments: np.ndarray, colour: str, width: float, alpha: float = 1) -> None:
    """As one line with gaps, which is drawn far sooner than many."""
    points = np.concatenate([segments, np.full((len(segments), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    style = {"color": colour, "linewidth": width, "alpha": alpha, "solid_capstyle": "round", "snap": False}
    axes.add_line(matplotlib("lines").Line2D(*points.T, **style))


def draw_edges(axes: Any, edges: np.ndarray, alpha: float = 0.5) -> None:
    draw_segments(axes, edges, "black", float(np.clip(25 / np.sqrt(len(edges) + 1), 0.12, 0.6)), alpha)
