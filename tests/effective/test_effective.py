"""Effective conductivities, against closed forms and Rayleigh's multipole solution."""

import numpy as np
import pytest

from iwg_par import (
    Boundary,
    Discs,
    InputError,
    Material,
    Mesh,
    Outline,
    PointSource,
    Problem,
    Scan,
    effective,
)
from iwg_par.cutmesh.polygons import cut_polygons
from iwg_par.linear import system

# A square array of cylinders in a matrix of beta 1: fraction, beta, contact resistance, and the multipole value.
CYLINDERS = [
    (0.3, 1e6, 0, 1.860185834),
    (0.5, 10, 0.1, 1.63349194187),
    (0.7, 0, 0, 0.134540442223),
    (0.7, 1000, 0, 7.36821504533),
    (0.7, 10, 1, 0.573615251049),
]


def found(mesh, *materials, **settings):
    result = effective(mesh, Problem(materials), **settings).report
    assert result["warnings"] == []
    return result["effective"]


def cylinders(fraction, beta, resistance, centre=(0.5, 0.5)):
    disc = Discs([[*centre, np.sqrt(fraction / np.pi)]])
    return Material("disc", beta=beta, contact_resistance=resistance, level_set=disc), Material("rest", beta=1)


@pytest.mark.parametrize(("n", "order", "tolerance"), [(256, 1, 1e-3), (64, 4, 1e-6)])
@pytest.mark.parametrize("row", CYLINDERS[2:], ids=str)
def test_cylinder_array(row, n, order, tolerance):
    result = found(Mesh.generate("square", n), *cylinders(*row[:3]), axes=["x"], order=order)
    assert result["along"] == pytest.approx({"x": row[3]}, rel=tolerance)
    low, high = result["bounds"]["hashin_shtrikman"]
    assert low < row[3] < high


@pytest.mark.parametrize(
    ("kind", "row", "centre"),
    [
        ("square", CYLINDERS[0], (0, 0)),
        ("square", CYLINDERS[1], (np.sqrt(0.5 / np.pi), 1 - np.sqrt(0.5 / np.pi))),  # it touches two sides
        ("triangle", CYLINDERS[2], (0.83, 0.11)),
        ("hexagon", CYLINDERS[3], (-2.3, 0.61)),
        ("voronoi", CYLINDERS[4], (0.97, 0.4)),
    ],
)
def test_a_periodic_cell_does_not_care_where_the_disc_lies(kind, row, centre):
    result = found(Mesh.generate(kind, 14), *cylinders(*row[:3], centre), periodic=True, order=4)
    assert np.array(result["tensor"]) / row[3] == pytest.approx(np.eye(2), abs=3e-6)
    assert result["fractions"]["disc"] == pytest.approx(row[0], rel=1e-6)


@pytest.mark.parametrize(
    ("periodic", "conditions"), [((), "ends"), ("y", "mixed"), pytest.param(True, "periodic", marks=pytest.mark.mpi)]
)
def test_three_layers_with_resistances(periodic, conditions):
    mesh = Mesh.generate("hexagon", [7, 4], [[1, 0], [3, 0.5]], periodic=periodic)
    first = Material("first", beta=1e-3, level_set="x - 1.5", contact_resistance=200)
    second = Material("second", beta=1e3, level_set="x - 2.1", contact_resistance=30)
    result = found(mesh, first, second, Material("third", beta=2))
    series = 0.5 / 1e-3 + 0.6 / 1e3 + 0.9 / 2 + 30 + 200 * (1 + (periodic is True))  # the seam is an interface too
    mean = (0.5 * 1e-3 + 0.6 * 1e3 + 0.9 * 2) / 2
    assert result["along"] == pytest.approx({"x": 2 / series, "y": mean}, rel=1e-9)
    assert result["bounds"]["wiener"] == pytest.approx([0, mean])
    assert (result["conditions"], "tensor" in result) == (conditions, periodic is True)


