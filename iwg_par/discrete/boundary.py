"""Turn the boundary conditions into data on facets."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.dense import solve_definite
from iwg_par.arrays.ragged import best_of_each
from iwg_par.discrete.cutting import CutMesh
from iwg_par.discrete.sampling import Sampler, Sites, require_robin_coefficients
from iwg_par.discrete.selection import Selection
from iwg_par.discrete.sides import sides_on
from iwg_par.element.interface import Scheme
from iwg_par.element.polynomials import facet_modes
from iwg_par.geometry.adaptive_quadrature import Integrand, Rule, adapted
from iwg_par.linear.iterative_refinement import TwoTerms
from iwg_par.problem.compiled import CompiledBoundary
from iwg_par.problem.formulas.fields import Formula


class BoundaryData:
    """Arrays run over the sides on the mesh's boundary and on named walls along edges,
    in the direction of their facets, and then over modes.

    Where u is not fixed, the inflow is loads + conductances (values - u). In the published scheme, two sides can
    share a facet.
    """

    def __init__(self, cut: CutMesh, selection: Selection, sampler: Sampler, scheme: Scheme) -> None:
        self._sampler, self._order = sampler, scheme.order
        sides = sides_on(cut, selection.has_conditions(cut))
        self.edges, self.conditions = selection.rows_of(cut, sides), selection.conditions_of(cut, sides)
        is_real = (self.edges >= 0) | (self.conditions >= 0)
        self.sides, self.edges, self.conditions = sides[is_real], self.edges[is_real], self.conditions[is_real]
        self.facets, self.starts, self.vectors = self.sides.facets, self.sides.starts, self.sides.vectors
        self.lengths, self.normals, self.is_reversed = self.sides.lengths, self.sides.normals, self.sides.is_reversed
        inside = self.starts + self.vectors / 2 - 1e-9 * self.lengths[:, None] * self.normals
        self.sites = Sites(self.sides.materials, inside)

        count = len(self.edges)
        self.is_fixed = np.zeros(count, dtype=bool)
        self.is_stiff = np.zeros(count, dtype=bool)  # a Robin condition that conducts better than the cell
        self.values, self.loads = np.zeros((2, count, scheme.order))
        self.conductances = np.zeros((count, scheme.order, scheme.order))
        self.next_modes = np.zeros(count)  # of fixed values: the first mode that the facet lacks
        self.value_range = np.array([np.inf, -np.inf])
        for index, boundary in enumerate(sampler.problem.boundaries):
            if len(own := np.flatnonzero(self.conditions == index)):
                self._apply(boundary, own)
                if scheme.is_published and boundary.kind == "dirichlet":
                    self._take_middle_values(boundary.data, own)

    def _rule(self, fields: list[Formula], sides: np.ndarray) -> Rule:
        """Its weights sum to 1 on each side."""

        def mapped(rows: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            own = sides[rows]
            return self.starts[own] + np.where(self.is_reversed[own, None], 1 - t, t) * self.vectors[own], np.ones(
                len(own)
            )

        def values(rows: np.ndarray, points: np.ndarray) -> np.ndarray:
            return self._sampler.evaluate(fields, self.sites[sides[rows]], points, self.normals[sides[rows]])

        def largest(rows: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
            return self._sampler.largest(fields, self.sites[sides[rows]], low, high)

        has_bounds = not any(field.has_calls or field.is_constant or field.variables & {"nx", "ny"} for field in fields)
        return adapted(Integrand(mapped, values, largest if has_bounds else None), len(sides), 1, self._order + 3, 0.0)

    def _apply(self, boundary: CompiledBoundary, sides: np.ndarray) -> None:
        rule = self._rule(boundary.data, sides)
        modes = facet_modes(rule.parameters[..., 0], self._order + 1)

        def means(values: np.ndarray) -> np.ndarray:
            """From (..., points, columns) to (..., sides)."""
            sums = (values * rule.weights).sum(axis=-2)
            rows = [np.bincount(rule.patches, row, len(sides)) for row in sums.reshape(-1, sums.shape[-1])]
            return np.reshape(rows, (*sums.shape[:-1], len(sides)))

        if boundary.kind == "neumann":
            self.loads[sides] = (means(modes[:-1] * rule.values[0]) * self.lengths[sides]).T
            return
        # Measured from one of them, equal values stay equal to the last bit.
        levels = rule.values[-1, 0, best_of_each(rule.patches, rule.parameters[0, :, 0])]
        changes, is_held = rule.values[-1] - levels[rule.patches], np.ones(rule.weights.shape, dtype=bool)
        if boundary.kind == "dirichlet":
            self.is_fixed[sides], projection = True, means(modes * changes)
            self.values[sides], self.next_modes[sides] = projection[:-1].T, projection[-1]
        else:
            coefficients, modes, is_held = rule.values[0], modes[:-1], rule.values[0] > 0
            require_robin_coefficients(boundary.place, coefficients, rule.points)
            matrices = means(modes[:, None] * modes * coefficients)
            self.values[sides] = solve_definite(matrices, means(modes * coefficients * changes)).T
            self.conductances[sides] = (matrices * self.lengths[sides]).T
            beta = self._sampler.beta(self.sites[sides], (self.starts + self.vectors / 2)[sides])
            self.is_stiff[sides] = self.conductances[sides, 0, 0] > np.trace(beta)
        self.values[sides, 0] += levels
        low, high = self.value_range
        self.value_range = np.array(
            [rule.values[-1][is_held].min(initial=low), rule.values[-1][is_held].max(initial=high)]
        )

    def _take_middle_values(self, fields: list[Formula], sides: np.ndarray) -> None:
        middles, longest = shared_middles(self.facets[sides], self.starts[sides], self.vectors[sides])
        own = sides[longest]
        self.values[sides, 0] = self._sampler.evaluate(fields, self.sites[own], middles, self.normals[own])[0]

    @property
    def is_held(self) -> np.ndarray:
        return self.is_fixed | (self.conductances[:, 0, 0] > 0)

    def inflow(self, unknowns: TwoTerms) -> np.ndarray:
        drop = self.values - unknowns.values[self.facets] - unknowns.remainders[self.facets]
        return self.loads + np.einsum("sij,sj->si", self.conductances, drop)


def shared_middles(facets: np.ndarray, starts: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each side: the middle of all the sides that share its facet, and the longest of them."""
    facets, lengths = np.unique(facets, return_inverse=True)[1], np.linalg.norm(vectors, axis=1)
    longest = best_of_each(facets, -lengths)[facets]
    moments = lengths * (starts - starts[longest] + vectors / 2).T
    arms = np.array([np.bincount(facets, row) / np.bincount(facets, lengths) for row in moments]).T
    return starts[longest] + arms[facets], longest
