"""The error estimate against true errors, and the warnings that an answer cannot be trusted."""

import math

import meshio
import numpy as np
import pytest
from support import KINDS, assert_exact, example, gathered, laminate, mesh_of, report

import iwg_par
from iwg_par import Boundary, Material, Mesh, Problem
from iwg_par.examples import paths


def estimate_and_truth(solution):
    """Both relative to the energy of the mean fluxes, which is the solution's but for terms of higher order."""
    arrays, result = solution.arrays(), solution.report
    energy = gathered(arrays.area * (arrays.flux**2).sum(axis=1) / arrays.beta[:, 0]).sum()
    return result["error_estimate"]["relative"], result["errors"]["energy"] / math.sqrt(energy)


def assert_effective(name, sizes, **values):
    pairs = np.array([estimate_and_truth(example(name, mesh__n=n, **values).solve()) for n in sizes])
    coarse, fine = pairs[:, 0] / pairs[:, 1]
    assert 1 / 3 < min(coarse, fine) <= max(coarse, fine) < 3
    assert fine == pytest.approx(coarse, rel=0.35)  # the same rate


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("beta", [1e-6, 1e6])
def test_inclusion_at_high_contrast(beta, kind):
    assert_effective("inclusion", (16, 32), mesh__kind=kind, parameters__beta_in=beta)


@pytest.mark.parametrize(
    "name, kind, order",
    [
        ("circle-1-1000", "triangle", 1),
        ("circle-1000-1", "hexagon", 2),
        ("sharp", "square", 1),
        ("variable", "hexagon", 1),
        ("flower", "square", 1),
        ("coated-cylinder", "triangle", 1),
        ("coated-cylinder", "square", 2),
        ("inclusion", "square", 3),
        ("inclusion", "square", 4),
    ],
)
def test_examples(name, kind, order):
    assert_effective(name, (16, 32), mesh__kind=kind, method__order=order, method__scheme="split")


@pytest.mark.parametrize("name", ["circle-1-1000", "circle-1000-1", "sharp"])
def test_the_published_scheme(name):
    assert_effective(name, (32, 64))


@pytest.mark.mpi
@pytest.mark.parametrize("kind", KINDS)
def test_zero_in_the_patch_test(kind):
    problem = laminate((0.8, 0.6), [0.7, 0.73], (1, 1e3, 0.1), value_jump=(0.4, -0.3), flux_jump=2.5)
    assert assert_exact(mesh_of(kind, 6), problem)["error_estimate"]["relative"] < 1e-7


@pytest.mark.parametrize("name", paths())
def test_no_bundled_example_warns(name):
    assert example(name).solve().report["warnings"] == []


@pytest.mark.mpi
def test_a_large_estimate_warns_with_its_place_and_is_shown_cell_by_cell(shared_path):
    peak = Problem([Material("all", beta=1, exact="exp(-((x - 0.3)^2 + (y - 0.7)^2) / 0.05^2)")])
    solution = iwg_par.solve(mesh_of("square", 12), peak)
    estimate, (warning,) = solution.report["error_estimate"], solution.report["warnings"]
    assert math.dist(estimate["worst_at"], (0.3, 0.7)) < 0.1
    assert f"{estimate['relative']:.0%}" in warning
    assert "refine the mesh or raise the order" in warning
    solution.write(shared_path / "peak.vtu")
    shares = np.concatenate(meshio.read(shared_path / "peak.vtu").cell_data["error_share"])
    assert shares.sum() == pytest.approx(1, rel=1e-5)
    assert np.sort(shares)[-9:].sum() > 0.9


@pytest.mark.mpi
def test_a_breach_of_the_maximum_principle_warns():
    """A strong anisotropy across the mesh's lines makes u undershoot beside a hot patch."""
    material = Material("all", beta=[[1, 0.9999], [0.9999, 1]])
    boundaries = [Boundary("x < 0.001 and 0.25 < y < 0.5", dirichlet=1), Boundary("all", dirichlet=0)]
    result = report(Mesh.generate("triangle", (4, 9)), Problem([material], boundaries))
    assert result["u_range"][0] < -0.05
    assert any("must lie between its boundary values, 0 and 1" in text for text in result["warnings"])


def random_problem(seed):
    """Layers with waves along them, in random units and on stretched cells. The flux is given on a patch."""
    random = np.random.RandomState(seed)
    height, unit, offset = 10 ** random.uniform(-4, 4), 10 ** random.uniform(-12, 6), 10 ** random.uniform(-2, 6)
    width, origin = height * 10 ** (random.uniform(-3, 3) * random.randint(2)), height * random.choice([0, 100])
    parameters = {"s": f"(x - {origin}) / {width}", "t": f"(y - {origin}) / {height}"}
    middle, half, contrast = random.uniform(0.3, 0.7), 10 ** random.uniform(-4, -0.7), 10 ** random.uniform(-6, 6)
    wave, parameters["d"] = (
        f"cos({random.uniform(0, 12)} * s + {random.uniform(0, 6)} * t)",
        f"(t - {middle})^2 - {half**2}",
    )
    materials = [
        Material(
            "layer",
            beta=unit * contrast,
            level_set=f"abs(t - {middle}) - {half}",
            exact=f"{offset} + d * {wave} / {contrast}",
        ),
        Material("rest", beta=unit, exact=f"{offset} + d * {wave}"),
    ]
    boundaries = [
        Boundary(f"t > 0.999 and s < {random.uniform(0.1, 0.9)}", neumann="exact"),
        Boundary("all", dirichlet="exact"),
    ]
    box = [[origin, origin], [origin + width, origin + height]]
    mesh = Mesh.generate(random.choice(KINDS), int(random.choice([6, 10, 16])), box)
    return mesh, Problem(materials, boundaries, parameters)


def test_no_answer_is_far_off_without_a_warning():
    quiet = 0
    for seed in range(16):
        solution = iwg_par.solve(*random_problem(seed))
        quiet += not solution.report["warnings"]
        assert solution.report["warnings"] or estimate_and_truth(solution)[1] < 0.3, seed
    assert quiet >= 4
