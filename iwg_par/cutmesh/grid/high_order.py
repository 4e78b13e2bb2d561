"""The batches of a grid above order 1: whole boxes that share one element, and pieces with quadrature rules."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from iwg_par.arrays.ragged import row_of_entry
from iwg_par.arrays.tensors import ALL, Index
from iwg_par.cutmesh.batch import Batch, Part, SideRule
from iwg_par.cutmesh.grid.batches import BoxPieces, WholeCells
from iwg_par.cutmesh.grid.cutting import CutBlock
from iwg_par.cutmesh.grid.facets import Facets
from iwg_par.cutmesh.sampling import Sampler
from iwg_par.element.box_penalties import OuterSides, Penalties
from iwg_par.element.copies import CopiedElements
from iwg_par.element.face_modes import FacetRules, square_modes, square_rule
from iwg_par.element.polynomials import Basis, evaluated, exponents
from iwg_par.element.protocol import Elements, InnerSides, LocalCoefficients, Ties
from iwg_par.element.rule_form import COLUMN, Joints, RuleElements, RuleForm
from iwg_par.element.scheme import Scheme
from iwg_par.geometry.cut3d.closure import ACROSS
from iwg_par.geometry.cut3d.rules import FacePoints, Spans, Strands, in_box
from iwg_par.geometry.cut3d.solids import Solids
from iwg_par.geometry.cut3d.surfaces import CORNERS
from iwg_par.geometry.quadrature import Quadrature, gauss

_POINTS_AT_A_TIME = 1 << 17


def _along_strands(strands: Strands, runs: Spans, centres: np.ndarray, origins: np.ndarray, degree: int) -> Quadrature:
    """`centres` are the `origins` as their cells measure them."""
    offsets, rows, is_real = runs.in_columns(COLUMN)
    t, w = gauss(degree // 2 + 1)
    middles = strands.middles[rows.T] - centres[row_of_entry(offsets)]
    x_local = middles + (t - 0.5)[:, None, None, None] * strands.vectors[rows.T]
    weights = w[:, None, None] * (strands.weights[rows] * is_real).T
    return Quadrature(offsets, x_local.reshape(-1, len(rows), 3), weights.reshape(-1, len(rows)), origins)


def _basis(spreads: np.ndarray, order: int) -> Basis:
    """In coordinates that give each region a unit covariance. Otherwise thin pieces lose their digits."""
    return Basis(order, 3, np.zeros((3, len(spreads))), np.linalg.inv(spreads).transpose(1, 2, 0))


def _means(basis: Basis, rule: Quadrature) -> np.ndarray:
    integrals = rule.integrals(basis.values(rule.pieces, rule.arms))
    return integrals / integrals[0]


def _on_faces(order: int, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points (points, 6 faces, 3) from a cell's low corner, and the matrix from values there to modes of degree p."""
    points, weights = square_rule(order + 1)
    faces = np.arange(6)
    places = (
        np.einsum("qk,fki->qfi", points, np.eye(3)[ACROSS[faces // 2]]) + np.eye(3)[faces // 2] * (faces % 2)[:, None]
    )
    return places * steps, square_modes(points, order) * weights


class _SharedBasis(Basis):
    """One for all regions."""

    def values(self, pieces: np.ndarray | slice, x_local: np.ndarray) -> np.ndarray:
        return super().values(ALL, x_local)


class _Copies:
    """The general element on copies of one whole cell."""

    def __init__(self, steps: np.ndarray, scheme: Scheme) -> None:
        self._steps = steps
        self._scheme = scheme
        self.spread = np.diag(steps / np.sqrt(12))

    def elements(self, cut: CutBlock, given: LocalCoefficients, ties: Ties) -> Elements:
        steps = self._steps
        order = self._scheme.order
        count = len(ties.nodes) // 6
        ones = np.ones(count)
        solids = Solids(
            np.arange(count), ones * steps.prod(), np.outer(ones, steps / 2), np.multiply.outer(ones, self.spread)
        )
        strands = in_box(0, steps, order + 1)
        runs = Spans(np.zeros(count, dtype=int), np.full(count, len(strands)))
        rule = _along_strands(strands, runs, solids.centres, solids.centres, 2 * order)
        pieces, faces = np.divmod(np.arange(6 * count), 6)
        outer = OuterSides(
            pieces, faces // 2, 2 * (faces % 2) - 1, (steps.prod() / steps)[faces // 2], solids.centres[pieces]
        )
        penalties = Penalties(steps, self._scheme, given.beta, solids.volumes, ones, ones, ones == 0)
        rules = FacetRules.of(FacePoints.empty(), len(outer), order)
        none = np.zeros(0, dtype=int)
        inner = InnerSides(none, none, none, none)
        joints = Joints(none, none, none, none, none)
        builder = RuleForm(solids, _basis(solids.spreads, order), rule, penalties, given)
        form, to_slots = builder.form(outer, rules.runs, rules, inner, joints, cut.interfaces[none], cut.surface_points)
        return RuleElements(form, to_slots, ties, given, joints, none)


class CopiedBoxes(WholeCells):
    """Whole cells of one material whose beta is constant. Arrays over their sides are (6 faces, cells)."""

    def __init__(self, cut: CutBlock, facets: Facets, scheme: Scheme, cells: np.ndarray, sides: np.ndarray) -> None:
        super().__init__(cut, facets, scheme, cells, sides)
        self._copies = _Copies(self.block.steps, scheme)
        order = np.lexsort((self.side_rows, 2 * self.axes + (self.signs > 0))).reshape(6, -1)
        self.facets = self.facets[order]
        self.signs = self.signs[order]
        self.side_rows = self.side_rows[order]
        self.columns = ALL
        self.basis = _SharedBasis(scheme.order, 3, np.zeros((3, 1)), np.linalg.inv(self._copies.spread)[:, :, None])
        means = _means(self.basis, self.quadrature(scheme.order, slice(1)))
        self.basis_means = np.broadcast_to(means, (len(means), len(cells)))

    def chunks(self) -> Iterator[slice]:
        step = _POINTS_AT_A_TIME // (self._scheme.order + 2) ** 3
        return (slice(start, start + step) for start in range(0, len(self), step))

    def quadrature(self, degree: int, chunk: slice = ALL) -> Quadrature:
        t, w = gauss(degree // 2 + 1)
        places = np.indices((len(t),) * 3).reshape(3, -1).T
        origins = self.origins(chunk)
        x_local = np.broadcast_to(((t[places] - 0.5) * self.block.steps)[:, None], (len(places), *origins.shape))
        weights = w[places].prod(axis=1)[:, None] * self.block.cell_volume
        return Quadrature(None, x_local, np.broadcast_to(weights, x_local.shape[:2]), origins)

    def samples(self) -> Iterator[tuple[Index, np.ndarray]]:
        places = np.vstack([CORNERS - 0.5, np.zeros(3)])[:, None] * self.block.steps
        return ((chunk, places) for chunk in self.chunks())

    def elements(self, given: LocalCoefficients, ties: Ties) -> Elements:
        order = self._scheme.order
        rule = self.quadrature(2 * order, slice(1))
        mass = rule.products(self.basis.values(ALL, rule.arms)[: len(exponents(order - 1, 3))])[..., 0]
        energy = given.beta.full()[:, None, :, None, 0] * mass[:, None]
        model_of = functools.partial(self._copies.elements, self.cut, given)
        signs = np.broadcast_to(1.0, (*ties.nodes.shape, ties.modes))
        return CopiedElements(model_of, energy, len(self.basis_means), ties, signs)

    def indicators(self, part: Part, sampler: Sampler) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        steps = self.block.steps
        modes = part.ties.modes
        points, to_modes = _on_faces(self._scheme.order, steps)
        values = self.basis.values(ALL, (points - steps / 2)[:, :, None])[..., 0]
        traces = np.einsum("kq,aqf->kfa", to_modes, values) @ part.recovered.u
        gaps = np.square(np.moveaxis(part.side_values(), 2, 0) - traces[:modes]).sum(axis=0)
        conductances = np.repeat(part.given.beta.diagonal()[:, 0] * self.block.cell_volume / steps**2, 2)
        own = self._scheme.stabilisation / 3 * conductances @ gaps
        return own, traces[modes:] * self.signs, self.jump_resistances(part)


class RulePieces(BoxPieces):
    """For the general element, from rules. An inner side is a column of the points of an interface."""

    def __init__(
        self,
        cut: CutBlock,
        facets: Facets,
        scheme: Scheme,
        pieces: np.ndarray,
        sides: np.ndarray,
        interfaces: np.ndarray,
        rules: FacetRules,
    ) -> None:
        super().__init__(cut, facets, scheme, pieces, sides, interfaces)
        self._rules = rules
        self.basis = _basis(cut.pieces.spreads[pieces], scheme.order)
        self._whole_sides, own, signs = self._directed()
        runs = cut.surface_runs[own]
        self._offsets, self._points, self._is_real = runs.in_columns(COLUMN)
        self._joints = Joints(np.arange(len(own)), self._offsets[:-1], signs, runs.starts, runs.counts)

    @functools.cached_property
    def basis_means(self) -> np.ndarray:  # type: ignore[override]
        return _means(self.basis, self.quadrature(self._scheme.order))

    def quadrature(self, degree: int, chunk: slice = ALL) -> Quadrature:
        runs = self.cut.strand_runs[self.pieces]
        centres = self.cut.pieces.centres[self.pieces]
        return _along_strands(self.cut.strands, runs, centres, self.origins(), degree)

    def beta_rule(self) -> Quadrature:
        return self.quadrature(2 * self._scheme.order - 1)

    def samples(self) -> Iterator[tuple[Index, np.ndarray]]:
        """The ends of a few strands."""
        rows = np.arange(len(self))[self.notable]
        runs = self.cut.strand_runs[self.pieces[rows]]
        strands = self.cut.strands
        chosen = runs.starts + (np.linspace(0, 1, 7)[:, None] * (runs.counts - 1)).astype(int)
        ends = strands.middles[chosen] + np.array([-0.5, 0.5])[:, None, None, None] * strands.vectors[chosen]
        yield rows, ends.reshape(14, len(rows), 3) - self.cut.pieces.centres[self.pieces[rows]]

    @functools.cached_property
    def inner(self) -> InnerSides:
        sides = self._whole_sides[row_of_entry(self._offsets)]
        return replace(sides, twins=self._offsets[sides.twins])

    def inner_rule(self) -> SideRule:
        rule = self.cut.surface_points
        rows = self._points.T
        normals = rule.normals[rows] * self._joints.signs[row_of_entry(self._offsets), None]
        sizes = np.linalg.norm(normals, axis=2) + 1e-100
        points = self.cut.origins(self.pieces[self.inner.pieces]) + rule.points[rows]
        return SideRule(points, normals / sizes[..., None], sizes * self._is_real.T)

    def inner_spots(self) -> np.ndarray:
        return super().inner_spots()[row_of_entry(self._offsets)]

    def inner_corners(self, sides: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        yield from Batch.inner_corners(self, sides)
        yield from self._triangle_corners(self._directed()[1][row_of_entry(self._offsets)[sides]])

    def elements(self, given: LocalCoefficients, ties: Ties) -> Elements:
        builder = RuleForm(self.cut.pieces[self.pieces], self.basis, self.beta_rule(), self._penalties(given), given)
        inner, shapes = self.inner_shapes()
        on_facets = self._outer_sides(), self._rules.runs[self.facets], self._rules
        form, to_slots = builder.form(*on_facets, inner, self._joints, shapes, self.cut.surface_points)
        return RuleElements(form, to_slots, ties, given, self._joints, inner.twins)

    def indicators(self, part: Part, sampler: Sampler) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        assert part.recovered.penalties is not None
        points, to_modes = _on_faces(self._scheme.order, self.block.steps)
        # A part of a face may be a strip, across which a thin piece's function means nothing.
        whole = np.flatnonzero(self.all_facets.shares[self.facets] == 1)
        rows = self.side_rows[whole]
        x_local = points[:, (2 * self.axes + (self.signs > 0))[whole]] - self.cut.pieces.centres[self.pieces[rows]]
        u = evaluated(part.recovered.u[:, rows], self.basis.values(rows, x_local))
        unseen = np.zeros((self._scheme.order + 1, len(self.facets)))
        unseen[:, whole] = to_modes[part.ties.modes :] @ u * self.signs[whole]
        return part.recovered.penalties / 3, unseen, self.jump_resistances(part)

    def probed(self, part: Part, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        by_side = replace(part.given, inner=part.given.inner[self._joints.first_columns])
        return super().probed(replace(part, given=by_side), rows, points)
