"""Problems on the pixels of an image, against closed forms and a five-point finite-volume code."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from scipy.ndimage import gaussian_filter
from support import KINDS, LEFT_TO_RIGHT, WORLD

import iwg_par
from iwg_par import InputError, Material, Mesh, Problem, Scan
from iwg_par.geometry.cut2d import cutter

BETAS = {0: 1.0, 128: 1e-3, 255: 40.0}
LABELS = np.random.default_rng(1).choice(np.array(list(BETAS), dtype=np.uint8), (9, 13))
FIELD = 10 ** np.random.default_rng(2).uniform(-5, 5, (9, 13))


def finite_volumes(beta, dx=1.0, dy=1.0, source=0.0):
    """With u = 1 on the left and 0 on the right: the pixels' values, and the flux through the right."""
    index, matrix = np.arange(beta.size).reshape(beta.shape), scipy.sparse.lil_matrix((beta.size, beta.size))
    for a, b, ratio in ((index[:, :-1], index[:, 1:], dy / dx), (index[:-1], index[1:], dx / dy)):
        for i, j in zip(a.ravel(), b.ravel(), strict=True):
            conductance = 2 * ratio / (1 / beta.flat[i] + 1 / beta.flat[j])
            matrix[np.ix_([i, j], [i, j])] += conductance * np.array([[1, -1], [-1, 1]])
    ends, load = np.zeros(beta.shape), np.full(beta.shape, float(source * dx * dy))
    ends[:, [0, -1]] = 2 * beta[:, [0, -1]] * dy / dx
    load[:, 0] += ends[:, 0]
    u = scipy.sparse.linalg.spsolve(matrix.tocsr() + scipy.sparse.diags(ends.ravel()), load.ravel()).reshape(beta.shape)
    return u, ends[:, -1] @ u[:, -1]


def solved(scan, materials, mesh=None, **settings):
    mesh = mesh or Mesh.generate("square", scan.n, scan.box)
    return iwg_par.solve(mesh, Problem(materials, LEFT_TO_RIGHT, image=scan), **settings)


def labelled(betas=BETAS, **more):
    return [Material(str(label), beta=beta, label=label, **more) for label, beta in betas.items()]


def flux(solution):
    return solution.report["boundary_flux"]["right"]


def areas(solution):
    return [material["area"] for material in solution.report["materials"].values()]


def loaded(folder, text, overrides=None, **arrays):
    ends = '[[boundary]]\nwhere = "left"\ndirichlet = 1\n[[boundary]]\nwhere = "right"\ndirichlet = 0\n'
    WORLD.Barrier()
    if WORLD.rank == 0:
        (folder / "p.toml").write_text(f"{text}\n{ends}")
        for name, array in arrays.items():
            np.save(folder / f"{name}.npy", array)
    WORLD.Barrier()
    return iwg_par.load(folder / "p.toml", overrides)


@pytest.mark.parametrize("size, source", [((1, 1), 0), ((0.3, 0.07), 2.5)])
@pytest.mark.mpi
def test_one_cell_a_pixel_is_finite_volumes_and_cuts_nothing(size, source, monkeypatch):
    monkeypatch.setattr(cutter, "traced", None)
    u, expected = finite_volumes(np.vectorize(BETAS.get)(LABELS), *size, source)
    solution = solved(Scan(LABELS, pixel_size=size), labelled(source=source), rtol=1e-13)
    rows, columns = np.indices(LABELS.shape)
    assert solution.u(np.stack([columns + 0.5, 8.5 - rows], axis=-1) * size) == pytest.approx(u, rel=1e-8, abs=1e-10)
    assert flux(solution) == pytest.approx(expected, rel=1e-9)


@pytest.mark.mpi
def test_beta_over_ten_decades_is_finite_volumes(monkeypatch):
    monkeypatch.setattr(cutter, "traced", None)
    scan = Scan(FIELD)
    problem = Problem([Material("rock", beta=scan)], LEFT_TO_RIGHT)
    report = iwg_par.solve(Mesh.generate("square", scan.n, scan.box), problem).report
    assert report["boundary_flux"]["right"] == pytest.approx(finite_volumes(FIELD)[1], rel=1e-7)
    assert json.loads(json.dumps(report))["problem"]["material"][0]["beta"] == "<Scan>"


