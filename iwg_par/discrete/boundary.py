"""Select boundary edges by side, group or condition, and turn the conditions into data on facets."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from iwg_par.discrete.cutting import IN_PIECES, CutMesh
from iwg_par.discrete.materials import matching_name
from iwg_par.discrete.sampling import Sampler
from iwg_par.discrete.sides import Sides
from iwg_par.element.common import Scheme
from iwg_par.errors import InputError, suggestion
from iwg_par.geometry.quadrature import SEGMENT_POINTS, SEGMENT_WEIGHTS
from iwg_par.mesh.local import LocalMesh
from iwg_par.parallel.collective import reduced, together
from iwg_par.polygons import position_text, rounding
from iwg_par.problem.compiled import CompiledBoundary, CompiledProblem

_ON_A_SIDE = 1e-7  # of the box: mesh files keep as few as 7 digits


class BoundaryEdges:
    """Collective. Masks run over `mesh.boundary_corners`."""

    def __init__(self, mesh: LocalMesh) -> None:
        self.mesh = mesh
        corners = mesh.boundary_corners
        self.cells, self.edges = mesh.cell_of_corner(corners), mesh.corner_edges[corners]
        after = np.where(corners + 1 == mesh.offsets[self.cells + 1], mesh.offsets[self.cells], corners + 1)
        self.starts, self.ends = mesh.positions(mesh.corners[corners]), mesh.positions(mesh.corners[after])
        ends = np.array([self.starts, self.ends])
        slack = _ON_A_SIDE * (mesh.box[1] - mesh.box[0]) + rounding(np.abs(mesh.box).max(axis=0))
        self.named = {}
        for name, axis, end in (("left", 0, 0), ("right", 0, 1), ("bottom", 1, 0), ("top", 1, 1)):
            across, along = (ends.imag, ends.real) if axis else (ends.real, ends.imag)
            is_parallel = np.abs(across[1] - across[0]) <= np.abs(along[1] - along[0])
            self.named[name] = (np.abs(across - mesh.box[end, axis]) <= slack[axis]).all(axis=0) & is_parallel
        groups = {name: mesh.boundary_groups.mask(name) for name in mesh.boundary_groups.members}
        counts = reduced(mesh.comm, [mask.sum() for mask in groups.values()])
        self.groups = [name for name, count in zip(groups, counts, strict=True) if count]
        self.named |= {name: groups[name] for name in self.groups}
        counts = reduced(mesh.comm, [mask.sum() for mask in self.named.values()])
        self.counts = {name: int(count) for name, count in zip(self.named, counts, strict=True)}

    def _names(self) -> list[str]:
        return [*(name for name, count in self.counts.items() if count), "all"]

    def means_all(self, where: Any) -> bool:
        return isinstance(where, str) and where.strip().lower() == "all" and not matching_name(where, self.groups)

    def _mask(self, where: Any, place: str, problem: CompiledProblem) -> np.ndarray:
        if self.means_all(where):
            return np.ones(len(self.edges), dtype=bool)
        if not callable(where):
            where = str(where)
            if name := matching_name(where, self.groups) or matching_name(where, self.named):
                return self.named[name]
            if not re.search("[<>=≤≥]", where):
                raise InputError(f"{place}: no boundary edge is named '{where}'; {suggestion(where, self._names())}")
        middles = (self.starts + self.ends) / 2
        return problem.scope.field(where, f"{place}: where")(middles.real, middles.imag)[0] > 0

    def select(self, where: Any, place: str, problem: CompiledProblem) -> np.ndarray:
        """Collective."""
        with together(self.mesh.comm):
            mask = self._mask(where, place, problem)
        if not reduced(self.mesh.comm, mask.sum()):
            raise InputError(f"{place}: {where!r} selects no boundary edge; the names are {', '.join(self._names())}")
        return mask

    def assign(self, problem: CompiledProblem) -> tuple[np.ndarray, list[str]]:
        """Collective. Each edge's condition, or -1: the first that selects it, where "all" waits for the others."""
        assigned, warnings = np.full(len(self.edges), -1), []
        for index, boundary in sorted(
            enumerate(problem.boundaries), key=lambda e: any(map(self.means_all, e[1].where))
        ):
            for where in boundary.where:
                assigned[self.select(where, boundary.place, problem) & (assigned < 0)] = index
            if not reduced(self.mesh.comm, (assigned == index).sum()):
                warnings.append(f"{boundary.place} has no effect: other entries take all of its edges")
        return assigned, warnings


class BoundaryData:
    """Arrays run over the boundary sides of the cut mesh; in the published scheme, two can share a facet."""

    def __init__(
        self, cut: CutMesh, edges: BoundaryEdges, assigned: np.ndarray, sampler: Sampler, scheme: Scheme
    ) -> None:
        plain = np.flatnonzero(cut.cell_materials[edges.cells] != IN_PIECES)
        pieces, order = cut.pieces, np.argsort(edges.edges)
        side_edges = cut.edges_of(pieces.facets)
        broken = np.flatnonzero(np.isin(side_edges, edges.edges))
        self.edges = np.concatenate([plain, order[np.searchsorted(edges.edges[order], side_edges[broken])]])
        self.facets = np.concatenate([edges.edges[plain], pieces.facets[broken]])
        self.cells = edges.cells[self.edges]
        self.sides = Sides(
            np.concatenate([edges.starts[plain], pieces.points[broken]]),
            np.concatenate([edges.ends[plain], pieces.ends[broken]]),
            np.concatenate([cut.cell_materials[edges.cells[plain]], pieces.materials[pieces.owners[broken]]]),
            np.abs(edges.ends - edges.starts)[self.edges],
        )
        self.is_fixed = np.zeros(len(self.edges), dtype=bool)
        self.values = np.zeros(len(self.edges))  # u, where it is fixed
        # Elsewhere the integral of beta du/dn is loads - conductances * u.
        self.loads, self.conductances = np.zeros((2, len(self.edges)))
        for index, boundary in enumerate(sampler.problem.boundaries):
            self._apply(boundary, np.flatnonzero(assigned[self.edges] == index), sampler, scheme)

    def _apply(self, boundary: CompiledBoundary, which: np.ndarray, sampler: Sampler, scheme: Scheme) -> None:
        sides = self.sides[which]
        if boundary.kind == "dirichlet":
            self.is_fixed[which] = True
            shared = self.facets[which] if scheme.is_published else None
            self.values[which] = sides.edge_values(sampler, boundary.data, shared)
        elif boundary.kind == "neumann":
            self.loads[which] = sides.means(sampler, boundary.data)[0] * sides.lengths
        else:
            for fraction, weight in zip(SEGMENT_POINTS, SEGMENT_WEIGHTS, strict=True):
                coefficient, value = sides.at(sampler, boundary.data, fraction)
                if (coefficient < 0).any():
                    point = (sides.starts + fraction * (sides.ends - sides.starts))[coefficient.argmin()]
                    raise InputError(
                        f"{boundary.place}: robin coefficient is negative at {position_text(point.real, point.imag)}"
                    )
                self.conductances[which] += weight * sides.lengths * coefficient
                self.loads[which] += weight * sides.lengths * coefficient * value
