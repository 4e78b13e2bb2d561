"""The size of each boundary, and the mean and the range of u on it, against closed forms."""

import numpy as np
import pytest
from solid_support import brick, rotation, turned
from three_d_support import cube, linear

from iwg_par import Boundary, Material, Mesh, Problem, Scan, Solid, effective, solve

pytestmark = pytest.mark.mpi


def flat(entry):
    return [entry["size"], entry["mean_u"], *entry["u_range"]]


@pytest.mark.parametrize("kind, order", [("square", 1), ("hexagon", 1), ("triangle", 3), ("cube", 1), ("cube", 2)])
def test_a_linear_solution_under_each_condition(kind, order):
    conditions = [
        Boundary("left", dirichlet="exact"),
        Boundary("right", robin=(4, "x + 2 * y + 3 / 4")),
        Boundary("y > 0.999999 and x < 0.37", neumann=6, name="patch"),
        Boundary("all", neumann="exact"),
    ]
    problem = Problem([Material("bar", beta=3, exact="x + 2 * y")], conditions)
    report = solve(Mesh.generate(kind, 5), problem, order=order).report
    found = report["boundaries"]
    assert list(found) == list(report["boundary_flux"])
    assert flat(found["left"]) == pytest.approx([1, 1, 0, 2], abs=1e-7)
    assert flat(found["right"]) == pytest.approx([1, 2, 1, 3])
    assert flat(found["bottom"]) == pytest.approx([1, 0.5, 0, 1], abs=1e-7)
    assert flat(found["patch"]) == pytest.approx([0.37, 2.185, 2, 2.37], rel=1e-5)
    assert report["u_range"] == pytest.approx([0, 3], abs=1e-7)


@pytest.mark.parametrize("kind", ["square", "cube"])
@pytest.mark.parametrize("height", [0.5, 0.43], ids=["on the grid", "in cells"])
@pytest.mark.parametrize("condition", [[], [Boundary("air", neumann=0)]], ids=["free", "named"])
def test_an_insulated_wall(kind, height, condition):
    materials = [Material("air", beta=0, level_set=f"{height} - y"), Material("bar", beta=1)]
    ends = [Boundary("left", dirichlet=1), Boundary("right", dirichlet=3)]
    found = solve(Mesh.generate(kind, 4), Problem(materials, ends + condition)).report["boundaries"]
    assert flat(found["air"]) == pytest.approx([1, 2, 1, 3], rel=1e-6)
    assert flat(found["left"]) == pytest.approx([height, 1, 1, 1])
    assert found["top"] == {"size": 0, "mean_u": None, "u_range": None}


def test_the_walls_of_voxels():
    labels = np.ones((4, 6, 8), dtype=int)
    labels[2:] = 0
    report = effective(
        cube([8, 6, 4], box=[[0, 0, 0], [1, 0.75, 0.5]]),
        Problem(
            [Material("pore", beta=0, label=0), Material("rock", beta=1)],
            image=Scan(labels, pixel_size=0.125),
        ),
        axes="x",
    ).report
    assert flat(report["boundaries"]["pore"]) == pytest.approx([0.75, 0.5, 0, 1], abs=1e-7)


@pytest.mark.parametrize("order, error", [(1, 5e-3), (3, 1e-5)])
def test_a_pipe_in_a_field(order, error):
    """With a Robin coefficient of 2, u = (r + a / r) cos, where a = R^2 (1 - 2 R) / (1 + 2 R)."""
    a = 0.09 * 0.4 / 1.6
    materials = [
        Material("pipe", beta=0, level_set="hypot(x, y) - 0.3"),
        Material("soil", beta=1, exact=f"5 + x * (1 + {a} / (x^2 + y^2))", source=0),
    ]
    problem = Problem(materials, [Boundary("pipe", robin=(2, 5)), Boundary("all", dirichlet="exact")])
    found = solve(Mesh.generate("hexagon", 32, [[-1, -1], [1, 1]]), problem, order=order).report["boundaries"]["pipe"]
    assert flat(found) == pytest.approx([0.6 * np.pi, 5, 5 - 0.375, 5 + 0.375], rel=error)


@pytest.mark.parametrize("order", [1, 2])
def test_the_corners_of_a_tilted_solid_are_its_hottest_and_coldest_spots(order):
    block = turned(brick([-0.5, -0.4, -0.3], [0.5, 0.4, 0.3]), 2)
    slope = rotation(2) @ [1, 2, 3]
    materials = [Material("block", beta=1, level_set=Solid(*block), exact=linear(slope)), Material("air", beta=0)]
    beyond = linear(slope) + "".join(f" + {float(a) / 2!r} * n{x}" for a, x in zip(slope, "xyz", strict=True))
    report = solve(
        cube(5, box=[[-1] * 3, [1] * 3]), Problem(materials, [Boundary("air", robin=(2, beyond))]), order=order
    ).report
    assert flat(report["boundaries"]["air"]) == pytest.approx([3.76, 0, -2.2, 2.2], abs=1e-5)


@pytest.mark.parametrize("kind", ["hexagon", "cube"])
@pytest.mark.parametrize("order", [1, 2])
def test_the_mean_on_a_cooled_wall_agrees_with_its_outflow(kind, order):
    materials = [Material("rod", beta=1, level_set="hypot(x - 0.5, y - 0.5) - 0.6", source=9), Material("air", beta=0)]
    report = solve(
        Mesh.generate(kind, 4), Problem(materials, [Boundary(["air", "left"], robin=(7, 20))]), order=order
    ).report
    for name in ("air", "left"):
        entry = report["boundaries"][name]
        assert 7 * entry["size"] * (entry["mean_u"] - 20) == pytest.approx(report["boundary_flux"][name], rel=1e-8)
        assert 20 <= entry["u_range"][0] < entry["mean_u"] < entry["u_range"][1]
