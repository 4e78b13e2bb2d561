"""Cells are cut along the triangles of solids exactly, wherever those lie."""

import numpy as np
import pytest
from solid_support import ball, brick, hull, inverted, joined, measures, prism, rotation, subdivided, tube, turned
from three_d_support import SPHERE_ARRAYS, cube, layers, linear, radius_of

from iwg_par import Boundary, Material, Problem, Solid, Spheres, effective, solve

BOX = [[-1, -1, -1], [1, 1, 1]]
FINS = [brick([x, -0.4, -0.3], [x + 0.013, 0.4, 0.5]) for x in np.linspace(-0.45, 0.42, 9)]
BASE = brick([-0.5, -0.4, -0.4], [0.5, 0.4, -0.3])


def seen(surface, n, box=BOX):
    """The volume, and the area by which the part gives off its heat. It conducts so well that u is even."""
    materials = [Material("part", beta=1e9, level_set=Solid(*surface), source=1), Material("air", beta=0)]
    report = solve(cube(n, box=box), Problem(materials, [Boundary("air", robin=(1, 0))])).report
    assert report["warnings"] == []
    part = report["materials"]["part"]
    return part["volume"], part["volume"] / part["mean_u"]


@pytest.mark.mpi
@pytest.mark.parametrize("seed, dtype, error", [(0, float, 1e-8), (1, np.float32, 1e-4)])
def test_a_turned_heat_sink_keeps_its_volume_and_surface(seed, dtype, error):
    """Nine fins stand on the base as bodies of their own, two or three in each cell."""
    sink = joined(BASE, *FINS)
    volume, area = measures(sink)
    assert seen(turned(sink, seed, dtype=dtype), 7) == pytest.approx((volume, area - 2 * 9 * 0.013 * 0.8), rel=error)


@pytest.mark.parametrize(
    "surface",
    [
        ball(0.8, [0.02, 0.05, -0.03], 1500),
        joined(ball(0.8, 0.01, 300), inverted(ball(0.78, 0.01, 300))),
        turned(prism(0.03, 40, (-0.8, 0.8)), 2, dtype=np.float32),
        turned(subdivided(brick([-0.5, -0.5, -0.5], [0.5, 0.5, 0.5]), 3), 3, dtype=np.float32),
        brick([-0.5, -0.5, -0.25], [0.5, 0.25, 0.75]),
        brick([-0.5 - 1e-7, -0.5 + 1e-12, -0.25], [0.5 + 1e-4, 0.25, 0.75 - 1e-9]),
        hull(0.75 * np.concatenate([np.eye(3), -np.eye(3)])),
        prism(0.5, 64, (-0.5, 0.5)),
        ball(0.02, 0.1, 50),
    ],
    ids=["ball", "shell", "needle", "fine flats", "on the grid", "beside it", "through its points", "rod", "speck"],
)
def test_volume_and_surface(surface):
    assert seen(surface, 8) == pytest.approx(measures(surface), rel=2e-6)


def test_a_bore_far_thinner_than_a_cell_keeps_its_surface_and_is_told():
    pipe = turned(tube(0.02, 0.03, 40, (-0.8, 0.8)), 2, dtype=np.float32)
    materials = [Material("pipe", beta=1, level_set=Solid(*pipe), source=1), Material("air", beta=0)]
    report = solve(cube(8, box=BOX), Problem(materials, [Boundary("air", dirichlet=0)])).report
    found = report["materials"]["pipe"]["volume"], report["boundaries"]["air"]["size"]
    assert found == pytest.approx(measures(pipe), rel=2e-6)
    assert report["unresolved_cells"] > 0


def test_overlapping_bodies_are_their_union():
    cross = joined(brick([-0.6, -0.1, -0.2], [0.6, 0.1, 0.2]), brick([-0.1, -0.6, -0.2], [0.1, 0.6, 0.2]))
    assert seen(turned(cross, 4), [5, 7, 9]) == pytest.approx((0.44 * 0.4, 2 * 0.44 + 4.8 * 0.4), rel=1e-7)


