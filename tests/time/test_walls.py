"""A given value on a void's wall, where the elements take a mass term or a beta that depends on u."""

import pytest

import iwg_par
from iwg_par import Boundary, Material, Mesh, Problem, Time

HOLE = Material("hole", beta=0, level_set="max(abs(x - 0.5), abs(y - 0.5)) - 0.25")
GIVEN = [Boundary("hole", dirichlet="exact"), Boundary("all", dirichlet="exact")]


@pytest.mark.mpi
@pytest.mark.parametrize(("kind", "order"), [("square", 1), ("hexagon", 2), ("cube", 2)])
def test_a_linear_function_of_place_and_time_is_exact(kind, order):
    plate = Material("plate", beta=1, capacity=3, reaction=20, exact="5 + x - 2 * y + t")
    problem = Problem([HOLE, plate], GIVEN, time=Time(0.1, outputs=1))
    report = iwg_par.solve(Mesh.generate(kind, (7, 7, 2) if kind == "cube" else 7), problem, order=order).report
    assert report["errors"]["l2"] < (1e-2 if order == 1 else 1e-6)
    assert report["time"]["heat"] == pytest.approx(3 * 0.75 * 4.6, rel=1e-5)


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["square", "cube"])
def test_a_beta_that_hardly_depends_on_u_gives_the_linear_answer(kind):
    def flux(beta):
        ends = [Boundary("hole", dirichlet="1 + y"), Boundary("right", dirichlet=0)]
        solution = iwg_par.solve(Mesh.generate(kind, 7), Problem([HOLE, Material("plate", beta=beta)], ends))
        return solution.report["boundary_flux"]["right"]

    assert flux("1 + 1e-12 * u") == pytest.approx(flux(1), rel=1e-6)
