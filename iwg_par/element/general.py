"""The general element: any number of pieces in a cell, condensed together by QR of the square root of its form.

The form is |A x + c|^2 - 2 b . x. With the facets on the cell's rim last, [A c] = Q R, and y = R11^-T b,

    matrix = R22^T R22,    residual = R22^T (R22 u_F + c2) + R12^T y,    x = R11^-1 (y - R12 u_F - c1)

The normal equations would lose the patch test on slivers.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_matrix

from iwg_par.arrays.dense import solve_definite
from iwg_par.arrays.polygons import Polygons
from iwg_par.arrays.ragged import best_of_each, offsets_of
from iwg_par.element.general_form import GeneralForm, gradient_of
from iwg_par.element.interface import Couplings, Data, Recovered, Scheme, dense_entries
from iwg_par.element.polynomials import exponents
from iwg_par.geometry.pieces import Pieces
from iwg_par.geometry.quadrature import Quadrature

_DAMPING = 1e-7  # of the polynomials of degree 2 and more in a curved piece: on a thin one, some have no energy


def _ranks(cells: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For items sorted by cell: each one's number within its cell, and how many each cell has."""
    counts = np.bincount(cells, minlength=count)
    return np.arange(len(cells)) - offsets_of(counts)[cells], counts


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("eij,ej->ei", matrices, vectors)


def _triangular(matrices: np.ndarray, right: np.ndarray, is_lower: bool) -> np.ndarray:
    x, count = right.copy(), right.shape[1]
    for i in range(count) if is_lower else reversed(range(count)):
        known = slice(i) if is_lower else slice(i + 1, count)
        x[:, i] = (x[:, i] - np.einsum("ej,ej->e", matrices[:, i, known], x[:, known])) / matrices[:, i, i]
    return x


@dataclass
class _Group:
    """Cells whose matrices have one shape. The first axis is the cell."""

    pieces: np.ndarray
    sides: np.ndarray  # among those on the rims
    rows: np.ndarray  # their places in the vector of all rows
    matrix: np.ndarray  # [A c]
    factor: np.ndarray  # R, without its last row
    inner: int  # the number of columns that are condensed
    cells: np.ndarray


