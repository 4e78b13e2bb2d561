"""Turn the boundary conditions into data on facets."""

from __future__ import annotations

import numpy as np

from iwg_par.discrete.cutting import IN_PIECES, CutMesh
from iwg_par.discrete.sampling import Sampler, Sites
from iwg_par.discrete.selection import Selection
from iwg_par.element.interface import Scheme
from iwg_par.element.polynomials import facet_modes
from iwg_par.element.small import solve_definite
from iwg_par.errors import InputError
from iwg_par.geometry.adaptive import Integrand, Rule, adapted
from iwg_par.linear.refinement import TwoTerms
from iwg_par.points import position_text
from iwg_par.problem.compiled import CompiledBoundary
from iwg_par.problem.formulas.fields import Field
from iwg_par.ragged import best_of_each


class BoundaryData:
    """Arrays run over the boundary sides of the cut mesh, in the direction of their facets, and then over modes.

    Where u is not fixed, the inflow is loads + conductances (values - u). In the published scheme, two sides can
    share a facet.
    """

    def __init__(self, cut: CutMesh, selection: Selection, sampler: Sampler, scheme: Scheme) -> None:
        edges, pieces, self._sampler, self._order = selection.edges, cut.pieces, sampler, scheme.order
        whole, order = np.flatnonzero(cut.cell_materials[edges.cells] != IN_PIECES), np.argsort(edges.edges)
        side_edges = cut.edges_of(cut.side_facets)
        parts = np.flatnonzero(np.isin(side_edges, edges.edges))
        self.edges = np.concatenate([whole, order[np.searchsorted(edges.edges[order], side_edges[parts])]])
        self.facets = np.concatenate([edges.edges[whole], cut.side_facets[parts]])
        self.cells, self.is_reversed = edges.cells[self.edges], edges.is_reversed[self.edges]
        self.starts = np.concatenate([edges.starts[whole], pieces.points[parts]])
        self.vectors = np.concatenate([edges.ends[whole], pieces.ends[parts]]) - self.starts
        self.lengths = np.linalg.norm(self.vectors, axis=1)
        self.normals = self.vectors[:, ::-1] * [1, -1] / self.lengths[:, None]
        materials = np.concatenate([cut.cell_materials[edges.cells[whole]], cut.piece_materials[pieces.owners[parts]]])
        self.sites = Sites(materials, self.starts + self.vectors / 2 - 1e-9 * self.lengths[:, None] * self.normals)
        middles = np.concatenate([np.full(len(whole), 0.5), cut.side_spans[parts].mean(axis=1)])
        self.conditions = selection.conditions_at(self.edges, middles)

        count = len(self.edges)
        self.is_fixed = np.zeros(count, dtype=bool)
        self.is_robin = np.zeros(count, dtype=bool)
        self.is_stiff = np.zeros(count, dtype=bool)  # a Robin condition that conducts better than the cell
        self.values, self.loads = np.zeros((2, count, scheme.order))
        self.conductances = np.zeros((count, scheme.order, scheme.order))
        self.next_modes = np.zeros(count)  # of fixed values: the first mode that the facet lacks
        self.value_range = np.array([np.inf, -np.inf])
        for index, boundary in enumerate(sampler.problem.boundaries):
            if len(sides := np.flatnonzero(self.conditions == index)):
                self._apply(boundary, sides)
                if scheme.is_published and boundary.kind == "dirichlet":
                    self._take_middle_values(boundary.data, sides)

    def _rule(self, fields: list[Field], sides: np.ndarray) -> Rule:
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
            for point in rule.points[coefficients < 0]:
                raise InputError(f"{boundary.place}: robin coefficient is negative at {position_text(*point)}")
            matrices = means(modes[:, None] * modes * coefficients)
            self.values[sides] = solve_definite(matrices, means(modes * coefficients * changes)).T
            self.conductances[sides] = (matrices * self.lengths[sides]).T
            beta = self._sampler.beta(self.sites[sides], (self.starts + self.vectors / 2)[sides])
            self.is_robin[sides], self.is_stiff[sides] = True, self.conductances[sides, 0, 0] > np.trace(beta)
        self.values[sides, 0] += levels
        low, high = self.value_range
        self.value_range = np.array(
            [rule.values[-1][is_held].min(initial=low), rule.values[-1][is_held].max(initial=high)]
        )

    def _take_middle_values(self, fields: list[Field], sides: np.ndarray) -> None:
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
