"""What is finer than a 3D cell comes out right or is reported, and what is resolved is not reported."""

import numpy as np
import pytest
from three_d_support import cube

from iwg_par import Material, Problem, Scan, Spheres, effective

CENTRE = (0.51, 0.49, 0.5)
GYROID = "sin(2*pi*x) * cos(2*pi*y) + sin(2*pi*y) * cos(2*pi*z) + sin(2*pi*z) * cos(2*pi*x)"


def distance(centre):
    return "hypot(x - {}, y - {}, z - {})".format(*centre)


def opaque(*centres):
    return lambda *at: np.min([np.linalg.norm(np.stack(at, axis=-1) - centre, axis=-1) for centre in centres], axis=0)


def solved(n, beta, *level_sets, periodic=(), **parameters):
    """The last level set is that of the feature. One before it is a core, which is like the rest."""
    materials = [Material(f"core {i}", beta=1, level_set=one) for i, one in enumerate(level_sets[:-1])]
    materials += [Material("feature", beta=beta, level_set=level_sets[-1]), Material("rest", beta=1)]
    return effective(cube(n, periodic=periodic), Problem(materials, parameters=parameters), axes="x").report


COATS = {
    "abs": lambda width: [f"abs({distance(CENTRE)} - 0.3) - {width / 2}"],
    "two formulas": lambda width: [f"{distance(CENTRE)} - 0.3", f"{distance(CENTRE)} - 0.3 - {width}"],
    "spheres": lambda width: ["s", f"s - {width}"],
    "callable": lambda width: [lambda *at: np.abs(opaque(CENTRE)(*at) - 0.3) - width / 2],
}


@pytest.mark.parametrize("width, conducts", [(1e-3, True), (1e-7, False)])
@pytest.mark.parametrize("form", COATS)
def test_a_coat_acts_as_maxwell_says(form, width, conducts):
    beta = 0.3 / width if conducts else width / 0.3
    report = solved(10, beta, *COATS[form](width), s=Spheres([[*CENTRE, 0.3]]))
    dipoles = 4 / 3 * np.pi * 0.3**3 * (2 / 5 if conducts else -1 / 5)  # the sphere acts as one of beta 3 or 1/2
    assert report["effective"]["along"]["x"] - 1 == pytest.approx(3 * dipoles / (1 - dipoles), rel=0.08)
    assert not report["warnings"] and report["solver"]["iterations"] <= 35


def test_a_coat_is_right_to_a_percent_of_its_effect_at_a_radius_of_three_cells():
    dipoles = 4 / 3 * np.pi * 0.3**3 * 2 / 5
    value = solved(10, 3e4, *COATS["abs"](1e-5))["effective"]["along"]["x"]
    assert value - 1 == pytest.approx(3 * dipoles / (1 - dipoles), rel=0.01)


def test_a_coat_like_its_surroundings_changes_nothing():
    assert solved(6, 1, *COATS["abs"](1e-2))["effective"]["along"]["x"] == pytest.approx(1, abs=1e-9)


@pytest.mark.mpi
@pytest.mark.parametrize("form", ["spheres", "callable"])
def test_a_coat_keeps_its_volume(form):
    report = solved(9, 1e-6, *COATS[form](1e-6), s=Spheres([[*CENTRE, 0.3]]))
    assert report["materials"]["feature"]["volume"] == pytest.approx(4e-6 * np.pi * 0.3**2, rel=1e-3)


@pytest.mark.parametrize("beta", [1e-7, 1e7])
def test_flat_sheets_are_exact(beta):
    expected = pytest.approx(0.5 if beta < 1 else 2, rel=1e-5)
    assert solved(4, beta, "min(abs(x - 0.43), abs(y - 0.55)) - 5e-8")["effective"]["along"]["x"] == expected
    report = solved(4, beta, lambda x, y, z: np.abs((x if beta < 1 else y) - 0.43) - 5e-8)
    assert report["effective"]["along"]["x"] == expected and not report["warnings"]


