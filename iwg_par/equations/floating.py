"""Components with only flux conditions: their data must balance, one node of each is pinned, and their mean is zero."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from iwg_par.arrays.points import position_text
from iwg_par.arrays.ragged import add_at, best_of_each
from iwg_par.arrays.terms import Diagonal, Term
from iwg_par.cutmesh.batch import Part
from iwg_par.equations.components import has_voids
from iwg_par.equations.domain import Domain
from iwg_par.equations.loads import Loads
from iwg_par.equations.sources import constant_moments
from iwg_par.errors import InputError
from iwg_par.parallel.collective import Comm, reduced

_AT_A_TIME = 1 << 18
_CHORD_ERROR = 0.1  # the share of the source in cut cells that flat cuts may misplace


@dataclass
class Pins:
    """Nodes whose means are tied to zero."""

    nodes: np.ndarray
    conductances: np.ndarray


def _totals(domain: Domain, terms: Iterable[tuple[np.ndarray, np.ndarray | float]]) -> np.ndarray:
    """Collective. By component, from pairs of regions and their values."""
    sums = np.zeros(domain.components.count)
    for regions, values in terms:
        values = np.broadcast_to(values, regions.shape)
        for rows in (slice(start, start + _AT_A_TIME) for start in range(0, len(regions), _AT_A_TIME)):
            sums += np.bincount(domain.components.of(regions[rows]), values[rows], len(sums))
    return reduced(domain.comm, sums)


def volumes_of(domain: Domain) -> np.ndarray:
    """Collective. Of the components."""
    return _totals(domain, ((batch.regions, batch.volumes) for batch in domain.batches))


def floating_components(domain: Domain, is_held: np.ndarray, with_mass: Sequence[np.ndarray]) -> np.ndarray:
    """Collective. A mask of those with no value on a wall, no side in `is_held`, and no region `with_mass`."""
    held = [(regions, 1.0) for regions in (domain.sides.regions[is_held], *with_mass)]
    for batch, conditions in zip(domain.batches, domain.inner, strict=True):
        if conditions.is_held.any():
            held.append((batch.regions[batch.inner.pieces[conditions.is_held]], 1.0))
    return _totals(domain, held) == 0


def pins_of(comm: Comm, is_floating: np.ndarray, components: np.ndarray, terms: Iterable[Term], modes: int) -> Pins:
    """Collective. In each floating component, the node whose diagonal is greatest. `components` are the nodes'."""
    diagonal = np.zeros(len(components) * modes)
    for term in terms:
        if isinstance(term, Diagonal):
            add_at(diagonal, *term)
    diagonal = diagonal[::modes]
    nodes = np.flatnonzero(np.append(is_floating, False)[components])
    if len(is_floating) > 1:
        nodes = nodes[best_of_each(components[nodes], -diagonal[nodes])]
    elif len(nodes):
        nodes = nodes[diagonal[nodes].argmax(keepdims=True)]
    greatest = np.full(len(is_floating), -1.0)
    greatest[components[nodes]] = diagonal[nodes]
    ranks = reduced(comm, np.where(greatest == reduced(comm, greatest, "MAX"), comm.rank, comm.size), "MIN")
    nodes = nodes[ranks[components[nodes]] == comm.rank]
    return Pins(nodes, np.where(diagonal[nodes] > 0, diagonal[nodes], 1))  # a lone box has no conductance


def _name(domain: Domain, component: int) -> str:
    """Collective."""
    if domain.components.count == 1:
        return "the problem"
    own = (batch.origins(domain.components.of(batch.regions) == component) for batch in domain.batches)
    first = min((points[np.lexsort(points.T[::-1])[0]].tolist() for points in own if len(points)), default=[np.inf])
    place = position_text(*min(domain.comm.allgather(first)))
    if has_voids(domain.cut):
        return f"the part of the conductor at {place}, which voids cut off,"
    return f"the piece of the mesh at {place}"


def balanced(domain: Domain, is_floating: np.ndarray, loads: Loads) -> tuple[Loads, list[str]]:
    """Collective. The loads, with an excess that discretisation explains taken evenly off the source; and warnings."""
    if not is_floating.any():
        return loads, []
    gains = list(loads.gains(domain))
    total = _totals(domain, ((regions, amounts) for regions, amounts, _ in gains))
    inflow = _totals(domain, ((regions, amounts * is_outer) for regions, amounts, is_outer in gains))
    size = _totals(domain, ((regions, np.abs(amounts)) for regions, amounts, _ in gains))
    first_piece = domain.cut.mesh.cell_count
    in_pieces = _totals(
        domain, ((regions, np.abs(amounts) * (regions >= first_piece)) for regions, amounts, _ in gains[1:])
    )
    # Quadrature errs by about h^2.
    inverse_h2 = _totals(domain, ((batch.regions, 1.0) for batch in domain.batches)) ** (2 / domain.problem.dimension)
    allowed = size * (1e-9 + np.minimum(2 / inverse_h2, 0.05)) + _CHORD_ERROR * in_pieces
    excess = total * is_floating
    for component in np.flatnonzero(np.abs(excess) > allowed).tolist():
        raise InputError(
            f"{_name(domain, component)} has only flux conditions, and its data do not balance: the source integrates "
            f"to {(total - inflow)[component]:.6g} and the boundary inflow to {inflow[component]:.6g}, whose sum "
            "must be 0. Correct them, or add a dirichlet or robin condition"
        )
    if not excess.any():
        return loads, []
    densities = excess / volumes_of(domain)
    local = []
    for batch, own in zip(domain.batches, loads.local, strict=True):
        change = constant_moments(batch, -densities[domain.components.of(batch.regions)])
        local.append(replace(own, sources=change if own.sources is None else own.sources + change))
    share = np.max(np.abs(excess) / np.maximum(size, np.finfo(float).tiny))
    note = f"with only flux conditions, the data balance to {share:.1e} of their size; the rest left the source"
    return replace(loads, local=local), [note] if share > 1e-6 else []


def means_of(domain: Domain, parts: Sequence[Part]) -> np.ndarray:
    """Collective. Of u in each component."""
    return _totals(domain, ((part.batch.regions, part.means() * part.batch.volumes) for part in parts)) / volumes_of(
        domain
    )
