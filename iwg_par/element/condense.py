"""Eliminate the unknowns inside cells from a form that is a sum of squares, by QR of its square root.

Each piece K has a polynomial u_K. It meets the rest through rows, each of which is one mode or sample of a jump:

    D = (the function of the piece beyond) + factor z + v - u_K

where z is a further unknown inside the cell, and v is known, from a facet or from the data. The form is

    sum_K |r_K|^2 + sum_rows w D^2 - 2 b . u,        r_K = B u_K + sum_{rows of K} W D

r_K is the weak gradient, scaled so that its square is its energy. With x = (u, z), the squares are |A (x, v)|^2.
Let A = Q R, and y = R11^-T b. Then

    matrix = R22^T R22,        inflow = R22^T R22 v + R12^T y,        x = R11^-1 (y - R12 v)

The normal equations would lose the patch test on slivers.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.arrays.ragged import offsets_of
from iwg_par.arrays.table import NONE, Table
from iwg_par.arrays.terms import Blocks, Diagonal, Term
from iwg_par.element.protocol import Responses

_ENTRIES_AT_A_TIME = 400_000


@dataclass
class Rows(Table):
    pieces: np.ndarray
    traces: np.ndarray  # (rows, functions): this mode or sample of each function of the piece's basis
    lifts: np.ndarray  # W: (rows, gradients)
    weights: np.ndarray  # w; a row with none only takes in a given flux
    slots: np.ndarray  # its place among the data on the sides, or NONE
    is_known: np.ndarray  # whether D has the value in that slot as its v
    sizes: np.ndarray  # of the part of the side for which it stands
    beyond: np.ndarray  # a piece, or NONE
    beyond_traces: np.ndarray
    hidden: np.ndarray  # the number of z, or NONE
    factors: np.ndarray

    @classmethod
    def of(cls, pieces: np.ndarray, traces: np.ndarray, lifts: np.ndarray, **given: np.ndarray | float) -> Rows:
        """From arrays that broadcast to (sides, rows of each side); the traces and the lifts have one axis more."""
        shape = traces.shape[:2]
        defaults = {"slots": NONE, "is_known": False, "sizes": 1.0, "beyond": NONE, "hidden": NONE, "factors": 1.0}
        vectors = {"traces": traces, "lifts": lifts, "beyond_traces": given.pop("beyond_traces", np.zeros_like(traces))}
        columns = {key: np.broadcast_to(one, shape).ravel() for key, one in (defaults | given).items()}
        columns |= {key: np.reshape(one, (-1, np.shape(one)[2])) for key, one in vectors.items()}
        return cls(pieces=np.repeat(pieces, shape[1]), **columns)


@dataclass
class Form:
    """The first `outer_count` slots are the modes of the outer sides. The pieces of a cell follow each other."""

    cells: np.ndarray  # of each piece, counted from 0
    own: np.ndarray  # B: (pieces, gradients, functions)
    rows: Rows
    outer_count: int
    gradient: Callable[[np.ndarray], np.ndarray]  # from r (gradients, pieces) to the weak gradient's coefficients


@dataclass
class Solved:
    offsets: np.ndarray  # of each piece: the constant that is left out of u
    u: np.ndarray  # (pieces, functions)
    roots: np.ndarray  # r: (pieces, gradients)
    jumps: np.ndarray  # D
    inflows: np.ndarray  # W . r + w D: the flux into the piece through each row


@dataclass
class _Group:
    """Cells whose matrices have one shape. The first axis is the cell."""

    pieces: np.ndarray
    hidden: np.ndarray
    slots: np.ndarray  # of the known columns, with those of the outer sides first
    outer_count: int
    upper: np.ndarray  # [R11 R12]
    root: np.ndarray  # R22
    stiffest: np.ndarray  # the slot of a constant mode whose diagonal entry is greatest


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("eij,ej->ei", matrices, vectors)


def _solved(upper: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Back substitution: LU leaves an upper triangular matrix as it is."""
    return np.linalg.solve(upper, right[..., None])[..., 0]


