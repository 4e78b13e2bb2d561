"""The orders 2 and 3 in 3D: solutions of that degree in each layer are exact, and curved ones converge at the order."""

import numpy as np
import pytest
from three_d_support import SPHERE_ARRAYS, cube, linear, radius_of, sphere_in_a_field

from iwg_par import Boundary, InputError, Material, Problem, Scan, Spheres, effective, solve

FULL = [[3, 1, 0.5], [1, 2, -0.4], [0.5, -0.4, 1]]
TILTED = (0.5, 0.7, -0.3)
PLANES = {
    "tilted": (TILTED, [0.43]),
    "through vertices": ((1, 1, 1), [1.5]),
    "along faces": ((0, 0, 1), [0.5]),
    "flat slivers": ((0, 1, 0), [0.5 + 1e-9]),
    "corner slivers": ((1, 1, 1), [1.5 + 1e-7]),
    "coat": (TILTED, [0.43, 0.43 + 1e-6]),
}
BALL = "hypot(x - 0.47, y - 0.52, z - 0.55)"
CURVED = {
    "sphere": [f"{BALL} - 0.3"],
    "sphere that dips across faces": ["hypot(x - 0.5, y - 0.5, z - 0.5) - 1 / 6 - 1e-7"],
    "coat": [f"{BALL} - 0.3", f"{BALL} - 0.3 - 1e-7"],
    "overlap and a plane": [Spheres([[0.4, 0.5, 0.5, 0.25], [0.62, 0.55, 0.47, 0.2]]), "z - 0.52"],
    "hidden grain": ["hypot(x - 0.43, y - 0.56, z - 0.58) - 0.02"],
    "flake": ["((x - 0.5)^2 + (y - 0.5)^2) / 0.16 + ((z - 0.5 - x / 9) / 0.002)^2 - 1"],
    "function": [lambda x, y, z: np.hypot(np.hypot(x - 0.5, y - 0.5) - 0.3, z - 0.51) - 0.13],
    "kinked function": [lambda x, y, z: np.maximum(np.hypot(x - 0.5, y - 0.48) - 0.3, np.abs(z - 0.5) - 0.23)],
}


def polynomial(order):
    return f"(0.3 + x - 0.6 * y + 0.4 * z)^{order} + x * (y - z)^{order - 1}"


def layers(order, normal, offsets, betas, boundaries=(), resistance=0.0, value_jump=0, flux_jump=0.0):
    """Layers normal . x < offset. In each, u has the degree `order`, and its normal flux varies along the layers."""
    length = np.linalg.norm(normal)
    n, t1, t2 = np.linalg.svd([normal])[2]
    s, a, b = (f"({linear(vector)})" for vector in (np.divide(normal, length), t1, t2))
    value = f"({a} - 0.5 * {b})^{order}"
    flux = f"{min(betas)} * (1 + {a} * {b}^{order - 2})"
    at, materials = offsets[0] / length, []
    for index, beta in enumerate(betas):
        given = {"beta": beta, "exact": f"{value} + ({s} - {at}) * {flux} / {beta}"}
        if index < len(offsets):
            given |= {"level_set": linear(normal, -offsets[index]), "contact_resistance": resistance}
            given |= {"value_jump": value_jump and f"{a}^{order}", "flux_jump": flux_jump and f"{flux_jump} * {b}"}
            value += f" + {flux} * {(offsets[index] / length - at) / beta + resistance} + {given['value_jump']}"
            flux = f"({flux} + {given['flux_jump']})"
            at = offsets[index] / length
        materials.append(Material(f"layer {index}", **given))
    return Problem(materials, boundaries)


def require_exact(mesh, problem, order, tolerance=1e-8):
    report = solve(mesh, problem, order=order).report
    size = np.sqrt(sum(one["volume"] for one in report["materials"].values())) * np.ptp(report["u_range"])
    assert report["errors"]["l2"] < tolerance * size
    assert report["solver"]["iterations"] <= 40
    return report


@pytest.mark.mpi
@pytest.mark.parametrize("order, stiff", [(2, 0), (2, 1), (3, 0), (3, 1)])
@pytest.mark.parametrize("plane", PLANES)
def test_planes_at_high_contrast(plane, order, stiff):
    normal, offsets = PLANES[plane]
    betas = [1e6 if index % 2 == stiff else 1 for index in range(len(offsets) + 1)]
    assert not require_exact(cube(2), layers(order, normal, offsets, betas), order)["warnings"]


@pytest.mark.mpi
@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("plane", ["tilted", "along faces"])
@pytest.mark.parametrize("further", [{"resistance": 0.2}, {"flux_jump": -0.7}], ids=["contact", "flux jump"])
def test_all_that_can_happen_on_a_plane_and_on_the_sides(plane, order, further):
    boundaries = [Boundary("left", dirichlet="exact"), Boundary("all", neumann="exact")]
    require_exact(cube((2, 3, 2)), layers(order, *PLANES[plane], [3, 100], boundaries, value_jump=1, **further), order)


