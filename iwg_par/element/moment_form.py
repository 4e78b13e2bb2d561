"""The rows of the general element at order 1 in a box, from the moments of its pieces.

A piece K has u_K = c + s . (x - its centre). It has one row for each facet, and four for each interface of which it is
the softer side: the modes of the jump, orthonormal in the mean over the interface. With N the integral of a row's mode
times the outward normal, the weak gradient is

    G_K = s + sum N D / |K|,        and r_K = L^T G_K, where L L^T = |K| beta
"""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.dense import backward, cholesky
from iwg_par.arrays.table import NONE
from iwg_par.element.box_penalties import OuterSides, Penalties
from iwg_par.element.condense import Form, Rows, with_resistances
from iwg_par.element.protocol import InnerSides, LocalCoefficients
from iwg_par.geometry.cut3d.solids import Interfaces, Solids, modes_of

# An inner side's rule has the six `spread_points` and then its centre. This takes values there to the four modes.
TO_MODES = np.pad(modes_of(np.eye(6)).T, ((0, 0), (0, 1)))


class MomentForm:
    def __init__(self, solids: Solids, penalties: Penalties, given: LocalCoefficients) -> None:
        self._solids = solids
        self._penalties = penalties
        self._given = given
        self._factor = cholesky(given.beta.full() * solids.volumes)  # L

    def _lifts(self, pieces: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """W = L^T N / |K|, from N (sides, rows, 3)."""
        return normals @ (self._factor / self._solids.volumes).transpose(2, 0, 1)[pieces]

    def _facet_rows(self, sides: OuterSides, is_tied: np.ndarray) -> Rows:
        count = len(sides)
        traces = np.column_stack([np.ones(count), sides.centres - self._solids.centres[sides.pieces]])
        normals = np.eye(3)[sides.axes] * (sides.areas * sides.signs * is_tied)[:, None]
        weights = self._penalties.on_facets(sides) * is_tied
        return Rows.of(
            sides.pieces,
            traces[:, None],
            self._lifts(sides.pieces, normals[:, None]),
            weights=weights[:, None],
            slots=np.arange(count)[:, None],
            is_known=is_tied[:, None],
        )

    def _traces(self, shapes: Interfaces, pieces: np.ndarray) -> np.ndarray:
        """(sides, 4 modes, 4 functions of the piece's basis)."""
        traces = np.zeros((len(pieces), 4, 4))
        traces[:, 0, 0] = 1
        traces[:, 0, 1:] = shapes.centres - self._solids.centres[pieces]
        traces[:, 1:, 1:] = shapes.spreads.swapaxes(1, 2)
        return traces

    def _inner_rows(self, inner: InnerSides, shapes: Interfaces, first_slot: int) -> tuple[Rows, np.ndarray]:
        """Four for each side that is tied or fed, and the resistance R / |S| of each row."""
        is_soft = self._penalties.is_soft(inner, shapes, self._given.inner)
        columns = np.flatnonzero(is_soft | (self._given.inner.entries != NONE))
        inner = inner[columns]
        shapes = shapes[columns]
        conditions = self._given.inner[columns]
        is_tied = is_soft[columns]
        weights = self._penalties.on_interfaces(inner, shapes) * is_tied[:, None]
        rows = Rows.of(
            inner.pieces,
            self._traces(shapes, inner.pieces),
            self._lifts(inner.pieces, shapes.normals * is_tied[:, None, None]),
            weights=weights.repeat([1, 3], axis=1),
            slots=first_slot + 4 * columns[:, None] + np.arange(4),
            is_known=(conditions.is_held | conditions.has_jump)[:, None],
            sizes=shapes.areas[:, None],
            beyond=inner.beyond[:, None],
            beyond_traces=self._traces(shapes, inner.beyond) * (inner.beyond != NONE)[:, None, None],
        )
        resistances = np.zeros(len(columns))
        if self._given.resistances is not None:  # a wall's mean coefficient counts, and a contact's R at its centre
            samples = self._given.resistances[:, columns]
            resistances = np.where(
                conditions.is_robin, 1 / (1 / np.maximum(samples[:6], 1e-300)).mean(axis=0), samples[6]
            )
        return rows, np.repeat(resistances / shapes.areas, 4)

    def form(self, outer: OuterSides, resistances: np.ndarray, inner: InnerSides, shapes: Interfaces) -> Form:
        """`resistances` are those of `Ties`. `shapes` has a row for each inner side, with its outward normal."""
        is_tied = np.isfinite(resistances)
        on_inner, inner_resistances = self._inner_rows(inner, shapes, len(outer))
        rows = Rows.joined([self._facet_rows(outer, is_tied), on_inner])
        rows = with_resistances(rows, np.append(np.where(is_tied, resistances, 0), inner_resistances))
        own = np.pad(self._factor.T, ((0, 0), (0, 0), (1, 0)))  # B = L^T [0 I]
        cells = np.cumsum(np.diff(self._solids.cells, prepend=self._solids.cells[0]) != 0)
        return Form(cells, own, rows, len(outer), lambda roots: backward(self._factor, roots)[:, None])
