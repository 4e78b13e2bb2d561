"""From the rules of some cells to their pieces, interfaces and patches, with true moments."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.dense import cholesky, forward
from iwg_par.geometry.cut3d.closure import ACROSS, close, defects_of, spanning_trees
from iwg_par.geometry.cut3d.curved.boxes import Crossings, Division, Segments
from iwg_par.geometry.cut3d.curved.heights import Fineness, Functions
from iwg_par.geometry.cut3d.curved.quadrics import OFF_CENTRE, Quadrics
from iwg_par.geometry.cut3d.curved.surfaces import CellFunctions
from iwg_par.geometry.cut3d.rules import FacePoints, Strands, SurfacePoints
from iwg_par.geometry.cut3d.solids import Cut, Interfaces, Patches, Solids, Triangles
from iwg_par.geometry.quadrature import gauss

_FACE_AXES = np.repeat(np.column_stack([np.arange(3), ACROSS]), 2, axis=0).T  # across a face, and then along it
_SPECK = 1e-7  # of a face or a cell: so much may be seen by one rule and not by another
_LEAST_PATCH = 1e-14  # of a face: what rounding leaves where a surface touches it
_OPEN = 0.03  # of a cell's interfaces: if the divergence theorem lacks more, the rule has missed a part of them
_FLATNESS = 1e-14  # of a spread: what a flat one is given across itself


@dataclass
class CurvedCut:
    """Cells are numbered as they were given."""

    cut: Cut
    signs: np.ndarray  # of the pieces; bit k: function k is negative
    anchors: np.ndarray  # a point inside each, from its cell's low corner
    is_lost: np.ndarray  # for each cell: the rule failed, and its pieces mean nothing
    is_hopeless: np.ndarray  # and a finer one would fail too


def fineness_of(order: int, is_gentle: bool, snap: float) -> Fineness:
    if order == 1:
        return Fineness(2, 3, snap) if is_gentle else Fineness(3, 5, snap)
    return Fineness(4, 3 * order, snap)


class _Numbering:
    """Of the distinct pairs of an owner and a code, in their order."""

    def __init__(self, owners: np.ndarray, codes: np.ndarray, count: int) -> None:
        is_few = codes.max(initial=0) < 8
        self._codes = np.arange(codes.max(initial=0) + 1) if is_few else np.unique(codes)
        keys = owners * len(self._codes) + (codes if is_few else np.searchsorted(self._codes, codes))
        exists = np.bincount(keys, minlength=count * len(self._codes)) > 0
        self._numbers = np.where(exists, np.cumsum(exists) - 1, -1)
        self.of_rows = self._numbers.take(keys)
        self.owners, ranks = np.divmod(np.flatnonzero(exists), len(self._codes))
        self.codes = self._codes[ranks]

    def find(self, owners: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """-1 for a pair that is not among them."""
        ranks = np.searchsorted(self._codes[:-1], codes)
        return np.where(self._codes.take(ranks) == codes, self._numbers.take(owners * len(self._codes) + ranks), -1)


def _means(owners: np.ndarray, count: int, points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """Of points (d, n): each owner's weight and centre (d, owners), and the points measured from those."""
    totals = np.bincount(owners, weights, count)
    centres = np.array([np.bincount(owners, weights * row, count) for row in points]) / np.maximum(totals, 1e-300)
    return totals, centres, points - centres.take(owners, axis=1)


def _spreads(
    owners: np.ndarray, totals: np.ndarray, arms: np.ndarray, weights: np.ndarray, further: np.ndarray | None
) -> np.ndarray:
    """L (3, 3, owners) of the covariance. `further` (3, n) is each point's own variance."""
    squares = np.zeros((3, 3, len(totals)))
    for i, row in enumerate(arms * weights):
        for j in range(i + 1):
            products = row * arms[j] if i != j or further is None else row * arms[j] + weights * further[i]
            squares[i, j] = np.bincount(owners, products, len(totals))
    squares /= np.maximum(totals, 1e-300)
    least = _FLATNESS * np.einsum("iin->n", squares) + 1e-32
    return cholesky(squares + least * np.eye(3)[..., None])


def _interfaces(pairs: np.ndarray, points: SurfacePoints, steps: np.ndarray) -> Interfaces:
    """The points lie in the unit cube, but their normals are in true units."""
    owners, count, normals = points.owners, len(pairs), np.ascontiguousarray(points.normals.T)
    sizes = np.sqrt(np.einsum("in,in->n", normals, normals)) + 1e-40 * steps.min() ** 2
    areas, centres, arms = _means(owners, count, np.ascontiguousarray(points.points.T), sizes)
    spreads = _spreads(owners, areas, arms, sizes, None)
    moments = np.array(
        [[np.bincount(owners, factor * n, count) for n in normals] for factor in (1, *arms)], dtype=float
    )
    moments[1:] = forward(spreads, moments[1:])
    spreads = spreads.transpose(2, 0, 1) * steps[:, None]
    return Interfaces(pairs, areas, centres.T * steps, spreads, np.ascontiguousarray(moments.transpose(2, 0, 1)))


