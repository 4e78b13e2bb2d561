"""Notice where a Python function jumps inside the cells of a 3D grid."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from iwg_par.discrete.hidden_jumps import IN_CELLS, jumps_in_materials, worded
from iwg_par.space.materials import Layout

_AT_A_TIME = 1 << 15


def jump_warnings(layout: Layout) -> list[str]:
    """Collective. The search runs through each cell's centre, along each axis."""
    block = layout.block

    def segments() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for start in range(0, block.cell_count, _AT_A_TIME):
            centres = block.centres(np.arange(start, min(start + _AT_A_TIME, block.cell_count)))
            yield from ((centres - half, centres + half) for half in np.diag(block.steps / 2))

    return worded(
        block.comm, {IN_CELLS: jumps_in_materials(layout.problem, layout.map, segments, 3 * block.cell_count)}
    )
