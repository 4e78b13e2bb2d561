"""Values from series, transfer matrices and closed forms."""

import numpy as np
import pytest
from pytest import approx
from time_support import column, disc, run, strip

import iwg_par
from iwg_par import Boundary, Material, Mesh, Problem, Time

INSULATED = [Boundary("all", neumann=0)]


@pytest.mark.parametrize(
    "cells, order, errors", [(64, 1, [0.038, 0.047, 1.65, 0.024]), (64, 3, [5e-4, 7e-4, 0.048, 1.6e-4])]
)
def test_two_half_spaces_in_contact(cells, order, errors):
    copper = Material("copper", beta=400, capacity=3.45e6, initial=100, level_set="x - 0.09")
    glass = Material("glass", beta=1.4, capacity=1.65e6, initial=20)
    problem = Problem([copper, glass], INSULATED, time=Time(1, outputs=1, tolerance=1e-5))
    mesh = Mesh.generate("square", [cells, 1], box=[[0, 0], [0.1, 0.1 / cells]])
    report = run(mesh, problem, order=order, probes=[[x, 0.05 / cells] for x in (0.09, 0.085, 0.091)])
    gained = 1.65e6 * 0.01 * (report["materials"]["glass"]["mean_u"] - 20)
    found = [*(np.array(report["probes"]) - [96.855571, 97.664795, 54.023612]), gained / 131806.37 - 1]
    assert (np.abs(found) < errors).all(), found
    assert report["time"]["heat"] == approx(report["time"]["balance"]["initial_heat"], rel=1e-11)


@pytest.mark.mpi
def test_layered_slab_with_a_layer_without_capacity():
    materials = [
        Material("a", beta=10, capacity=5, level_set="x - 0.37"),
        Material("b", beta=0.05, level_set="x - 0.39"),
        Material("c", beta=1, capacity=1),
    ]
    problem = Problem(materials, [Boundary("left", dirichlet=1)], time=Time(1, outputs=[0.05, 0.2, 1], tolerance=1e-5))
    report = run(strip(16), problem, order=3, probes=[[0.2, 0.5], [1, 0.5]])
    probes = [[0.82728858, 0.00442463], [0.97800673, 0.24437508], [0.99711210, 0.89729139]]
    assert column(report, "probes") == approx(np.array(probes), abs=3e-5)
    assert -column(report, "boundary_flux", "left") == approx([9.6054722, 1.1128741, 0.1456039], rel=1e-3)
    assert column(report, "heat") == approx([1.6141956, 2.0289280, 2.4016976], rel=1e-4)


@pytest.mark.mpi
def test_disc_in_a_matrix_within_a_void():
    materials = [
        Material("disc", beta=100, capacity=10, level_set="rho - 0.2"),
        Material("matrix", beta=1, capacity=1, level_set="rho - 0.45"),
        Material("beyond", beta=0),
    ]
    time = Time(0.5, outputs=[0.02, 0.1, 0.5])
    problem = Problem(materials, [Boundary("beyond", dirichlet=1)], {"rho": "hypot(x - 0.5, y - 0.5)"}, time=time)
    report = run(Mesh.generate("hexagon", 12), problem, order=3, probes=[[0.5, 0.5], [0.8, 0.5]])
    probes = [[0.053549747, 0.482148642], [0.395950097, 0.687765845], [0.937063031, 0.967467808]]
    assert column(report, "probes") == approx(np.array(probes), rel=1e-3)
    assert column(report, "heat") == approx([0.387632823, 0.892890626, 1.676055755], rel=1e-3)
    assert -column(report, "boundary_flux", "beyond") == approx([8.62420106, 4.94287286, 0.51500598], rel=1e-3)


@pytest.mark.parametrize("cells, order, error", [(16, 1, 0.034), (6, 2, 0.01)])
def test_thiele_sphere(cells, order, error):
    materials = [
        Material("pellet", beta=1, reaction=100, level_set="rho - 0.3"),
        Material("film", beta=10, level_set="rho - 0.48"),
        Material("beyond", beta=0),
    ]
    problem = Problem(materials, [Boundary("beyond", dirichlet=1)], {"rho": "hypot(x - 0.5, y - 0.5, z - 0.5)"})
    report = iwg_par.solve(Mesh.generate("cube", cells), problem, order=order).report
    assert report["balance"]["reaction"] == approx(7.0624010, rel=error)
    assert -report["boundary_flux"]["beyond"] == approx(report["balance"]["reaction"], rel=1e-9)
    assert report["balance"]["source"] == 0


