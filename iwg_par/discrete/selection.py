"""Which parts of the boundary each condition holds on: by side, by group, or where a comparison is true."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from iwg_par.arrays.points import as_complex, snap_distance
from iwg_par.arrays.ragged import matching
from iwg_par.discrete.cutting import CutMesh
from iwg_par.discrete.sides import Sides
from iwg_par.discrete.where import BoundaryNames, data_jumps
from iwg_par.geometry.material_map import finite
from iwg_par.geometry.roots import SAMPLES, all_roots
from iwg_par.mesh.local import LocalMesh
from iwg_par.mesh.periodic import SIDES, is_on_side
from iwg_par.parallel.collective import reduced, start_of, together
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.formulas.branches import smooth_parts
from iwg_par.problem.formulas.expression import Node, has_calls
from iwg_par.problem.formulas.fields import Formula

_SLIVER = 0.0201  # of the box: a shorter stretch around a corner only shows the margin of a comparison like y > 0.99
_CORNER = np.radians(25)
_FINE_STEPS = 16  # a Python function is sampled this many times more finely


class BoundaryEdges:
    """Collective. Arrays run over `mesh.boundary_corners`, and edges here run counter-clockwise around their cell."""

    def __init__(self, mesh: LocalMesh) -> None:
        self.mesh = mesh
        corners = mesh.boundary_corners
        self.cells, self.edges = mesh.cell_of_corner(corners), mesh.corner_edges[corners]
        after = np.where(corners + 1 == mesh.offsets[self.cells + 1], mesh.offsets[self.cells], corners + 1)
        self.starts, self.ends = mesh.positions(mesh.corners[corners]), mesh.positions(mesh.corners[after])
        self.is_reversed = mesh.edge_starts[self.edges] != mesh.corners[corners]
        self.named = {
            name: is_on_side(self.starts, self.ends, mesh.box, axis, end)
            for axis, names in enumerate(SIDES[:2])
            for end, name in enumerate(names)
            if axis not in mesh.periodic
        }
        groups = {name: mesh.boundary_groups.mask(name) for name in mesh.boundary_groups.members}
        counts = reduced(mesh.comm, [mask.sum() for mask in groups.values()])
        self.groups = [name for name, count in zip(groups, counts, strict=True) if count]
        self.named |= {name: groups[name] for name in self.groups}
        counts = reduced(mesh.comm, [mask.sum() for mask in self.named.values()])
        self.counts = {name: int(count) for name, count in zip(self.named, counts, strict=True)}

    def points(self, rows: np.ndarray, t: np.ndarray) -> np.ndarray:
        """For t of shape (rows, k). Both ends are exact."""
        starts, ends, t = self.starts[rows, None], self.ends[rows, None], t[..., None]
        return np.where(t == 1, ends, starts + t * (ends - starts))

    def crossings(self, level_set: Node) -> tuple[np.ndarray, np.ndarray]:
        """Rows of edges, and the fractions at which a level set may change sign on them."""
        found = [(np.zeros(0, dtype=int), np.zeros(0))]
        for part in smooth_parts(level_set):
            field, steps = Formula([part], ""), _FINE_STEPS if has_calls(part) else 1

            def along(rows: np.ndarray, t: np.ndarray, field: Formula = field, steps: int = steps) -> np.ndarray:
                return finite(field(self.points(rows // steps, (rows[:, None] % steps + t) / steps))[0])

            rows = np.arange(len(self.edges) * steps)
            rows, t, _ = all_roots(along, along(rows, SAMPLES), np.zeros(len(rows)))
            found.append((rows // steps, (rows % steps + t) / steps))
        rows, t = map(np.concatenate, zip(*found, strict=True))
        lengths = np.linalg.norm(self.ends[rows] - self.starts[rows], axis=1)
        is_inner = np.minimum(t, 1 - t) * lengths > 8 * snap_distance(
            lengths, np.linalg.norm(self.starts[rows], axis=1)
        )
        return rows[is_inner], t[is_inner]


def _is_sliver(starts: np.ndarray, ends: np.ndarray, box: np.ndarray) -> np.ndarray:
    """Of selected segments: those in a short stretch that ends freely, just around a corner from a longer one."""
    steps, order = ends - starts, np.argsort(starts)
    before, after = matching(starts[order], ends)
    after = order[after]
    is_corner = np.abs(np.angle(steps[after] / steps[before])) > _CORNER
    links = coo_matrix((np.ones((~is_corner).sum()), (before[~is_corner], after[~is_corner])), shape=(len(steps),) * 2)
    count, stretches = connected_components(links, directed=False)
    lengths, extent = np.bincount(stretches, np.abs(steps)), box[1] - box[0]
    shares = np.bincount(stretches, np.hypot(steps.real / extent[0], steps.imag / extent[1]))
    one, other = (
        stretches[np.concatenate([a[is_corner], b[is_corner]])] for a, b in ((before, after), (after, before))
    )
    is_lesser = np.bincount(one, (2 * lengths[one] <= lengths[other]) | (2 * shares[one] <= shares[other]), count) > 0
    return ((np.bincount(one, minlength=count) == 1) & is_lesser & (shares <= _SLIVER))[stretches]


class Selection:
    """Collective. The boundary edges in runs, on each of which one condition holds and its data do not jump."""

    def __init__(self, edges: BoundaryEdges, problem: CompiledProblem) -> None:
        self.edges, self.warnings, comm = edges, [], edges.mesh.comm
        with together(comm):
            names = BoundaryNames(problem, edges.counts, edges.groups, edges.mesh.periodic)
            at_borders = [edges.crossings(level_set) for level_set in names.borders]
            at_jumps = [[edges.crossings(level_set) for level_set in data_jumps(entry)] for entry in problem.boundaries]
        self._voids, self.wall_conditions = names.voids, names.wall_conditions
        found = [(np.arange(len(edges.edges)), np.zeros(len(edges.edges))), *at_borders, *sum(at_jumps, [])]
        # Complex numbers sort by their real part first.
        self._keys = np.unique(np.concatenate([rows + 1j * t for rows, t in found]))
        self._rows, self._from = self._keys.real.astype(int), self._keys.imag
        self._to = np.where(np.diff(self._rows, append=-1) == 0, np.roll(self._from, -1), 1)

        self._conditions = np.full(len(self._keys), -1)
        for index in names.precedence:
            entry = problem.boundaries[index]
            for where, parsed in zip(entry.where, names.wheres[index], strict=True):
                if isinstance(parsed, int):
                    continue
                if isinstance(parsed, Node):
                    mask = self._where_true(parsed)
                else:
                    mask = edges.named[parsed][self._rows] if parsed else np.ones(len(self._rows), dtype=bool)
                if not reduced(comm, mask.sum()):
                    raise names.selects_nothing(entry, where)
                self._conditions[mask & (self._conditions < 0)] = index
            if not reduced(comm, (self._conditions == index).sum()) and index not in self.wall_conditions:
                self.warnings.append(f"{entry.place} has no effect: other entries take all of its edges")

        is_needed = self._conditions != np.roll(self._conditions, 1)
        for index, crossings in enumerate(at_jumps):
            for rows, t in crossings:
                is_needed |= np.isin(self._keys, rows + 1j * t) & (self._conditions == index)
        rows, t = (array[is_needed & (self._from > 0)] for array in (self._rows, self._from))
        self.divisions = edges.edges[rows], np.where(edges.is_reversed[rows], 1 - t, t)

    def _where_true(self, condition: Node) -> np.ndarray:
        """Collective."""
        mesh = self.edges.mesh
        points = self.edges.points(self._rows, np.column_stack([self._from, self._to, (self._from + self._to) / 2]))
        with together(mesh.comm):
            mask = Formula([condition], "")(points[:, 2])[0] > 0
        starts, ends = np.concatenate(mesh.comm.allgather(as_complex(points[mask, :2]))).T
        first = start_of(mesh.comm, mask.sum())
        if len(starts):
            mask[mask] = ~_is_sliver(starts, ends, mesh.box)[first : first + mask.sum()]
        return mask

    def has_conditions(self, cut: CutMesh) -> np.ndarray:
        """A mask of the facets on the mesh's boundary, and of more: all those on the walls that an entry names."""
        is_on_boundary = np.zeros(cut.mesh.edge_count, dtype=bool)
        is_on_boundary[self.edges.edges] = True
        mask = np.concatenate([is_on_boundary, is_on_boundary[cut.further_edges]])
        if cut.material_sums is not None:
            conductors = np.setdiff1d(np.arange(len(self.wall_conditions) - 1), list(self._voids.values()))
            sums = np.add.outer(np.flatnonzero(self.wall_conditions >= 0), conductors) + 2
            mask |= np.isin(cut.material_sums, sums)
        return mask

    def rows_of(self, cut: CutMesh, sides: Sides) -> np.ndarray:
        """Each side's place among the boundary edges, or -1."""
        edges, order = cut.edges_of(sides.facets), np.argsort(self.edges.edges)
        rows = np.append(order, -1)[np.searchsorted(self.edges.edges[order], edges)]
        return np.where(np.append(self.edges.edges, -1)[rows] == edges, rows, -1)

    def conditions_of(self, cut: CutMesh, sides: Sides) -> np.ndarray:
        """The number of the entry that holds on each side, or -1."""
        rows, conditions = self.rows_of(cut, sides), np.full(len(sides.facets), -1)
        if cut.material_sums is not None:
            conditions = self.wall_conditions[cut.material_sums[sides.facets].astype(int) - sides.materials - 2]
        own, t = rows[rows >= 0], sides.spans[rows >= 0].mean(axis=1)
        keys = own + 1j * np.where(self.edges.is_reversed[own], 1 - t, t)
        conditions[rows >= 0] = self._conditions[np.searchsorted(self._keys, keys) - 1]
        return conditions
