"""TIFF files whose pages or planes are not simply the slices of one scan, and what their headers state."""

import numpy as np
import pytest
from shapes.volume_writers import VOXELS, steps_of, values_of
from tifffile import TiffWriter, imwrite

from iwg_par import InputError, Scan

PICTURE = VOXELS[0]
PLANAR = {"photometric": "rgb", "planarconfig": "separate"}
ZYX = {"metadata": {"axes": "ZYX"}}
BARE = {"metadata": None}
REDUCED = {"subfiletype": 1, "metadata": None}


def written(*parts, **settings):
    """Each part is an array and its options."""

    def write(path):
        with TiffWriter(path, **settings) as file:
            for values, options in parts:
                file.write(values, **options)

    return write


def one(values, **options):
    return lambda path: imwrite(path, values, **options)


def part_of_a_set(slices, channels):
    sizes = f'SizeX="7" SizeY="5" SizeZ="{slices}" SizeC="{channels}" SizeT="1"'
    return one(VOXELS, description=f'<?xml version="1.0"?><OME><Image><Pixels {sizes}/></Image></OME>', **BARE)


COLOURS = np.random.default_rng(0).integers(0, 65535, (3, 65536)).astype("u2")
SIGNED = {"axes": "ZYX", "cf": 0, "c0": -32768.0, "c1": 1.0}
READ = {
    "thumbnail": (written((PICTURE, BARE), (PICTURE[::2, ::2], REDUCED)), PICTURE),
    "thumbnail first": (written((PICTURE[::2, ::2], REDUCED), (VOXELS, BARE)), VOXELS),
    "picture below its thumbnail": (written((PICTURE[::2, ::2], REDUCED | {"subifds": 1}), (PICTURE, BARE)), PICTURE),
    "mask": (written((PICTURE, BARE), (PICTURE > 9, {"subfiletype": 4, "photometric": "mask", **BARE})), PICTURE),
    "pyramid": (written((VOXELS, {"subifds": 1, **ZYX}), (VOXELS[:, ::2, ::2], {"subfiletype": 1}), ome=True), VOXELS),
    "appended": (written(*((page, {}) for page in VOXELS)), VOXELS),
    "volumetric": (one(VOXELS, volumetric=True, photometric="minisblack"), VOXELS),
    "volumetric tiles": (one(VOXELS, volumetric=True, tile=(2, 16, 16), photometric="minisblack"), VOXELS),
    "boolean": (one(VOXELS > 99), VOXELS > 99),
    "half": (one(VOXELS.astype("f2")), VOXELS),
    "planar": (one(np.stack([PICTURE] * 3), **PLANAR), PICTURE),
    "planar 16": (one(np.stack([PICTURE] * 3).astype("u2") * 257, **PLANAR), PICTURE),
    "planar 16 packed": (one(np.stack([PICTURE] * 3).astype("u2") * 257, compression="zlib", **PLANAR), PICTURE),
    "colour 16": (one(np.dstack([PICTURE] * 3).astype("u2") * 257, photometric="rgb"), PICTURE),
    "three slices of floats": (one(VOXELS[:3].astype("f4"), **PLANAR), VOXELS[:3]),
    "grey planes": (one(VOXELS, photometric="minisblack", planarconfig="separate"), VOXELS),
    "signed": (one(VOXELS.astype("u2") + 32700, imagej=True, metadata=SIGNED), VOXELS.astype(int) - 68),
    "turned": (one(VOXELS, extratags=[(274, 3, 1, 6, False)]), np.rot90(VOXELS, -1, (1, 2))),
}


@pytest.mark.parametrize("name", READ)
def test_the_true_pixels_are_read(name, tmp_path):
    write, expected = READ[name]
    write(tmp_path / "a.tif")
    scan = Scan.read(tmp_path / "a.tif")
    assert (values_of(scan), scan._warnings) == (expected.tolist(), [])


def test_a_palette_of_16_bits(tmp_path):
    imwrite(tmp_path / "a.tif", PICTURE.astype("u2") * 2, photometric="palette", colormap=COLOURS)
    raster = Scan.read(tmp_path / "a.tif")._raster
    assert raster.values.tolist() == (PICTURE.astype(int) * 2).tolist()
    assert raster.palette[300].tolist() == [*(COLOURS[:, 300] >> 8), 255]


