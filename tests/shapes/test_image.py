import numpy as np
import PIL.Image
import pytest
from scipy.ndimage import gaussian_filter, map_coordinates

from iwg_par.errors import InputError
from iwg_par.shapes import Image


def pixel_centres(rows, columns):
    return np.meshgrid((np.arange(columns) + 0.5) / columns, 1 - (np.arange(rows) + 0.5) / rows)


@pytest.mark.parametrize("smooth", [False, True])
def test_a_disc_has_the_right_area_and_distance(smooth):
    x, y = pixel_centres(512, 512)
    depth = 512 * (0.3 - np.hypot(x - 0.45, y - 0.6))
    shape = Image(np.rint(255 * (depth + 0.5).clip(0, 1)).astype(np.uint8) if smooth else depth > 0)
    angle = np.arange(5000) * 2 * np.pi / 5000
    low, high = np.full(5000, 0.2), np.full(5000, 0.35)
    for _ in range(25):
        middle = (low + high) / 2
        inside = shape(0.45 + middle * np.cos(angle), 0.6 + middle * np.sin(angle)) < 0
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    assert np.mean(low**2) == pytest.approx(0.09, rel=5e-4)
    assert np.abs(low - 0.3).max() < (0.15 if smooth else 0.6) / 512

    x, y = np.random.default_rng(0).random((2, 20_000))
    np.testing.assert_allclose(shape(x, y), np.hypot(x - 0.45, y - 0.6) - 0.3, atol=1.2 / 512)


def test_the_contour_is_the_level_line_of_the_interpolated_values():
    random = np.random.default_rng(1)
    grey = random.random((9, 14))
    x, y = random.uniform(-0.2, 1.2, (2, 150, 200))
    interpolated = map_coordinates(grey, [(1 - y) * 9 - 0.5, x * 14 - 0.5], order=1, mode="nearest")
    bright = Image(grey, threshold=0.7)(x, y)
    np.testing.assert_array_equal(bright < 0, interpolated > 0.7)
    np.testing.assert_array_equal(Image(grey, threshold=0.7, inside="dark")(x, y), -bright)
    assert Image(grey)(x[:0], y[:0]).shape == (0, 200)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-6, 0), (1e5, 0), (1, 1e6)])
def test_a_ramp_gives_a_straight_line_in_any_box(scale, offset):
    x, y = pixel_centres(40, 30)
    shape = Image(0.6 * 2 * x + 0.8 * y, np.array([[0, 0], [2, 1]]) * scale + offset, threshold=1)
    x = np.linspace(0.5, 1.5, 101)
    y = (1 - 0.6 * x) / 0.8
    assert np.abs(shape(x * scale + offset, y * scale + offset)).max() < 1e-14 * (scale + offset)
    np.testing.assert_allclose(shape(x * scale + offset, (y + 1e-4) * scale + offset), -0.8e-4 * scale, rtol=0.3)


def test_pixels_at_the_threshold_are_dark():
    shape = Image([[0] * 4 + [1] * 8 + [2] * 4])
    x = (np.arange(16) + 0.5) / 16
    np.testing.assert_allclose(shape(x, np.zeros(16))[:12], x[11] - x[:12], atol=1e-12)
    assert (shape(x, np.zeros(16))[12:] < 0).all()


MASK = np.zeros((6, 8), dtype=bool)
MASK[:2, :3] = True
GREY = np.where(MASK, 200, 40).astype(np.uint8)


def palette():
    picture = PIL.Image.frombytes("P", (8, 6), (~MASK).astype(np.uint8).tobytes())
    picture.putpalette([255, 255, 0, 0, 0, 90])
    return picture


def black_with_a_transparent_corner():
    colours = np.zeros((6, 8, 4), dtype=np.uint8)
    colours[~MASK, 3] = 255
    return PIL.Image.fromarray(colours)


PICTURES = {
    "1-bit": (PIL.Image.fromarray(MASK), 0.5),
    "8-bit": (PIL.Image.fromarray(GREY), 120),
    "8-bit, fraction": (PIL.Image.fromarray(GREY), 120 / 255),
    "8-bit labels": (PIL.Image.fromarray(MASK.astype(np.uint8)), 0.5),
    "16-bit": (PIL.Image.fromarray(GREY.astype(np.uint16) * 100), 12000),
    "16-bit, fraction": (PIL.Image.fromarray(GREY.astype(np.uint16) * 100), 12000 / 65535),
    "colour": (PIL.Image.fromarray(np.dstack([GREY] * 3)), 120),
    "palette": (palette(), None),
    "alpha": (black_with_a_transparent_corner(), 127.5),
}


def assert_is_the_mask(shape):
    np.testing.assert_array_equal(shape(*pixel_centres(6, 8)) < 0, MASK)
    np.testing.assert_allclose(shape([3 / 8, 0.1], [0.95, 4 / 6]), 0, atol=1e-12)


@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize("kind", PICTURES)
def test_kinds_of_file(tmp_path, kind, suffix):
    picture, threshold = PICTURES[kind]
    picture.save(tmp_path / f"scan.{suffix}")
    assert_is_the_mask(Image.read(tmp_path / f"scan.{suffix}", threshold=threshold))


