"""A quicker way for the cells that hold one gently curved sheet of triangles, as most do on a finely faceted part.

The sheet leaves two pieces, whose moments follow from their sides alone. So the work grows with the triangles only.
"""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.points import dots, lengths
from iwg_par.arrays.ragged import best_of_each, following, ranges
from iwg_par.geometry.cut3d.convex import Convex, sums
from iwg_par.geometry.cut3d.faceted.fragments import Fragments, Soup
from iwg_par.geometry.cut3d.faceted.leaves import GENTLE
from iwg_par.geometry.cut3d.topology import Simplices, Topology

_STEEPEST = 0.3  # the least cosine between a triangle's normal and the sheet's
_LEAST_AREA = 1e-6
_ON_FACES = 0.01  # of a sheet: with more of it in the cell's faces, a piece would be mere rounding
_BESIDE = 1e-7  # of a cell: how far from the sheet the anchors lie
_BITS = 42  # of a coordinate on a face: ends that agree in these are one


def _segments(polygons: Convex, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The polygons' edges in the faces of their cells: 6 cell + face, and (2 ends, 2 coordinates, segments).

    The coordinates follow the face's axis in cyclic order.
    """
    after, cells = following(polygons.offsets), polygons.at_corners(owners)
    faces, ends = [], []
    for face in range(6):
        axis, end = divmod(face, 2)
        is_on = polygons.points[:, axis] == end
        rows = np.flatnonzero(is_on & is_on.take(after))
        faces.append(6 * cells.take(rows) + face)
        ends.append(polygons.points.take([rows, after.take(rows)], axis=0)[..., [(axis + 1) % 3, (axis + 2) % 3]])
    return np.concatenate(faces), np.concatenate(ends, axis=1).transpose(0, 2, 1)


def _trapezoids(faces: np.ndarray, ends: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """Into which the segments divide `count` faces, with their parallel sides across the first coordinate.

    Returns the face of each; its first coordinates (2, n); the second ones of its bottom and its top, (2, n) each;
    and 1 if it lies behind the sheet, -1 if before it, and 0 if no segment tells.
    """
    ticks = np.rint(ends[:, 0] * 2.0**_BITS).astype(np.int64) + (faces << _BITS + 1)
    rims = np.add.outer([0, 1 << _BITS], np.arange(count) << _BITS + 1)
    keys, numbers = np.unique(np.concatenate([ticks, rims], axis=1), return_inverse=True)
    numbers = numbers.reshape(2, -1)
    levels = np.empty(len(keys))
    levels[numbers[:, : len(faces)]] = ends[:, 0]
    levels[numbers[:, len(faces) :]] = [[0], [1]]
    # Each segment, and the bottom and the top of each face, in every strip that it spans.
    lines = np.concatenate([ends, *(np.broadcast_to([[[0], [v]], [[1], [v]]], (2, 2, count)) for v in (0, 1))], axis=2)
    numbers = np.concatenate([numbers, numbers[:, len(faces) :]], axis=1)
    kinds = np.repeat([1, 0, 2], [len(faces), count, count])
    spans = np.abs(numbers[1] - numbers[0])
    rows, strips = np.repeat(np.arange(len(spans)), spans), ranges(numbers.min(axis=0), spans)
    (u0, v0), (u1, v1) = lines.take(rows, axis=2)
    u = levels.take([strips, strips + 1])
    v = (v0 + (u - u0) / (u1 - u0) * (v1 - v0)).clip(0, 1)
    kinds = kinds.take(rows)
    order = np.argsort(strips << 32 | kinds << 30 | (v.sum(axis=0) * 2.0**28).astype(np.int64))
    is_top = kinds.take(order) == 2
    below, above = order[~is_top], order[np.flatnonzero(~is_top) + 1]
    own = keys.take(strips.take(below)) >> _BITS + 1
    # A side of the solid on a face turns against the sheet's rim, so the solid lies to the right of that, from outside.
    rising = np.sign(u1 - u0).astype(int) * (kinds == 1)
    behind = np.sign(rising.take(above) - rising.take(below)) * (2 * (own & 1) - 1)
    return own, u.take(below, axis=1), v.take(below, axis=1), v.take(above, axis=1), behind


def _on_faces(faces: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """From coordinates (..., n) on the faces, to points (..., n, 3)."""
    points, rows = np.empty((*u.shape, 3)), np.arange(len(faces))
    for shift, values in enumerate((faces & 1, u, v)):
        points[..., rows, (faces // 2 + shift) % 3] = values
    return points


def _has_one_sheet(soup: Soup, fragments: Fragments, vectors: np.ndarray) -> np.ndarray:
    """For each cell. Flat faces are left to the partition, which is as quick on them, and follows their planes."""
    owners, triangles, count = fragments.owners, fragments.polygons.tags, len(fragments.cells)
    areas, totals = lengths(vectors), sums(owners, vectors, count)
    surfaces, examples = np.bincount(owners, areas, count), np.zeros(count, dtype=int)
    examples[owners] = faces = soup.smooth_faces.take(triangles)
    is_apart = (faces != examples.take(owners)) | soup.divides(soup.in_flats.take(triangles))
    is_apart |= dots(vectors, totals.take(owners, axis=0)) < (_STEEPEST * areas - 1e-14) * surfaces.take(owners)
    is_gentle = (lengths(totals) > GENTLE * surfaces) & (surfaces > _LEAST_AREA)
    is_gentle &= np.bincount(owners, areas * ~fragments.is_real, count) < _ON_FACES * surfaces
    return is_gentle & (np.bincount(owners, is_apart, count) == 0)


class Sheets:
    """Piece 2 k lies behind the sheet of the cell k among `rows`, and piece 2 k + 1 before it."""

    def __init__(self, soup: Soup, fragments: Fragments, is_allowed: np.ndarray) -> None:
        vectors = fragments.polygons.area_vectors()
        is_chosen = is_allowed & _has_one_sheet(soup, fragments, vectors)
        self.rows = np.flatnonzero(is_chosen)
        vectors = vectors[is_chosen.take(fragments.owners)]
        fragments = fragments.only(is_chosen)
        polygons, owners, count = fragments.polygons, fragments.owners, len(self.rows)
        largest = best_of_each(owners, -dots(vectors, vectors))
        normals = vectors[largest] / lengths(vectors[largest])[:, None]
        self.anchors = (polygons[largest].means()[:, None] + normals[:, None] * [[-_BESIDE], [_BESIDE]]).reshape(-1, 3)

        faces, u, bottom, top, behind = _trapezoids(*_segments(polygons, owners), 6 * count)
        is_real = (u[1] - u[0]) * (top - bottom).sum(axis=0) > 1e-12
        faces, u, bottom, top, behind = (a.compress(is_real, axis=-1) for a in (faces, u, bottom, top, behind))
        cells, faces = np.divmod(faces, 6)
        corners = _on_faces(faces, u[[0, 1, 1, 0]], np.concatenate([bottom, top[::-1]]))
        corners = np.where((faces & 1 == 1)[:, None], corners, corners[::-1])  # around the outward normal
        unknown = np.flatnonzero(behind == 0)
        places = soup.low_corners(fragments.cells).take(cells[unknown], axis=0) + corners[:, unknown].mean(axis=0)
        self.solids = soup.solids_of(polygons.tags[largest])
        solids = self.solids[cells[unknown]]
        for index in np.unique(solids).tolist():
            positions = soup.grid.positions(places[solids == index] - soup.grid.low)
            behind[unknown[solids == index]] = 2 * soup.solids[index].holds(positions) - 1
        pieces = 2 * cells + (behind < 0)

        # The sides of a piece must close, which they do not where bodies overlap.
        outward = np.zeros((len(faces), 3))
        outward[np.arange(len(faces)), faces // 2] = (u[1] - u[0]) * (top - bottom).sum(axis=0) * ((faces & 1) - 0.5)
        leaks = sums(pieces, outward, 2 * count)[::2] + sums(owners, vectors, count)
        is_bounded = (np.bincount(pieces, minlength=2 * count) > 0) & (np.abs(self.anchors - 0.5) < 0.5).all(axis=1)
        self.is_sound = (lengths(leaks) < 1e-10) & is_bounded[::2] & is_bounded[1::2]
        self.topology, self.points = _topology(polygons, owners, corners, pieces, faces, count)


def _topology(
    polygons: Convex, owners: np.ndarray, corners: np.ndarray, pieces: np.ndarray, faces: np.ndarray, count: int
) -> tuple[Topology, np.ndarray]:
    """A piece is the sum of the cones from one of its corners over its sides. Some of those count negative."""
    fan_owners, fans = polygons.fans()
    cells = owners.take(fan_owners)
    points = np.concatenate([polygons.points, corners.reshape(-1, 3)])
    quads = len(polygons.points) + np.arange(corners.shape[0] * len(faces)).reshape(4, -1)
    rims = (corners * (1 - corners) == 0).sum(axis=2)  # a corner of the cube spares the cones over three faces
    order = np.argsort(rims.max(axis=0, initial=0).astype(np.int8), kind="stable")
    apexes = np.zeros(2 * count, dtype=int)
    apexes[pieces[order]] = quads[rims.argmax(axis=0), np.arange(len(faces))][order]
    is_flat = points[apexes.take(pieces), faces // 2] == faces & 1

    def halves(rows: np.ndarray) -> np.ndarray:
        return np.concatenate([quads[:3].compress(rows, axis=1), quads[[0, 2, 3]].compress(rows, axis=1)], axis=1)

    bases = np.concatenate([fans, fans[::-1], halves(~is_flat)], axis=1)
    of_cones = np.concatenate([2 * cells, 2 * cells + 1, np.tile(pieces[~is_flat], 2)])
    has_patch = np.bincount(slots := 6 * pieces + faces, minlength=12 * count) > 0
    patch_pieces, patch_faces = np.divmod(np.flatnonzero(has_patch), 6)
    is_shared = has_patch.take(6 * (pieces ^ 1) + faces)
    topology = Topology(
        np.arange(2 * count) // 2,
        np.zeros(2 * count, dtype=np.int64),
        Simplices(of_cones, np.vstack([apexes.take(of_cones), bases])),
        np.arange(2 * count).reshape(-1, 2).T,
        Simplices(cells, fans),
        patch_pieces,
        patch_faces,
        Simplices(np.tile((np.cumsum(has_patch) - 1).take(slots[is_shared]), 2), halves(is_shared)),
    )
    return topology, points
