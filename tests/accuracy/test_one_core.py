"""A problem in the plane and its extrusion are the same problem, so they get the same answers and the same warnings."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import iwg_par
from iwg_par import Boundary, Material, Mesh, PointSource, Problem

pytestmark = pytest.mark.filterwarnings("ignore::iwg_par.SolutionWarning")
ENDS = [Boundary("left", dirichlet=1), Boundary("right", dirichlet=0)]
CHECKERBOARD = "(mod(x, .25) - .125) * (mod(y, .25) - .125)"


def meshes(n):
    """The plane's, and one layer of cubes, of thickness 1 / n."""
    return Mesh.generate("square", n), Mesh.generate("cube", (n, n, 1), [[0, 0, 0], [1, 1, 1 / n]])


def both(n, problem):
    return [iwg_par.solve(mesh, problem) for mesh in meshes(n)]


def kinds(solution):
    """Of its warnings: their first words, without numbers."""
    return sorted(" ".join(re.sub(r"[^a-z ]", "", text).split()[:4]) for text in solution.report["warnings"])


@st.composite
def problems(draw):
    x, y, radius = draw(st.floats(0.42, 0.58)), draw(st.floats(0.42, 0.58)), draw(st.floats(0.2, 0.3))
    distance = f"hypot(x - {x}, y - {y})"
    inner = draw(st.sampled_from(["plain", "contact", "void", "robin wall", "island"]))
    beta = 10 ** draw(st.floats(-2, 2))
    materials = [Material("disc", beta=beta, level_set=f"{distance} - {radius}")]
    walls = []
    if inner == "contact":
        materials = [
            Material("disc", beta=beta, level_set=materials[0].level_set, contact_resistance=draw(st.floats(0.01, 1)))
        ]
    elif inner == "island":  # a moat cuts it off
        materials = [Material("moat", beta=0, level_set=f"abs({distance} - {radius}) - 0.06")]
    elif inner != "plain":
        materials = [Material("hole", beta=0, level_set=materials[0].level_set)]
        walls = [Boundary("hole", robin=(draw(st.floats(0.1, 10)), 2))] * (inner == "robin wall")
    outer = {
        "values": ENDS,
        "robin": [Boundary("left", neumann="1 + y"), Boundary("right", robin=(draw(st.floats(0.5, 50)), "y"))],
        "floating": [Boundary("left", neumann=1), Boundary("right", neumann=-1)],
    }[draw(st.sampled_from(["values", "robin", "floating"]))]
    return Problem([*materials, Material("rest", beta=1)], outer + walls)


@pytest.mark.mpi
@settings(max_examples=30)
@given(problems())
def test_an_extruded_problem_has_the_answers_of_the_plane(problem):
    n = 32
    plane, space = both(n, problem)
    assert kinds(space) == kinds(plane)
    assert space.report["cut_off_parts"] == plane.report["cut_off_parts"]
    # The errors of fluxes and means are about the square of those in the energy norm.
    error = 4 * max(one.report["error_estimate"]["relative"] for one in (plane, space)) ** 2 + 2e-3
    fluxes, spread = plane.report["boundary_flux"], np.ptp(plane.report["u_range"])
    for name, flux in fluxes.items():
        assert n * space.report["boundary_flux"][name] == pytest.approx(
            flux, abs=error * max(map(abs, fluxes.values()))
        )
    for name, material in plane.report["materials"].items():
        assert space.report["materials"][name]["mean_u"] == pytest.approx(material["mean_u"], abs=error * spread)
    assert space.report["u_range"] == pytest.approx(plane.report["u_range"], abs=(error + 1 / n) * spread)
    points = np.array([(0.07, 0.31), (0.52, 0.93), (0.95, 0.5), (0.5, 0.5)])
    assert space.u(*points.T, 0.5 / n) == pytest.approx(plane.u(points), abs=error * spread, nan_ok=True)


@pytest.mark.mpi
@pytest.mark.parametrize("n", [64, 60, 57])
def test_a_checkerboard_that_is_too_low_warns_in_both(n):
    problem = Problem([Material("black", beta=10, level_set=CHECKERBOARD), Material("white", beta=1)], ENDS)
    for solution, scale in zip(both(n, problem), (1, n), strict=True):
        error = 1 - scale * solution.report["boundary_flux"]["right"] / np.sqrt(10)  # Keller's value
        assert abs(error) > 0.03
        assert any("estimated error" in text for text in solution.report["warnings"])


