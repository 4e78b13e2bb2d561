"""Voids, the conditions on their walls, the parts that they cut off, and contact resistance."""

import math

import numpy as np
import pytest
from support import KINDS, LEFT_TO_RIGHT, gathered, order, report

import iwg_par
from iwg_par import Boundary, Discs, InputError, Material, Mesh, PointSource, Problem

pytestmark = pytest.mark.mpi
R = "hypot(x - 0.51, y - 0.48)"
# A square array of cylinders by Rayleigh's multipole method: (area fraction, beta, resistance) -> conductivity.
CYLINDERS = {(0.5, 0, 0): 0.324654472352, (0.7, 0, 0): 0.134540442223, (0.5, 10, 0.1): 1.63349194187}
CYLINDERS[0.7, 10, 1] = 0.573615251049


def void(level_set, name="hole"):
    return Material(name, beta=0, level_set=level_set)


@pytest.mark.parametrize("fraction, beta, resistance", CYLINDERS)
@pytest.mark.parametrize("degree, n, tolerance", [(1, 96, 1e-3), (4, 32, 1e-6)])
def test_cylinder_arrays(fraction, beta, resistance, degree, n, tolerance):
    disc = Discs([[0.5, 0.5, math.sqrt(fraction / math.pi)]])
    materials = [Material("disc", beta=beta, level_set=disc, contact_resistance=resistance), Material("rest", beta=1)]
    result = report(Mesh.generate("square", n), Problem(materials, LEFT_TO_RIGHT), order=degree)
    assert result["boundary_flux"]["right"] == pytest.approx(CYLINDERS[fraction, beta, resistance], rel=tolerance)
    assert result["materials"]["disc"]["area"] == pytest.approx(fraction, rel=1e-9)
    assert result["warnings"] == []


@pytest.mark.parametrize("kind, degree", [*((kind, 1) for kind in KINDS), ("square", 3), ("hexagon", 2)])
@pytest.mark.parametrize("position", [0.43, 0.5])
@pytest.mark.parametrize("resistance", [1e-14, 1e-9, "0.1 + 0.2 * nx", 1e7])
def test_resistances_in_series(kind, degree, position, resistance):
    first = Material("a", beta=2, level_set=f"x - {position}", contact_resistance=resistance, value_jump=0.25)
    second = Material("b", beta=100, level_set="x - 0.75", contact_resistance=0.5)
    problem = Problem([first, second, Material("c", beta=1)], LEFT_TO_RIGHT)
    result = report(Mesh.generate(kind, 8), problem, order=degree)
    total = position / 2 + (0.3 if isinstance(resistance, str) else resistance) + (0.75 - position) / 100 + 0.5 + 0.25
    assert result["boundary_flux"]["right"] == pytest.approx(1.25 / total, rel=1e-6)
    assert result["warnings"] == []


@pytest.mark.parametrize("resistance", [1e12, 1e30])
def test_a_practically_insulating_contact_is_a_void(resistance):
    disc = Material(
        "disc", beta=10, level_set=Discs([[0.5, 0.5, (0.5 / math.pi) ** 0.5]]), contact_resistance=resistance
    )
    result = report(Mesh.generate("square", 48), Problem([disc, Material("rest", beta=1)], LEFT_TO_RIGHT))
    assert result["boundary_flux"]["right"] == pytest.approx(CYLINDERS[0.5, 0, 0], rel=2e-3)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_eccentric_cylinders(degree):
    """In bipolar coordinates about (+-c, 0), u is linear in tau, and each circle has one tau."""
    c, taus = 0.3, (2.0, 0.7)
    hole, rim = (f"hypot(x - {c / math.tanh(tau)}, y - 0.013) - {c / math.sinh(tau)}" for tau in taus)
    tau = f"log(hypot(x + {c}, y - 0.013) / hypot(x - {c}, y - 0.013))"
    gap = Material("gap", beta=2, source=0, exact=f"({tau} - {taus[1]}) / {taus[0] - taus[1]}")
    walls = [Boundary("wire", dirichlet=1), Boundary("tube", dirichlet=0, name="ground")]
    problem = Problem([void(hole, "wire"), void(f"-({rim})", "tube"), gap], walls)
    results = [report(Mesh.generate("square", n, [[0, -0.5], [1, 0.5]]), problem, order=degree) for n in (24, 64)]
    assert order([result["errors"]["l2"] for result in results], [24, 64]) > degree + 0.75
    fluxes, flux = results[1]["boundary_flux"], 2 * 2 * math.pi / (taus[0] - taus[1])
    assert [-fluxes["wire"], fluxes["tube"], fluxes["ground"]] == pytest.approx(
        [flux] * 3, rel=3e-3 / 30 ** (degree - 1)
    )
    assert results[1]["warnings"] == []


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize("wall", [{"neumann": "exact"}, {"robin": (3, "log(0.2) - 2 / 0.2 / 3")}])
def test_flux_conditions_on_a_curved_wall(wall, degree):
    materials = [void(f"{R} - 0.2"), Material("rest", beta=2, source=0, exact=f"log({R})")]
    problem = Problem(materials, [Boundary("hole", **wall), Boundary("all", dirichlet="exact")])
    coarse, fine = (report(Mesh.generate("hexagon", n), problem, order=degree) for n in (16, 32))
    assert math.log2(coarse["errors"]["l2"] / fine["errors"]["l2"]) > degree + 0.7
    assert fine["boundary_flux"]["hole"] == pytest.approx(4 * math.pi, rel=2e-3)
    assert fine["balance"]["relative_imbalance"] < 1e-8


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("position", [0.5, 0.375, 0.43])
@pytest.mark.parametrize(
    "wall, resistance", [({"dirichlet": 3e7}, 0), ({"robin": (4, 3e7)}, 0.25), ({"robin": (1e25, 3e7)}, 0)]
)
def test_a_plane_wall_along_edges_or_not(position, wall, resistance, degree):
    boundaries = [Boundary("hole", **wall), Boundary("top", dirichlet=3e7 + 1)]
    problem = Problem([void(f"y - {position}"), Material("rest", beta=2)], boundaries)
    solution = iwg_par.solve(Mesh.generate("square", 8), problem, order=degree)
    assert solution.report["boundary_flux"]["hole"] == pytest.approx(1 / ((1 - position) / 2 + resistance), rel=1e-7)
    assert solution.report["materials"]["hole"] == {"area": pytest.approx(position), "mean_u": None}
    assert math.isnan(solution.u([0.3, position - 1e-4]))
    assert set(gathered(solution.arrays().material)) == {1}


