"""Join the separate lines and curves of a drawing into loops."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import cKDTree

from iwg_par.errors import InputError
from iwg_par.shapes.outlines.contacts import merged
from iwg_par.shapes.outlines.files.areas import add_area, require_finite, within
from iwg_par.shapes.outlines.files.drawing import Drawing
from iwg_par.shapes.outlines.files.junctions import joined_at_junctions
from iwg_par.shapes.outlines.loops import SAME_POINT, position

_GAP = 1e-6  # of the drawing's width: CAD programs round the ends of lines and the angles of arcs


class Stroke(NamedTuple):
    """A chain of points, which is closed if it ends where it starts."""

    points: np.ndarray
    name: str
    has_computed_ends: bool = False  # as an arc that is given by its angles has
    clip: shapely.Geometry | None = None  # only what lies in it is shown


def add_strokes(drawing: Drawing, strokes: list[Stroke], advice: str = "close it, or delete it") -> None:
    """Closed strokes are loops. The others must meet, and each area that they enclose gives a loop."""
    by_clip: dict[int, list[Stroke]] = {}
    for stroke in strokes:
        require_finite(stroke.points, stroke.name)
        if (stroke.points != stroke.points[:1]).any():  # or else it is a dot, which a stray click leaves
            by_clip.setdefault(id(stroke.clip), []).append(stroke)
    whole = []
    for group in by_clip.values():
        clip = group[0].clip
        if clip is None or clip.covers(shapely.GeometryCollection([shapely.linestrings(s.points) for s in group])):
            whole += group
            continue
        part = Drawing(overhang=drawing.overhang, remarks=drawing.remarks)
        _add_joined(part, group, advice)
        add_area(drawing, within(part.region(), clip), group[0].name, group=0)
    if whole:
        _add_joined(drawing, whole, advice)


def _add_joined(drawing: Drawing, strokes: list[Stroke], advice: str) -> None:
    gap = _GAP * np.ptp(np.concatenate([stroke.points for stroke in strokes]), axis=0).max()
    loops: list[Stroke] = []
    pieces: list[Stroke] = []
    for stroke in map(_opened_if_flat, strokes):
        (pieces if (stroke.points[0] != stroke.points[-1]).any() else loops).append(stroke)
    joined, left_over = _joined_end_to_end(pieces, gap) if pieces else ([], np.empty(0))
    names = [loop.name for loop in loops]
    rings = [loop.points for loop in loops] + joined
    if len(left_over):
        rings, loose = joined_at_junctions(rings, left_over, gap)
        _leave_out(drawing, loose, pieces, gap, advice, is_all=not rings)
    names += [f"the loop of joined lines through {position(ring[0])}" for ring in rings[len(names) :]]
    for ring, name in zip(rings, names, strict=True):
        drawing.add(ring, name)


def _is_straight(points: np.ndarray, tolerance: float) -> bool:
    offsets = (points - points[0]) @ [1, 1j]
    farthest = offsets[abs(offsets).argmax()]
    return bool(abs((offsets * farthest.conjugate()).imag).max() <= tolerance * abs(farthest))


def _opened_if_flat(stroke: Stroke) -> Stroke:
    """A stroke that runs out and back shows as one line."""
    points = stroke.points
    if (points[0] != points[-1]).any() or not _is_straight(points, SAME_POINT * np.abs(points).max()):
        return stroke
    along = points[:, np.ptp(points, axis=0).argmax()]
    return stroke._replace(points=points[[along.argmin(), along.argmax()]])


def _joined_end_to_end(pieces: list[Stroke], gap: float) -> tuple[list[np.ndarray], np.ndarray]:
    """The loops, and the lines that are in none."""
    pieces = sorted(pieces, key=lambda piece: piece.has_computed_ends)
    # A line that is drawn twice would enclose nothing, and its ends would meet only each other.
    pieces = list({_normal(piece.points).wkb: piece for piece in pieces}.values())
    lines = (
        _normal(np.vstack([start, piece.points[1:-1], end]))
        for piece, (start, end) in zip(pieces, _joined_ends(pieces, gap), strict=True)
    )
    once = list({line.wkb: line for line in lines}.values())
    areas, bridges, dangling, tangled = map(shapely.get_parts, shapely.polygonize_full(once))
    rings = [shapely.get_coordinates(ring) for ring in (*shapely.get_exterior_ring(areas), *tangled)]
    return rings, np.concatenate([dangling, bridges])


def _normal(points: np.ndarray) -> shapely.Geometry:
    """The same line for either direction."""
    return shapely.normalize(shapely.linestrings(points + 0.0))


def _leave_out(
    drawing: Drawing, loose: np.ndarray, pieces: list[Stroke], gap: float, advice: str, is_all: bool
) -> None:
    """A straight line is a mark beside the outline. One that bends may be the outline itself, with a gap."""
    if not len(loose):
        return
    tree = shapely.STRtree([shapely.linestrings(piece.points) for piece in pieces])
    for chain in shapely.get_parts(shapely.line_merge(shapely.multilinestrings(loose))):
        points = shapely.get_coordinates(chain)
        end = min(map(tuple, points[[0, -1]]))
        if is_all or not _is_straight(points, gap):
            name = pieces[tree.nearest(shapely.points(end))].name
            raise InputError(f"{name} ends at {position(np.array(end))}, where nothing continues it; {advice}")
        name = pieces[tree.nearest(chain.interpolate(0.5, normalized=True))].name
        drawing.remark(
            f"{name} from {position(points[0])} to {position(points[-1])}", "encloses nothing and is left out"
        )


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
