"""The error where two stiff bodies touch, as in a checkerboard: in a point in 2D, and along an edge in 3D.

The true u is continuous there, and the pinch conducts about sqrt(stiff beta x soft beta), in 3D for each unit of its
length. The elements let the bodies differ by some d, which no jump across a side shows. So the energy that they miss is
about that conductance times d^2.
"""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.ragged import add_at, offsets_of, row_maxima
from iwg_par.equations.field import Field
from iwg_par.parallel.collective import Route, together

_CONTRAST = np.log(3)  # below it the jumps across the sides tell enough


def _log_betas_on_facets(field: Field) -> np.ndarray:
    """Collective. The sum of log beta over both sides of each; infinite where u does not go on."""
    domain = field.domain
    sums = np.where(domain.side_counts < 2, 1e100, 0)
    sums[domain.sides.facets[field.operator.coefficients.is_resistive]] = 1e100
    for part in field.parts:
        add_at(sums, part.batch.facets, np.log(part.given.beta.mean(part.batch.columns)))
    domain.cut.sharing.add_other_ranks(sums)
    return sums


def _ridges(field: Field, sums: np.ndarray) -> np.ndarray:
    """Of the sides that have a softer neighbour, as rows: the key, a kind, u, the conductance, and the cell."""
    problem = field.domain.problem
    may_jump = problem.has_jumps or any(material.has_contact for material in problem.materials)
    found = [np.zeros((0, (problem.dimension - 1) * problem.dimension + 4))]
    for part in field.parts:
        batch = part.batch
        beta = part.given.beta
        beyond = sums.take(batch.facets) - np.log(beta.mean(batch.columns))
        for ridges in batch.ridges(np.log(beta.mean()), beyond, _CONTRAST):
            u = part.u_at(ridges.rows, ridges.points[None])[0]
            conductances = np.sqrt(beta.mean(ridges.rows) * np.exp(ridges.softer)) * ridges.sizes
            kinds = batch.materials_of(ridges.rows) * may_jump
            found.append(np.column_stack([ridges.keys, kinds, u, conductances, batch.cells[ridges.rows]]))
    return np.concatenate(found)


def pinch_errors(field: Field, between_pixels: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Collective. Cells, and terms of the squared error."""
    comm = field.domain.comm
    materials = field.domain.problem.materials
    conductors = [material for material in materials if not material.is_void]
    # On their own mesh, pixels conduct through their sides by definition.
    if (field.domain.cut.follows_pixels and not between_pixels) or (len(conductors) == 1 and not conductors[0].steps):
        return np.zeros(0, dtype=int), np.zeros(0)
    sums = _log_betas_on_facets(field)
    with together(comm):
        ridges = _ridges(field, sums)
    # Along a plain interface, each ridge occurs once. Those that coincide meet at a rank that their key names.
    bits = np.ascontiguousarray(ridges[:, :-4]).view(np.uint64)
    route = Route(comm, ((bits % 999_983).sum(axis=1) % comm.size).astype(int))
    met = route.send(ridges[:, :-2])
    order = np.lexsort(met[:, :-1].T)
    is_first = np.ones(len(met), dtype=bool)
    is_first[1:] = np.diff(met[order, :-1], axis=0).any(axis=1)
    groups = np.cumsum(is_first) - 1
    offsets = offsets_of(np.bincount(groups))
    spreads = row_maxima(offsets, met[order, -1]) + row_maxima(offsets, -met[order, -1])
    squares = np.empty(len(met))
    squares[order] = (spreads**2 / np.diff(offsets))[groups]
    return ridges[:, -1].astype(int), ridges[:, -2] * route.answer(squares)
