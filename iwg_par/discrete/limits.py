"""Bound what is shown inside thin soft pieces.

The flux through such a piece depends only on the values beside it, so its own polynomial is barely determined, and may
be far off although all fluxes are right. The true u obeys the maximum principle there.
"""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.points import coordinates_of
from iwg_par.arrays.ragged import add_at, row_maxima, row_sums
from iwg_par.discrete.batch import Batch
from iwg_par.discrete.state import State
from iwg_par.element.interface import Recovered
from iwg_par.element.polynomials import evaluated, facet_modes
from iwg_par.parallel.collective import together

_THIN = 0.3  # 2 area / perimeter, over the cell's size; a whole square has 0.5
_LONG = 0.15  # of the perimeter: the value on a shorter facet follows the piece's own, and bounds nothing
_MISFIT = 1e-3  # of its range: a piece that meets its sides better than this is left alone
_THICK_MISFIT = 0.1  # and the same for a piece that is not thin
_SIGNS = np.array([[-1], [1]])  # a range is held as the greatest values of -u and of u


class _ThinPieces:
    """Values are (2 ends, sides), and do not include the pieces' levels."""

    def __init__(self, state: State, batch: Batch, recovered: Recovered) -> None:
        self._state, self.batch, self.recovered = state, batch, recovered
        pieces, elements, sampler = batch.pieces, batch.elements, state.equations.batches.sampler
        own, beyond, ends = pieces.owners, pieces.owners[pieces.twins], np.array([pieces.points, pieces.ends])
        self._u, self._beside = (
            evaluated(recovered.u[:, rows], elements.basis.values(rows, ends - pieces.origins[rows]))
            for rows in (own, beyond)
        )
        self._beta, vectors = np.trace(elements.beta) / 2, pieces.ends - pieces.points
        self._lengths = np.hypot(*vectors.T)
        self._perimeters = row_sums(pieces.offsets, self._lengths)
        self._is_soft = (pieces.twins >= 0) & (1.2 * self._beta[own] < self._beta[beyond])
        assert batch.around
        self._is_soft &= ~batch.around.is_contact
        self._may_jump = row_maxima(pieces.offsets, batch.around.is_contact | (batch.around.conditions >= 0))
        if sampler.problem.has_jumps:
            materials, normals = batch.sites.materials, vectors[:, ::-1] * [1, -1] / (self._lengths[:, None] + 1e-290)
            self._beside -= sampler.jumps(
                materials[own], materials[np.where(self._is_soft, beyond, own)], ends, normals
            )[0]
        is_thin = 2 * elements.volumes < _THIN * self._perimeters * np.sqrt(batch.cell_volumes())
        self.is_thin = is_thin & row_maxima(pieces.offsets, self._is_soft)
        self._ranges = self._hull(self._beside, self._is_soft)

    def _hull(self, values: np.ndarray, counts: np.ndarray) -> np.ndarray:
        greatest = np.where(counts, [-values.min(axis=0), values.max(axis=0)], -np.inf)
        return row_maxima(self.batch.pieces.offsets, greatest.T).T

    def offered(self) -> np.ndarray:
        """On each side on an edge: 1 and the range that the stiff neighbours give, if its piece is thin; else zeros."""
        whole = np.vstack([np.ones(len(self.is_thin)), self._ranges + _SIGNS * self.recovered.levels])
        return np.where(self.is_thin, whole, 0)[:, self.batch.elements.side_pieces]

    def limits(self, offers: np.ndarray, slopes: np.ndarray | None) -> np.ndarray:
        """`offers` are those from across each side on an edge: a layer may straddle it."""
        batch, equations, pieces = self.batch, self._state.equations, self.batch.pieces
        on_edge, levels = pieces.twins < 0, self.recovered.levels[batch.elements.side_pieces]
        values, remainders = equations.side_values(batch, self._state.unknowns)
        values[:, 0] -= levels
        next_modes, is_fixed = np.zeros(equations.cut.facet_count), np.zeros(equations.cut.facet_count, dtype=bool)
        next_modes[equations.boundary.facets] = equations.boundary.next_modes * np.where(
            equations.boundary.is_reversed, (-1) ** equations.modes, 1
        )
        is_fixed[equations.boundary.facets] = equations.boundary.is_fixed
        modes = np.column_stack([values + remainders, next_modes[batch.facets]])
        is_known, beside = self._is_soft.copy(), self._beside.copy()
        is_known[on_edge], beside[:, on_edge] = (
            is_fixed[batch.facets],
            (modes @ facet_modes(np.array([0.0, 1.0]), modes.shape[1])).T,
        )
        gaps = self._u - beside
        if slopes is not None:  # a free facet has none of its own
            is_free = on_edge & ~is_known
            gaps[:, is_free] = gaps[:, is_free].mean(axis=0)
            beside[:, is_free] += np.sqrt(3) * _SIGNS * slopes[is_free[on_edge]]
        misfits = row_maxima(pieces.offsets, np.abs(gaps).max(axis=0) * (is_known | on_edge))

        beyond = pieces.owners[pieces.twins]
        goes_on, further = self.is_thin[beyond] & ~on_edge, self._ranges[:, beyond] * [[-1], [1]]
        goes_on[on_edge], further[:, on_edge] = offers[0] > 0.5, _SIGNS * offers[1:] - levels
        is_long = ~goes_on & (self._lengths > _LONG * self._perimeters[pieces.owners])
        beside = np.where(is_known | on_edge, beside, self._u)
        ranges = np.maximum(self._hull(beside, is_known | is_long), self._hull(further, goes_on))
        # A source f lifts the middle of a layer or a disc by up to f (2 area / perimeter)^2 / (4 beta).
        ranges += (
            np.maximum(_SIGNS * equations.sources.totals(batch), 0)
            * batch.elements.volumes
            / self._perimeters**2
            / self._beta
        )
        is_off = misfits > np.where(self.is_thin, _MISFIT, _THICK_MISFIT) * np.maximum(ranges.sum(axis=0), 0)
        return _SIGNS * np.where(is_off & ~self._may_jump & row_maxima(pieces.offsets, self._is_soft), ranges, np.inf)


