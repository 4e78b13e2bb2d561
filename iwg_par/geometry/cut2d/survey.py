"""Which curves may pass through which cells. Lines and circles are tested exactly, formulas by bounds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from iwg_par.arrays.points import as_complex, coordinates_of, from_coordinates, snap_distance
from iwg_par.geometry.boxes import BoxTree
from iwg_par.geometry.crowding import Catalogue, Crowding, Pairs
from iwg_par.geometry.cut2d.curves import CIRCLE, IMPLICIT, Curves
from iwg_par.geometry.material_map import finite
from iwg_par.geometry.surfaces import Bounds, Implicit, Surfaces
from iwg_par.geometry.witnesses import witnesses

_BEND_REACH = 4.0  # a kink that bends the centre's value by b can hide a zero about 2b below the samples
_CURVED = 0.04  # an inclusion inside a cell bends the centre's value by a tenth of the spread or more
_PIXEL_SIDE = 0.1  # as a share of a small body, by the pieces that each makes
_RIM_SAMPLES = 64
_HIDDEN_COST = 0.25  # of a disc within others


class PolygonCells(Protocol):
    """Cell i has the `corners` from `offsets[i]`, counter-clockwise; an edge is named at the corner where it starts."""

    box: np.ndarray  # of the whole mesh
    points: np.ndarray
    offsets: np.ndarray
    corners: np.ndarray
    corner_edges: np.ndarray
    outer_corners: np.ndarray  # where the edges start beyond which the plane has no cell
    edge_starts: np.ndarray
    edge_ends: np.ndarray

    def chunks(self) -> Iterator[tuple[slice, np.ndarray]]: ...

    def edge_slacks(self, edges: np.ndarray) -> np.ndarray: ...


def _cell_bounds(mesh: PolygonCells) -> tuple[np.ndarray, np.ndarray]:
    bounds = np.empty((2, len(mesh.offsets) - 1, 2))
    for cells, corners in mesh.chunks():
        for axis, coordinates in enumerate(coordinates_of(mesh.points)):
            values = coordinates.take(corners)
            low, high = values.min(axis=0), values.max(axis=0)
            margin = 4 * snap_distance(high - low, np.abs(low))
            bounds[0, cells, axis], bounds[1, cells, axis] = low - margin, high + margin
    return bounds[0], bounds[1]


def _where_it_may_vanish(tree: BoxTree, bounds: Bounds) -> np.ndarray:
    def test(_: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        least, most = bounds(low, high)
        return (least[0] <= 0) & (most[0] >= 0)

    return tree.search(np.zeros(1, dtype=int), test)[0]


def _sampled(mesh: PolygonCells, surface: Implicit) -> tuple[np.ndarray, np.ndarray]:
    """From the vertices and the centres: cells where the function comes near zero, and those where it also bends."""
    given = surface.at_vertices
    at_points = finite(surface.function(mesh.points)) if given is None else given
    near_cells, curved_cells = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)]
    for cells, corners in mesh.chunks():
        values = at_points[corners]
        centre = mean = values.mean(axis=0)
        if given is None:
            centres = from_coordinates([axis.take(corners).mean(axis=0) for axis in coordinates_of(mesh.points)])
            centre = finite(surface.function(centres))
        low, high = np.minimum(values.min(axis=0), centre), np.maximum(values.max(axis=0), centre)
        bend = np.abs(centre - mean)
        near = np.flatnonzero(np.maximum(low, -high) <= high - low + _BEND_REACH * bend)
        near_cells.append(cells.start + near)
        curved_cells.append(cells.start + near[bend[near] > _CURVED * (high - low)[near]])
    return np.concatenate(near_cells), np.concatenate(curved_cells)


def _turns(segments: np.ndarray) -> np.ndarray:
    """At the end of each, as a share of a full turn. Those that no other continues are the sides of pixels."""
    start, end = as_complex(segments).T
    angles = np.abs(np.angle(np.roll(end - start, -1) * (end - start).conj()))
    return np.where(np.roll(start, -1) == end, angles / (2 * np.pi), _PIXEL_SIDE)


def _exposed_share(circles: np.ndarray) -> float:
    """Of the rims of a union of discs, by a sample. Hidden ones leave no pieces, but they are traced all the same."""
    random = np.random.RandomState(0)
    x, y, radii = np.ascontiguousarray(circles.T)
    rows = random.randint(len(circles), size=_RIM_SAMPLES)
    points = x[rows] + 1j * y[rows] + (1 + 1e-6) * radii[rows] * np.exp(2j * np.pi * random.rand(_RIM_SAMPLES))
    hidden = 0
    for point in points:
        near = np.flatnonzero(np.abs(x - point.real) < radii)
        hidden += bool((np.hypot(x[near] - point.real, y[near] - point.imag) < radii[near]).any())
    return max(1 - hidden / _RIM_SAMPLES, _HIDDEN_COST)


def _catalogue(shapes: Sequence[Surfaces], curves: Curves) -> Catalogue:
    count = len(curves.kinds)
    sizes = np.where(curves.kinds == CIRCLE, 2 * curves.radii, np.abs(curves.high - curves.low))
    bodies = 1.0 * (curves.kinds == CIRCLE)
    exposed = np.ones(count)
    for shape, own in zip(shapes, curves.of_shape, strict=True):
        own = own[sum(map(len, shape.planes)) :]
        for segments in shape.segments:
            rows, own = np.split(own, [len(segments)])
            bodies[rows] = _turns(segments)
        for circles in shape.spheres:
            rows, own = np.split(own, [len(circles)])
            exposed[rows] = _exposed_share(circles) if len(circles) > 1 else 1
    return Catalogue(
        curves.implicit,
        lambda which, a, b: curves.may_meet(which, as_complex(a), as_complex(b)),
        sizes,
        bodies,
        exposed,
    )


def survey(mesh: PolygonCells, shapes: Sequence[Surfaces], curves: Curves) -> Pairs:
    """Pairs of a cell and a curve. Witnesses are added to the curves. A mesh that is far too coarse is refused."""
    pairs = [(np.zeros(0, dtype=int), np.zeros(0, dtype=int))]
    if not shapes or len(mesh.offsets) == 1:
        return pairs[0]
    low, high = _cell_bounds(mesh)
    everywhere = BoxTree(low, high)
    catalogue = _catalogue(shapes, curves)
    crowding = Crowding(catalogue, lambda cells: (low[cells], high[cells]), len(low), mesh.box)
    to_search: list[tuple[Implicit, np.ndarray]] = []  # for witnesses, in these cells
    for shape, own in zip(shapes, curves.of_shape, strict=True):
        near, tree = np.arange(len(low)), everywhere
        if shape.shape_bounds:
            near = _where_it_may_vanish(tree, shape.shape_bounds)
            tree = BoxTree(low[near], high[near])

        def search(which: np.ndarray, near: np.ndarray = near, tree: BoxTree = tree) -> Pairs:
            rows, found = tree.search(which, catalogue.may_meet)
            return near[rows], found

        cells, found = crowding.searched(own[curves.kinds[own] != IMPLICIT], search)
        pairs.append((cells, found))
        margins = np.array([curves.low[found] - as_complex(low[cells]), as_complex(high[cells]) - curves.high[found]])
        is_within = (curves.kinds[found] == CIRCLE) & (np.minimum(margins.real, margins.imag) >= 0).all(axis=0)
        pairs.append((cells[is_within], curves.add_witnesses(curves.anchors[found[is_within]])))
        for curve in own[curves.kinds[own] == IMPLICIT].tolist():
            surface = curves.implicit[curve]
            if surface.bounds:
                cells = searched = near[_where_it_may_vanish(tree, surface.bounds)]
            else:
                cells, searched = _sampled(mesh, surface)
            pairs.append((cells, np.full(len(cells), curve)))
            to_search.append((surface, searched))
    crowding.probe(*map(np.concatenate, zip(*pairs, strict=True)))
    for surface, searched in to_search:
        rows, points = witnesses(surface, low[searched], high[searched])
        pairs.append((searched[rows], curves.add_witnesses(as_complex(points))))
    return np.concatenate([cells for cells, _ in pairs]), np.concatenate([found for _, found in pairs])
