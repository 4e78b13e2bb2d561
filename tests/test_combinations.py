"""Each pair in the manual's table of what works with what gives a closed form, or is refused in words."""

import numpy as np
import pytest

import iwg_par
from iwg_par import Boundary, Discs, InputError, Material, Mesh, Outline, Problem, Scan, Solid, Spheres, Time

ENDS = [Boundary("left", dirichlet=1), Boundary("right", dirichlet=0)]
CORNERS = 0.25 + 0.4 * np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)])
SHAPES = {
    "discs": (2, lambda: Discs([[0.5, 0.5, 0.3]])),
    "outline": (2, lambda: Outline([CORNERS[:3, :2]])),
    "spheres": (3, lambda: Spheres([[0.5, 0.5, 0.5, 0.3]])),
    "solid": (3, lambda: Solid(CORNERS, [(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)])),
}
MODES = {"steady": ({}, {}), "tolerance": ({}, {"tolerance": 1e-2}), "time": ({"time": Time(0.1, outputs=1)}, {})}
REST = {"beta": 2, "capacity": 1, "initial": "1 - x"}


def flux(dimension, mode, first, periodic=(), order=None, **more):
    """Of a uniform conductor that starts at its steady state, so it is 2."""
    in_problem, options = MODES[mode]
    rest = REST if mode == "time" else {"beta": 2}
    problem = Problem([Material("in", **rest | first), Material("out", **rest)], ENDS, **in_problem, **more)
    mesh = Mesh.generate("cube" if dimension == 3 else "square", 4, periodic=periodic)
    return iwg_par.solve(mesh, problem, **options, **({"order": order} if order else {})).report["boundary_flux"][
        "right"
    ]


@pytest.mark.mpi
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("shape", SHAPES)
def test_shapes_on_periodic_meshes(shape, mode):
    dimension, make = SHAPES[shape]
    assert flux(dimension, mode, {"level_set": make()}, periodic="y") == pytest.approx(2, rel=1e-4)


@pytest.mark.mpi
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("dimension", [2, 3])
def test_scans(dimension, mode):
    scan = Scan(np.indices([4] * dimension).sum(axis=0) // 3 % 2, pixel_size=0.25)
    assert flux(dimension, mode, {"label": 1}, image=scan) == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_shape_in_the_other_dimension_is_refused(shape):
    dimension, make = SHAPES[shape]
    with pytest.raises(InputError, match="2D|3D|cube"):
        flux(5 - dimension, "steady", {"level_set": make()})


@pytest.mark.parametrize(
    ("dimension", "mode", "first", "order", "cause"),
    [
        (3, "steady", {}, 4, "order"),
        (2, "tolerance", {"reaction": 1}, None, "reaction"),
        (3, "tolerance", {"beta": "1 + u"}, None, "depend"),
        (2, "time", {"level_set": "x - 0.3 - t", "beta": 0, "capacity": 0, "initial": None}, None, "void"),
    ],
)
def test_pairs_that_are_refused(dimension, mode, first, order, cause):
    with pytest.raises(InputError, match=cause):
        flux(dimension, mode, {"level_set": "x - 0.3"} | first, order=order)
