"""The elements of whole polygons with a constant beta, kept from one mesh to the next.

In 2D an element does not depend on its size or its place. So one set of responses, to the modes on its sides and to the
moments of a source, serves every cell of that shape and beta: at all levels of a refined mesh, and in all its solves.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.arrays.ragged import row_maxima
from iwg_par.arrays.tensors import Tensors
from iwg_par.arrays.terms import Blocks, Diagonal, Term
from iwg_par.element.condense import Condensed, Form
from iwg_par.element.polynomials import Basis
from iwg_par.element.protocol import InnerSides, LocalCoefficients, LocalLoads, Recovered, Responses, Ties
from iwg_par.element.quadrature_form import QuadratureForm, mass_matrices, principal_basis
from iwg_par.element.scheme import Scheme
from iwg_par.geometry.pieces import Pieces

_GRAIN = 2.0**-40  # of a cell's least extent: corners are rounded to it, so that rounding makes few new shapes
_WIDER = 4  # each group's elements serve at most this many times as many cells as those of the last


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set of equal rows, and each row's set."""
    whole_rows = np.ascontiguousarray(rows).view(f"V{rows[0].nbytes}").ravel()
    return np.unique(whole_rows, return_index=True, return_inverse=True)[1:]


class Models:
    """The distinct shapes of some cells. Each cell is its model, times its scale, from its first corner."""

    def __init__(self, cells: Pieces, order: int) -> None:
        shortest = -row_maxima(cells.offsets, -np.hypot(*(cells.ends - cells.points).T))
        self.scales = np.ldexp(1.0, np.frexp(np.minimum(shortest, cells.areas / cells.diameters))[1])
        corners = (cells.points - cells.origins[cells.owners]) / self.scales[cells.owners, None]
        corners = np.round(corners / _GRAIN) * _GRAIN + 0.0  # without negative zeros
        padded = np.zeros((len(cells), np.diff(cells.offsets).max(), 2))
        padded[cells.owners, np.arange(len(corners)) - cells.offsets[cells.owners]] = corners
        firsts, self.of_cells = _distinct(padded.reshape(len(cells), -1))
        self.shapes = replace(cells, points=corners).selected(firsts)[0]
        panels = self.shapes.panels(order + 2)
        self.basis = principal_basis(panels, order)
        self.integrals = mass_matrices(panels, self.basis, self.basis.values(panels.pieces, panels.arms), 1)[0]


def _responses(form: Form) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Cells with equally many sides, and their matrices (cells, inputs, outputs).

    The inputs are v and b of `condense`. The outputs are the inflow through each slot, u, r and the weak gradient.
    """
    count, gradients, functions = form.own.shape
    units = np.broadcast_to(np.eye(gradients)[:, :, None], (gradients, gradients, count))
    to_gradient = form.gradient(units).reshape(gradients, gradients, count).transpose(2, 0, 1)
    for found in Condensed(form).responses(np.arange(form.outer_count), functions):
        cells = found.rows[:, 0]
        rows = form.rows[found.unknowns]  # a whole cell has one for each slot
        slots = found.unknowns.shape[1]
        u = np.concatenate([found.to_values, found.to_sources], axis=2)
        jumps = np.eye(slots, slots + functions) - rows.traces @ u
        roots = form.own[cells] @ u + rows.lifts.swapaxes(1, 2) @ jumps
        squares = np.concatenate([roots, np.sqrt(rows.weights)[..., None] * jumps], axis=1)[..., :slots]
        inflow = np.concatenate([squares.swapaxes(1, 2) @ squares, -found.to_values.swapaxes(1, 2)], axis=2)
        yield cells, np.concatenate([inflow, u, roots, to_gradient[cells] @ roots], axis=1).swapaxes(1, 2)


class Catalogue:
    """One rank's. What a mesh does not use is dropped with the next one."""

    def __init__(self) -> None:
        self._kept: dict[bytes, np.ndarray] = {}
        self._earlier: dict[bytes, np.ndarray] = {}

    def turn_to_next_mesh(self) -> None:
        self._earlier = self._kept
        self._kept = {}

    def matrices(self, models: Models, rows: np.ndarray, scheme: Scheme, given: LocalCoefficients) -> list[np.ndarray]:
        """As `_responses` has them, for these models with the given beta of each."""
        assert models.basis.centres is not None and models.basis.axes is not None
        shapes = models.shapes
        centres = models.basis.centres[:, rows]
        axes = models.basis.axes[:, :, rows]
        # A square has no principal axes of its own, so those that it was given belong to its name.
        traits = np.vstack([centres, *axes, *given.beta.full(), np.full(len(rows), scheme.order)]).T
        spans = zip(traits, shapes.offsets[rows].tolist(), shapes.offsets[rows + 1].tolist(), strict=True)
        names = [own.tobytes() + shapes.points[start:stop].tobytes() for own, start, stop in spans]
        self._kept |= {name: self._earlier.pop(name) for name in names if name in self._earlier}
        if len(new := np.flatnonzero([name not in self._kept for name in names])):
            pieces = replace(shapes.selected(rows[new])[0], cells=np.arange(len(new)))
            basis = Basis(scheme.order, 2, centres[:, new], axes[:, :, new])
            own = replace(given, beta=Tensors.of(given.beta.full(new)))
            builder = QuadratureForm(pieces, pieces.panels(scheme.order + 2), basis, pieces, scheme, own)
            form = builder.form(InnerSides(*np.zeros((4, 0), dtype=int)), np.zeros(len(pieces.points), dtype=bool))
            for cells, matrices in _responses(form):
                self._kept |= {names[row]: matrix.copy() for row, matrix in zip(new[cells], matrices, strict=True)}
        return [self._kept[name] for name in names]


