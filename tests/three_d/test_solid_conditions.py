"""Conditions on parts of a solid's surface, and total powers."""

import numpy as np
import pytest
from solid_support import brick, prism, rotation, tube, turned, write_stl
from three_d_support import cube, linear

from iwg_par import Boundary, InputError, Material, Mesh, Problem, Solid, Spheres, load, solve

BOX = [[-1, -1, -1], [1, 1, 1]]
BAR = brick([-0.3, -0.2, -0.7], [0.3, 0.2, 0.7])  # 0.24 across, and 1.4 long


def report_of(surface, boundaries, n=7, **more):
    materials = [Material("bar", beta=2, level_set=Solid(*surface)), Material("air", beta=0)]
    return solve(cube(n, box=BOX), Problem(materials, boundaries, more.pop("shapes", {})), **more).report


@pytest.mark.mpi
@pytest.mark.parametrize("n", [7, 20], ids=["in cells", "on the grid"])
def test_a_comparison_selects_the_face_that_it_names(n):
    """Single precision puts 0.7 a little below itself."""
    ends = [Boundary("z <= -0.7", dirichlet=0), Boundary("z >= 0.7", power=3, name="hot")]
    box = [[-0.5, -0.5, -1], [0.5, 0.5, 1]]
    materials = [Material("bar", beta=2, level_set=Solid(BAR[0].astype("f4"), BAR[1])), Material("air", beta=0)]
    report = solve(cube([5, 5, n], box=box), Problem(materials, ends), probes=[[0.3, 0.2, 0.7]]).report
    assert report["boundary_flux"]["hot"] == pytest.approx(-3, rel=1e-12)
    assert report["probes"] == pytest.approx([3 * 1.4 / (2 * 0.24)], rel=1e-5)
    assert report["warnings"] == []


@pytest.mark.mpi
@pytest.mark.parametrize("order", [1, 2])
def test_comparisons_on_a_tilted_part(order):
    along = linear(rotation(3)[:, 2])
    ends = [
        Boundary(f"{along} < -0.7 + 1e-9", dirichlet=0),
        Boundary(f"{along} > 0.7 - 1e-9", robin=(5, 1), name="top"),
    ]
    assert report_of(turned(BAR, 3), ends, order=order)["boundary_flux"]["top"] == pytest.approx(
        -0.24 / (0.7 + 0.2), rel=1e-6
    )


@pytest.mark.mpi
def test_the_void_takes_what_the_comparisons_leave_in_any_order():
    entries = [Boundary("air", neumann=1, name="rest"), Boundary("z < -0.5", dirichlet=0, name="foot")]
    fluxes = report_of(BAR, entries)["boundary_flux"]
    assert (fluxes["rest"], fluxes["foot"], fluxes["air"]) == pytest.approx((-2.64, 2.64, 0), abs=1e-8)


@pytest.mark.mpi
@pytest.mark.parametrize("overlap, by_name", [(0, True), (0, False), (0.1, True)])
def test_a_shape_selects_what_it_holds_or_touches(overlap, by_name):
    pad = Solid(*turned(prism(0.15, 6, (0.7 - overlap, 0.8)), 4, dtype="f4"))
    entries = [Boundary("pad" if by_name else pad, neumann=1, name="pad"), Boundary("air", robin=(1, 0))]
    report = report_of(turned(BAR, 4, dtype="f4"), entries, shapes={"pad": pad} if by_name else {})
    assert report["boundary_flux"]["pad"] == pytest.approx(-1.5 * 3**0.5 * 0.15**2, rel=1e-4)
    assert report["materials"]["bar"]["volume"] == pytest.approx(0.336, rel=1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "mesh, where",
    [
        (lambda: cube(10), "z < 1e-9 and hypot(x - 0.5, y - 0.47) < 0.1"),
        (lambda: cube(6), ["left", "hole"]),
        (lambda: Mesh.generate("hexagon", 8), ["y < 1e-9 and x < 0.33", "hole"]),
    ],
)
def test_a_power_arrives_exactly(mesh, where):
    materials = [Material("hole", beta=0, level_set="hypot(x - 0.6, y - 0.7) - 0.13"), Material("block", beta=1)]
    problem = Problem(materials, [Boundary(where, power="pi", name="chip"), Boundary("right", dirichlet=0)])
    fluxes = solve(mesh(), problem).report["boundary_flux"]
    assert (fluxes["chip"], fluxes["right"]) == pytest.approx((-np.pi, np.pi), rel=1e-8)


