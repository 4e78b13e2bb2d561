"""Data finer than the mesh, or than the digits of u. Each file in tests/cases/data says where its value comes from."""

import math

import numpy as np
import pytest
from support import KINDS, LEFT_TO_RIGHT, assert_balanced, case, mesh_of, report, two_phase

import iwg_par
from iwg_par import Boundary, InputError, Material, Mesh, PointSource, Problem

SQUARES, GROUNDED = mesh_of("square", 8), Boundary("bottom", dirichlet=0)
FLUXES = {
    "stiff-robin": ("right", 20 / (0.37 / 0.04 + 0.63 / 2)),
    "high-background": ("right", 1000 / (20.6 / 1e-21 + 79.4 / 1e-12)),
    "step-in-beta": ("right", 1 / (0.05 / 0.04 + 0.95 / 50)),
    "heated-patch": ("bottom", 9),
}
EVERY_KIND = [pytest.param("square", marks=pytest.mark.mpi), *KINDS[1:]]


def uniform(*boundaries, beta=1, source=0, points=()):
    return Problem([Material("all", beta=beta, source=source)], boundaries, point_sources=points)


def green(point, source):
    """Of the unit square with u = 0 around it. The point must lie below the source."""
    k = np.pi * np.arange(1, 200)
    heights = np.sinh(k * point[1]) * np.sinh(k * (1 - source[1])) / np.sinh(k)
    return np.sum(2 / k * np.sin(k * point[0]) * np.sin(k * source[0]) * heights)


@pytest.mark.parametrize("kind", EVERY_KIND)
@pytest.mark.parametrize("name", FLUXES)
def test_cases_with_a_flux_in_closed_form(name, kind):
    (side, flux), result = FLUXES[name], case(f"data/{name}", kind).solve().report
    assert result["boundary_flux"][side] == pytest.approx(flux, rel=1e-6, abs=0)


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_narrow_source(kind):
    result = case("data/narrow-source", kind).solve().report
    assert result["balance"]["source"] == pytest.approx(1, rel=1e-6)
    assert result["probes"] == pytest.approx([green((0.5, 0.25), (0.5, 0.5))], rel=0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_stretched_cells_are_right_or_warn(kind):
    result = case("data/stretched-cells", kind).solve().report
    assert result["probes"] == pytest.approx([1], rel=0.01) or kind in ("triangle", "voronoi") and result["warnings"]


def test_what_first_order_cannot_do_is_right_or_warns():
    result = case("data/curved-anisotropy").solve().report
    assert result["warnings"] or [*result["probes"], result["boundary_flux"]["top"]] == pytest.approx([1, 2], rel=0.1)
    result = case("data/gap-under-pile").solve().report
    assert result["warnings"] or result["boundary_flux"]["right"] == pytest.approx(0.08, rel=0.1)


@pytest.mark.parametrize("kind, n", [("square", 32), ("square", 33), ("triangle", 23), ("voronoi", 32)])
def test_checkerboard_is_right_or_warns_of_its_centre(kind, n):
    result = report(mesh_of(kind, n), two_phase("(x - 0.5) * (y - 0.5)", 100, 1))
    if result["boundary_flux"]["right"] != pytest.approx(10, rel=0.1):
        assert "estimated error" in result["warnings"][0]
        assert math.dist(result["error_estimate"]["worst_at"], (0.5, 0.5)) < 2 / n


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("coefficient", [1e-12, 1e-3, 1, 1e4, 1e10, 1e18, 1e30])
def test_any_robin_coefficient_gives_the_flux(coefficient, order):
    walls = [Boundary("left", robin=(coefficient, 293.15)), Boundary("right", robin=(coefficient, 273.15))]
    fluxes = report(mesh_of("voronoi", 8), two_phase("x - 0.37", 0.04, 2, walls), order=order)["boundary_flux"]
    flux = 20 / (0.37 / 0.04 + 0.63 / 2 + 2 / coefficient)
    assert [-fluxes["left"], fluxes["right"]] == pytest.approx([flux] * 2, rel=1e-8, abs=0)


@pytest.mark.mpi
@pytest.mark.parametrize("order", [1, 2])
def test_a_constant_in_the_boundary_values_changes_no_flux(order):
    def fluxes(constant):
        walls = [Boundary("left", dirichlet=constant + 1), Boundary("right", robin=(7, constant))]
        problem = two_phase("hypot(x - 0.4, y - 0.5) - 0.3", 1e6, 1, walls)
        return report(mesh_of("hexagon", 8), problem, order=order)["boundary_flux"]

    assert fluxes(2.0**45) == pytest.approx(fluxes(0), rel=1e-8)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "beta, resistance",
    [
        ("1 + 9 * (x > 0.43)", 0.43 + 0.057),
        ("2 + sign(x - 0.43)", 0.43 + 0.19),
        ("1 + floor(3 * x)", 11 / 18),
        ("where(mod(x, 0.25) < 0.01, 0.01, 1)", 4.96),
        ("where(abs(x - 0.43) < 1e-7, 1e-7, 1)", 3 - 2e-7),
        ([["where(x < 0.43, 1, 10)", 0], [0, 5]], 0.43 + 0.057),
    ],
)
def test_steps_in_beta_are_cut_along(beta, resistance, order):
    result = report(mesh_of("voronoi", 6), uniform(*LEFT_TO_RIGHT, beta=beta), order=order)
    assert result["boundary_flux"]["right"] == pytest.approx(1 / resistance, rel=1e-7)
    assert result["warnings"] == []


