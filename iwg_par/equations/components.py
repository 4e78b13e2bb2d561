"""The connected components of the conductor. Those that voids cut off from every condition are left out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.points import position_text
from iwg_par.arrays.runs import Runs
from iwg_par.arrays.table import NONE
from iwg_par.cutmesh.cut_mesh import CutMesh
from iwg_par.errors import InputError
from iwg_par.parallel.collective import reduced, together
from iwg_par.parallel.components import components
from iwg_par.problem.compiled import CompiledProblem


@dataclass
class Components:
    """Numbered from 0 over all ranks. Regions that are known to be connected share a cluster."""

    clusters: Runs  # of each region
    numbers: np.ndarray  # of each cluster's component; NONE if it is left out
    count: int
    cut_off: int  # how many are left out

    def of(self, regions: np.ndarray) -> np.ndarray:
        return self.numbers[self.clusters[regions]]

    def is_kept(self) -> np.ndarray:
        """A mask of the regions."""
        return self.clusters.mapped(self.numbers != NONE)


def has_voids(cut: CutMesh) -> bool:
    return not cut.problem.conducts[:-1].all()


def side_counts(cut: CutMesh, is_counted: np.ndarray) -> np.ndarray:
    """Collective. How many of the regions in this mask lie on each facet, on all ranks."""
    counts = np.append(is_counted, False)[cut.facet_regions()].sum(axis=1, dtype=np.int8)
    cut.sharing.add_other_ranks(counts)
    return counts


class _Graph:
    """Its nodes are the clusters of conducting cells, and the conducting pieces. Node 0 stands for all else."""

    def __init__(self, cut: CutMesh) -> None:
        self._cut = cut
        of_cells = cut.clusters
        pieces = cut.problem.conducts[cut.piece_materials]
        self.first_piece = int(of_cells.values.max(initial=0)) + 1
        self.clusters = of_cells.extended((self.first_piece - 1 + np.cumsum(pieces)) * pieces)
        self.count = self.first_piece + int(np.count_nonzero(pieces))
        regions = cut.facet_regions()
        self.on_facets = self.clusters[regions] * (regions != NONE)
        self.on_shared = self.on_facets[cut.sharing.items].max(axis=1)

    def numbers(self, is_open: np.ndarray | bool = True) -> np.ndarray:
        """Collective. The component of each node, or NONE. Of the shared facets, only those connect that `is_open`."""
        links = np.concatenate([self.on_facets, self.clusters[self._cut.inner_pairs()]])
        one, other = links[(links > 0).all(axis=1)].T - 1
        found = components(self.count - 1, one, other, self._cut.sharing, self.on_shared * is_open - 1)
        return np.append(NONE, found)


def components_of(cut: CutMesh, problem: CompiledProblem, regions: np.ndarray, entries: np.ndarray) -> Components:
    """Collective. These boundary entries hold on these regions.

    If no value is given anywhere, the components that are cut off stay, and each gets a mean of zero.
    """
    comm = cut.mesh.comm
    if not has_voids(cut):
        whole = Runs(np.array([0, cut.mesh.cell_count + len(cut.piece_materials)]), np.zeros(1, dtype=np.int8))
        clusters = whole if (found := cut.mesh_components()) is None else Runs.of(found)
        count = int(reduced(comm, clusters.values.max(initial=0), "MAX")) + 1
        return Components(clusters, np.arange(count, dtype=np.int32), count, 0)
    graph = _Graph(cut)
    numbers = graph.numbers()
    count = int(reduced(comm, numbers.max(), "MAX")) + 1
    if not count:
        raise InputError("the voids fill the whole mesh; some material needs a beta above 0")

    def has_any(clusters: np.ndarray) -> np.ndarray:
        return reduced(comm, np.bincount(numbers[clusters] + 1, minlength=count + 1)[1:]) > 0

    holds = np.array([*(entry.holds_a_value for entry in problem.boundaries), False])
    boundaries = problem.general.boundaries if problem.schedule else problem.boundaries  # as they are at any time
    feeds = np.array([*(not all(data.is_zero for data in entry.data) for entry in boundaries), False])
    drives = np.array([*(one.has_jumps or not one.source.is_zero for one in problem.general.materials), False])
    is_held = has_any(graph.clusters[regions[holds[entries]]])
    if problem.has_mass:
        has_mass = np.array([*(material.has_mass for material in problem.materials), False])
        is_held |= has_any(
            graph.clusters.mapped(np.arange(graph.count, dtype=np.int32))[has_mass[cut.region_materials]]
        )
    is_driven = has_any(graph.clusters[regions[feeds[entries]]])
    if drives.any():
        is_driven |= has_any(
            graph.clusters.mapped(np.arange(graph.count, dtype=np.int32))[drives[cut.region_materials]]
        )
    has_node = side_counts(cut, graph.clusters.mapped(np.arange(graph.count) > 0)) > cut.folds
    has_unknowns = has_any(np.append(np.arange(graph.first_piece), graph.on_facets[has_node]))
    with together(comm):
        is_trapped = np.append(~is_held & ~has_unknowns & is_driven, False)[numbers]
        if is_trapped.any():
            place = position_text(*cut.centres(np.flatnonzero(graph.clusters.mapped(is_trapped))[:1])[0])
            raise InputError(f"voids enclose the conductor at {place}, so its source cannot leave it")
    is_kept = is_held | has_unknowns & (is_driven | (not is_held.any()))
    renumbered = np.append(np.where(is_kept, np.cumsum(is_kept) - 1, NONE), NONE).astype(np.int32)
    cut_off = has_any(np.arange(len(numbers))) & ~is_kept
    return Components(graph.clusters, renumbered[numbers], int(is_kept.sum()), int(cut_off.sum()))


def _winding(links: np.ndarray, dimension: int) -> dict[int, np.ndarray]:
    """For each component and axis, whether a cycle from it goes around that.

    A link is a component, the one beyond the seam, and the axis.
    """
    steps = np.eye(dimension, dtype=int)
    neighbours: dict[int, list[tuple[int, np.ndarray]]] = {}
    for one, other, axis in links.tolist():
        neighbours.setdefault(one, []).append((other, steps[axis]))
        neighbours.setdefault(other, []).append((one, -steps[axis]))
    periods: dict[int, np.ndarray] = {}
    found: dict[int, np.ndarray] = {}
    for first in neighbours:
        winds = np.zeros(dimension, dtype=bool)
        waiting = [] if first in periods else [(first, 0 * steps[0])]
        while waiting:
            component, period = waiting.pop()
            if component in periods:
                winds |= periods[component] != period
            else:
                periods[component] = period
                found[component] = winds
                waiting += [(other, period + step) for other, step in neighbours[component]]
    return found


def volumes_around(cut: CutMesh) -> np.ndarray:
    """Collective. For each periodic axis, the volume from which a conductor leads to its copy in a further period.

    Infinity stands for all that conducts.
    """
    if not has_voids(cut) and cut.mesh_components() is None:
        return np.full(cut.problem.dimension, np.inf)
    graph = _Graph(cut)
    axes, is_high = cut.seam()
    numbers = graph.numbers(is_open=axes == NONE) + 1
    own = numbers[graph.on_shared] + 0.0
    with cut.sharing.ghosts() as ghosts:
        links = np.column_stack([own, ghosts.summed(own) - own, axes]).astype(int)
    links = links[(axes != NONE) & is_high & (links[:, :2] > 0).all(axis=1)]
    winds = _winding(np.concatenate(cut.mesh.comm.allgather(np.unique(links, axis=0))), cut.problem.dimension)
    volumes = np.zeros(cut.problem.dimension)
    for axis in cut.mesh.periodic:
        is_around = np.isin(numbers, [component for component, axes in winds.items() if axes[axis]])
        volumes[axis] = cut.volumes(graph.clusters.mapped(is_around)).sum()
    return reduced(cut.mesh.comm, volumes)