@pytest.mark.parametrize(
    ("kind", "order"),
    [("square", 1), ("triangle", 4), ("hexagon", 3), pytest.param("voronoi", 2, marks=pytest.mark.mpi)],
)
@pytest.mark.parametrize(("beta", "resistance"), [(1e4, 0), (5, 0.3), (0, 0)])
def test_a_laminate_at_45_degrees(kind, order, beta, resistance):
    layer = Material("layer", beta=beta, level_set="mod(x + y, 1) - 0.4", contact_resistance=resistance)
    result = found(Mesh.generate(kind, 4), layer, Material("rest", beta=1), periodic=True, order=order)
    along, across = 0.4 * beta + 0.6, 1 / (0.4 / beta + 0.6 + 2 * np.sqrt(2) * resistance) if beta else 0
    expected = np.array([[across + along, across - along], [across - along, across + along]]) / 2
    assert np.array(result["tensor"]) == pytest.approx(expected, rel=1e-9)


@pytest.mark.mpi
def test_one_anisotropic_material_keeps_its_tensor_even_on_one_cell():
    beta = [[3, -1], [-1, 2]]
    result = found(Mesh.generate("square", 1, [[0, 0], [5, 2]]), Material("all", beta=beta), periodic=True)
    assert np.array(result["tensor"]) == pytest.approx(np.array(beta))
    assert "bounds" not in result and "tortuosity" not in result


def test_kellers_relation_on_a_random_composite():
    """With the materials swapped, the tensor is beta_1 beta_2 K / det K."""
    random, mesh = np.random.RandomState(3), Mesh.generate("square", 18, periodic=True)
    centres = (np.indices((3, 3)).reshape(2, -1).T + random.uniform(-0.17, 0.17, (9, 2))) / 3
    discs = Discs(np.column_stack([centres, random.uniform(0.07, 0.11, 9)]))
    tensor, swapped = (
        np.array(found(mesh, Material("in", beta=a, level_set=discs), Material("out", beta=b), order=4)["tensor"])
        for a, b in ((20, 1), (1, 20))
    )
    assert abs(tensor[0, 1]) > 1e-3 and tensor[0, 1] == pytest.approx(tensor[1, 0])
    assert swapped == pytest.approx(20 * tensor / np.linalg.det(tensor), abs=1e-3)


@pytest.mark.parametrize("periodic", [pytest.param(False, marks=pytest.mark.mpi), True])
def test_what_does_not_connect_gives_exactly_zero(periodic):
    """A straight channel along x, and an island across the top and bottom that touches both."""
    pores = Outline([[(-1, 0.3), (2, 0.3), (2, 0.55), (-1, 0.55)], [(0.2, 0.8), (0.7, 0.8), (0.7, 1.1), (0.2, 1.1)]])
    materials = Material("pore", beta=2, level_set=pores), Material("solid", beta=0)
    result = found(Mesh.generate("triangle", 9), *materials, periodic=periodic)
    fraction = 0.25 + 0.5 * (0.3 if periodic else 0.2)
    assert result["along"] == {"x": pytest.approx(0.5), "y": 0}
    assert result["tortuosity"] == {"x": pytest.approx(fraction / 0.25), "y": None}
    assert result["bounds"] == {
        "wiener": pytest.approx([0, 2 * fraction]),
        "hashin_shtrikman": pytest.approx([0, 2 * fraction / (2 - fraction)]),
    }


def test_a_body_that_spans_the_cell_but_misses_its_copy_does_not_connect():
    bar = Outline([(-0.1, 0.1), (1.1, 0.7), (1.1, 0.85), (-0.1, 0.25)])
    materials, mesh = (Material("bar", beta=1, level_set=bar), Material("air", beta=0)), Mesh.generate("square", 10)
    assert found(mesh, *materials, periodic=True)["tensor"] == [[0, 0], [0, 0]]
    assert found(mesh, *materials)["along"]["x"] == pytest.approx(0.15 / 1.25, rel=0.05)