def _root_matrices(
    own: np.ndarray, rows: Rows, first_pieces: np.ndarray, hidden_columns: np.ndarray, known_columns: np.ndarray
) -> np.ndarray:
    """A, for cells of one shape: `own` is (cells, pieces, ...), and the others are (cells, rows, ...)."""
    count, piece_count, gradients, functions = own.shape
    height = rows.pieces.shape[1]
    width = 1 + max(hidden_columns.max(), known_columns.max())
    cell, row = np.indices((count, height))
    piece = rows.pieces - first_pieces

    jumps = np.zeros((count, height, width))
    by_piece = jumps[..., : piece_count * functions].reshape(count, height, piece_count, functions)
    by_piece[cell, row, piece] = -rows.traces
    has_beyond = rows.beyond != NONE
    by_piece[has_beyond, (rows.beyond - first_pieces)[has_beyond]] = rows.beyond_traces[has_beyond]
    has_hidden = rows.hidden != NONE
    jumps[has_hidden, hidden_columns[has_hidden]] = rows.factors[has_hidden]
    jumps[rows.is_known, known_columns[rows.is_known]] = 1

    lifts = np.zeros((count, piece_count, gradients, height))
    lifts[cell, piece, :, row] = rows.lifts
    roots = (lifts.reshape(count, -1, height) @ jumps).reshape(count, piece_count, gradients, width)
    for k in range(piece_count):
        roots[:, k, :, k * functions : (k + 1) * functions] += own[:, k]
    return np.concatenate([roots.reshape(count, -1, width), np.sqrt(rows.weights)[..., None] * jumps], axis=1)


