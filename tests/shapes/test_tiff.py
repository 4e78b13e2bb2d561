"""The values in TIFF files."""

import sys

import numpy as np
import PIL.Image
import pytest
import tifffile

from iwg_par.errors import InputError
from iwg_par.shapes import Image
from iwg_par.shapes.images.files import read_raster
from iwg_par.shapes.images.grey import grey_of

LZW = 5


def lzw(data):
    """A clear code, each byte as its own code of 9 bits, and the end code: valid for a few bytes."""
    bits = "".join(f"{code:09b}" for code in (256, *data, 257))
    return bytes(int(bits[k : k + 8].ljust(8, "0"), 2) for k in range(0, len(bits), 8))


def saved(folder, values, compression=None, byteorder="<", **options):
    path = folder / "scan.tif"
    tifffile.imwrite(
        path, values, byteorder=byteorder, compression=None if compression == LZW else compression, **options
    )
    if compression == LZW:  # which tifffile cannot write by itself
        strip, end = lzw(values.astype(values.dtype.newbyteorder(byteorder)).tobytes()), path.stat().st_size
        path.write_bytes(path.read_bytes() + strip)
        with tifffile.TiffFile(path, mode="r+b") as file:
            for name, value in {"Compression": LZW, "StripOffsets": end, "StripByteCounts": len(strip)}.items():
                file.pages[0].tags[name].overwrite(value)
    return path


def grey(path):
    return grey_of(read_raster(path))[0].tolist()


@pytest.mark.parametrize("compression", [None, "zlib", LZW])
@pytest.mark.parametrize(
    ("dtype", "row"),
    [
        ("<i1", [-128, -1, 127]),
        (">u2", [0, 258, 65535]),
        (">i2", [-32768, -2, 258]),
        ("<u4", [1, 2**31, 2**32 - 1]),
        (">i4", [-(2**31), -2, 258]),
        (">f4", [-1.5, 0.25, 2.0**100]),
    ],
)
def test_numbers_keep_their_values(tmp_path, dtype, row, compression):
    assert grey(saved(tmp_path, np.array([row, row[::-1]], dtype[1:]), compression, dtype[0])) == [row, row[::-1]]


@pytest.mark.parametrize("compression", [None, LZW])
@pytest.mark.parametrize(("dtype", "white"), [("u1", 255), ("u2", 65535)])
def test_white_is_zero_gives_the_brightness_at_any_depth(tmp_path, dtype, white, compression):
    path = saved(tmp_path, np.array([[0, 7, white]], dtype), compression, photometric="miniswhite")
    assert grey(path) == [[white, white - 7, 0]]


# By where the first stored row and the first stored column belong.
SHOWN = {
    1: [[1, 2, 3], [4, 5, 6]],  # top, left
    2: [[3, 2, 1], [6, 5, 4]],  # top, right
    3: [[6, 5, 4], [3, 2, 1]],  # bottom, right
    4: [[4, 5, 6], [1, 2, 3]],  # bottom, left
    5: [[1, 4], [2, 5], [3, 6]],  # left, top
    6: [[4, 1], [5, 2], [6, 3]],  # right, top
    7: [[6, 3], [5, 2], [4, 1]],  # right, bottom
    8: [[3, 6], [2, 5], [1, 4]],  # left, bottom
}


@pytest.mark.parametrize("orientation", SHOWN)
@pytest.mark.parametrize(("compression", "is_colour"), [(None, False), (LZW, False), (None, True)])
def test_the_orientation_is_applied_once(tmp_path, orientation, compression, is_colour):
    values = np.array(SHOWN[1], "u1")
    values, photometric = (np.dstack([values] * 3), "rgb") if is_colour else (values, "minisblack")
    path = saved(tmp_path, values, compression, photometric=photometric, extratags=[(274, "H", 1, orientation)])
    assert grey(path) == SHOWN[orientation]


@pytest.mark.parametrize(
    ("mode", "compression"), [("1", "group4"), ("L", "jpeg"), ("P", "tiff_lzw"), ("CMYK", "packbits")]
)
def test_other_compressions_and_colour_models(tmp_path, mode, compression):
    mask = np.kron([[1, 0, 0], [1, 1, 0]], np.ones((8, 8))) > 0
    PIL.Image.fromarray(mask).convert("L").convert(mode).save(tmp_path / "scan.tif", compression=compression)
    np.testing.assert_allclose(grey(tmp_path / "scan.tif"), mask * (1 if mode == "1" else 255), atol=0.5)


def test_a_missing_tifffile_is_named(tmp_path, monkeypatch):
    path = saved(tmp_path, np.eye(2))
    monkeypatch.setitem(sys.modules, "tifffile", None)
    with pytest.raises(InputError, match=r"scan.tif: reading TIFF needs tifffile: pip install 'iwg_par\[images\]'"):
        Image.read(path)
