"""Solutions that are linear in each layer are exact in 3D, and curved ones converge at order 2."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from three_d_support import cube, layers, sphere_in_a_field

from iwg_par import Boundary, Material, Mesh, Problem, solve

FULL = [[3, 1, 0.5], [1, 2, -0.4], [0.5, -0.4, 1]]
TILTED = (0.5, 0.7, -0.3)
PLANES = {
    "tilted": (TILTED, 0.43),
    "through vertices": ((1, 1, 1), 1.5),
    "through edges": ((1, -1, 0), 0),
    "along faces": ((0, 0, 1), 0.5),
    "flat slivers": ((0, 1, 0), 0.5 + 1e-9),
    "corner slivers": ((1, 1, 1), 1.5 + 1e-7),
    "wedges": ((1, 1e-6, 0), 0.5 + 4e-7),
}


def require_exact(mesh, problem, tolerance=1e-7):
    report = solve(mesh, problem, rtol=1e-12).report
    size = np.sqrt(sum(one["volume"] for one in report["materials"].values())) * np.ptp(report["u_range"])
    assert report["errors"]["l2"] < tolerance * size
    assert not report["warnings"]


@pytest.mark.parametrize("betas", [(1, 1e6), (1e6, 1)])
@pytest.mark.parametrize("plane", PLANES)
def test_a_plane_at_high_contrast(plane, betas):
    normal, offset = PLANES[plane]
    require_exact(cube(4), layers(normal, [offset], betas))


@pytest.mark.mpi
@pytest.mark.parametrize("n", [1, 2, (3, 4, 5)])
@pytest.mark.parametrize("plane", ["tilted", "through vertices", "along faces"])
def test_a_plane_with_all_that_can_happen_on_it(plane, n):
    normal, offset = PLANES[plane]
    further = {"resistance": 0.2} if n == 2 else {"flux_jump": -0.7}
    require_exact(cube(n), layers(normal, [offset], [FULL, 100], value_jump=0.4, **further))


@settings(max_examples=25)
@given(
    st.tuples(*[st.sampled_from([0, 1, -1, 2, 0.37, 1e-4, 1e-9])] * 3).filter(lambda n: max(map(abs, n)) > 0.1),
    st.tuples(*[st.sampled_from([1 / 3, 2 / 3, 0.5, 0.41])] * 3),
    st.sampled_from([0, 1e-13, -1e-10, 1e-7, -1e-4]),
    st.sampled_from([1e-6, 1, 1e6]),
)
def test_any_plane(normal, point, shift, beta):
    require_exact(cube(3), layers(normal, [float(np.dot(normal, point)) + shift], [beta, 1]))


@pytest.mark.parametrize("betas", [(1, 1e6), (1e6, 1)])
@pytest.mark.parametrize(
    "box",
    [
        [[0, 0, 0], [100, 1, 0.1]],
        [[1e5, -2e5, 3e4], [1e5 + 1, -2e5 + 1, 3e4 + 1]],
        [[0, 0, 0], [1e-6, 2e-6, 1e-6]],
    ],
    ids=["stretched", "far", "micrometres"],
)
def test_any_box(box, betas):
    normal = np.divide(TILTED, np.ptp(box, axis=0))
    problem = layers(normal, [float(normal @ np.mean(box, axis=0)) + 0.02], betas)
    require_exact(cube(4, box=box), problem)


@pytest.mark.parametrize("betas", [(1, 1e4, 1e-2, 5), (FULL, np.diag([1, 20, 0.1]).tolist(), 7, FULL)])
@pytest.mark.parametrize("normal, offsets", [(TILTED, [0.4, 0.43, 0.47]), ((1, 0, 0), [0.4, 0.5, 0.5001])])
def test_several_layers_in_one_cell(normal, offsets, betas):
    require_exact(cube(4), layers(normal, offsets, betas))
    require_exact(cube(4), layers(normal, offsets, betas, value_jump=0.3, flux_jump=0.01))


@pytest.mark.parametrize("resistance", [0, 1e-12, 1, 1e8, 1e15])
@pytest.mark.parametrize("at", [0.4, 0.5])
def test_contact_resistance_adds_in_series(at, resistance):
    materials = [Material("a", beta=2, level_set=f"z - {at}", contact_resistance=resistance), Material("b", beta=5)]
    report = solve(cube(4), Problem(materials, [Boundary("back", dirichlet=1), Boundary("front", dirichlet=0)])).report
    assert report["boundary_flux"]["front"] * (at / 2 + resistance + (1 - at) / 5) == pytest.approx(1, rel=1e-6)


def test_exact_fluxes_on_the_sides():
    boundaries = [Boundary("left", dirichlet="exact"), Boundary("all", neumann="exact")]
    require_exact(cube(4), layers(TILTED, [0.43], [FULL, 50], boundaries))


def errors(problem, sizes):
    reports = [solve(cube(n), problem).report for n in sizes]
    assert not any(report["unresolved_cells"] for report in reports)
    return [report["errors"]["l2"] for report in reports]


@pytest.mark.parametrize("beta", [1e-6, 1e6])
def test_a_sphere_converges_at_order_2(beta):
    coarse, fine = errors(sphere_in_a_field(beta), (8, 16))
    assert coarse / fine > 3 and fine < 1.3e-3


def test_derived_sources_and_variable_tensors_converge_at_order_2():
    r2 = "((x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2)"
    tensor = [["2 + x", "0.3 * y", 0], ["0.3 * y", 2, "z / 2"], [0, "z / 2", "1 + x * y"]]
    level_set = f"{r2} - 0.11"
    inside = Material("in", beta=tensor, level_set=level_set, exact=f"({level_set})^2 * sin(x + 2 * y) + 1")
    outside = Material("out", beta="1 + x * z", exact=f"({level_set})^2 * exp(x - y) + 1")
    coarse, fine = errors(Problem([inside, outside]), (8, 16))
    assert coarse / fine > 3.3


def test_callables_give_what_formulas_give():
    def solved(level_set, beta, source, jump, value):
        inside = Material("in", beta=beta, level_set=level_set, source=source, flux_jump=jump)
        problem = Problem([inside, Material("out", beta=1)], [Boundary("all", dirichlet=value)])
        return solve(cube(6), problem).u(np.random.default_rng(0).random((50, 3)))

    expected = solved("x + y * z - 0.6", "2 + z", "x * y", "nz + x", "y - z")
    found = solved(
        lambda x, y, z: x + y * z - 0.6,
        lambda x, y, z: 2 + z,
        lambda x, y, z: x * y,
        lambda x, y, z, nx, ny, nz: nz + x,
        lambda x, y, z: y - z,
    )
    assert found == pytest.approx(expected, abs=1e-7)


def test_steps_in_the_data_are_cut_like_interfaces():
    ends = [Boundary("back", dirichlet=1), Boundary("front", dirichlet=0)]
    report = solve(cube(4), Problem([Material("a", beta="where(z < 0.3, 1, 1000)")], ends)).report
    assert report["boundary_flux"]["front"] == pytest.approx(1 / (0.3 + 0.7 / 1000), rel=1e-8)
    report = solve(cube(4), Problem([Material("a", beta=1, source="where(x + y + z < 0.9, 6, 0)")])).report
    assert report["balance"]["outflow"] == pytest.approx(0.9**3, rel=1e-8)


def test_an_extruded_problem_gives_the_plane_answer():
    materials = [Material("rod", beta=20, level_set="hypot(x - 0.5, y - 0.45) - 0.3", source=3), Material("b", beta=1)]
    problem = Problem(materials, [Boundary("left", dirichlet=1), Boundary("top", robin=(2, 0))])
    plane = solve(Mesh.generate("square", 16, [[0, 0], [1, 1]]), problem, order=3).report
    space = solve(cube((24, 24, 2)), problem).report
    assert space["boundary_flux"]["top"] == pytest.approx(plane["boundary_flux"]["top"], rel=5e-3)
    assert space["materials"]["rod"]["mean_u"] == pytest.approx(plane["materials"]["rod"]["mean_u"], rel=5e-3)


@pytest.mark.mpi
@pytest.mark.parametrize("periodic", [(), ("x", "y")])
@pytest.mark.parametrize("n", [(1, 2, 3), 5])
def test_petscs_matrix_is_that_of_the_elements(n, periodic):
    """Refinement would make up for a wrong matrix. With the right one, a factorisation needs a single step."""
    ball = Material("ball", beta=FULL, level_set="hypot(x - 0.4, y - 0.5, z - 0.3) - 0.37", source=1)
    problem = Problem([ball, Material("rest", beta=1)], [Boundary("z < 1e-9", dirichlet=0)])
    report = solve(cube(n, periodic=periodic), problem, petsc_options={"pc_type": "redundant"}).report
    assert report["solver"]["iterations"] == 1
