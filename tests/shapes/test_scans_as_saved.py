"""Scans and tables as users bring them, through the command line and problem files."""

import json
import shlex
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile
from scipy import ndimage
from scipy.sparse import coo_matrix, diags
from scipy.sparse.linalg import spsolve
from shapes.volume_writers import VOXELS, WRITERS, steps_of, values_of

from iwg_par import Discs, InputError, Material, Mesh, Outline, Problem, Scan, Spheres, effective, load
from iwg_par.cli.main import main
from iwg_par.problem.compiled import CompiledProblem

NOISE = ndimage.gaussian_filter(np.random.RandomState(1).standard_normal((14, 18, 22)), 1.5, mode="wrap")
PORE = (np.quantile(NOISE, 0.55) > NOISE).astype("u1")


def by_finite_volumes(is_open, steps=(1, 1, 1)):
    """The effective conductivities of the open voxels along x, y and z, by a code that shares nothing with ours."""
    number = np.arange(is_open.size).reshape(is_open.shape)
    ones, others, weights = [], [], []
    for axis, step in enumerate(steps[::-1]):
        one, other = np.delete(number, -1, axis).ravel(), np.delete(number, 0, axis).ravel()
        ones.append(one)
        others.append(other)
        weights.append(is_open.flat[one] * is_open.flat[other] / step**2)
    links = coo_matrix((np.concatenate(weights), (np.concatenate(ones), np.concatenate(others))), [number.size] * 2)
    links += links.T
    along = {}
    for axis, (name, step) in enumerate(zip("zyx", steps[::-1], strict=True)):
        layer = np.indices(is_open.shape)[axis]
        inlet, outlet = ((is_open * (layer == end)).ravel() * 2 / step**2 for end in (0, layer.max()))
        matrix = diags(np.ravel(links.sum(axis=1)) + inlet + outlet + 1e-12) - links
        along[name] = outlet @ spsolve(matrix.tocsc(), inlet) * (step * is_open.shape[axis]) ** 2 / is_open.size
    return pytest.approx(along, rel=1e-6)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def report_of(command):
    assert main([*shlex.split(command), "--report", "r.json"]) == 0
    return json.loads(Path("r.json").read_text())


def test_an_imagej_stack_has_its_stated_voxel_size_unless_another_is_given(capsys):
    note = {"axes": "ZYX", "spacing": 0.04, "unit": "um"}
    tifffile.imwrite("stack.tif", PORE, imagej=True, resolution=(100, 100), metadata=note)
    assert report_of("effective stack.tif --beta 1=1 0=0")["effective"]["along"] == by_finite_volumes(PORE, (1, 1, 4))
    summary = capsys.readouterr().out
    assert "stack.tif: 22 x 18 x 14 voxels along x, y, z, from the file" in summary
    assert "voxel size 0.01 x 0.01 x 0.04 um, from the ImageJ header" in summary
    assert report_of("effective stack.tif --beta 1=1 0=0 --pixel-size 2")["effective"]["along"] == by_finite_volumes(
        PORE
    )
    assert "voxel size 2 x 2 x 2, as given" in capsys.readouterr().out


def test_a_metaimage_pair_on_three_ranks(launch):
    PORE.tofile("rock.raw")
    keys = (
        "NDims = 3\nDimSize = 22 18 14\nElementSpacing = 1 1 2\nElementType = MET_UCHAR\nElementDataFile = rock.raw\n"
    )
    Path("rock.mhd").write_text(keys)
    result = launch("-m", "iwg_par", *shlex.split("effective rock.mhd --beta 1=1 0=0 --report r.json"), ranks=3)
    assert "voxel size 1 x 1 x 2, from ElementSpacing" in result.stdout, result.stderr
    assert json.loads(Path("r.json").read_text())["effective"]["along"] == by_finite_volumes(PORE, (1, 1, 2))
    with pytest.raises(InputError, match="Or name its header, rock.mhd"):
        Scan.read("rock.raw")


