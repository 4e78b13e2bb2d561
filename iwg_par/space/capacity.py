"""Refuse a 3D grid that cannot fit: first from its size, and again once its voids and cuts are known."""

from __future__ import annotations

import numpy as np

from iwg_par.mesh.block import Block
from iwg_par.parallel.capacity import require_machines
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.space.cutting import CutBlock
from iwg_par.space.parts import conducting

# A little below every measured solve, so that nothing that fits is refused.
_BYTES_PER_CELL, _BYTES_PER_CONDUCTING_CELL, _BYTES_PER_PIECE = 14, 330, 2000
_ENTRIES_PER_CELL, _ENTRIES_PER_PIECE = 7, 40


def _name(block: Block, problem: CompiledProblem) -> tuple[str, str]:
    size = " x ".join(map(str, block.counts))
    if problem.scans:
        return f"{problem.scans[0]._name}, on {size} cells,", "take a part of it with `crop`"
    return f"the {size} cube mesh", "use a coarser mesh"


def require_room_for_cells(block: Block, problem: CompiledProblem) -> None:
    """Collective. With voids, only what every cell needs is known so far."""
    (what, advice), cells = _name(block, problem), block.global_cell_count
    unknowns = 0 if any(material.is_void for material in problem.materials) else cells
    if not unknowns:
        whole = cells * (_BYTES_PER_CELL + _BYTES_PER_CONDUCTING_CELL) / 1e9
        advice += f". That is for its voids alone; if all of it conducts, it needs {whole:.3g} GB"
    needed = cells * _BYTES_PER_CELL + unknowns * _BYTES_PER_CONDUCTING_CELL
    require_machines(block.comm, needed, unknowns, _ENTRIES_PER_CELL * unknowns, what, advice)


def require_room_for_unknowns(cut: CutBlock) -> None:
    """Collective."""
    block, conducts = cut.mesh, conducting(cut.layout.problem)
    own = (int(np.count_nonzero(conducts[materials])) for materials in (cut.cell_materials, cut.piece_materials))
    cells, pieces = map(block.comm.allreduce, own)
    needed = block.global_cell_count * _BYTES_PER_CELL + cells * _BYTES_PER_CONDUCTING_CELL + pieces * _BYTES_PER_PIECE
    entries = _ENTRIES_PER_CELL * cells + _ENTRIES_PER_PIECE * pieces
    require_machines(block.comm, needed, cells + 3 * pieces, entries, *_name(block, cut.layout.problem))
