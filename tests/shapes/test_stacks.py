"""3D scans from every format: the same voxels in the same places, and a clear word on what is wrong."""

import pickle
import re

import numpy as np
import PIL.Image
import pytest
import tifffile

from iwg_par import InputError, Material, Problem, Scan, load
from iwg_par.case import input_files
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.shapes.images import tiff
from iwg_par.shapes.images.volumes import binary

VOXELS = np.random.default_rng(0).integers(0, 200, (11, 5, 7)).astype(np.uint8)
GREYS = np.repeat(np.arange(256, dtype=np.uint8)[:, None], 3, axis=1)


def values_of(scan):
    return scan(*(np.indices(scan.n[::-1])[::-1] + 0.5))


def with_pillow(path, convert=lambda picture: picture, values=VOXELS, **options):
    first, *others = (convert(PIL.Image.fromarray(page)) for page in values)
    first.save(path, save_all=True, append_images=others, **options)


def with_palette(picture, colours=GREYS):
    picture = picture.copy()
    picture.putpalette(colours.tobytes())
    return picture


def folder(path, name="slice{}.png", start=1):
    path.mkdir()
    for number, page in enumerate(VOXELS, start):
        file = path / name.format(number)
        np.save(file, page) if file.suffix == ".npy" else PIL.Image.fromarray(page).save(file)
    for other in ("Thumbs.db", ".DS_Store", "._slice1.png", "notes.txt", "scan.log"):
        (path / other).write_text("no slice")
    return path


WRITERS = {
    "plain.tif": lambda path: tifffile.imwrite(path, VOXELS),
    "big.tif": lambda path: tifffile.imwrite(path, VOXELS.astype("u2"), bigtiff=True, byteorder=">", rowsperstrip=2),
    "imagej.tif": lambda path: tifffile.imwrite(path, VOXELS.astype("f4"), imagej=True, metadata={"axes": "ZYX"}),
    "imagej_channels.tif": lambda path: tifffile.imwrite(path, VOXELS, imagej=True),
    "one_ifd.tif": lambda path: tifffile.imwrite(path, VOXELS.astype("u2"), imagej=True, truncate=True, byteorder=">"),
    "one_ifd_shaped.tif": lambda path: tifffile.imwrite(path, VOXELS, truncate=True),
    "a.ome.tif": lambda path: tifffile.imwrite(path, VOXELS, metadata={"axes": "ZYX"}),
    "deflate.tif": lambda path: tifffile.imwrite(path, VOXELS.astype("i4"), compression="zlib", predictor=True),
    "tiled.tif": lambda path: tifffile.imwrite(path, VOXELS, tile=(16, 16)),
    "lzw.tif": lambda path: with_pillow(path, compression="tiff_lzw"),
    "lzw16.tif": lambda path: with_pillow(path, values=VOXELS.astype("u2"), compression="tiff_lzw"),
    "packbits.tif": lambda path: with_pillow(path, compression="packbits"),
    "palette.tif": lambda path: with_pillow(path, with_palette),
    "rgb.tif": lambda path: with_pillow(path, lambda picture: picture.convert("RGB")),
    "c.npy": lambda path: np.save(path, VOXELS),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(VOXELS, ">i8")),
    "pngs": folder,
    "tiffs": lambda path: folder(path, "scan 2_z{:04}.TIF", 0),
    "arrays": lambda path: folder(path, "{}.npy", 95),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_voxels(name, tmp_path, monkeypatch):
    monkeypatch.setattr(binary, "_READ_AT_A_TIME", 100)
    WRITERS[name](path := tmp_path / name)
    assert values_of(Scan.read(path)).tolist() == VOXELS.tolist()
    assert values_of(Scan.read(path, crop="3::-1, 1:4, -5:")).tolist() == VOXELS[3::-1, 1:4, -5:].tolist()
    assert values_of(Scan.read(path, crop="2, :, :"))[::-1].tolist() == VOXELS[2].tolist()
    assert values_of(Scan.read(path, crop=":2, :, -1"))[::-1].tolist() == VOXELS[:2, :, -1].tolist()


def test_voxels_have_their_size_and_place(tmp_path):
    VOXELS.astype(">u2").tofile(path := tmp_path / "a.raw")
    scan = Scan.read(path, shape=VOXELS.shape, dtype=">u2", pixel_size=(1, 2, 4), origin=(10, 0, -4))
    assert (scan.n, scan.box.tolist()) == ((7, 5, 11), [[10, 0, -4], [17, 10, 40]])
    assert pickle.loads(pickle.dumps(Scan(VOXELS)))(6.5, 1.5, 2.5) == scan(16.5, 3, 6) == VOXELS[2, 1, 6]
    assert repr(scan) == "<Scan of 7 x 5 x 11 voxels along x, y, z from a.raw>"
    with pytest.raises(InputError, match="a.raw: the file has 770 bytes, but 11 x 5 x 7 values of uint8 take 385"):
        Scan.read(path, shape=VOXELS.shape, dtype="uint8")