@dataclass
class _Group:
    """Elements with equally many sides that serve about equally many cells. Each repeats its last to fill its row."""

    matrices: np.ndarray  # (elements, inputs, outputs)
    cells: np.ndarray  # (elements, width)
    slots: np.ndarray  # (elements, width, slots)
    is_repeat: np.ndarray  # (elements, width)


class CataloguedElements:
    """The sides of the `cells` are flat, and `signs` (sides, modes) turn a facet's modes into its side's."""

    def __init__(
        self,
        catalogue: Catalogue,
        cells: Pieces,
        models: Models,
        scheme: Scheme,
        given: LocalCoefficients,
        ties: Ties,
        signs: np.ndarray,
    ) -> None:
        self._cells = cells
        self._scales = models.scales
        self._functions = len(models.integrals)
        self._ties = ties
        self._signs = signs.ravel()
        beta = np.broadcast_to(given.beta.full(), (2, 2, len(cells)))
        firsts, elements = _distinct(np.vstack([models.of_cells, *beta]).T)
        own = replace(given, beta=Tensors(beta[:, :, firsts].reshape(4, -1), 2))
        matrices = catalogue.matrices(models, models.of_cells[firsts], scheme, own)

        by_element = np.argsort(elements, kind="stable")
        counts = np.bincount(elements)
        starts = np.cumsum(counts) - counts
        sides = np.diff(cells.offsets)[firsts]
        kinds = _distinct(np.column_stack([sides, np.ceil(np.log(counts) / np.log(_WIDER))]))[1]
        self._groups = []
        for members in (np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)):
            places = np.arange(counts[members].max())
            last = counts[members, None] - 1
            served = by_element[starts[members, None] + np.minimum(places, last)]
            slots = ties.modes * cells.offsets[served, None] + np.arange(ties.modes * sides[members[0]])
            self._groups.append(_Group(np.array([matrices[one] for one in members]), served, slots, places > last))

    def _each_cell(self) -> Iterator[tuple[_Group, np.ndarray, np.ndarray, np.ndarray]]:
        """For each group: the element, the number and the slots of each of its cells."""
        for group in self._groups:
            at = np.nonzero(~group.is_repeat)
            yield group, at[0], group.cells[at], group.slots[at]

    def terms(self) -> Iterator[Term]:
        modes = self._ties.modes
        unknowns = self._ties.unknowns().ravel()
        for group, elements, _, slots in self._each_cell():
            matrices = group.matrices[:, : slots.shape[1], : slots.shape[1]]
            diagonal = np.einsum("eii->ei", matrices).copy()
            means = matrices[:, ::modes, ::modes]
            diagonal[:, ::modes] = -(means * (1 - np.eye(means.shape[1]))).sum(axis=2)
            signs = self._signs[slots]
            yield Diagonal(unknowns[slots], diagonal[elements])
            yield Blocks(unknowns[slots], matrices[elements] * (signs[:, :, None] * signs[:, None]))

    def responses(self) -> Iterator[Responses]:
        unknowns = self._ties.unknowns().ravel()
        for group, elements, cells, slots in self._each_cell():
            count = slots.shape[1]
            u = group.matrices[elements, :, count : count + self._functions].swapaxes(1, 2)
            yield Responses(cells[:, None], unknowns[slots], u[..., :count], u[..., count:], self._signs[slots])

    def _inputs(self, u: DoubleDouble, loads: LocalLoads) -> tuple[np.ndarray, list[np.ndarray]]:
        """Each cell's first mean; and for each group, the modes less that, and the source's moments if any."""
        seen = self._ties.seen(u, loads)
        offsets = seen.values[self._cells.offsets[:-1], 0]
        seen.values[:, 0] -= offsets[self._cells.owners]
        known = (seen.values + seen.remainders).ravel() * self._signs
        if loads.sources is None:
            return offsets, [known[group.slots] for group in self._groups]
        return offsets, [np.dstack([known[group.slots], loads.sources.T[group.cells]]) for group in self._groups]

    def add_residual(self, u: DoubleDouble, loads: LocalLoads, residual: np.ndarray) -> None:
        inflow = np.empty(len(self._signs))
        for group, inputs in zip(self._groups, self._inputs(u, loads)[1], strict=True):
            inflow[group.slots] = inputs @ group.matrices[:, : inputs.shape[2], : group.slots.shape[2]]
        self._ties.subtract((inflow * self._signs).reshape(-1, self._ties.modes), residual)

    def recover(self, u: DoubleDouble, loads: LocalLoads) -> Recovered:
        offsets, by_group = self._inputs(u, loads)
        inflow = np.empty(len(self._signs))
        first = self._groups[0]
        inside = np.empty((len(offsets), first.matrices.shape[2] - first.slots.shape[2]))
        for group, inputs in zip(self._groups, by_group, strict=True):
            outputs = inputs @ group.matrices[:, : inputs.shape[2]]
            inflow[group.slots] = outputs[..., : group.slots.shape[2]]
            inside[group.cells] = outputs[..., group.slots.shape[2] :]
        roots, gradient = np.split(inside.T[self._functions :], 2)
        gradient = gradient.reshape(2, -1, len(offsets)) / self._scales
        polynomials = inside.T[: self._functions].copy()
        return Recovered(offsets, polynomials, gradient, float(np.square(roots).sum()), inflow[:: self._ties.modes])
