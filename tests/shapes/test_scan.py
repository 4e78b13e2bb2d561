"""Labels and values from every format, and smooth interfaces between labels."""

import struct
import zlib

import numpy as np
import PIL.Image
import pytest
import tifffile

from iwg_par import Image, InputError, Material, Problem, Scan
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.shapes.images.files import stack_in
from iwg_par.shapes.images.smoothing import SmoothLabels
from iwg_par.shapes.images.tiles import Tile

LABELS = np.random.default_rng(0).integers(0, 3, (5, 7)).astype(np.uint8)
COLOURS = np.array([[255, 255, 255], [0, 0, 0], [255, 0, 0]], dtype=np.uint8)  # the first is the brightest


def owners(scan, labels):
    """Each pixel's material, in the image's own order."""
    materials = [Material(str(index), beta=1, label=label) for index, label in enumerate(labels)]
    return CompiledProblem(Problem(materials, image=scan)).pixel_materials.T[::-1].tolist()


def packed_rows(values, bits):
    return np.packbits(np.unpackbits(values[..., None], axis=2)[..., -bits:].reshape(len(values), -1), axis=1)


def grey_png(path, bits):
    rows = np.pad(packed_rows(LABELS, bits), ((0, 0), (1, 0)))
    chunks = b"IHDR" + struct.pack(">2I5B", 7, 5, bits, 0, 0, 0, 0), b"IDAT" + zlib.compress(rows.tobytes()), b"IEND"
    framed = (struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks)
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(framed))


def with_palette(values=LABELS, colours=COLOURS):
    picture = PIL.Image.fromarray(values)
    picture.putpalette(colours.tobytes())
    return picture


