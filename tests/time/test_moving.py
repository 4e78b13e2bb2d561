"""Interfaces that move, and bodies that carry their heat."""

import numpy as np
import pytest
from mpi4py import MPI
from pytest import approx
from time_support import column, disc, run

import iwg_par
from iwg_par import Boundary, InputError, Material, Mesh, Problem, Time

INSULATED = [Boundary("all", neumann=0)]


def test_order_on_voronoi_cells():
    errors = [run(Mesh.generate("voronoi", n), disc(is_moving=True, end=0.1))["errors"]["l2"] for n in (8, 16)]
    assert np.log2(errors[0] / errors[1]) > 1.8


@pytest.mark.mpi(min_size=2)
def test_ranks_agree():
    problem, mesh = disc(is_moving=True, end=0.1), Mesh.generate("hexagon", 8)
    alone, shared = (run(mesh, problem, comm=comm)["errors"]["l2"] for comm in (MPI.COMM_SELF, MPI.COMM_WORLD))
    assert shared == approx(alone, rel=1e-6)


@pytest.mark.mpi
def test_growing_ball_leaves_a_uniform_value_alone_and_brings_its_heat():
    ball = Material("ball", beta=100, capacity=5, initial=300, level_set="hypot(x, y, z) - 0.5 - t")
    problem = Problem([ball, Material("rest", beta=1, capacity=1, initial=300)], INSULATED, time=Time(0.2, outputs=1))
    report = run(Mesh.generate("cube", 6), problem)
    assert report["u_range"] == approx([300, 300], abs=1e-6)
    assert report["time"]["balance"]["change_of_material"] == approx(4 * 300 * np.pi / 6 * (0.7**3 - 0.5**3), rel=0.02)


@pytest.mark.mpi
def test_hot_disc_carries_its_heat_and_its_gradient():
    level_set = "hypot(x - 0.3 - t, y - 0.5) - 0.2"
    body = Material(
        "body", beta=100, capacity=1e6, initial="1 + y - 0.5 + 2 * (x - 0.3)", velocity=[1, 0], level_set=level_set
    )
    problem = Problem([body, Material("air", beta=1e-3, capacity=1e-3)], INSULATED, time=Time(0.2, outputs=1))
    report = run(Mesh.generate("square", 10), problem, probes=[[0.55, 0.52], [0.42, 0.45]])
    assert report["probes"] == approx([1.12, 0.79], abs=0.01)


@pytest.mark.mpi
@pytest.mark.parametrize("dimension", [2, 3])
def test_wave_is_carried_around_a_periodic_box(dimension):
    exact = "exp(-0.02 * 4 * pi^2 * t) * sin(2 * pi * (x - t))"
    material = Material("a", beta=0.02, capacity=1, velocity=[1, 0, 0][:dimension], exact=exact, source=0)
    mesh = Mesh.generate(
        "cube" if dimension == 3 else "square",
        [24, 3, 3][:dimension],
        [[0] * dimension, [1, 0.125, 0.125][:dimension]],
        periodic=True,
    )
    report = run(mesh, Problem([material], time=Time(0.25, outputs=1)))
    assert report["errors"]["l2"] < 0.02 * 0.125 ** ((dimension - 1) / 2)


def test_plane_in_3d_at_order_2():
    """A wave that travels with the interface."""
    exact = "1 + (1 - exp(-{c} * d / {beta})) / {c}"
    materials = [
        Material("in", beta=100, capacity=10, level_set="d", exact=exact.format(c=10, beta=100), source=0),
        Material("out", beta=1, capacity=2, exact=exact.format(c=2, beta=1), source=0),
    ]
    problem = Problem(materials, parameters={"d": "0.8 * x + 0.6 * z - 0.5 - t"}, time=Time(0.1, outputs=1))
    assert run(Mesh.generate("cube", [4, 1, 4]), problem, order=2)["errors"]["l2"] < 3e-4


def test_material_that_switches_at_a_time():
    heavy = Material("heavy", beta=1, capacity=3, initial=2, level_set="where(t > 1, x - 0.4, 1)")
    problem = Problem([heavy, Material("rest", beta=1, capacity=1, initial=2)], INSULATED, time=Time(2, outputs=2))
    assert column(run(Mesh.generate("square", 4), problem), "heat") == approx([2, 3.6])


def test_spot_of_a_source_that_enters_later():
    material = Material("a", beta=1, capacity=1, source="where(abs(x + 1 - 4 * t) < 0.1, 1, 0)")
    report = run(
        Mesh.generate("square", [2, 1]), Problem([material], INSULATED, time=Time(0.4, outputs=1, tolerance=1e-2))
    )
    assert report["time"]["heat"] == approx(0.2 * (0.4 - 0.25), rel=0.02)


@pytest.mark.mpi
@pytest.mark.parametrize("is_last", [False, True])
def test_moving_voids_are_refused(is_last):
    given = [{"beta": 0}, {"beta": 1, "capacity": 1}][:: -1 if is_last else 1]
    materials = [Material("a", level_set="x - 0.4 - t / 10", **given[0]), Material("b", **given[1])]
    with pytest.raises(InputError, match="void.* not built"):
        iwg_par.solve(Mesh.generate("square", 4), Problem(materials, INSULATED, time=Time(1)))
