"""One small scan in every format of volumes, written by that format's own library wherever it has one."""

import h5py
import mrcfile
import nibabel
import nrrd
import numpy as np
import scipy.io
import tifffile
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkIOImage import vtkMetaImageWriter
from vtkmodules.vtkIOLegacy import vtkDataSetWriter
from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

VOXELS = np.random.default_rng(0).integers(0, 200, (11, 5, 7)).astype(np.uint8)
STEPS = (0.1, 0.25, 2.0)  # along x, y and z


def values_of(scan):
    """As [z, y, x], or as [y, x] from the top."""
    steps = (scan.box[1] - scan.box[0]) / scan.n
    values = scan(*((index + 0.5) * step for index, step in zip(np.indices(scan.n[::-1])[::-1], steps, strict=True)))
    return (values[::-1] if values.ndim == 2 else values).tolist()


def steps_of(scan):
    return tuple(np.round((scan.box[1] - scan.box[0]) / scan.n, 12).tolist())


def with_vtk(path, values=VOXELS, of_cells=False, start=0, names=("phase",), **settings):
    image = vtkImageData()
    counts = [count + of_cells for count in values.shape[::-1]] + [1] * (3 - values.ndim)
    image.SetExtent([end for count in counts for end in (start, start + count - 1)])
    image.SetSpacing(STEPS)
    data = image.GetCellData() if of_cells else image.GetPointData()
    for number, name in enumerate(names):
        array = numpy_to_vtk(values.ravel() + number, deep=True)
        array.SetName(name)
        data.AddArray(array)
    data.SetActiveScalars(names[0])
    writer = {".vti": vtkXMLImageDataWriter, ".vtk": vtkDataSetWriter}.get(path.suffix, vtkMetaImageWriter)()
    for name, value in settings.items():
        getattr(writer, f"Set{name}")(value)
    writer.SetFileName(str(path))
    writer.SetInputData(image)
    writer.Write()


def metaimage(path, data, **keys):
    keys = {"NDims": 3, "DimSize": "7 5 11", "ElementSpacing": "0.1 .25 2", "ElementType": "MET_UCHAR"} | keys
    lines = [f"{key} = {value}" for key, value in keys.items()] + ["ElementDataFile = my data.raw"]
    path.write_bytes("\r\n".join(lines).encode())
    path.with_name("my data.raw").write_bytes(data)


def with_nrrd(path, values=VOXELS, **header):
    header = header if "spacings" in header else {"space directions": np.diag(STEPS) * [-1, -1, 1]} | header
    nrrd.write(str(path), values, header, index_order="C")


def with_nibabel(path, values=VOXELS.T, kind=nibabel.Nifti1Image, affine=None, scaling=None):
    image = kind(values, np.diag([*STEPS, 1]) if affine is None else affine)
    if scaling:
        image.header.set_slope_inter(*scaling)
    nibabel.save(image, path)


def with_mrcfile(path, values=VOXELS, compression=None, **header):
    with mrcfile.new(path, values, compression) as file:
        file.set_extended_header(np.zeros(3, "f8"))
        file.header.mz, file.header.my, file.header.mx = VOXELS.shape
        file.voxel_size = STEPS
        for key, value in header.items():
            file.header[key] = value


def imod(path):
    with_mrcfile(path, VOXELS.view(np.int8))
    data = path.read_bytes()
    path.write_bytes(data[:152] + b"IMOD" + data[156:])


def with_h5py(path, values=VOXELS, name="scan/labels", others=(), **attributes):
    with h5py.File(path, "w") as file:
        file.create_dataset(name, data=values, compression="gzip").attrs.update(attributes)
        file.update(dict(others))


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update({"rock": VOXELS.T, "dx": [[0.1]], "dy": [[0.25]], "dz": [[2.0]]})
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def table(path, header, **options):
    z, y, x = (np.indices(VOXELS.shape).reshape(3, -1) + 0.5) * np.c_[STEPS[::-1],]
    rows = np.random.default_rng(1).permutation(np.column_stack([x, y, z, VOXELS.ravel()]))
    np.savetxt(path, rows, "%g", header=header, **options)


