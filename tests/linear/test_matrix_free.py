"""The solver that stores no matrix against the one that does, and when each is chosen."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import ndimage

from iwg_par import Boundary, ConvergenceError, InputError, Material, Mesh, Problem, Scan, effective, solve
from iwg_par.linear.stencil import choice, multigrid

FREE, STORED = {"iwg_par_matrix_free": True}, {"iwg_par_matrix_free": False}


@pytest.fixture(autouse=True)
def several_levels(monkeypatch):
    monkeypatch.setattr(multigrid, "_LEAST_ROWS", 40)


def mesh_of(scan, periodic=(), cells=1):
    return Mesh.generate(
        "square" if len(scan.n) == 2 else "cube", np.multiply(scan.n, cells), scan.box, periodic=periodic
    )


def random_scan(seed):
    """Every other one is near the percolation threshold of its stiffest phase."""
    random = np.random.default_rng(seed)
    d = 2 if seed % 4 == 3 else 3
    shape = random.integers(*((25, 50) if d == 2 else (9, 18)), d)
    shape[random.integers(d)] = random.choice([1, 2, 3, 15, 16, 17])
    noise = ndimage.gaussian_filter(random.random(shape), random.choice([0, 0, 1]), mode="wrap")
    share = {2: 0.6, 3: 0.33}[d] if seed % 3 else random.uniform(0.4, 0.9)
    labels = (noise > np.quantile(noise, share)) * random.integers(1, phases := random.integers(2, 6), shape)
    steps = random.choice([1, 1, 0.4, 3], d) * 10.0 ** random.integers(-6, 2)
    contrast, unit = random.choice([1, 1e2, 1e6, 1e12]), 10.0 ** random.integers(-12, 3)
    betas = [unit, *(unit * contrast ** -random.choice([0.5, 1], phases - 1) * (random.random(phases - 1) < 0.6))]
    if seed % 5 == 1:
        betas[0] = Scan(unit * 10 ** random.uniform(-1, 0, shape), pixel_size=steps)
    elif seed % 5 == 2:
        betas[0] = np.diag(unit * random.uniform(0.1, 1, d)).tolist()
    resistance = random.choice([0, 0, 0.1, 1e3]) * steps.min() / unit
    materials = [Material("0", beta=betas[0], label=0, contact_resistance=resistance)]
    materials += [Material(str(label), beta=betas[label], label=label) for label in range(1, phases)]
    scan = Scan(labels, pixel_size=steps)
    periodic = [axis for axis in "xyz"[:d] if random.random() < 0.4 or seed % 7 == 0]
    return mesh_of(scan, periodic), Problem(materials, image=scan)


@pytest.mark.mpi
@pytest.mark.parametrize("seed", range(24))
def test_both_paths_give_the_same_on_random_scans(seed):
    mesh, problem = random_scan(seed)
    free, stored = (effective(mesh, problem, petsc_options=options).report for options in (FREE, STORED))
    assert free["solver"]["matrix_free"] and not stored["solver"]["matrix_free"]
    assert free["effective"]["along"] == pytest.approx(stored["effective"]["along"], rel=1e-7, abs=0)
    tensor = np.array(stored["effective"].get("tensor", 0))
    assert free["effective"].get("tensor", 0) == pytest.approx(tensor, abs=1e-7 * tensor.max())
    assert free["error_estimate"]["relative"] == pytest.approx(stored["error_estimate"]["relative"], abs=1e-3)
    assert free["u_range"] == pytest.approx(stored["u_range"], abs=1e-4)
    for key in ("unknowns", "cut_off_parts", "partition"):
        assert free[key] == stored[key]
    assert not any("roughly" in warning for warning in free["warnings"])
    assert max(free["effective"]["iterations"].values()) <= 150


@pytest.mark.mpi
@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("is_floating", [False, True])
def test_sources_walls_and_all_that_a_solution_offers(d, is_floating):
    scan = Scan(np.random.default_rng(d).choice(3, [7] * d, p=[0.6, 0.2, 0.2]))
    materials = [Material("a", beta="2 + x", label=0, source=0 if is_floating else "y", value_jump=1)]
    materials += [Material("b", beta=30, label=1), Material("air", beta=0)]
    walls = [Boundary("air", robin=(0.3, 5)), Boundary("left", dirichlet="y"), Boundary("top", neumann=2)]
    problem = Problem(materials, [Boundary("left", neumann=0)] if is_floating else walls, image=scan)
    free, stored = (solve(mesh_of(scan, cells=2), problem, petsc_options=options) for options in (FREE, STORED))
    assert free.report["solver"]["matrix_free"]
    assert free.report["boundary_flux"] == pytest.approx(stored.report["boundary_flux"], abs=1e-6)
    assert free.arrays().u == pytest.approx(stored.arrays().u, abs=1e-7)
    assert free.arrays().flux == pytest.approx(stored.arrays().flux, abs=1e-6)
    if system := free.system():
        matrix, right_side, x = system
        assert np.abs(matrix @ x - right_side).max() < 1e-7 * np.abs(right_side).max()


def small(**beta):
    scan = Scan(np.random.default_rng(0).random((9, 9, 9)) < 0.5)
    return mesh_of(scan), Problem([Material("a", label=1, **({"beta": 9} | beta)), Material("b", beta=1)], image=scan)


@pytest.mark.parametrize(
    "options, beta, cause",
    [
        ({}, 9, None),
        ({"ksp_rtol": 1e-9, "ksp_type": "cg"}, 9, None),
        ({"pc_type": "gamg"}, 9, "-pc_type needs a stored matrix"),
        ({"ksp_type": "gmres"}, 9, "-ksp_type needs"),
        ({}, [[9, 1, 0], [1, 9, 0], [0, 0, 9]], "diagonal beta"),
        ({}, 1e15, "contrasts only up to"),
    ],
)
def test_a_large_scan_takes_it_unless_something_needs_the_matrix(monkeypatch, options, beta, cause):
    assert not effective(*small(beta=beta), axes="x", petsc_options=options).report["solver"]["matrix_free"]
    monkeypatch.setattr(choice, "LEAST_UNKNOWNS", 100)
    report = effective(*small(beta=beta), axes="x", petsc_options=options).report
    assert report["solver"]["matrix_free"] == (cause is None)
    if cause:
        with pytest.raises(InputError, match=cause):
            effective(*small(beta=beta), petsc_options=options | FREE)


def test_without_numba_the_matrix_is_stored(monkeypatch):
    monkeypatch.setattr(choice, "LEAST_UNKNOWNS", 100)
    monkeypatch.setitem(sys.modules, "numba", None)
    assert not effective(*small(), axes="x").report["solver"]["matrix_free"]
    with pytest.raises(InputError, match=r"iwg_par\[fast\]"):
        effective(*small(), petsc_options=FREE)


@pytest.mark.mpi
def test_too_few_iterations_are_an_error():
    with pytest.raises(ConvergenceError, match="iteration limit"):
        effective(*small(), max_iterations=2, petsc_options=FREE)


def test_2d_problems_and_small_scans_do_not_import_numba():
    script = """
import sys, numpy as np, iwg_par
iwg_par.load("inclusion", {"mesh.n": 16}).solve()
for shape in [(64, 64), (16, 16, 16)]:
    scan = iwg_par.Scan(np.ones(shape))
    mesh = iwg_par.Mesh.generate("square" if len(shape) == 2 else "cube", scan.n, scan.box)
    iwg_par.effective(mesh, iwg_par.Problem([iwg_par.Material("a", beta=1, label=1)], image=scan), axes="x")
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True, env=os.environ)
