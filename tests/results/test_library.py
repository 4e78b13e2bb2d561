"""What a script sees of a solve, beside its numbers."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from support import LEFT_TO_RIGHT, two_phase

import iwg_par
from iwg_par import Boundary, Discs, InputError, Material, Mesh, Problem, Scan, SolutionWarning
from iwg_par.linear.settings import KrylovSettings

CHECKERBOARD = two_phase("(x - 0.5) * (y - 0.5)", 100, 1)


@pytest.mark.mpi
@pytest.mark.parametrize("function", [iwg_par.solve, iwg_par.effective])
def test_warnings_reach_the_calling_line_once(function):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SolutionWarning)
        texts = function(Mesh.generate("square", 8), CHECKERBOARD).report["warnings"]
    assert texts
    seen = [(str(one.message), one.filename) for one in caught if one.category is SolutionWarning]
    assert seen == [(text, __file__) for text in texts if MPI.COMM_WORLD.rank == 0]


@pytest.mark.mpi
def test_a_warning_that_is_an_error_stops_all_ranks():
    with warnings.catch_warnings(), pytest.raises(SolutionWarning, match="estimated error"):
        warnings.simplefilter("error", SolutionWarning)
        iwg_par.solve(Mesh.generate("square", 8), CHECKERBOARD)


@pytest.mark.parametrize("function", [iwg_par.solve, iwg_par.effective])
def test_swapped_arguments_get_a_message(function):
    with pytest.raises(InputError, match="a Mesh and a Problem, not Problem and Mesh"):
        function(CHECKERBOARD, Mesh.generate("square", 2))


@pytest.mark.parametrize("n, text", [(2, "claims no part"), ((60, 26), "could not be resolved")])
def test_a_lost_detail_of_a_function_names_the_cure(n, text):
    layers = [Material("board", beta=2, level_set="y < 0.0125"), Material("slab", beta=3, level_set="y > 0.1125")]
    problem = Problem([*layers, Material("stud", beta=50, level_set=lambda x, y: (x > 0.283) & (x < 0.284)), ONE])
    with pytest.warns(SolutionWarning, match=f"{text}.*function gives 'stud'.*a formula, or return a signed"):
        iwg_par.solve(Mesh.generate("square", n, [[0, 0], [0.6, 0.2625]]), problem)


def test_a_label_that_only_the_covered_part_lacks():
    scan = Scan(np.arange(5) // 4 * np.ones((3, 3, 1)))
    problem = Problem([Material("grain", beta=2, label=1), Material("pore", beta=1)], image=scan)
    with pytest.warns(SolutionWarning, match="no pixel of the part of the image in the mesh's box has"):
        iwg_par.solve(Mesh.generate("cube", 2), problem)


def test_reprs():
    mesh = Mesh.generate("square", 4)
    solution = iwg_par.solve(mesh, Problem([Material("one", beta=1, exact="1 + x")]))
    assert repr(mesh).startswith("<Mesh: kind='square', n=4")
    assert repr(solution).startswith("<Solution: order 1, 16 cells, u from 1 to 2")
    assert repr(solution.arrays()).startswith("<SolutionArrays: 16 pieces, 64 corners")
    assert repr(Material("a", beta=np.eye(2), source=np.hypot)).endswith("[0., 1.]]), source=<function hypot>)")
    many = [Material(f"grain {k}", beta=1, level_set=" + ".join("x" * 500)) for k in range(100)]
    assert len(repr(many[0])) < 120 and repr(Problem(many)).endswith("'grain 5' and 94 more>")


ONE, SQUARES = Material("one", beta=1), Mesh.generate("square", 2)
SLIPS = [
    (lambda: Problem(ONE), "materials must be a list"),
    (lambda: Problem({"one": ONE}), "materials must be a list"),
    (lambda: Problem([{"name": "one", "beta": 1}]), "one of them is {'name'"),
    (lambda: Problem([ONE], ["left"]), "one of them is 'left'"),
    (lambda: Problem([ONE], Boundary("left", dirichlet=1)), "boundaries must be a list"),
    (lambda: Problem([ONE], point_sources=[(0.5, 0.5)]), "such as .PointSource"),
    (lambda: Problem([ONE], parameters=["r"]), "parameters must be a dict"),
    (lambda: iwg_par.solve("part.msh", CHECKERBOARD), "not str and Problem"),
    (lambda: iwg_par.solve(SQUARES, ONE), "not Mesh and Material"),
    (lambda: iwg_par.solve(SQUARES, CHECKERBOARD, comm=2), "communicator"),
    (lambda: iwg_par.solve(SQUARES, CHECKERBOARD, progress=True), "such as print"),
    (lambda: iwg_par.solve(SQUARES, CHECKERBOARD, petsc_options="-pc_type lu"), "must be a dict"),
    (lambda: iwg_par.solve(SQUARES, CHECKERBOARD).write(None), "name of a file"),
    (lambda: iwg_par.load(CHECKERBOARD), "name of a file"),
    (lambda: iwg_par.load("inclusion", ["mesh.n=8"]), "overrides must be a dict"),
    (lambda: Discs.read([[0, 0, 1]]), "name of a file"),
    (lambda: Scan("rock.tif"), r"Scan.read\('rock.tif'\)"),
    (lambda: Discs(Path("a.csv")), r"Discs.read\('a.csv'\)"),
    (lambda: iwg_par.Spheres("a.csv"), "Spheres.read"),
    (lambda: iwg_par.Image("a.png"), "Image.read"),
    (lambda: iwg_par.Outline("a.svg"), "Outline.read"),
    (lambda: iwg_par.Case("wall.toml"), "made by load"),
    (lambda: iwg_par.solve("wall.toml"), r"load\(path\).solve\(\)"),
    (lambda: iwg_par.effective(iwg_par.load("inclusion")), r"case.effective\(\)"),
    (lambda: iwg_par.load("inclusion").solve(order=2), r"with_values\({'method.order': 2}\)"),
    (lambda: iwg_par.load("inclusion", n=8), "{'mesh.n': 8}"),
    (lambda: iwg_par.solve(SQUARES, two_phase("np.exp(x)", 1, 2)), "drop 'np.'"),
    (lambda: iwg_par.solve(SQUARES, two_phase("(x > 0) & (y > 0)", 1, 2)), "write `and`"),
    (lambda: iwg_par.solve(SQUARES, two_phase("~(x > 0)", 1, 2)), "write `not`"),
    (lambda: Mesh("square", 8), "Mesh.generate"),
    (lambda: SQUARES.level_set("x - 0.5"), "array of values"),
]


@pytest.mark.parametrize("slip, text", SLIPS, ids=[text for _, text in SLIPS])
def test_slips_get_a_message(slip, text):
    with pytest.raises(InputError, match=text):
        slip()


def test_a_generator_of_materials_is_read_once():
    problem = Problem(material for material in [ONE])
    assert [iwg_par.solve(SQUARES, problem).report["problem"]["material"][0]["name"] for _ in "12"] == ["one"] * 2


@pytest.mark.mpi
def test_short_memory_takes_leaner_products_and_changes_no_answer(monkeypatch):
    mesh, problem = Mesh.generate("square", 40), two_phase("cos(20 * x) + cos(20 * y) + 0.5", 100, 1)
    fluxes, is_lean = [], []
    for usual in (1200, 1e12):  # bytes for each unknown, which no machine has
        monkeypatch.setattr("iwg_par.studies.solver.USUAL_BYTES_PER_UNKNOWN", usual)
        with monkeypatch.context() as patch:
            patch.setattr("iwg_par.studies.solver.KrylovSettings", recording(is_lean))
            fluxes.append(iwg_par.solve(mesh, problem).report["boundary_flux"]["right"])
    assert is_lean == [False, True]
    assert fluxes[1] == pytest.approx(fluxes[0], rel=1e-9)


def test_an_image_that_cannot_fit_is_refused(monkeypatch):
    scan = Scan(np.ones((40, 40)))
    mesh, problem = Mesh.generate("square", scan.n, scan.box), Problem([Material("rock", beta=scan)], LEFT_TO_RIGHT)
    monkeypatch.setattr("iwg_par.parallel.capacity.memory_of_this_machine", lambda: 1.5e6)
    with pytest.raises(InputError, match="40 x 40 square mesh, needs about .*`crop`"):
        iwg_par.solve(mesh, problem)


def recording(is_lean):
    def settings(rtol, max_iterations, defaults, *others):
        is_lean.append("matptap_via" in defaults)
        return KrylovSettings(rtol, max_iterations, defaults, *others)

    return settings
