"""With a tolerance, each result lies within its bar of the right value, and the bar within the tolerance."""

import numpy as np
import pytest
from mpi4py import MPI
from support import KINDS, LEFT_TO_RIGHT, WORLD, mesh_of, report, two_phase

import iwg_par
from iwg_par import Boundary, InputError, Material, Mesh, PointSource, Problem, Scan

COARSE = Mesh.generate("square")
SQUARE = "max(abs(x - 0.5), abs(y - 0.5)) - 0.25"
CHECKERBOARD = "(x - 0.5) * (y - 0.5)"


def obnosov(k):
    """The conductivity of an array of squares at the fraction 1/4."""
    return np.sqrt((1 + 3 * k) / (3 + k))


def value_of(result, name):
    key, *path = name.split(".")
    if path[0] == "tensor":
        return result[key]["tensor"]["xy".index(path[1][0])]["xy".index(path[1][1])]
    found = result[key][int(path[0]) if key == "probes" else path[0]]
    return found[path[1]] if len(path) > 1 else found


def assert_within_bars(result, expected, scale=None):
    accuracy = result["accuracy"]
    assert accuracy["met"] and not result["warnings"]
    for name, right in expected.items():
        bar = accuracy["bars"][name]
        assert abs(value_of(result, name) - right) <= bar <= 1.01 * accuracy["tolerance"] * (scale or abs(right))


@pytest.mark.mpi
@pytest.mark.parametrize("kind", [*KINDS, "u"])
def test_corners_on_every_kind_of_mesh(kind):
    result = report(mesh_of(kind, 7), two_phase(SQUARE, 100, 1), tolerance=1e-4)
    assert_within_bars(result, {"boundary_flux.right": obnosov(100), "boundary_flux.left": -obnosov(100)})
    assert result["accuracy"]["bars"]["boundary_flux.top"] == 0
    assert result["accuracy"]["solves"] <= 3 and result["unknowns"] <= 25_000
    assert result["partition"]["imbalance"] <= 1.3


def test_six_digits_of_a_channel_that_is_blocked_within_one_cell():
    channel = "max(abs(y - 0.53) - 0.01, 0.005 - abs(x - 0.535))"
    result = report(COARSE, two_phase(channel, 1, 1e-9), tolerance=1e-6)
    assert_within_bars(result, {"boundary_flux.right": 5.6655690e-9})  # from fitted hp elements
    assert result["accuracy"]["solves"] <= 4 and result["unknowns"] <= 100_000


@pytest.mark.mpi
def test_a_corner_of_a_void_with_values_on_its_wall():
    u = "hypot(x, y)^(2/3) * cos(2/3 * atan2(-x - y, y - x))"
    materials = [Material("notch", beta=0, level_set="max(-x, y)"), Material("plate", beta=1)]
    problem = Problem(materials, [Boundary("notch", dirichlet=0), Boundary("all", dirichlet=u)])
    mesh = Mesh.generate("square", box=[[-0.83, -0.91], [1.17, 1.09]])
    result = report(mesh, problem, tolerance=1e-4, probes=[[-0.21, 0.13], [0.5, -0.5]])
    # From u and its conjugate function.
    wall = 1.17 ** (2 / 3) + 0.91 ** (2 / 3)
    expected = {"boundary_flux.top": -1.08950064716, "boundary_flux.notch": wall, "probes.0": 0.388987387452}
    assert_within_bars(result, expected, scale=wall)
    assert np.isnan(result["accuracy"]["bars"]["probes.1"])  # in the void


