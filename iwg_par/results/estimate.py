"""An estimate of the error in the energy norm, from the solution alone.

Its square sums these terms, each weighted by beta. The batches give the first two, with the constants of their shapes.

    stabiliser   mean_F (P u_K - u_F)^2      how far the flux is from balancing in a region
    jumps        mean_F (u_K - u_K')^2       of the modes that the facet cannot see
    data         (diameter / (pi p))^2 / (2 beta)  |f - P f|^2,  where the source was integrated adaptively

Between two regions the harmonic mean of the weights counts, so contrast does not spoil it. `pinches` adds a term where
stiff bodies touch.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.points import position_text, rounding
from iwg_par.arrays.ragged import add_at
from iwg_par.arrays.table import NONE
from iwg_par.cutmesh.batch import Batch
from iwg_par.cutmesh.cut_mesh import CutMesh
from iwg_par.equations.field import Field
from iwg_par.parallel.collective import reduced, together
from iwg_par.results.pinches import pinch_errors

HIGHER_ORDERS = 1.6  # above order 1 the terms see about this much less of the squared error of smooth solutions
_TOO_LARGE = 0.22  # on a coarse mesh the true error may then be 30%
_TOO_DOUBTFUL = 0.015  # of the energy, and so of an effective conductivity
# At a singular point the estimate falls far short. There a few cells of many hold most of it, and less is too much.
_FEW_CELLS = 12
_MANY_CELLS = 200
_TOO_LARGE_AT_A_POINT = 0.12


@dataclass
class Estimate:
    relative: float
    worst_at: list[float]
    parts: np.ndarray  # of the square of `relative`: one for each local cell, or for each of `boxes`
    boxes: Batch | None  # if they are all that this rank solves on, since a scan's voids would take as much again
    cell_count: int
    unresolved: np.ndarray  # the cells that the cut doubts, as far as they matter

    @property
    def squares(self) -> np.ndarray:
        """Each local cell's part."""
        if self.boxes is None:
            return self.parts
        squares = np.zeros(self.cell_count)
        squares[self.boxes.cells] = self.parts
        return squares

    def shares(self, cells: np.ndarray) -> np.ndarray:
        """Of that square."""
        rows = _rows(self.boxes, cells)
        return np.where(rows == NONE, 0, self.parts[rows]) / (self.relative**2 or 1)


def _rows(boxes: Batch | None, cells: np.ndarray) -> np.ndarray:
    return cells if boxes is None else boxes.rows_of(cells)


def _open_facets(field: Field) -> np.ndarray:
    """Collective. A mask of those across which u may jump as it likes, as far as the facet's modes can tell."""
    domain = field.domain
    cut = field.domain.cut
    is_open = (domain.side_counts < 2).astype(np.int8)
    is_open[domain.sides.facets[field.operator.coefficients.is_resistive]] = 1
    if cut.side_points > 1:
        is_open[domain.sides.facets[domain.is_fixed]] = 0
    else:  # with one point on a side, the slope of its data is not known
        is_open[domain.sides.facets[field.loads.values[:, 0] != 0]] = 1
    is_shared_contact = is_open * (domain.side_counts == 2)
    cut.sharing.add_other_ranks(is_shared_contact)
    is_open |= is_shared_contact
    return is_open > 0


def indicators(field: Field, inside_cells: float = 1, on_walls: float = 0, boxes: Batch | None = None) -> np.ndarray:
    """Collective. Each cell's terms of the squared error, with these weights on the jumps that lie on no facet.

    If `boxes` are the only batch, there is an entry for each of them instead.
    """
    domain = field.domain
    cut = field.domain.cut
    squares = np.zeros(0 if boxes else cut.mesh.cell_count)
    unseen_modes = 1 if domain.problem.dimension == 2 else cut.scheme.order + 1
    jumps, resistances = np.zeros((2, unseen_modes, cut.facet_count))
    with together(domain.comm):
        for part in field.parts:
            batch = part.batch
            own, unseen, resistance = batch.indicators(part, domain.sampler)
            resistance = resistance if unseen_modes > 1 else resistance[None]
            for total, values in zip((*jumps, *resistances), (*unseen, *resistance), strict=True):
                add_at(total, batch.facets, values)
            if part.loads.oscillations is not None:
                low, high = batch.bounds()
                poincare = np.square(high - low).sum(axis=1) / (2 * (np.pi * batch.basis.degree) ** 2)
                own += poincare / part.given.beta.mean() * part.loads.oscillations
            if boxes:
                squares = own
                continue
            between, to_walls = batch.inner_indicators(part, domain.sampler)
            add_at(squares, batch.cells, own + inside_cells * between + on_walls * to_walls)
    jumps[0, domain.sides.facets] += np.where(domain.is_interface, 1, -1) * field.loads.unseen
    cut.sharing.add_other_ranks(*jumps, *resistances)
    # The harmonic mean of the two weights is 2 / resistances, and each side takes half.
    halves = (jumps**2 / np.where(_open_facets(field), np.inf, resistances)).sum(axis=0)
    for batch in domain.batches:
        own = halves.take(batch.facets)
        cells = batch.side_rows if boxes else batch.cells[batch.columns]
        add_at(squares, cells, own.sum(axis=0) if own.ndim == 2 else own)
    return squares


