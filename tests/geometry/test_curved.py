"""Height-function quadrature against volumes and areas in closed form."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

from iwg_par.geometry.cut3d.closure import defects_of
from iwg_par.geometry.cut3d.curved.cutter import CurvedCutter
from iwg_par.geometry.cut3d.surfaces import SurfaceSet
from iwg_par.geometry.surfaces import Implicit, Surfaces
from iwg_par.mesh.block import Block
from iwg_par.problem.formulas.fields import COORDINATES, Formula, Scope
from iwg_par.problem.formulas.quadrics import quadric_of

CENTRE = np.array([0.513, 0.477, 0.531])


def measures(shape, function, n, order=1):
    """The volume and the area of where the function is negative. No cell may be left to the flat cut."""
    block = Block(MPI.COMM_SELF, [n] * 3, np.array([[0.0, 0, 0], [1, 1, 1]]))
    surfaces = SurfaceSet([shape])
    no_dividers = np.zeros(len(surfaces.shape_of), dtype=bool)
    cutter = CurvedCutter(
        block, surfaces, lambda x: 1 * (function(x) < 0), no_dividers, False, *surfaces.candidates(block), order
    )
    found = cutter.cut()
    cut = found.cut
    assert not len(cut.on_interfaces)
    assert np.abs(defects_of(cut.solids, cut.interfaces, cut.patches, block.steps)).max() < 1e-9
    whole = np.setdiff1d(np.arange(n**3), cut.solids.cells)
    volume = cut.solids.volumes @ found.labels + np.sum(function(block.centres(whole)) < 0) / n**3
    return volume, cut.interfaces.areas @ np.ptp(found.labels[cut.interfaces.pieces], axis=1)


def ball(centre, radius):
    return lambda points: np.linalg.norm(points - centre, axis=-1) - radius


@settings(max_examples=40)
@given(
    st.tuples(*[st.sampled_from([0.5, 0.375, 0.4371, 0.5 + 1e-9])] * 3),
    st.sampled_from([0.003, 0.06, 0.125, 0.25, 0.125 * 2**0.5, 0.31]),
    st.sampled_from([1, 3]),
)
def test_a_sphere_anywhere(centre, radius, order):
    found = measures(Surfaces(spheres=[np.array([[*centre, radius]])]), ball(np.array(centre), radius), 4, order)
    assert found == pytest.approx((4 / 3 * np.pi * radius**3, 4 * np.pi * radius**2), rel=1e-3 if order == 1 else 5e-5)


@pytest.mark.parametrize("distance", [0.2, 0.395])
def test_two_spheres_that_overlap(distance):
    arm, height = np.array([0.6, 0.64, 0.48]) * distance / 2, 0.2 - distance / 2
    one, other = ball(CENTRE - arm, 0.2), ball(CENTRE + arm, 0.2)
    spheres = Surfaces(spheres=[np.array([[*CENTRE - arm, 0.2], [*CENTRE + arm, 0.2]])])
    volume = 8 / 3 * np.pi * 0.2**3 - 2 * np.pi * height**2 * (0.2 - height / 3)
    found = measures(spheres, lambda x: np.minimum(one(x), other(x)), 8, 2)
    assert found == pytest.approx((volume, 0.8 * np.pi * (0.4 - height)), rel=2e-5)


@pytest.mark.parametrize("radius, tolerance", [(0.1, 1e-3), (0.03, 2e-2)])
def test_a_torus_that_is_only_sampled(radius, tolerance):
    def torus(points):
        x, y, z = np.moveaxis(points - CENTRE, -1, 0)
        return np.hypot(np.hypot(x, y) - 0.3, z) - radius

    expected = 0.6 * np.pi**2 * radius**2, 1.2 * np.pi**2 * radius
    assert measures(Surfaces(implicit=[Implicit(torus)]), torus, 8) == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize(
    "text, is_quadric",
    [
        ("hypot(x - 1e4, y, z + 2) - 0.7", True),
        ("1 - 2 * sqrt((x - y)^2 + z^2)", True),
        ("((x - 1)^2 + (y / 3)^2)^0.5 / 4 - 0.2", True),
        ("x * y - z + 0.1", True),
        ("sqrt(x^2 - y^2) - 0.5", False),
        ("sqrt(x^2 + y) - 0.5", False),
        ("hypot(x, y) - z", False),
        ("x^3 - y", False),
    ],
)
def test_a_quadric_has_the_sign_of_its_formula(text, is_quadric):
    node = Scope({}, 3).node(text, "test")
    quadric = quadric_of(node, COORDINATES)
    assert (quadric is not None) == is_quadric
    if is_quadric:
        matrix, (centre, gradient, (value, *_)) = quadric[:3], quadric[3:]
        arms = np.random.RandomState(0).randn(500, 3)
        is_negative = np.einsum("ni,ij,nj->n", arms, matrix, arms) + arms @ gradient + value < 0
        assert 0 < is_negative.mean() < 1 and np.array_equal(is_negative, Formula([node], "test")(centre + arms)[0] < 0)