def test_probes_on_a_heated_patch():
    ends = [Boundary("y > 0.999 and 0.455 < x < 0.545", neumann=100), Boundary("bottom", dirichlet=0)]
    result = report(COARSE, Problem([Material("plate", beta=1)], ends), tolerance=1e-5, probes=[[0.5, 1], [0.455, 1]])
    expected = {"probes.0": 15.4867978716, "probes.1": 13.5106399854, "boundary_flux.bottom": 9}  # a cosine series
    assert_within_bars(result, expected, scale=15.5)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "interface", [{"value_jump": "2 * x", "flux_jump": 0}, {"contact_resistance": 0.3}], ids=["jump", "contact"]
)
def test_jumps_and_contacts(interface):
    """u = a x in a disc of radius 1/2 with beta 5, and x + b x / r^2 around it."""
    # The flux balances if 5 a = 1 - 4 b. Across the rim, u rises by (1 + 4 b - a) x.
    a = 0.0 if "value_jump" in interface else 2 / (6 + 0.3 * 5 * 2)
    b = (1 - 5 * a) / 4
    inside = Material("disc", beta=5, level_set="hypot(x, y) - 0.5", exact=f"{a} * x", source=0, **interface)
    problem = Problem([inside, Material("host", beta=1, exact=f"x + {b} * x / (x^2 + y^2)", source=0)])
    mesh = Mesh.generate("hexagon", 5, [[-1, -1], [1, 1]])
    result = report(mesh, problem, tolerance=1e-5, probes=[[0.2, 0.1], [0.6, 0]])
    assert_within_bars(result, {"probes.0": 0.2 * a, "probes.1": 0.6 + b / 0.6, "boundary_flux.right": b - 2}, 2.3)


def test_a_probe_in_a_floating_body():
    problem = Problem(
        [Material("plate", beta=1, source="200 * pi^2 * cos(10 * pi * x) * cos(10 * pi * y)")],
        [Boundary("all", neumann=0)],
    )
    result = report(Mesh.generate("square", 9), problem, tolerance=1e-3, probes=[[0.4, 0.2]])
    assert_within_bars(result, {"probes.0": 1}, scale=2)


def test_a_probe_beside_a_point_source():
    ends = [Boundary("all", dirichlet="-log(hypot(x - 0.43, y - 0.56)) / (2 * pi)")]
    problem = Problem([Material("aquifer", beta=1)], ends, point_sources=[PointSource([0.43, 0.56], 1)])
    result = report(COARSE, problem, tolerance=1e-5, probes=[[0.44, 0.56]])
    angle = np.arctan2(0.44, 0.57) + np.arctan2(0.56, 0.57)
    assert_within_bars(result, {"probes.0": -np.log(0.01) / (2 * np.pi), "boundary_flux.right": angle / (2 * np.pi)}, 1)


@pytest.mark.mpi
@pytest.mark.parametrize("contrast, kind", [(100, "voronoi"), (1e4, "square")])
def test_checkerboards(contrast, kind):
    result = report(mesh_of(kind, 6), two_phase(CHECKERBOARD, contrast, 1), tolerance=1e-4)
    assert_within_bars(result, {"boundary_flux.right": contrast**0.5})  # Keller's duality


def test_fields_within_a_stretched_disc_are_the_true_ones():
    """Kellogg's solution, with the exponent 0.1."""
    b = 1 / np.tan(0.1 * np.pi / 4)
    r = "hypot(x, y)^0.1"
    quadrants = [
        ("max(-x, -y)", b**2, f"{r} * cos(0.1 * atan2(y - x, x + y))"),
        ("max(x, y)", b**2, f"-{r} * cos(0.1 * atan2(x - y, -x - y))"),
        ("x", 1, f"{b} * {r} * sin(0.1 * atan2(x + y, y - x))"),
        (None, 1, f"{b} * {r} * sin(0.1 * atan2(x + y, x - y))"),
    ]
    problem = Problem([Material(u, level_set=shape, beta=beta, exact=u, source=0) for shape, beta, u in quadrants])
    solution = iwg_par.solve(Mesh.generate("square", 4, [[-1, -1], [1, 1]]), problem, tolerance=1e-4)
    assert_within_bars(solution.report, {"boundary_flux.right": -13.1542880785})
    assert solution.report["errors"]["l2"] < 1e-3
    radii = np.array([1e-12, 1e-6, 1e-3])
    points = np.outer(radii, [0.5**0.5] * 2)
    assert solution.u(points) == pytest.approx(radii**0.1, abs=1e-3)
    assert solution.flux(points) == pytest.approx(-(b**2) * 0.1 * radii[:, None] ** -1.9 * points, rel=0.02)
    pieces = solution.arrays()
    is_seen = (pieces.points > 1e-100).all(axis=1)
    assert pieces.u[is_seen] == pytest.approx(np.hypot(*pieces.points[is_seen].T) ** 0.1, abs=5e-3)
    assert set(pieces.beta[:, 1]) == {0}