NAMED_STEPS = dict(zip(("dx", "dy", "dz"), STEPS, strict=True))
OME = {"axes": "ZYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 2000, "PhysicalSizeZUnit": "nm"}
WRITERS = {
    "imagej.tif": lambda path: tifffile.imwrite(
        path, VOXELS, imagej=True, resolution=(10, 4), metadata={"axes": "ZYX", "spacing": 2, "unit": "um"}
    ),
    "a.ome.tif": lambda path: tifffile.imwrite(path, VOXELS, metadata=OME),
    "plain.mhd": lambda path: with_vtk(path, Compression=False),
    "packed.mhd": lambda path: with_vtk(path, VOXELS.astype("f4"), Compression=True),
    "plain.mha": lambda path: with_vtk(path, VOXELS.astype("i2"), Compression=False),
    "packed.mha": lambda path: with_vtk(path, Compression=True),
    "big.mhd": lambda path: metaimage(
        path, b"junk" + VOXELS.astype(">u2").tobytes(), ElementType="MET_USHORT", ElementByteOrderMSB=True, HeaderSize=4
    ),
    "end.MHD": lambda path: metaimage(path, b"junk" + VOXELS.tobytes(), HeaderSize=-1),
    "text.mhd": lambda path: metaimage(path, " ".join(map(str, VOXELS.ravel())).encode(), BinaryData=False),
    **{f"{how}.nrrd": lambda path, how=how: with_nrrd(path, encoding=how) for how in ("raw", "gzip", "bzip2", "ascii")},
    "big.nhdr": lambda path: with_nrrd(path, VOXELS.astype(">i4"), spacings=STEPS),
    "list.nrrd": lambda path: with_nrrd(
        path, VOXELS[..., None], spacings=[np.nan, *STEPS], kinds=["list", "domain", "domain", "domain"]
    ),
    "a.nii": with_nibabel,
    "a.nii.gz": lambda path: with_nibabel(path, VOXELS.T[..., None].astype("i2"), nibabel.Nifti2Image),
    "scaled.nii": lambda path: with_nibabel(path, VOXELS.T.astype("i2") * 2 + 6, scaling=(0.5, -3)),
    "analyze.hdr": lambda path: with_nibabel(path, kind=nibabel.AnalyzeImage),
    "a.mrc": with_mrcfile,
    "a.mrc.gz": lambda path: with_mrcfile(path, VOXELS.astype(">f4"), "gzip"),
    "turned.mrc": lambda path: with_mrcfile(path, VOXELS.transpose(1, 2, 0).copy(), mapc=3, mapr=1, maps=2),
    "imod.rec": imod,
    "fiji.h5": lambda path: with_h5py(path, element_size_um=STEPS[::-1]),
    "named.hdf5": lambda path: with_h5py(path, VOXELS.T[None], axes="txyz", others=NAMED_STEPS),
    "a.dream3d": lambda path: with_h5py(
        path, VOXELS[..., None], "image/cells/Phases", {"image/_SIMPL_GEOMETRY/SPACING": np.float32(STEPS)}
    ),
    "points.vti": with_vtk,
    "cells.vti": lambda path: with_vtk(path, VOXELS.astype("f8"), of_cells=True, start=3, EncodeAppendedData=False),
    "text.vti": lambda path: with_vtk(path, start=-2, DataMode=0),
    "points.vtk": with_vtk,
    "cells.vtk": lambda path: with_vtk(path, VOXELS.astype("i4"), of_cells=True, FileType=2),
    "a.mat": lambda path: scipy.io.savemat(path, {"note": "text", "rock": VOXELS, **NAMED_STEPS}),
    "packed.mat": lambda path: scipy.io.savemat(path, {"a": VOXELS * 1.0, **NAMED_STEPS}, do_compression=True),
    "73.mat": matlab_73,
    "a.npz": lambda path: np.savez(path, VOXELS, note="text", **NAMED_STEPS),
    "packed.npz": lambda path: np.savez_compressed(path, rock=np.asfortranarray(VOXELS), **NAMED_STEPS),
    "named.csv": lambda path: table(path, "X (mm),Y (mm),Z (mm),phase", delimiter=",", comments=""),
    "commented.txt": lambda path: table(path, "x y z phase\nsaved by a script"),
    "bare.dat": lambda path: table(path, ""),
}
