"""A mesh that is far too coarse is refused before it is cut, and the work for a cell is bounded."""

import math
import re

import numpy as np
import pytest
from support import area, report, two_phase

from iwg_par import Discs, InputError, Mesh, Outline, Spheres
from iwg_par.geometry.cut2d import cutter
from iwg_par.geometry.cut3d import cutter as cutter_3d


def lattice(side, dimension):
    """Balls that are half as wide as their spacing."""
    centres = (np.argwhere(np.ones([side] * dimension)) + 0.43) / side
    return np.column_stack([centres, np.full(len(centres), 0.25 / side)])


def squares(side):
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    return Outline([(row[:2] + row[2] * corners).tolist() for row in lattice(side, 2)])


@pytest.fixture
def no_cutting(monkeypatch):
    monkeypatch.setattr(cutter, "traced", lambda *_: pytest.fail("a cell was cut"))
    monkeypatch.setattr(cutter_3d, "Splitting", lambda *_: pytest.fail("a cell was cut"))


def advised_cells(mesh, level_set):
    with pytest.raises(InputError, match="far too coarse") as refusal:
        report(mesh, two_phase(level_set, 10, 1))
    return int(re.search(r"as on a mesh of (\d+) x", str(refusal.value))[1])


@pytest.mark.mpi
@pytest.mark.parametrize(
    "kind, n, level_set, periods",
    [
        ("square", 64, lambda: Discs(lattice(400, 2)), 400),
        ("hexagon", 16, lambda: Discs(lattice(300, 2)), 300),
        ("square", 1, lambda: Discs(lattice(100, 2)), 100),
        ("triangle", 8, lambda: squares(150), 150),
        ("cube", 16, lambda: Spheres(lattice(50, 3)), 50),
        ("square", 64, lambda: "mod(x*1e5, 1) - 0.5", 1e5),
        ("square", 64, lambda: "mod(x*65536, 1) - 0.001", 65536),  # thin, and in step with the cells
        ("square", 64, lambda: "sin(1e6*x) * sin(1e6*y)", 1e6 / (2 * math.pi)),
        ("square", 128, lambda: "y - 0.5 - 0.01 * sin(1e6*x)", 1e6 / (2 * math.pi)),
        ("square", 32, lambda: lambda x, y: np.sin(3000 * x) + np.sin(3000 * y) > 1, 3000 / (2 * math.pi)),
        ("cube", 16, lambda: "sin(1e6*x) * sin(1e6*y)", 1e6 / (2 * math.pi)),
        ("cube", 16, lambda: "mod(z*500, 1) - 0.5", 500),
    ],
)
def test_the_advised_mesh_has_about_a_cell_for_each_period(no_cutting, kind, n, level_set, periods):
    assert periods / 8 < advised_cells(Mesh.generate(kind, n), level_set()) < 4 * periods


def test_the_advised_mesh_serves():
    discs = lattice(100, 2)
    n = advised_cells(Mesh.generate("square", 10), Discs(discs))
    corner = Mesh.generate("square", n // 10, box=[[0, 0], [0.1, 0.1]])
    result = report(corner, two_phase(Discs(discs), 10, 1), order=4)
    fraction = math.pi / 16
    assert (area(result), result["unresolved_cells"]) == (pytest.approx(0.01 * fraction), 0)
    maxwell = (11 + 9 * fraction) / (11 - 9 * fraction)
    assert result["boundary_flux"]["right"] == pytest.approx(maxwell, rel=0.01)


def test_no_mesh_is_advised_for_noise(no_cutting):
    random = np.random.default_rng(0)
    with pytest.raises(InputError, match="no mesh is fine enough"):
        report(Mesh.generate("square", 16), two_phase(lambda x, y: random.random(np.shape(x)) - 0.5, 10, 1))


def test_many_layers_in_each_cell_are_no_crowd():
    result = report(Mesh.generate("square", (4, 128)), two_phase("sin(60 * pi * x + 0.1)", 10, 1))
    assert result["boundary_flux"]["right"] == pytest.approx(1 / (0.5 / 10 + 0.5), rel=1e-7)


def test_discs_beyond_the_mesh_are_no_crowd():
    discs = np.vstack([[[0.5, 0.5, 0.3]], lattice(300, 2) + [2, 0, 0]])
    assert area(report(Mesh.generate("square", 4), two_phase(Discs(discs), 10, 1), order=2)) == pytest.approx(
        0.09 * math.pi
    )


def test_a_noisy_function_is_followed_by_chords_with_a_warning():
    def noisy(x, y):
        return x + 0.3 * y - 0.55 + 1e-7 * np.sin(1e9 * x * y)

    mesh = Mesh.generate("square", 2)
    result, smooth = (report(mesh, two_phase(one, 10, 1)) for one in (noisy, "x + 0.3 * y - 0.55"))
    assert area(result) == pytest.approx(0.4, abs=1e-6)
    assert result["unknowns"] < 2 * smooth["unknowns"]
    assert result["unresolved_cells"] == smooth["cut_cells"]
    assert "could not be resolved" in result["warnings"][-1]


def test_a_cusp_of_no_width_does_not_tear_its_cell():
    result = report(
        Mesh.generate("square", 16), two_phase(lambda x, y: (y - 0.51) * (y - 0.51 - (x - 0.5) ** 4), 10, 1)
    )
    assert area(result) == pytest.approx(2 * 0.5**5 / 5, rel=0.05)
    assert 0 < result["unresolved_cells"] <= 2


def test_smaller_chunks_give_the_same_answer(monkeypatch):
    mesh, problem = Mesh.generate("square", 6), two_phase(Discs(lattice(7, 2)), 10, 1)
    at_once = report(mesh, problem)
    monkeypatch.setattr(cutter, "_CHUNK_PARTS", 60)
    in_chunks = report(mesh, problem)
    assert in_chunks["unknowns"] == at_once["unknowns"]
    assert in_chunks["boundary_flux"] == pytest.approx(at_once["boundary_flux"], rel=1e-10)
