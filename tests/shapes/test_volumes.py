"""The formats of volumes: the same voxels and the same spacing from each, and a clear word on what is wrong."""

import pickle
import sys
import tracemalloc

import h5py
import mrcfile
import numpy as np
import pytest
import scipy.io
from shapes.volume_writers import (
    STEPS,
    VOXELS,
    WRITERS,
    metaimage,
    steps_of,
    values_of,
    with_h5py,
    with_mrcfile,
    with_nibabel,
    with_nrrd,
    with_vtk,
)

from iwg_par import InputError, Scan
from iwg_par.shapes.images.files import files_of
from iwg_par.shapes.images.volumes import binary


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_voxels_and_spacing(name, tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(binary, "_READ_AT_A_TIME", 100)
    WRITERS[name](path := tmp_path / name)
    scan = pickle.loads(pickle.dumps(Scan.read(path, axis_order="zyx" if name.endswith(".mat") else None)))
    assert (values_of(scan), steps_of(scan), scan._warnings) == (VOXELS.tolist(), STEPS, [])
    monkeypatch.setattr(binary, "_WORTH_A_SEEK", 2)
    assert values_of(Scan.read(path, crop="3::-1, 1:4, -5:")) == VOXELS[3::-1, 1:4, -5:].tolist()
    section = Scan.read(path, crop="2:, -1, :")
    assert (values_of(section), steps_of(section)) == (VOXELS[2:, -1].tolist(), (0.1, 2))
    assert steps_of(Scan.read(path, pixel_size=3)) == (3, 3, 3)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", [name for name in WRITERS if not name.endswith((".tif", ".txt", "end.MHD"))])
def test_a_truncated_volume_is_refused(name, tmp_path, capfd):
    WRITERS[name](path := tmp_path / name)
    data = files_of(path)[-1]
    data.write_bytes(data.read_bytes()[: int(0.8 * data.stat().st_size)])
    with pytest.raises(InputError):
        values_of(Scan.read(path))
    assert capfd.readouterr() == ("", "")


LARGE = {
    "a.npy": np.save,
    "a.npz": np.savez_compressed,
    "a.mha": lambda path, values: with_vtk(path, values, Compression=True),
    "a.nrrd": lambda path, values: with_nrrd(path, values, encoding="raw"),
    "a.nii": lambda path, values: with_nibabel(path, values.T),
    "a.mrc": with_mrcfile,
    "a.h5": with_h5py,
    "a.vti": with_vtk,
    "a.mat": lambda path, values: scipy.io.savemat(path, {"rock": values}),
}


@pytest.mark.parametrize("name", LARGE)
def test_a_block_takes_far_less_memory_than_its_file(name, tmp_path, monkeypatch):
    monkeypatch.setattr(binary, "_READ_AT_A_TIME", 1 << 16)
    values = np.zeros((160, 160, 160), np.int16)
    values[100:111, 50:55, 70:77] = VOXELS
    LARGE[name](path := tmp_path / name, values)
    scan = Scan.read(path, crop="100:111, 50:55, 70:77")
    assert not scan._stack.is_read_whole
    tracemalloc.start()
    found = values_of(scan)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == VOXELS.tolist()
    assert peak < values.nbytes / 8


def test_a_crop_of_a_raw_file_that_is_larger_than_the_address_space(tmp_path, launch):
    with (tmp_path / "large.raw").open("wb") as file:
        file.truncate(2000**3)  # a sparse file, which takes no room
        file.seek((1500 * 2000 + 700) * 2000 + 901)
        file.write(b"\7")
    code = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
from iwg_par import Scan
scan = Scan.read("large.raw", shape=[2000] * 3, dtype="uint8", crop="1500:1510, 700:710, 900:910")
print(scan([0.5, 1.5], 0.5, 0.5).tolist())
"""
    result = launch("-c", code)
    assert result.stdout.strip() == "[0, 7]", result.stderr


SEVERAL = {
    "a.h5": lambda path: with_h5py(path, name="in/grey", others={"in/phase": VOXELS + 1}),
    "a.npz": lambda path: np.savez(path, grey=VOXELS, phase=VOXELS + 1),
    "a.mat": lambda path: scipy.io.savemat(path, {"grey": VOXELS, "phase": VOXELS + 1}),
    "a.vti": lambda path: with_vtk(path, names=("grey", "phase")),
    "a.vtk": lambda path: with_vtk(path, names=("grey", "phase")),
}


@pytest.mark.parametrize("name", SEVERAL)
def test_one_of_several_arrays_must_be_chosen(name, tmp_path):
    SEVERAL[name](path := tmp_path / name)
    with pytest.raises(InputError, match=r"grey' \(11 x 5 x 7\), '.*phase' .*--dataset NAME"):
        Scan.read(path)
    with pytest.raises(InputError, match="no dataset 'labels'; it holds '.*grey'"):
        Scan.read(path, dataset="labels")
    assert values_of(Scan.read(path, dataset="phase")) == (VOXELS + 1).tolist()


def test_a_spacing_in_no_stated_order_is_not_guessed(tmp_path):
    np.savez(path := tmp_path / "a.npz", rock=VOXELS, voxel_size=[2, 1, 1])
    with pytest.raises(InputError, match="--pixel-size 2 1 1 or --pixel-size 1 1 2"):
        Scan.read(path)
    assert steps_of(Scan.read(path, pixel_size=[1, 1, 2])) == (1, 1, 2)
    with_h5py(path := tmp_path / "a.h5", spacing=0.5)
    assert steps_of(Scan.read(path)) == (0.5, 0.5, 0.5)


def test_hdf5_and_mrc_as_itk_writes_them(tmp_path):
    others = {"ITKImage/0/Spacing": STEPS, "ITKImage/0/Directions": np.eye(3)}
    with_h5py(path := tmp_path / "a.h5", name="ITKImage/0/VoxelData", others=others)
    assert (values_of(Scan.read(path)), steps_of(Scan.read(path))) == (VOXELS.tolist(), STEPS)
    with mrcfile.new(path := tmp_path / "a.mrc", VOXELS.view("i1")) as file:
        file.header.dmin, file.header.dmax = VOXELS.min(), VOXELS.max()
    assert values_of(Scan.read(path)) == VOXELS.tolist() and VOXELS.max() > 127


def as_netcdf(path, values, coordinates, **notes):
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("phase", data=values)
        dataset.attrs.update(notes)
        for axis, (name, places) in zip(dataset.dims, coordinates.items(), strict=True):
            file.create_dataset(name, data=places).make_scale(name)
            axis.attach_scale(file[name])


def test_netcdf_names_its_axes_and_gives_their_coordinates(tmp_path):
    grid = {name: 5 + step * np.arange(count) for name, step, count in zip("xyz", STEPS, VOXELS.T.shape, strict=True)}
    as_netcdf(path := tmp_path / "a.nc", VOXELS.T[None], {"time": [0], **grid}, _FillValue=np.nan)
    scan = Scan.read(path)
    assert (values_of(scan), steps_of(scan), scan._warnings) == (VOXELS.tolist(), STEPS, [])
    as_netcdf(path, VOXELS[0], {"y": grid["y"], "x": grid["x"] ** 9}, scale_factor=0.5)
    uneven, mirrored, scaled = Scan.read(path)._warnings
    assert "x are not in equal steps" in uneven and "mirrored along y" in mirrored and "scale_factor of 0.5" in scaled


def test_the_axes_of_a_matlab_array_are_named_or_doubted(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"rock": VOXELS.transpose(1, 2, 0)})
    assert "are taken for z, y and x" in Scan.read(path)._warnings[0]
    assert values_of(Scan.read(path, axis_order="Y, X, Z", crop="2:, :, 1:")) == VOXELS[2:, :, 1:].tolist()
    with pytest.raises(InputError, match="axis_order must name each axis of the 5 x 7 x 11 array once"):
        Scan.read(path, axis_order="yx")


@pytest.mark.parametrize("name", ["a.vti", "a.vtk"])
@pytest.mark.parametrize("of_cells", [False, True])
def test_a_flat_vtk_image_has_its_first_row_at_the_bottom(name, of_cells, tmp_path):
    with_vtk(tmp_path / name, VOXELS[0], of_cells)
    scan = Scan.read(tmp_path / name, crop=":2, :")
    assert (values_of(scan), steps_of(scan)) == (VOXELS[0, ::-1][:2].tolist(), STEPS[:2])


SHEARED = np.array([[1, 0.3, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])


@pytest.mark.parametrize(
    "name, write, warning",
    [
        ("a.nii", lambda path: with_nibabel(path, affine=SHEARED), "not at right angles"),
        ("a.nii", lambda path: with_nibabel(path, affine=np.eye(4)[[2, 0, 1, 3]]), "lays along y, z, x"),
        ("a.mhd", lambda path: metaimage(path, bytes(385), TransformMatrix="0 1 0 1 0 0 0 0 1"), "lays along y, x, z"),
        ("a.mhd", lambda path: metaimage(path, bytes(770)), "385 bytes of my data.raw are left over"),
        ("a.nrrd", lambda path: with_nrrd(path, spacings=[2, 2, np.nan]), "no voxel size along z, so 2 is assumed"),
    ],
)
def test_what_is_passed_over_is_named(name, write, warning, tmp_path):
    write(tmp_path / name)
    (found,) = Scan.read(tmp_path / name)._warnings
    assert warning in found


@pytest.mark.parametrize(
    "name, write, message",
    [
        ("a.nii", lambda path: with_nibabel(path, np.zeros((4, 4, 4, 2))), "holds 2 values"),
        ("a.mhd", lambda path: metaimage(path, bytes(1155), ElementNumberOfChannels=3), "holds 3 values"),
        ("a.mhd", lambda path: metaimage(path, b"", DimSize="7 5"), "DimSize must be 3 numbers, not '7 5'"),
        ("a.mha", lambda path: path.write_text("no header"), "has no NDims"),
        ("a.nrrd", lambda path: with_nrrd(path, spacings=[1] * 3, kinds=["list", "space", "space"]), "holds 7 values"),
        ("a.h5", lambda path: with_h5py(path, np.arange(9)), r"no 2D or 3D array of numbers; it holds 'scan/labels'"),
        ("a.mat", lambda path: scipy.io.savemat(path, {"all": {"rock": VOXELS}}), "not in a struct"),
        ("a.vtk", lambda path: path.write_text("# vtk DataFile Version 3.0\n\nASCII\nDATASET POLYDATA\n"), "no scan"),
    ],
)
def test_what_is_no_scan_is_refused(name, write, message, tmp_path):
    write(tmp_path / name)
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        Scan.read(tmp_path / name)


@pytest.mark.parametrize("name", ["big.mhd", "big.nhdr", "analyze.hdr"])
def test_a_headers_data_file_is_an_input_too(name, tmp_path):
    WRITERS[name](path := tmp_path / name)
    assert sorted(files_of(path)) == sorted(tmp_path.iterdir())
    scan = Scan.read(path)
    files_of(path)[1].unlink()
    with pytest.raises(InputError, match="has changed or gone"):
        values_of(scan)
    with pytest.raises(InputError, match="its data file .* is missing"):
        Scan.read(path)


@pytest.mark.parametrize("name, module", [("a.nii", "nibabel"), ("raw.nrrd", "nrrd"), ("a.mrc", "mrcfile")])
def test_a_missing_library_is_named(name, module, tmp_path, monkeypatch):
    WRITERS[name](tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"needs {module}: pip install 'iwg_par\[volumes\]'"):
        Scan.read(tmp_path / name)


@pytest.mark.parametrize("dtype, value", [("B", 255), ("b", -1), (">H", 65535), (">h", -1), (" UInt16", 65535)])
def test_the_case_of_a_type_code_matters(dtype, value, tmp_path):
    (tmp_path / "a.raw").write_bytes(b"\xff" * 4)
    shape = (2, 2) if dtype in "Bb" else (1, 2)
    assert Scan.read(tmp_path / "a.raw", shape=shape, dtype=dtype)(0.5, 0.5) == value