@pytest.mark.parametrize(
    "kind, n, order, smooth",
    [("square", (12, 5), 1, False), ("square", (12, 5), 3, False), ("square", 1, 1, False)]
    + [(kind, 5, order, False) for kind, order in zip(KINDS, (1, 4, 2, 1), strict=True)]
    + [("square", (36, 3), 1, True), ("hexagon", 5, 2, True)],
)
def test_laminate_of_three_labels(kind, n, order, smooth):
    row = np.repeat([0, 255, 128], np.array([5, 3, 4]) * (3 if smooth else 1))
    scan = Scan(np.tile(row, (5, 1)), pixel_size=(12 / len(row), 1), smooth=smooth)
    solution = solved(scan, labelled(), Mesh.generate(kind, n, scan.box), order=order)
    assert flux(solution) == pytest.approx(5 / (5 / 1 + 3 / 40 + 4 / 1e-3), rel=1e-7)
    assert solution.report["warnings"] == []


@pytest.mark.parametrize("kind, n, order", [("square", (6, 2), 2), ("triangle", 4, 1), ("voronoi", 4, 2)])
@pytest.mark.mpi
def test_laminate_of_values(kind, n, order):
    row = np.array([1e-3, 5, 5, 0.2, 1e3, 7])
    problem = Problem([Material("rock", beta=Scan([row, row]))], LEFT_TO_RIGHT)
    solution = iwg_par.solve(Mesh.generate(kind, n, [[0, 0], [6, 2]]), problem, order=order)
    assert flux(solution) == pytest.approx(2 / (1 / row).sum(), rel=1e-7)


@pytest.mark.parametrize("kind, n", [("square", 4), ("square", 5), ("triangle", 4), ("hexagon", 5), ("voronoi", 7)])
def test_pixels_do_not_conduct_through_corners(kind, n):
    """A checkerboard conducts like the soft label times a modest factor, and a joined one like the stiff label."""
    scan = Scan(np.indices((4, 4)).sum(axis=0) % 2)
    solution = solved(scan, labelled({0: 1e-8, 1: 1}), Mesh.generate(kind, n, scan.box))
    assert 1e-8 < flux(solution) < 1e-6
    assert areas(solution) == pytest.approx([8, 8], rel=1e-10)


@pytest.mark.parametrize("kind, n", [("square", 3), ("square", 1), ("hexagon", 8)])
@pytest.mark.mpi
def test_any_mesh_holds_the_pixels_exactly(kind, n):
    scan = Scan(LABELS, pixel_size=2.5e-6, origin=(1e-4, -3e-5))
    solution = solved(scan, labelled(), Mesh.generate(kind, n, scan.box))
    assert areas(solution) == pytest.approx([(label == LABELS).sum() * 2.5e-6**2 for label in BETAS], rel=1e-9, abs=0)
    assert solution.report["unresolved_cells"] == 0


@pytest.mark.parametrize("smooth, order", [(False, 1), (True, 1), (True, 2)])
@pytest.mark.mpi
def test_no_film_of_the_middle_label(smooth, order):
    labels = np.repeat([[0, 255]] * 24, 12, axis=1)
    labels[3:7, 3:7] = 128
    solution = solved(Scan(labels, smooth=smooth), labelled({0: 1, 128: 1e-6, 255: 1}), order=order)
    assert 0.9 < flux(solution) < 1 - 16 / 24**2
    assert areas(solution) == pytest.approx([272, 16, 288], rel=0.03 if order == 1 else 3e-3)


@pytest.mark.parametrize("n", [(6, 2), 5])
def test_labels_and_level_sets_claim_in_their_order(n):
    scan = Scan([[0, 0, 0, 1, 1, 2]] * 2)
    materials = [
        Material("first", beta=2, level_set="x - 0.5"),
        Material("zero", beta=3, label=0),
        Material("later", beta=5, level_set="x - 3.7"),
        Material("one", beta=Scan([[-1, -1, -1, 7, 8, -1]] * 2), label="1:2"),
        Material("rest", beta=11),
    ]
    solution = solved(scan, materials, Mesh.generate("square", n, scan.box))
    assert flux(solution) == pytest.approx(2 / (0.5 / 2 + 2.5 / 3 + 0.7 / 5 + 0.3 / 7 + 1 / 8 + 1 / 11), rel=1e-8)


