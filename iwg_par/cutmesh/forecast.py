"""Refuse a solve that cannot fit: before its mesh is made, by a sample of the cells, and again once they are cut."""

from __future__ import annotations

import itertools
from contextlib import suppress

import numpy as np

from iwg_par.arrays.points import lattice
from iwg_par.cutmesh.cut_mesh import CutMesh
from iwg_par.cutmesh.memory import Census, dense_bytes
from iwg_par.element.copies import congruent_classes
from iwg_par.errors import InputError
from iwg_par.mesh.block import Block
from iwg_par.mesh.local import LocalMesh
from iwg_par.mesh.public import Mesh, description_of, local_part
from iwg_par.mesh.vertex_level_set import VertexLevelSet
from iwg_par.parallel.capacity import has_room
from iwg_par.parallel.collective import Comm, on_root, reduced
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.formulas.expression import in_order
from iwg_par.problem.labelling import materials_of_kinds
from iwg_par.shapes.images.labels import Legend
from iwg_par.shapes.images.pixel_grid import along_coordinates

_SHAPES = {"triangle": (2, 3), "hexagon": (1, 6), "voronoi": (1, 6)}  # cells for each square, and their corners
_LAYERS = 16  # of cells across the last axis, so that only a few pages of a scan are read
_CELLS_A_LAYER = 1024
_CHUNKS_APART = 16  # of those in which copies are sought
_NUDGE = 1e-6  # of a cell


def _labelled_materials(problem: CompiledProblem, points: np.ndarray) -> np.ndarray:
    image = problem.image
    assert image
    pixels = image._grid.pixels_at(points)
    if problem.dimension == 2:
        return problem.pixel_materials[pixels]
    materials = np.empty(points.shape[:-1], dtype=int)
    for page in np.unique(pixels[2]).tolist():
        legend = Legend(image._part(image._grid.window(np.array([0, 0, page]), np.array([*image.n[:2], page + 1]))))
        owners = materials_of_kinds(legend, image._name, [(one.place, one.labels) for one in problem.materials])[0]
        is_in = pixels[2] == page
        materials[is_in] = owners[along_coordinates(legend.codes)[pixels[0][is_in], pixels[1][is_in], 0]]
    return materials


def _sampled_shares(problem: CompiledProblem, counts: np.ndarray, box: np.ndarray) -> tuple[float, ...] | None:
    """Per cell, by the materials at its corners: whole cells that conduct, cut cells, and pieces that conduct."""
    level_sets = {index: one.level_set for index, one in enumerate(problem.materials) if one.level_set}
    parts = in_order([one.nodes[0] for one in level_sets.values()])
    if any(part.operation == "call" and isinstance(part.payload.function, VertexLevelSet) for part in parts):
        return None  # each rank knows only its own
    random = np.random.RandomState(0)
    places = random.rand(_LAYERS * _CELLS_A_LAYER, len(counts))
    if problem.dimension == 3 and problem.has_labels:
        places[:, -1] = np.repeat(np.arange(_LAYERS) + random.rand(_LAYERS), _CELLS_A_LAYER) / _LAYERS
    # A smoothed interface enters the cells beside a step between pixels, and a sharp one does not.
    far_side = 1 + _NUDGE if problem.image and problem.image._is_smooth else 1 - _NUDGE
    corners = lattice((_NUDGE, far_side), len(counts))
    points = box[0] + (box[1] - box[0]) * np.minimum((np.floor(places * counts) + corners[:, None]) / counts, 1)
    with suppress(InputError):  # told later, with its place in the whole mesh
        last = len(problem.materials) - 1
        materials = _labelled_materials(problem, points) if problem.has_labels else np.full(points.shape[:-1], last)
        for index, level_set in level_sets.items():
            materials = np.where(level_set(points)[0] < 0, np.minimum(materials, index), materials)
        is_cut = (materials != materials[0]).any(axis=0)
        conducts = problem.conducts[materials]
        pieces = is_cut * (1 + conducts.all(axis=0))
        return float(np.mean(conducts[0] & ~is_cut)), float(is_cut.mean()), float(pieces.mean())
    return None


def _require_room(census: Census, comm: Comm, mesh: str) -> None:
    if scans := census.problem.scans:
        census.require_room(comm, f"{scans[0]._name}, on {mesh},", "take a part of it with `crop`")
    else:
        census.require_room(comm, mesh)


def _census_of(mesh: LocalMesh | Block, problem: CompiledProblem, order: int) -> Census:
    """Collective. As if all cells were voids."""
    census = Census(problem, order, mesh.global_cell_count)
    if isinstance(mesh, LocalMesh):
        sampled = others = 0
        for _, corners in itertools.islice(mesh.chunks(), 0, None if order > 1 else 0, _CHUNKS_APART):
            sampled += corners.shape[1]
            others += len(congruent_classes(mesh.positions(corners))[1])
        corner_count, sampled, others = reduced(mesh.comm, [len(mesh.corners), sampled, others])
        census.corners = corner_count / census.cells
        census.general = others / max(sampled, 1)
    return census


def require_room_to_solve(mesh: Mesh, problem: CompiledProblem, order: int, comm: Comm) -> None:
    """Collective. A mesh that is not generated is read for it, and keeps its partition."""
    description = description_of(mesh)
    least: tuple[float, ...] = float(problem.conducts.all()), 0.0, 0.0
    if "kind" not in description:
        census = _census_of(local_part(mesh, comm, order), problem, order)
        census.whole = least[0] * census.cells
        _require_room(census, comm, f"the mesh of {census.cells:,} cells")
        return
    kind = description["kind"]
    counts = np.broadcast_to(np.array(description["n"], dtype=float), problem.dimension)
    multiple, corners = _SHAPES.get(kind, (1, 4))
    cells = multiple * float(counts.prod())

    def foreseen(whole: float, cut: float, pieces: float) -> Census:
        dense = cut * cells * dense_bytes(2, corners + 2, 2, order) if order > 1 else 0
        general = float(kind == "voronoi")
        return Census(problem, order, cells, whole * cells, cut * cells, pieces * cells, corners, general, dense)

    shares = least
    if not has_room(comm, foreseen(0, 1, 2).peak(comm.size)):
        shares = on_root(comm, lambda: _sampled_shares(problem, counts, np.array(description["box"])) or least)
    _require_room(foreseen(*shares), comm, f"the {' x '.join(f'{count:.9g}' for count in counts)} {kind} mesh")


def require_room_for_cut(cut: CutMesh, is_stored: bool = False) -> None:
    """Collective. Now the pieces are known, and with them the cost of crowded cells."""
    mesh = cut.mesh
    problem = cut.problem
    census = _census_of(mesh, problem, cut.scheme.order)
    census.is_stored = is_stored
    census.is_periodic = len(mesh.periodic) == problem.dimension
    whole = sum(np.count_nonzero(cut.cell_materials == index) for index in np.flatnonzero(problem.conducts))
    own = [whole, cut.counts[0], np.count_nonzero(problem.conducts[cut.piece_materials]), cut.dense_bytes()]
    census.whole, census.cut, census.pieces, census.dense = reduced(mesh.comm, own)
    _require_room(census, mesh.comm, f"the mesh of {census.cells:,} cells, of which {census.cut:,.0f} are cut,")