@pytest.mark.parametrize(
    "command",
    ["converge {} --axes x --n 7 14", "sweep {} --axes x --over material.rest.beta=1,2 --no-output", "preview {}"],
)
def test_every_verb_says_what_it_took(command, capsys):
    np.savez("a.npz", grey=VOXELS[0], phase=VOXELS[0] // 100)
    assert main(shlex.split(command.format("a.npz --beta 0=1 rest=2 --dataset phase --crop 1:,:"))) == 0
    summary = capsys.readouterr().out
    assert "a.npz ('phase'): 7 x 4 pixels along x, y, from the file, after the crop" in summary
    assert "pixel size 1 x 1, assumed, since none was found in the file" in summary


def test_a_beta_has_its_own_size_unless_the_mesh_has_a_box():
    WRITERS["fiji.h5"](Path("k.h5"))
    Path("p.toml").write_text('[[material]]\nbeta = { file = "k.h5", crop = ":2, :2, :2", dataset = "labels" }\n')
    for overrides, size, source in (({}, [0.1, 0.25, 2], "'element_size_um'"), ({"mesh.n": 2}, [0.5] * 3, "box")):
        report = load("p.toml", overrides).solve().report
        assert [(entry["pixel_size"], entry["pixel_size_from"]) for entry in report["scans"]] == [(size, source)]
        assert report["materials"]["material_0"]["volume"] == pytest.approx(8 * np.prod(size))


def test_three_slices_that_are_marked_as_colours():
    slab = (np.quantile(NOISE, 0.75) > NOISE)[:3]
    tifffile.imwrite("slab.tif", np.where(slab, 0, 255).astype("u1"), photometric="rgb", planarconfig="separate")
    assert report_of("effective slab.tif --beta 0=1 rest=0")["effective"]["along"] == by_finite_volumes(slab * 1)


def test_a_map_with_overviews():
    labels = np.repeat([[0, 1]], 32, axis=1).repeat(40, axis=0).astype("u1")
    with tifffile.TiffWriter("map.tif") as file:
        for step in (1, 2, 4):
            file.write(labels[::step, ::step], subfiletype=int(step > 1), metadata=None)
    assert report_of("effective map.tif --beta 0=1 1=10")["effective"]["along"] == pytest.approx(
        {"x": 20 / 11, "y": 5.5}
    )


def save_map(value, text, dtype="f4"):
    """A quarter of its rows have no data."""
    values = np.full((8, 6), 2, dtype)
    values[:2] = value
    tifffile.imwrite("k.tif", values, extratags=[(42113, "s", 0, text)])


@pytest.mark.parametrize(
    "value, text, dtype",
    [
        (9999, "9999", "f4"),
        (np.nan, "nan", "f8"),
        (-3.4028235e38, "-3.40282e+38", "f4"),
        (0.1, "0.1", "f4"),
        (0, "0", "u1"),
    ],
)
def test_no_data_are_a_void(value, text, dtype):
    save_map(value, text, dtype)
    Path("field.toml").write_text('[[material]]\nbeta = { file = "k.tif" }\n')
    for command in ("effective field.toml --axes x", "effective k.tif --beta :=2 --axes x"):
        found = report_of(command)["effective"]
        assert (found["along"]["x"], found["fractions"]["no data"]) == pytest.approx((1.5, 0.25))


def test_no_data_in_python_and_with_a_label_of_their_own():
    save_map(9999, "9999")
    scan = Scan.read("k.tif")
    mesh = Mesh.generate("square", scan.n, scan.box)
    assert effective(mesh, Problem([Material("k", beta=scan)])).report["effective"]["along"]["x"] == pytest.approx(1.5)
    assert report_of("effective k.tif --beta 9999=6 rest=2")["effective"]["along"]["x"] == pytest.approx(3)
    assert "no data" not in report_of("effective k.tif --beta rest=2 --crop 2:,:")["materials"]
    with pytest.raises(InputError, match="k.tif has pixels with no data"):
        effective(mesh, Problem([Material("k", beta=scan, level_set="x - 3"), Material("rest", beta=1)]))


def save_slices(names, pages=PORE):
    Path("slices").mkdir()
    for name, page in zip(names, pages, strict=True):
        PIL.Image.fromarray(page).save(f"slices/{name}")


def test_a_folder_with_a_preview():
    save_slices([f"core_rec{100 + index:08}.bmp" for index in range(14)])
    PIL.Image.new("L", (22, 14)).save("slices/core_rec_spr.bmp")
    report = report_of("effective slices --beta 1=1 0=0")
    assert report["effective"]["along"] == by_finite_volumes(PORE)
    assert any("left out core_rec_spr.bmp" in warning for warning in report["warnings"])


@pytest.mark.parametrize(
    "name",
    [
        lambda k: f"depth_{k / 4:g}mm.png",
        lambda k: f"core 3 z={k / 3:.2f}.png",
        lambda k: f"z{(k - 3) / 2}.png",
        lambda k: f"{k / 2:g}".replace(".", ",") + ".png",
        lambda k: f"scan.2.{k + 5}.png",
        lambda k: f"scan-{k}.png",
    ],
)
def test_slices_that_are_named_by_their_depth(name):
    save_slices(map(name, range(11)), VOXELS)
    assert values_of(Scan.read("slices")) == VOXELS.tolist()
    Path("slices", name(4)).unlink()
    with pytest.raises(InputError, match="a slice is missing"):
        Scan.read("slices")


def test_a_folder_with_two_series_is_refused():
    save_slices([f"{kind}{index}.png" for kind in ("grey", "mask") for index in range(7)])
    with pytest.raises(InputError, match="mask0.png is not named like grey0.png"):
        Scan.read("slices")


def test_a_scan_with_one_voxel_a_line(capsys):
    np.savetxt("rock.dat", PORE.ravel(), fmt="%d")
    assert main(shlex.split("effective rock.dat --beta 1=1 0=0")) == 2
    assert (
        "a list of 5,544 values, not rows of pixels; give its size along z, y and x as --shape NZ"
        in capsys.readouterr().err
    )
    report = report_of("effective rock.dat --beta 1=1 0=0 --shape 14 18 22")
    assert report["effective"]["along"] == by_finite_volumes(PORE)
    assert "22 x 18 x 14 voxels along x, y, z, as given" in capsys.readouterr().out


def lines(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    "text, message",
    [
        (lines([VOXELS.ravel()], ","), "a list of 385 values"),
        ("phase\n" + lines(VOXELS.reshape(-1, 1)), "a list of 385 values"),
        ("\n".join(map(lines, VOXELS)), "11 blocks of 5; if those are slices, give the `shape` 11 5 7"),
        (lines(np.split(VOXELS.ravel(), range(10, 385, 10))), "line 39: found 5 values.* unless `shape` is given"),
    ],
)
def test_text_is_folded_into_the_given_shape(text, message):
    Path("a.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        Scan.read("a.txt")
    assert values_of(Scan.read("a.txt", shape=VOXELS.shape, dtype="uint8")) == VOXELS.tolist()
    with pytest.raises(InputError, match="holds 385 numbers, but 11 x 5 x 8 are 440"):
        Scan.read("a.txt", shape=(11, 5, 8))


POINTS = [(x, y, 1 + x + 10 * y) for x in (0.25, 0.75, 1.25) for y in (1, 3, 5, 7)]
NUMBERED = [(number, *row) for number, row in enumerate(POINTS)]


@pytest.mark.parametrize(
    "text",
    [
        "x,y,k\n" + lines(POINTS, ","),
        "k;Y;X\n" + lines([row[::-1] for row in POINTS], ";").replace(".", ","),
        "x y z\n" + lines(POINTS),
        "x,y,k,note\n[m],[m],-,\n" + lines([(*row, "checked") for row in POINTS], ","),
        "x y z k\n" + lines([(x, y, 0, k) for x, y, k in POINTS]),
        ",x,y,k\n" + lines(NUMBERED, ","),
        ",0,1,2\n" + lines(NUMBERED, ","),
        "0,1,2\n" + lines(POINTS, ","),
        lines(POINTS),
        lines(NUMBERED),
    ],
)
def test_a_table_of_points_and_values(text):
    Path("k.csv").write_text(text)
    scan = Scan.read("k.csv")
    assert (scan.n, steps_of(scan)) == ((3, 4), (0.5, 2))
    assert [scan(x, y) for x, y, _ in POINTS] == [k for _, _, k in POINTS]


@pytest.mark.parametrize(
    "text, message",
    [
        ("x y k\n" + lines(POINTS[1:]), "a grid of 3 x 4 points, but its 11 rows do not give each of them once"),
        ("x y k\n" + lines((x**2, y, k) for x, y, k in POINTS), "values of x are not in equal steps"),
        ("x y k porosity\n" + lines((*row, 0.2) for row in POINTS), "choose its column .*: k, porosity"),
        ("x y z\n0 0 0\n0 0 1\n", "no value for them"),
    ],
)
def test_a_table_that_is_no_grid_is_refused(text, message):
    Path("k.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        Scan.read("k.csv")


@pytest.mark.parametrize(
    "shift, mesh, warning",
    [
        (0, "", None),
        (0, "mesh = { n = 2, box = [[0.25, 1], [1.25, 7]] }", None),
        (0, "mesh.n = 2", "span [0.25, 1.25] x [1, 7], but its values are laid over [0, 1] x [0, 1]"),
        (-1, "", "span [-0.75, 0.25] x [1, 7], but its values are laid over [0, 1.5] x [0, 8]"),
    ],
)
def test_a_table_is_not_moved_or_stretched_in_silence(shift, mesh, warning):
    Path("k.csv").write_text("x,y,k\n" + lines([(x + shift, y, 2) for x, y, _ in POINTS], ","))
    Path("p.toml").write_text(mesh + '\n[[material]]\nbeta = { file = "k.csv" }\n')
    found = report_of("effective p.toml")["warnings"]
    assert [warning in text for text in found] == [True] * bool(warning)


@pytest.mark.parametrize(
    "material", ['{ beta = { file = "k.tif" } }', '{ image = "k.tif", beta = 2 }, { beta = 1 }'], ids=["beta", "shape"]
)
@pytest.mark.parametrize("height", [1, 2])
def test_a_box_must_have_the_proportions_that_the_file_states(material, height, capsys):
    tifffile.imwrite("k.tif", np.repeat([[1, 2]], 2, axis=0).astype("u1"), imagej=True, resolution=(10, 5))
    Path("p.toml").write_text(f"mesh = {{ n = 2, box = [[0, 0], [1, {height}]] }}\nmaterial = [{material}]")
    found = report_of("effective p.toml")["warnings"]
    assert ["pixels of 0.1 x 0.2, from the ImageJ header, are stretched" in text for text in found] == [True] * (
        2 - height
    )

    assert f"pixel size 0.5 x {height / 2:g}, to fill the box" in capsys.readouterr().out


def test_scattered_points_with_no_header_are_no_picture_in_silence():
    np.savetxt("k.txt", np.random.default_rng(0).random((30, 3)))
    assert "taken for a picture of 30 x 3 pixels" in Scan.read("k.txt")._warnings[0]


def test_a_picture_that_pandas_saved_with_its_index():
    Path("k.csv").write_text(lines([["", *range(7)], *([number, *row] for number, row in enumerate(VOXELS[0]))], ","))
    assert values_of(Scan.read("k.csv")) == VOXELS[0].tolist()


@pytest.mark.parametrize("shape", [(22, 18, 14), (18, 14, 22), (14, 22, 18)])
def test_a_shape_in_the_wrong_order_is_noticed(shape):
    PORE.tofile("rock.raw")
    np.savetxt("rock.txt", PORE.ravel(), fmt="%d")
    for name in ("rock.raw", "rock.txt"):
        (warning,) = Scan.read(name, shape=shape, dtype="uint8")._warnings
        assert "far smoother with the shape 14 18 22" in warning


@pytest.mark.parametrize("shape", [(14, 18, 22), (10, 10, 100), (100, 10, 12), (40, 90)])
def test_the_right_shape_raises_no_doubt(shape):
    noise = np.random.default_rng(0).random(shape)
    layers = [index // width % 2 for index in np.indices(shape) for width in (1, 3, 5)]
    for values in (noise > 0.5, ndimage.gaussian_filter(noise, 2) > 0.5, *layers):
        values.astype("u1").tofile("a.raw")
        assert Scan.read("a.raw", shape=shape, dtype="uint8")._warnings == []


GREY = np.clip(60 + 120.0 * PORE + np.random.default_rng(0).normal(0, 8, PORE.shape), 0, 255).astype("u1")


def test_a_grey_scan_is_given_a_threshold_that_segments_it(capsys):
    np.save("grey.npy", GREY)
    assert main(shlex.split("effective grey.npy --beta 0=1 255=0")) == 2
    message = capsys.readouterr().err
    assert "never segmented" in message and "rest" not in message
    advice = message.split("(--beta")[1].split(")")[0]
    assert report_of(f"effective grey.npy --beta {advice}")["effective"]["along"] == by_finite_volumes(1 - PORE)
    assert any("never segmented" in text for text in report_of("effective grey.npy --beta 60=0 rest=1")["warnings"])


def test_numbered_grains_and_values_of_beta_are_no_grey_scan():
    grains = Scan(np.arange(100).reshape(10, 10).repeat(3, axis=0).repeat(3, axis=1))
    field = Scan(GREY[0])
    for image, beta in ((grains, 1), (field, field)):
        problem = CompiledProblem(Problem([Material("a", label=60, beta=0), Material("b", beta=beta)], image=image))
        assert problem.pixel_materials.any() and problem.warnings == []


BALLS = [(0.25, 0.5, 0.75, 0.125), (0.5, 1.5, 0.5, 0.25)]
DIAMETERS = [(x, y, z, 2 * radius) for x, y, z, radius in BALLS]


def dump(names, rows):
    box = "ITEM: BOX BOUNDS pp pp pp\n0 1\n-0.5 3.5\n0 1\n"
    atoms = lines((number, 1, *row) for number, row in enumerate(rows, 1))
    return f"ITEM: TIMESTEP\n1000\nITEM: NUMBER OF ATOMS\n{len(rows)}\n{box}ITEM: ATOMS id type {names}\n{atoms}"


@pytest.mark.parametrize(
    "text, warning",
    [
        ("# x y z diameter\n# box 1 1 1\n" + lines(DIAMETERS), None),
        ("x,y,z,Diam (mm)\n" + lines(DIAMETERS, ","), None),
        ("# mean diameter 0.4\nx y z radius\n" + lines(BALLS), None),
        ("# r is the diameter\nx y z r\n" + lines(BALLS), "line 1 speaks of a diameter"),
        (dump("x y z radius", BALLS), None),
        (dump("xs ys zs diameter", [(x, (y + 0.5) / 4, z, size) for x, y, z, size in DIAMETERS]), None),
        (dump("x y z radius", DIAMETERS[:1]) + dump("xu yu zu radius", BALLS), "2 snapshots, of which the last"),
        ('"id","radius","Points:0","Points:1","Points:2"\n' + lines([(7, r, *at) for *at, r in BALLS], ","), None),
        ("Points_0,Points_1,Points_2,Radius\n" + lines(BALLS, ","), None),
        (",0,1,2,3\n" + lines([(number, *row) for number, row in enumerate(BALLS)], ","), None),
        ("0,1,2,3\n" + lines(BALLS, ","), "line 1: 0, 1, 2, 3 is taken for no data"),
    ],
)
def test_forms_of_spheres(text, warning):
    Path("pack.txt").write_text(text)
    pack = Spheres.read("pack.txt")
    assert pack._table.tolist() == list(map(list, BALLS))
    problem = CompiledProblem(Problem([Material("a", beta=2, level_set=pack), Material("b", beta=1)]), 3)
    assert [warning in found for found in problem.warnings] == [True] * bool(warning)


@pytest.mark.parametrize(
    "text, message",
    [
        ("# the last column holds diameters\n# box 1 1 1\n" + lines(DIAMETERS), "line 1 speaks of a diameter"),
        ("# x y z d\n\n" + lines(DIAMETERS), "line 1 speaks of a diameter"),
        ("0 0 0 1  # centre, diameter\n", "line 1 speaks of a diameter"),
        (dump("x y z vx", BALLS), "line 9: this LAMMPS dump has no radius or diameter"),
        (dump("x y z radius", BALLS).rpartition("2 1 ")[0], "does not hold its 2 atoms"),
    ],
)
def test_unclear_spheres_are_refused(text, message):
    Path("pack.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        Spheres.read("pack.txt")


def test_pandas_header_is_no_disc_and_no_corner():
    Path("a.csv").write_text("0,1,2\n5.0,5.0,1.0\n")
    assert Discs.read("a.csv")(0, 1) > 5
    for text, count in (("0,1\n0.0,0.0\n4.0,0.0\n4.0,3.0\n", 1), (",0,1\n0,0,0\n1,4,0\n2,4,3\n", 0)):
        Path("a.csv").write_text(text)
        outline = Outline.read("a.csv")
        assert outline(0.1, 0.5) > 0 and len(outline.warnings) == count
    Path("a.csv").write_text("0,1\n0,0\n4,0\n4,3\n")
    outline = Outline.read("a.csv")
    assert outline(0.1, 0.5) < 0 and "is taken for a point, but it may be the header" in outline.warnings[0]


def test_set_finds_a_dump_of_spheres_in_the_current_folder():
    Path("elsewhere").mkdir()
    materials = '[[material]]\nname = "s"\nspheres = "none.txt"\nbeta = 10\n[[material]]\nbeta = 1\n'
    Path("elsewhere/p.toml").write_text('[mesh]\nkind = "cube"\nn = 16\n' + materials)
    Path("dump.txt").write_text(dump("x y z diameter", [(0.5, 0.5, 0.5, 0.45)]))
    found = report_of("effective elsewhere/p.toml --axes x --set material.s.spheres=dump.txt")["effective"]
    share = np.pi * 0.45**3 / 6
    assert found["along"]["x"] == pytest.approx(1 + 3 * share / (12 / 9 - share), rel=0.01)  # Maxwell's formula
