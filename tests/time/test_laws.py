"""Data that depend on u, and reactions."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from time_support import column, run, strip

import iwg_par
from iwg_par import Boundary, ConvergenceError, InputError, Material, Mesh, Problem, Time

SIGMA = 5.670374419e-8
# k(u), and the inverse of its integral, for w from 0 to 1.
LAWS = {
    "1 + u": "sqrt(1 + 3 * (W)) - 1",
    "exp(3 * u)": "log(1 + (exp(3) - 1) * (W)) / 3",
    "u^3": "(0.6^4 + (1 - 0.6^4) * (W))^0.25",
}


def kirchhoff(law, contrast):
    """With beta = b k(u), the integral of k is harmonic: a disc in a uniform field."""
    k = (1 - contrast) / (1 + contrast)
    inside, outside = (
        LAWS[law].replace("W", f"0.5 + 0.9 * (x - 0.5) * (1 + {k} * {far})") for far in ("1", "0.09 / s")
    )
    materials = [
        Material("in", beta=f"{contrast} * ({law})", level_set="sqrt(s) - 0.3", exact=inside, source=0),
        Material("out", beta=law, exact=outside, source=0),
    ]
    return Problem(materials, parameters={"s": "(x - 0.5)^2 + (y - 0.5)^2"})


@pytest.mark.parametrize("law, contrast, order", [("1 + u", 1e6, 2), ("exp(3 * u)", 100, 1), ("u^3", 1e3, 2)])
def test_laws_match_kirchhoffs_transform_in_few_solves(law, contrast, order):
    reports = [iwg_par.solve(Mesh.generate("square", n), kirchhoff(law, contrast), order=order).report for n in (8, 16)]
    assert max(report["solver"]["nonlinear_iterations"] for report in reports) <= 15
    assert np.log2(reports[0]["errors"]["l2"] / reports[1]["errors"]["l2"]) > order + 0.6
    assert reports[1]["balance"]["relative_imbalance"] < 1e-8


@pytest.mark.mpi
@pytest.mark.parametrize("beta", ["1 + u", "k(u)", lambda u: 1 + u, lambda x, y, u: 1 + u, [["1 + u", 0], [0, 3]]])
def test_each_way_to_give_a_law(beta):
    ends = [Boundary("left", dirichlet=0), Boundary("right", dirichlet=1)]
    problem = Problem([Material("bar", beta=beta)], ends, tables={"k": [[0, 1], [2, 3]]})
    solution = iwg_par.solve(strip(8), problem, order=4)
    assert solution.u(0.5, 0.5) == approx(2.5**0.5 - 1, abs=1e-6)
    assert solution.flux(0.3, 0.5) == approx([-1.5, 0], abs=1e-4)
    assert solution.report["warnings"] == []


@pytest.mark.mpi
def test_law_in_3d_across_an_interface():
    """1 + u in series with 4: (1 + u / 2) u / 0.45 = 4 (1 - u) / 0.55 at the interface."""
    materials = [Material("a", beta="1 + u", level_set="x - 0.45"), Material("b", beta=4)]
    problem = Problem(materials, [Boundary("left", dirichlet=0), Boundary("right", dirichlet=1)])
    u = brentq(lambda u: (1 + u / 2) * u / 0.45 - 4 * (1 - u) / 0.55, 0, 1)
    report = iwg_par.solve(Mesh.generate("cube", [16, 2, 2]), problem).report
    assert report["boundary_flux"]["left"] == approx(4 * (1 - u) / 0.55, rel=1e-3)


@pytest.mark.parametrize("law, wall, top", [("exp(3 * u)", 0, (np.exp(3) - 1) / 3), ("u^3", 0.3, (1 - 0.3**4) / 4)])
def test_laws_driven_by_a_source(law, wall, top):
    """The integral of beta is a parabola, which reaches `top` where u = 1."""
    problem = Problem([Material("a", beta=law, source=2 * top)], [Boundary("left", dirichlet=wall)])
    solution = iwg_par.solve(strip(64), problem, order=3)
    assert solution.u(1, 0.5) == approx(1, abs=1e-3)
    assert solution.report["solver"]["nonlinear_iterations"] <= 15


def test_source_that_grows_with_u_and_runs_away():
    """Bratu's problem has a solution only up to lambda = 3.51."""
    ends = [Boundary(["left", "right"], dirichlet=0)]
    theta = brentq(lambda theta: theta - 2 * np.cosh(theta / 4), 0, 4)
    solution = iwg_par.solve(strip(8), Problem([Material("a", beta=1, source="2 * exp(u)")], ends), order=3)
    assert solution.u(0.5, 0.5) == approx(2 * np.log(np.cosh(theta / 4)), abs=2e-5)
    with pytest.raises(ConvergenceError, match=r"depend on u failed.*\(0\.\d*, 0\.5\).*may be no solution") as caught:
        iwg_par.solve(strip(8), Problem([Material("a", beta=1, source="5 * exp(u)")], ends))
    assert not caught.value.report["solver"]["converged"]