def test_periodic_heating_of_a_wall():
    layers = [
        Material("wool", beta=0.04, capacity=4.2e4, level_set="x - 0.1"),
        Material("concrete", beta=1.8, capacity=2.4e6),
    ]
    air = [Boundary("left", robin=(25, "10 * sin(2 * pi * t / 86400)")), Boundary("right", robin=(1 / 0.13, 0))]
    hours = 14 * 24 + np.arange(6, 25, 6)
    report = run(strip(8, 0.3), Problem(layers, air, time=Time(15 * 86400, outputs=3600 * hours)), order=3)
    wave = 2j * np.mean(column(report, "boundary_flux", "right") * np.exp(-2j * np.pi * hours / 24))
    assert abs(wave) == approx(0.6070708, rel=1e-3)
    assert -np.angle(wave) * 12 / np.pi == approx(8.00238, rel=1e-3)


@pytest.mark.parametrize(
    "pulse",
    [
        "where(0.5 < t < 0.501, 1000, 0)",
        "1000 * (abs(t - 0.5005) < 0.0005)",
        "1000 * (mod(t + 0.5, 1) < 0.001)",
        "pulse(t)",
        "exp(-((t - 0.5005) / 0.0004)^2) / (0.0004 * sqrt(pi))",
        lambda x, y, t: 1000.0 if 0.5 < t < 0.501 else 0.0,
    ],
)
def test_laser_flash_with_a_late_pulse(pulse):
    tables = {"pulse": [[0, 0], [0.5, 0], [0.5, 1000], [0.501, 1000], [0.501, 0], [1, 0]]}
    time = Time(1, outputs=[0.5005 + 0.1387853], tolerance=1e-5)
    problem = Problem(
        [Material("foil", beta=1, capacity=1)], [Boundary("left", neumann=pulse)], time=time, tables=tables
    )
    report = run(strip(16), problem, order=2, probes=[[1, 0.5]])
    assert report["time"]["heat"] == approx(1, abs=1e-3 if "exp" in str(pulse) else 1e-9)
    assert column(report, "probes", 0)[0] == approx(0.5, abs=1e-3 if "exp" in str(pulse) else 5e-5)
    assert report["time"]["steps"] < 350


@pytest.mark.parametrize("cells, order, error", [(10, 1, 1.15), (40, 1, 0.056), (10, 4, 0.0018)])
def test_nafems_t3(cells, order, error):
    ends = [Boundary("left", dirichlet=0), Boundary("right", dirichlet="100 * sin(pi * t / 40)")]
    problem = Problem(
        [Material("steel", beta=35, capacity=7200 * 440.5)], ends, time=Time(32, outputs=1, tolerance=1e-5)
    )
    assert run(strip(cells, 0.1), problem, order=order, probes=[[0.08, 0.5]])["probes"] == approx(
        [36.603116], abs=error
    )


@pytest.mark.mpi
@pytest.mark.parametrize("mesh", [strip(10, 0.1), Mesh.generate("cube", [10, 1, 1], [[0, 0, 0], [0.1, 1, 1]])])
def test_nafems_t2(mesh):
    """It takes Stefan and Boltzmann's constant as 5.67e-8."""
    ends = [Boundary("left", dirichlet=1000), Boundary("right", radiation=(0.98 * 5.67 / 5.670374419, 300))]
    report = iwg_par.solve(mesh, Problem([Material("bar", beta=55.6)], ends)).report
    assert report["boundaries"]["right"]["mean_u"] == approx(927.007606, abs=1e-5)
    assert report["boundary_flux"]["right"] == approx(40583.771, rel=1e-7)
    assert report["solver"]["nonlinear_iterations"] <= 7


@pytest.mark.mpi
def test_moving_plane():
    d = "x * cos(0.4) + y * sin(0.4) - 0.4 - t"
    materials = [
        Material("in", beta=100, capacity=10, level_set="d", exact="1 + (1 - exp(-10 * d / 100)) / 10", source=0),
        Material("out", beta=1, capacity=2, exact="1 + (1 - exp(-2 * d)) / 2", source=0),
    ]
    report = run(Mesh.generate("square", 16), Problem(materials, parameters={"d": d}, time=Time(0.25, outputs=1)))
    assert report["errors"]["l2"] < 2.05e-4
    assert report["time"]["balance"]["change_of_material"] == approx(2.1714089, abs=6.6e-4)


def test_moving_disc():
    report = run(Mesh.generate("square", 16), disc(is_moving=True), probes=[[0.9, 0.5]])
    assert report["errors"]["l2"] < 1.28e-3
    assert report["probes"] == approx([0.20446549], abs=3e-3)
    assert report["warnings"] == []