WRITERS = {
    "grey.png": lambda path: PIL.Image.fromarray(LABELS).save(path),
    "2.png": lambda path: grey_png(path, 2),
    "4.png": lambda path: grey_png(path, 4),
    "16.png": lambda path: PIL.Image.fromarray(LABELS.astype(np.uint16)).save(path),
    "rgb.png": lambda path: PIL.Image.fromarray(LABELS).convert("RGB").save(path),
    "alpha.png": lambda path: PIL.Image.fromarray(LABELS).convert("LA").save(path),
    "grey.bmp": lambda path: PIL.Image.fromarray(LABELS).save(path),
    "rgb.bmp": lambda path: PIL.Image.fromarray(LABELS).convert("RGB").save(path),
    **{f"palette.{suffix}": lambda path: with_palette().save(path) for suffix in ("png", "bmp", "tif")},
    "lzw.tif": lambda path: PIL.Image.fromarray(LABELS).save(path, compression="tiff_lzw"),
    **{f"{t}.tif": lambda path, t=t: tifffile.imwrite(path, LABELS.astype(t)) for t in ("i1", "u2", "i4", "f4", "f8")},
    "white.tif": lambda path: tifffile.imwrite(path, LABELS.astype(np.uint16), photometric="miniswhite", byteorder=">"),
    "turned.tif": lambda path: tifffile.imwrite(path, np.rot90(LABELS), extratags=[(274, "H", 1, 6)]),
    **{f"{t}.npy": lambda path, t=t: np.save(path, np.asfortranarray(LABELS, ">" + t)) for t in ("u2", "i8", "f2")},
    "plain.csv": lambda path: np.savetxt(path, LABELS, "%d", ",", header="labels"),
    "german.csv": lambda path: path.write_text("\n".join(";".join(f"{v},0" for v in row) for row in LABELS), "utf-16"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_lossless_format_gives_the_same_labels(name, tmp_path):
    WRITERS[name](tmp_path / name)
    assert stack_in(tmp_path / name).shape == LABELS.shape
    assert owners(Scan.read(tmp_path / name), [0, 1, 2]) == LABELS.tolist()
    assert owners(Scan.read(tmp_path / name, crop="1:4, -3:"), [":1", "1:2", None]) == LABELS[1:4, -3:].tolist()


@pytest.mark.parametrize("suffix", ["png", "bmp", "tif"])
def test_two_labels_in_one_bit_or_a_black_and_white_palette(suffix, tmp_path):
    mask, path = LABELS % 2, tmp_path / f"mask.{suffix}"
    for picture in (PIL.Image.fromarray(mask > 0), with_palette(mask, COLOURS[[1, 0]])):
        picture.save(path)
        assert owners(Scan.read(path), [0, 1]) == owners(Scan.read(path), ["#000", "#FFFFFF"]) == mask.tolist()


@pytest.mark.parametrize("suffix", ["png", "bmp", "tif"])
@pytest.mark.parametrize("mode", ["P", "RGB"])
def test_colours(suffix, mode, tmp_path):
    with_palette().convert(mode).save(path := tmp_path / f"colours.{suffix}")
    assert owners(Scan.read(path), ["#ffffff", "#000000", "#ff0000"]) == LABELS.tolist()
    with pytest.raises(InputError, match=rf"#ff0000 \({(LABELS == 2).sum()} pixels\)"):
        owners(Scan.read(path), ["#ffffff", "#000000"])
    with pytest.raises(InputError, match="holds colours, which are not values"):
        Scan.read(path)(0, 0)


def test_transparent_pixels_are_not_their_hidden_colour(tmp_path):
    PIL.Image.fromarray(np.array([[[9, 9, 9, 255], [9, 9, 9, 0]]], dtype=np.uint8)).save(tmp_path / "a.png")
    assert owners(Scan.read(tmp_path / "a.png"), [9, "#ffffff00"]) == [[0, 1]]


@pytest.mark.parametrize("values", [np.array([-128, 127], "i1"), np.array([2**32 - 1, 2**32 - 2], "u4"), [0.1, 0.7]])
def test_labels_keep_their_values(values, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.array([values], dtype=getattr(values, "dtype", np.float32)))
    assert owners(Scan.read(tmp_path / "a.tif"), list(values)[::-1]) == [[1, 0]]


@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_jpeg_goes_by_ranges_and_is_turned_upright(mode, tmp_path):
    large, exif, path = np.kron(LABELS, np.ones((5, 5), np.uint8)), PIL.Image.Exif(), tmp_path / "a.jpg"
    exif[274] = 6
    PIL.Image.fromarray(np.rot90(large) * 120).convert(mode).save(path, quality=90, exif=exif)
    assert stack_in(path).shape == large.shape
    assert owners(Scan.read(path), ["0:60", "60:180", "180:256"]) == large.tolist()
    with pytest.raises(InputError, match="JPEG compression changes the values"):
        owners(Scan.read(path), [0, None])


def test_raw_files(tmp_path):
    np.array([0 * LABELS, LABELS], dtype=">u2").tofile(path := tmp_path / "a.raw")
    assert owners(Scan.read(path, shape=(2, 5, 7), dtype=">u2", crop="1, :, :"), [0, 1, 2]) == LABELS.tolist()
    for options, message in (
        ({}, "needs `shape` and `dtype`.* 140 bytes"),
        ({"shape": (5, 7), "dtype": "uint8"}, "has 140 bytes, but 5 x 7 values of uint8 take 35"),
        ({"shape": (5, 7), "dtype": "pixel"}, "dtype must be"),
        ({"shape": (2, 5, 7, 2), "dtype": "uint8"}, "must be a 2D or 3D array, not one of shape 2 x 5 x 7 x 2"),
    ):
        with pytest.raises(InputError, match=message):
            Scan.read(path, **options)


@pytest.mark.parametrize(
    "text, message",
    [
        ("1,2\n3\n", "line 2: found 1 values"),
        ("1,2\n3,x\n", "line 2, column 2"),
        ("0,1,2,3\n5,5,5,5", "header"),
        ("1,2\nnan,nan\n3,4", "line 2: the values are missing"),
    ],
)
def test_bad_tables(text, message, tmp_path):
    (tmp_path / "k.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        Scan.read(tmp_path / "k.csv")


def test_the_first_row_is_at_the_top_and_pixels_keep_their_shape():
    scan = Scan([[1, 2, 3], [4, 5, 6]], pixel_size=(2, 0.5))
    assert (scan.n, scan.box.tolist()) == ((3, 2), [[0, 0], [6, 1]])
    assert scan([0.1, 5.9], [0.9, 0.1]).tolist() == [1, 6]


def test_the_image_key_points_to_the_image_table():
    warnings = Image(np.kron([[0, 128, 255]], np.ones((4, 4)))).warnings
    assert ["[image]" in warning for warning in warnings] == [True, True]


def smoothed(labels, points, is_periodic=(False, False)):
    scan = Scan(labels)
    smooth = SmoothLabels(scan._values, scan._grid, Tile(scan.n, is_periodic))
    return np.select([smooth.level_set(k)(points) < 0 for k in smooth.labels[:-1]], smooth.labels[:-1], labels.max())


POINTS = np.random.default_rng(1).uniform(0, 32, (200_000, 2))
DISC = 1 * (np.hypot(*(np.indices((32, 32)) - 15.5)) < 11.3)


def test_smoothing_halves_the_distance_from_the_disc_of_the_same_area():
    truth = np.hypot(*(POINTS - 16).T) < np.sqrt(DISC.sum() / np.pi)
    assert (smoothed(DISC, POINTS) != truth).sum() < (Scan(DISC)(*POINTS.T) != truth).sum() / 2


def test_a_diagonal_staircase_becomes_its_straight_line():
    points = np.array([[16, 16]]) + np.linspace(-6, 6, 200)[:, None] * [1, -1]
    for shift, label in ((0.49, 1), (0.51, 0)):  # the line that keeps the shares is x + y = 32.5
        assert (smoothed(np.tri(32, dtype=int), points + [shift, 0]) == label).all()


def test_smoothing_wraps_around_a_periodic_cell():
    moved = smoothed(np.roll(DISC, 7, axis=1), (POINTS + [7, 0]) % 32, (True, True))
    assert (moved != smoothed(DISC, POINTS, (True, True))).sum() == 0


def test_smoothing_keeps_a_line_and_a_dot_of_one_pixel():
    labels = np.zeros((32, 32), dtype=int)
    labels[:, 5], labels[10, 20] = 1, 2
    along = np.linspace(0, 32, 100)
    assert (smoothed(labels, np.column_stack([0 * along + 5.5, along])) == 1).all()
    window = np.stack(np.meshgrid(*[np.arange(-1, 1, 0.01)] * 2), axis=-1) + [20.5, 21.5]
    assert 4 * (smoothed(labels, window) == 2).mean() == pytest.approx(1, rel=0.02)