def test_a_part_far_from_the_origin():
    shift = np.array([4e5, 5e6, 100])
    part = turned(BASE, 5, shift)
    assert seen(part, 6, shift + BOX) == pytest.approx(measures(BASE), rel=1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize("beta", [1e6, 1e-6])
def test_the_patch_test_across_a_tilted_box(beta):
    """u is linear inside and outside. Its jumps make it so on all faces, edges and corners."""
    inside, outside = np.array([0.3, -0.2, 0.5]) / max(beta, 1), np.array([-0.1, 0.7, 0.4]) * min(beta, 1)
    jumps = {
        "value_jump": linear(outside - inside),
        "flux_jump": " + ".join(f"{float(a)!r} * n{x}" for a, x in zip(outside - beta * inside, "xyz", strict=True)),
    }
    box = Solid(*turned(brick([-0.5, -0.4, -0.3], [0.5, 0.4, 0.3]), 6))
    materials = [
        Material("box", beta=beta, level_set=box, exact=linear(inside), **jumps),
        Material("rest", beta=1, exact=linear(outside)),
    ]
    report = solve(cube(5, box=BOX), Problem(materials), rtol=1e-13).report
    assert report["errors"]["l2"] < 1e-9


def slab(low, high, seed, dtype=float, rounds=0):
    """Across the box, with the normal `rotation(seed)[:, 2]`."""
    return Solid(*turned(subdivided(brick([-6 - low, -3, low], [3, 3 + high, high]), rounds), seed, dtype=dtype))


def with_solids(problem, solids):
    materials = [
        Material(one.name, beta=one.beta, exact=one.exact, level_set=solid, contact_resistance=one.contact_resistance)
        for one, solid in zip(problem.materials, [*solids, None], strict=True)
    ]
    return Problem(materials, problem.boundaries)


@pytest.mark.mpi
@pytest.mark.parametrize("thickness", [0.3, 1e-3, 1e-6])
def test_a_wall_keeps_its_resistance_however_thin(thickness):
    problem = layers(rotation(7)[:, 2], [0.1, 0.1 + thickness], [1, thickness / 10, 1e3])
    solids = [slab(-3, 0.1, 7), slab(0.1, 0.1 + thickness, 7)]
    assert solve(cube(5, box=BOX), with_solids(problem, solids), rtol=1e-13).report["errors"]["l2"] < 1e-7


@pytest.mark.mpi
@pytest.mark.parametrize("seed", [8, 9])
def test_a_face_that_two_files_share_neither_leaks_nor_opens(seed):
    """Each file rounds it in its own way. A void fills whatever gap is left."""
    problem = with_solids(layers(rotation(seed)[:, 2], [0.1], [1, 5], resistance=0.2), [slab(-3, 0.1, seed, "f4")])
    first, second = problem.materials
    second = Material(second.name, beta=5, exact=second.exact, level_set=slab(0.1, 3, seed, "f4", rounds=seed - 7))
    report = solve(cube(5, box=BOX), Problem([first, second, Material("air", beta=0)])).report
    assert report["errors"]["l2"] < 1e-5
    assert report["materials"]["air"]["volume"] < 1e-9


def test_a_pin_fits_its_hole_although_their_facets_differ():
    """The heat of the pin passes through the tube. Gaps would make it hotter."""
    materials = [
        Material("pin", beta=1e3, source=1, level_set=Solid(*prism(0.4, 23, (-2, 2), 0.1))),
        Material("tube", beta=1, level_set=Solid(*tube(0.4, 0.9, 64, (-2, 2)))),
        Material("air", beta=0),
    ]
    box = [[-1, -0.97, 0], [1.04, 1, 0.2]]
    report = solve(cube([15, 15, 1], box=box), Problem(materials, [Boundary("air", dirichlet=0)])).report
    assert report["materials"]["pin"]["mean_u"] == pytest.approx(0.4**2 / 2 * np.log(0.9 / 0.4), rel=0.02)
    assert "gaps" in report["warnings"][0]


@pytest.mark.parametrize("tilts, dtype", [(np.geomspace(1e-9, 3e-7, 8), float), (np.geomspace(2e-7, 6e-5, 12), "f4")])
def test_faces_that_barely_leave_the_planes_of_the_grid(tilts, dtype):
    """The films that they cut off must end where the faces do."""
    points, triangles = part = brick([0.25, -0.5, 0], [0.5, 0, 0.375])
    for tilt in (*tilts, *-tilts):
        moved = points + np.cross(tilt * np.array([-0.9189, 0.3635, -1.277]), points)
        assert seen((moved.astype(dtype), triangles), 4) == pytest.approx(measures(part), rel=1e-4)


def test_a_gap_of_the_design_stays_open():
    halves = joined(brick([-2, -2, -2], [2, 2, 0.1]), brick([-2, -2, 0.1001], [2, 2, 2]))
    materials = [Material("halves", beta=1, level_set=Solid(*halves)), Material("gap", beta=1e-4)]
    along = effective(cube(4, box=BOX), Problem(materials), axes="z").report["effective"]["along"]["z"]
    assert along == pytest.approx(2 / (2 - 1e-4 + 1), rel=1e-8)


@pytest.mark.parametrize("beta", [0, 10, 1e6])
def test_a_faceted_sphere_does_as_well_as_a_round_one(beta):
    def error(shape):
        problem = Problem([Material("ball", beta=beta, level_set=shape), Material("rest", beta=1)])
        found = effective(cube(10), problem, axes="x").report["effective"]["along"]["x"]
        return abs(found / SPHERE_ARRAYS[0.3, beta, 0] - 1)

    points, triangles = sphere = ball(1, 0, 3000)
    faceted = Solid(0.5 + (0.3 / measures(sphere)[0]) ** (1 / 3) * points, triangles)
    assert error(faceted) < error(Spheres([[0.5, 0.5, 0.5, radius_of(0.3)]])) + 2e-4


@pytest.mark.mpi
@pytest.mark.parametrize("surface", [turned(joined(BASE, *FINS[::4]), 0), ball(0.8, 0.03, 200)], ids=["fins", "ball"])
def test_order_2_is_exact_for_a_quadratic(surface):
    materials = [Material("part", beta=3, level_set=Solid(*surface), exact="x^2 + y * z - x"), Material("air", beta=0)]
    report = solve(cube(3, box=BOX), Problem(materials, [Boundary("air", dirichlet="exact")]), order=2).report
    assert report["errors"]["l2"] < 1e-9


@pytest.mark.mpi
def test_a_solid_wraps_around_a_periodic_grid():
    def conductivity(shift):
        problem = Problem(
            [Material("ball", beta=10, level_set=Solid(*ball(0.3, shift, 200))), Material("rest", beta=1)]
        )
        return effective(cube(6), problem, axes="x", periodic=True).report["effective"]["along"]["x"]

    assert conductivity([0.02, 0.52, 0.02 + 5 / 6]) == pytest.approx(conductivity(0.52), rel=1e-6)


@pytest.mark.mpi
def test_solids_combine_with_formulas_and_spheres():
    shapes = {"block": Solid(*brick([-0.55, -0.55, -0.55], [0.55, 0.55, 0.55])), "bore": Solid(*prism(0.2, 6, (-2, 2)))}
    materials = [
        Material("top", beta=2, level_set="max(block, -bore, 0.1 + 0.2 * x - z)"),
        Material("drop", beta=3, level_set=Spheres([[0, 0.55, -0.45, 0.33]])),
        Material("bottom", beta=4, level_set="block < 0 and bore > 0"),
        Material("rest", beta=1),
    ]
    report = solve(cube(13, box=BOX), Problem(materials, parameters=shapes)).report
    volumes = {name: entry["volume"] for name, entry in report["materials"].items()}
    assert volumes["top"] == pytest.approx(0.45 * (1.21 - 1.5 * 3**0.5 * 0.04), rel=1e-9)
    assert volumes["drop"] == pytest.approx(4 / 3 * np.pi * 0.33**3, rel=0.01)
    cut_away = np.pi * (2 / 3 * 0.33**3 - 0.23**2 * (0.99 - 0.23) / 6)
    assert volumes["bottom"] == pytest.approx(0.65 * (1.21 - 1.5 * 3**0.5 * 0.04) - cut_away, rel=0.01)
