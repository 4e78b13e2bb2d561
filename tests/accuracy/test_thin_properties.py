"""Seeded random thin features, from 1e-6 cells to one cell wide, against resistances and closed forms."""

import numpy as np
import pytest
from support import KINDS, LEFT_TO_RIGHT, area, assert_balanced, mesh_of, two_phase

import iwg_par
from iwg_par import Boundary, Discs, Material, Outline, Problem


def right_flux(solution):
    return solution.report["boundary_flux"]["right"]


def on_mesh_lines(random, values, n):
    return np.round(values * n) / n if random.rand() < 0.4 else values


def strip(path, width):
    """The outline of a mitred strip along complex points."""
    tangents = np.diff(path) / np.abs(np.diff(path))
    before, after = np.r_[tangents[:1], tangents], np.r_[tangents, tangents[-1:]]
    mitres = 1j * (before + after) / (1 + (before * after.conj()).real)
    rim = np.r_[path + mitres * width / 2, (path - mitres * width / 2)[::-1]]
    return np.column_stack([rim.real, rim.imag])


def bent_path(random, n):
    """From below the square to above it; and its length inside."""
    x = on_mesh_lines(random, random.uniform(0.2, 0.8, 4), n)[[0, 0, 1, 2, 3, 3]]
    path = x + 1j * np.array([-0.1, 0.08, random.uniform(0.25, 0.4), random.uniform(0.6, 0.75), 0.92, 1.1])
    return path, np.abs(np.diff(path)).sum() - 0.2


def barrier(random, n, width):
    """Its resistance is at least 50 times that of the rest."""
    (path, length), width = bent_path(random, n), np.clip(width, 1e-7, 0.02)
    beta = max(1e-9, width * 10 ** random.uniform(-6, -2.5))
    return two_phase(Outline(strip(path, width)), beta, 1), right_flux, 1 / (1 + width / beta / length)


def wire(random, n, width):
    (path, length), width = bent_path(random, n), np.clip(width, 1e-7, 0.02)
    beta = min(1e9, 10 ** random.uniform(2.5, 6) / width)
    return two_phase(Outline(strip(path, width)[:, ::-1]), beta, 1), right_flux, 1 + beta * width / length


def network_conductance(lines):
    """Of unit wires that join at their crossings. A line is (start, end); its ends at x = 0 and x = 1 are held."""
    points, on_line = [end for line in lines for end in line], [[2 * k, 2 * k + 1] for k in range(len(lines))]
    for i, j in zip(*np.triu_indices(len(lines), 1), strict=True):
        (a, b), (c, d) = lines[i], lines[j]
        s, t = (((c - a).conjugate() * v).imag / ((b - a).conjugate() * (d - c)).imag for v in (d - c, b - a))
        if 0 < s < 1 and 0 < t < 1:
            points.append(a + s * (b - a))
            on_line[i].append(len(points) - 1), on_line[j].append(len(points) - 1)
    points, matrix = np.array(points), np.zeros((len(points),) * 2)
    for nodes in on_line:
        nodes = sorted(nodes, key=lambda node, first=nodes[0]: abs(points[node] - points[first]))
        for pair in zip(nodes[:-1], nodes[1:], strict=True):
            matrix[np.ix_(pair, pair)] += np.array([[1, -1], [-1, 1]]) / abs(np.diff(points[list(pair)])[0])
    u, free = 1.0 * (points.real == 0), (points.real > 0) & (points.real < 1)
    u[free] = np.linalg.lstsq(matrix[np.ix_(free, free)], -(matrix @ u)[free], rcond=None)[0]
    return u @ matrix @ u


def network(random, n, width):
    """Oblique strips between the sides of the square. The last two carry current only through their crossings."""
    width = np.clip(width, 1e-7, 0.002)
    a, b = (on_mesh_lines(random, random.permutation([0.15, 0.4, 0.65]) + random.uniform(0, 0.1, 3), n) for _ in "ab")
    lines = [(1j * a[0], 1 + 1j * b[0]), (1j * a[1], b[1] + 0.2 + 1j), (a[2] + 0j, 1 + 1j * (b[2] + 0.013))]
    if any(
        abs(((q - p).conjugate() * (s - r)).imag) < 0.15
        for (p, q), (r, s) in zip(lines, np.roll(lines, 1, 0), strict=True)
    ):
        return network(random, n, width)
    distances = [
        f"abs({(t := (q - p) / abs(q - p)).real} * (y - {p.imag}) - {t.imag} * (x - {p.real}))" for p, q in lines
    ]
    beta = min(1e9, 1e4 / width)
    problem = two_phase(f"min({', '.join(distances)}) - {width / 2}", beta, 1)
    return problem, right_flux, 1 + beta * width * network_conductance(lines)


