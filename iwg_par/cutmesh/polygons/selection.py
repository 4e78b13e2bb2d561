"""Which parts of the boundary each condition holds on: by side, by group, or where a comparison is true."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.graphs import component_labels
from iwg_par.arrays.points import as_complex, snap_distance
from iwg_par.arrays.ragged import matching
from iwg_par.cutmesh.where import BoundaryNames, data_jumps
from iwg_par.geometry.material_map import finite
from iwg_par.geometry.roots import SAMPLES, all_roots
from iwg_par.mesh.boundary_edges import BoundaryEdges
from iwg_par.parallel.collective import start_of, together
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.formulas.branches import smooth_parts
from iwg_par.problem.formulas.expression import Node, has_calls
from iwg_par.problem.formulas.fields import Formula

_SLIVER = 0.0201  # of the box: a shorter stretch around a corner only shows the margin of a comparison like y > 0.99
_CORNER = np.radians(25)
_FINE_STEPS = 16  # a Python function is sampled this many times more finely


def _crossings(edges: BoundaryEdges, level_set: Node) -> tuple[np.ndarray, np.ndarray]:
    """Rows of edges, and the fractions at which a level set may change sign on them."""
    found = [(np.zeros(0, dtype=int), np.zeros(0))]
    for part in smooth_parts(level_set):
        field = Formula([part], "")
        steps = _FINE_STEPS if has_calls(part) else 1

        def along(rows: np.ndarray, t: np.ndarray, field: Formula = field, steps: int = steps) -> np.ndarray:
            return finite(field(edges.points(rows // steps, (rows[:, None] % steps + t) / steps))[0])

        rows = np.arange(len(edges.edges) * steps)
        rows, t, _ = all_roots(along, along(rows, SAMPLES), np.zeros(len(rows)))
        found.append((rows // steps, (rows % steps + t) / steps))
    rows, t = map(np.concatenate, zip(*found, strict=True))
    lengths = np.linalg.norm(edges.ends[rows] - edges.starts[rows], axis=1)
    is_inner = np.minimum(t, 1 - t) * lengths > 8 * snap_distance(lengths, np.linalg.norm(edges.starts[rows], axis=1))
    return rows[is_inner], t[is_inner]


def _is_sliver(starts: np.ndarray, ends: np.ndarray, box: np.ndarray) -> np.ndarray:
    """Of selected segments: those in a short stretch that ends freely, just around a corner from a longer one."""
    steps = ends - starts
    order = np.argsort(starts)
    before, after = matching(starts[order], ends)
    after = order[after]
    is_corner = np.abs(np.angle(steps[after] / steps[before])) > _CORNER
    stretches = component_labels(len(steps), before[~is_corner], after[~is_corner])
    lengths = np.bincount(stretches, np.abs(steps))
    extent = box[1] - box[0]
    shares = np.bincount(stretches, np.hypot(steps.real / extent[0], steps.imag / extent[1]))
    one, other = (
        stretches[np.concatenate([a[is_corner], b[is_corner]])] for a, b in ((before, after), (after, before))
    )
    is_lesser = (
        np.bincount(one, (2 * lengths[one] <= lengths[other]) | (2 * shares[one] <= shares[other]), len(lengths)) > 0
    )
    return ((np.bincount(one, minlength=len(lengths)) == 1) & is_lesser & (shares <= _SLIVER))[stretches]


class Selection:
    """Collective. The boundary edges in runs, on each of which one condition holds and its data do not jump."""

    def __init__(self, edges: BoundaryEdges, problem: CompiledProblem) -> None:
        self.edges = edges
        comm = edges.mesh.comm
        with together(comm):
            names = BoundaryNames(problem, edges.counts, edges.groups, edges.mesh.periodic)
            at_borders = [_crossings(edges, level_set) for level_set in names.borders]
            at_jumps = [
                [_crossings(edges, level_set) for level_set in data_jumps(entry)] for entry in problem.boundaries
            ]
        self.on_walls = names.on_walls
        found = [(np.arange(len(edges.edges)), np.zeros(len(edges.edges))), *at_borders, *sum(at_jumps, [])]
        # Complex numbers sort by their real part first.
        self._keys = np.unique(np.concatenate([rows + 1j * t for rows, t in found]))
        self._rows = self._keys.real.astype(int)
        self._from = self._keys.imag
        self._to = np.where(np.diff(self._rows, append=-1) == 0, np.roll(self._from, -1), 1)

        self._conditions, self.warnings = names.assigned(comm, len(self._keys), self._selected)

        is_needed = self._conditions != np.roll(self._conditions, 1)
        for index, crossings in enumerate(at_jumps):
            for rows, t in crossings:
                is_needed |= np.isin(self._keys, rows + 1j * t) & (self._conditions == index)
        rows, t = (array[is_needed & (self._from > 0)] for array in (self._rows, self._from))
        self.divisions = edges.edges[rows], np.where(edges.is_reversed[rows], 1 - t, t)

    def _selected(self, condition: str | Node) -> np.ndarray:
        """Collective. A mask of the runs."""
        if isinstance(condition, str):
            return self.edges.named[condition][self._rows]
        mesh = self.edges.mesh
        points = self.edges.points(self._rows, np.column_stack([self._from, self._to, (self._from + self._to) / 2]))
        with together(mesh.comm):
            mask = Formula([condition], "")(points[:, 2])[0] > 0
        starts, ends = np.concatenate(mesh.comm.allgather(as_complex(points[mask, :2]))).T
        first = start_of(mesh.comm, mask.sum())
        if len(starts):
            mask[mask] = ~_is_sliver(starts, ends, mesh.box)[first : first + mask.sum()]
        return mask

    def entries_at(self, rows: np.ndarray, t: np.ndarray) -> np.ndarray:
        """The number of the entry that holds at the fractions t of these boundary edges, or NONE."""
        keys = rows + 1j * np.where(self.edges.is_reversed[rows], 1 - t, t)
        return self._conditions[np.searchsorted(self._keys, keys) - 1]
