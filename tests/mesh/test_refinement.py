"""Refined meshes are conforming, balanced and alike on any number of ranks, whatever they start from."""

import numpy as np
import pytest
from mpi4py import MPI
from support import KINDS, WORLD, gathered, mesh_of, tiled

from iwg_par import Mesh
from iwg_par.mesh.public import local_part
from iwg_par.mesh.refinement.hanging import balanced, conforming
from iwg_par.mesh.refinement.leaves import leaves_of, rebalanced
from iwg_par.mesh.refinement.splitting import split

pytestmark = pytest.mark.mpi


def graded(mesh, point, levels, comm=WORLD):
    leaves = leaves_of(local_part(mesh, comm))
    for _ in range(levels):
        is_near = np.linalg.norm(leaves.polygons.centroids - point, axis=1) <= leaves.radii * 1.001
        leaves = split(leaves, is_near)[0]
    leaves = balanced(leaves)
    return rebalanced(leaves, np.ones(len(leaves)))


def boundary_length(mesh):
    edges = mesh.corner_edges[mesh.boundary_corners]
    steps = mesh.points[mesh.edge_ends[edges]] - mesh.points[mesh.edge_starts[edges]]
    return mesh.comm.allreduce(np.linalg.norm(steps, axis=1).sum())


@pytest.mark.parametrize("kind", [*KINDS, "u", "darts"])
def test_cells_tile_the_square_and_keep_their_shapes(kind):
    leaves = graded(mesh_of(kind, 4), [1 / 3, 0.5], 25)
    mesh, order = conforming(leaves)
    areas = mesh.polygons(np.arange(mesh.cell_count)).areas
    assert gathered(areas).sum() == pytest.approx(1, abs=1e-13)
    assert areas == pytest.approx(leaves.polygons.areas[order], rel=1e-6)
    assert boundary_length(mesh) == pytest.approx(4, abs=1e-12)  # an unmatched side would count as boundary
    assert gathered(leaves.sizes).min() < 1e-7
    assert gathered(leaves.radii / leaves.sizes).max() < 4
    assert (np.diff(mesh.offsets) <= 2 * np.diff(leaves.offsets)[order]).all()
    assert sorted(gathered(mesh.cell_ids)) == list(range(mesh.global_cell_count))
    assert np.ptp(WORLD.allgather(mesh.cell_count)) <= 1


@pytest.mark.parametrize("kind", KINDS)
def test_the_leaves_do_not_depend_on_the_ranks(kind):
    spread, alone = (graded(mesh_of(kind, 3), [0.4, 0.7], 6, comm) for comm in (WORLD, MPI.COMM_SELF))
    assert np.array_equal(gathered(spread.corners), alone.corners)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("point", [(1, 0.37), (0, 0)])
def test_hanging_nodes_cross_periodic_seams(kind, point):
    leaves = graded(Mesh.generate(kind, 4, periodic=True), point, 30)
    assert boundary_length(conforming(leaves)[0]) == 0
    is_opposite = abs(leaves.polygons.centroids[:, 0] - point[0]) > 0.9
    assert gathered(leaves.sizes[is_opposite]).min() < 1e-7


def test_a_single_cell_grows_onto_ranks_that_were_empty():
    leaves = graded(tiled([[(0, 0), (1, 0), (1, 1), (0, 1)]], 1), [0, 0], 4)
    assert WORLD.allreduce(len(leaves)) == 13  # three more with each level
    assert len(leaves) >= 13 // WORLD.size


def test_ranks_get_equal_weights():
    leaves = graded(mesh_of("square", 16), [0.3, 0.3], 3)

    def weights(cells):
        return np.where(cells.polygons.centroids[:, 0] < 0.3, 5.0, 1.0)

    assert np.ptp(WORLD.allgather(weights(rebalanced(leaves, weights(leaves))).sum())) <= 10
