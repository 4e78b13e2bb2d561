"""Which condition holds on each facet of the box's sides, and on each void's wall."""

from __future__ import annotations

import numpy as np

from iwg_par.discrete.where import BoundaryNames, data_jumps
from iwg_par.mesh.block import Block
from iwg_par.mesh.periodic import SIDES
from iwg_par.parallel.collective import reduced, together
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.formulas.expression import Node
from iwg_par.problem.formulas.fields import Formula
from iwg_par.space.facets import Facets

_MARGIN = 0.0201  # of the box: a narrower strip along an edge only shows the margin of a comparison like z > 0.99


def side_numbers(facets: Facets) -> np.ndarray:
    """2 axis + end of the box's side that each facet lies on, or -1."""
    is_outside = facets.materials < 0
    return np.where(np.logical_or(*is_outside.T), 2 * facets.axes + is_outside[:, 1], -1)


def _where_true(condition: Node, block: Block, points: np.ndarray, sides: np.ndarray) -> np.ndarray:
    def holds(points: np.ndarray) -> np.ndarray:
        return Formula([condition], "")(points)[0] > 0

    mask = holds(points)
    margins, is_own_axis = _MARGIN * (block.box[1] - block.box[0]), np.eye(3, dtype=bool)[sides // 2]
    inner = np.clip(points, block.box[0] + margins, block.box[1] - margins)
    is_near = (inner != points) & ~is_own_axis & ~np.isin(np.arange(3), block.periodic)
    rows = np.flatnonzero(mask & is_near.any(axis=1))
    rows = rows[~holds(np.where(is_near[rows], inner[rows], points[rows]))]
    for axis in range(3):
        own = rows[is_near[rows, axis]]
        around = inner[own]
        around[:, axis] = np.where(points[own, axis] < around[:, axis], *block.box[:, axis])
        mask[own[holds(around)]] = False
    return mask


class Selection:
    def __init__(self, block: Block, problem: CompiledProblem) -> None:
        self._block, self._entries = block, problem.boundaries
        self.sides = {name: i for i, name in enumerate(sum(SIDES, ())) if i // 2 not in block.periodic}
        self.names = BoundaryNames(problem, dict.fromkeys(self.sides, 1), [], block.periodic)
        self.borders = self.names.borders + [level_set for entry in self._entries for level_set in data_jumps(entry)]

    def conditions(self, facets: Facets) -> tuple[np.ndarray, list[str]]:
        """Collective. The number of the entry on each facet, or -1; and warnings."""
        block, sides, warnings = self._block, side_numbers(facets), []
        outer = np.flatnonzero(sides >= 0)
        own, sides, points = np.full(len(outer), -1), sides[outer], facets[outer].positions(block)
        for index in self.names.precedence:
            entry = self._entries[index]
            for where, parsed in zip(entry.where, self.names.wheres[index], strict=True):
                if isinstance(parsed, int):
                    continue
                with together(block.comm):
                    if isinstance(parsed, Node):
                        mask = _where_true(parsed, block, points, sides)
                    else:
                        mask = sides == self.sides[parsed] if parsed else sides >= 0
                if not reduced(block.comm, mask.sum()):
                    raise self.names.selects_nothing(entry, where)
                own[mask & (own < 0)] = index
            if not reduced(block.comm, (own == index).sum()) and index not in self.names.wall_conditions:
                warnings.append(f"{entry.place} has no effect: other entries take all of its faces")
        conditions = np.maximum(*self.names.wall_conditions[facets.materials].T)
        conditions[outer] = own
        return conditions, warnings
