"""The local form of the general element, as a sum of squares. It holds at any order p and in any dimension.

Each piece K has a polynomial u_K of degree p, and each facet F one of degree p - 1. The weak gradient G_K has degree
p - 1, and for all q of that degree

    (G_K, q)_K = -(u_K, div q)_K + (u*, q . n) on the boundary of K

where u* is u_F on a facet, and on an interface the value of the stiffer of its two pieces. With P the projection onto
a facet's polynomials, the form is

    sum_K (beta G_K, G_K)_K + sum_F w_F mean_F (P u_K - u_F)^2 + sum_S lambda min(beta) / h (u_K - u_K', u_K - u_K')_S

A resistance R adds a jump j at each quadrature point, which is taken off u* and the penalty, and the term (j, j)_S / R.
A wall with a value is an interface whose stiffer side is known; on any other wall, u* is u_K.

The element follows Burman, Cicuttin, Delay and Ern (doi 10.1137/19M1285901), but merges no cells.
"""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.dense import backward, cholesky, forward
from iwg_par.arrays.points import coordinates_of
from iwg_par.arrays.polygons import Polygons
from iwg_par.element.interface import ContactData, Data, Scheme
from iwg_par.element.polynomials import Basis, derivatives, exponents, facet_modes
from iwg_par.geometry.pieces import Pieces
from iwg_par.geometry.quadrature import Panels, gauss

# In a thin stiff body, the section that sets a facet's least weight is at most this many times the body's own. More
# would tie the facets far more tightly than the body conducts, which GAMG cannot smooth; less would stiffen its bends.
_THIN_SECTIONS = 12


def principal_basis(panels: Panels, origins: np.ndarray, degree: int) -> Basis:
    """In each piece's principal axes, scaled by its extent along them. Otherwise thin pieces lose their digits."""
    spokes, weights = coordinates_of(panels.spokes), panels.weights
    axes = np.linalg.eigh(panels.per_piece(np.einsum("iqn,jqn->ijn", spokes * weights, spokes)).T)[1].T
    local = np.einsum("ijn,jqn->iqn", axes[:, :, panels.pieces], spokes)
    extents = np.sqrt(2 * panels.per_piece(np.einsum("iqn,iqn->in", local * weights, local)) / panels.perimeters)
    return Basis(degree, origins, panels.centres.T, axes / extents[:, None])


