"""Look for what is finer than a cell: sheets between its corners, bodies within it, and necks between curved bodies."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from iwg_par.arrays.points import dots
from iwg_par.arrays.ragged import best_of_each
from iwg_par.geometry.cut3d.surfaces import CORNERS, sign_change
from iwg_par.geometry.material_map import Function, finite
from iwg_par.geometry.roots import SAMPLES, Along, all_roots
from iwg_par.geometry.surfaces import Implicit

_APART = 1e-9  # of an edge: nearer roots are one
_SHEET = 0.1  # of an edge: the greatest thickness
_DIP = 0.5  # the cosine between the normals where an edge enters and leaves one side of a surface
_WELL_WITHIN = 0.25  # of a function's range over a cell's corners
_DESCENT = 10  # halvings of a cell
_ROD, _TURNED = 1.7, 0.75  # its greatest width in cells; the cosine by which its surface turns over one cell
# Heights above a surface, in units of its sag over one cell. A gap below the first is too narrow for chords. It is a
# neck, and no coat or wedge, if it has widened to between the other two at a distance of `_AROUND` cells.
_NARROW, _WIDER, _WIDEST, _AROUND = 1.5, 4, 24, 2.5


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def _slopes(function: Function, points: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Central differences over these lengths, (points, 3), without their scale."""
    shifts = np.eye(3)[:, None] * steps[..., None]
    slopes = (finite(function(points + shifts)) / 2 - finite(function(points - shifts)) / 2).T
    return slopes / np.maximum(np.abs(slopes).max(axis=1, keepdims=True), 1e-300)


