"""The general element: any number of pieces in a cell, at any order and in any dimension.

It is an unfitted hybrid high-order method after Burman, Cicuttin, Delay and Ern (doi 10.1137/19M1285901), but merges
no cells. `quadrature_form` and `moment_form` give its rows, and `condense` eliminates what lies inside the cells.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.arrays.table import NONE
from iwg_par.arrays.terms import Term
from iwg_par.element.condense import Condensed, Form, Rows
from iwg_par.element.protocol import InnerConditions, LocalLoads, Recovered, Responses, Ties


class GeneralElements:
    """The slots are the modes of the outer sides, and then the rows of the inner ones, side by side.

    `to_rows` (rows, points) takes data at the points of an inner side to its rows. `twins` are those of `InnerSides`.
    """

    def __init__(
        self, form_of: Callable[[], Form], ties: Ties, inner: InnerConditions, twins: np.ndarray, to_rows: np.ndarray
    ) -> None:
        self._form_of = form_of
        self._ties = ties
        self._twins = twins
        self._to_rows = to_rows
        form = form_of()
        self._condensed = Condensed(form)
        self._shape = len(form.own), form.own.shape[2]
        self._outer_count = form.outer_count
        # A given flux enters the stiffer piece, which lies beyond the row; or on a wall, the row's own.
        is_fed = np.repeat(inner.has_jump | (inner.entries != NONE), len(to_rows))
        is_fed = np.concatenate([np.zeros(form.outer_count, dtype=bool), is_fed, [False]])
        self._fed_rows = np.flatnonzero(is_fed[form.rows.slots] | (form.rows.weights == 0) & (form.rows.slots != NONE))
        fed = form.rows[self._fed_rows]
        has_beyond = fed.beyond != NONE
        self._fed_slots = fed.slots
        self._fed_pieces = np.where(has_beyond, fed.beyond, fed.pieces)
        self._fed_moments = np.where(has_beyond[:, None], fed.beyond_traces, fed.traces) * fed.sizes[:, None]

    def _in_slots(self, outer: np.ndarray, inner: np.ndarray | None) -> np.ndarray:
        """One flat array, from data on the outer sides and at the points of the inner ones."""
        return outer.ravel() if inner is None else np.append(outer, (self._to_rows @ inner).T)

    def _known(self, u: DoubleDouble, loads: LocalLoads) -> DoubleDouble:
        seen = self._ties.seen(u, loads)
        values = self._in_slots(seen.values, loads.inner_values)
        values = np.pad(values, (0, max(self._condensed.slot_count - len(values), 0)))
        return DoubleDouble(values, np.pad(seen.remainders.ravel(), (0, len(values) - self._outer_count)))

    def _given_inflows(self, loads: LocalLoads) -> np.ndarray:
        """Their integrals times the basis: (fed rows, functions)."""
        given = np.zeros(self._outer_count + len(self._twins) * len(self._to_rows))
        if loads.inner_inflows is not None:
            given = self._in_slots(given[: self._outer_count], loads.inner_inflows)
        if loads.inflows is not None:
            given[loads.sides] = loads.inflows
        return self._fed_moments * given[self._fed_slots, None]

    def _loads(self, loads: LocalLoads) -> np.ndarray | None:
        """b: (pieces, functions)."""
        if loads.inflows is None and loads.inner_inflows is None:
            return None if loads.sources is None else loads.sources.T
        total = np.zeros(self._shape) if loads.sources is None else loads.sources.T.copy()
        np.add.at(total, self._fed_pieces, self._given_inflows(loads))
        return total

    def terms(self) -> Iterator[Term]:
        return self._condensed.terms(self._ties.unknowns().ravel())

    def responses(self) -> Iterator[Responses]:
        return self._condensed.responses(self._ties.unknowns().ravel(), self._shape[1])

    def add_residual(self, u: DoubleDouble, loads: LocalLoads, residual: np.ndarray) -> np.ndarray | None:
        inflow = self._condensed.inflow(self._known(u, loads), self._loads(loads))
        self._ties.subtract(inflow[: self._outer_count].reshape(-1, self._ties.modes), residual)
        walls = np.flatnonzero(self._condensed.is_level[self._outer_count :])
        if not len(walls):
            return None
        return np.bincount(walls // len(self._to_rows), inflow[self._outer_count + walls], len(self._twins))

    def _inner_inflow(self, rows: Rows, inflows: np.ndarray, loads: LocalLoads) -> np.ndarray:
        """Through each inner side. What enters a piece through a row leaves the piece beyond, through the twin."""
        given = np.zeros(len(rows))
        given[self._fed_rows] = self._given_inflows(loads)[:, 0]
        at = np.flatnonzero(rows.slots >= self._outer_count)
        sides = (rows.slots[at] - self._outer_count) // len(self._to_rows)
        has_beyond = rows.beyond[at] != NONE
        own = inflows[at] * rows.traces[at, 0] + given[at] * ~has_beyond
        beyond = given[at] * has_beyond - inflows[at] * rows.beyond_traces[at, 0]
        return np.bincount(np.append(sides, self._twins[sides]), np.append(own, beyond), len(self._twins)) * 1.0

    def recover(self, u: DoubleDouble, loads: LocalLoads) -> Recovered:
        form = self._form_of()
        rows = form.rows
        given = self._known(u, loads), self._loads(loads)
        solved = self._condensed.solved(form, *given)
        outer = self._condensed.inflow(*given)[: self._outer_count : self._ties.modes]
        if loads.inflows is not None:
            outer[loads.sides] += loads.inflows
        inner = self._inner_inflow(rows, solved.inflows, loads)
        penalties = np.bincount(rows.pieces, rows.weights * solved.jumps**2 * (rows.hidden == NONE), len(form.own))
        energies = np.einsum("pg,pg->p", solved.roots, solved.roots)
        gradient = form.gradient(solved.roots.T)
        in_form = energies + np.bincount(rows.pieces, rows.weights * solved.jumps**2, len(energies))
        return Recovered(solved.offsets, solved.u.T, gradient, float(energies.sum()), outer, inner, penalties, in_form)
