"""An estimate of the error in the energy norm, from the solution alone.

For a piece K with extent h across a side F, its square sums three kinds of terms, each weighted by beta:

    stabiliser   lambda^2 / 6 (n . beta n) |F| / h  mean_F (P u_K - u_F)^2   how far the flux is from balancing in K
    jumps        (t . beta t) h / |F|  mean_F (u_K - u_K')^2                 of the mode that the facet cannot see
    data         (diameter / (pi p))^2 / (2 beta)  |f - P f|^2               where the source was integrated adaptively

Between two pieces the harmonic mean of the weights counts, so contrast does not spoil it. At order 1 on rectangles,
the constants make it exact for quadratic solutions. `pinches` adds a term where stiff bodies touch in a point.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from iwg_par.arrays.points import coordinates_of, position_text, rounding
from iwg_par.arrays.ragged import add_at
from iwg_par.discrete.batch import Batch
from iwg_par.discrete.state import State
from iwg_par.element.interface import SCHEMES, Recovered, times
from iwg_par.element.polynomials import evaluated
from iwg_par.geometry.locate import PointIndex
from iwg_par.parallel.collective import Comm, reduced, together
from iwg_par.results.pinches import pinch_errors

_HIGHER_ORDERS = 1.6  # above order 1 the terms see about this much less of the squared error of smooth solutions
_TOO_LARGE = 0.22  # on a coarse mesh the true error may then be 30%
# At a singular point the estimate falls far short. There a few cells of many hold most of it, and less is too much.
_FEW_CELLS, _MANY_CELLS, _TOO_LARGE_AT_A_POINT = 12, 200, 0.12


def _per_piece(batch: Batch, per_side: np.ndarray) -> np.ndarray:
    return (
        per_side.sum(axis=0)
        if per_side.ndim == 2
        else np.bincount(batch.elements.side_pieces, per_side, len(batch.cells))
    )


def _on_edges(state: State, batch: Batch, recovered: Recovered) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The stabiliser's term of each piece; and on each side the unseen mode, and the inverse of its weight."""
    elements, columns, order = batch.elements, batch.columns, state.equations.modes
    arms, vectors = map(coordinates_of, batch.side_vectors())
    traces = batch.traces(recovered, arms, vectors)
    values, remainders = state.equations.side_values(batch, state.unknowns)
    values[..., 0] -= recovered.levels[columns]
    gaps = (np.square(coordinates_of(values + remainders) - traces[:-1])).sum(axis=0)

    (xx, xy), (_, yy) = elements.beta if elements.beta.shape[2] == 1 else elements.beta[:, :, columns]
    squares = vectors * vectors
    size = squares[0] + squares[1]
    along = (xx * squares[0] + 2 * xy * vectors[0] * vectors[1] + yy * squares[1]) / size
    # h / |F|, with h = |K| / |F|; a short side does not make its piece any longer.
    volumes, cells = elements.volumes[columns], batch.cell_volumes()[columns]
    if size.shape[-1] == 1:  # congruent cells
        volumes, cells = volumes[:1], cells[:1]
    ratios = np.minimum(volumes / size, np.sqrt(batch.extents()[columns] / size))
    unseen, scheme = traces[-1], state.equations.batches.scheme
    if scheme.is_published:
        # Its weights lack beta, so its cell function is no measure of the error. Its fluxes and weak gradient are.
        gaps /= (SCHEMES["split"].stabilisation * (xx + yy - along)) ** 2
        slopes = recovered.gradient[:, 0, columns]
        unseen = (slopes[0] * vectors[0] + slopes[1] * vectors[1]) / np.sqrt(12)
    if jumps := state.equations.jumps.get(batch.number):
        unseen[jumps.inner] += jumps.value[:, -1]
    factor = (SCHEMES["split"] if scheme.is_published else scheme).stabilisation ** 2 / 6
    stabiliser = gaps * (factor * (xx + yy - along) / np.where(ratios < 1, cells / size, ratios))
    # The two sides of a facet run against each other, so an odd mode sums to the jump.
    signs = 1 if order % 2 or batch.is_reversed is None else 1 - 2 * batch.is_reversed
    return _per_piece(batch, stabiliser), unseen * signs, 1 / (along * ratios)


def _inside_cells(state: State, batch: Batch, recovered: Recovered) -> np.ndarray:
    """The jumps between the pieces of a cell."""
    pieces, elements, order = batch.pieces, batch.elements, state.equations.modes
    panels = pieces.panels(order + 1)
    assert batch.around
    inner = np.flatnonzero((pieces.twins[panels.sides] > panels.sides) & ~batch.around.is_contact[panels.sides])
    own, beyond = panels.pieces[inner], pieces.owners[pieces.twins[panels.sides[inner]]]
    arms, weights, normals = panels.arms[:, inner], panels.weights[:, inner], panels.normals[:, inner]
    jumps = evaluated(recovered.u[:, own], elements.basis.values(own, arms))
    jumps -= evaluated(
        recovered.u[:, beyond], elements.basis.values(beyond, arms + (pieces.origins[own] - pieces.origins[beyond]))
    )
    sampler, materials = state.equations.batches.sampler, batch.sites.materials
    if sampler.problem.has_jumps:
        jumps += sampler.jumps(materials[own], materials[beyond], pieces.origins[own] + arms, normals)[0]
    normal = normals[0].T
    beta = np.minimum(*((normal * times(elements.beta[:, :, rows], normal)).sum(axis=0) for rows in (own, beyond)))
    terms = beta * (weights * jumps**2).sum(axis=0) / np.sqrt(batch.cell_volumes()[own])
    return np.bincount(own, terms, len(pieces))


