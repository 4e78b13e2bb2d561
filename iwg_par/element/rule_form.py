"""The rows of the general element at any order p in a box, from rules on the volume and the sides of its pieces.

The form is that of `quadrature_form`, with the weak gradient written as

    (G_K, q)_K = (grad u_K, q)_K + sum_F (u_F - u_K, q . n)_F + sum_S (u_K' - u_K, q . n)_S

An interface has too many points for a row each. Its rows are the modes of the jump, which span the traces of P_p.

On curved pieces the rules are not exact, and the divergence theorem fails by a little. As in `cut3d.closure`, the
pieces of a cell are joined in a tree. With D the pieces behind one of its interfaces and v = (u_K' - u_K) q, the softer
side's weak gradient gains

    +- [ (div v, 1)_D - (v . n, 1) on the boundary of D ],        + if K lies in D

That vanishes with exact rules, and with it a solution that is one polynomial throughout the cell stays exact.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from iwg_par.arrays.dense import cholesky
from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.arrays.table import NONE, Table
from iwg_par.arrays.terms import Term
from iwg_par.element.box_penalties import OuterSides, Penalties
from iwg_par.element.condense import Form, Rows, with_resistances
from iwg_par.element.face_modes import FacetRules
from iwg_par.element.general import GeneralElements
from iwg_par.element.polynomials import Basis, derivatives, exponents, monomials
from iwg_par.element.protocol import InnerSides, LocalCoefficients, LocalLoads, Recovered, Responses, Ties
from iwg_par.geometry.cut3d.closure import ACROSS, spanning_trees
from iwg_par.geometry.cut3d.rules import Spans, SurfacePoints
from iwg_par.geometry.cut3d.solids import Interfaces, Solids
from iwg_par.geometry.quadrature import Quadrature

COLUMN = 16  # points of a side that are handled together
_POINTS_AT_A_TIME = 1 << 14
_LOST = 1e-10  # of the greatest trace on an interface: a smaller one is rounding
_DAMPING = 1e-14  # of a mean square: on a thin curved piece, a polynomial may vanish to within rounding
_LEAST_DENSITY = 1e-6  # of the greatest 1 / R on an interface
_EXACT = 1e-13  # of an interface's area: a smaller defect is rounding
_MOST_DEFECT = 1e3  # and a greater one comes from a needle whose facet, from a flat cut, lies far beside it
_MOST_GROWTH = 1e4  # of a thin piece's basis in the piece behind it; with more, the defect is rounding, magnified


@dataclass
class Joints(Table):
    """The inner sides, each as a whole. Their points are laid out in columns for the data."""

    sides: np.ndarray  # rows of `InnerSides`, in the same order
    first_columns: np.ndarray
    signs: np.ndarray  # that turn the rule's normals outward
    starts: np.ndarray  # of their runs in the rule
    counts: np.ndarray


def _alike_in_size(counts: np.ndarray, least: int) -> Iterator[tuple[np.ndarray, int]]:
    """Sets of rows, and a size to which they can be padded without much waste."""
    sizes = np.ceil(2 ** (np.ceil(2 * np.log2(np.maximum(counts, least))) / 2)).astype(int)
    for size in np.unique(sizes).tolist():
        rows = np.flatnonzero(sizes == size)
        step = max(_POINTS_AT_A_TIME // size, 1)
        yield from ((rows[start : start + step], size) for start in range(0, len(rows), step))


@functools.cache
def _lattice(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Points (functions, 3) that determine a polynomial, and the matrix from its values to its coefficients."""
    points = 3 * exponents(degree, 3) / degree - 1
    return points, np.linalg.inv(monomials(points.T, degree))


