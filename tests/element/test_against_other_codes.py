"""The condensed solve against the uncondensed equations, written out cell by cell, and against scikit-fem."""

import numpy as np
import pytest
import scipy.sparse.linalg
import skfem
from skfem.models.poisson import laplace

import iwg_par
from iwg_par import Boundary, Material, Mesh, Problem
from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.arrays.tensors import Tensors
from iwg_par.arrays.terms import Couplings
from iwg_par.element.copies import congruent_classes
from iwg_par.element.polygons import PolygonElements, Shapes
from iwg_par.element.protocol import LocalLoads, Ties
from iwg_par.element.scheme import SCHEMES

N, NORMAL, OFFSET, BETAS, SOURCES = 4, np.array([0.8, 0.6]), 0.67, (50.0, 2.0), (3.0, -1.0)


def side_of(point):
    return int(point @ NORMAL > OFFSET)


def basis(point):
    """Values and gradients of 1, t.x and n.x / beta; they span P1 in an uncut cell too."""
    tangent, beta = np.array([-NORMAL[1], NORMAL[0]]), BETAS[side_of(point)]
    return np.array([1, point @ tangent, (point @ NORMAL - OFFSET) / beta]), np.array([[0, 0], tangent, NORMAL / beta])


def split_edge(a, b):
    t = (OFFSET - a @ NORMAL) / ((b - a) @ NORMAL)
    return [(a, a + t * (b - a)), (a + t * (b - a), b)] if 0 < t < 1 else [(a, b)]


def cell_equations(corners, scheme):
    """The matrix and load over 3 cell unknowns and the edge unknowns; and the edges' midpoints."""
    edges = [split_edge(a, b) for a, b in zip(corners, np.roll(corners, -1, axis=0), strict=True)]
    segments = [segment for edge in edges for segment in edge]
    edges = edges if scheme == "published" else [[segment] for segment in segments]
    size, h = 3 + len(edges), 1 / N
    energy, load = np.zeros((3, 3)), np.zeros(size)
    on_chord = next((a for a, _ in segments if abs(a @ NORMAL - OFFSET) < 1e-12), corners[0])
    for a, b in segments:  # triangles from a point of the chord lie on one side
        centre, (p, q) = (a + b + on_chord) / 3, (a - on_chord, b - on_chord)
        area, (values, gradients) = (p[0] * q[1] - p[1] * q[0]) / 2, basis(centre)
        energy += area * BETAS[side_of(centre)] * gradients @ gradients.T
        load[:3] += area * SOURCES[side_of(centre)] * values
    right, matrix = np.hstack([energy, np.zeros((3, len(edges)))]), np.zeros((size, size))
    for index, edge in enumerate(edges):
        length = sum(np.linalg.norm(b - a) for a, b in edge)
        gap = -np.eye(size)[3 + index]
        gap[:3] = sum(np.linalg.norm(b - a) * basis((a + b) / 2)[0] for a, b in edge) / length
        for a, b in edge:
            beta = BETAS[side_of((a + b) / 2)]
            right -= np.outer(beta * basis((a + b) / 2)[1] @ [b[1] - a[1], a[0] - b[0]], gap)
        matrix += np.outer(gap, gap) * (length / h if scheme == "published" else 4 * beta * max(length / h, 0.1))
    matrix += right[1:].T @ np.linalg.solve(energy[1:, 1:], right[1:])
    return matrix, load, [(edge[0][0] + edge[-1][1]) / 2 for edge in edges]


def uncondensed_solution(scheme):
    numbers, matrix, load = {}, np.zeros((150, 150)), np.zeros(150)
    for cell in range(N * N):
        corners = (np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) + divmod(cell, N)[::-1]) / N
        local, local_load, middles = cell_equations(corners, scheme)
        edges = [numbers.setdefault(tuple(middle.round(10)), 3 * N * N + len(numbers)) for middle in middles]
        unknowns = [3 * cell, 3 * cell + 1, 3 * cell + 2, *edges]
        matrix[np.ix_(unknowns, unknowns)] += local
        load[unknowns] += local_load
    for (x, y), row in numbers.items():
        if {x, y} & {0, 1}:
            matrix[row], load[row] = np.eye(150)[row], x - 2 * y
    size = 3 * N * N + len(numbers)
    return scipy.sparse.linalg.spsolve(scipy.sparse.csc_matrix(matrix[:size, :size]), load[:size])