@pytest.mark.parametrize(
    "n, error", [([13, 20, 20], 1e-4), (9, (2 / 9 / 3 / 0.18) ** 2 / 6)], ids=["on the grid", "in cells"]
)
def test_a_round_patch_has_its_true_area(n, error):
    """In cells its border has chords of a third of a cell. Over the angle a, those lose a^2 / 6."""
    entries = [Boundary("z >= 0.7 and hypot(x, y - 0.01) < 0.18", neumann=1, name="spot"), Boundary("air", dirichlet=0)]
    size = report_of(BAR, entries, n=n)["boundaries"]["spot"]["size"]
    assert size == pytest.approx(np.pi * 0.18**2, rel=error)


@pytest.mark.mpi
@pytest.mark.parametrize("x, radius", [(0.5, 0.05), (0.5, 0.1), (0.47, 0.11), (0.5, 0.13)])
@pytest.mark.parametrize("order", [1, 2])
def test_a_round_patch_on_the_box_does_not_take_what_surrounds_it(x, radius, order):
    """The rest of its face has its centre within the patch."""
    entries = [Boundary(f"z < 1e-9 and hypot(x - {x}, y - 0.5) < {radius}", neumann=1, name="spot")]
    problem = Problem([Material("block", beta=1)], [*entries, Boundary("front", dirichlet=0)])
    flux = solve(cube([5, 5, 2]), problem, order=order).report["boundary_flux"]["spot"]
    assert flux == pytest.approx(-np.pi * radius**2, rel=2e-3)


@pytest.mark.parametrize("where, radius", [("hypot(x, y) < 0.301", 0.3), ("hypot(x, y) > 0.799", 0.8)])
def test_a_comparison_selects_a_curved_face(where, radius):
    """Each takes one wall of a tube, and a thin ring of its ends."""
    entries = [Boundary(where, dirichlet=1, name="wall"), Boundary("air", robin=(1, 0))]
    size = report_of(tube(0.3, 0.8, 200, (-0.5, 0.5)), entries)["boundaries"]["wall"]["size"]
    assert size == pytest.approx(2 * np.pi * radius, rel=5e-3)


def test_a_round_shape_takes_its_power():
    entries = [Boundary("spot", power=2, name="spot"), Boundary("z < -0.6", dirichlet=0, name="foot")]
    fluxes = report_of(BAR, entries, shapes={"spot": Spheres([[0, 0, 0.7, 0.18]])}, n=9)["boundary_flux"]
    assert (fluxes["spot"], fluxes["foot"]) == pytest.approx((-2, 2))


def test_what_selects_no_part_of_the_solid_is_told():
    held = Boundary("air", dirichlet=0)
    with pytest.raises(InputError, match="selects no boundary face"):
        report_of(BAR, [Boundary("hypot(x, y, z) < 0.1", neumann=1), held])
    with pytest.raises(InputError, match="its power has nowhere to enter"):
        report_of(BAR, [Boundary("left", power=1), held])
    with pytest.raises(InputError, match="power is a total"):
        report_of(BAR, [Boundary("z > 0", power="x"), held])


def test_a_box_that_follows_the_solid_hides_no_face_from_the_air(tmp_path):
    write_stl(tmp_path / "bar.stl", BAR)
    text = "[mesh]\nn = 7\n[[material]]\nsolid = 'bar.stl'\nbeta = 1\n[[material]]\nname = 'air'\nbeta = 0\n"
    text += "[[boundary]]\nwhere = 'back'\ndirichlet = 0\n[[boundary]]\nwhere = 'air'\nneumann = 1\n"
    (tmp_path / "bar.toml").write_text(text)
    for where in ("air", "all"):
        report = load(tmp_path / "bar.toml", {"boundary.1.where": where}).solve().report
        assert report["boundary_flux"]["back"] == pytest.approx(2.8 + 0.24, rel=1e-6)
