"""What each body meets at its facets: a free unknown, a given value, or a given inflow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.table import Table
from iwg_par.discrete.sampling import Sampler, Sites, require_robin_coefficients
from iwg_par.geometry.adaptive_quadrature import Integrand, adapted
from iwg_par.mesh.block import Block
from iwg_par.problem.compiled import CompiledBoundary
from iwg_par.space.facets import ACROSS, Facets, corners_of
from iwg_par.space.parts import Parts

_AT_A_TIME = 2048
_LEAST_COEFFICIENT = 1e-100
_NORMAL = {"nx", "ny", "nz"}


@dataclass
class Ends(Table):
    """Where `is_tied`, the body sees the facet's value less the offset, behind the resistance.

    An end with nothing to tell is not listed: its body sees its own value there.
    """

    facets: np.ndarray
    sides: np.ndarray  # 0 if the body lies on the low side
    bodies: np.ndarray
    conditions: np.ndarray
    is_tied: np.ndarray
    values: np.ndarray  # given ones
    offsets: np.ndarray
    resistances: np.ndarray
    inflows: np.ndarray  # given ones: into the body if it is not tied, and else into the facet


@dataclass
class _Data:
    """A boundary entry's data on some facets. Of a Robin condition: the coefficient, and that times the value."""

    entry: CompiledBoundary
    facets: Facets
    sites: Sites
    normals: np.ndarray
    sampler: Sampler
    block: Block

    def _values(self, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        found = self.sampler.evaluate(self.entry.data, self.sites[rows], points, self.normals[rows])
        if self.entry.kind == "robin":
            require_robin_coefficients(self.entry.place, found[0], points)
            found[0] = np.maximum(found[0], _LEAST_COEFFICIENT)
            found[1] *= found[0]
        return found

    def _integrand(self, own: np.ndarray) -> Integrand:
        """Over these facets, which are whole faces."""
        data, corners = self.entry.data, corners_of(self.block, self.facets.faces[own])
        spans = np.eye(3)[ACROSS[self.facets.faces[own] % 3]]

        def mapped(rows: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return self.block.positions(corners[rows] + np.einsum("qnk,nki->qni", t, spans[rows])), np.ones(len(rows))

        def largest(rows: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
            return self.sampler.largest(data, self.sites[own[rows]], low, high)

        has_bounds = self.entry.kind != "robin" and not any(f.has_calls or f.variables & _NORMAL for f in data)
        return Integrand(mapped, lambda rows, points: self._values(own[rows], points), largest if has_bounds else None)

    def means(self) -> np.ndarray:
        means = self._values(np.arange(len(self.facets)), self.facets.positions(self.block))
        if all(field.is_constant for field in self.entry.data):
            return means
        whole = np.flatnonzero(self.facets.shares == 1)
        for own in (whole[start : start + _AT_A_TIME] for start in range(0, len(whole), _AT_A_TIME)):
            rule = adapted(self._integrand(own), len(own), 2, 4, 0.0)
            # Measured from the centre's, equal values stay equal to the last bit.
            levels = np.where(np.abs(means[:, own]) < 1e3 * np.abs(rule.values).max(), means[:, own], 0)
            sums = ((rule.values - levels[:, None, rule.patches]) * rule.weights).sum(axis=1)
            means[:, own] = levels + [np.bincount(rule.patches, row, len(own)) for row in sums]
        return means


def ends_of(parts: Parts, facets: Facets, conditions: np.ndarray, sampler: Sampler) -> Ends:
    """Those of plain cells come first."""
    block, problem = parts.graph.cut.mesh, sampler.problem
    is_joined = np.logical_and(*parts.graph.conducts[facets.materials].T)
    rows, sides = np.nonzero((parts.of_nodes[parts.graph.at_facets] >= 0) & (is_joined | (conditions >= 0))[:, None])
    order = np.argsort(facets.bodies[rows, sides] >= block.cell_count, kind="stable")
    rows, sides = rows[order], sides[order]
    ends = Ends(rows, sides, facets.bodies[rows, sides], conditions[rows], is_joined[rows], *np.zeros((4, len(rows))))
    own, beyond = facets.materials[rows, sides], facets.materials[rows, 1 - sides]

    def outward(which: np.ndarray) -> np.ndarray:
        return np.eye(3)[facets.faces[rows[which]] % 3] * (1 - 2 * sides[which, None])

    acts = np.array([material.has_jumps or material.has_contact for material in problem.materials])
    if len(inner := np.flatnonzero(ends.is_tied & (own < beyond) & acts[own])):
        # The unknown is the value in the later material, and the earlier one's end carries what lies between.
        at = facets[rows[inner]]
        arguments = own[inner], beyond[inner], at.positions(block)[None], outward(inner)
        ends.offsets[inner], flux_jumps = sampler.jumps(*arguments)[:, 0]
        ends.inflows[inner], ends.resistances[inner] = -flux_jumps * at.areas(block), sampler.resistances(*arguments)[0]
    for index, entry in enumerate(problem.boundaries):
        if len(mine := np.flatnonzero(ends.conditions == index)):
            at = facets[rows[mine]]
            means = _Data(entry, at, Sites(own[mine]), outward(mine), sampler, block).means()
            ends.is_tied[mine] = entry.holds_a_value
            if entry.kind == "robin":
                ends.values[mine], ends.resistances[mine] = means[1] / means[0], 1 / means[0]
            elif entry.kind == "dirichlet":
                ends.values[mine] = means[0]
            else:
                ends.inflows[mine] = means[0] * at.areas(block)
    return ends