@pytest.mark.mpi
@pytest.mark.parametrize("low, high", [(0.4, 0.41), (0.59, 0.6), (0.6, 0.60001)])
def test_a_side_of_a_sheet_may_lie_on_the_grid(low, high):
    report = solved(5, high - low, lambda x, y, z: np.abs(x - (low + high) / 2) - (high - low) / 2)
    assert report["effective"]["along"]["x"] == pytest.approx(1 / (2 - high + low)) and not report["warnings"]


@pytest.mark.parametrize(
    "level_set",
    [
        lambda x, y, z: np.minimum(np.abs(x - 0.43), np.abs(y - 0.55)) - 1e-4,
        lambda x, y, z: np.abs(np.maximum(x - 0.43, y - 0.55)) - 1e-4,
    ],
    ids=["crossing", "bent"],
)
def test_what_the_cut_cannot_follow_is_reported(level_set):
    assert solved(6, 100, level_set)["unresolved_cells"]


@pytest.mark.parametrize(
    "level_set, radius, tolerance",
    [
        ("hypot(y - 0.43, z - 0.56) - 1e-5", 1e-5, 1e-4),
        ("sqrt((y - 0.43)^2 + (z - 0.56)^2) / 0.03 - 1", 0.03, 1e-4),
        ("(y - 0.5)^2 + (z - 0.5)^2 < 0.03^2", 0.03, 1e-4),
        (lambda x, y, z: np.hypot(y - 0.43, z - 0.56) - 0.001, 0.001, 1e-2),
    ],
    ids=["hair", "rod", "rod on vertices", "hair as a function"],
)
def test_a_thin_rod_conducts_by_the_rule_of_mixtures(level_set, radius, tolerance):
    report = solved(6, 1 + 1 / radius**2, level_set)
    assert report["effective"]["along"]["x"] == pytest.approx(1 + np.pi, rel=tolerance) and not report["warnings"]


@pytest.mark.parametrize(
    "level_set, radius",
    [
        (f"{distance((0.5, 0.5, 0.5))} - 0.02", 0.02),
        (lambda *at: opaque((0.43, 0.56, 0.58))(*at) - 0.01, 0.01),
        (Spheres([[0.43, 0.56, 0.58, 0.001]]), 0.001),
    ],
    ids=["on a vertex", "as a function", "listed"],
)
def test_a_grain_within_a_cell_acts_as_maxwell_says(level_set, radius):
    report = solved(6, 1e6, level_set)
    assert report["effective"]["along"]["x"] - 1 == pytest.approx(4 * np.pi * radius**3, rel=0.3)
    assert report["materials"]["feature"]["volume"] == pytest.approx(4 / 3 * np.pi * radius**3, rel=5e-3)


PAIRS = {
    "list": lambda a, b: Spheres([[*a, 0.2], [*b, 0.2]]),
    "min": lambda a, b: f"min({distance(a)}, {distance(b)}) - 0.2",
    "callable": lambda a, b: lambda *at: opaque(a, b)(*at) - 0.2,
}


@pytest.mark.parametrize(
    "gap, middle, beta, matters",
    [(1e-3, (0.5, 0.5, 0.5), 1e6, True), (0, (0.47, 0.46, 0.53), 1e6, True), (0, (0.47, 0.46, 0.53), 0, False)],
)
@pytest.mark.parametrize("form", PAIRS)
def test_a_neck_is_reported_if_it_matters(form, gap, middle, beta, matters):
    arm = np.array([0.2 + gap / 2, 0, 0])
    assert bool(solved(12, beta, PAIRS[form](middle - arm, middle + arm))["unresolved_cells"]) == matters


def test_a_neck_between_rods_or_to_a_held_side_is_reported():
    rods = "min(hypot(x - 0.24, y - 0.48), hypot(x - 0.74, y - 0.48)) - 0.2498"
    assert solved((20, 20, 1), 1e6, rods)["unresolved_cells"]
    assert solved(12, 1e6, f"{distance((0.33, 0.47, 0.52))} - 0.3299")["unresolved_cells"]