class GeneralElements:
    def __init__(self, pieces: Pieces, cells: Polygons, scheme: Scheme, data: Data) -> None:
        self._pieces, self._order = pieces, scheme.order
        self._cell_of = cell_of = np.cumsum(np.diff(pieces.cells, prepend=pieces.cells[0]) != 0)
        form = GeneralForm(pieces, cells, cell_of, scheme, data)
        self.basis, self.volumes, self.beta, self.basis_means = form.basis, form.volumes, form.beta, form.basis_means
        self._factors = form.mass_factor, form.beta_factor
        surface_loads = np.array([np.bincount(form.beyond, row, len(pieces)) for row in form.surface_loads]) * 1.0
        self.surface_sources: np.ndarray | float = surface_loads[0]
        self._loads = surface_loads + form.panels.per_piece(form.wall_loads)
        self.wall_inflow: np.ndarray | float = form.panels.per_piece(form.wall_loads[0])
        self._wall_values, self._has_walls = form.wall_values, bool(form.is_wall.any())
        is_on_rim = pieces.twins[form.panels.sides[form.facets]] < 0
        self.side_pieces = form.panels.pieces[form.facets[is_on_rim]]
        self._stiffest_sides = best_of_each(cell_of[self.side_pieces], -form.facet_roots[is_on_rim])
        self._condense(form, is_on_rim, len(cells))

    def _condense(self, form: GeneralForm, is_on_rim: np.ndarray, count: int) -> None:
        """Lay all blocks into one buffer, in which the cells with matrices of one shape follow each other."""
        pieces, panels, cell_of, modes = self._pieces, form.panels, self._cell_of, self._order
        gradients, terms, _ = form.own_rows.shape
        of_facet, of_soft, sides = panels.pieces[form.facets], panels.pieces[form.soft], panels.sides[form.facets]
        damped = np.unique(pieces.owners[pieces.is_curved & (modes > 1)])
        is_first = ~is_on_rim & (sides < pieces.twins[sides])
        piece, piece_counts = _ranks(cell_of, count)
        (facet, facet_counts), (soft, soft_counts), (inner, inner_counts), (rim, rim_counts), (damp, damp_counts) = (
            _ranks(cell_of[owners], count)
            for owners in (of_facet, of_soft, of_facet[is_first], self.side_pieces, damped)
        )
        of_gap, points = of_soft[form.resistive], len(form.interface_roots)
        gap, gap_counts = _ranks(cell_of[of_gap], count)
        # Columns: pieces, facets inside the cell, jumps at contacts, facets on its rim, the walls' value if any, c.
        # Rows: gradients, facets, interfaces, contacts, damping.
        first_inner = piece_counts * terms
        first_gap = first_inner + inner_counts * modes
        first_rim = first_gap + gap_counts * points
        widths = first_rim + rim_counts * modes + self._has_walls + 1
        of_side = np.zeros(len(pieces.twins), dtype=int)
        of_side[sides[is_on_rim]] = first_rim[cell_of[self.side_pieces]] + rim * modes
        of_side[sides[is_first]] = first_inner[cell_of[of_facet[is_first]]] + inner * modes
        of_side[pieces.twins[sides[is_first]]] = of_side[sides[is_first]]
        row_counts = [piece_counts * gradients, facet_counts * modes, soft_counts * points, gap_counts * points]
        first_facet, first_soft, first_contact, first_damping = np.cumsum(row_counts, axis=0)
        heights = first_damping + damp_counts * terms
        heights = np.maximum(heights, widths)

        order = np.lexsort((heights, piece_counts, first_rim, widths))
        starts, row_starts = np.empty((2, count), dtype=np.int64)
        starts[order], row_starts[order] = offsets_of((heights * widths)[order])[:-1], offsets_of(heights[order])[:-1]
        gradient_rows, own_columns, last = piece * gradients, piece * terms, widths[cell_of[of_soft]] - 1
        facet_rows, soft_rows = (
            first_facet[cell_of[of_facet]] + facet * modes,
            first_soft[cell_of[of_soft]] + soft * points,
        )
        is_high = exponents(modes, pieces.points.shape[1]).sum(axis=1) > 1
        damping = np.diag(is_high)[:, :, None] * _DAMPING * np.sqrt(np.einsum("iin->n", self.beta)[damped])
        # Inside a cell, a facet's modes are counted in the direction of its first side.
        signs = np.where(is_on_rim | is_first, 1, -1) ** np.arange(modes)[:, None]
        beyond_columns = np.where(form.is_wall, last - 1, own_columns[form.beyond])
        gap_columns, gap_rows = (first[cell_of[of_gap]] + gap * points for first in (first_gap, first_contact))
        blocks = [
            (of_gap, gradient_rows[of_gap], gap_columns, form.gap_rows),
            (of_gap, soft_rows[form.resistive], gap_columns, form.gap_penalty),
            (of_gap, gap_rows, gap_columns, np.eye(points)[:, :, None] * np.ones(len(of_gap))),
            (slice(None), gradient_rows, own_columns, form.own_rows),
            (of_facet, gradient_rows[of_facet], of_side[sides], form.facet_rows * signs),
            (of_facet, facet_rows, own_columns[of_facet], form.trace_rows),
            (of_facet, facet_rows, of_side[sides], -np.eye(modes)[:, :, None] * form.facet_roots * signs),
            (of_soft, gradient_rows[of_soft], beyond_columns, form.beyond_rows),
            (of_soft, gradient_rows[of_soft], last, form.known_gradient[:, None]),
            (of_soft, soft_rows, own_columns[of_soft], form.soft_rows),
            (of_soft, soft_rows, beyond_columns, form.stiff_rows),
            (of_soft, soft_rows, last, form.known_penalty[:, None]),
            (damped, first_damping[cell_of[damped]] + damp * terms, own_columns[damped], damping),
        ]
        places = []
        for owners, row, column, block in blocks:
            cell, (down, across) = cell_of[owners], np.indices(block.shape[:2])[..., None]
            places.append(((starts[cell] + column + (row + down[:, :1]) * widths[cell]) + across).ravel())
        entries = np.concatenate([block.ravel() for *_, block in blocks])
        buffer = np.bincount(np.concatenate(places), entries, int(heights @ widths))

        self._row_count, self._groups = int(heights.sum()), []
        shapes = np.column_stack([heights, piece_counts, first_rim, widths])[order]
        for cells in np.split(order, np.flatnonzero(np.diff(shapes, axis=0).any(axis=1)) + 1):
            one, height, width = cells[0], heights[cells[0]], widths[cells[0]]
            matrix = buffer[starts[one] : starts[one] + len(cells) * height * width].reshape(-1, height, width)
            own, rims = (
                offsets_of(counts)[cells, None] + np.arange(counts[one]) for counts in (piece_counts, rim_counts)
            )
            rows, factor = (
                row_starts[cells, None] + np.arange(height),
                np.asarray(np.linalg.qr(matrix, mode="r"))[:, :-1],
            )
            self._groups.append(_Group(own, rims, rows, matrix, factor, first_rim[one], cells))
        self._gradient_rows = row_starts[cell_of] + gradient_rows + np.arange(gradients)[:, None]
        self._prepare_inner_inflow(
            form, row_starts[cell_of[of_facet]] + facet_rows, row_starts[cell_of[of_soft]] + soft_rows
        )

    def _prepare_inner_inflow(self, form: GeneralForm, facet_rows: np.ndarray, soft_rows: np.ndarray) -> None:
        """The flux through a side is how the form changes when the value beyond that side rises by 1."""
        pieces, panels = self._pieces, form.panels
        on, soft, points = panels.sides[form.facets], panels.sides[form.soft], np.arange(len(form.interface_roots))
        parts = [
            (on, self._gradient_rows[:, panels.pieces[form.facets]], form.facet_rows[:, 0]),
            (on, facet_rows[None], -form.facet_roots[None]),
        ]
        for sides, sign in ((soft, 1), (pieces.twins[soft], -1.0 * ~form.is_wall)):
            parts.append((sides, self._gradient_rows[:, panels.pieces[form.soft]], sign * form.beyond_rows[:, 0]))
            parts.append((sides, soft_rows + points[:, None], -sign * form.interface_roots))
        is_inner = pieces.twins >= 0
        numbers = np.cumsum(is_inner) - 1
        kept = [
            [a[:, is_inner[part[0]]].ravel() for a in np.broadcast_arrays(numbers[part[0]], *part[1:])]
            for part in parts
        ]
        sides, rows, entries = map(np.concatenate, zip(*kept, strict=True))
        self._inner_inflow = coo_matrix((entries, (sides, rows)), shape=(is_inner.sum(), self._row_count))
        self._inner_sources = (
            np.bincount(numbers[pieces.twins[soft]], form.surface_loads[0], is_inner.sum())
            + np.bincount(panels.sides, form.wall_loads[0])[is_inner]
        )

    def matrix(self, unknowns: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray] | Couplings]:
        for group in self._groups:
            root = group.factor[:, group.inner :, group.inner : -1]
            yield from dense_entries(
                unknowns[group.sides].reshape(len(root), group.sides.shape[1] * self._order),
                root.swapaxes(1, 2) @ root,
                self._order,
            )

    def recover(self, values: np.ndarray, remainders: np.ndarray, loads: np.ndarray | None) -> Recovered:
        # Differences from the stiffest side keep the digits of a flux in a stiff material.
        cell_levels, values = self._wall_values.copy(), values.copy()
        cell_levels[self._cell_of[self.side_pieces[self._stiffest_sides]]] = values[self._stiffest_sides, 0]
        levels = cell_levels[self._cell_of]
        values[:, 0] -= levels[self.side_pieces]
        values += remainders
        loads = (self._loads if loads is None else loads + self._loads).T
        u, inflow, rows = np.empty(loads.shape), np.empty(values.shape), np.empty(self._row_count)
        for group in self._groups:
            count, inner, own = len(group.pieces), group.inner, group.pieces.shape[1] * loads.shape[1]
            on_rim, walls = group.sides.shape[1] * self._order, (self._wall_values - cell_levels)[group.cells]
            known = np.column_stack(
                [values[group.sides].reshape(count, on_rim), *[walls] * self._has_walls, np.ones(count)]
            )
            upper, y = group.factor[:, :inner, :inner], np.zeros((count, inner))
            y[:, :own] = loads[group.pieces].reshape(count, -1)
            if y.any():
                y = _triangular(upper.swapaxes(1, 2), y, is_lower=True)
            image = _times(group.factor[:, :, inner:], known)
            x = _triangular(upper, y - image[:, :inner], is_lower=False)
            image[:, :inner] = y
            residuals = _times(group.factor[:, :, inner : inner + on_rim].swapaxes(1, 2), image)
            inflow[group.sides] = residuals.reshape(*group.sides.shape, self._order)
            u[group.pieces] = x[:, :own].reshape(*group.pieces.shape, -1)
            rows[group.rows] = _times(group.matrix, np.hstack([x, known]))
        roots, inner_inflow = rows[self._gradient_rows], self._inner_inflow @ rows + self._inner_sources
        return Recovered(levels, u.T, gradient_of(roots, *self._factors), inflow, inner_inflow, float(np.sum(roots**2)))

    def quadrature(self, degree: int) -> Quadrature:
        return self._pieces.quadrature(degree)

    def projection(self, mass: np.ndarray, moments: np.ndarray) -> np.ndarray:
        return solve_definite(mass, moments)