@pytest.mark.mpi
def test_a_function_with_a_step_in_boundary_data_warns_in_both():
    for mesh, step in zip(meshes(8), (lambda x, y: 1.0 * (y > 0.3), lambda x, y, z: 1.0 * (y > 0.3)), strict=True):
        problem = Problem([Material("all", beta=1)], [Boundary("left", neumann=step), ENDS[1]])
        assert any(
            "is a function that jumps inside" in text for text in iwg_par.solve(mesh, problem).report["warnings"]
        )


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["square", "cube"])
@pytest.mark.parametrize("condition", [{"neumann": 100}, {"robin": (1, 200)}])
def test_the_range_of_u_reaches_a_heated_end(kind, condition):
    problem = Problem([Material("bar", beta=1)], [Boundary("left", **condition), ENDS[1]])
    assert iwg_par.solve(Mesh.generate(kind, 10), problem).report["u_range"] == pytest.approx([0, 100], abs=1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize("at", [0.5, 0.43])
@pytest.mark.parametrize(("beta", "side"), [(4, 0), (0.25, 1), (1, 0.5)])
def test_a_probe_on_a_contact_takes_the_stiffer_side_or_else_the_mean(at, beta, side):
    layer = Material("left", beta=beta, level_set=f"x - {at}", contact_resistance=1)
    flux = 1 / (at / beta + 1 + 1 - at)
    expected = 1 - flux * (at / beta + side)
    plane, space = both(4, Problem([layer, Material("right", beta=1)], ENDS))
    assert [plane.u(at, 0.4), space.u(at, 0.4, 0.1)] == pytest.approx([expected] * 2)


@pytest.mark.mpi
def test_a_floating_part_loses_its_excess_source_evenly_by_volume():
    """What is left is -u'' = 1 with an outflow of 1 on the right, so u = 1 / 6 - x^2 / 2."""
    materials = [
        Material(name, beta=1, source=1.002, level_set=shape) for name, shape in (("a", "x - 0.251"), ("b", None))
    ]
    for solution in both(12, Problem(materials, [Boundary("right", neumann=-1)])):
        assert solution.report["materials"]["a"]["mean_u"] == pytest.approx(1 / 6 - 0.251**2 / 6, abs=2e-4)
        arrays = solution.arrays()
        assert arrays.source == pytest.approx(arrays.area, rel=1e-9)
        assert any("the rest left the source" in text for text in solution.report["warnings"])


@pytest.mark.mpi
def test_a_point_source_on_a_vertex_is_shared_by_the_cells_around_it():
    problem = Problem([Material("all", beta=1)], point_sources=[PointSource((0.5, 0.5, 0.5), 6)])
    fluxes = iwg_par.solve(Mesh.generate("cube", 4), problem).report["boundary_flux"]
    assert list(fluxes.values()) == pytest.approx([1] * 6)


SPHERE = "sqrt((x - 0.51)^2 + (y - 0.48)^2 + (z - 0.5)^2)"


@pytest.mark.mpi
@pytest.mark.parametrize("beta", [None, 0.01, 100])
def test_the_estimate_in_3d_is_near_the_true_error(beta):
    u = "cos(pi * x) * cos(pi * y) * cos(2 * pi * z)"
    materials = [Material("all", beta=1, exact=u)]
    if beta:
        inside = Material("in", beta=beta, level_set=f"{SPHERE} - 0.3", exact=f"({SPHERE}^2 - 0.09) / {beta}")
        materials = [inside, Material("out", beta=1, exact=f"{SPHERE}^2 - 0.09")]
    report = iwg_par.solve(Mesh.generate("cube", 16), Problem(materials, [Boundary("all", neumann="exact")])).report
    # |grad u|^2 is 4 r^2 outside the sphere, whose integral over it is 16 pi R^5 / 5.
    energy = 1 + 4 * (0.01**2 + 0.02**2) + 16 * np.pi * 0.3**5 / 5 * (1 / beta - 1) if beta else 6 * np.pi**2 / 8
    assert report["error_estimate"]["relative"] == pytest.approx(report["errors"]["energy"] / np.sqrt(energy), rel=0.3)


@pytest.mark.parametrize("number", [0, 1])
def test_a_robin_coefficient_of_zero_on_a_part_of_a_side_is_the_limit_of_small_ones(number):
    def mean(least):
        ends = [Boundary("left", neumann="1 + y"), Boundary("right", robin=(f"where(y > 0.47, 2, {least})", 0))]
        solution = iwg_par.solve(meshes(8)[number], Problem([Material("all", beta=1)], ends))
        return solution.report["materials"]["all"]["mean_u"]

    assert mean(0) == pytest.approx(mean(1e-12), rel=1e-8)


@pytest.mark.parametrize("wall", [False, True])
def test_a_resistance_on_a_curved_surface_in_3d_keeps_the_second_order(wall):
    """u = x (1 + k a^2 / r^2) has du/dr = c u on a cylinder of radius a, if k = (1 - c a) / (1 + c a)."""
    r2, k = "((x - 0.52)^2 + (y - 0.49)^2)", (1 - 0.01 * 0.3) / (1 + 0.01 * 0.3)
    rest = Material("rest", beta=1, exact=f"(x - 0.52) * (1 + {k} * 0.09 / {r2})")
    cylinder = Material("core", beta=1e4, level_set=f"{r2} - 0.09", contact_resistance=100, exact=0)
    boundaries = [Boundary("all", dirichlet="exact")]
    if wall:
        cylinder = Material("core", beta=0, level_set=f"{r2} - 0.09")
        boundaries.append(Boundary("core", robin=(0.01, 0)))
    boundaries.append(Boundary(["back", "front"], neumann=0))
    errors = [iwg_par.solve(meshes(n)[1], Problem([cylinder, rest], boundaries)).u(0.9, 0.6, 0) for n in (16, 64)]
    errors = np.abs(np.subtract(errors, 0.38 * (1 + k * 0.09 / (0.38**2 + 0.11**2))))
    assert errors[1] < min(errors[0] / 8, 3e-4)