@pytest.mark.parametrize(
    "write, count, warning",
    [
        (one(VOXELS[:3], **PLANAR), 3, "3 planes are marked as colours"),
        (one(VOXELS[:4], compression="zlib", **PLANAR, **BARE), 4, "4 planes are marked as colours"),
        (one(VOXELS, imagej=True), 11, "11 pages are marked as channels"),
        (one(VOXELS, photometric="minisblack", planarconfig="separate", **BARE), 11, "11 bands are taken for slices"),
    ],
)
def test_doubtful_slices_are_read_with_a_warning_until_the_axes_are_named(write, count, warning, tmp_path):
    write(path := tmp_path / "a.tif")
    scan = Scan.read(path)
    assert values_of(scan) == VOXELS[:count].tolist()
    assert [warning in text for text in scan._warnings] == [True]
    assert Scan.read(path, axis_order="zyx")._warnings == []


def test_planes_are_colours_if_the_user_or_another_program_says_so(tmp_path):
    imwrite(tmp_path / "a.tif", VOXELS[:3], **PLANAR)
    imwrite(tmp_path / "b.tif", VOXELS[:3], software="a camera", **PLANAR, **BARE)
    for scan in (Scan.read(tmp_path / "a.tif", axis_order="yx"), Scan.read(tmp_path / "b.tif")):
        assert scan._raster.values[..., :3].tolist() == VOXELS[:3].transpose(1, 2, 0).tolist()


@pytest.mark.parametrize("library, axes", [("imagej", "TYX"), ("ome", "TYX"), ("ome", "CYX"), ("shaped", "TYX")])
def test_times_and_channels_are_slices_only_if_the_user_says_so(library, axes, tmp_path):
    imwrite(path := tmp_path / "a.tif", VOXELS, metadata={"axes": axes}, **{library: True})
    with pytest.raises(InputError, match="its 11 pages hold several (times|channels); .*--axis-order zyx"):
        Scan.read(path)
    assert values_of(Scan.read(path, axis_order="zyx")) == VOXELS.tolist()


@pytest.mark.parametrize("ome, name", [(True, "Image1"), (True, 1), (False, "1")])
def test_one_of_two_series_must_be_chosen(ome, name, tmp_path):
    written((VOXELS, ZYX), (VOXELS[5:], ZYX), ome=ome)(path := tmp_path / "a.tif")
    with pytest.raises(InputError, match=r"several series: .*\(11 x 5 x 7\), .*\(6 x 5 x 7\); choose one"):
        Scan.read(path)
    assert values_of(Scan.read(path, dataset=name)) == VOXELS[5:].tolist()


@pytest.mark.parametrize(
    "write, message",
    [
        (part_of_a_set(20, 1), "holds 11 of the 20 pages of an OME set"),
        (part_of_a_set(11, 2), "holds 11 of the 22 pages of an OME set"),
        (one(VOXELS, description='<?xml version="1.0"?><OME><BinaryOnly/></OME>', **BARE), "one file of an OME set"),
        (one(VOXELS[:2].T, photometric="minisblack", planarconfig="contig"), "each of its pixels holds 2 bands"),
        (written((VOXELS, BARE), (PICTURE[::2], BARE)), "page 12 has 3 x 7 pixels.*a thumbnail"),
    ],
)
def test_what_is_no_whole_scan_is_refused(write, message, tmp_path):
    write(tmp_path / "a.tif")
    with pytest.raises(InputError, match=message):
        values_of(Scan.read(tmp_path / "a.tif"))


def imagej(values=VOXELS, axes="ZYX", **note):
    return one(values, imagej=True, resolution=(10, 4), metadata={"axes": axes, **note})


@pytest.mark.parametrize(
    "write, steps, warning",
    [
        (imagej(unit="mm", spacing=500, zunit="micron"), (0.1, 0.25, 0.5), None),
        (imagej(PICTURE, "YX", unit="um"), (0.1, 0.25), None),
        (imagej(unit="um"), (0.1, 0.25, 1), "no distance between its slices"),
        (imagej(unit="um", spacing=1, cf=0, c0=3, c1=2), (0.1, 0.25, 1), "a calibration, which is not applied"),
        (one(VOXELS, ome=True, metadata={"axes": "ZYX", "PhysicalSizeX": 2, "PhysicalSizeY": 2}), (2, 2, 2), "along z"),
        (one(VOXELS, resolution=(2, 2), metadata={"spacing": 3}), (0.5, 0.5, 3), None),
        (one(VOXELS, resolution=(300, 300)), (1, 1, 1), None),
        (one(PICTURE, resolution=(200, 100)), (1, 2), None),
        (one(PICTURE, resolution=(200, 100), extratags=[(274, 3, 1, 6)]), (2, 1), None),
        (one(PICTURE, extratags=[(33550, "d", 3, (30, 20, 0))]), (30, 20), None),
    ],
)
def test_the_stated_pixel_size(write, steps, warning, tmp_path):
    write(tmp_path / "a.tif")
    scan = Scan.read(tmp_path / "a.tif")
    assert steps_of(scan) == steps
    assert [warning in text for text in scan._warnings] == [True] * bool(warning)
