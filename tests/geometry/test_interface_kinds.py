"""Interfaces that break the paper's assumptions. Each has a value in closed form."""

import math

import numpy as np
import pytest
from mpi4py import MPI
from support import (
    KINDS,
    LEFT_TO_RIGHT,
    area,
    assert_exact,
    darts,
    example,
    gathered,
    laminate,
    report,
    tiled,
    two_phase,
    u_cells,
)

from iwg_par import Boundary, InputError, Material, Mesh, Problem

pytestmark = pytest.mark.mpi
SQUARES = Mesh.generate("square", 8)
CONTRASTS = [(1, 1e6), (1e6, 1)]
BOTTOM_TO_TOP = [Boundary("bottom", dirichlet=1), Boundary("top", dirichlet=0)]


@pytest.mark.parametrize("factor", [1, 1e-12, 1e12])
def test_circle_that_is_zero_at_vertices(factor):
    result = report(SQUARES, two_phase(f"{factor} * (hypot(x - 0.5, y - 0.5) - 0.25)", 10, 1))
    assert area(result) == pytest.approx(math.pi * 0.25**2, rel=1e-12)
    assert (result["cut_cells"], result["warnings"]) == (12, [])


@pytest.mark.parametrize("betas", CONTRASTS)
@pytest.mark.parametrize(
    "kind, normal, offset, inside, cut_cells",
    [
        ("square", (1, 0), 0.5, 0.5, 0),
        ("square", (0, 1), 0.5, 0.5, 0),  # with x = 0.5, the partition boundaries of 2 and 4 ranks
        ("square", (0, 1), 0.375, 0.375, 0),  # and of 3 and 5
        ("square", (-1, 1), 0, 0.5, 8),
        ("triangle", (-1, 1), 0, 0.5, 0),
        ("triangle", (1, 1), 1, 0.5, 16),
        ("square", (-1, 2), 0, 0.25, 8),  # ends in a corner
        ("square", (1, 0), 0, 0, 0),  # the outer boundary
        ("square", (1, 0), 1, 1, 0),
    ],
)
def test_lines_along_edges_and_through_vertices(kind, normal, offset, inside, cut_cells, betas):
    result = assert_exact(Mesh.generate(kind, 8), laminate(normal, [offset], betas))
    assert area(result, "layer 0") == pytest.approx(inside, abs=1e-13)
    assert result["cut_cells"] == cut_cells


@pytest.mark.parametrize("betas", CONTRASTS)
@pytest.mark.parametrize("sign", [1, -1])
def test_slivers(sign, betas):
    for exponent in range(2, 17):
        position = 0.5 + sign * 10.0**-exponent
        result = assert_exact(SQUARES, laminate((1, 0), [position], betas))
        assert result["solver"]["iterations"] <= 25
        assert area(result, "layer 0") == pytest.approx(position, abs=2e-13)


def test_circle_that_touches_edges_at_their_midpoints():
    result = report(Mesh.generate("square", 7), two_phase("hypot(x - 0.5, y - 0.5) - 2.5 / 7", 10, 1))
    assert (result["cut_cells"], result["unknowns"]) == (16, 84 + 14 + 16)  # a touch divides no edge
    assert area(result) == pytest.approx(math.pi * (2.5 / 7) ** 2, rel=0.005)


def test_material_that_claims_nothing():
    result = report(SQUARES, two_phase("hypot(x - 3, y) - 1", 5, 2))
    assert result["warnings"] == ["material 'in' claims no part of the mesh"]
    assert (result["cut_cells"], result["boundary_flux"]["right"]) == (0, pytest.approx(2))


def test_interface_on_one_rank_only():
    assert assert_exact(SQUARES, laminate((1, 1), [0.1], (1000, 1)))["cut_cells"] == 1


@pytest.mark.parametrize("cx, cy", [(0.5, 0.5), (0.47, 0.55)])
def test_saddle(cx, cy):
    product = f"(x - {cx}) * (y - {cy})"
    stiff = Material("in", beta=100, level_set=product, exact=f"{product} / 100")
    problem = Problem([stiff, Material("out", beta=1, exact=product)])
    coarse, fine = (report(Mesh.generate("square", n), problem) for n in (7, 21))
    assert area(coarse) == pytest.approx(cx * (1 - cy) + cy * (1 - cx), abs=1e-11)
    assert (coarse["subdivided_cells"], coarse["unresolved_cells"]) == (1, 0)
    assert 7 < coarse["errors"]["l2"] / fine["errors"]["l2"] < 11


