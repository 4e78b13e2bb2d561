"""The rows of the general element at any order p, from a quadrature rule on the sides of the pieces.

Each piece K has a polynomial u_K of degree p, and each facet F one of degree p - 1. The weak gradient G_K has degree
p - 1, and for all q of that degree

    (G_K, q)_K = -(u_K, div q)_K + (u*, q . n) on the boundary of K

where u* is u_F on a facet, and on an interface the value of the stiffer of its two pieces. With P the projection onto
a facet's polynomials, the form is

    sum_K (beta G_K, G_K)_K + sum_F w_F mean_F (P u_K - u_F)^2 + sum_S lambda min(beta) / h (u_K - u_K', u_K - u_K')_S

A resistance R adds a jump j at each quadrature point, which is taken off u* and the penalty, and the term (j, j)_S / R.
A wall with a value is an interface whose stiffer side is known; on any other wall, u* is u_K.
"""

from __future__ import annotations

import functools

import numpy as np

from iwg_par.arrays.dense import backward, cholesky, forward
from iwg_par.arrays.points import coordinates_of
from iwg_par.arrays.polygons import Polygons
from iwg_par.arrays.table import NONE
from iwg_par.arrays.tensors import along
from iwg_par.element.condense import Form, Rows, with_resistances
from iwg_par.element.polynomials import Basis, derivatives, exponents, facet_modes
from iwg_par.element.protocol import InnerSides, LocalCoefficients
from iwg_par.element.scheme import Scheme
from iwg_par.geometry.pieces import Pieces
from iwg_par.geometry.quadrature import Panels, gauss

# In a thin stiff body, the section that sets a facet's least weight is at most this many times the body's own. More
# would tie the facets far more tightly than the body conducts, which GAMG cannot smooth; less would stiffen its bends.
_THIN_SECTIONS = 12
_FEW_PRODUCTS = 40  # in a column; with more, a call of BLAS for each repays the copies
_DAMPING = 1e-7  # of the polynomials of degree 2 and more in a curved piece: on a thin one, some have no energy


