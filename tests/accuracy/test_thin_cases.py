"""Features thinner than a cell. Each file in tests/cases/thin says where its value comes from."""

import math

import numpy as np
import pytest
from support import KINDS, LEFT_TO_RIGHT, area, assert_balanced, case, gathered, mesh_of, report, two_phase

import iwg_par
from iwg_par import Discs, Material, Outline, Problem

VALUES = {
    "bent-barrier": 6.79e-6,
    "close-discs": 20.265,
    "coated-disc": 299.05,
    "crossing-strips": 21.0,
    "fracture-network": 2.436,
    "small-wells": 3,
}


def assert_right(name, solution, tolerance, expected=None, overshoot=0.1):
    """A polynomial overshoots next to a singular corner, the more so if that lies on a mesh line."""
    result = solution.report
    found = {"coated-disc": result["probes"][:1], "small-wells": [result["balance"]["source"]]}
    (value,) = found.get(name, [result["boundary_flux"]["right"]])
    assert value == pytest.approx(expected or VALUES[name], rel=tolerance, abs=0)
    assert result["unresolved_cells"] == 0
    assert result["solver"]["iterations"] <= 50
    assert_balanced(solution)
    if name not in found:
        assert result["u_range"] == pytest.approx([0, 1], abs=overshoot)


@pytest.mark.mpi
@pytest.mark.parametrize("name", VALUES)
def test_on_their_own_meshes(name):
    assert_right(name, case(f"thin/{name}").solve(), 0.02)


@pytest.mark.parametrize("kind", KINDS[1:])
@pytest.mark.parametrize("name", VALUES)
def test_on_other_meshes(name, kind):
    assert_right(name, case(f"thin/{name}", kind).solve(), 0.03)


@pytest.mark.parametrize(
    "name, n",
    [
        ("close-discs", 32),
        ("coated-disc", 40),
        ("fracture-network", 32),
        ("crossing-strips", [100, 100]),
    ],
)
def test_along_mesh_lines(name, n):
    assert_right(name, case(f"thin/{name}", mesh__n=n).solve(), 0.03)


@pytest.mark.mpi
@pytest.mark.parametrize("n", [100, [100, 50], [50, 100]])
def test_u_stays_between_the_boundary_values_in_a_wall_on_mesh_lines(n):
    assert_right("bent-barrier", case("thin/bent-barrier", mesh__n=n).solve(), 0.03, overshoot=0.002)


@pytest.mark.parametrize(
    "kind, n, order", [*((kind, 10, 1) for kind in KINDS), ("square", 50, 1), ("square", 11, 2), ("voronoi", 11, 3)]
)
def test_a_blocked_channel_on_a_coarse_mesh_warns_or_is_within_ten_percent(kind, n, order):
    """Its flow gathers at the channel's ends, where the true solution is singular."""
    solution = case("thin/blocked-channel", kind, mesh__n=n, method__order=order).solve()
    warns = any("estimated error" in text for text in solution.report["warnings"])
    assert_right("blocked-channel", solution, 0.35 if warns else 0.1, 5.666e-9)


def test_blocking_fractures():
    solution = case("thin/fracture-network", material__fractures__beta=1e-4).solve()
    assert_right("fracture-network", solution, 0.02, 0.4106)


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("name", VALUES)
def test_at_higher_orders_on_coarse_meshes(name, order):
    solution = case(f"thin/{name}", ["square", "voronoi"][order % 2], mesh__n=11, method__order=order).solve()
    assert_right(name, solution, 0.02)


@pytest.mark.mpi
def test_thermal_bridge_meets_the_standard():
    result = case("thin/thermal-bridge").solve().report
    assert result["boundary_flux"]["top"] == pytest.approx(9.5, abs=0.1)
    assert result["probes"] == pytest.approx([7.1, 0.8, 7.9, 6.3, 0.8, 16.4, 16.3, 16.8, 18.3], abs=0.1)
    assert result["solver"]["iterations"] <= 50
    assert result["warnings"] == []


@pytest.mark.mpi
@pytest.mark.parametrize("order", [1, 2])
def test_a_corner_takes_its_value_from_the_stiffer_side(order):
    corners = np.array([[0.33, 0.41], [0.62, 0.41], [0.62, 0.66], [0.33, 0.66]])
    solution = iwg_par.solve(mesh_of("square", 6), two_phase(Outline(corners), 1e9, 1), order=order)
    on_the_rim = [*corners, *(corners + np.roll(corners, 1, axis=0)) / 2]
    assert solution.u(on_the_rim) == pytest.approx(solution.u([0.5, 0.5]), abs=1e-7)


@pytest.mark.mpi
def test_what_is_shown_in_a_barrier_lies_between_its_sides():
    solution = case("thin/bent-barrier", "voronoi", mesh__n=12).solve()
    arrays = solution.arrays()
    shown = gathered(arrays.u[np.repeat(arrays.material == 0, np.diff(arrays.offsets))])
    assert [shown.min(), shown.max()] == pytest.approx([0, 1], abs=1e-3)
    assert solution.report["u_range"] == [gathered(arrays.u).min(), gathered(arrays.u).max()]