@pytest.mark.parametrize("n, smooth", [((20, 1), False), (3, False), (3, True)])
@pytest.mark.mpi
def test_a_contact_and_a_void_beside_values_that_only_their_own_pixels_have(n, smooth):
    labels = np.repeat([[0, 1]], 10, axis=1)
    beta = Scan(np.where(labels == 0, np.nan, 4.0))
    materials = [Material("a", beta=2, label=0, contact_resistance=3), Material("b", beta=beta)]
    scan = Scan(labels, smooth=smooth)
    assert flux(solved(scan, materials, Mesh.generate("square", n, scan.box))) == pytest.approx(1 / 10.5, rel=1e-8)
    scan, beta = Scan(labels.T, smooth=smooth), Scan(4 * labels.T)
    materials = [Material("pore", beta=0, label=0), Material("b", beta=beta)]
    assert flux(solved(scan, materials, Mesh.generate("square", np.flip(n).tolist(), scan.box))) == pytest.approx(40)


def test_voids_are_finite_volumes_too():
    labels = 1 * (np.random.default_rng(3).random((9, 13)) < 0.7)
    expected = finite_volumes(np.where(labels, 1, 1e-12))[1]
    assert expected > 0.01
    assert flux(solved(Scan(labels), labelled({0: 0, 1: 1}))) == pytest.approx(expected, rel=1e-8)


@pytest.mark.mpi
def test_one_pixel_of_one_label():
    for smooth in (False, True):
        assert flux(solved(Scan([[7]], smooth=smooth), labelled({7: 3}))) == pytest.approx(3)


@pytest.mark.mpi
def test_labels_without_a_material_and_materials_without_pixels():
    scan = Scan([[0, 0, 1], [2, 2, 2]])
    with pytest.raises(InputError, match=r"no material takes these labels .*: 1 \(1 pixel\), 2 \(3 pixels\);"):
        solved(scan, labelled({0: 1}))
    solution = solved(scan, [Material("a", beta=1, label=[1, 255]), Material("rest", beta=1)])
    assert areas(solution) == [1, 5]
    (warning,) = solution.report["warnings"]
    assert "has the label 255; it holds 0 (2 pixels), 1 (1 pixel), 2 (3 pixels)" in warning


def test_cuts_that_graze_the_corners_of_pixels_resolve_them():
    noise = np.random.default_rng(2).normal(size=(3, 48, 48))
    scan = Scan(gaussian_filter(noise, (0, 1, 1)).argmax(axis=0))
    solution = solved(scan, labelled({0: 2, 1: 2, 2: 2}), Mesh.generate("square", 8, scan.box))
    assert solution.report["unresolved_cells"] == 0
    assert flux(solution) == pytest.approx(2, rel=1e-8)


def test_a_mesh_in_other_units_is_pointed_out():
    with pytest.raises(InputError, match="reaches beyond the pixels.*pixel_size"):
        solved(Scan(LABELS, pixel_size=1e-6), labelled(), Mesh.generate("square", 4))
    assert (
        "only 0.85% of the pixels" in solved(Scan(LABELS), labelled(), Mesh.generate("square", 4)).report["warnings"][0]
    )


@pytest.mark.mpi
def test_problem_file_with_crop_values_and_overrides(shared_path):
    text = """
        [image]
        file = "labels.npy"
        pixel_size = ["d", 2]
        crop = "1:7, 2:"
        [parameters]
        d = 0.5
        [[material]]
        name = "grain"
        label = [0, "200:"]
        beta = { file = "k.npy" }
        [[material]]
        beta = 3
    """
    case = loaded(shared_path, text, labels=LABELS, k=FIELD**0.3, other=FIELD**0.1)
    for one, power, crop in (
        (case, 0.3, np.s_[1:7, 2:]),
        (case.with_values({"image.crop": ":, :5", "material.grain.beta.file": "other.npy"}), 0.1, np.s_[:, :5]),
    ):
        expected = finite_volumes(np.where(LABELS == 128, 3, FIELD**power)[crop], 0.5, 2)[1]
        assert flux(one.solve()) == pytest.approx(expected, rel=1e-8)
    assert [path.name for path in iwg_par.case.input_files(case)] == ["p.toml", "labels.npy", "k.npy"]
    assert sum(areas(case.with_values({"mesh.kind": "triangle", "mesh.n": 2}).solve())) == pytest.approx(66)


