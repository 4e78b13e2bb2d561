"""Leave out the voids, and the parts of the conductor that they cut off from every condition."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iwg_par.arrays.points import position_text
from iwg_par.arrays.ragged import index_type
from iwg_par.discrete.cutting import LEFT_OUT, CutMesh
from iwg_par.discrete.selection import Selection
from iwg_par.discrete.sides import sides_on, sum_on_facets
from iwg_par.errors import InputError
from iwg_par.parallel.collective import reduced, together
from iwg_par.parallel.components import components
from iwg_par.problem.compiled import CompiledProblem


def connected_parts(
    cut: CutMesh, conducts: np.ndarray, is_open: np.ndarray | bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Collective. The connected part of each conducting body, numbered from 0; and whether it has a facet.

    Of the shared facets, only those connect that `is_open`.
    """
    mesh, pieces, index = cut.mesh, cut.pieces, index_type(len(conducts))
    nodes = np.cumsum(conducts, dtype=index) * conducts  # from 1
    on_edge = np.flatnonzero((pieces.twins < 0) & conducts[mesh.cell_count + pieces.owners])
    one = np.zeros(cut.facet_count, dtype=index)
    for cells, corners in mesh.chunks():
        facets = cut.corner_facets[mesh.offsets[cells.start] : mesh.offsets[cells.stop]].reshape(-1, len(corners))
        one[facets[conducts[cells]]] = nodes[cells][conducts[cells], None]
    one[cut.side_facets[on_edge]] = nodes[mesh.cell_count + pieces.owners[on_edge]]
    other = (sum_on_facets(cut, nodes) - one).astype(index)
    inner = np.flatnonzero(pieces.twins >= 0)
    links = np.hstack([[one, other], nodes[mesh.cell_count + pieces.owners[np.array([inner, pieces.twins[inner]])]]])
    links = links[:, (links > 0).all(axis=0)] - 1
    numbers = components(int(conducts.sum()), links[0], links[1], cut.sharing, one[cut.sharing.items] * is_open - 1)
    has_facet = np.arange(len(conducts)) < mesh.cell_count
    has_facet[mesh.cell_count + pieces.owners[on_edge]] = True
    return numbers, has_facet[conducts]


def _touched(cut: CutMesh, selection: Selection) -> tuple[np.ndarray, np.ndarray]:
    """Bodies on which a boundary entry holds, and the entries."""
    sides = sides_on(cut, selection.has_conditions(cut))
    bodies = np.concatenate([sides.bodies, cut.mesh.cell_count + cut.pieces.owners])
    entries = np.concatenate([selection.conditions_of(cut, sides), selection.wall_conditions[cut.side_neighbours]])
    return bodies[entries >= 0], entries[entries >= 0]


def _areas(cut: CutMesh, is_left_out: np.ndarray, count: int) -> np.ndarray:
    mesh, pieces, materials = cut.mesh, cut.pieces, cut.body_materials
    areas, rows = np.zeros(count), np.flatnonzero(is_left_out[mesh.cell_count :])
    for cells, _ in mesh.chunks():
        own = cells.start + np.flatnonzero(is_left_out[cells] & (materials[cells] >= 0))
        areas += np.bincount(materials[own], mesh.polygons(own).areas, count)
    if len(rows):
        panels = pieces.selected(rows)[0].panels(3)
        areas += np.bincount(cut.piece_materials[rows], panels.per_piece(panels.cone_weights.sum(axis=0)) / 2, count)
    return reduced(mesh.comm, areas)


def without_voids(cut: CutMesh, selection: Selection, problem: CompiledProblem) -> CutMesh:
    """Collective. If no value is given anywhere, the cut-off parts stay, and each gets a mean of zero."""
    is_void = np.array([*(material.is_void for material in problem.materials), True])  # last, for cells in pieces
    if not is_void[:-1].any():
        return cut
    mesh, comm, materials = cut.mesh, cut.mesh.comm, cut.body_materials
    conducts = ~is_void[materials]
    numbers, has_facet = connected_parts(cut, conducts)
    count = int(reduced(comm, numbers.max(initial=-1), "MAX")) + 1
    if not count:
        raise InputError("the voids fill the whole mesh; some material needs a beta above 0")
    parts = np.full(len(materials), -1, dtype=index_type(count))
    parts[conducts] = numbers
    with together(comm):
        bodies, entries = _touched(cut, selection)
        bodies, entries = bodies[conducts[bodies]], entries[conducts[bodies]]
    is_held = np.array([entry.holds_a_value for entry in problem.boundaries], bool)[entries]
    is_fed = np.array([not all(field.is_zero for field in entry.data) for entry in problem.boundaries], bool)[entries]
    is_driven = np.array([material.has_jumps or not material.source.is_zero for material in problem.materials])
    members = (
        numbers,
        numbers[has_facet],
        parts[bodies[is_held]],
        parts[bodies[is_fed]],
        numbers[is_driven[materials[conducts]]],
    )
    exists, has_facet, is_held, is_fed, is_driven = (
        reduced(comm, [np.bincount(own, minlength=count) for own in members]) > 0
    )
    with together(comm):
        for body in np.flatnonzero(np.append(~is_held & ~has_facet & (is_fed | is_driven), False)[parts]):
            place = position_text(*cut.pieces.origins[body - mesh.cell_count])
            raise InputError(f"voids enclose the conductor at {place}, so its source cannot leave it")
    is_kept = is_held | has_facet & (is_fed | is_driven | (not is_held.any()))

    parts = np.append(np.where(is_kept, np.cumsum(is_kept) - 1, -1), -1).astype(parts.dtype)[parts]
    rows = np.flatnonzero(parts[mesh.cell_count :] >= 0)
    pieces, sides = cut.pieces.selected(rows)
    result = replace(
        cut,
        cell_materials=np.where(
            (parts[: mesh.cell_count] < 0) & (cut.cell_materials >= 0), LEFT_OUT, cut.cell_materials
        ),
        pieces=pieces,
        piece_materials=cut.piece_materials[rows],
        piece_anchors=cut.piece_anchors[rows],
        side_facets=cut.side_facets[sides],
        side_spans=cut.side_spans[sides],
        side_neighbours=cut.side_neighbours[sides],
        parts=np.concatenate([parts[: mesh.cell_count], parts[mesh.cell_count + rows]]),
        cut_off_parts=int((exists & ~is_kept).sum()),
        left_out_areas=_areas(cut, parts < 0, len(problem.materials)),
    )
    side_counts = sum_on_facets(result, np.ones(len(result.body_materials)))
    result.sharing.add_other_ranks(side_counts)
    return replace(result, side_counts=side_counts.astype(np.int8))