def doubted_energies(field: Field) -> tuple[np.ndarray, np.ndarray]:
    """The cells of the pieces that the cut doubts, and the energy that may be wrong in each."""
    doubts = field.domain.cut.doubts
    found = [(np.zeros(0, dtype=int), np.zeros(0))]
    for number, which, rows in field.domain.find(field.domain.cut.mesh.cell_count + doubts.pieces):
        part = field.parts[number]
        energies = part.recovered.energies
        penalties = part.recovered.penalties
        assert energies is not None and penalties is not None
        own = doubts.shares[which] * energies[rows] + doubts.of_penalties[which] * penalties[rows]
        found.append((part.batch.cells[rows], own))
    cells, doubted = map(np.concatenate, zip(*found, strict=True))
    return cells, doubted


def noise_energy(field: Field, rtol: float) -> float:
    """Collective. A solution that is constant but for rounding and the solver's tolerance has no error to speak of."""
    values = field.unknowns.values[:, 0]
    box = field.domain.cut.mesh.box
    softest = min((part.given.beta.mean().min() for part in field.parts), default=np.inf)
    own = [values.max(initial=-np.inf), -values.min(initial=np.inf), -softest]
    high, minus_low, minus_softest = reduced(field.domain.comm, own, "MAX")
    conductance = -minus_softest * np.ptp(box, axis=0).max() ** (box.shape[1] - 2)
    return float(
        conductance * (1e3 * min(rtol, 1e-8) * (high + minus_low) + rounding(max(high, minus_low)) * 1e-3) ** 2
    )


def worst_place(cut: CutMesh, squares: np.ndarray, boxes: Batch | None = None) -> list[float]:
    """Collective. The centre of the worst cell; of those that are as bad but for rounding, the first in the mesh."""
    cells = np.flatnonzero(squares >= (1 - 1e-4) * reduced(cut.mesh.comm, squares.max(initial=0), "MAX"))
    cells = boxes.cells[cells] if boxes else cells
    first = cells[np.argsort(cut.cell_ids(cells))[:1]]
    own = list(zip(cut.cell_ids(first).tolist(), cut.centres(first).tolist(), strict=True))
    return min(sum(cut.mesh.comm.allgather(own), []), default=(0, cut.mesh.box[0].tolist()))[1]


def estimate_of(field: Field, rtol: float) -> Estimate:
    """Collective."""
    domain = field.domain
    boxes = domain.batches[0] if len(domain.batches) == 1 and domain.batches[0].own_nodes else None
    squares = indicators(field, boxes=boxes)
    cells, terms = pinch_errors(field)
    add_at(squares, _rows(boxes, cells), terms)
    if len(points := domain.problem.point_sources[0]) and len(squares):
        rows = _rows(boxes, domain.cut.cells_near(points))
        squares[rows[rows != NONE]] = 0  # the true solution has infinite energy there, on any mesh
    energy = float(reduced(domain.comm, sum(part.recovered.energy for part in field.parts)))
    energy += noise_energy(field, rtol) + 1e-300
    squares *= (HIGHER_ORDERS if field.operator.modes > 1 else 1) / energy
    cells, doubted = doubted_energies(field)
    add_at(squares, cells, doubted / energy)
    # Where they matter, the cells are named that hold a notable part of it.
    matters = reduced(domain.comm, doubted.sum()) > _TOO_DOUBTFUL * energy
    unresolved = np.unique(cells[matters & (doubted > 0.1 * reduced(domain.comm, doubted.max(initial=0), "MAX"))])
    relative = float(np.sqrt(reduced(domain.comm, squares.sum())))
    worst = worst_place(domain.cut, squares, boxes)
    return Estimate(relative, worst, squares, boxes, domain.cut.mesh.cell_count, unresolved)


def estimate_warnings(field: Field, estimate: Estimate, advice: str) -> list[str]:
    """Collective. With point sources, singular points are expected, and not told."""
    domain = field.domain
    squares = estimate.parts
    size = f"the estimated error in the energy norm is {estimate.relative:.0%}"
    place = position_text(*estimate.worst_at)
    largest = sorted(sum(domain.comm.allgather(np.sort(squares[squares > 1e-4])[-_FEW_CELLS:].tolist()), []))
    if estimate.relative > _TOO_LARGE:
        return [f"{size}, and is largest near {place}; {advice}"]
    may_tell = domain.cut.mesh.global_cell_count > _MANY_CELLS and not len(domain.problem.point_sources[0])
    if may_tell and sum(largest[-_FEW_CELLS:]) > max(_TOO_LARGE_AT_A_POINT**2, estimate.relative**2 / 2):
        return [f"{size}, mostly near {place}, where the true one may be larger; {advice}"]
    return []