@pytest.mark.parametrize("mesh, dx, dy", [("", 1, 1), ("[mesh]\nn = [13, 9]\nbox = [[1, 1], [27, 4]]", 2, 1 / 3)])
def test_values_cover_the_mesh_or_make_it(shared_path, mesh, dx, dy):
    case = loaded(shared_path, mesh + '\n[[material]]\nbeta = { file = "k.npy" }', k=FIELD**0.5)
    assert flux(case.solve()) == pytest.approx(finite_volumes(FIELD**0.5, dx, dy)[1], rel=1e-7)


@pytest.mark.parametrize(
    "overrides, message",
    [
        ({"image.file": "none.png"}, r"\[image\]: cannot read .*none.png"),
        ({"image.crop": "0:10, 0:3"}, "'0:10' reaches beyond the 9 pixels"),
        ({"image.crop": "0:5"}, "a slice for each of the 2 axes"),
        ({"image.crop": "4:2, :"}, "holds no pixel"),
        ({"image.pixel_size": [1, 1, 1]}, "pixel_size must be"),
        ({"image.pixel_size": 0}, "pixel_size must be"),
        ({"image.smooth": "yes"}, "true or false"),
        ({"image.dtype": "uint8"}, "go with a .raw file"),
        ({"material.0.label": "90-255"}, "a range such as"),
        ({"material.0.label": "#ff00"}, "a colour such as"),
        ({"material.0.label": "9:3"}, "is empty"),
        ({"material.1.beta": {"crop": ":, :"}}, "beta needs `file`"),
        ({"material.1.beta.file": "labels.npy", "material.0.label": 128}, "must be positive and finite, but is 0 at"),
        ({"material.1.beta.file": "small.npy", "image.crop": ":4, :"}, "give it a `crop` of its own"),
    ],
)
def test_refusals(shared_path, overrides, message):
    text = '[image]\nfile = "labels.npy"\n[[material]]\nlabel = 0\nbeta = 1\n[[material]]\nbeta = 2'
    with pytest.raises(InputError, match=message):
        loaded(shared_path, text, overrides, labels=LABELS, small=np.ones((2, 2))).solve()


def test_a_label_needs_an_image():
    with pytest.raises(InputError, match=r"has a label, but the problem has no \[image\]"):
        iwg_par.solve(Mesh.generate("square", 2), Problem(labelled()))


@pytest.mark.mpi
def test_an_image_that_cannot_fit_is_refused_unread_and_a_crop_of_it_solves(shared_path):
    if WORLD.rank == 0:
        with (shared_path / "huge.raw").open("wb") as file:
            file.truncate(10**10)  # a hole, which takes no room
    text = '[image]\nfile = "huge.raw"\nshape = [1e5, 1e5]\ndtype = "uint8"\n[[material]]\nlabel = 0\nbeta = 2'
    case = loaded(shared_path, text)
    with pytest.raises(InputError, match="huge.raw, with a cell for each of its 100000 x 100000 pixels.*`crop` takes"):
        case.solve()
    assert flux(case.with_values({"image.crop": "-3:, 50:56"}).solve()) == pytest.approx(1)


def test_the_examples_of_the_manual(shared_path):
    page = (Path(__file__).parents[2] / "docs" / "images.md").read_text(encoding="utf-8")
    text, code = re.findall(r"^```\w+\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    exec(code, {})
    section = np.array([[0, 0], [170, 255], [85, 85]])
    case = loaded(shared_path, text, {"image.file": "section.npy"}, section=section)
    assert flux(case.solve()) == pytest.approx((20 + 1) / 2)
