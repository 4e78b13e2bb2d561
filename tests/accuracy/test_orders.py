"""Orders 2 to 4: patch tests, rates, and where the order meets other features."""

import math

import numpy as np
import pytest
from support import KINDS, WORLD, area, assert_balanced, assert_exact, example, mesh_of, order, report, two_phase

import iwg_par
from iwg_par import Boundary, Discs, Image, InputError, Material, Mesh, Outline, Problem

ORDERS = [2, 3, 4]
# The L2 error of `inclusion` on 8, 16 and 32 squares a side, from two independent codes.
INCLUSION = {2: [3.635e-4, 5.403e-5, 7.375e-6], 3: [5.313e-5, 4.207e-6, 2.940e-7], 4: [8.180e-6, 3.428e-7, 1.255e-8]}
STAR = 0.47 + 0.52j + np.tile([0.2, 0.03], 5) * np.exp(2j * np.pi * np.arange(10) / 10)
SUBDIVIDING = {
    "bend": "max(x - 0.43, y - 0.57)",
    "bent layer": "abs(max(x - 0.43, y - 0.57)) - 1e-4",
    "crossing": "min(abs(x - 0.43 - 0.2 * y), abs(y - 0.57)) - 1e-3",
    "saddle": "(x - 0.43) * (y - 0.57)",
    "tip": "abs(y - 0.57) - 0.05 * (x - 0.43)",
    "plug": "max(abs(y - 0.57) - 0.01, 0.005 - abs(x - 0.43))",
    "star": Outline(np.column_stack([STAR.real, STAR.imag])),
    "disc in a cell": Discs([[0.38, 0.61, 0.03]]),
    "ring in a cell": "abs(hypot(x - 0.38, y - 0.61) - 0.05) - 0.01",
    "neck": Discs([[0.2, 0.55, 0.22], [0.65, 0.55, 0.2299]]),
    "edge crossed twice": "hypot(x - 0.38, y - 0.3) - 0.201",
    "ellipse": "((x - 0.43) / 0.3)^2 + ((y - 0.57) / 0.02)^2 - 1",
}


def layered_polynomial(degree, normal, offset, betas):
    """With d the signed distance from the line, u is a polynomial along it plus d times another over beta."""
    d = f"({normal[0]} * x + {normal[1]} * y - {offset})"
    along = f"(0.3 + {-normal[1]} * x + {normal[0]} * y)^{degree}"
    exact = [f"{along} + {min(betas) / beta} * {d} * (1 + x - 0.5 * y)^{degree - 1}" for beta in betas]
    return Problem(
        [Material("in", beta=betas[0], level_set=d, exact=exact[0]), Material("out", beta=betas[1], exact=exact[1])]
    )


def unrelated_polynomials(degree, level_set, beta, boundaries=()):
    """Any two polynomials solve the problem with the right jumps, whatever the shape."""
    inside, outside = "(0.2 + 0.5 * x - 0.7 * y)", "(0.1 + 0.3 * x + 0.6 * y)"
    (xx, xy), (_, yy) = beta * np.eye(2) if np.isscalar(beta) else beta
    size = max(xx, 1)  # keeps the fluxes of size 1
    flux_in = f"{inside}^{degree - 1} * ({0.5 * xx - 0.7 * xy} * nx + {0.5 * xy - 0.7 * yy} * ny) / {size}"
    jumps = {
        "value_jump": f"{outside}^{degree} - {inside}^{degree} / {size}",
        "flux_jump": f"{degree} * ({outside}^{degree - 1} * (0.3 * nx + 0.6 * ny) - {flux_in})",
    }
    first = Material("in", beta=beta, level_set=level_set, exact=f"{inside}^{degree} / {size}", **jumps)
    return Problem([first, Material("out", beta=1, exact=f"{outside}^{degree}")], boundaries)


@pytest.mark.parametrize("kind", [pytest.param("square", marks=pytest.mark.mpi), "voronoi", "u"])
@pytest.mark.parametrize("betas", [(1, 1e6), (1e6, 1)])
@pytest.mark.parametrize("p", ORDERS)
def test_polynomials_across_a_line_are_exact(p, betas, kind):
    assert_exact(mesh_of(kind, 4), layered_polynomial(p, (0.8, 0.6), 0.71, betas), 1e-9, order=p)