def _weighted_slopes(batch: Batch, recovered: Recovered) -> tuple[np.ndarray, np.ndarray]:
    """On each side on an edge: beta times mode 1 of the cell function, and beta."""
    slopes, beta = batch.traces(recovered, *map(coordinates_of, batch.side_vectors()))[1], np.trace(batch.elements.beta)
    beta = np.broadcast_to(beta if len(beta) == 1 else beta[batch.columns], slopes.shape)
    return beta * slopes, beta


def _slopes(state: State, parts: list[_ThinPieces]) -> list[np.ndarray]:
    """Collective. At order 1, mode 1 of u on each part's sides on edges. The stiffer of two cells knows it better."""
    cut = state.equations.cut
    sums, own = np.zeros((2, cut.facet_count)), {part.batch.number: np.zeros(0) for part in parts}
    with together(state.comm):
        for batch, recovered in state.batches():
            slopes, beta = _weighted_slopes(batch, recovered)
            add_at(sums[0], batch.facets, slopes)
            add_at(sums[1], batch.facets, beta)
            if batch.number in own:
                own[batch.number] = slopes
    cut.sharing.add_other_ranks(*sums)
    # The two sides of a facet run against each other.
    batches = (part.batch for part in parts)
    return [(2 * own[batch.number] - sums[0, batch.facets]) / sums[1, batch.facets] for batch in batches]


def limit_thin_pieces(state: State) -> None:
    """Collective. The published scheme shows the paper's function as it is."""
    if state.equations.batches.scheme.is_published:
        return
    cut = state.equations.cut
    sums = np.zeros((3, cut.facet_count))
    with together(state.comm):
        parts = [
            _ThinPieces(state, batch, state.recovered[batch.number]) for batch in state.equations.batches.in_pieces
        ]
        for part in parts:
            for total, offer in zip(sums, part.offered(), strict=True):
                add_at(total, part.batch.facets, offer)
    cut.sharing.add_other_ranks(*sums)
    lacks_slopes = state.equations.modes == 1 and state.comm.allreduce(len(parts))
    slopes = _slopes(state, parts) if lacks_slopes else [None] * len(parts)
    with together(state.comm):
        for part, own in zip(parts, slopes, strict=True):
            part.recovered.limits = part.limits(sums[:, part.batch.facets] - part.offered(), own)