@pytest.mark.mpi
@pytest.mark.parametrize("level_set", [Spheres([[0.5, 0.5, 0.5, 0.4995]]), f"{distance((0.5, 0.5, 0.5))} - 0.4995"])
def test_a_neck_to_a_periodic_copy_is_reported(level_set):
    assert solved(8, 1e6, level_set, periodic=["x"])["unresolved_cells"]


@pytest.mark.parametrize(
    "level_set",
    [
        Spheres([[0.35, 0.5, 0.5, 0.25], [0.63, 0.52, 0.47, 0.25]]),
        lambda *at: opaque((0.35, 0.5, 0.5), (0.63, 0.52, 0.47))(*at) - 0.25,
        GYROID,
        "max(abs(x - 0.5), abs(y - 0.5), abs(z - 0.5)) - 0.27",
        "hypot(hypot(x - 0.5, y - 0.5) - 0.3, z - 0.5) - 0.13",
    ],
    ids=["overlap", "opaque overlap", "gyroid", "box", "torus"],
)
def test_resolved_shapes_are_not_reported(level_set):
    assert not solved(14, 100, level_set)["warnings"]


@pytest.mark.parametrize("n", [4, 6])
@pytest.mark.parametrize(
    "level_set",
    [
        "mod(x + y + z, 1) - 0.04",
        "x + y + z - ceil(x + y + z) + 0.96",
        "mod(mod(x, 1) + y + z, 1) - 0.04",
        lambda x, y, z: (-x - y - z) % 1 - 0.04,
        lambda x, y, z: (x + y + z) % 1 < 0.04,
    ],
)
def test_a_level_set_may_jump_on_the_vertices(level_set, n):
    report = solved(n, 1e-3, level_set, periodic=("x", "y", "z"))
    assert report["effective"]["along"]["x"] == pytest.approx((1 / 40.96 + 2 * 0.96004) / 3, rel=1e-6)


def test_several_layers_of_a_remainder_in_each_cell_are_exact():
    report = solved(3, 1e-3, "mod(2 * x - y + z + 0.516, 1) - 0.01", periodic=("x", "y", "z"))
    assert report["effective"]["along"]["x"] == pytest.approx((2 / 10.99 + 0.99001) / 3, rel=1e-6)
    assert not report["warnings"]


def smoothed(mask, beta, cells_a_voxel=1):
    scan = Scan(mask.astype(np.uint8), smooth=True)
    problem = Problem([Material("feature", beta=beta, label=1), Material("rest", beta=1, label=0)], image=scan)
    return effective(cube([cells_a_voxel * n for n in scan.n], box=scan.box), problem, axes="x").report


Z, Y, X = np.indices((9, 9, 9))


@pytest.mark.parametrize(
    "feature",
    [(X == 3) & (Y == 3) & (Z == 4), (Y == 3) & (Z == 3), (X == Y) & (Y == Z) & (X < 6)],
    ids=["dot", "line", "diagonal"],
)
def test_a_smoothed_body_of_one_voxel_is_kept_or_reported_and_a_finer_mesh_resolves_it(feature):
    coarse, finer = smoothed(feature, 100), smoothed(feature, 100, 2)
    fractions = [report["effective"]["fractions"]["feature"] for report in (coarse, finer)]
    assert coarse["unresolved_cells"] or fractions[0] == pytest.approx(fractions[1], rel=0.02)
    assert not finer["unresolved_cells"]
    assert 9**3 * finer["effective"]["fractions"]["feature"] == pytest.approx(feature.sum(), rel=0.25)


@pytest.mark.mpi
@pytest.mark.parametrize("cells_a_voxel", [1, 2])
def test_a_smoothed_diagonal_wall_stays_closed(cells_a_voxel):
    assert smoothed((X + Y == 8)[:2], 0, cells_a_voxel)["effective"]["along"]["x"] == 0


def test_a_smoothed_ball_is_not_reported():
    assert not smoothed((X - 4.2) ** 2 + (Y - 3.9) ** 2 + (Z - 4) ** 2 < 9, 100)["unresolved_cells"]