class RuleForm:
    """Each piece's basis has its centre for the origin. Arrays have the piece, the side or the column first.

    The weak gradient is taken in orthonormal polynomials q, and r = L^T G, where L L^T is their mass matrix in beta.
    """

    def __init__(
        self, solids: Solids, basis: Basis, rule: Quadrature, penalties: Penalties, given: LocalCoefficients
    ) -> None:
        assert basis.axes is not None
        self._solids = solids
        self._degree = basis.degree
        self._axes = np.ascontiguousarray(basis.axes.transpose(2, 0, 1))
        self._penalties = penalties
        self._given = given
        self._count = len(exponents(basis.degree - 1, 3))  # of the weak gradient's polynomials
        self._size = len(exponents(basis.degree, 3))
        self._mass, beta_mass = self._masses(rule)
        squares = self._mass[:, :, : self._count].T
        sizes = np.maximum(np.einsum("iin->in", squares), np.abs(solids.volumes))
        factor = cholesky(squares + _DAMPING * np.eye(self._count)[..., None] * sizes)
        self._mass_factor = factor.transpose(2, 0, 1)
        self._to_orthonormal = np.linalg.inv(self._mass_factor)
        inverse = self._to_orthonormal[:, None, None]
        beta = np.broadcast_to(given.beta.full().T, (len(solids), 3, 3))[..., None, None] * np.eye(self._count)
        if beta_mass is not None:
            beta = beta + inverse @ beta_mass @ inverse.swapaxes(3, 4)
        self._beta_factor = np.linalg.cholesky(beta.swapaxes(2, 3).reshape(len(solids), 3 * self._count, -1))
        # D[j, a, b]: the derivative of function a by x_j holds function b this many times.
        lower = derivatives(basis.degree, 3)[:, :, : self._count]
        self._derivatives = np.einsum("nij,iab->njab", self._axes, lower)
        self._around = np.zeros((len(solids), 3, self._count, self._size))  # the integrals of q v n over each boundary

    def _values(self, pieces: np.ndarray, x_local: np.ndarray) -> np.ndarray:
        """From (n, points, 3) to (n, functions, points)."""
        local = self._axes[pieces] @ x_local.swapaxes(1, 2)
        return monomials(local.swapaxes(0, 1), self._degree).swapaxes(0, 1)

    def _masses(self, rule: Quadrature) -> tuple[np.ndarray, np.ndarray | None]:
        """(q, v)_K; and if beta varies, ((beta - its mean) q, q')_K as (pieces, 3, 3, q, q')."""
        assert rule.offsets is not None
        pieces = np.asarray(rule.pieces)
        count = self._count
        samples = self._given.samples
        mass = np.empty((len(pieces), count, self._size))
        variations = None if samples is None else np.empty((len(pieces), 3, 3, count, count))
        step = _POINTS_AT_A_TIME // len(rule.weights)
        for own in (slice(start, start + step) for start in range(0, len(pieces), step)):
            values = self._values(pieces[own], rule.arms[:, own].swapaxes(0, 1))
            weighted = values[:, :count] * rule.weights[:, own].T[:, None]
            mass[own] = weighted @ values.swapaxes(1, 2)
            if samples is not None and variations is not None:
                changes = (samples.full(own) - self._given.beta.full(pieces[own])[:, :, None]).transpose(3, 0, 1, 2)
                variations[own] = (changes[:, :, :, None] * weighted[:, None, None]) @ values[
                    :, None, None, :count
                ].swapaxes(3, 4)
        starts = rule.offsets[:-1]
        return np.add.reduceat(mass, starts), None if variations is None else np.add.reduceat(variations, starts)

    def _lifts(self, pieces: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """W (sides, rows, gradients), from the integrals (sides, 3, monomials, rows) of monomial x n x mode."""
        orthonormal = (self._to_orthonormal[pieces, None] @ moments).reshape(
            len(pieces), 3 * self._count, moments.shape[3]
        )
        return orthonormal.swapaxes(1, 2) @ self._beta_factor[pieces]

    def _facet_rows(self, sides: OuterSides, runs: Spans, rules: FacetRules, steps: np.ndarray) -> Rows:
        """One for each mode: D = u_F - P u_K."""
        modes = rules.modes.shape[1]
        traces = np.empty((len(sides), modes, self._size))
        spans = np.diag(steps)[ACROSS]
        corners = np.diag(steps)[sides.axes] * (sides.signs > 0)[:, None] - self._solids.centres[sides.pieces]
        for own, size in _alike_in_size(runs.counts, 1):
            rows, is_real = runs[own].padded(size)
            values = self._values(sides.pieces[own], corners[own, None] + rules.points[rows] @ spans[sides.axes[own]])
            traces[own] = (values @ (rules.modes[rows] * (rules.weights[rows] * is_real)[..., None])).swapaxes(1, 2)
        traces[:, :, 0] = np.eye(modes)[0]
        along = traces[:, :, : self._count].swapaxes(1, 2) * (sides.areas * sides.signs)[:, None, None]
        moments = np.eye(3)[sides.axes][:, :, None, None] * along[:, None]
        self._add_around(3 * sides.pieces + sides.axes, along @ traces)
        return Rows.of(
            sides.pieces,
            traces,
            self._lifts(sides.pieces, moments),
            weights=self._penalties.on_facets(sides)[:, None],
            slots=np.arange(len(sides) * modes).reshape(-1, modes),
            is_known=True,
        )

    def _add_around(self, places: np.ndarray, terms: np.ndarray) -> None:
        """At these flat places along the first axes."""
        flat = self._around.reshape(-1, int(np.prod(terms.shape[1:])))
        ones = sparse.csr_matrix((np.ones(len(places)), (places, np.arange(len(places)))), (len(flat), len(places)))
        flat += ones @ terms.reshape(len(places), flat.shape[1])

    def _modes(self, values: np.ndarray, shares: np.ndarray, is_pruned: np.ndarray) -> np.ndarray:
        """At the points (n, points, modes): orthonormal in the weights `shares`, with the constant first.

        QR fills up with noise the modes that a surface cannot tell apart. Those matter only to data and resistances.
        """
        roots = np.sqrt(shares)[..., None]
        q, r = np.linalg.qr(values.swapaxes(1, 2) * roots)
        if is_pruned.any():
            turns, sizes, _ = np.linalg.svd(r[is_pruned, 1:, 1:])
            q[is_pruned, :, 1:] = q[is_pruned, :, 1:] @ (turns * (sizes > _LOST * sizes[:, :1])[:, None])
        modes = q / np.where(roots > 0, roots, np.inf)
        modes[:, :, 0] = 1
        return modes

    def _inner_rows(
        self,
        inner: InnerSides,
        joints: Joints,
        is_tied: np.ndarray,
        shapes: Interfaces,
        rule: SurfacePoints,
        first_slot: int,
    ) -> tuple[Rows, np.ndarray, list[sparse.csr_matrix]]:
        """For the given sides: their rows; R / |S| of each row; and the matrices that take the data to their slots."""
        conditions = self._given.inner[joints.first_columns]
        size = self._size
        count = self._count
        has_beyond = inner.beyond != NONE
        beyond = np.where(has_beyond, inner.beyond, inner.pieces)
        has_data = (conditions.entries != NONE) | conditions.has_jump
        extents = np.einsum("nij,nij->n", self._solids.spreads, self._solids.spreads)
        traces = np.empty((2, len(inner), size, size))
        moments = np.empty((len(inner), 3, count, size))
        resistances = np.zeros(len(inner))
        entries = [(np.zeros((2, 0)), np.zeros(0, dtype=int), np.zeros(0, dtype=int))]
        for own, length in _alike_in_size(joints.counts, size):
            rows, is_real = Spans(joints.starts[own], joints.counts[own]).padded(length)
            places = rows + (COLUMN * joints.first_columns - joints.starts)[own, None]  # among the data
            normals = (rule.normals[rows] * (joints.signs[own, None] * is_real)[..., None]).swapaxes(1, 2)
            ds = np.sqrt(np.einsum("nip,nip->np", normals, normals)) + 1e-100 * is_real
            shares = ds
            if (
                self._given.resistances is not None
            ):  # modes that are orthogonal in ds / R each have their own resistance
                at_points = self._given.resistances.T.ravel()[places]
                densities = 1 / np.maximum(at_points, 1e-12 * at_points.max(axis=1, keepdims=True) + 1e-100)
                resistances[own] = at_points.any(axis=1) / (ds * densities).sum(axis=1)
                shares = ds * np.maximum(densities / densities.max(axis=1, keepdims=True), _LEAST_DENSITY)
            shares = shares / shares.sum(axis=1, keepdims=True)
            pieces = inner.pieces[own], beyond[own]
            values = [self._values(one, rule.points[rows] - self._solids.centres[one, None]) for one in pieces]
            finer = np.where((extents[pieces[0]] <= extents[pieces[1]])[:, None, None], values[0], values[1])
            modes = self._modes(finer, shares, has_data[own] | (resistances[own] > 0))
            weighted = modes * shares[..., None]
            q_n = [(normals[:, :, None] * one[:, None, :count]).reshape(len(own), -1, length) for one in values]
            moments[own] = (q_n[0] @ modes).reshape(-1, 3, count, size)
            for side, sign in enumerate((1, -1 * has_beyond[own, None, None])):
                traces[side, own] = (values[side] @ weighted).swapaxes(1, 2)
                self._add_around(pieces[side], sign * (q_n[side] @ values[side].swapaxes(1, 2)))
            if len(fed := np.flatnonzero(has_data[own])):
                both = np.array([weighted[fed], modes[fed] * (ds[fed] / shapes.areas[own[fed], None])[..., None]])
                slots, columns = np.broadcast_arrays(
                    size * joints.sides[own[fed], None, None] + np.arange(size), places[fed, :, None]
                )
                entries.append((both.reshape(2, -1), slots.ravel(), columns.ravel()))
        traces[:, :, :, 0] = np.eye(size)[0]
        found = Rows.of(
            inner.pieces,
            traces[0],
            self._lifts(inner.pieces, moments * is_tied[:, None, None, None]),
            weights=(self._penalties.on_interfaces(inner, shapes) * is_tied[:, None]).repeat([1, size - 1], axis=1),
            slots=first_slot + size * joints.sides[:, None] + np.arange(size),
            is_known=(conditions.is_held | conditions.has_jump)[:, None],
            sizes=shapes.areas[:, None],
            beyond=inner.beyond[:, None],
            beyond_traces=traces[1] * has_beyond[:, None, None],
        )
        factors, slots, columns = (np.concatenate(part, axis=-1) for part in zip(*entries, strict=True))
        shape = size * (joints.sides.max(initial=0) + 1), COLUMN * len(self._given.inner)
        return (
            found,
            np.repeat(resistances, size),
            [sparse.csr_matrix((one, (slots, columns)), shape) for one in factors],
        )

    def _in_basis_of(self, pieces: np.ndarray, others: np.ndarray) -> np.ndarray:
        """T (n, functions, functions): function a of each piece is sum_b T[a, b] times function b of the other."""
        points, to_coefficients = _lattice(self._degree)
        shifts = self._solids.centres[others] - self._solids.centres[pieces]
        result = (
            self._values(pieces, shifts[:, None] + points @ self._solids.spreads[others].swapaxes(1, 2))
            @ to_coefficients
        )
        result[:, 0] = np.eye(self._size)[0]
        return result

    def _repairs(self, inner: InnerSides, areas: np.ndarray) -> Iterator[Rows]:
        """`inner` are the soft sides across which u goes on. A row is a coefficient of u_K' - u_K, with no weight."""
        count = self._count
        size = self._size
        inside = self._mass[:, None, :, :count] @ self._derivatives.swapaxes(2, 3)
        defects = inside + self._derivatives[:, :, :count] @ self._mass[:, None] - self._around
        pairs = np.column_stack([inner.pieces, inner.beyond])
        volumes = self._solids.volumes  # thin pieces join last, so that little passes through them
        trees = spanning_trees(self._solids.cells, volumes, pairs, areas * volumes[pairs].min(axis=1, initial=np.inf))
        for links, added in reversed(trees):
            behind = pairs[links, added]
            before = pairs[links, 1 - added]
            change = self._in_basis_of(before, behind)
            sizes = np.abs(defects[behind]).max(axis=(1, 2, 3)) / areas[links]
            is_needed = (sizes > _EXACT) & (sizes < _MOST_DEFECT)
            is_needed &= np.abs(change).max(axis=(1, 2)) < _MOST_GROWTH
            links, added, behind, before, change = (one[is_needed] for one in (links, added, behind, before, change))
            own = defects[behind]
            tested_before = change[:, None, :count, :count] @ own
            defects[before] += tested_before @ change[:, None].swapaxes(2, 3)
            is_soft_behind = (added == 0)[:, None, None]
            soft = inner.pieces[links]
            lifts = self._lifts(soft, np.where(is_soft_behind[:, None], own, -tested_before))
            yield Rows.of(
                soft,
                np.where(is_soft_behind, np.eye(size), change.swapaxes(1, 2)),
                lifts,
                weights=1e-60 * (self._given.beta.mean(soft) * np.sqrt(areas[links]))[:, None],
                beyond=inner.beyond[links, None],
                beyond_traces=np.where(is_soft_behind, change.swapaxes(1, 2), np.eye(size)),
            )

    def form(
        self,
        outer: OuterSides,
        runs: Spans,
        rules: FacetRules,
        inner: InnerSides,
        joints: Joints,
        shapes: Interfaces,
        rule: SurfacePoints,
    ) -> tuple[Form, list[sparse.csr_matrix]]:
        """With the matrices that take given values and given inflows from the columns' points to the inner slots."""
        on_facets = self._facet_rows(outer, runs, rules, self._penalties.steps)
        conditions = self._given.inner[joints.first_columns]
        is_soft = self._penalties.is_soft(inner, shapes, conditions)
        used = np.flatnonzero(is_soft | (conditions.entries != NONE))
        on_inner, resistances, to_slots = self._inner_rows(
            inner[used], joints[used], is_soft[used], shapes[used], rule, len(on_facets)
        )
        for matrix in to_slots:
            matrix.resize(self._size * len(inner), matrix.shape[1])
        has_wall = np.isin(self._solids.cells, self._solids.cells[inner.pieces[inner.beyond == NONE]])
        goes_on = is_soft & ~has_wall[inner.pieces] & ~conditions.is_contact & ~conditions.has_jump
        rows = Rows.joined([on_facets, on_inner, *self._repairs(inner[goes_on], shapes.areas[goes_on])])
        rows = with_resistances(rows, np.pad(resistances, (len(on_facets), len(rows) - len(on_facets) - len(on_inner))))
        gradients = self._mass_factor.swapaxes(1, 2)[:, None] @ self._derivatives.swapaxes(2, 3)
        own = self._beta_factor.swapaxes(1, 2) @ gradients.reshape(len(gradients), -1, self._size)
        cells = np.cumsum(np.diff(self._solids.cells, prepend=self._solids.cells[0]) != 0)
        gradient = functools.partial(_gradient, self._to_orthonormal, self._beta_factor)
        return Form(cells, own, rows, len(on_facets), gradient), to_slots


def _gradient(to_orthonormal: np.ndarray, beta_factor: np.ndarray, roots: np.ndarray) -> np.ndarray:
    orthonormal = np.linalg.solve(beta_factor.swapaxes(1, 2), roots.T[..., None]).reshape(len(beta_factor), 3, -1)
    return (orthonormal @ to_orthonormal).transpose(1, 2, 0)


class RuleElements:
    """The general element, for data that come in columns of points. A side's flux is booked to its first column."""

    def __init__(
        self,
        form: Form,
        to_slots: list[sparse.csr_matrix],
        ties: Ties,
        given: LocalCoefficients,
        joints: Joints,
        twins: np.ndarray,
    ) -> None:
        self._to_slots = to_slots
        self._first_columns = joints.first_columns
        self._columns = len(given.inner)
        self._size = form.own.shape[2]
        self._elements = GeneralElements(
            lambda: form, ties, given.inner[joints.first_columns], twins, np.eye(self._size)
        )

    def _in_modes(self, loads: LocalLoads) -> LocalLoads:
        if loads.inner_values is None or loads.inner_inflows is None:
            return loads
        data = zip(self._to_slots, (loads.inner_values, loads.inner_inflows), strict=True)
        values, inflows = ((matrix @ given.T.ravel()).reshape(-1, self._size).T for matrix, given in data)
        return replace(loads, inner_values=values, inner_inflows=inflows)

    def _by_column(self, by_side: np.ndarray | None) -> np.ndarray | None:
        return None if by_side is None else np.bincount(self._first_columns, by_side, self._columns)

    def terms(self) -> Iterator[Term]:
        return self._elements.terms()

    def responses(self) -> Iterator[Responses]:
        return self._elements.responses()

    def add_residual(self, u: DoubleDouble, loads: LocalLoads, residual: np.ndarray) -> np.ndarray | None:
        return self._by_column(self._elements.add_residual(u, self._in_modes(loads), residual))

    def recover(self, u: DoubleDouble, loads: LocalLoads) -> Recovered:
        found = self._elements.recover(u, self._in_modes(loads))
        return replace(found, inner_inflow=self._by_column(found.inner_inflow))
