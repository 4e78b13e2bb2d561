"""Cells that share an example's topology are cut as they would be one by one."""

import itertools

import numpy as np
import pytest

from iwg_par.geometry.cut3d.solids import measured
from iwg_par.geometry.cut3d.tetrahedra import EDGES, Tetrahedra
from iwg_par.geometry.cut3d.topology import cut_once, topology_of

STEPS = np.array([0.5, 2.0, 0.3])


@pytest.mark.parametrize("parity", [0, 1])
def test_every_pattern_of_signs(parity):
    random = np.random.default_rng(parity)
    patterns = np.array(list(itertools.product((-1, 0, 1), repeat=8)))
    signs = random.permutation(np.concatenate([patterns, patterns[::5]]))
    parities = (parity + (np.arange(len(signs)) % 50 == 0)) % 2
    mesh = Tetrahedra(parities)
    ends, numbers = mesh.edges(signs.ravel()[mesh.corners[:, EDGES]].prod(axis=2) < 0)
    fractions = random.uniform(0.01, 0.99, ends.shape[1])
    points, topology = cut_once(parities, signs, ends, fractions)
    shared = measured(topology, points, STEPS)

    mesh.split(ends, numbers, fractions)
    mesh.sides[:] = np.append(signs < 0, False).take(mesh.corners, mode="clip").any(axis=1)
    one_by_one = measured(topology_of(mesh), mesh.points, STEPS)
    assert np.array_equal(topology.sides, topology_of(mesh).sides)
    for table in ("solids", "interfaces", "patches"):
        for name, expected in vars(getattr(one_by_one, table)).items():
            found = getattr(getattr(shared, table), name)
            if name == "spreads":  # across a flat interface, the factor is the root of a rounding error
                found, expected = (factor @ factor.swapaxes(1, 2) for factor in (found, expected))
            if name == "normals":
                found, expected = found[:, 0], expected[:, 0]
            np.testing.assert_allclose(found, expected, atol=1e-12, err_msg=f"{table}.{name}")

    cells, patches = shared.solids.cells, shared.patches
    np.testing.assert_allclose(np.bincount(cells, shared.solids.volumes), STEPS.prod())
    np.testing.assert_allclose(np.bincount(6 * cells[patches.pieces] + patches.faces, patches.areas), 1)