@pytest.mark.mpi
def test_a_periodic_image_with_pinches_on_its_seam():
    scan = Scan(np.array([[0, 1], [1, 0]]))
    problem = Problem([Material("stiff", beta=100, label=1), Material("soft", beta=1)], image=scan)
    result = iwg_par.effective(Mesh.generate("square", 2, scan.box), problem, periodic=True, tolerance=1e-3).report
    assert_within_bars(result, {"effective.along.x": 10, "effective.tensor.yy": 10, "effective.tensor.xy": 0}, 10)


@pytest.mark.mpi
def test_a_tortuosity_around_voids_that_cross_the_seam():
    voids = two_phase("max(abs(mod(x + 0.4, 1) - 0.5), abs(mod(y + 0.37, 1) - 0.5)) - 0.25", 0, 1, ())
    result = iwg_par.effective(Mesh.generate("hexagon", 6, periodic=True), voids, tolerance=1e-4).report
    assert_within_bars(result, {"effective.along.y": obnosov(0), "effective.tortuosity.x": 0.75 / obnosov(0)})


def test_grains_with_a_resistance_between_them():
    """A grain boundary across half of the sample, which hardly conducts, is half of a slot in a thin wall."""
    scan = Scan(np.array([[1, 1, 1, 1, 2, 2, 2, 2], [3, 3, 3, 3, 3, 3, 3, 3]]))
    materials = [Material("grains", beta=1, label=[1, 2], internal_resistance=1e9), Material("host", beta=1)]
    mesh = Mesh.generate("square", scan.n, scan.box)
    result = report(mesh, Problem(materials, LEFT_TO_RIGHT, image=scan), tolerance=1e-3)
    assert_within_bars(result, {"boundary_flux.right": 1 / (4 - 4 / np.pi * np.log(np.sin(np.pi / 4)))})


def test_a_sample_that_does_not_connect():
    result = iwg_par.effective(COARSE, two_phase("abs(x - 0.43) - 0.1", 0, 1, ()), tolerance=1e-6).report
    assert_within_bars(result, {"effective.along.x": 0, "effective.along.y": 0.8})
    assert result["accuracy"]["solves"] == 1


@pytest.mark.mpi
def test_the_mesh_does_not_depend_on_the_ranks():
    problem = two_phase("max(abs(x - 0.43), abs(y - 0.52)) - 0.21", 30, 1)
    spread, alone = (report(COARSE, problem, tolerance=1e-3, comm=comm) for comm in (WORLD, MPI.COMM_SELF))
    assert spread["cells"] == alone["cells"]
    assert spread["boundary_flux"] == pytest.approx(alone["boundary_flux"], rel=1e-9)
    assert spread["accuracy"]["bars"] == pytest.approx(alone["accuracy"]["bars"], rel=1e-3)


@pytest.mark.mpi
def test_a_single_cell_leaves_ranks_empty_at_first():
    result = report(Mesh.generate("square", 1), two_phase(SQUARE, 10, 1), tolerance=1e-3, probes=[[0.5, 0.5]])
    assert_within_bars(result, {"boundary_flux.right": obnosov(10), "probes.0": 0.5}, 1.6)


