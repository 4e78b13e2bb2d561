"""Effective conductivities in 3D: periodic cells against closed forms, and scans against finite volumes."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve
from three_d_support import SPHERE_ARRAYS, cube, radius_of

from iwg_par import Boundary, Material, Problem, Scan, Spheres, effective, solve

REST = Material("rest", beta=1)


def periodic(
    n,
    *materials,
):
    report = effective(cube(n), Problem([*materials, REST]), periodic=True).report
    assert not report["warnings"]
    return report["effective"]


@pytest.mark.parametrize("fraction, beta, resistance", SPHERE_ARRAYS)
def test_sphere_arrays(fraction, beta, resistance):
    sphere = Spheres([[0.5, 0.5, 0.5, radius_of(fraction)]])
    found = periodic(16, Material("s", beta=beta, level_set=sphere, contact_resistance=resistance))["along"]["x"]
    assert found == pytest.approx(SPHERE_ARRAYS[fraction, beta, resistance], rel=0.02)


@pytest.mark.mpi
@pytest.mark.parametrize("n, beta, tolerance", [(6, 10, 1e-7), (7, 0, 0.01)])
def test_the_sphere_may_lie_anywhere(n, beta, tolerance):
    here, there = (
        periodic(n, Material("s", beta=beta, level_set=Spheres([[*(0.48 + np.array(cells) / n), 0.35]])))["along"]["x"]
        for cells in ([0, 0, 0], [3, -2, 3])
    )
    assert there == pytest.approx(here, rel=tolerance)


@pytest.mark.mpi
@pytest.mark.parametrize("n", [1, (2, 1, 3)])
@pytest.mark.parametrize("resistance", [0, 0.5])
def test_the_seam_may_be_an_interface(n, resistance):
    layer = Material("a", beta=5, level_set="z - 0.3", contact_resistance=resistance)
    expected = np.diag([2.2, 2.2, 1 / (0.76 + 2 * resistance)])
    assert periodic(n, layer)["tensor"] == pytest.approx(expected, abs=1e-8)


@pytest.mark.mpi
@pytest.mark.parametrize("n, beta", [(4, 9), (5, 9), (3, 0)])
def test_a_laminate_at_45_degrees(n, beta):
    layer = Material("a", beta=beta, level_set="sin(2 * pi * (x + z))")
    along, across, normal = (beta + 1) / 2, 2 * beta / (beta + 1), np.array([1, 0, 1]) / np.sqrt(2)
    expected = along * np.eye(3) + (across - along) * np.outer(normal, normal)
    assert periodic(n, layer)["tensor"] == pytest.approx(expected, abs=1e-7)


def test_a_full_tensor_is_its_own_effective_value():
    tensor = [[3, 1, 0.5], [1, 2, -0.4], [0.5, -0.4, 1]]
    found = effective(cube((1, 2, 3)), Problem([Material("a", beta=tensor)]), periodic=True).report["effective"]
    assert found["tensor"] == pytest.approx(np.array(tensor))


def test_a_partly_periodic_box():
    problem = Problem([Material("a", beta=1, exact="sin(2 * pi * x + 1) * cos(2 * pi * y) * z")])
    coarse, fine = (solve(cube(n, periodic=["x", "y"]), problem).report["errors"]["l2"] for n in (8, 16))
    assert coarse / fine > 3.5
    problem = Problem([Material("a", beta=1)], [Boundary("back", neumann=2), Boundary("front", dirichlet=0)])
    assert solve(cube(1, periodic=["x", "y"]), problem).u(0, 1, 0.25) == pytest.approx(1.5)


def finite_volumes(beta, steps, axis):
    """The seven-point scheme for values [x, y, z], between two held ends."""
    beta, steps = np.moveaxis(beta + 1e-13, axis, 0), [steps[axis], *np.delete(steps, axis)]
    numbers, matrix = np.arange(beta.size).reshape(beta.shape), sparse.lil_matrix((beta.size, beta.size))
    for along, step in enumerate(steps):
        b, k = np.moveaxis(beta, along, 0), np.moveaxis(numbers, along, 0)
        matrix[k[:-1].ravel(), k[1:].ravel()] = (2 / (1 / b[:-1] + 1 / b[1:]) / step**2).ravel()
    matrix, first, last = (matrix + matrix.T).tocsr(), np.zeros(beta.shape), np.zeros(beta.shape)
    first[0], last[-1] = 2 * beta[[0, -1]] / steps[0] ** 2
    u = spsolve(sparse.diags(matrix @ np.ones(beta.size) + (first + last).ravel()) - matrix, first.ravel())
    return last.ravel() @ u * (len(beta) * steps[0]) ** 2 / beta.size


@pytest.mark.mpi
@pytest.mark.parametrize("as_labels", [True, False])
def test_voxels_are_finite_volumes(as_labels):
    labels, steps = np.random.default_rng(3).integers(0, 3, (5, 6, 7)), np.array([1e-6, 2e-6, 1.5e-6])
    betas = np.array([0 if as_labels else 0.01, 1, 30])
    scan = Scan(labels if as_labels else betas[labels], pixel_size=steps)
    materials = [Material(f"m{label}", beta=beta, label=label) for label, beta in enumerate(betas)]
    problem = Problem(materials, image=scan) if as_labels else Problem([Material("a", beta=scan)])
    along = effective(cube(scan.n, box=scan.box), problem, rtol=1e-10).report["effective"]["along"]
    assert list(along.values()) == pytest.approx(
        [finite_volumes(betas[labels].T, steps, a) for a in range(3)], rel=1e-7
    )


@pytest.mark.mpi
@pytest.mark.parametrize("as_labels", [True, False])
def test_the_mesh_need_not_follow_the_voxels(as_labels):
    scan = Scan(np.broadcast_to(np.array([1, 4, 4, 1, 4])[:, None, None], (5, 3, 5)))
    materials = [Material("a", beta=4, label=4), REST] if as_labels else [Material("a", beta=scan)]
    report = effective(cube((3, 4, 3), box=scan.box), Problem(materials, image=scan if as_labels else None)).report
    assert report["effective"]["along"] == pytest.approx({"x": 2.8, "y": 2.8, "z": 5 / 2.75}, rel=1e-5)
    assert not report["warnings"]