def periodic_finite_volumes(betas):
    """The tensor of unit pixels [x, y] with harmonic means, from the least energy of a mean gradient."""
    count, numbers = betas.size, np.arange(betas.size).reshape(betas.shape)
    steps = np.vstack([np.eye(count)[np.roll(numbers, -1, axis).ravel()] - np.eye(count) for axis in (0, 1)])
    own, beyond = np.tile(betas.ravel(), 2), np.concatenate([np.roll(betas, -1, axis).ravel() for axis in (0, 1)])
    roots = np.sqrt(2 * own * beyond / np.maximum(own + beyond, 1e-300))[:, None]
    drives = roots * np.repeat(np.eye(2), count, axis=0)
    left = drives - roots * steps @ np.linalg.lstsq(roots * steps, drives, rcond=1e-12)[0]
    return left.T @ left / count


@pytest.mark.parametrize(
    ("seed", "connects"),
    [(0, [True, True]), pytest.param(5, [False, True], marks=pytest.mark.mpi), (11, [False, False])],
)
def test_periodic_pores_near_percolation(seed, connects):
    labels = 1 * (np.random.RandomState(seed).rand(9, 12) < 0.58)
    problem = Problem([Material("pore", beta=1, label=1), Material("solid", beta=0)], image=(scan := Scan(labels)))
    result = effective(Mesh.generate("square", scan.n, scan.box), problem, periodic=True).report["effective"]
    assert np.array(result["tensor"]) == pytest.approx(periodic_finite_volumes(labels[::-1].T), abs=1e-12)
    assert [value != 0 for value in result["along"].values()] == connects


def test_all_that_drives_a_flow_is_ignored():
    hole = Material("hole", beta=0, level_set="y - 0.25")
    layer = Material("layer", beta=2, level_set="y - 0.5", source=9, value_jump=1, flux_jump="x")
    boundaries = [Boundary("top", dirichlet=7), Boundary("hole", neumann=1)]
    problem = Problem(
        [hole, layer, Material("rest", beta=4, exact="x^2")], boundaries, {}, [PointSource([0.5, 0.7], 1)]
    )
    solution = effective(Mesh.generate("square", 5), problem)
    assert solution.report["effective"]["along"] == {"x": pytest.approx(2.5), "y": 0}
    assert solution.u([0.3, 0.8]) == pytest.approx(0.7)  # the first axis is the one that is kept
    assert ["wall of 'hole' is ignored" in warning for warning in solution.report["warnings"]] == [True]


@pytest.mark.parametrize(("periodic", "matrices"), [(False, 2), (True, 1)])
def test_what_the_axes_share_is_built_once(periodic, matrices, monkeypatch):
    calls = []
    for module, name in ((cut_polygons, "cut"), (system, "global_matrix")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, name=name, real=real: calls.append(name) or real(*given))
    found(Mesh.generate("square", 16), *cylinders(0.3, 2, 0), periodic=periodic)
    assert calls == ["cut", *["global_matrix"] * matrices]


@pytest.mark.mpi
def test_holes_in_a_mesh_count_as_voids_and_missing_ends_are_refused():
    points = [(x, y) for y in (0, 0.25, 0.5, 1) for x in (0, 1)]
    strips, material = Mesh.from_arrays(points, [[0, 1, 3, 2], [4, 5, 7, 6]]), Material("all", beta=4)
    for periodic in (False, True):
        result = found(strips, material, periodic=periodic)
        assert result["along"] == {"x": pytest.approx(3), "y": 0}
        assert result["bounds"]["wiener"] == pytest.approx([0, 3])
    with pytest.raises(InputError, match="no edge on the right side"):
        found(Mesh.from_arrays([(0, 0), (1, 0.5), (0, 1)], [[0, 1, 2]]), material)
