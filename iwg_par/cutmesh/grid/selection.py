"""Which condition holds on each facet of the box's sides, and on each void's wall."""

from __future__ import annotations

import functools

import numpy as np

from iwg_par.arrays.axes import SIDES
from iwg_par.cutmesh.where import BoundaryNames, data_jumps
from iwg_par.geometry.material_map import Function
from iwg_par.mesh.block import Block
from iwg_par.parallel.collective import together
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.formulas.expression import Node

_MARGIN = 0.0201  # of the box: a narrower strip along an edge only shows the margin of a comparison like z > 0.99


def _where_true(selects: Function, block: Block, spots: np.ndarray, sides: np.ndarray) -> np.ndarray:
    def holds(rows: np.ndarray, moved: np.ndarray) -> np.ndarray:
        return selects(np.stack([moved, spots[rows, 1] + (moved - spots[rows, 0])], axis=1))

    points = spots[:, 0]
    mask = selects(spots)
    margins = _MARGIN * (block.box[1] - block.box[0])
    is_own_axis = np.eye(3, dtype=bool)[sides // 2]
    inner = np.clip(points, block.box[0] + margins, block.box[1] - margins)
    is_near = (inner != points) & ~is_own_axis & ~np.isin(np.arange(3), block.periodic)
    rows = np.flatnonzero(mask & is_near.any(axis=1))
    rows = rows[~holds(rows, np.where(is_near[rows], inner[rows], points[rows]))]
    for axis in range(3):
        own = rows[is_near[rows, axis]]
        around = inner[own]
        around[:, axis] = np.where(points[own, axis] < around[:, axis], *block.box[:, axis])
        mask[own[holds(own, around)]] = False
    return mask


class Selection:
    def __init__(self, block: Block, problem: CompiledProblem) -> None:
        self._block = block
        self._entries = problem.boundaries
        self.sides = {name: i for i, name in enumerate(sum(SIDES, ())) if i // 2 not in block.periodic}
        self.names = BoundaryNames(problem, dict.fromkeys(self.sides, 1), [], block.periodic)
        self.borders = self.names.borders + [level_set for entry in self._entries for level_set in data_jumps(entry)]

    def entries(self, sides: np.ndarray, spots: np.ndarray, walls: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Collective. As `BoundaryNames.assigned`, for facets on the box's `sides`, which are 2 axis + end.

        `walls` holds the spots of the parts of walls, which a comparison or a shape may select instead.
        """
        block = self._block

        def selected(where: str | Node) -> np.ndarray:
            if isinstance(where, str):
                return np.append(sides == self.sides[where], np.zeros(len(walls), dtype=bool))
            holds = functools.partial(self.names.selects, where)
            with together(block.comm):
                return np.append(_where_true(holds, block, spots, sides), holds(walls))

        entries, warnings = self.names.assigned(block.comm, len(sides) + len(walls), selected, len(walls))
        return entries[: len(sides)], warnings