def test_only_the_pages_in_use_are_decoded(tmp_path, monkeypatch):
    tifffile.imwrite(tmp_path / "a.tif", VOXELS)
    calls, decoded = [], tiff.decoded
    monkeypatch.setattr(tiff, "decoded", lambda data: calls.append(1) or decoded(data))
    monkeypatch.chdir(tmp_path)
    scan = Scan.read("a.tif", crop="4:6, :, :")
    assert not calls
    monkeypatch.chdir(tmp_path.parent)
    assert values_of(scan).tolist() == VOXELS[4:6].tolist()
    assert len(calls) == 3  # with the first, which the others must be like


def test_a_file_that_has_changed_since_it_was_opened_is_refused(tmp_path):
    np.save(path := tmp_path / "a.npy", VOXELS)
    scan = Scan.read(path)
    np.save(path, VOXELS[1:])
    with pytest.raises(InputError, match="a.npy: the file has changed"):
        values_of(scan)


@pytest.mark.parametrize("name", ["plain.tif", "one_ifd.tif", "deflate.tif", "lzw.tif", "palette.tif", "c.npy"])
@pytest.mark.parametrize("kept", [0.55, 0.7, 0.9])
def test_a_truncated_stack_is_refused(name, kept, tmp_path):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=f"{name}: .*is truncated"):
        Scan.read(path)


def test_a_page_that_keeps_the_note_of_its_stack_is_a_picture(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", VOXELS[0], description="ImageJ=1.54f\nimages=11\nslices=11\n", metadata=None)
    assert Scan.read(tmp_path / "a.tif").n == (7, 5)


@pytest.mark.parametrize("library, shape", [(None, (5, 2)), ("imagej", (5, 2)), ("ome", (5, 2)), ("imagej", (3,))])
def test_channels_and_times_are_not_taken_for_slices(library, shape, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((*shape, 5, 7), "u1"), **({library: True} if library else {}))
    with pytest.raises(InputError, match="a.tif: its .* pages hold several channels"):
        Scan.read(tmp_path / "a.tif")


@pytest.mark.parametrize(
    "odd, message",
    [
        (VOXELS[0, 1:], "unequal size: {} has 4 x 7 pixels, but {} has 5 x 7"),
        (VOXELS[0].astype("u2"), "unequal type: {} holds uint16 values, but {} holds uint8 values"),
    ],
)
def test_unequal_slices_are_named(odd, message, tmp_path):
    PIL.Image.fromarray(odd).save(folder(tmp_path / "scan") / "slice3.png")
    with_pillow(tmp_path / "a.tif", values=[*VOXELS[:2], odd])
    for name, slices in (("scan", ("slice3.png", "slice1.png")), ("a.tif", ("page 3", "page 1"))):
        with pytest.raises(InputError, match=f"{name}: the slices are of {message.format(*slices)}"):
            values_of(Scan.read(tmp_path / name))


def test_an_index_must_have_one_colour_in_all_slices(tmp_path):
    for number, colours in enumerate((GREYS, GREYS[::-1])):
        with_palette(PIL.Image.fromarray(VOXELS[0]), colours).save(tmp_path / f"{number}.png")
    with pytest.raises(InputError, match="1.png has another palette than 0.png"):
        values_of(Scan.read(tmp_path))


@pytest.mark.parametrize(
    "name, message",
    [
        ("slice4.tif", "slice4.tif is not named like slice1.png"),
        ("slice02.png", "slice02.png and slice2.png have the same number"),
        ("slice13.png", "a slice is missing between slice11.png and slice13.png"),
    ],
)
def test_an_ambiguous_folder_is_refused(name, message, tmp_path):
    PIL.Image.fromarray(VOXELS[0]).save(folder(tmp_path / "scan") / name)
    with pytest.raises(InputError, match=f"scan: .*{re.escape(message)}"):
        Scan.read(tmp_path / "scan")


def test_a_folder_needs_slices(tmp_path):
    with pytest.raises(InputError, match="must hold the slices of a scan, but this one has no PNG"):
        Scan.read(tmp_path)


def test_the_slices_of_a_folder_are_the_inputs_of_its_case(tmp_path):
    folder(tmp_path / "scan")
    (tmp_path / "p.toml").write_text('[image]\nfile = "scan"\n[[material]]\nlabel = ":"\nbeta = 1\n')
    names = [path.name for path in input_files(load(tmp_path / "p.toml"))]
    assert names == ["p.toml", *(f"slice{number}.png" for number in range(1, 12))]


@pytest.mark.parametrize("width, count", [(3, 1), (4, 1), (5, 0)])
def test_colour_channels_are_not_taken_for_a_thin_scan_in_silence(width, count):
    problem = CompiledProblem(Problem([Material("all", beta=1, label=":")], image=Scan(VOXELS[..., :width])), 3)
    assert ["colour channels" in warning for warning in problem.warnings] == [True] * count
