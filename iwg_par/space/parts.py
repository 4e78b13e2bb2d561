"""The connected parts of the conductor. Those that voids cut off from every condition are left out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from iwg_par.arrays.points import position_text
from iwg_par.discrete.drives import winding
from iwg_par.errors import InputError
from iwg_par.parallel.collective import reduced, together
from iwg_par.parallel.components import components
from iwg_par.parallel.ghosts import Sharing
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.space.cutting import CutBlock
from iwg_par.space.facets import Facets, corners_of


def conducting(problem: CompiledProblem) -> np.ndarray:
    """By material. The last entry, for none, is false."""
    return np.array([*(not material.is_void for material in problem.materials), False])


class Graph:
    """Its nodes are the regions of whole cells that conduct, and the pieces. Node 0 stands for all else."""

    def __init__(self, cut: CutBlock, facets: Facets, sharing: Sharing) -> None:
        self.cut, self._facets, self._sharing = cut, facets, sharing
        self.conducts = conducts = conducting(cut.layout.problem)
        self.of_cells, count = np.zeros(0, dtype=np.int32), 0
        if cut.mesh.cell_count:
            regions, count = ndimage.label(conducts[cut.cell_materials].reshape(cut.mesh.shape))
            self.of_cells = regions.ravel()
        self.of_pieces = (1 + count + np.arange(len(cut.pieces))) * conducts[cut.piece_materials]
        self.exists = np.concatenate([[False], np.ones(count, dtype=bool), self.of_pieces > 0])
        self.at_facets = np.zeros(facets.bodies.shape, dtype=int)
        self.at_facets[facets.bodies >= 0] = self.of_bodies(facets.bodies[facets.bodies >= 0])
        self._on_shared = self.at_facets[sharing.items].max(axis=1)

    def of_bodies(self, bodies: np.ndarray) -> np.ndarray:
        return self.cut.of_bodies(self.of_cells, self.of_pieces, bodies)

    def numbers(self, is_open: np.ndarray | bool = True) -> np.ndarray:
        """Collective. Of each node's part, from 0; or -1. Of the shared facets, only those connect that `is_open`."""
        if self.conducts[:-1].all() and is_open is True:  # without voids, a grid is one part
            return self.exists - 1
        places = np.cumsum(self.exists) * self.exists - 1
        links = np.concatenate([self.at_facets, self.of_pieces[self.cut.interfaces.pieces]])
        on_shared = places[self._on_shared * is_open]
        one, other = places[links[(links > 0).all(axis=1)].T]
        found = components(int(self.exists.sum()), one, other, self._sharing, on_shared)
        return np.append(found, -1)[places]

    def connects_around(self) -> np.ndarray:
        """Collective. For each axis, whether the conductor leads from a point to its copy in a further period."""
        block, shared = self.cut.mesh, self._facets[self._sharing.items]
        along = (corners_of(block, shared.faces) + block.low)[np.arange(len(shared)), shared.axes]
        own = self.numbers(along % block.counts[shared.axes] > 0)[self._on_shared] + 1.0
        with self._sharing.ghosts() as ghosts:
            links = np.column_stack([own, ghosts.summed(own) - own, shared.axes]).astype(int)
        links = links[(along == block.counts[shared.axes]) & (links[:, :2] > 0).all(axis=1)]
        return winding(np.concatenate(block.comm.allgather(np.unique(links, axis=0))), 3)


@dataclass
class Parts:
    """The number of each part that is kept, by the graph's node; else -1."""

    graph: Graph
    of_nodes: np.ndarray
    is_held: np.ndarray  # by part: whether a value is given on it
    cut_off: int

    def of_bodies(self, bodies: np.ndarray) -> np.ndarray:
        return self.of_nodes[self.graph.of_bodies(bodies)]

    @property
    def of_pieces(self) -> np.ndarray:
        return self.of_nodes[self.graph.of_pieces]


def kept_parts(graph: Graph, facets: Facets, conditions: np.ndarray, wall_conditions: np.ndarray) -> Parts:
    """Collective. If no value is given anywhere, the cut-off parts stay, and each gets a mean of zero."""
    cut, numbers = graph.cut, graph.numbers()
    problem, comm = cut.layout.problem, cut.mesh.comm
    if not (count := int(reduced(comm, numbers.max(), "MAX")) + 1):
        raise InputError("the voids fill the whole mesh; some material needs a beta above 0")
    pairs = cut.interfaces.pieces
    touched = np.concatenate([np.maximum(*graph.at_facets.T), np.maximum(*graph.of_pieces[pairs].T)])
    entries = np.concatenate([conditions, np.maximum(*wall_conditions[cut.piece_materials[pairs]].T)])
    holds = np.array([*(entry.holds_a_value for entry in problem.boundaries), False])[entries]
    feeds = np.array([*(not all(field.is_zero for field in entry.data) for entry in problem.boundaries), False])[
        entries
    ]
    drives = np.array([*(one.has_jumps or not one.source.is_zero for one in problem.materials), False])
    driven = [touched[feeds], graph.of_pieces[drives[cut.piece_materials]]]
    driven += [graph.of_cells[drives[cut.cell_materials]]] if drives.any() else []
    has_unknown = graph.exists.copy()
    has_unknown[graph.of_pieces] = False
    has_unknown[graph.at_facets[np.logical_and(*graph.conducts[facets.materials].T)]] = True
    members = graph.exists, has_unknown, touched[holds], np.concatenate(driven)
    exists, has_unknown, is_held, is_driven = (
        reduced(comm, [np.bincount(numbers[own] + 1, minlength=count + 1)[1:] for own in members]) > 0
    )
    with together(comm):
        for piece in np.flatnonzero(np.append(~is_held & ~has_unknown & is_driven, False)[numbers[graph.of_pieces]]):
            place = position_text(*cut.piece_anchors[piece])
            raise InputError(f"voids enclose the conductor at {place}, so its source cannot leave it")
    is_kept = is_held | has_unknown & (is_driven | (not is_held.any()))
    renumbered = np.append(np.where(is_kept, np.cumsum(is_kept) - 1, -1), -1).astype(np.int32)
    return Parts(graph, renumbered[numbers], is_held[is_kept], int((exists & ~is_kept).sum()))
