"""A problem on a 3D grid."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from iwg_par.discrete.drives import hold_ends
from iwg_par.discrete.request import Request
from iwg_par.discrete.sampling import Sampler
from iwg_par.discrete.solving import Structure
from iwg_par.discrete.wrapping import wrapped_problem
from iwg_par.linear.numbering import Numbering
from iwg_par.mesh.public import Mesh, local_block
from iwg_par.output.space import SolvedSpace
from iwg_par.parallel.collective import Comm, together
from iwg_par.problem.model import Problem
from iwg_par.results.report import sizes
from iwg_par.space.capacity import require_room_for_cells, require_room_for_unknowns
from iwg_par.space.cutting import cut
from iwg_par.space.drives import connects_ends, raise_seam
from iwg_par.space.equations import Equations
from iwg_par.space.estimate import Estimate
from iwg_par.space.facets import acting_pairs, find_facets
from iwg_par.space.floating import Floating
from iwg_par.space.hidden_jumps import jump_warnings
from iwg_par.space.locating import require_inside
from iwg_par.space.materials import Layout
from iwg_par.space.norms import error_norms
from iwg_par.space.parts import Graph, kept_parts
from iwg_par.space.probing import sample
from iwg_par.space.selection import Selection
from iwg_par.space.sources import Sources
from iwg_par.space.state import State
from iwg_par.space.totals import totals
from iwg_par.space.voxels import load_voxels


class Space:
    """Follows the protocol `Model`."""

    def __init__(self, mesh: Mesh, problem: Problem, request: Request, comm: Comm) -> None:
        self.mesh, self._request = local_block(mesh, comm), request
        require_room_for_cells(self.mesh, request.problem)
        require_inside(self.mesh, request.probes, "the probe")
        require_inside(self.mesh, request.problem.point_sources[0], "the point source at")
        if self.mesh.periodic:
            request.problem = wrapped_problem(problem, self.mesh, len(self.mesh.periodic) < 3)
        self._problem, self._voxels = request.problem, load_voxels(request.problem, self.mesh)

    def select(self, ends_along: int | None = None) -> None:
        if ends_along is not None:
            hold_ends(self._problem, ends_along, self.mesh.periodic)
        self._selection = Selection(self.mesh, self._problem)

    def layout(self) -> Layout:
        with together(self.mesh.comm):
            return Layout(self._problem, self.mesh, self._voxels, self._selection.borders)

    def cut(self) -> None:
        self._cut, patches, triangles_of = cut(self.layout())
        require_room_for_unknowns(self._cut)
        self._sampler = Sampler(self._problem, self._cut.layout.map, self.mesh.typical_size)
        self._sources = Sources(self._cut, self._sampler)
        self._acting = acting_pairs(self._problem, self._selection.names.wall_conditions)
        self._facets, self._sharing = find_facets(self._cut, patches, triangles_of, self._acting, self._sources.peaked)
        with together(self.mesh.comm):
            self._graph = Graph(self._cut, self._facets, self._sharing)

    def assemble(self) -> list[str]:
        for name in ("_floating", "_state", "_field"):
            vars(self).pop(name, None)  # before the next are built
        (conditions, warnings), walls = self._selection.conditions(self._facets), self._selection.names.wall_conditions
        parts = kept_parts(self._graph, self._facets, conditions, walls)
        equations = Equations(parts, self._facets, self._sharing, conditions, walls, self._sources, self._sampler)
        self._floating = Floating(equations)
        return warnings + self._problem.warnings + jump_warnings(self._cut.layout) + self._floating.balance()

    @cached_property
    def _connects_around(self) -> np.ndarray:
        return self._graph.connects_around()

    def start(self, axis: int | None = None) -> tuple[State, bool]:
        self._state = state = State(self._floating.equations)
        if axis is None or axis not in self.mesh.periodic:
            return state, axis is None or connects_ends(state)
        raise_seam(state, axis)
        return state, bool(self._connects_around[axis])

    def structure(self) -> Structure:
        return Structure(bool(self._problem.scans), tiles=self._floating.equations.tiles)

    def sizes(self, numbering: Numbering) -> dict[str, Any]:
        """Faces that keep an unknown only because two ranks share them are not counted."""
        equations, counts = self._floating.equations, (*self._cut.cut_counts, len(self._cut.unresolved_cells))
        report = sizes(self.mesh, counts, equations.parts.cut_off, numbering)
        return report | {"unknowns": report["unknowns"] - equations.plain_shared_count(self._acting)}

    def recover(self, report: dict[str, Any]) -> tuple[SolvedSpace, list[str]]:
        state = self._state
        with together(state.comm):
            self._field = field = state.field()
        self._floating.remove_means(state, field)
        sums, breaches = totals(state, field, self._selection)
        estimate = Estimate(state, field, self._request.rtol)
        probes = sample(state.equations, field, self._request.probes)[0].tolist()
        report |= sums | {"probes": probes, "error_estimate": estimate.entry, "missing_sides": []}
        return SolvedSpace(state, field, estimate), estimate.warnings + breaches

    def error_norms(self) -> dict[str, float]:
        return error_norms(self._state.equations, self._field)

    def unresolved_points(self) -> np.ndarray:
        return self.mesh.centres(self._cut.unresolved_cells)