def test_floats_arrays_and_a_transparent_colour(tmp_path):
    PIL.Image.fromarray(np.where(MASK, 3, -2).astype(np.float32)).save(tmp_path / "float.tif")
    assert_is_the_mask(Image.read(tmp_path / "float.tif", threshold=0.5))
    np.save(tmp_path / "mask.npy", np.asfortranarray(MASK))
    assert_is_the_mask(Image.read(str(tmp_path / "mask.npy")))
    PIL.Image.fromarray(240 - GREY).save(tmp_path / "keyed.png", transparency=40)
    assert_is_the_mask(Image.read(tmp_path / "keyed.png"))


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (GREY, {"threshold": 220}, "threshold 220 .* 40 to 200"),
        (GREY, {"threshold": 0.1}, r"0.1 \(25.5 of 255\) .* 40 to 200"),
        (GREY, {"threshold": "high"}, "must be a number"),
        (GREY, {"inside": "drak"}, "did you mean 'dark'"),
        (GREY, {"box": ((0, 1), (0, 1))}, "xmin < xmax"),
        (np.full((3, 3), 7), {}, "uniform.* 7 to 7"),
        (np.zeros((3, 3, 3)), {}, r"shape \(3, 3, 3\)"),
        ([[0, 1], [np.nan, 1]], {}, "nan in row 2, column 1"),
        ([["a", "b"]], {}, "real numbers"),
    ],
)
def test_bad_images_are_refused(values, options, message):
    with pytest.raises(InputError, match=message):
        Image(values, **options)


@pytest.mark.parametrize("name", ["scan.png", "scan.tif", "scan.npy"])
def test_truncated_files_are_refused(tmp_path, name):
    path, noise = tmp_path / name, np.random.default_rng(2).integers(256, size=(40, 40), dtype=np.uint8)
    if name.endswith("npy"):
        np.save(path, noise)
    else:
        PIL.Image.fromarray(noise).save(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match=f"{name}: the file is truncated"):
        Image.read(path)


def test_stacks_pickles_and_other_formats_are_refused(tmp_path):
    picture = PIL.Image.fromarray(GREY)
    picture.save(tmp_path / "stack.tif", save_all=True, append_images=[picture])
    picture.save(tmp_path / "scan.gif")
    np.save(tmp_path / "objects.npy", GREY.astype(object))
    for name, message in (("stack.tif", "stack of 2"), ("scan.gif", "not a PNG"), ("objects.npy", "real numbers")):
        with pytest.raises(InputError, match=message):
            Image.read(tmp_path / name)


@pytest.mark.parametrize(
    ("box", "stretch"),
    [
        ([[0, 0], [4, 3]], None),
        ([[0, 0], [4.02, 3]], None),
        ([[0, 0], [1, 1]], "1.33 along y"),
        ([[1, 1], [9, 4]], "2 along x"),
    ],
)
def test_stretched_pixels_are_pointed_out(box, stretch):
    warnings = Image(GREY, box).warnings
    assert [f"factor of {stretch}" in text and "ratio 8 : 6" in text for text in warnings] == [True] * bool(stretch)


def halves_and_a_patch(left, patch, right):
    grey = np.full((64, 64), float(left))
    grey[:, 32:], grey[5:7, 5:7] = right, patch
    return grey


X, Y = pixel_centres(128, 128)
DEPTH = 128 * (0.3 - np.hypot(X - 0.45, Y - 0.6))
DISC, NOISE = (DEPTH + 0.5).clip(0, 1), np.random.default_rng(3).normal(size=X.shape)
LABELLED = {
    "3 labels (0, 128, 255)": halves_and_a_patch(0, 128, 255),
    "3 labels (0, 1, 255)": halves_and_a_patch(0, 1, 255),
    "3 labels (0, 100, 200)": np.rint(100 * DISC + 100 * (DEPTH - 15).clip(0, 1)),
    "64 labels (0, 1, 2, 3, 4, 5, ...)": np.kron(
        np.random.default_rng(4).permutation(64).reshape(8, 8), np.ones((5, 5))
    ),
}
TWO_PHASES = {
    "anti-aliased": 255 * DISC,
    "a straight grey edge": 255 * (128 * X - 60).clip(0, 1),
    "blurred": 255 * gaussian_filter(DISC, 4),
    "a blurred straight edge": 255 * gaussian_filter(1.0 * (X > 0.5), 12),
    "a ramp": 40 * X,
    "unevenly lit": 40 + 160 * (DEPTH > 0) + 6 * X,
    **{f"noise {size}": (40 + 160 * DISC + size * NOISE).clip(0, 255) for size in (0.3, 0.6, 3, 40)},
}


@pytest.mark.parametrize("labels", LABELLED)
def test_several_labels_are_pointed_out(labels):
    (warning,) = Image(LABELLED[labels]).warnings
    assert labels in warning


@pytest.mark.parametrize("kind", TWO_PHASES)
def test_two_phases_are_not_taken_for_labels(kind):
    assert Image(np.rint(TWO_PHASES[kind])).warnings == []
