"""Sources, boundary conditions, voids and probes in 3D."""

import numpy as np
import pytest
from three_d_support import cube

from iwg_par import Boundary, InputError, Material, PointSource, Problem, Scan, SolutionWarning, effective, solve

ONE = [Material("all", beta=2)]
ENDS = [Boundary("left", dirichlet=1), Boundary("right", dirichlet=0)]
R = "hypot(x - 0.51, y - 0.49, z - 0.5)"


@pytest.mark.parametrize("width", [0.03, 1e-3])
def test_a_narrow_peak_keeps_its_integral(width):
    source = f"exp(-((x - 0.41)^2 + (y - 0.5)^2 + (z - 0.63)^2) / {width}^2) / (pi^1.5 * {width}^3)"
    report = solve(cube(4), Problem([Material("a", beta=1, source=source)])).report
    assert report["balance"]["outflow"] == pytest.approx(1, rel=2e-3)


@pytest.mark.mpi
@pytest.mark.parametrize("at", [(0.3, 0.4, 0.6), (0.5, 0.5, 0.5), (0.45, 0, 1)])
def test_a_point_source_divides_by_the_resistances_to_the_ends(at):
    materials = [Material("a", beta=1, level_set="x - 0.4"), Material("b", beta=3)]
    problem = Problem(materials, [Boundary(["left", "right"], dirichlet=0)], point_sources=[PointSource(at, 2)])
    to_left = min(at[0], 0.4) + max(at[0] - 0.4, 0) / 3
    assert solve(cube(4), problem).report["boundary_flux"]["right"] == pytest.approx(2 * to_left / 0.6, rel=1e-7)


@pytest.mark.mpi
def test_robin_and_neumann_sides():
    solution = solve(cube(2), Problem(ONE, [Boundary("bottom", neumann=3), Boundary("top", robin=(4, 1), name="air")]))
    assert solution.report["boundary_flux"]["air"] == pytest.approx(3)
    y = np.array([0, 0.3, 0.5, 1])
    assert solution.u(1, y, 0.5) == pytest.approx(1.75 + 1.5 * (1 - y))
    assert solution.flux(0, 0, 0) == pytest.approx([0, 3, 0], abs=1e-8)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "where, area",
    [
        ("x > 0.99", 1),
        ("z < 1e-9", 1),
        ("z > 0.99 and x + y < 0.7", 0.245),
        ("x < 0.3", 2.2),
        (lambda x, y, z: (z > 0.999) & (y < 0.37), 0.37),
    ],
)
def test_a_patch_has_its_own_area(where, area):
    problem = Problem(ONE, [Boundary(where, neumann=1, name="patch"), Boundary("all", dirichlet=0)])
    assert solve(cube(4), problem).report["boundary_flux"]["patch"] == pytest.approx(-area, rel=1e-6)


@pytest.mark.parametrize(
    "data, total, tolerance",
    [
        ("where(x + y < 0.7, 1, 0)", 0.245, 1e-7),
        ("where(hypot(x - 0.5, y - 0.5) < 0.3, 1, 0)", 0.09 * np.pi, 0.03),
        ("exp(-((x - 0.4)^2 + (y - 0.3)^2) / 1e-5)", 1e-5 * np.pi, 1e-3),
    ],
)
def test_fine_data_on_a_side_keep_their_integral(data, total, tolerance):
    problem = Problem(ONE, [Boundary("back", neumann=data), Boundary("front", dirichlet=0)])
    assert solve(cube(8), problem).report["boundary_flux"]["front"] == pytest.approx(total, rel=tolerance)


@pytest.mark.mpi
def test_with_no_given_value_the_mean_is_zero():
    solution = solve(cube(3), Problem(ONE, [Boundary("left", neumann=2), Boundary("right", neumann=-2)]))
    assert solution.u([0, 0.4, 1], 0.2, 0.7) == pytest.approx([0.5, 0.1, -0.5])
    with pytest.raises(InputError):
        solve(cube(3), Problem(ONE, [Boundary("left", neumann=2)]))