def pack(random, n, width):
    """Keller's law for a square array of nearly touching cylinders, with McPhedran's constant; and its reciprocal."""
    gap = min(width, 0.01)
    radius, sign = (0.5 - gap) / 2, random.choice([-1, 1])
    discs = Discs([[x, y, radius] for x in (0.25, 0.75) for y in (0.25, 0.75)])
    shape = discs if random.rand() < 0.5 else f"hypot(abs(x - 0.5) - 0.25, abs(y - 0.5) - 0.25) - {radius}"
    return two_phase(shape, 1e9**sign, 1), right_flux, (np.pi * np.sqrt(radius / gap) - 1.95) ** sign


def coat(random, n, width):
    """A heated core, as formulas, discs or functions: three resistances in series."""
    core, (cx, cy) = random.uniform(0.1, 0.3), on_mesh_lines(random, random.uniform(0.44, 0.56, 2), n)
    beta, r, rim = max(1e-9, width * 10 ** random.uniform(-4, 0)), f"hypot(x - {cx}, y - {cy})", core + width
    inner, outer = [
        (f"{r} - {core}", f"{r} - {rim}"),
        (Discs([[cx, cy, core]]), Discs([[cx, cy, rim]])),
        (lambda x, y: np.hypot(x - cx, y - cy) - core, lambda x, y: np.hypot(x - cx, y - cy) - rim),
    ][random.randint(3)]
    materials = [Material("core", beta=1, source=1, level_set=inner), Material("coat", beta=beta, level_set=outer)]
    problem = Problem(
        [*materials, Material("out", beta=1)], [Boundary("all", dirichlet=f"{core**2 / 2} * log(0.5 / {r})")]
    )
    centre = core**2 / 4 + core**2 / 2 * (np.log1p(width / core) / beta + np.log(0.5 / rim))
    return problem, lambda solution: float(solution.u([cx, cy])), centre


def trial(draw, seed, **settings):
    """The solution, and its value over the right one."""
    random = np.random.RandomState(seed)
    kind, n = random.choice(KINDS), random.choice([12, 16])
    problem, measure, expected = draw(random, n, 10 ** random.uniform(-6, 0) / n)
    solution = iwg_par.solve(mesh_of(kind, n), problem, **settings)
    return solution, measure(solution) / expected


@pytest.mark.parametrize("draw", [barrier, wire, network, pack, coat])
def test_within_five_percent_with_no_warning(draw):
    for seed in range(6):
        solution, ratio = trial(draw, seed)
        assert (ratio, solution.report["warnings"]) == (pytest.approx(1, abs=0.05), []), seed
        assert_balanced(solution, 1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_an_outline_and_a_formula_give_the_same_answer(seed):
    random = np.random.RandomState(seed)
    centre, turn = random.uniform(0.4, 0.6, 2) @ [1, 1j], np.exp(1j * random.uniform(0, np.pi))
    length, width, beta = random.uniform(0.1, 0.35), 10 ** random.uniform(-6, -1), 10.0 ** random.choice([-9, -3, 3, 9])
    corners = centre + turn * (length * np.array([1, 1, -1, -1]) + 1j * width * np.array([-1, 1, 1, -1]))
    along, across = (f"abs({t.real} * (x - {centre.real}) + {t.imag} * (y - {centre.imag}))" for t in (turn, 1j * turn))
    shapes = Outline(np.column_stack([corners.real, corners.imag])), f"max({along} - {length}, {across} - {width})"
    one, other = (iwg_par.solve(mesh_of(KINDS[seed % 4], 10), two_phase(s, beta, 1, LEFT_TO_RIGHT)) for s in shapes)
    assert right_flux(one) == pytest.approx(right_flux(other), rel=1e-5)
    assert [area(one.report), area(other.report)] == pytest.approx([4 * length * width] * 2, rel=1e-7, abs=0)