def _roots(along: Along, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sorted. An end counts too, since a sheet's side may well lie on the grid."""
    sizes = np.abs(values).max(axis=1)
    rows, t, _ = all_roots(along, values, 1e-14 * sizes)
    is_root = np.abs(values[:, [0, -1]]) < 1e-3 * np.abs(values[:, [1, -2]])
    around = along(np.arange(len(values)), np.add.outer([0, 1], [-_APART, _APART]).ravel()) < 0
    is_root |= around[:, ::2] != around[:, 1::2]  # the function may jump there
    is_inner = ~(is_root[rows, 0] & (t < _APART) | is_root[rows, 1] & (t > 1 - _APART))
    at_ends, ends = np.nonzero(is_root)
    rows, t = np.append(rows[is_inner], at_ends), np.append(t[is_inner], ends)
    order = np.lexsort((t, rows))
    return rows[order], t[order]


def in_sheets(function: Function, starts: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """A fraction of each edge that lies in a thin sheet, or NaN. Its two sides face away from each other.

    An edge also meets a curved surface twice where it just dips below it. That is no more than the error of chords.
    """
    is_turned = vectors @ [1, np.e, np.pi] < 0  # so that two cells find the same point
    starts, vectors = starts + vectors * is_turned[:, None], vectors * np.where(is_turned, -1, 1)[:, None]

    def along(rows: np.ndarray, t: np.ndarray) -> np.ndarray:
        return finite(function(starts[rows, None] + t[..., None] * vectors[rows, None]))

    values = along(np.arange(len(starts)), SAMPLES)
    rows, t = _roots(along, values)
    gaps, fractions = np.where(np.diff(rows) == 0, np.diff(t), np.inf), np.full(len(starts), np.nan)
    if not np.isfinite(gaps).any():
        return fractions
    # The differences around a root must stay clear of the next, and of the kink within a sheet that holds an end.
    to_ends = np.where((values[rows][:, [0, -1]].T < 0) & (t % 1 > 0), [t, 1 - t], 1)
    room = np.min([np.append(gaps, 1), np.append(1, gaps), *to_ends], axis=0).clip(_APART)
    steps = np.maximum(room / 64, np.minimum(room / 4, 1e-8)) * np.linalg.norm(vectors[rows], axis=1)
    normals = _unit(_slopes(function, starts[rows] + t[:, None] * vectors[rows], steps))
    cosines = np.where((gaps > _APART) & (gaps < np.inf), dots(normals[:-1], normals[1:]), 0)
    # So is a dip through a curved sheet and back; but an end that lies on a side does not stand for the sheet.
    is_dip = np.pad((cosines > _DIP) & (t[:-1] > 0) & (t[1:] < 1), 1)
    thin = np.flatnonzero((cosines < 0) & ~is_dip[:-2] & ~is_dip[2:])
    thin = thin[best_of_each(rows[thin], t[thin])]
    fractions[rows[thin]] = t[thin] + gaps[thin] / 2
    return np.where(is_turned, 1 - fractions, fractions)


def out_of_sheets(function: Function, starts: np.ndarray, vectors: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """The roots, but no further from a start in a thin sheet than its thickness calls for. Flat sheets keep theirs.

    An edge that grazes a curved sheet leaves it late, which would make the sheet's chords far too thick.
    """
    lengths = np.linalg.norm(vectors, axis=1)
    normals = _unit(_slopes(function, starts + roots[:, None] * vectors, roots * lengths / 64))
    normals *= (lengths * np.where(dots(normals, vectors) < 0, -1, 1))[:, None]
    own, at_end, top, *beside = finite(
        function(starts + np.array([0 * vectors, vectors, normals, _SHEET * normals, -_SHEET * normals]))
    )
    is_thin = ((np.array(beside) < 0) != (own < 0)).all(axis=0)
    rows = np.flatnonzero(is_thin & ((top < at_end) != (own < at_end)))

    def height_of(levels: np.ndarray, reach: float, at_reach: np.ndarray) -> np.ndarray:
        def along(which: np.ndarray, t: np.ndarray) -> np.ndarray:
            return finite(function(starts[rows[which]] + reach * t[:, None] * normals[rows[which]])) - levels[which]

        return reach * sign_change(along, own[rows] - levels, at_reach[rows] - levels)

    shares = height_of(np.zeros(len(rows)), _SHEET, beside[0]) / height_of(at_end[rows], 1, top).clip(1e-300)
    result = roots.copy()
    result[rows] = np.where(shares < 0.999 * roots[rows], shares, roots[rows])
    return result


def in_thin_bodies(surface: Implicit, low: np.ndarray, steps: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """For cells whose corners all have one sign: a point of a body of the other that is thinner than a cell, or NaN."""
    found, rows, size = np.full(low.shape, np.nan), np.arange(len(low)), steps
    for _ in range(_DESCENT):
        size = size / 2
        boxes, own = (low[:, None] + size * CORNERS).reshape(-1, 3), np.repeat(signs[rows], 8)
        scores = values = own * finite(surface.function(boxes + size / 2))
        if surface.bounds:
            least, most = (bound[0] for bound in surface.bounds(boxes, boxes + size))
            scores = np.where(np.where(own > 0, least, -most) > 0, np.inf, values)
        best = 8 * np.arange(len(rows)) + scores.reshape(-1, 8).argmin(axis=1)
        found[rows[values[best] < 0]] = boxes[best[values[best] < 0]] + size / 2
        going = (values[best] >= 0) & (scores[best] < np.inf)
        low, rows = boxes[best[going]], rows[going]
    rows = np.flatnonzero(~np.isnan(found[:, 0]))
    inward = -signs[rows, None] * _slopes(surface.function, found[rows], np.full(len(rows), steps.min() / 2))
    inward *= np.linalg.norm(steps) / np.maximum(np.linalg.norm(inward, axis=1), 1e-300)[:, None]
    is_thick = (signs[rows] * finite(surface.function(found[rows] + inward)) < 0) & inward.any(axis=1)
    found[rows[is_thick]] = np.nan
    return found


def around_centres(function: Function, low: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The cells whose centre lies well within a body that their corners hardly show."""
    corners, centres = finite(function(low + steps * CORNERS[:, None])), finite(function(low + steps / 2))
    return ((centres < 0) != (corners.mean(axis=0) < 0)) & (np.abs(centres) > _WELL_WITHIN * np.ptp(corners, axis=0))


def _tangents(normals: np.ndarray) -> np.ndarray:
    """Four unit vectors around each: (4, normals, 3)."""
    across = _unit(np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)]))
    return np.array([across, -across, np.cross(normals, across), np.cross(across, normals)])


def on_rods(function: Function, points: np.ndarray, normals: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The interfaces of rods and grains that are too thin for chords. Unlike a sheet, they turn within a cell."""

    def cell_along(directions: np.ndarray) -> np.ndarray:
        return directions / np.maximum(np.linalg.norm(directions / steps, axis=-1, keepdims=True), 1e-300)

    reach = _ROD * cell_along(normals)
    rows = np.flatnonzero((function(points + reach) < 0) == (function(points - reach) < 0))
    if not len(rows):
        return rows
    around = (points[rows] + cell_along(_tangents(normals[rows]))).reshape(-1, 3)
    slopes = _slopes(function, around, np.full(len(around), 1e-4 * steps.min())).reshape(4, -1, 3)
    is_turned = np.abs(dots(slopes, normals[rows])) < _TURNED * np.linalg.norm(slopes, axis=2)
    return rows[is_turned[:2].all(axis=0) | is_turned[2:].all(axis=0)]


def at_necks(
    values: Callable[[np.ndarray, np.ndarray], np.ndarray],
    labels: Function,
    points: np.ndarray,
    normals: np.ndarray,
    beside: np.ndarray,
    narrow: float = _NARROW,
) -> np.ndarray:
    """The interfaces that face a gap which is narrower than the error of their chords, and widens around them.

    All is measured in cells. `values(interfaces, points)` are those of their surfaces; `beside` holds the labels behind
    and before each.
    """
    rows, normals = np.arange(len(points)), _unit(normals)
    across = _tangents(normals)
    # A chord lies within the convex body. Deeper in there, a function for both bodies still describes this one.
    at_points, outer, inner = (values(rows, points + shift * normals) for shift in (0, 1 / 8, -1 / 8))
    depths = np.where((at_points < 0) == (outer < inner), 1 / 4, -1 / 4)
    deep = points + depths[:, None] * normals
    at_depth = values(rows, deep)
    slopes = (at_depth - at_points) / depths
    slopes[slopes == 0] = np.inf

    def heights(rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        return np.clip(values(rows, points) / slopes[rows], -4, 4)

    one, other = heights(rows, deep + across).reshape(2, 2, -1).mean(axis=1) - at_depth / slopes
    sags = np.where(np.abs(one) > np.abs(other), one, other)
    rises, expected = sags[:, None] * normals, np.where(sags > 0, beside[:, 1], beside[:, 0])  # where it bulges to
    points = points - np.clip(at_points / slopes, -1, 1)[:, None] * normals
    rows = np.flatnonzero(np.abs(sags) > 1e-4)
    rows = rows[labels(points[rows] + narrow * rises[rows]) != expected[rows]]
    radii, rises = 0.5 / np.abs(sags[rows, None]), rises[rows]
    reach = np.minimum(radii / 3, _AROUND)  # on a small body, the search stays on its cap
    around = points[rows] + reach * across[:, rows] - reach**2 * rises
    for _ in range(4):
        around -= heights(rows, around)[..., None] * normals[rows]
    is_open, stays_open = (labels(around + k * reach / _AROUND * rises) == expected[rows] for k in (_WIDER, _WIDEST))
    return rows[is_open.any(axis=0) & ~stays_open.any(axis=0)]