def principal_basis(panels: Panels, degree: int) -> Basis:
    """In each piece's principal axes, scaled by its extent along them. Otherwise thin pieces lose their digits."""
    from_centre = coordinates_of(panels.spokes)
    inertia = panels.per_piece(np.einsum("iqn,jqn->ijn", from_centre * panels.weights, from_centre))
    axes = np.linalg.eigh(inertia.T)[1].T
    local = np.einsum("ijn,jqn->iqn", axes[:, :, panels.pieces], from_centre)
    extents = np.sqrt(2 * panels.per_piece(np.einsum("iqn,iqn->in", local * panels.weights, local)) / panels.perimeters)
    return Basis(degree, len(axes), panels.centres.T, axes / extents[:, None])


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The sums over k of (a, k, columns) times (b, k, columns)."""
    if len(left) * len(right) < _FEW_PRODUCTS:
        return np.einsum("akn,bkn->abn", left, right)
    return (np.ascontiguousarray(left.transpose(2, 0, 1)) @ np.ascontiguousarray(right.T)).transpose(1, 2, 0)


def mass_matrices(panels: Panels, basis: Basis, values: np.ndarray, count: int) -> np.ndarray:
    """(count, functions, pieces). A monomial m of degree k integrates to that of m x . n / (k + d) around the piece."""
    degrees = exponents(basis.degree, basis.dimension).sum(axis=1)
    around = panels.per_piece(_products(values[:count] * panels.cone_weights, values))
    return around / (degrees[:count, None] + degrees + basis.dimension)[:, :, None]


def _gradient(mass_factor: np.ndarray, beta_factor: np.ndarray, roots: np.ndarray) -> np.ndarray:
    orthonormal = backward(beta_factor, roots).reshape(-1, len(mass_factor), *roots.shape[1:])
    return backward(mass_factor, orthonormal.swapaxes(0, 1)).swapaxes(0, 1)


class QuadratureForm:
    """`cells` are the polygons that the pieces fill, and `cell_of` each piece's. Arrays on panels are (..., panels).

    The weak gradient is taken in orthonormal polynomials q, and r = L^T G, where L L^T is their mass matrix in beta.
    """

    def __init__(
        self, pieces: Pieces, panels: Panels, basis: Basis, cells: Polygons, scheme: Scheme, given: LocalCoefficients
    ) -> None:
        self._pieces = pieces
        self._panels = panels
        self._basis = basis
        self._scheme = scheme
        self._given = given
        self._cell_of = np.unique(pieces.cells, return_inverse=True)[1]
        self._cell_volumes = cells.areas[self._cell_of]
        self._values = basis.values(panels.pieces, panels.arms)
        count = len(exponents(basis.degree - 1, basis.dimension))
        self._mass = mass_matrices(panels, basis, self._values, count)
        # On a thin curved piece, some polynomials vanish to within rounding.
        noise = 1e-14 * panels.per_piece(np.abs(panels.cone_weights).sum(axis=0))
        self._mass_factor = cholesky(self._mass[:, :count], noise)
        self._beta_factor = cholesky(self._beta_mass())

        normals = coordinates_of(panels.normals)
        q_ds = forward(self._mass_factor[:, :, panels.pieces], self._values[:count]) * panels.weights
        q_n_ds = (normals[:, None] * q_ds).reshape(-1, *panels.weights.shape)
        self._lifts = _products(self._beta_factor.swapaxes(0, 1)[:, :, panels.pieces], q_n_ds.swapaxes(0, 1))  # W
        self._normals = normals[:, len(panels.weights) // 2]
        self._n_beta_n = along(given.beta.full(panels.pieces), self._normals)
        self._widths = cells.widths(self._cell_of[panels.pieces], self._normals.T)  # h, of the cell along n
        self._inner = np.flatnonzero(pieces.twins[panels.sides] >= 0)  # the panels that are the inner sides

    def _beta_mass(self) -> np.ndarray:
        """(beta q, q')_K: the mean of beta times the identity, plus what its variation adds."""
        count = len(self._mass_factor)
        beta = self._given.beta.full()
        mass = beta[:, None, :, None] * np.eye(count)[:, None, :, None] * np.ones(len(self._pieces))
        if self._given.samples is not None:
            rule = self._panels.cones(self._pieces.origins, 2 * self._basis.degree)
            q = forward(self._mass_factor[:, :, rule.pieces], self._basis.values(rule.pieces, rule.arms)[:count])
            variation = (self._given.samples.full() - self._given.beta.full(rule.pieces)[:, :, None]) * rule.weights
            mass += rule.per_piece(np.einsum("ijaqn,bqn->iajbn", variation[:, :, None] * q, q))
        return mass.reshape(len(beta) * count, len(beta) * count, -1)

    def _own(self) -> np.ndarray:
        """B u_K, from (grad u_K, q)_K = -(u_K, div q)_K + (u_K, q . n): (pieces, gradients, functions)."""
        assert self._basis.axes is not None
        local = np.tensordot(derivatives(self._basis.degree - 1, self._basis.dimension).swapaxes(0, 1), self._mass, 1)
        u_div_q = forward(self._mass_factor, np.einsum("jin,ajbn->aibn", self._basis.axes, local)).swapaxes(0, 1)
        inside = _products(self._beta_factor.swapaxes(0, 1), u_div_q.reshape(-1, *u_div_q.shape[2:]).swapaxes(0, 1))
        around = self._panels.per_piece(_products(self._lifts, self._values))
        return (around - inside).transpose(2, 0, 1)

    def _is_soft(self) -> np.ndarray:
        """For each inner side, whether it takes u* from beyond: from a stiffer piece, or from a wall's value."""
        pieces = self._pieces
        sides = self._panels.sides
        ranking = self._given.ranking
        n_beta_n = self._n_beta_n if ranking is None else along(ranking.full(self._panels.pieces), self._normals)
        softness = np.bincount(sides, n_beta_n) / np.bincount(sides)
        is_tie = np.abs(softness - softness[pieces.twins]) <= 1e-9 * softness  # then the thinner piece is the softer
        thickness = (self._mass[0, 0] / self._panels.perimeters)[pieces.owners]
        is_first = np.arange(len(softness)) < pieces.twins
        is_thinner = np.where(thickness == thickness[pieces.twins], is_first, thickness < thickness[pieces.twins])
        is_soft = np.where(is_tie & is_tie[pieces.twins], is_thinner, softness < softness[pieces.twins])
        return (pieces.is_interface & is_soft)[sides[self._inner]] | self._given.inner.is_held

    def _facet_weights(self, on: np.ndarray, layers: np.ndarray) -> np.ndarray:
        """w_F. In a thin body a piece's own size is the length that matters; across a soft layer, its thickness."""
        assert self._basis.axes is not None
        own = self._panels.pieces[on]
        axes = self._basis.axes[:, :, own]
        extents = np.einsum("ijn,jn->in", axes, self._normals[:, on]) / np.square(axes).sum(axis=1)
        is_layer = np.isin(own, layers)
        own_widths = np.where(is_layer, 2 * np.linalg.norm(extents, axis=0), self._panels.perimeters[own] / 2)
        thicknesses = self._pieces.thicknesses[own]
        widths = np.where(thicknesses < 1, np.minimum(self._widths[on], own_widths), self._widths[on])
        volumes = self._cell_volumes[own]
        sections = volumes / self._widths[on] * np.where(is_layer, 1, np.minimum(_THIN_SECTIONS * thicknesses, 1))
        return self._scheme.weights(
            self._panels.weights[:, on].sum(axis=0), self._n_beta_n[on], widths, sections, volumes
        )

    def _facet_rows(self, is_reversed: np.ndarray, layers: np.ndarray, inner_slots: np.ndarray) -> Rows:
        """One for each mode: D = u_F - P u_K. Between two pieces of one material in a cell, u_F is hidden."""
        pieces = self._pieces
        panels = self._panels
        order = self._basis.degree
        on = np.flatnonzero(~pieces.is_interface[panels.sides])
        sides = panels.sides[on]
        twins = pieces.twins[sides]
        is_outer = twins < 0
        runs_back = twins < sides  # a hidden facet has the direction of its first side
        runs_back[is_outer] = is_reversed
        fractions, weights = gauss(len(panels.weights))
        modes = facet_modes(fractions, order)
        signs = np.where(runs_back[:, None, None], -1, 1) ** np.arange(order)[:, None]
        slots = np.empty(len(on), dtype=int)
        slots[is_outer] = order * np.arange(is_outer.sum())
        slots[~is_outer] = inner_slots[np.searchsorted(self._inner, on[~is_outer]), 0]
        return Rows.of(
            panels.pieces[on],
            ((modes * weights) @ self._values[:, :, on]).T * signs,
            (modes @ self._lifts[:, :, on]).T * signs,
            weights=self._facet_weights(on, layers)[:, None],
            slots=slots[:, None] + np.arange(order),
            is_known=is_outer[:, None],
            hidden=np.where(is_outer[:, None], NONE, order * np.minimum(sides, twins)[:, None] + np.arange(order)),
        )

    def _inner_rows(self, inner: InnerSides, columns: np.ndarray, is_tied: np.ndarray, slots: np.ndarray) -> Rows:
        """One for each point: D = u* - u_K, with the weight lambda (n . beta n) ds / h."""
        panels = self._panels
        origins = self._pieces.origins
        conditions = self._given.inner[columns]
        on = self._inner[columns]
        own = inner.pieces[columns]
        has_beyond = inner.beyond[columns] != NONE
        beyond = np.where(has_beyond, inner.beyond[columns], own)
        beyond_values = self._basis.values(beyond, panels.arms[:, on] + (origins[own] - origins[beyond]))
        # Around a small inclusion, its own size is the length that matters.
        h = np.minimum(self._widths[on], np.minimum(panels.perimeters[own], panels.perimeters[beyond]))
        return Rows.of(
            own,
            self._values[:, :, on].T,
            (self._lifts[:, :, on] * is_tied).T,
            weights=(self._scheme.stabilisation * self._n_beta_n[on] / h * panels.weights[:, on] * is_tied).T,
            slots=slots[columns],
            is_known=(conditions.is_held | conditions.has_jump)[:, None],
            sizes=panels.weights[:, on].T,
            beyond=inner.beyond[columns, None],
            beyond_traces=(beyond_values * has_beyond).T,
        )

    def _damping_rows(self) -> Rows:
        is_high = exponents(self._basis.degree, self._basis.dimension).sum(axis=1) > 1
        damped = np.unique(self._pieces.owners[self._pieces.is_curved])
        traces = np.eye(len(is_high))[is_high] * np.ones((len(damped), 1, 1))
        weights = _DAMPING**2 * self._basis.dimension * self._given.beta.mean(damped)
        return Rows.of(damped, traces, np.zeros((*traces.shape[:2], len(self._lifts))), weights=weights[:, None])

    def form(self, inner: InnerSides, is_reversed: np.ndarray) -> Form:
        """`is_reversed` tells for each outer side whether it runs against its facet."""
        outer_count = len(is_reversed) * self._basis.degree
        points = len(self._panels.weights)
        slots = outer_count + np.arange(len(inner) * points).reshape(-1, points)
        is_soft = self._is_soft()
        columns = np.flatnonzero(is_soft | (self._given.inner.entries != NONE))
        on_facets = self._facet_rows(is_reversed, inner.pieces[is_soft], slots)
        on_inner = self._inner_rows(inner, columns, is_soft[columns], slots)
        rows = Rows.joined([on_facets, on_inner, self._damping_rows()])
        resistances = np.zeros(len(rows))
        if self._given.resistances is not None:
            on_points = self._given.resistances[:, columns].T.ravel() / on_inner.sizes
            resistances[len(on_facets) : len(on_facets) + len(on_inner)] = on_points
        gradient = functools.partial(_gradient, self._mass_factor, self._beta_factor)
        return Form(self._cell_of, self._own(), with_resistances(rows, resistances), outer_count, gradient)