def test_beta_that_turns_negative_is_told_with_its_place():
    ends = [Boundary("left", dirichlet=0)]
    with pytest.raises(ConvergenceError, match=r"material 'a': beta must be positive.* at \(0\.[89].*where u = 1"):
        iwg_par.solve(strip(8), Problem([Material("a", beta="1 - u", source=5)], ends))


@pytest.mark.parametrize(
    "given", [{"source": "1 - u^3"}, {"source": 1, "reaction": "u^2"}, {"source": lambda u: 1 - u**3}]
)
def test_derived_and_given_sinks_agree(given):
    problem = Problem([Material("a", beta=1, initial=0.5, **given)], [Boundary("all", neumann=0)])
    assert iwg_par.solve(strip(4), problem).report["u_range"] == approx([1, 1], abs=1e-7)


@pytest.mark.mpi
@pytest.mark.parametrize("dimension", [2, 3])
def test_radiation_and_convection_from_the_wall_of_a_void(dimension):
    """A heated disc or ball. All its source leaves through its wall, which is at one temperature."""
    rho = "hypot(x - 0.5, y - 0.5, z - 0.5)" if dimension == 3 else "hypot(x - 0.5, y - 0.5)"
    materials = [Material("ball", beta=50, source=2e5, level_set=f"{rho} - 0.4"), Material("air", beta=0)]
    wall = [Boundary("air", robin=(10, 290), radiation=(0.7, 300))]
    mesh = Mesh.generate("cube", 10) if dimension == 3 else Mesh.generate("voronoi", 8)
    report = iwg_par.solve(mesh, Problem(materials, wall), order=4 - dimension).report
    u = brentq(lambda u: 10 * (u - 290) + 0.7 * SIGMA * (u**4 - 300**4) - 2e5 * 0.4 / dimension, 300, 3000)
    assert report["boundaries"]["air"]["mean_u"] == approx(u, rel=5e-3 if dimension == 3 else 1e-5)
    assert report["solver"]["nonlinear_iterations"] <= 15


def test_inflow_that_rises_with_u():
    """u' = 1 + u / 2 at x = 1 gives u = 2 x."""
    ends = [Boundary("left", dirichlet=0), Boundary("right", neumann="1 + u / 2")]
    for mesh in (strip(4), Mesh.generate("cube", [4, 1, 1])):
        assert iwg_par.solve(mesh, Problem([Material("a", beta=1)], ends)).report["u_range"] == approx([0, 2], abs=1e-6)


def test_a_thin_plate_radiates_as_its_ode_says():
    plate = Material("plate", beta=1e7, capacity=3e4, initial=1200)
    problem = Problem([plate], [Boundary("right", radiation=(0.9, 300))], time=Time(600, outputs=[60, 600]))
    report = run(strip(2), problem)
    ode = solve_ivp(lambda t, u: 0.9 * SIGMA * (300**4 - u**4) / 3e4, (0, 600), [1200], t_eval=[60, 600], rtol=1e-10)
    assert column(report, "heat") / 3e4 == approx(ode.y[0], abs=3e-4 * (1200 - ode.y[0, -1]))
    assert report["solver"]["nonlinear_iterations"] < 2 * report["time"]["steps"]


