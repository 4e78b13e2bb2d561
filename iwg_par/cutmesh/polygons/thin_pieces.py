"""Bound what is shown inside thin soft pieces.

The flux through such a piece depends only on the values beside it, so its own polynomial is barely determined, and may
be far off although all fluxes are right. The true u obeys the maximum principle there.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from iwg_par.arrays.points import coordinates_of
from iwg_par.arrays.ragged import add_at, row_maxima, row_sums
from iwg_par.arrays.table import NONE
from iwg_par.cutmesh.batch import Part
from iwg_par.cutmesh.cut_mesh import CutMesh, Sides
from iwg_par.cutmesh.polygons.batches import ChordPieces, PolygonBatch, PolygonPieces
from iwg_par.cutmesh.sampling import Sampler
from iwg_par.element.polynomials import evaluated, facet_modes
from iwg_par.parallel.collective import together
from iwg_par.parallel.ghosts import Sharing

_THIN = 0.3  # 2 area / perimeter, over the cell's size; a whole square has 0.5
_LONG = 0.15  # of the perimeter: the value on a shorter facet follows the piece's own, and bounds nothing
_MISFIT = 1e-3  # of its range: a piece that meets its sides better than this is left alone
_THICK_MISFIT = 0.1  # and the same for a piece that is not thin
_SIGNS = np.array([[-1], [1]])  # a range is held as the greatest values of -u and of u


class _ThinPieces:
    """Values are (2 ends, sides), and do not include the pieces' offsets."""

    def __init__(self, part: Part, sampler: Sampler) -> None:
        assert isinstance(part.batch, PolygonPieces | ChordPieces)
        self.part = part
        self._batch = batch = part.batch
        pieces = batch.pieces
        own = pieces.owners
        beyond = pieces.owners[pieces.twins]
        ends = np.array([pieces.points, pieces.ends])
        self._u, self._beside = (
            evaluated(part.recovered.u[:, rows], batch.basis.values(rows, ends - pieces.origins[rows]))
            for rows in (own, beyond)
        )
        self._beta = np.broadcast_to(part.given.beta.mean(), len(batch))
        vectors = pieces.ends - pieces.points
        self._lengths = np.hypot(*vectors.T)
        self._perimeters = row_sums(pieces.offsets, self._lengths)
        self._is_soft = (pieces.twins >= 0) & (1.2 * self._beta[own] < self._beta[beyond])
        inner = part.given.inner
        self._is_soft[batch.inner_sides[inner.is_contact]] = False
        self._may_jump = np.zeros(len(batch), dtype=bool)
        self._may_jump[own[batch.inner_sides[inner.is_contact | (inner.entries != NONE)]]] = True
        if sampler.problem.has_jumps:
            normals = vectors[:, ::-1] * [1, -1] / (self._lengths[:, None] + 1e-290)
            across = batch.materials_of(np.where(self._is_soft, beyond, own))
            self._beside -= sampler.jumps(batch.materials_of(own), across, ends, normals)[0]
        is_thin = 2 * batch.volumes < _THIN * self._perimeters * np.sqrt(batch.cell_volumes())
        self._is_thin = is_thin & row_maxima(pieces.offsets, self._is_soft)
        self._ranges = self._hull(self._beside, self._is_soft)

    def _hull(self, values: np.ndarray, counts: np.ndarray) -> np.ndarray:
        greatest = np.where(counts, [-values.min(axis=0), values.max(axis=0)], -np.inf)
        return row_maxima(self._batch.pieces.offsets, greatest.T).T

    def offered(self) -> np.ndarray:
        """On each outer side: 1 and the range that the stiff neighbours give, if its piece is thin; else zeros."""
        whole = np.vstack([np.ones(len(self._is_thin)), self._ranges + _SIGNS * self.part.recovered.offsets])
        return np.where(self._is_thin, whole, 0)[:, self._batch.side_rows]

    def limits(self, offers: np.ndarray, given: np.ndarray, slopes: np.ndarray | None) -> np.ndarray:
        """`offers` are those from across each outer side: a layer may straddle it.

        `given` is the mode of a side's given value that its facet lacks, or NaN if it has none.
        """
        batch = self._batch
        pieces = self._batch.pieces
        is_outer = pieces.twins < 0
        modes = np.column_stack([self.part.side_values() * batch.signs(batch.basis.degree), np.nan_to_num(given)])
        is_known = self._is_soft.copy()
        is_known[is_outer] = ~np.isnan(given)
        beside = self._beside.copy()
        beside[:, is_outer] = (modes @ facet_modes(np.array([0.0, 1.0]), modes.shape[1])).T
        gaps = self._u - beside
        if slopes is not None:  # a free facet has none of its own
            is_free = is_outer & ~is_known
            gaps[:, is_free] = gaps[:, is_free].mean(axis=0)
            beside[:, is_free] += np.sqrt(3) * _SIGNS * slopes[is_free[is_outer]]
        misfits = row_maxima(pieces.offsets, np.abs(gaps).max(axis=0) * (is_known | is_outer))

        beyond = pieces.owners[pieces.twins]
        goes_on = self._is_thin[beyond] & ~is_outer
        goes_on[is_outer] = offers[0] > 0.5
        further = _SIGNS * self._ranges[:, beyond]
        further[:, is_outer] = _SIGNS * offers[1:] - self.part.recovered.offsets[batch.side_rows]
        is_long = ~goes_on & (self._lengths > _LONG * self._perimeters[pieces.owners])
        beside = np.where(is_known | is_outer, beside, self._u)
        ranges = np.maximum(self._hull(beside, is_known | is_long), self._hull(further, goes_on))
        # A source f lifts the middle of a layer or a disc by up to f (2 area / perimeter)^2 / (4 beta).
        ranges += np.maximum(_SIGNS * self.part.sources(), 0) * batch.volumes / self._perimeters**2 / self._beta
        is_off = misfits > np.where(self._is_thin, _MISFIT, _THICK_MISFIT) * np.maximum(ranges.sum(axis=0), 0)
        return _SIGNS * np.where(is_off & ~self._may_jump & row_maxima(pieces.offsets, self._is_soft), ranges, np.inf)