def noise_energy(comm: Comm, values: np.ndarray, softest: float, rtol: float) -> float:
    """Collective. A solution that is constant but for rounding and the solver's tolerance has no error to speak of."""
    high, low, least = reduced(comm, [values.max(initial=-np.inf), -values.min(initial=np.inf), -softest], "MAX")
    return float(-least * (1e3 * min(rtol, 1e-8) * (high + low) + rounding(max(high, low)) * 1e-3) ** 2)


def estimate_warnings(
    comm: Comm, entry: dict[str, Any], squares: np.ndarray, cell_count: int, advice: str
) -> list[str]:
    """Collective. With a `cell_count` of 0, singular points are expected, and not told."""
    relative, place = entry["relative"], position_text(*entry["worst_at"])
    size = f"the estimated error in the energy norm is {relative:.0%}"
    largest = sorted(sum(comm.allgather(np.sort(squares[squares > 1e-4])[-_FEW_CELLS:].tolist()), []))
    if relative > _TOO_LARGE:
        return [f"{size}, and is largest near {place}; {advice}"]
    if sum(largest[-_FEW_CELLS:]) > max(_TOO_LARGE_AT_A_POINT**2, relative**2 / 2) and cell_count > _MANY_CELLS:
        return [f"{size}, mostly near {place}, where the true one may be larger; {advice}"]
    return []


class Estimate:
    """Collective. `squares` holds each local cell's part of the square of the relative estimate."""

    def __init__(self, state: State, rtol: float) -> None:
        equations, comm = state.equations, state.comm
        boundary, self.squares = equations.boundary, np.zeros(equations.cut.mesh.cell_count)
        jumps, resistances = np.zeros((2, equations.cut.facet_count))
        energy, softest, facets_of = 0.0, np.inf, []
        with together(comm):
            for batch, recovered in state.batches():
                squares, unseen, resistance = _on_edges(state, batch, recovered)
                add_at(jumps, batch.facets, unseen)
                add_at(resistances, batch.facets, resistance)
                if batch.has_own_polynomials:
                    squares += _inside_cells(state, batch, recovered)
                beta = np.trace(batch.elements.beta) / 2
                if batch.number in equations.sources.oscillations:
                    poincare = batch.extents() / (2 * (np.pi * equations.modes) ** 2)
                    squares += poincare / beta * equations.sources.oscillations[batch.number]
                add_at(self.squares, batch.cells, squares)
                energy, softest = energy + recovered.energy, min(softest, beta.min())
                facets_of.append((batch.cells[batch.columns], batch.facets))
        equations.cut.sharing.add_other_ranks(jumps, resistances)
        fixed, signs = boundary.facets[boundary.is_fixed], np.where(boundary.is_reversed, -1, 1)
        jumps[fixed] -= (boundary.next_modes * signs)[boundary.is_fixed]
        is_open = (
            np.zeros(len(jumps), dtype=bool) if equations.cut.side_counts is None else equations.cut.side_counts < 2
        )
        is_open[boundary.facets] = ~boundary.is_fixed
        jumps[is_open], resistances[is_open] = 0, 1
        halves = jumps**2 / resistances  # the harmonic mean is 2 / resistances, and each side takes half
        for cells, facets in facets_of:
            add_at(self.squares, cells, halves.take(facets).reshape(-1 if facets.size else 0, len(cells)).sum(axis=0))
        add_at(self.squares, *pinch_errors(state))
        self._spare_point_sources(state)

        noise = noise_energy(comm, state.unknowns.values[:, 0], softest, rtol)
        self.squares *= _HIGHER_ORDERS if equations.modes > 1 else 1
        self.squares /= float(reduced(comm, energy)) + noise + 1e-300
        relative, worst = float(np.sqrt(reduced(comm, self.squares.sum()))), self._worst_place(state)
        self.entry: dict[str, Any] = {"relative": relative, "worst_at": worst}
        advice = "refine the mesh" + " or raise the order" * (
            not equations.batches.scheme.is_published and equations.modes < 4
        )
        count = 0 if len(equations.sources.singular_points) else equations.cut.mesh.global_cell_count
        self.warnings = estimate_warnings(comm, self.entry, self.squares, count, advice)

    def _spare_point_sources(self, state: State) -> None:
        """The true solution has infinite energy around one, on any mesh."""
        if len(points := state.equations.sources.singular_points):
            mesh = state.equations.cut.mesh
            cells = mesh.polygons(np.arange(mesh.cell_count))
            self.squares[PointIndex(points).matches(cells, 0.5 * np.sqrt(cells.areas))[1]] = 0 if len(cells) else 0

    def _worst_place(self, state: State) -> list[float]:
        """The centre of the worst cell; of those that are as bad but for rounding, the first in the mesh."""
        mesh = state.equations.cut.mesh
        cells = np.flatnonzero(self.squares >= (1 - 1e-4) * reduced(state.comm, self.squares.max(initial=0), "MAX"))
        first = cells[np.argsort(mesh.cell_ids[cells])[:1]]
        own = list(zip(mesh.cell_ids[first].tolist(), mesh.polygons(first).centroids.tolist(), strict=True))
        return min(sum(state.comm.allgather(own), []), default=(0, mesh.box[0].tolist()))[1]
