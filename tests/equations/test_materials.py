"""Tensors, jumps, several materials, and geometry from data."""

import math

import numpy as np
import pytest
from support import KINDS, WORLD, area, assert_exact, example, laminate, order, report, two_phase, u_cells

import iwg_par
from iwg_par import Boundary, Discs, Image, InputError, Material, Mesh, Outline, Problem
from iwg_par.cutmesh.sampling import Sampler

MESHES = {kind: Mesh.generate(kind, 8) for kind in KINDS} | {"u": u_cells(4)}
TENSORS = [[[3, 1], [1, 2]], [[1000, -400], [-400, 300]], [[0.5, 0.2], [0.2, 4]]]
JUMPS = {"value_jump": (0.4, -0.3), "flux_jump": 2.5}
SERIES = {
    kind: {n: Mesh.generate(kind, n, [[-1, -1], [1, 1]]) for n in (coarsest, 64, 96)}
    for kind, coarsest in (("square", 32), ("voronoi", 40))
}
CYLINDER_ARRAY = {(0.5, 10): 2.41546738, (0.3, 1000): 1.85772042, (0.7, 100): 6.83744135}  # by multipoles


@pytest.mark.mpi
@pytest.mark.parametrize("mesh", MESHES.values(), ids=list(MESHES))
@pytest.mark.parametrize(
    "problem",
    [
        laminate((0.8, 0.6), [0.71], TENSORS[:2]),
        laminate((0.8, 0.6), [0.71], (1000, 1), **JUMPS),
        laminate((0, 1), [0.5], (1, 1000), **JUMPS),  # along edges, and between ranks
        laminate((1, -1), [0], (1, 1000), **JUMPS),
        laminate((0.8, 0.6), [0.4, 0.9], (1, 1000, 10)),
        laminate((0.8, 0.6), [0.7, 0.73], TENSORS, **JUMPS),
        laminate((1, 0), [0.5 - 1e-9, 0.5 + 1e-6], (10, 1, 1000), **JUMPS),
    ],
    ids=["tensors", "jumps", "jumps on edges", "jumps on diagonals", "laminate", "all at once", "thin layer"],
)
def test_piecewise_linear_solutions_are_exact(mesh, problem):
    assert assert_exact(mesh, problem)["balance"]["relative_imbalance"] < 1e-8


@pytest.mark.mpi
@pytest.mark.parametrize("mesh", MESHES.values(), ids=list(MESHES))
@pytest.mark.parametrize("x, y", [(0.43, 0.58), (0.5, 0.5), (0.5, 0.58)])
def test_junction(mesh, x, y):
    """The two materials on the right are alike, so the solution is a laminate's."""
    left, right = laminate((1, 0), [x], (1, 100)).materials
    lower = Material("lower", beta=100, exact=right.exact, level_set=f"y - {y} - 0.2 * (x - {x})")
    result = assert_exact(mesh, Problem([left, lower, right]))
    assert area(result, "layer 0") == pytest.approx(x, abs=1e-9)
    assert area(result, "lower") == pytest.approx((1 - x) * y + 0.1 * (1 - x) ** 2, abs=1e-9)


@pytest.mark.mpi
@pytest.mark.parametrize("kind", KINDS)
def test_materials_that_share_a_curved_interface_leave_no_gap(kind):
    def areas(coat):
        materials = [Material("core", beta=1, level_set="r - 0.2"), Material("coat", beta=2, level_set=coat)]
        problem = Problem([*materials, Material("out", beta=3)], parameters={"r": "hypot(x - 0.5, y - 0.5)"})
        return [entry["area"] for entry in report(Mesh.generate(kind, 16), problem)["materials"].values()]

    assert areas("max(r - 0.4, 0.2 - r)") == pytest.approx(areas("r - 0.4"), abs=1e-12)


def gaussian_disc():
    u = "exp(-x^2 - y^2)"
    jumps = {"value_jump": f"-{u}", "flux_jump": f"2 * 2 * 0.5 * {u}"}
    return Problem(
        [Material("in", beta=2, level_set="hypot(x, y) - 0.5", exact=u, **jumps), Material("out", beta=1, exact=0)]
    )


@pytest.mark.parametrize("kind", SERIES)
@pytest.mark.parametrize("name", ["coated-cylinder", "flower", "gaussian"])
def test_orders(kind, name):
    def errors_on(mesh):
        if name == "gaussian":
            return report(mesh, gaussian_disc())["errors"]
        case = example(name)
        case.mesh = mesh
        return case.solve().report["errors"]

    errors = [errors_on(mesh) for mesh in SERIES[kind].values()]
    assert order([e["l2"] for e in errors], list(SERIES[kind])) == pytest.approx(2, abs=0.2)
    assert 0.9 < order([e["gradient"] for e in errors], list(SERIES[kind])) < 1.3


