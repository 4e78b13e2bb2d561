"""The region inside closed polygons."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from iwg_par.errors import as_path, at_place
from iwg_par.shapes.arrays import in_blocks, refuse_path
from iwg_par.shapes.outlines.files import read_drawing
from iwg_par.shapes.outlines.loops import Loops, checked_loops
from iwg_par.shapes.outlines.rays import enclosed
from iwg_par.shapes.outlines.region import boundary_of
from iwg_par.shapes.search.candidates import Candidates
from iwg_par.shapes.search.quadtree import Quadtree


class Outline:
    """The inside of one loop of (x, y) points, or of several. Near the boundary, the signed distance to it.

    A loop inside another is a hole; loops that partly overlap or lie side by side form their union.

    >>> wedge = Outline([[0, 0], [2, 0], [0, 1]])
    >>> wedge
    <Outline: 1 loop(s), 3 points, within [0, 2] x [0, 1]>
    >>> bool(wedge(0.5, 0.25) < 0)
    True
    """

    def __init__(self, loops: ArrayLike | Iterable[ArrayLike]) -> None:
        refuse_path(loops, self)
        self.warnings: list[str] = []
        self._build(checked_loops(loops, lambda loop: f"loop {loop + 1}"))

    def __repr__(self) -> str:
        points = self._loops.points
        ranges = " x ".join(f"[{values.min():.4g}, {values.max():.4g}]" for values in points.T)
        return f"<Outline: {len(np.unique(self._loops.owner))} loop(s), {len(points)} points, within {ranges}>"

    @classmethod
    def read(cls, path: str | Path, layer: str | None = None) -> Outline:
        """From a table with the columns x and y, or from WKT, GeoJSON, SVG or DXF, of which `layer` picks one layer."""
        drawing = read_drawing(as_path(path), None if layer is None else str(layer))
        outline = cls.__new__(cls)
        outline.warnings = [f"{path}: {warning}" for warning in drawing.all_warnings()]
        with at_place(path):
            outline._build(checked_loops(drawing.loops, drawing.names.__getitem__, drawing.groups, drawing.overhang))
        return outline

    def __call__(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        return in_blocks(self._evaluate, x, y, self._candidates.block)

    def _build(self, loops: Loops) -> None:
        self._loops = loops
        self._sides, tree = boundary_of(loops)
        self._candidates = Candidates(tree)
        self._place_anchors(tree)

    def _place_anchors(self, tree: Quadtree) -> None:
        """Give each leaf a point of known sign, clear of the lines through its sides so that rounding cannot matter."""
        x, y = tree.point(tree.column + tree.span / 2, tree.row + tree.span / 2)
        leaf, side = self._candidates.leaf, self._candidates.item
        occupied = np.diff(tree.offsets)[leaf] > 0
        for attempt in range(50, -1, -1):
            left = self._sides.frame(side, x[leaf], y[leaf])[1]
            unclear = np.unique(leaf[occupied & (np.abs(left) < 16 * tree.rounding)])
            if not len(unclear) or not attempt:
                break
            span = tree.span[unclear]
            x[unclear], y[unclear] = tree.point(
                tree.column[unclear] + span * (attempt * 0.7548777 % 1),
                tree.row[unclear] + span * (attempt * 0.5698403 % 1),
            )
        self._anchor_x, self._anchor_y = x, y
        self._anchor_left = np.where(occupied, np.sign(left), 0).astype(np.int8)
        self._anchor_sign = np.where(enclosed(self._sides, x, y), -1.0, 1.0)

    def _evaluate(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        leaf = self._candidates.tree.locate(x, y)
        starts, point, entry = self._candidates.pairs(leaf)
        side = self._candidates.item.take(entry)
        squared, left = self._sides.squared_distance_and_left(side, x.take(point), y.take(point))
        value = np.sqrt(np.minimum.reduceat(squared, starts)) * self._anchor_sign.take(leaf)

        # The sign is the anchor's, flipped by each side between it and the point.
        opposite = np.flatnonzero(left * self._anchor_left.take(entry) < 0)
        if len(opposite):
            point, side = point.take(opposite), side.take(opposite)
            x, y, leaf = x.take(point), y.take(point), leaf.take(point)
            dx, dy = self._anchor_x.take(leaf) - x, self._anchor_y.take(leaf) - y
            start, end = self._sides.start.take(side, axis=0).T, self._sides.end.take(side, axis=0).T
            between = ((start[0] - x) * dy > (start[1] - y) * dx) != ((end[0] - x) * dy > (end[1] - y) * dx)
            value *= 1 - 2 * (np.bincount(point[between], minlength=len(value)) & 1)
        return value