def islands(source=0):
    moats = f"min(abs({R} - 0.2) - 0.07, abs(hypot(x - 0.09, y - 0.91) - 0.02) - 0.005)"
    inside = Material("island", beta=5, level_set=f"{R} - 0.2", source=source)
    return [void(moats), inside, Material("rest", beta=1)]


@pytest.mark.parametrize("kind", KINDS)
def test_parts_that_are_cut_off_are_set_aside_and_counted(kind):
    mesh = Mesh.generate(kind, 16)
    solution = iwg_par.solve(mesh, Problem(islands(), LEFT_TO_RIGHT))
    filled = [void(f"min({R} - 0.27, hypot(x - 0.09, y - 0.91) - 0.025)"), Material("rest", beta=1)]
    expected = report(mesh, Problem(filled, LEFT_TO_RIGHT))["boundary_flux"]["right"]
    assert solution.report["boundary_flux"]["right"] == pytest.approx(expected, rel=5e-3)
    assert solution.report["cut_off_parts"] == 2
    assert solution.report["materials"]["island"]["area"] == pytest.approx(math.pi * 0.13**2)
    assert np.isnan(solution.u([[0.5, 0.5], [0.51, 0.7499]])).all()


@pytest.mark.parametrize(
    "problem, cause",
    [
        (Problem(islands(source=1), LEFT_TO_RIGHT), "which voids cut off"),
        (Problem(islands(), LEFT_TO_RIGHT, point_sources=[PointSource((0.5, 0.5), 1)]), "void"),
        (Problem(islands(), [Boundary("island", dirichlet=1)]), "only a void has"),
        (Problem([Material("all", beta=0)]), "fill the whole mesh"),
        (Problem([Material("a", beta=0, source=1, level_set="x - 0.5"), Material("b", beta=1)]), "takes no source"),
        (
            Problem([Material("a", beta=1, contact_resistance=-1, level_set="x - 0.4"), Material("b", beta=1)]),
            "negative",
        ),
    ],
)
def test_refusals(problem, cause):
    with pytest.raises(InputError, match=cause):
        report(Mesh.generate("square", 8), problem)


def test_fluxes_balance_in_pieces_with_walls_and_contacts():
    core = Material("core", beta=50, level_set=f"{R} - 0.3", source=2, contact_resistance=0.2)
    materials = [void(f"{R} - 0.28 + 0.1 * x"), core, Material("rest", beta=1)]
    walls = [Boundary("hole", robin=(2, "x")), *LEFT_TO_RIGHT]
    arrays = iwg_par.solve(Mesh.generate("voronoi", 9), Problem(materials, walls), order=2).arrays()
    pieces = np.repeat(np.arange(len(arrays.area)), np.diff(arrays.offsets))
    assert np.bincount(pieces, arrays.side_flux) == pytest.approx(2 * arrays.area * (arrays.material == 1), abs=1e-9)
