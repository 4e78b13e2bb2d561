"""Refuse a 3D grid that cannot fit: first from its size, and again once its voids and cuts are known."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from iwg_par.cutmesh.grid.cutting import CutBlock
from iwg_par.errors import InputError
from iwg_par.mesh.block import Block
from iwg_par.parallel.capacity import has_room, require_machines
from iwg_par.parallel.collective import on_root
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.labelling import materials_of_kinds
from iwg_par.shapes.images.labels import Legend

# A little below every measured solve, so that nothing that fits is refused.
_BYTES_PER_CELL, _BYTES_PER_CONDUCTING_CELL, _BYTES_PER_PIECE = 14, 330, 2000
_ENTRIES_PER_CELL, _ENTRIES_PER_PIECE = 7, 40
_PAGES = 16


def _name(block: Block, problem: CompiledProblem) -> tuple[str, str]:
    size = " x ".join(map(str, block.counts))
    if problem.scans:
        return f"{problem.scans[0]._name}, on {size} cells,", "take a part of it with `crop`"
    return f"the {size} cube mesh", "use a coarser mesh"


def _conducting_share(problem: CompiledProblem, block: Block) -> float:
    """Collective. Judged by a few pages of a scan, where the mesh covers it and only its labels make the voids."""
    image, conducts = problem.image, problem.conducts
    if not (image and problem.has_labels) or any(material.level_set for material in problem.materials):
        return 0
    if not np.allclose(image._grid.in_pixels(block.box), [(0, 0, 0), image.n]):
        return 0

    def in_page(page: int) -> float:
        legend = Legend(image._part(image._grid.window(np.array([0, 0, page]), np.array([*image.n[:2], page + 1]))))
        owners = materials_of_kinds(legend, image._name, [(one.place, one.labels) for one in problem.materials])[0]
        return float(np.average(conducts[owners], weights=legend.counts))

    def mean() -> float:
        with suppress(InputError):  # told later, for the whole scan
            return float(np.mean([in_page(image.n[2] * (2 * k + 1) // (2 * _PAGES)) for k in range(_PAGES)]))
        return 0

    return on_root(block.comm, mean)


def _bytes(cells: int, conducting_cells: float) -> float:
    return cells * _BYTES_PER_CELL + conducting_cells * _BYTES_PER_CONDUCTING_CELL


def require_room_for_cells(block: Block, problem: CompiledProblem) -> None:
    """Collective. With voids, only what every cell needs is known so far, unless a sample leaves no doubt."""
    (what, advice), cells = _name(block, problem), block.global_cell_count
    unknowns = 0 if any(material.is_void for material in problem.materials) else cells
    if not unknowns and not has_room(block.comm, _bytes(cells, cells)):
        sampled = round(cells * _conducting_share(problem, block))
        if sampled and not has_room(block.comm, _bytes(cells, sampled / 2)):
            unknowns, what = sampled, f"{what} of which {sampled / cells:.0%} conduct in {_PAGES} sample pages,"
    if not unknowns:
        advice += f". That is for its voids alone; if all of it conducts, it needs {_bytes(cells, cells) / 1e9:.3g} GB"
    needed = _bytes(cells, unknowns)
    require_machines(block.comm, needed, unknowns, _ENTRIES_PER_CELL * unknowns, what, advice)


def require_room_for_unknowns(cut: CutBlock) -> None:
    """Collective."""
    block, conducts = cut.mesh, cut.layout.problem.conducts
    own = (int(np.count_nonzero(conducts[materials])) for materials in (cut.cell_materials, cut.piece_materials))
    cells, pieces = map(block.comm.allreduce, own)
    needed = _bytes(block.global_cell_count, cells) + pieces * _BYTES_PER_PIECE
    entries = _ENTRIES_PER_CELL * cells + _ENTRIES_PER_PIECE * pieces
    require_machines(block.comm, needed, cells + 3 * pieces, entries, *_name(block, cut.layout.problem))
