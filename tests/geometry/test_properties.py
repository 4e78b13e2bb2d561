"""Seeded property tests over random lines, circles, polygons and contrasts."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import KINDS, assert_exact, darts, example, laminate, two_phase, u_cells

import iwg_par
from iwg_par import Boundary, Mesh
from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.arrays.points import from_complex
from iwg_par.element.protocol import LocalLoads
from iwg_par.results.probing import sample

MESHES = [*(Mesh.generate(kind, 6) for kind in KINDS), u_cells(3), darts(3)]
contrasts = st.floats(-6, 6).map(lambda exponent: 10.0**exponent)
coordinates = st.one_of(st.floats(0.05, 0.95), st.integers(1, 11).map(lambda k: k / 12))
nudges = st.sampled_from([0, 1e-3, -1e-7, 1e-10, -1e-12, 1e-14])
normals = st.one_of(
    st.sampled_from([(1, 0), (0, 1), (1, 1), (1, -1), (1, 2)]), st.floats(0, 6.3).map(lambda a: (np.cos(a), np.sin(a)))
)


@st.composite
def lines(draw):
    normal = draw(normals)
    return normal, normal[0] * draw(coordinates) + normal[1] * draw(coordinates) + draw(nudges)


@st.composite
def polygons(draw):
    """Star-shaped about the square's centre, and often far from convex."""
    radii = np.array(draw(st.lists(st.floats(0.1, 0.7), min_size=3, max_size=12)))
    angles = draw(st.floats(0, 1)) + 2 * np.pi * np.arange(len(radii)) / len(radii)
    return 0.5 + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


level_sets = st.one_of(
    lines().map(lambda line: f"{line[0][0]} * x + {line[0][1]} * y - {line[1]}"),
    st.tuples(coordinates, coordinates, coordinates).map(lambda c: f"hypot(x - {c[0]}, y - {c[1]}) - {c[2] / 2}"),
    st.floats(3, 30).map(lambda k: f"sin({k} * x) * cos({k} * y) - 0.1"),
    polygons().map(iwg_par.Outline),
)