@pytest.mark.mpi
@pytest.mark.parametrize("scheme", SCHEMES)
def test_condensed_solve_equals_the_uncondensed_one(scheme):
    inside = Material("in", beta=BETAS[0], source=SOURCES[0], level_set=f"0.8 * x + 0.6 * y - {OFFSET}")
    problem = Problem(
        [inside, Material("out", beta=BETAS[1], source=SOURCES[1])], [Boundary("all", dirichlet="x - 2*y")]
    )
    solution = iwg_par.solve(Mesh.generate("square", N), problem, scheme=scheme, rtol=1e-13)
    assert solution.report["subdivided_cells"] == 0
    coefficients = uncondensed_solution(scheme)[: 3 * N * N].reshape(N, N, 3)
    points = np.random.RandomState(0).uniform(size=(300, 2))
    expected = [coefficients[int(y * N), int(x * N)] @ basis(np.array([x, y]))[0] for x, y in points]
    assert solution.u(points) == pytest.approx(expected, abs=1e-9)


def whole_elements(corners, scheme, beta, facets):
    return PolygonElements(lambda: Shapes(corners - corners[0]), scheme, Tensors.of(beta[..., None]), Ties(facets, 1))


def assembled(elements, facets):
    matrix = np.zeros((facets.max() + 1,) * 2)
    for term in elements.terms():
        if isinstance(term, Couplings):
            np.add.at(matrix, (term.rows, term.columns), term.entries)
            np.add.at(matrix, (term.columns, term.rows), term.entries)
        else:
            np.add.at(matrix, (term[0], term[0]), term[1])
    return matrix


@pytest.mark.parametrize("scheme", SCHEMES.values(), ids=list(SCHEMES))
def test_uncut_triangles_give_the_crouzeix_raviart_matrix(scheme):
    mesh = skfem.MeshTri.init_circle(2)
    points, facets = mesh.p[:, mesh.t], mesh.t2f.copy()  # its sides are (0, 1), (1, 2), (0, 2)
    (ax, bx), (ay, by) = points[:, 1:] - points[:, :1]
    clockwise = ax * by < ay * bx
    points[:, :, clockwise], facets[:, clockwise] = points[:, [0, 2, 1]][:, :, clockwise], facets[::-1, clockwise]
    matrix = assembled(whole_elements(np.moveaxis(points, 0, -1), scheme, 7 * np.eye(2), facets), facets)
    assert matrix == pytest.approx(7 * laplace.assemble(skfem.Basis(mesh, skfem.ElementTriCR())).toarray(), abs=1e-11)


def test_a_linear_function_gives_its_fluxes_through_a_pentagon():
    corners = np.array([0, 2 + 0.3j, 2.5 + 1j, 1 + 2j, -0.2 + 1j])[:, None] + np.arange(9) * (0.7 - 0.1j)
    facets, beta = np.arange(45).reshape(5, 9), np.array([[3.0, 1], [1, 2]])
    elements = whole_elements(np.stack([corners.real, corners.imag], -1), SCHEMES["split"], beta, facets)
    # For u = x, the inflow through a side is (beta_xx, beta_xy) . its outward normal times its length.
    sides = np.roll(corners, -1, axis=0) - corners
    values, inflow = (corners + sides / 2).real, 3 * sides.imag - sides.real
    assert assembled(elements, facets) @ values.ravel() == pytest.approx(inflow.ravel(), abs=1e-12)
    recovered = elements.recover(DoubleDouble.of(values.reshape(-1, 1)), LocalLoads())
    assert recovered.inflow == pytest.approx(inflow, abs=1e-12)


@pytest.mark.parametrize("order", [1, 2])
def test_cells_share_a_matrix_only_if_they_are_copies(order):
    x, y = np.meshgrid(np.arange(13.0), np.arange(13.0))
    points = np.column_stack([x.ravel(), y.ravel()])
    points[84] += 1e-8
    cells = [[k, k + 1, k + 14, k + 13] for k in range(155) if k % 13 < 12]
    problem = Problem([Material("all", beta=[[3, 1], [1, 2]], exact="x - 2 * y")])
    report = iwg_par.solve(Mesh.from_arrays(points, cells), problem, order=order, rtol=1e-14).report
    assert report["errors"]["gradient"] < 1e-10


def test_tiny_cells_of_two_sizes_are_not_taken_for_copies_of_each_other():
    square = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])[:, None]
    corners = 1 + square * np.repeat([1, 2.0**-48, 2.0**-49], [1, 100, 100])[:, None]
    classes, others = congruent_classes(corners)
    assert sorted(map(len, classes)) == [100, 100] and others.tolist() == [0]
