"""Spheres, fibres and flakes of a few cells or less come out right, or with a warning."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from three_d_support import cube, linear, radius_of

from iwg_par import Boundary, Material, Problem, Scan, Spheres, effective, solve

ALL = ("x", "y", "z")


def along(axis, mesh, level_set, beta, order=1):
    problem = Problem([Material("body", beta=beta, level_set=level_set), Material("rest", beta=1)])
    report = effective(mesh, problem, axes=axis, order=order).report
    return report["effective"]["along"][axis], report["effective"]["fractions"]["body"], report["warnings"]


@pytest.mark.parametrize("order, tolerance", [(1, 0.03), (2, 0.005)])
def test_an_array_of_spheres_three_cells_wide(order, tolerance):
    """1.75301 is from multipoles."""
    value, fraction, _ = along("x", cube(4, periodic=ALL), Spheres([[0.37, 0.55, 0.21, radius_of(0.2)]]), 1000, order)
    assert value == pytest.approx(1.75301, rel=tolerance) and fraction == pytest.approx(0.2, rel=1e-4)


def test_a_flake_keeps_its_rim():
    """1.391 is from NGSolve on a fitted mesh."""
    flake = "((x - 0.5)^2 + (y - 0.5)^2) / 0.4^2 + ((z - 0.51) / 0.002)^2 - 1"
    value, fraction, _ = along("x", cube(20, periodic=ALL), flake, 1e4)
    assert value == pytest.approx(1.391, rel=0.02) and fraction == pytest.approx(4 / 3 * np.pi * 0.16 * 0.002, rel=1e-4)


@pytest.mark.mpi
@pytest.mark.parametrize("form", ["quadric", "function"])
def test_the_two_sides_of_an_insulating_flake_are_apart(form):
    """A penny-shaped crack of radius a lowers the conductivity across it by 8 a^3 / 3, to first order."""

    def function(x, y, z):
        return ((x - 0.5) ** 2 + (y - 0.48) ** 2) / 0.09 + ((z - 0.53) / 0.003) ** 2 - 1

    formula = "((x - 0.5)^2 + (y - 0.48)^2) / 0.09 + ((z - 0.53) / 0.003)^2 - 1"
    value = along("z", cube(7, periodic=ALL), formula if form == "quadric" else function, 1e-9)[0]
    assert 1 - value == pytest.approx(8 / 3 * 0.3**3, rel=0.15)


def test_two_bodies_of_one_function_in_one_cell_are_not_joined():
    def rods(x, y, z):
        return np.minimum(np.hypot(y - 0.3, z - 0.3), np.hypot(y - 0.7, z - 0.7)) - 0.22

    materials = [Material("rods", beta=1, level_set=rods), Material("air", beta=0)]
    ends = [Boundary("x < 1e-9 and y + z < 1", dirichlet=1), Boundary("x > 1 - 1e-9 and y + z > 1", dirichlet=0)]
    assert solve(cube((2, 3, 3)), Problem(materials, ends)).report["boundary_flux"]["right"] == pytest.approx(
        0, abs=1e-9
    )


@pytest.mark.parametrize("radius", [1e-3, 1e-6])
def test_a_thin_well_gives_about_thiems_flow_and_a_warning(radius):
    distance = "hypot(x - 0.507, y - 0.489)"
    voids = [Material("well", beta=0, level_set=f"{distance} - {radius}")]
    voids.append(Material("far", beta=0, level_set=f"0.45 - {distance}"))
    problem = Problem(
        [*voids, Material("aquifer", beta=1)], [Boundary("well", dirichlet=0), Boundary("far", dirichlet=1)]
    )
    report = solve(cube((20, 20, 1)), problem).report
    assert report["boundary_flux"]["well"] == pytest.approx(2 * np.pi / np.log(0.45 / radius), rel=0.12)
    assert report["warnings"]


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["sphere", "fibre", "flake"]), st.sampled_from([0, 1e-3, 10, 1e3, 1e6]))
def test_no_value_is_far_off_without_a_warning(seed, kind, beta):
    """Against the same body on a mesh at least twice as fine, at order 2, which is within 1%."""
    random = np.random.RandomState(seed)
    width = 0.5 * 10 ** random.rand()  # in cells
    n = int(np.ceil(width * random.uniform(1.1, 1.6)))
    radius = width / n / 2
    centre = random.uniform(radius, 1 - radius, 3)
    a, b, c = (f"({linear(axis, -axis @ centre)})" for axis in np.linalg.qr(random.randn(3, 3))[0])
    third = {"sphere": c, "fibre": "0", "flake": f"{c} * {10 ** random.uniform(0.6, 2.5)}"}[kind]
    level_set = f"hypot({a}, {b}, {third}) - {radius}"
    value, _, warnings = along("x", cube(n), level_set, beta)
    assert warnings or value == pytest.approx(along("x", cube(max(2 * n, 6)), level_set, beta, 2)[0], rel=0.05)


def test_what_a_flat_cut_loses_is_warned_of():
    """A function that returns Booleans has no normals, so its sphere is cut flat, and is 13% too small."""
    value, fraction, warnings = along(
        "x", cube(4), lambda x, y, z: np.hypot(np.hypot(x - 0.47, y - 0.52), z - 0.5) < 0.36, 1e3
    )
    assert fraction < 0.9 * 4 / 3 * np.pi * 0.36**3
    assert any("could not be resolved" in text for text in warnings)


def test_flat_cells_do_not_inflate_the_estimate():
    """The cells are 1000 times as wide as thick. Finite volumes on the columns' means give 5% more."""
    field = ndimage.gaussian_filter(np.random.RandomState(1).standard_normal((12, 44, 20)), (0.5, 2, 2))
    beta = Scan(np.exp(12 * field), pixel_size=(500, 500, 0.5))
    report = effective(cube(beta.n, box=beta.box), Problem([Material("a", beta=beta)]), axes="x").report
    assert 0.01 < report["error_estimate"]["relative"] ** 2 < 0.1