@pytest.mark.parametrize(
    "inner, flow",
    [
        ({"dirichlet": 1}, 8 * np.pi / (1 / 0.2 - 1 / 0.45)),
        ({"neumann": 3}, 12 * np.pi * 0.04),
        ({"robin": (5, 1)}, 4 * np.pi / ((1 / 0.2 - 1 / 0.45) / 2 + 1 / 0.2)),
    ],
)
def test_concentric_walls(inner, flow):
    voids = [Material("core", beta=0, level_set=f"{R} - 0.2"), Material("outside", beta=0, level_set=f"0.45 - {R}")]
    solution = solve(cube(22), Problem(voids + ONE, [Boundary("core", **inner), Boundary("outside", dirichlet=0)]))
    fluxes = solution.report["boundary_flux"]
    assert (fluxes["outside"], -fluxes["core"]) == pytest.approx((flow, flow), rel=0.03)
    u = solution.u([0.51, 0.81, 0.99], 0.49, 0.5)
    assert np.isnan(u[[0, 2]]).all() and u[1] == pytest.approx(flow / (8 * np.pi) * (1 / 0.3 - 1 / 0.45), rel=0.05)
    assert not solution.report["warnings"]


@pytest.mark.mpi
@pytest.mark.parametrize("wall, flow", [({"dirichlet": 1}, 4), ({"neumann": 3}, 18), ({"robin": (2, 1)}, 3)])
def test_voxel_walls(wall, flow):
    scan = Scan(np.broadcast_to(np.array([0, 1, 1, 1])[:, None, None], (4, 3, 2)))
    materials = [Material("pore", beta=0, label=0), Material("solid", beta=2)]
    problem = Problem(materials, [Boundary("pore", **wall), Boundary("front", dirichlet=0)], image=scan)
    solution = solve(cube(scan.n, box=scan.box), problem)
    assert solution.report["boundary_flux"]["pore"] == pytest.approx(-flow)
    assert solution.u(1, 1, [0.5, 1, 4]) == pytest.approx([np.nan, flow / 4, 0], nan_ok=True, abs=1e-8)


@pytest.mark.mpi
def test_a_part_that_voids_cut_off_is_left_out():
    shell = Material("shell", beta=0, level_set=f"abs({R} - 0.3) - 0.05")
    solution = solve(cube(8), Problem([shell, *ONE], ENDS))
    assert np.isnan(solution.u(0.5, 0.5, 0.5)) and solution.u(0, 0, 0) == pytest.approx(1, abs=0.01)
    with pytest.raises(InputError, match="do not balance"):
        solve(cube(8), Problem([shell, Material("all", beta=1, source=1)], ENDS))


@pytest.mark.mpi
@pytest.mark.parametrize("periodic", [False, True])
def test_a_crack_parts_the_ends(periodic):
    crack = Material("crack", beta=0, level_set="abs(x - 0.4) - 1e-4")
    report = effective(cube(3), Problem([crack, *ONE]), periodic=periodic).report
    assert report["effective"]["along"] == pytest.approx({"x": 0, "y": 1.9996, "z": 1.9996})


@pytest.mark.mpi
def test_probes_in_a_thin_coat_on_faces_and_outside():
    coat = Material("coat", beta=1e-5, level_set="abs(x - 0.4) - 1e-5")
    x = np.array([0, 0.25, 0.4 - 5e-6, 0.4, 0.5, 1])
    resistances = x / 2 + np.clip(x - 0.4 + 1e-5, 0, 2e-5) * (1e5 - 0.5)
    points = np.column_stack([x, [0, 0.5, 0.25, 1, 0.5, 1], [0, 0.5, 0.3, 1, 0.5, 1]])
    solution = solve(cube(4), Problem([coat, *ONE], ENDS), probes=points)
    assert solution.u(points) == pytest.approx(1 - resistances / resistances[-1], abs=1e-6)
    assert solution.report["probes"] == pytest.approx(solution.u(points))
    assert np.isnan(solution.u(1.1, 0.5, 0.5))


def test_a_probe_in_a_curved_coat_lies_between_its_sides():
    materials = [
        Material("core", beta=1, level_set=f"{R} - 0.3"),
        Material("coat", beta=1e-5, level_set=f"{R} - 0.30001"),
    ]
    directions = np.random.default_rng(0).normal(size=(200, 3))
    points = [0.51, 0.49, 0.5] + 0.300005 * directions / np.linalg.norm(directions, axis=1)[:, None]
    assert np.abs(solve(cube(8), Problem(materials + ONE, ENDS)).u(points) - 0.5).max() < 0.5


def test_a_jump_hidden_in_a_callable_is_reported():
    with pytest.warns(SolutionWarning, match="jump"):
        solve(cube(4), Problem([Material("a", beta=lambda x, y, z: np.where(z < 0.3, 1.0, 100.0))], ENDS))
