"""Join the separate lines and curves of a drawing into loops."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import cKDTree

from iwg_par.errors import InputError
from iwg_par.shapes.outlines.contacts import merged
from iwg_par.shapes.outlines.files.drawing import Drawing
from iwg_par.shapes.outlines.loops import SAME_POINT, position

_GAP = 1e-6  # of the drawing's width: CAD programs round the ends of lines and the angles of arcs
_FARTHEST = 1e100


class Stroke(NamedTuple):
    """A chain of points, which is closed if it ends where it starts."""

    points: np.ndarray
    name: str
    has_computed_ends: bool = False  # as an arc that is given by its angles has


def add_strokes(drawing: Drawing, strokes: list[Stroke], advice: str = "close it, or delete it") -> None:
    """Closed strokes are loops. The others must meet end to end, and each area that they enclose gives a loop."""
    pieces = []
    for stroke in strokes:
        if not (np.abs(stroke.points) < _FARTHEST).all():
            raise InputError(f"{stroke.name} has a point that is not finite, or exceeds {_FARTHEST:g}")
        if (stroke.points[:1] != stroke.points[-1:]).any():
            pieces.append(stroke)
        elif (stroke.points != stroke.points[:1]).any():  # or else it is a dot, which a stray click leaves
            drawing.add(stroke.points, stroke.name)
    if not pieces:
        return
    pieces.sort(key=lambda piece: piece.has_computed_ends)
    width = np.ptp(np.concatenate([stroke.points for stroke in strokes]), axis=0).max()
    lines = np.array(
        [
            shapely.normalize(shapely.linestrings([start, *piece.points[1:-1], end]))
            for piece, (start, end) in zip(pieces, _joined_ends(pieces, _GAP * width), strict=True)
        ]
    )
    once = list({line.wkb: line for line in lines}.values())  # a line that is drawn twice would enclose nothing
    areas, _, dangling, tangled = map(shapely.get_parts, shapely.polygonize_full(once))
    if len(dangling):
        ends, counts = np.unique(shapely.get_coordinates(shapely.boundary(once)), axis=0, return_counts=True)
        loose = ends[counts.argmin()]
        piece = pieces[np.argmin(shapely.distance(shapely.boundary(lines), shapely.points(loose)))]
        raise InputError(f"{piece.name} ends at {position(loose)}, where nothing continues it; {advice}")
    for ring in (*shapely.get_exterior_ring(areas), *tangled):
        points = shapely.get_coordinates(ring)
        drawing.add(points, f"the loop of joined lines through {position(points[0])}")


def _joined_ends(pieces: list[Stroke], gap: float) -> np.ndarray:
    """Each piece's two ends. One that meets no other exactly joins the nearest; the earlier of them stays in place."""
    ends = np.array([piece.points[[0, -1]] for piece in pieces]).reshape(-1, 2)
    tree = cKDTree(ends)
    rounding = SAME_POINT * np.abs(ends).max()
    same = tree.query_pairs(rounding, output_type="ndarray")
    loose = np.setdiff1d(np.arange(len(ends)), same)
    distance, near = tree.query(ends[loose], k=[2, 3])
    # A short line must not swallow itself, but a curve may close on its own start.
    is_straight = np.array([len(piece.points) == 2 for piece in pieces])
    choice = np.arange(len(loose)), ((near[:, 0] == loose ^ 1) & is_straight[loose // 2]).astype(int)
    links = np.column_stack([loose, near[choice]])[distance[choice] <= gap]
    return ends[merged(len(ends), np.concatenate([same, links]))].reshape(-1, 2, 2)