@pytest.mark.parametrize("betas", [(1, 1e6), (1e6, 1)])
@pytest.mark.parametrize("p", ORDERS)
def test_slivers(p, betas):
    for width in (-1e-6, 1e-11, 1e-13):
        assert_exact(mesh_of("square", 4), layered_polynomial(p, (1, 0), 0.5 + width, betas), 1e-6, order=p)
        assert_exact(mesh_of("u", 3), layered_polynomial(p, (0, 1), 0.625 + width, betas), 1e-6, order=p)
        x, y = mesh_of("voronoi", 4).points(WORLD.Split(WORLD.rank))[15]
        assert_exact(
            mesh_of("voronoi", 4), layered_polynomial(p, (0.8, 0.6), 0.8 * x + 0.6 * y + width, betas), 1e-6, order=p
        )


@pytest.mark.parametrize("p", [1, pytest.param(2, marks=pytest.mark.mpi), 3, 4])
@pytest.mark.parametrize("shape", SUBDIVIDING)
def test_patch_in_every_kind_of_subdivided_cell(shape, p):
    turn = list(SUBDIVIDING).index(shape) + p
    kind, beta = ["square", "voronoi", "darts"][turn % 3], [1e4, 1e-4, [[3, 1], [1, 2]], 1][turn % 4]
    solution = iwg_par.solve(mesh_of(kind, 4), unrelated_polynomials(p, SUBDIVIDING[shape], beta), order=p)
    assert solution.report["subdivided_cells"] > 0
    assert solution.report["errors"]["l2"] < 1e-7
    assert solution.report["error_estimate"]["relative"] < 1e-5
    assert solution.report["warnings"] == []
    assert_balanced(solution)


@pytest.mark.mpi
@pytest.mark.parametrize("p", ORDERS)
def test_every_boundary_condition_and_a_variable_tensor(p):
    u, slope = f"(x + 2 * y)^{p - 1}", f"{p - 1} * (x + 2 * y)^{p - 2}"
    material = Material("all", beta=[["2 + x", "0.5 * y"], ["0.5 * y", "3 - y"]], exact=u)
    robin = Boundary("right", robin=(4, f"{u} + (3 + y) * {slope} / 4"))
    boundaries = [Boundary("x < 0.001 and y < 0.43", dirichlet="exact"), robin, Boundary("all", neumann="exact")]
    assert_exact(mesh_of("hexagon", 3), Problem([material], boundaries), 1e-9, order=p)


@pytest.mark.parametrize("p", ORDERS)
def test_inclusion_matches_other_codes(p):
    errors = [example("inclusion", mesh__n=n, method__order=p).solve().report["errors"]["l2"] for n in (8, 16, 32)]
    assert (np.array(errors) < 1.5 * np.array(INCLUSION[p])).all()


@pytest.mark.parametrize(
    "name, kind, p, values",
    [
        ("inclusion", "triangle", 2, {"parameters__beta_in": 1e-3}),
        ("inclusion", "voronoi", 3, {}),
        ("flower", "hexagon", 2, {}),
        ("flower", "square", 4, {}),
        ("coated-cylinder", "square", 3, {}),
    ],
)
def test_rates(name, kind, p, values):
    sizes = (20, 40)
    errors = [
        example(name, mesh__kind=kind, mesh__n=n, method__order=p, **values).solve().report["errors"] for n in sizes
    ]
    assert order([e["l2"] for e in errors], sizes) > p + 0.65
    assert order([e["gradient"] for e in errors], sizes) > p - 0.3


@pytest.mark.parametrize("fraction, ratio, expected", [(0.1, 2, 1.06896576), (0.7, 1000, 7.36821505)])
def test_cylinder_array_to_seven_digits(fraction, ratio, expected):
    values = {"parameters__area_fraction": fraction, "parameters__beta_ratio": ratio}
    result = example("cylinder-array", mesh__n=64, method__order=4, **values).solve().report
    assert result["boundary_flux"]["right"] == pytest.approx(expected, abs=1e-7)
    assert result["solver"]["iterations"] <= 40


@pytest.mark.parametrize("beta", [1e-6, 1e6])
def test_circle_moved_across_a_cell(beta):
    case = example("inclusion", mesh__n=16, method__order=3, parameters__beta_in=beta)
    shifts = [{"parameters.cx": 0.5 + shift, "parameters.cy": 0.5 + 0.618 * shift} for shift in np.arange(10) / 160]
    results = [case.with_values(values).solve().report for values in shifts]
    errors = np.array([result["errors"]["l2"] for result in results])
    assert np.abs(np.log(errors / np.median(errors))).max() < np.log(2)
    assert max(result["solver"]["iterations"] for result in results) <= 40