def test_all_laws_at_once_in_time_have_the_full_order():
    exact = "1 + sin(2 * x + t) * exp(-t) / 2"
    material = Material("a", beta="u^2", capacity="2 + x", reaction="u", exact=exact)
    problem = Problem([material], [Boundary("left", dirichlet="exact"), Boundary("right", neumann="exact")])
    problem = Problem(problem.materials, problem.boundaries, time=Time(0.5, outputs=1, tolerance=1e-6))
    errors = [run(strip(n), problem, order=2)["errors"]["l2"] for n in (4, 8)]
    assert np.log2(errors[0] / errors[1]) > 2.8


@pytest.mark.parametrize(
    "material, boundary, time, message",
    [
        ({}, {"radiation": (0.9, 0)}, None, "probably not in kelvin"),
        ({}, {"radiation": (0.9, "-20 + x")}, None, "probably not in kelvin"),
        ({}, {"radiation": (90, 300)}, None, "emissivity must lie between 0 and 1"),
        ({"capacity": 1}, {"radiation": (0.9, 300)}, Time(1), "u is 0 at .* not in kelvin"),
        ({}, {"radiation": (0.9, 300), "dirichlet": 1}, None, "not with dirichlet"),
        ({}, {"dirichlet": "u"}, None, "dirichlet cannot depend on u"),
        ({"capacity": "1 + u"}, {"dirichlet": 0}, Time(1), "Latent heat"),
        ({"capacity": -1}, {"dirichlet": 0}, Time(1), "capacity is negative"),
        ({"reaction": "x - 0.5"}, {"dirichlet": 0}, None, "reaction is negative"),
        ({"source": "t"}, {"dirichlet": 0}, None, r"add \[time\]"),
        ({"source": lambda x, y, t: t}, {"dirichlet": 0}, None, "has no time"),
        ({"velocity": [1, 0]}, {"dirichlet": 0}, None, "steady convection is not built"),
    ],
)
def test_refusals(material, boundary, time, message):
    with pytest.raises(InputError, match=message):
        iwg_par.solve(strip(4), Problem([Material("a", beta=1, **material)], [Boundary("all", **boundary)], time=time))


@pytest.mark.parametrize(
    "given, time", [({"beta": "1 + u"}, None), ({"beta": 1, "reaction": 1}, None), ({"beta": 1}, Time(1))]
)
def test_pairs_that_are_not_built(given, time):
    problem = Problem([Material("a", **given)], time=time)
    with pytest.raises(InputError, match="a tolerance with .* is not built"):
        iwg_par.solve(strip(4), problem, tolerance=1e-3)
    with pytest.raises(InputError, match="published scheme does not define"):
        iwg_par.solve(strip(4), problem, scheme="published")


def test_effective_values_ignore_time_but_refuse_a_law():
    stored = Problem([Material("a", beta=3, capacity=2, reaction=5, source="t")], time=Time(1))
    assert iwg_par.effective(strip(4), stored, axes="x").report["effective"]["along"]["x"] == approx(3)
    with pytest.raises(InputError, match="depends on u"):
        iwg_par.effective(strip(4), Problem([Material("a", beta="1 + u")]))


@pytest.mark.parametrize(
    "parameters, beta",
    [
        ({"u": 2, "t": 1}, "u + t"),
        ({"U": 2, "T": 1}, "u + t"),
        ({}, lambda t, u: 3 + 0 * t),
        ({}, lambda x, y, t=1, u=2: u + t + 0 * x),
    ],
)
def test_released_uses_of_the_names_t_and_u_keep_their_meaning(parameters, beta):
    ends = [Boundary("left", dirichlet=1), Boundary("right", neumann=lambda x, y, t, u: -3 * t)]
    report = iwg_par.solve(strip(4), Problem([Material("a", beta=beta)], ends, parameters)).report
    assert report["u_range"] == approx([0, 1], abs=1e-9)
    assert "nonlinear_iterations" not in report["solver"]