@pytest.mark.parametrize(
    "budget, advice",
    [({"max_solves": 1}, "raise method.max_solves"), ({"max_unknowns": 2000}, "exceed 2,000 unknowns")],
)
def test_a_budget_ends_the_run_with_true_bars(budget, advice):
    with pytest.warns(iwg_par.SolutionWarning, match=rf"1e-07 is not met.* near \(0\.[27]\d*, 0\.[27]\d*\).*{advice}"):
        result = report(COARSE, two_phase(SQUARE, 100, 1), tolerance=1e-7, **budget)
    accuracy = result["accuracy"]
    assert not accuracy["met"] and result["unknowns"] <= 2000
    assert abs(result["boundary_flux"]["right"] - obnosov(100)) <= accuracy["bars"]["boundary_flux.right"]


def test_an_infinite_flux_is_never_met():
    ends = [Boundary("left", dirichlet=1), Boundary("bottom", dirichlet=0)]
    mesh = Mesh.generate("square", 3, [[1, 1], [2, 2]])
    with pytest.warns(iwg_par.SolutionWarning, match=r"not met.* near \(1(\.0*\d?)?, 1(\.0*\d?)?\).*may be infinite"):
        result = report(mesh, Problem([Material("plate", beta=1)], ends), tolerance=1e-3)
    assert not result["accuracy"]["met"]


def test_a_tolerance_below_rounding():
    with pytest.warns(iwg_par.SolutionWarning, match="rounding"):
        result = report(COARSE, two_phase("x - 0.43", 10, 1), tolerance=1e-13)
    assert (result["accuracy"]["met"], result["accuracy"]["solves"]) == (False, 1)


def test_a_tolerance_with_nothing_to_measure_is_told():
    problem = Problem([Material("plate", beta=1, source=1)], [Boundary("left", dirichlet=0)])
    with pytest.warns(iwg_par.SolutionWarning, match="add output.probes"):
        report(COARSE, problem, tolerance=1e-3)


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"tolerance": 0}, "between 0 and 1"),
        ({"tolerance": "small"}, "between 0 and 1"),
        ({"tolerance": 1e-3, "max_solves": 0.5}, "max_solves must be a whole number"),
        ({"max_unknowns": 1000}, "no tolerance is given"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        report(COARSE, two_phase(SQUARE, 10, 1), **settings)


def test_a_crowded_first_mesh_is_halved():
    """Discs at the fraction f conduct as (1 + c f) / (1 - c f) with c = (k - 1) / (k + 1), but for 0.3 f^5."""
    centres = (np.argwhere(np.ones((4, 4))) + 0.5) / 4
    problem = two_phase(iwg_par.Discs(np.column_stack([centres, np.full(16, 0.03)])), 3, 1)
    result = report(Mesh.generate("square", 1), problem, tolerance=1e-2, order=2)
    share = 0.5 * 16 * np.pi * 0.03**2
    assert_within_bars(result, {"boundary_flux.right": (1 + share) / (1 - share)})
    assert result["accuracy"]["rounds"][0]["cells"] > 1


def test_the_published_scheme_gives_way():
    with pytest.warns(iwg_par.SolutionWarning, match="takes the scheme 'split'"):
        result = report(COARSE, two_phase("x - 0.43", 10, 1), tolerance=1e-3, scheme="published")
    assert result["problem"]["method"]["scheme"] == "split" and result["accuracy"]["met"]


def test_a_reaction_is_refused():
    with pytest.raises(InputError, match="a tolerance with a reaction is not built"):
        report(COARSE, Problem([Material("fin", beta=1, reaction=3)], LEFT_TO_RIGHT), tolerance=1e-3)


def test_values_at_the_points_of_a_mesh_cannot_be_refined():
    level_set = COARSE.level_set(COARSE.points()[:, 0] - 0.43)
    with pytest.raises(InputError, match="cannot be refined"):
        report(COARSE, two_phase(level_set, 10, 1, LEFT_TO_RIGHT), tolerance=1e-3)