@pytest.mark.mpi
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("shape", CURVED)
def test_curved_surfaces_between_like_materials_leave_a_polynomial_exact(shape, order):
    given = {"beta": FULL, "exact": polynomial(order)}
    materials = [Material(f"m{index}", level_set=one, **given) for index, one in enumerate(CURVED[shape])]
    require_exact(cube(3), Problem([*materials, Material("rest", **given)]), order, 1e-8 if shape == "flake" else 1e-10)


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize(
    "box", [[[0, 0, 0], [30, 1, 0.1]], [[0, 0, 0], [1e-6, 2e-6, 1e-6]]], ids=["stretched", "micrometres"]
)
def test_any_box(box, order):
    x, y, z = (f"({name} / {size})" for name, size in zip("xyz", box[1], strict=True))
    given = {"beta": 2, "exact": f"({x} - {y} + 2 * {z})^{order}"}
    ellipsoid = Material("in", level_set=f"hypot({x} - 0.5, {y} - 0.45, {z} - 0.5) - 0.3", **given)
    report = require_exact(cube(3, box=box), Problem([ellipsoid, Material("out", **given)]), order)
    assert report["materials"]["in"]["volume"] == pytest.approx(0.036 * np.pi * np.prod(box[1]), rel=1e-5)


@pytest.mark.parametrize("order", [2, 3])
def test_a_varying_tensor_is_exact_while_the_flux_has_a_lower_degree_than_the_order(order):
    tensor = [["2 + x", "0.3 * y", 0], ["0.3 * y", 2, "z / 2"], [0, "z / 2", "1 + x"]]
    given = {"beta": tensor, "exact": f"(x - y + 2 * z)^{order - 1}"}
    problem = Problem([Material("in", level_set=f"{BALL} - 0.2", **given), Material("out", **given)])
    require_exact(cube(3), problem, order, 1e-7)


@pytest.mark.mpi
@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("level_set", [f"{BALL} - 0.3", "z - 1 / 3", linear(TILTED, -0.3)])
@pytest.mark.parametrize("kind", ["dirichlet", "neumann", "robin"])
def test_conditions_on_a_wall(kind, level_set, order):
    u = f"x^{order} + y * z"
    flux = f"2 * ({order} * x^{order - 1} * nx + z * ny + y * nz)"
    condition = {"robin": ("3 + x", f"{u} + {flux} / (3 + x)"), "neumann": flux, "dirichlet": u}[kind]
    materials = [Material("hole", beta=0, level_set=level_set), Material("solid", beta=2, exact=u)]
    boundaries = [Boundary("front", dirichlet=u), Boundary(["hole", "all"], **{kind: condition})]
    require_exact(cube(3), Problem(materials, boundaries), order, 2e-5)


@pytest.mark.parametrize("order, beta", [(2, 1e-6), (3, 1e6)])
def test_a_sphere_converges_at_the_order(order, beta):
    coarse, fine = (solve(cube(n), sphere_in_a_field(beta), order=order).report for n in (6, 12))
    assert np.log2(coarse["errors"]["l2"] / fine["errors"]["l2"]) > order + 0.4


@pytest.mark.parametrize("order, n, tolerance", [(2, 9, 2e-4), (3, 8, 1e-5)])
@pytest.mark.parametrize("case", [case for case in SPHERE_ARRAYS if case[0] == 0.3])
def test_a_cubic_array_of_spheres(case, order, n, tolerance):
    fraction, beta, resistance = case
    spheres = Spheres([[0.37, 0.55, 0.21, radius_of(fraction)]])
    materials = [Material("ball", beta=beta, level_set=spheres, contact_resistance=resistance), Material("b", beta=1)]
    report = effective(cube(n, periodic=["x", "y", "z"]), Problem(materials), axes="x", order=order).report
    assert report["effective"]["along"]["x"] == pytest.approx(SPHERE_ARRAYS[case], rel=tolerance)
    assert report["solver"]["iterations"] <= 40 and not report["warnings"] and report["order"] == order


@pytest.mark.mpi
@pytest.mark.parametrize("order", [1, 2])
def test_shapes_that_differ_across_a_seam_meet_in_their_overlaps(order):
    """With one beta, the mean gradient is the solution, however the patches on the seam overlap."""
    cone = Material("cone", beta=2, level_set="hypot(y - 0.4 - x / 5, z - 0.5) - 0.3")
    report = effective(cube(3, periodic=["x"]), Problem([cone, Material("b", beta=2)]), axes="x", order=order).report
    assert report["effective"]["along"]["x"] == pytest.approx(2, rel=1e-9)


@pytest.mark.mpi
def test_voxels_in_series_with_a_contact():
    scan = Scan((np.indices((4, 2, 3))[0] > 0).astype(np.uint8))
    materials = [Material("a", beta=2, label=0, contact_resistance=1.5), Material("b", beta=6, label=1)]
    report = effective(cube(scan.n, box=scan.box), Problem(materials, image=scan), axes="z", order=2).report
    assert report["effective"]["along"]["z"] == pytest.approx(4 / (1 / 2 + 1.5 + 3 / 6))


def test_order_4_is_refused():
    with pytest.raises(InputError, match="order 4 exists only in 2D"):
        solve(cube(2), Problem([Material("a", beta=1)]), order=4)