def shoelace(points):
    x, y = (points - points[0]).T
    return (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def one_cell(polygon):
    return Mesh.from_arrays(polygon, [range(len(polygon))])


@settings(max_examples=100)
@given(polygons(), level_sets, contrasts, st.sampled_from(["split", "published"]))
def test_pieces_tile_the_cell_and_the_matrix_is_semidefinite(polygon, level_set, contrast, scheme):
    problem = two_phase(level_set, contrast, 1, [Boundary("all", dirichlet="x")])
    solution = iwg_par.solve(one_cell(polygon), problem, scheme=scheme)
    arrays = solution.arrays()
    areas = [shoelace(piece) for piece in np.split(arrays.points, arrays.offsets[1:-1])]
    assert min(areas) > 0
    assert [sum(areas), arrays.area.sum()] == pytest.approx([shoelace(polygon)] * 2, rel=1e-12)

    # Column j of the cell's matrix is its response to the value 1 on facet j.
    operator = solution._field.operator
    matrix = np.zeros((operator.count, operator.count, 1))
    for values, column in zip(np.eye(operator.count)[..., None], matrix, strict=True):
        for elements in operator.elements:
            elements.add_residual(DoubleDouble.of(values), LocalLoads(), column)
    matrix = -matrix[..., 0]
    size = max(contrast, 1)
    assert np.abs(matrix - matrix.T).max() < 1e-9 * size
    assert np.abs(matrix.sum(axis=0)).max() < 1e-9 * size
    scale = np.sqrt(np.diag(matrix))
    eigenvalues = np.linalg.eigvalsh(matrix / scale / scale[:, None])
    ratio = max(contrast, 1 / contrast)
    assert abs(eigenvalues[0]) < 1e-11 + 1e-13 * ratio  # rounding, in units of the softer material
    assert eigenvalues[1] > max(1e-4 / ratio, 100 * abs(eigenvalues[0]))


def test_the_areas_of_strongly_curved_pieces_sum_to_the_cells():
    polygon = np.array([(97, 50), (99, 99), (50, 65), (26, 74), (0, 50), (7, 7), (50, 22), (64, 36)]) / 100
    problem = two_phase("sin(29.9 * x) * cos(29.9 * y) - 0.1", 0.1, 1, [Boundary("all", dirichlet="x")])
    assert abs(iwg_par.solve(one_cell(polygon), problem).arrays().area.sum() - shoelace(polygon)) < 1e-14


@settings(max_examples=150)
@given(st.one_of(st.sampled_from(MESHES), polygons().map(one_cell)), lines(), contrasts)
def test_patch(mesh, line, contrast):
    assert_exact(mesh, laminate(line[0], [line[1]], (contrast, 1)))


@settings(max_examples=60)
@given(st.sampled_from(MESHES), level_sets)
def test_an_interface_without_contrast_changes_nothing(mesh, level_set):
    solution = iwg_par.solve(mesh, two_phase(level_set, 3, 3, [Boundary("all", dirichlet="x - 2 * y")]))
    arrays = solution.arrays()
    assert arrays.area.sum() == pytest.approx(1, rel=1e-12)
    assert arrays.u == pytest.approx(arrays.points @ [1, -2], abs=1e-7)


@settings(max_examples=60)
@given(st.sampled_from(KINDS), st.integers(5, 9), st.integers(2, 6), st.floats(0, 6.3), st.floats(0.45, 0.55))
def test_pieces_keep_a_coarse_flower_in_one_piece(kind, n, petals, turn, centre):
    """Away from the interface, every point lies in a piece of its true material."""
    angles = np.linspace(0, 2 * np.pi, 1000)
    curve = (0.3 + 0.13 * np.sin(petals * angles + turn)) * np.exp(1j * angles)
    level_set = f"hypot(x - {centre}, y - 0.5) - 0.3 - 0.13 * sin({petals} * atan2(y - 0.5, x - {centre}) + {turn})"
    solution = iwg_par.solve(Mesh.generate(kind, n), two_phase(level_set, 2, 1))
    points = (np.random.RandomState(0).uniform(-0.45, 0.45, (1500, 2))) @ [1, 1j]
    points = points[np.abs(points[:, None] - curve).min(axis=1) > 0.3 / n]
    is_outside = np.abs(points) > 0.3 + 0.13 * np.sin(petals * np.angle(points) + turn)
    assert np.array_equal(sample(solution._field, from_complex(points + centre + 0.5j))[3], is_outside)


@pytest.mark.parametrize("kind", ["square", "voronoi"])
@pytest.mark.parametrize("beta", [1e-6, 1e6])
def test_circle_moved_across_a_cell(kind, beta):
    """Every tenth of the benchmark's 200 positions."""
    case, results = example("inclusion", mesh__kind=kind, parameters__beta_in=beta), []
    for shift in np.arange(0, 200, 10) / 200 / 64:
        results.append(
            case.with_values({"parameters.cx": 0.5 + shift, "parameters.cy": 0.5 + 0.618 * shift}).solve().report
        )
    errors = np.array([result["errors"]["l2"] for result in results])
    assert np.abs(np.log(errors / np.median(errors))).max() < np.log(3)
    assert max(result["solver"]["iterations"] for result in results) <= 35
    assert not any(result["unresolved_cells"] for result in results)


def test_only_cells_near_the_interface_get_a_close_look():
    counts = []

    def level_set(x, y):
        counts.append(x.size)
        return np.hypot(x - 0.5, y - 0.5) - 0.3

    extra = []
    for n in (64, 128, 256):
        counts.clear()
        iwg_par.solve(Mesh.generate("square", n), two_phase(level_set, 10, 1))
        extra.append(sum(counts) - (n + 1) ** 2 - 2 * n**2)  # beyond one for each vertex and two for each cell
    assert (extra[2] - extra[1]) / (extra[1] - extra[0]) == pytest.approx(2, rel=0.05)  # a + b n, with no n^2