def _on_faces(f: Functions, snap: float) -> Functions:
    """On the six faces of each cell. A surface that lies in a face must not count, so that is then moved inward."""
    count = len(f)
    may_be_flat = not isinstance(f, Quadrics) or ~np.all([f.terms[i, i] for i in range(3)], axis=0)
    places = np.array([0, 1] * 3) + np.multiply.outer(np.broadcast_to(may_be_flat, count), [snap, -snap] * 3)
    return f.take(np.repeat(np.arange(count), 6)).permuted(np.tile(_FACE_AXES, count)).fixed(0, places.ravel())


class _Cells:
    def __init__(self, given: CellFunctions, steps: np.ndarray, fineness: Fineness) -> None:
        self._given = given
        self._steps = steps
        self._fineness = fineness
        self._count = len(given.cells)
        self._division = Division(given.functions, given.samples, given.sheets)
        self.is_lost = self._division.is_lost

    def _codes(self, cells: np.ndarray, points: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """A mid-surface parts only what lies around its sheet."""
        given = self._given
        codes = self._division.with_components(cells, points, signs)
        for k in np.flatnonzero(given.is_middle).tolist():
            sheets = (given.ids == given.ids[:, k, None]).argmax(axis=1)
            is_within = (signs >> sheets.take(cells) & 1 == 1) == given.is_thin_negative[:, k].take(cells)
            codes = codes & ~(is_within.astype(np.int64) << k)
        return codes

    def volumes(self) -> tuple[Segments, Crossings]:
        segments, crossings = self._division.integrated(self._fineness)
        segments.codes = self._codes(segments.owners, segments.middles, segments.codes)
        crossings.codes = np.array(
            [self._codes(crossings.owners, crossings.points, one) for one in crossings.codes.T]
        ).T
        return segments, crossings

    def faces(self) -> Segments:
        """Face 6 cell + 2 axis + end. Those that nothing crosses have one segment."""
        given = self._given
        functions = [_on_faces(f, self._fineness.snap) for f in given.functions]
        division = Division(functions, given.samples, given.sheets, np.repeat(self.is_lost, 6))
        self.is_lost |= division.is_lost.reshape(-1, 6).any(axis=1)
        segments = division.integrated(self._fineness)[0]
        whole = np.flatnonzero(np.bincount(segments.owners, minlength=6 * self._count) == 0)
        centres = np.full((len(whole), 2), 0.5)
        signs = sum(
            (f.take(whole).values(OFF_CENTRE[:2, None]) < 0).astype(np.int64) << k for k, f in enumerate(functions)
        )
        segments = Segments.joined(
            [segments, Segments(whole, np.asarray(signs), centres, centres, np.ones(len(whole)))]
        )
        cells, faces = np.divmod(segments.owners, 6)
        points = np.empty((0, 3))
        if self._division.has_components:
            points = np.empty((len(cells), 3))
            np.put_along_axis(points, _FACE_AXES.T[faces], np.column_stack([faces & 1, segments.middles]), axis=1)
        segments.codes = self._codes(cells, points, segments.codes)
        return segments


def _anchors(segments: Segments, pieces: np.ndarray, arms: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """The middle of a long segment near each piece's centre."""
    sizes = np.einsum("ijn,ijn->n", spreads, spreads).take(pieces)
    scores = segments.vectors @ np.ones(3) / (sizes + np.einsum("in,in->n", arms, arms))
    best = np.zeros(spreads.shape[2], dtype=np.int64)
    order = np.argsort((8 * np.log2(scores)).astype(np.int16), kind="stable")
    best[pieces.take(order)] = order  # the last one stays
    return segments.middles[best]


def curved_cut(given: CellFunctions, steps: np.ndarray, order: int, fineness: Fineness) -> CurvedCut:
    """Rules are kept only above order 1."""
    count = len(given.cells)
    cells = _Cells(given, steps, fineness)
    segments, crossings = cells.volumes()
    pieces = _Numbering(segments.owners, segments.codes, count)
    ends = np.array([pieces.find(crossings.owners, codes) for codes in crossings.codes.T])
    is_real = (ends.min(axis=0) >= 0) & (ends[0] != ends[1])
    volumes = np.bincount(pieces.of_rows, segments.weights, len(pieces.owners))
    is_speck = (np.bincount(ends[:, is_real].ravel(), minlength=len(volumes)) == 0) & (volumes < _SPECK)
    if is_speck.any():
        segments = segments[~is_speck[pieces.of_rows]]
        pieces = _Numbering(segments.owners, segments.codes, count)
        ends = (np.cumsum(~is_speck) - 1)[ends]
    if not is_real.all():
        crossings, ends = crossings[is_real], ends[:, is_real]

    volumes, centres, arms = _means(pieces.of_rows, len(pieces.owners), segments.middles.T.copy(), segments.weights)
    spreads = _spreads(pieces.of_rows, volumes, arms, segments.weights, np.square(segments.vectors.T) / 12)
    solids = Solids(
        pieces.owners, volumes * steps.prod(), centres.T * steps, spreads.transpose(2, 0, 1) * steps[:, None]
    )
    anchors = _anchors(segments, pieces.of_rows, arms, spreads) * steps

    firsts = ends.min(axis=0)
    pairs = _Numbering(firsts, ends.max(axis=0) - firsts, len(solids))
    normals = crossings.normals * np.where(ends[0] < ends[1], 1.0, -1.0)[:, None] * (steps.prod() / steps)
    on_interfaces = SurfacePoints(pairs.of_rows, crossings.points, normals)
    interfaces = _interfaces(np.column_stack([pairs.owners, pairs.owners + pairs.codes]), on_interfaces, steps)

    on_faces = cells.faces()
    is_lost = cells.is_lost.copy()
    patches, of_segments = _patches(on_faces, pieces, is_lost)

    branches = spanning_trees(solids.cells, solids.volumes, interfaces.pieces, interfaces.areas)
    links = np.bincount(
        solids.cells[np.concatenate([firsts[:0], *(interfaces.pieces[c, 0] for c, _ in branches)])], minlength=count
    )
    is_lost |= links != np.bincount(solids.cells, minlength=count) - 1
    defects = defects_of(solids, interfaces, patches, steps)
    lacks = np.abs(defects * (steps / steps.prod()) / np.append(1, steps)[:, None]).max(axis=(1, 2), initial=0)
    areas = np.bincount(crossings.owners, np.abs(crossings.normals) @ np.ones(3), count)
    is_lost[solids.cells[~(lacks <= _OPEN * areas[solids.cells] + 10 * _SPECK)]] = True
    close(interfaces, branches, defects)

    no_triangles = Triangles(np.zeros(0, dtype=int), np.zeros((0, 3, 3), dtype=np.float32))
    cut = Cut(solids, interfaces, patches, no_triangles)
    if order > 1:
        weights = segments.weights * steps.prod()
        cut.strands = Strands(pieces.of_rows, segments.middles * steps, segments.vectors * steps, weights)
        cut.surface_points = SurfacePoints(pairs.of_rows, crossings.points * steps, normals)
        cut.face_points = _face_points(on_faces, of_segments, order)
    return CurvedCut(cut, pieces.codes, anchors, is_lost, cells.is_lost)


def _patches(on_faces: Segments, pieces: _Numbering, is_lost: np.ndarray) -> tuple[Patches, np.ndarray]:
    """Sorted by piece; and the patch of each segment, or -1. Marks the cells in which a patch has no piece."""
    found = _Numbering(on_faces.owners, on_faces.codes, 6 * len(is_lost))
    areas, centres, _ = _means(found.of_rows, len(found.owners), on_faces.middles.T, on_faces.weights)
    own = pieces.find(found.owners // 6, found.codes)
    is_lost[found.owners[(own < 0) & (areas > _SPECK)] // 6] = True
    kept = np.flatnonzero((own >= 0) & (areas > _LEAST_PATCH))
    kept = kept[np.argsort(own[kept], kind="stable")]
    faces = found.owners[kept]
    is_whole = np.bincount(faces).take(faces) == 1
    patches = Patches(
        own[kept], faces % 6, np.where(is_whole, 1, areas[kept]), np.where(is_whole, 0.5, centres[:, kept]).T
    )
    numbers = np.full(len(own), -1)
    numbers[kept[~is_whole]] = np.flatnonzero(~is_whole)
    return patches, numbers.take(found.of_rows)


def _face_points(on_faces: Segments, patches_of: np.ndarray, order: int) -> FacePoints:
    own = on_faces[patches_of >= 0]
    t, weights = gauss(order)
    points = own.middles[:, None] + (t - 0.5)[:, None] * own.vectors[:, None]
    return FacePoints(
        np.repeat(patches_of[patches_of >= 0], order), points.reshape(-1, 2), np.outer(own.weights, weights).ravel()
    )