class Condensed:
    """Arrays over the slots are flat. Loads are (pieces, functions), or None for zeros."""

    def __init__(self, form: Form) -> None:
        rows = form.rows
        known = np.flatnonzero(rows.is_known)
        self.slot_count = max(rows.slots[known].max(initial=0) + 1, form.outer_count)
        # Whether a slot's value rises with a constant in u: so do the means of facets and the values beyond walls.
        self.is_level = np.zeros(self.slot_count, dtype=bool)
        self.is_level[rows.slots[known]] = rows.traces[known, 0] - rows.beyond_traces[known, 0] > 0.5
        self._groups = list(self._factored(form))

    def _factored(self, form: Form) -> Iterator[_Group]:
        rows = form.rows
        of_row = form.cells[rows.pieces]
        active = np.flatnonzero(rows.weights > 0)
        known = np.flatnonzero(rows.is_known)
        known = known[np.argsort(rows.slots[known], kind="stable")]
        with_hidden = np.flatnonzero(rows.hidden != NONE)
        hidden, first_rows = np.unique(rows.hidden[with_hidden], return_index=True)
        # The cell of each piece, row, hidden unknown, known column, and column of an outer side.
        owners = [form.cells, of_row[active], of_row[with_hidden[first_rows]], of_row[known]]
        owners.append(owners[3][rows.slots[known] < form.outer_count])
        counts = np.array([np.bincount(cells, minlength=form.cells[-1] + 1) for cells in owners])
        lists = [(np.argsort(cells, kind="stable"), offsets_of(own)) for cells, own in zip(owners, counts, strict=True)]
        hidden_column = np.full(rows.hidden.max() + 2, NONE)
        known_column = np.full(len(rows), NONE)

        order = np.lexsort(counts)
        for alike in np.split(order, np.flatnonzero(np.diff(counts[:, order]).any(axis=0)) + 1):
            shape = counts[:, alike[0]]
            first_hidden = shape[0] * form.own.shape[2]
            inner = first_hidden + shape[2]
            step = max(_ENTRIES_AT_A_TIME // (shape[1] + inner) ** 2, 1)
            for cells in np.split(alike, range(step, len(alike), step)):
                pieces, own_rows, own_hidden, own_known, _ = (
                    by_cell[starts[cells, None] + np.arange(count)]
                    for (by_cell, starts), count in zip(lists, shape, strict=True)
                )
                hidden_column[hidden[own_hidden]] = first_hidden + np.arange(shape[2])
                known_column[known[own_known]] = inner + np.arange(shape[3])
                part = rows[active[own_rows]]
                columns = hidden_column[part.hidden], known_column[active[own_rows]]
                factor = np.asarray(np.linalg.qr(_root_matrices(form.own[pieces], part, pieces[:, :1], *columns), "r"))
                slots = rows.slots[known[own_known]].astype(np.int32)
                root = factor[:, inner:, inner:].copy()
                diagonal = np.where(self.is_level[slots], np.einsum("eij,eij->ej", root, root), -1)
                stiffest = slots[np.arange(len(cells)), diagonal.argmax(axis=1)]
                yield _Group(pieces, hidden[own_hidden], slots, shape[4], factor[:, :inner].copy(), root, stiffest)

    def terms(self, unknowns: np.ndarray) -> Iterator[Term]:
        """The matrix, given the unknown in each outer slot."""
        for group in self._groups:
            outer = slice(group.outer_count)
            matrices = group.root[:, :, outer].swapaxes(1, 2) @ group.root
            is_level = self.is_level[group.slots]
            others = _times(matrices * (1 - np.eye(*matrices.shape[1:])), is_level)
            diagonal = np.where(is_level[:, outer], -others, np.einsum("eii->ei", matrices[:, :, outer]))
            if group.outer_count:
                yield Diagonal(unknowns[group.slots[:, outer]], diagonal)
                yield Blocks(unknowns[group.slots[:, outer]], matrices[:, :, outer])

    def responses(self, unknowns: np.ndarray, functions: int) -> Iterator[Responses]:
        """U = -R11^-1 R12 and G = R11^-1 R11^-T, given the unknown in each outer slot."""
        for group in self._groups:
            inner = group.upper.shape[1]
            inverse = np.linalg.inv(group.upper[:, :, :inner])[:, : group.pieces.shape[1] * functions]
            to_values = -inverse @ group.upper[:, :, inner : inner + group.outer_count]
            own = unknowns[group.slots[:, : group.outer_count]]
            yield Responses(group.pieces, own, to_values, inverse @ inverse.swapaxes(1, 2))

    def _known(self, group: _Group, known: DoubleDouble) -> np.ndarray:
        """v, as differences from the stiffest side. They keep the digits of a flux in a stiff material."""
        offsets = known.values[group.stiffest, None] * self.is_level[group.slots]
        return known.values[group.slots] - offsets + known.remainders[group.slots]

    def _reduced_loads(self, group: _Group, loads: np.ndarray | None) -> np.ndarray:
        """y = R11^-T b."""
        y = np.zeros(group.upper.shape[:2])
        if loads is None:
            return y
        y[:, : group.pieces.shape[1] * loads.shape[1]] = loads[group.pieces].reshape(len(y), -1)
        reversed_transpose = group.upper[:, :, : y.shape[1]].swapaxes(1, 2)[:, ::-1, ::-1]
        return _solved(reversed_transpose, y[:, ::-1])[:, ::-1]

    def inflow(self, known: DoubleDouble, loads: np.ndarray | None) -> np.ndarray:
        """The flux into the cells through each slot."""
        inflow = np.zeros(len(known.values))
        for group in self._groups:
            flows = _times(group.root.swapaxes(1, 2), _times(group.root, self._known(group, known)))
            if loads is not None:
                coupling = group.upper[:, :, group.upper.shape[1] :]
                flows += _times(coupling.swapaxes(1, 2), self._reduced_loads(group, loads))
            inflow[group.slots] = flows
        return inflow

    def solved(self, form: Form, known: DoubleDouble, loads: np.ndarray | None) -> Solved:
        """The unknowns inside the cells, and what follows from them. `form` is the one that was condensed."""
        rows = form.rows
        offsets = np.empty(len(form.cells))
        u = np.empty((len(form.cells), form.own.shape[2]))
        z = np.zeros(rows.hidden.max() + 2)  # the last is for NONE
        v = np.zeros(len(known.values))
        for group in self._groups:
            inner = group.upper.shape[1]
            v[group.slots] = self._known(group, known)
            right = self._reduced_loads(group, loads) - _times(group.upper[:, :, inner:], v[group.slots])
            own, z[group.hidden] = np.hsplit(_solved(group.upper[:, :, :inner], right), [inner - group.hidden.shape[1]])
            u[group.pieces] = own.reshape(*group.pieces.shape, -1)
            offsets[group.pieces] = known.values[group.stiffest, None]
        jumps = np.einsum("ra,ra->r", rows.beyond_traces, u[rows.beyond]) + rows.factors * z[rows.hidden]
        jumps += rows.is_known * v.take(rows.slots, mode="clip") - np.einsum("ra,ra->r", rows.traces, u[rows.pieces])
        lifted = [np.bincount(rows.pieces, lifts * jumps, len(u)) for lifts in rows.lifts.T]
        roots = _times(form.own, u) + np.transpose(lifted)
        inflows = np.einsum("rg,rg->r", rows.lifts, roots[rows.pieces]) + rows.weights * jumps
        return Solved(offsets, u, roots, jumps, inflows)


def with_resistances(rows: Rows, resistances: np.ndarray) -> Rows:
    """A row behind R / |S| gets a jump j = sqrt(R / |S|) z, and a further row adds its energy, z^2. So R may be 0."""
    at = np.flatnonzero(resistances)
    if not len(at):
        return rows
    rows.hidden = rows.hidden.copy()
    rows.hidden[at] = rows.hidden.max() + 1 + np.arange(len(at))
    rows.factors = np.where(resistances > 0, -np.sqrt(resistances), rows.factors)
    nothing = 0 * rows.traces[at, None], 0 * rows.lifts[at, None]
    return Rows.joined([rows, Rows.of(rows.pieces[at], *nothing, weights=1.0, hidden=rows.hidden[at, None])])