@pytest.mark.parametrize("betas", CONTRASTS)
@pytest.mark.parametrize("height", [0.4, 0.3125, 0.3125 + 1e-10, 0.5 - 1e-10])
def test_line_through_u_shaped_cells(height, betas):
    result = assert_exact(u_cells(4), laminate((0, 1), [height], betas))
    assert area(result, "layer 0") == pytest.approx(height, abs=1e-13)
    assert result["subdivided_cells"] == 4


def test_chord_that_leaves_a_non_convex_cell():
    # In the dart below the diagonal, the arc passes under the reflex corner (0.75, 0.25) and its chord over it.
    radius = 0.62
    result = report(darts(1), two_phase(f"hypot(x - 0.35, y - 0.68) - {radius}", 3, 3))
    assert result["subdivided_cells"] >= 1
    assert area(result) + area(result, "out") == pytest.approx(1, abs=1e-14)
    assert result["boundary_flux"]["right"] == pytest.approx(3, rel=1e-8)
    x, y = np.meshgrid(*[(np.arange(1000) + 0.5) / 1000] * 2)
    assert area(result) == pytest.approx(np.mean(np.hypot(x - 0.35, y - 0.68) < radius), rel=0.1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("beta", [1e-6, 1e-3, 1e6])
@pytest.mark.parametrize("half_width", [0.01, 1e-7])
def test_layer_that_crosses_edges_twice(kind, beta, half_width):
    result = report(Mesh.generate(kind, 8), two_phase(f"abs(y - 0.45) - {half_width}", beta, 1, BOTTOM_TO_TOP))
    assert area(result) == pytest.approx(2 * half_width, rel=1e-8)
    assert result["boundary_flux"]["top"] == pytest.approx(1 / (1 - 2 * half_width + 2 * half_width / beta), rel=1e-6)
    assert result["subdivided_cells"] >= 6


def test_thin_conductive_ring_stays_closed():
    ring = report(Mesh.generate("voronoi", 24), two_phase("abs(hypot(x - 0.5, y - 0.5) - 0.3) - 2e-4", 1e9, 1))
    assert area(ring) == pytest.approx(2 * math.pi * 0.3 * 4e-4, rel=0.02)
    # It screens like a solid cylinder, whose array conducts (1 + f) / (1 - f) to within 0.2% (Rayleigh).
    fraction = math.pi * 0.09
    assert ring["boundary_flux"]["right"] == pytest.approx((1 + fraction) / (1 - fraction), rel=0.01)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_tip_of_the_sharp_example(seed):
    case = example("sharp", mesh__kind="voronoi", mesh__n=24, mesh__seed=seed, method__scheme="split")
    solution = case.solve()
    assert area(solution.report, "wedge") == pytest.approx(2 / 15 * math.tan(math.radians(10)), rel=0.02)
    assert solution.report["subdivided_cells"] > 0
    assert solution.report["unresolved_cells"] == 0
    arrays = solution.arrays()
    in_wedge = np.repeat(arrays.material == 0, np.diff(arrays.offsets))
    assert gathered(arrays.points[in_wedge, 0]).max() > 1 - 0.25 / 24


@pytest.mark.parametrize("kind", KINDS)
def test_corners_of_a_square_inclusion(kind):
    result = report(Mesh.generate(kind, 9), two_phase("max(abs(x - 0.49), abs(y - 0.52)) - 0.26", 10, 1))
    assert area(result) == pytest.approx(0.52**2, rel=1e-8)


@pytest.mark.parametrize("radius", [0.01, 1e-3, 1e-6])
@pytest.mark.parametrize("sign", ["", "-"])
@pytest.mark.parametrize("cx, cy", [(0.4375, 0.4375), (0.39, 0.473)])
def test_inclusion_inside_one_cell_is_resolved(cx, cy, sign, radius):
    result = report(SQUARES, two_phase(f"{sign}(hypot(x - {cx}, y - {cy}) - {radius})", 10, 1))
    assert area(result, "out" if sign else "in") == pytest.approx(math.pi * radius**2, rel=1e-6)
    assert (result["cut_cells"], result["subdivided_cells"], result["warnings"]) == (1, 1, [])


@pytest.mark.parametrize("cx, cy", [(0.5, 0.44), (0.5, 0.5), (0.503, 0.497)])
def test_small_inclusion_across_edges_is_resolved(cx, cy):
    result = report(SQUARES, two_phase(f"hypot(x - {cx}, y - {cy}) - 0.01", 10, 1))
    assert area(result) == pytest.approx(math.pi * 1e-4, rel=1e-8)
    assert result["warnings"] == []


@pytest.mark.parametrize("betas", CONTRASTS)
@pytest.mark.parametrize("normal, offset", [((0.8, 0.6), 0.71), ((1, 0), 0.375), ((1, -1), 0)])
@pytest.mark.parametrize(
    "mesh",
    [
        Mesh.generate("square", (90, 3)),
        u_cells(4),
        darts(4),
        tiled(
            [
                [(0, 0), (1, 0), (1, 0.5), (0, 0.5)],
                [(0, 0.5), (0.5, 0.5), (0.5, 1), (0, 1)],
                [(0.5, 0.5), (1, 0.5), (1, 1), (0.5, 1)],
            ],
            4,
        ),
        tiled([[(0, 0), (0.5, 0), (0.5 + 4e-13, 0), (1, 0), (1, 1), (0.5 + 4e-13, 1), (0.5, 1), (0, 1)]], 4),
    ],
    ids=["stretched", "not star-shaped", "non-convex", "straight angles", "tiny edges"],
)
def test_awkward_cells(mesh, normal, offset, betas):
    assert_exact(mesh, laminate(normal, [offset], betas))


@pytest.mark.parametrize("kind", ["square", "voronoi"])
@pytest.mark.parametrize(
    "beta, width, origin, tolerance",
    [(1e-15, 1, 0, 1e-8), (1e9, 1, 0, 1e-8), (1, 1e-6, 0, 1e-8), (1, 1e5, 0, 1e-8), (1, 1, 1e6, 1e-6)],
)
def test_units_do_not_matter(kind, beta, width, origin, tolerance):
    def rescaled(beta, width, origin):
        level_set = f"hypot(x - {origin + width / 2}, y - {origin + width / 2}) - {0.25 * width}"
        materials = [
            Material("in", beta=1000 * beta, level_set=level_set),
            Material("out", beta=beta, source=beta / width**2),
        ]
        mesh = Mesh.generate(kind, 12, [[origin] * 2, [origin + width] * 2])
        result = report(mesh, Problem(materials, LEFT_TO_RIGHT), probes=[[origin + 0.1 * width, origin + 0.3 * width]])
        return [result["boundary_flux"]["right"] / beta, area(result) / width**2, *result["probes"], result["unknowns"]]

    assert rescaled(beta, width, origin) == pytest.approx(rescaled(1, 1, 0), rel=tolerance)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("level_set", ["r - 0.3", "log(r / 0.3)", "1 / 0.09 - 1 / r^2"])
def test_formulas_undefined_beyond_the_interface(level_set):
    inside = Material("in", beta=1000, level_set=level_set, exact="(0.3 - r)^3.5 * r^2")
    outside = Material("out", beta="1 + (r - 0.3)^1.5", exact="(r - 0.3)^3.5 * (log(r) + 1 / r^2)")
    problem = Problem([inside, outside], parameters={"r": "hypot(x - 0.5, y - 0.5)"})
    coarse, fine = (report(Mesh.generate("square", n), problem)["errors"]["l2"] for n in (16, 32))
    assert 3 < coarse / fine < 5


def test_level_set_that_is_undefined():
    with pytest.raises(InputError, match=r"material 'in': level_set is not finite at \(0, "):
        report(SQUARES, two_phase("sqrt(x - 0.1) - 0.5", 2, 1))


def test_calls_of_the_level_set_do_not_grow_with_the_number_of_arcs():
    def calls_and_area(count):
        sizes = []

        def level_set(x, y):  # a disc around every second vertex, which a chord in each cell would cut to a square
            sizes.append(x.size)
            return np.hypot(x * count % 1 - 0.5, y * count % 1 - 0.5) - 0.3

        result = report(Mesh.generate("square", 2 * count), two_phase(level_set, 2, 1), comm=MPI.COMM_SELF)
        return len(sizes), area(result)

    (few, _), (many, total) = calls_and_area(1), calls_and_area(7)
    assert many < 1.5 * few
    assert total == pytest.approx(math.pi * 0.3**2, rel=1e-9)
