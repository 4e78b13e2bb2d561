"""An internal resistance acts between the labels, discs or spheres of one material."""

import numpy as np
import pytest

import iwg_par
from iwg_par import Boundary, Discs, InputError, Material, Mesh, Problem, Scan, Spheres, effective, solve


def grid(dimension, n, **settings):
    return Mesh.generate(
        "cube" if dimension == 3 else "square", n, **({"box": [[0] * dimension, [1] * dimension]} | settings)
    )


def along_x(mesh, materials, **settings):
    image = settings.pop("image", None)
    return effective(mesh, Problem(materials, image=image), axes="x", **settings).report


@pytest.mark.mpi
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("dimension", [2, 3])
def test_labels_in_series(dimension, periodic):
    """Seven grains of one voxel each, side by side in two rows that carry the same flux."""
    places = np.indices((2,) * (dimension - 1) + (7,))
    scan = Scan((1000 + 31 * places[-1] + places[0]).astype(np.uint16))
    mesh = grid(dimension, scan.n, box=scan.box)
    report = along_x(
        mesh, [Material("grains", beta=2, label="1000:", internal_resistance=3)], image=scan, periodic=periodic
    )
    assert report["effective"]["along"]["x"] == pytest.approx(7 / (7 / 2 + 3 * (6 + periodic)), rel=1e-6)
    assert report["effective"]["fractions"] == pytest.approx({"grains": 1})


@pytest.mark.mpi
@pytest.mark.parametrize("dimension", [2, 3])
def test_it_goes_with_a_contact_and_a_jump_toward_other_materials(dimension):
    scan = Scan(np.broadcast_to(np.array([1, 1, 2, 3, 0, 0], dtype=np.uint8), (2,) * (dimension - 1) + (6,)))
    grains = Material("grains", beta=2, label="1:", internal_resistance=3, contact_resistance=5, value_jump=0.25)
    ends = [Boundary("left", dirichlet=1), Boundary("right", dirichlet=0)]
    solution = solve(grid(dimension, scan.n, box=scan.box), Problem([grains, Material("b", beta=1)], ends, image=scan))
    report = solution.report
    assert report["boundary_flux"]["right"] == pytest.approx(
        2 ** (dimension - 1) * 1.25 / (2 + 2 * 3 + 5 + 2), rel=1e-6
    )
    assert list(report["materials"]) == ["grains", "b"] and not report["warnings"]
    assert set(solution.arrays().material.tolist()) <= {0, 1}


@pytest.mark.mpi
@pytest.mark.parametrize("dimension, order, n", [(2, 1, 9), (2, 3, 5), (3, 1, 5), (3, 2, 4)])
def test_stiff_balls_in_a_row_conduct_through_the_areas_of_their_necks(dimension, order, n):
    """Four balls of radius 0.2, a third apart; so three necks in series."""
    table = [[x, *[0.47] * (dimension - 1), 0.2] for x in (0, 1 / 3, 2 / 3, 1)]
    balls = Material("balls", beta=1e6, level_set=(Spheres if dimension == 3 else Discs)(table), internal_resistance=2)
    report = along_x(grid(dimension, n), [balls, Material("pore", beta=0)], order=order)
    neck = np.sqrt(0.2**2 - 1 / 36)
    area = np.pi * neck**2 if dimension == 3 else 2 * neck
    assert report["effective"]["along"]["x"] == pytest.approx(area / (3 * 2), rel=2e-3 if order == 1 else 1e-4)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_ball_that_crosses_a_periodic_side_stays_one_grain(dimension):
    table = [[x, *[0.47] * (dimension - 1), 0.2] for x in (0.05, 0.05 + 1 / 3, 0.05 + 2 / 3)]
    balls = Material("balls", beta=1e6, level_set=(Spheres if dimension == 3 else Discs)(table), internal_resistance=2)
    report = along_x(grid(dimension, 6, periodic=["x"]), [balls, Material("pore", beta=0)])
    neck = np.sqrt(0.2**2 - 1 / 36)
    assert report["effective"]["along"]["x"] == pytest.approx(
        (np.pi * neck**2 if dimension == 3 else 2 * neck) / 6, rel=2e-3
    )


def test_two_grains_even_out_in_time():
    """Each has the capacity 1, and the conductance between them is 1 / 2. So their difference falls as exp(-t)."""
    scan = Scan(np.array([[1, 2]], dtype=np.uint8))
    grains = Material("grains", beta=1e5, label="1:", internal_resistance=2, capacity=1, initial="x < 1")
    problem = Problem([grains], [Boundary("all", neumann=0)], image=scan, time=iwg_par.Time(1))
    solution = solve(grid(2, scan.n, box=scan.box), problem, probes=[[0.5, 0.5], [1.5, 0.5]])
    assert -np.diff(solution.report["probes"])[0] == pytest.approx(np.exp(-1), rel=2e-3)


def test_the_key_of_a_problem_file(tmp_path):
    (tmp_path / "p.toml").write_text(
        '[mesh]\nkind = "square"\nn = 6\nbox = [[0, 0], [1, 1]]\n'
        '[[material]]\ndiscs = [[0.25, 0.5, 2], [0.85, 0.5, 2]]\nbeta = 1\ninternal_resistance = "1 + 0 * y"\n'
        "[[material]]\nbeta = 0\n"
    )
    report = iwg_par.load(tmp_path / "p.toml").effective(axes="x").report
    assert report["effective"]["along"]["x"] == pytest.approx(0.5)


@pytest.mark.mpi
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_resistance_that_acts_nowhere_is_warned_of(dimension):
    binder = Material("binder", beta=1, level_set="x < 0.5 and y < 0.75")
    grain = Material("grain", beta=20, level_set="y < 0.75", contact_resistance=1)
    (warning,) = along_x(grid(dimension, 4), [binder, grain, Material("pore", beta=0)])["warnings"]
    assert "of material 'grain' acts nowhere" in warning and "material 'binder'" in warning
    assert "internal_resistance" in warning
    apart = (Spheres if dimension == 3 else Discs)([[x, *[0.5] * (dimension - 1), 0.2] for x in (0.25, 0.75)])
    materials = [Material("balls", beta=2, level_set=apart, internal_resistance=1), Material("rest", beta=1)]
    (warning,) = along_x(grid(dimension, 8), materials)["warnings"]
    assert "internal_resistance of material 'balls' acts nowhere" in warning


@pytest.mark.parametrize(
    "level_set, periodic, message",
    [("x - 0.5", (), "give each grain a material"), (Discs([[0.5, 0.5, 0.55]]), ["x"], "its own periodic copy")],
)
def test_refusals(level_set, periodic, message):
    materials = [Material("a", beta=2, level_set=level_set, internal_resistance=1), Material("b", beta=1)]
    with pytest.raises(InputError, match=message):
        along_x(grid(2, 4, periodic=periodic), materials)
