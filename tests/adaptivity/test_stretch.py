"""The exponents at corners, and the radial stretch as a change of variables."""

import numpy as np
import pytest
from scipy.integrate import quad

from iwg_par.adaptivity.corners import least_exponent
from iwg_par.adaptivity.rims import CONDUCTS, HELD, INSULATES
from iwg_par.problem.stretch import Stretch

RIGHT = np.pi / 2
STRETCH = Stretch(np.array([[0.0, 0.0], [5.0, 1.0]]), np.array([0.5, 0.1]), np.array([8.0, 40.0]))


@pytest.mark.parametrize("contrast", [10, 100, 1e4, 1e10])
def test_the_exponent_of_a_checkerboard(contrast):
    sectors = tuple((RIGHT, beta, CONDUCTS, CONDUCTS) for beta in (contrast, 1, contrast, 1))
    assert least_exponent(sectors) == pytest.approx(4 / np.pi * np.arctan(contrast**-0.5), rel=0.02)


@pytest.mark.parametrize(
    "sectors, expected",
    [
        (((3 * RIGHT, 1, HELD, HELD),), 2 / 3),
        (((3 * RIGHT, 1, INSULATES, INSULATES),), 2 / 3),
        (((2 * RIGHT, 1, HELD, INSULATES),), 1 / 2),
        (((RIGHT, 1, INSULATES, INSULATES), (RIGHT, 1, INSULATES, INSULATES)), 1),  # two bodies among voids
        (((RIGHT, 1, HELD, CONDUCTS), (RIGHT, 1e4, CONDUCTS, INSULATES)), 2 / np.pi * np.arctan(1e-2)),
    ],
)
def test_exponents_at_walls(sectors, expected):
    assert least_exponent(sectors) == pytest.approx(expected, rel=0.05)


def test_the_true_radius_follows_its_differential_equation():
    s = 0.3
    integral = quad(lambda t: 8 ** ((1 - t**2) ** 4) / t, s, 1)[0]
    assert STRETCH.true_points(np.array([[0, 0.5 * s]]))[0] == pytest.approx([0, 0.5 * np.exp(-integral)], rel=1e-9)


def test_points_map_back_and_those_outside_stay():
    points = np.array([[1e-9, 2e-9], [0.3, -0.2], [5.01, 1.02], [0, 0], [2, 2]])
    on_mesh = STRETCH.mesh_points(points)
    assert STRETCH.true_points(on_mesh) == pytest.approx(points, rel=1e-9, abs=0)
    assert np.array_equal(on_mesh[3:], points[3:])


def test_a_uniform_flux_comes_back_from_the_stretched_disc():
    beta, slope = np.array([[2, 0.5], [0.5, 1]]), np.array([0.7, -0.3])
    points, step = np.array([[0.2, 0.1], [-0.1, 0.35], [1, 1]]), 1e-6
    gradient = [(STRETCH.true_points(points + h) - STRETCH.true_points(points - h)) @ slope for h in step * np.eye(2)]
    stretched = STRETCH.beta(np.repeat(beta[:, :, None], 3, axis=2), points)
    flux = np.einsum("ijn,jn->in", stretched, np.array(gradient) / (2 * step))
    mapped = STRETCH.true_flux(flux, points)
    assert np.transpose(mapped) == pytest.approx(np.tile(beta @ slope, (3, 1)), rel=1e-6)