class GeneralForm:
    """Each attribute that ends in `_rows` is (rows, columns, blocks): a term of the squares' roots.

    Gradient rows give L^T times the weak gradient in orthonormal polynomials, where L L^T is their mass matrix in
    beta. They depend on the piece's own function, on its facets, and on the pieces beyond its soft sides.
    """

    def __init__(self, pieces: Pieces, cells: Polygons, cell_of: np.ndarray, scheme: Scheme, data: Data) -> None:
        self._order, self._dimension = scheme.order, pieces.points.shape[1]
        self.panels = panels = pieces.panels(scheme.order + 2)
        self.basis = principal_basis(panels, pieces.origins, scheme.order)
        values = self.basis.values(panels.pieces, panels.arms)
        self._weigh_gradients(values, pieces.origins, data)

        normals = coordinates_of(panels.normals)
        tests = forward(self.mass_factor[:, :, panels.pieces], values[: len(self.mass_factor)]) * panels.weights
        tests = (normals[:, None] * tests).reshape(-1, *panels.weights.shape)
        tests = np.einsum("abn,aqn->bqn", self.beta_factor[:, :, panels.pieces], tests)  # q . n ds, for each row
        middle = normals[:, len(panels.weights) // 2]
        normal_beta = np.einsum("in,ijn,jn->n", middle, self.beta[:, :, panels.pieces], middle)
        widths = cells.widths(cell_of[panels.pieces], middle.T)

        # Panels on facets, and on the soft side of an interface.
        self.facets = on = np.flatnonzero(~pieces.is_interface[panels.sides])
        self.soft = soft = self._soft_panels(pieces, normal_beta, data)
        is_own = pieces.is_interface[panels.sides]
        is_own[soft] = False
        self.own_rows = self._volume_term() + panels.per_piece(np.einsum("aqn,bqn->abn", tests * is_own, values))

        fractions, weights = gauss(len(panels.weights))
        modes, volumes = facet_modes(fractions, scheme.order), cells.areas[cell_of[panels.pieces[on]]]
        self.facet_rows = np.einsum("aqn,kq->akn", tests[:, :, on], modes)
        # In a thin body a piece's own size is the length that matters. Across a soft layer that is its thickness.
        thicknesses, is_layer = pieces.thicknesses[panels.pieces[on]], np.isin(panels.pieces[on], panels.pieces[soft])
        own_widths = np.where(
            is_layer, self._widths(panels.pieces[on], middle[:, on]), panels.perimeters[panels.pieces[on]] / 2
        )
        across = np.where(thicknesses < 1, np.minimum(widths[on], own_widths), widths[on])
        sections = volumes / widths[on] * np.where(is_layer, 1, np.minimum(_THIN_SECTIONS * thicknesses, 1))
        self.facet_roots = np.sqrt(
            scheme.weights(panels.weights[:, on].sum(axis=0), normal_beta[on], across, sections, volumes)
        )
        self.trace_rows = np.einsum("kq,bqn->kbn", modes * weights, values[:, :, on]) * self.facet_roots

        own, self.beyond = panels.pieces[soft], pieces.owners[pieces.twins[panels.sides[soft]]]
        arms = panels.arms[:, soft]
        beyond = self.basis.values(self.beyond, arms + (pieces.origins[own] - pieces.origins[self.beyond]))
        self.is_wall = pieces.twins[panels.sides[soft]] == panels.sides[soft]
        beyond[1:, :, self.is_wall] = 0
        self.beyond_rows = np.einsum("aqn,bqn->abn", tests[:, :, soft], beyond)
        # Around a small inclusion, its own size is the length that matters.
        lengths = np.minimum(widths[soft], np.minimum(panels.perimeters[own], panels.perimeters[self.beyond]))
        self.interface_roots = np.sqrt(scheme.stabilisation * normal_beta[soft] / lengths * panels.weights[:, soft])
        self.soft_rows = (values[:, :, soft] * self.interface_roots).swapaxes(0, 1)
        self.stiff_rows = -(beyond * self.interface_roots).swapaxes(0, 1)

        # A jump of u shifts u* and the penalty; a jump of the flux is a source on the stiffer side.
        jumps = np.zeros((2, *self.interface_roots.shape))
        if data.jumps and len(soft):
            jumps = data.jumps(panels.sides[soft], pieces.origins[own] + arms, panels.normals[:, soft])
        self.wall_values, self.wall_loads = np.zeros(len(cells)), np.zeros((len(values), len(panels.sides)))
        self.resistive, scales = np.zeros(0, dtype=int), np.zeros((len(panels.weights), 0))
        if data.contacts:
            jumps[0], scales = self._add_contacts(data.contacts, pieces, cell_of, values, jumps[0])
        # j = sqrt(R / weight) z, so that z^2 is its energy and R may be 0.
        self.gap_rows = -tests[:, :, soft[self.resistive]] * scales
        self.gap_penalty = np.eye(len(scales))[:, :, None] * self.interface_roots[:, self.resistive] * scales
        self.known_gradient = -np.einsum("aqn,qn->an", tests[:, :, soft], jumps[0])
        self.known_penalty = jumps[0] * self.interface_roots
        self.surface_loads = -np.einsum("bqn,qn->bn", beyond, jumps[1] * panels.weights[:, soft])

    def _add_contacts(
        self, contacts: ContactData, pieces: Pieces, cell_of: np.ndarray, values: np.ndarray, jumps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A cell's walls have one value, and what they differ from it by is a jump. Returns the jumps, and j / z."""
        panels, soft, walls = self.panels, self.soft, self.soft[self.is_wall]
        given, resistances, inflow = contacts.values(
            panels.sides, pieces.origins[panels.pieces] + panels.arms, panels.normals
        )
        self.wall_loads = np.einsum("bqn,qn->bn", values, inflow * panels.weights)
        self.wall_values[cell_of[panels.pieces[walls]]] = given[0, walls]
        jumps[:, self.is_wall] = self.wall_values[cell_of[panels.pieces[walls]]] - given[:, walls]
        self.resistive = np.flatnonzero(contacts.is_resistive[panels.sides[soft]])
        return jumps, np.sqrt(resistances / panels.weights)[:, soft[self.resistive]]

    def _weigh_gradients(self, values: np.ndarray, origins: np.ndarray, data: Data) -> None:
        """The mass matrices, and beta's. A monomial m of degree k integrates to that of m x . n / (k + d) around."""
        panels, dimension = self.panels, self._dimension
        degrees, count = exponents(self._order, dimension).sum(axis=1), len(exponents(self._order - 1, dimension))
        mass = panels.per_piece(np.einsum("aqn,bqn->abn", values[:count] * panels.cone_weights, values))
        self._mass = mass / (degrees[:count, None] + degrees + dimension)[:, :, None]
        self.volumes, self.basis_means = self._mass[0, 0], self._mass[0] / self._mass[0, 0]
        # On a thin curved piece, some polynomials vanish to within rounding.
        noise = 1e-14 * panels.per_piece(np.abs(panels.cone_weights).sum(axis=0))
        self.mass_factor = cholesky(self._mass[:, :count], noise)
        variation: np.ndarray | float = 0.0
        if data.is_beta_constant:
            self.beta = data.beta(slice(None), (origins + panels.centres)[None])[:, :, 0]
        else:
            rule = panels.cones(origins, 2 * self._order)
            beta, sizes = data.beta(rule.pieces, rule.points), np.abs(rule.weights)
            self.beta = rule.per_piece((beta * sizes).sum(axis=2)) / rule.per_piece(sizes.sum(axis=0))
            if count > 1:
                tests = forward(self.mass_factor[:, :, rule.pieces], self.basis.values(rule.pieces, rule.arms)[:count])
                weighted = ((beta - self.beta[:, :, None, rule.pieces]) * rule.weights)[:, :, None] * tests
                variation = rule.per_piece(np.einsum("ijaqn,bqn->iajbn", weighted, tests))
        weighted_mass = self.beta[:, None, :, None] * np.eye(count)[:, None, :, None] + variation
        self.beta_factor = cholesky(weighted_mass.reshape(dimension * count, dimension * count, -1))

    def _widths(self, pieces: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Roughly, from the principal axes."""
        assert self.basis.axes is not None
        axes = self.basis.axes[:, :, pieces]
        return 2 * np.linalg.norm(np.einsum("ijn,jn->in", axes, directions) / np.square(axes).sum(axis=1), axis=0)

    def _volume_term(self) -> np.ndarray:
        """-(u_K, div q)_K."""
        assert self.basis.axes is not None
        local = np.einsum("jac,cbn->ajbn", derivatives(self._order - 1, self._dimension), self._mass)
        term = forward(self.mass_factor, np.einsum("jin,ajbn->aibn", self.basis.axes, local)).swapaxes(0, 1)
        return -np.einsum("acn,abn->cbn", self.beta_factor, term.reshape(-1, *term.shape[2:]))

    def _soft_panels(self, pieces: Pieces, normal_beta: np.ndarray, data: Data) -> np.ndarray:
        sides = self.panels.sides
        softness = np.bincount(sides, normal_beta) / np.bincount(sides)
        own, beyond = softness, softness[pieces.twins]
        is_tie = np.abs(own - beyond) <= 1e-9 * own  # then the thinner piece counts as the softer
        thickness = (self.volumes / self.panels.perimeters)[pieces.owners]
        is_thinner = np.where(
            thickness == thickness[pieces.twins],
            np.arange(len(own)) < pieces.twins,
            thickness < thickness[pieces.twins],
        )
        is_soft = np.where(is_tie & is_tie[pieces.twins], is_thinner, own < beyond)
        is_held = data.contacts.is_held if data.contacts else False
        return np.flatnonzero((pieces.is_interface & (pieces.twins >= 0) & (is_soft | is_held))[sides])


def gradient_of(rows: np.ndarray, mass_factor: np.ndarray, beta_factor: np.ndarray) -> np.ndarray:
    """The weak gradient (d, monomials, pieces), from the values of the gradient rows (rows, pieces)."""
    orthonormal = backward(beta_factor, rows).reshape(-1, len(mass_factor), rows.shape[1])
    return backward(mass_factor, orthonormal.swapaxes(0, 1)).swapaxes(0, 1)