@pytest.mark.mpi
def test_values_fluxes_and_arrays_follow_the_order():
    solution = example("inclusion", mesh__n=12, method__order=4).solve()
    z = np.multiply.outer([0.1, 0.2999, 0.3001, 0.45], np.exp(1j * np.arange(20)))
    k, is_inside = -999 / 1001, np.abs(z) < 0.3
    flux = -np.where(is_inside, 1000 * (1 + k), 1 - k * 0.09 / z**2).conj()
    points = 0.5 + np.stack([z.real, z.imag], axis=-1)
    assert solution.u(points) == pytest.approx(z.real * (1 + k * np.where(is_inside, 1, 0.09 / abs(z) ** 2)), abs=3e-5)
    assert solution.flux(points) @ [1, 1j] == pytest.approx(flux, abs=5e-3)
    assert area(solution.report, "inclusion") == pytest.approx(math.pi * 0.09, rel=1e-11)
    assert_balanced(solution)


@pytest.mark.parametrize("form, tolerance", [("discs", 1e-6), ("function", 1e-6), ("image", 1e-4), ("vertices", 0.01)])
def test_shapes_from_data(form, tolerance):
    mesh, radius, pixels = Mesh.generate("square", 20), math.sqrt(0.5 / math.pi), (np.arange(256) + 0.5) / 256 - 0.5
    shape = {
        "discs": lambda: Discs([[0.5, 0.5, radius]]),
        "function": lambda: lambda x, y: np.hypot(x - 0.5, y - 0.5) < radius,
        "image": lambda: Image(-np.hypot(pixels, pixels[:, None]), threshold=-radius),
        "vertices": lambda: mesh.level_set(np.hypot(*(mesh.points() - 0.5).T) - radius),
    }[form]()
    result = report(mesh, two_phase(shape, 10, 1), order=3)
    assert result["boundary_flux"]["right"] == pytest.approx(2.41546738, rel=tolerance)  # by multipoles
    assert result["warnings"] == []


@pytest.mark.parametrize("p", [1, 3])
def test_a_thin_coat_far_from_the_origin(p):
    def flux(origin):
        mesh = Mesh.generate("hexagon", 8, [[origin] * 2, [origin + 1] * 2])
        level_set = f"abs(hypot(x - {origin + 0.5}, y - {origin + 0.5}) - 0.3) - 1e-4"
        return report(mesh, two_phase(level_set, 1e-4, 1), order=p)["boundary_flux"]["right"]

    assert flux(1e5) == pytest.approx(flux(0), rel=1e-4)


@pytest.mark.mpi
def test_more_ranks_than_cells():
    assert_exact(Mesh.generate("square", 1), unrelated_polynomials(3, SUBDIVIDING["crossing"], 100), order=3)


@pytest.mark.mpi
@pytest.mark.parametrize("p", [1, 3])
def test_all_ranks_agree_with_one(p):
    problem = two_phase("min(abs(hypot(x - 0.5, y - 0.5) - 0.25), abs(y - 0.5)) - 1e-3", 1e4, 1)
    one, many = (report(mesh_of("square", 6), problem, order=p, comm=comm) for comm in (WORLD.Split(WORLD.rank), WORLD))
    for key in ("unknowns", "subdivided_cells", "boundary_flux", "u_range"):
        assert many[key] == pytest.approx(one[key], rel=1e-7, abs=1e-9)
    assert many["error_estimate"]["relative"] == pytest.approx(one["error_estimate"]["relative"], rel=1e-5)


def test_the_tolerance_tightens_unless_it_is_given():
    def rtol(**settings):
        return report(mesh_of("square", 4), two_phase("x - 0.3", 2, 1), **settings)["problem"]["solver"]["rtol"]

    assert rtol(order=4) < rtol(order=2) < rtol() == 1e-10
    assert rtol(order=4, rtol=1e-6) == 1e-6


@pytest.mark.parametrize("pc", ["jacobi", "gamg", "lu"])
def test_petsc_options_replace_the_preconditioner(pc):
    problem = layered_polynomial(3, (0.8, 0.6), 0.71, (1, 10))
    assert assert_exact(mesh_of("square", 4), problem, order=3, petsc_options={"pc_type": pc})["solver"]["pc"] == pc


@pytest.mark.parametrize("settings", [{"order": 0}, {"order": 5}, {"order": 1.5}, {"order": 2, "scheme": "published"}])
def test_orders_that_are_refused(settings):
    with pytest.raises(InputError, match="order"):
        report(mesh_of(KINDS[0], 4), two_phase("x - 0.3", 2, 1), **settings)