@pytest.mark.mpi
def test_steps_in_sources_and_boundary_data_are_cut_along():
    top = Boundary("top", neumann="where(0.41 < x < 0.42, 300, 0)")
    result = report(SQUARES, uniform(GROUNDED, top, source="(hypot(x - 0.3, y - 0.3) < 0.01) / (pi * 1e-4)"))
    assert result["boundary_flux"]["bottom"] == pytest.approx(4, rel=1e-8)
    # At order 2 a source on one side of a line has an exact solution; so has the mean of a step in the values.
    solution = iwg_par.solve(SQUARES, uniform(GROUNDED, source="y < 0.43"), order=2)
    assert solution.u([[0.3, 0.4], [0.3, 0.9]]) == pytest.approx([0.43 * 0.4 - 0.08, 0.43**2 / 2], abs=1e-9)
    result = report(SQUARES, uniform(GROUNDED, Boundary("top", dirichlet="x < 0.43")))
    assert result["boundary_flux"]["bottom"] == pytest.approx(0.43, rel=1e-8)


@pytest.mark.mpi
@pytest.mark.parametrize("place", ["beta", "source", "dirichlet"])
@pytest.mark.parametrize("step, warns", [(0.43, True), (0.5, False)])
def test_a_function_that_jumps_inside_cells_warns(place, step, warns):
    def function(x, y):
        return np.where(x < step, 1.0, 1.5)

    data = {"beta": 1, "source": 0, "dirichlet": "x"} | {place: function}
    result = report(SQUARES, uniform(Boundary("all", dirichlet=data.pop("dirichlet")), **data))
    found = [text for text in result["warnings"] if "jumps" in text]
    assert len(found) == warns
    assert all(place in text and "material" in text and "near (0.4" in text for text in found)


def test_a_steep_but_smooth_function_does_not_count_as_a_jump():
    result = report(mesh_of("square", 32), uniform(*LEFT_TO_RIGHT, beta=lambda x, y: 2 + np.tanh(30 * (x - 0.43))))
    assert result["warnings"] == []