@pytest.mark.parametrize("kind", ["square", "voronoi", "u"])
@pytest.mark.parametrize("radius", [0.04, 1e-3, 1e-6])
def test_small_discs_keep_their_area(kind, radius):
    centres = (np.argwhere(np.ones((5, 4))) + np.random.RandomState(0).uniform(0.3, 0.7, (20, 2))) / [5, 4]
    result = report(mesh_of(kind, 6), two_phase(Discs(np.column_stack([centres, np.full(20, radius)])), 10, 1))
    assert area(result) == pytest.approx(20 * math.pi * radius**2, rel=1e-6, abs=0)
    assert result["warnings"] == []


@pytest.mark.parametrize(
    "level_set",
    ["0.5 - exp(-((x - 0.39)^2 + (y - 0.473)^2) * log(2) / 1e-8)", "where(hypot(x - 0.39, y - 0.473) < 1e-4, -1, 1)"],
)
def test_a_formula_that_is_flat_around_an_inclusion_does_not_hide_it(level_set):
    result = report(mesh_of("square", 8), two_phase(level_set, 10, 1))
    assert area(result) == pytest.approx(math.pi * 1e-8, rel=1e-6, abs=0)


@pytest.mark.parametrize("beta, flux", [(1e9, 1e9), (1e-9, 1e-9)])
@pytest.mark.parametrize("gap", [-1e-7, 1e-7])
def test_bodies_are_joined_only_if_they_touch(beta, flux, gap):
    """Two bars end to end, with a gap or an overlap. The gap's own resistance is its width over its length."""
    bars = [[[-1, -1], [0.43, -1], [0.43, 2], [-1, 2]], [[0.43 + gap, -1], [2, -1], [2, 2], [0.43 + gap, 2]]]
    materials = [Material(f"bar {k}", beta=beta, level_set=Outline(bar)) for k, bar in enumerate(bars)]
    result = report(mesh_of("hexagon", 6), Problem([*materials, Material("gap", beta=1)], LEFT_TO_RIGHT))
    width = max(gap, 0)
    assert result["boundary_flux"]["right"] == pytest.approx(1 / ((1 - width) / flux + width), rel=1e-5, abs=0)


@pytest.mark.mpi
def test_what_cannot_be_resolved_is_counted_and_placed():
    centres = [0.26, 0.51] + np.argwhere(np.ones((15, 15))) / 65
    result = report(mesh_of("square", 4), two_phase(Discs(np.column_stack([centres, np.full(225, 0.003)])), 2, 1))
    assert result["unresolved_cells"] == 1
    assert "bodies may be joined or parted wrongly, at (0.375, 0.625)" in result["warnings"][-1]


def test_an_outline_with_many_corners_in_each_cell():
    turns = np.exp(2j * np.pi * np.arange(1000) / 1000) * math.sqrt(0.5 / math.pi)
    result = report(mesh_of("square", 6), two_phase(Outline(0.5 + np.column_stack([turns.real, turns.imag])), 10, 1))
    assert area(result) == pytest.approx(500 * math.sin(math.pi / 500) * 0.5 / math.pi, rel=1e-12)
    assert result["boundary_flux"]["right"] == pytest.approx(2.41546738, rel=0.05)  # by multipoles, for the circle


@pytest.mark.parametrize("kind", ["square", "u"])
def test_a_smooth_formula_whose_curve_crosses_itself(kind):
    lemniscate = "((x - 0.5)^2 + (y - 0.47)^2)^2 - 0.16 * ((x - 0.5)^2 - (y - 0.47)^2)"
    result = report(mesh_of(kind, 8), two_phase(lemniscate, 2, 1), order=2)
    assert (area(result), result["unresolved_cells"]) == (pytest.approx(0.16, rel=1e-7), 0)


def test_many_holes_in_one_cell():
    centres = 0.1 + (np.argwhere(np.ones((3, 3))) + np.random.RandomState(0).uniform(0, 0.5, (9, 2))) / 3.2
    discs = Discs(np.column_stack([centres, np.full(9, 0.04)]))
    solution = iwg_par.solve(mesh_of("square", 1), two_phase(discs, 3, 3))
    assert area(solution.report) == pytest.approx(9 * math.pi * 0.04**2, rel=1e-10)
    assert solution.u(centres) == pytest.approx(1 - centres[:, 0], abs=1e-8)
    assert solution.report["warnings"] == []


@pytest.mark.mpi
def test_a_neck_between_two_equal_bends_is_split_into_pieces_with_area():
    """Near each saddle of this function, the two sides of the neck turn by the same angle."""
    mesh = iwg_par.Mesh.generate("square", 4, box=[[0.375, 0.75], [0.5, 0.875]])
    result = iwg_par.solve(mesh, two_phase("sin(40*x)*cos(40*y) + 0.01", 1000, 1, LEFT_TO_RIGHT)).report
    assert result["unresolved_cells"] == 0
    assert result["u_range"] == pytest.approx([0, 1], abs=0.1)