def _weighted_slopes(part: Part, is_wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At order 1, for the outer sides on the wanted nodes: the node, beta times mode 1 of the region's u, and beta."""
    assert isinstance(part.batch, PolygonBatch)
    at = np.unravel_index(np.flatnonzero(is_wanted.take(part.ties.nodes)), part.ties.nodes.shape)
    rows = part.batch.side_rows[at]
    vectors = np.broadcast_to(part.batch.side_vectors()[1], (*part.ties.nodes.shape, 2))[at]
    gradients = part.batch.basis.gradients(part.recovered.u) if part.batch.is_cut else part.recovered.u[1:, None]
    beta = np.broadcast_to(part.given.beta.mean(rows), len(rows))
    return part.ties.nodes[at], beta * (gradients[:, 0, rows] * coordinates_of(vectors)).sum(axis=0) / np.sqrt(12), beta


def _slopes(parts: Sequence[Part], cut: Sequence[Part], sharing: Sharing, count: int) -> list[np.ndarray]:
    """Collective. At order 1, mode 1 of u on the cut parts' outer sides. The stiffer of two regions knows it better."""
    is_wanted = np.zeros(count, dtype=bool)
    is_wanted[sharing.items] = True
    for part in cut:
        is_wanted[part.ties.nodes] = True
    sums = np.zeros((2, count))
    for part in parts:
        nodes, slopes, beta = _weighted_slopes(part, is_wanted)
        add_at(sums[0], nodes, slopes)
        add_at(sums[1], nodes, beta)
    sharing.add_other_ranks(*sums)
    # The two sides of a facet run against each other.
    own = (_weighted_slopes(part, is_wanted) for part in cut)
    return [(2 * slopes - sums[0, nodes]) / sums[1, nodes] for nodes, slopes, _ in own]


def limit_thin_pieces(mesh: CutMesh, parts: Sequence[Part], sampler: Sampler, fixed: Sides, unseen: np.ndarray) -> None:
    """Collective. As `CutMesh.limit`."""
    comm = mesh.sharing.comm
    sharing = mesh.sharing
    modes = mesh.scheme.order
    cut = [part for part in parts if part.batch.is_cut]
    if not comm.allreduce(len(cut)):
        return
    count = len(parts[0].unknowns.values) if parts else mesh.facet_count
    sums = np.zeros((3, count))
    with together(comm):
        thin = [_ThinPieces(part, sampler) for part in cut]
        for one in thin:
            for total, offer in zip(sums, one.offered(), strict=True):
                np.add.at(total, one.part.ties.nodes, offer)
    sharing.add_other_ranks(*sums)
    slopes = _slopes(parts, cut, sharing, count) if modes == 1 else [None] * len(cut)
    given = np.full(count, np.nan)
    given[fixed.facets] = unseen * fixed.signs ** (modes + 1)
    with together(comm):
        for one, own in zip(thin, slopes, strict=True):
            nodes = one.part.ties.nodes
            one.part.recovered.limits = one.limits(sums[:, nodes] - one.offered(), given[nodes], own)