@pytest.mark.parametrize("kind", EVERY_KIND)
@pytest.mark.parametrize(
    "where, length",
    [
        ("y > 0.999", 1),
        ("y > 0.999 and 0.41 < x < 0.4101", 1e-4),
        ("y > 0.7", 1.6),
        ("hypot(x - 1, y - 1) < 0.01", 0.02),
        (lambda x, y: (y > 0.999) & (abs(x - 0.43) < 0.01), 0.02),
    ],
)
def test_where_takes_the_part_that_it_selects(kind, where, length):
    fluxes = report(mesh_of(kind, 8), uniform(GROUNDED, Boundary(where, neumann=1, name="patch")))["boundary_flux"]
    assert [-fluxes["patch"], fluxes["bottom"]] == pytest.approx([length] * 2, rel=1e-7)


@pytest.mark.parametrize("order", [1, 3])
def test_named_parts_of_one_side_share_its_flux(order):
    parts = [Boundary("x > 0.999 and y < 0.43", dirichlet=0, name="drain"), *LEFT_TO_RIGHT]
    fluxes = report(SQUARES, uniform(*parts, beta=2), order=order)["boundary_flux"]
    assert [fluxes["drain"], fluxes["right"]] == pytest.approx([0.86, 2], rel=1e-8)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("width", [1e-2, 1e-4, 1e-6])
def test_peaks_that_no_sample_sees_are_integrated(width, order):
    source = f"exp(-((x - 0.391)^2 + (y - 0.473)^2) / {width}^2) / (pi * {width}^2)"
    top = Boundary("top", neumann=f"2 * exp(-((x - 0.612) / {width})^2) / (sqrt(pi) * {width})")
    result = report(SQUARES, uniform(GROUNDED, top, source=source), order=order)
    assert [result["balance"]["source"], result["boundary_flux"]["bottom"]] == pytest.approx([1, 3], rel=1e-4)


@pytest.mark.mpi
@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("at", [(0.5, 0.5), (0.5, 0.59), (0.37, 0.61)], ids=["vertex", "edge", "inside"])
def test_point_source(at, order):
    solution = iwg_par.solve(mesh_of("square", 16), uniform(points=[PointSource(at, 3)]), order=order)
    assert solution.u([0.4, 0.2]) == pytest.approx(3 * green((0.4, 0.2), at), rel=0.01 if order == 1 else 1e-4)
    assert sum(solution.report["boundary_flux"].values()) == pytest.approx(3, rel=1e-8)
    assert solution.report["warnings"] == []
    assert_balanced(solution)


@pytest.mark.mpi
def test_point_sources_on_an_interface_and_on_the_boundary():
    materials = two_phase("hypot(x - 0.5, y - 0.5) - 0.3", 100, 1).materials
    points = [PointSource((0.68, 0.74), 1), PointSource((1, 1), 2), PointSource((0, 0.43), 4)]
    assert report(SQUARES, Problem(materials, [GROUNDED], {}, points))["boundary_flux"]["bottom"] == pytest.approx(7)
    with pytest.raises(InputError, match=r"point source at \(2, 0.5\) lies outside"):
        report(SQUARES, uniform(points=[PointSource((2, 0.5), 1)]))


@pytest.mark.parametrize("kind", ["square", "voronoi"])
def test_a_comparison_is_false_where_a_side_is_undefined(kind):
    result = report(mesh_of(kind, 9), two_phase("y < 0.5 + sqrt(0.09 - (x - 0.5)^2)", 2, 1))
    assert result["materials"]["in"]["area"] == pytest.approx(0.3 + 0.045 * math.pi, rel=0.005)


@pytest.mark.parametrize("level_set", ["x < 0.3", "not x >= 0.3", "x < 0.3 and y < 2", lambda x, y: x < 0.3])
def test_a_condition_is_inside_where_it_is_true(level_set):
    result = report(Mesh.generate("voronoi", 6), two_phase(level_set, 0.1, 1))
    assert result["materials"]["in"]["area"] == pytest.approx(0.3, abs=1e-11)
    assert result["boundary_flux"]["right"] == pytest.approx(1 / 3.7, rel=1e-8)