@pytest.mark.parametrize("fraction, ratio", CYLINDER_ARRAY)
def test_cylinder_array(fraction, ratio):
    result = example("cylinder-array", parameters__area_fraction=fraction, parameters__beta_ratio=ratio).solve().report
    assert result["cells"] == 256**2
    assert result["boundary_flux"]["right"] == pytest.approx(CYLINDER_ARRAY[fraction, ratio], rel=0.002)


@pytest.mark.mpi
@pytest.mark.parametrize("form", ["image", "outline", "discs", "vertices"])
def test_cylinder_array_from_data(form):
    mesh, radius = Mesh.generate("square", 96), math.sqrt(0.5 / math.pi)
    pixels, angles = (np.arange(512) + 0.5) / 512 - 0.5, np.linspace(0, 2 * np.pi, 200)
    shape = {
        "image": lambda: Image(np.hypot(pixels, pixels[:, None]) < radius),
        "outline": lambda: Outline(0.5 + radius * np.column_stack([np.cos(angles), np.sin(angles)])),
        "discs": lambda: Discs([[0.5, 0.5, radius]]),
        "vertices": lambda: mesh.level_set(np.hypot(*(mesh.points() - 0.5).T) - radius),
    }[form]()
    result = report(mesh, two_phase(shape, 10, 1))
    assert result["boundary_flux"]["right"] == pytest.approx(CYLINDER_ARRAY[0.5, 10], rel=0.005)
    assert result["warnings"] == []


@pytest.mark.mpi
@pytest.mark.parametrize("mesh", MESHES.values(), ids=list(MESHES))
@pytest.mark.parametrize("normal, offset", [((0.1, 1), 0.47), ((0, 1), 0.5)])
def test_level_set_from_vertex_values_is_exact_for_a_line(mesh, normal, offset):
    lower, upper = laminate(normal, [offset], (1, 1000)).materials
    points = mesh.points(WORLD.Split(WORLD.rank))[::-1]
    level_set = mesh.level_set(points @ normal - offset, points=points)
    assert_exact(mesh, Problem([Material("in", beta=1, exact=lower.exact, level_set=level_set), upper]))


@pytest.mark.mpi
def test_vertex_values_belong_to_their_mesh():
    level_set = MESHES["square"].level_set(MESHES["square"].points()[:, 0] - 0.4)
    with pytest.raises(InputError, match="another mesh"):
        report(MESHES["triangle"], two_phase(level_set, 1, 2))


@pytest.mark.mpi
def test_callables_serve_as_formulas_do():
    inside = Material(
        "in",
        beta=lambda x, y: 2 + 0 * x,
        level_set=lambda x, y: np.hypot(x, y) - 0.5,
        exact=lambda x, y: np.exp(-(x**2) - y**2),
        source=lambda x, y: 8 * (1 - x**2 - y**2) * np.exp(-(x**2) - y**2),
        value_jump=lambda x, y: -np.exp(-(x**2) - y**2),
        flux_jump=lambda x, y, nx, ny: 2 * np.exp(-(x**2) - y**2) * np.hypot(nx, ny),
    )
    mesh = SERIES["square"][32]
    by_callables = report(mesh, Problem([inside, Material("out", beta=1, exact=0)]))["errors"]
    assert by_callables == pytest.approx(report(mesh, gaussian_disc())["errors"], rel=1e-5)


@pytest.mark.mpi
def test_surface_source_leaves_through_the_boundary():
    ring = Material("in", beta=5, level_set=Outline([[0.3, 0.3], [0.7, 0.3], [0.7, 0.6], [0.3, 0.6]]), flux_jump=-3)
    solution = iwg_par.solve(
        MESHES["hexagon"], Problem([ring, Material("out", beta=1)], [Boundary("all", dirichlet=0)])
    )
    assert sum(solution.report["boundary_flux"].values()) == pytest.approx(3 * 1.4, rel=1e-8)


@pytest.mark.parametrize(("kind", "n"), [("hexagon", 20), ("cube", 8)])
def test_beta_is_sampled_once_in_each_cell(kind, n, monkeypatch):
    counts, real = [], Sampler.beta
    monkeypatch.setattr(
        Sampler, "beta", lambda self, sites, at: counts.append(at[..., 0].size) or real(self, sites, at)
    )
    report = iwg_par.solve(Mesh.generate(kind, n), Problem([Material("all", beta="1 + x * y", source=1)])).report
    assert sum(counts) == report["cells"]
