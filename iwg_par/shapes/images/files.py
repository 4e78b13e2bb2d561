"""Open any file of pixels, or a folder of slices. Where a format has a mark, the content decides, not the name."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from iwg_par.errors import InputError
from iwg_par.files.reading import read_bytes
from iwg_par.shapes.images import pictures, tiff
from iwg_par.shapes.images.folders import slices_in
from iwg_par.shapes.images.raster import Raster
from iwg_par.shapes.images.spacing import stated
from iwg_par.shapes.images.stacks import Layout, Pages, Stack, in_order
from iwg_par.shapes.images.tiff_stack import open_tiff
from iwg_par.shapes.images.volumes import arrays, hdf5, matlab, metaimage, mrc, nifti, nrrd, text, vtk


class _Format(NamedTuple):
    open: Callable[[Path, Layout], Stack]
    suffixes: tuple[str, ...]
    marks: tuple[bytes, ...] = ()  # the first bytes
    has_datasets: bool = False
    is_always_marked: bool = False


_RAW = _Format(arrays.open_raw, (".raw", ".bin"))
_TEXT = _Format(text.open_text, (".csv", ".tsv", ".txt", ".dat", ".xyz", ".xlsx", ".xls", ".ods"), has_datasets=True)
_METAIMAGE = _Format(metaimage.open_metaimage, (".mhd", ".mha"))
_NRRD = _Format(nrrd.open_nrrd, (".nrrd", ".nhdr"), (b"NRRD000",))
_NIFTI = _Format(nifti.open_nifti, (".nii", ".nii.gz", ".hdr"))
_FORMATS = (
    _Format(pictures.open_picture, (".png", ".bmp", ".jpg", ".jpeg"), tuple(pictures.MARKS), is_always_marked=True),
    _Format(open_tiff, (".tif", ".tiff"), tiff.MARKS, has_datasets=True, is_always_marked=True),
    _Format(arrays.open_npy, (".npy",), (b"\x93NUMPY",), is_always_marked=True),
    _Format(arrays.open_npz, (".npz",), has_datasets=True),
    _Format(hdf5.open_hdf5, (".h5", ".hdf5", ".hdf", ".dream3d", ".nxs", ".vtkhdf"), (b"\x89HDF",), has_datasets=True),
    _Format(matlab.open_matlab, (".mat",), (b"MATLAB 5.0", b"MATLAB 7.3"), has_datasets=True),
    _Format(mrc.open_mrc, (".mrc", ".mrc.gz", ".rec", ".map")),
    _Format(vtk.open_legacy, (".vtk",), (b"# vtk DataFile",), has_datasets=True),
    _Format(vtk.open_vti, (".vti",), has_datasets=True),
    _METAIMAGE,
    _NRRD,
    _NIFTI,
    _RAW,
    _TEXT,
)
IMAGE_SUFFIXES = tuple(suffix for entry in _FORMATS if entry is not _TEXT for suffix in entry.suffixes)
_NAMES = "PNG, TIFF, BMP, JPEG, MetaImage, NRRD, NIfTI, MRC, HDF5, VTK, VTI, .mat, .npy, .npz, .raw or .csv"
_AS_STORED = Layout()


@contextmanager
def named_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        message = str(error).replace(str(path.absolute()), str(path))
        raise InputError(message if str(path) in message else f"{path}: {message}") from None


def _format(path: Path, layout: Layout) -> _Format:
    head = read_bytes(path, 16)
    marked = next((entry for entry in _FORMATS if head.startswith(entry.marks)), None)
    named = next((entry for entry in _FORMATS if path.name.lower().endswith(entry.suffixes)), None)
    if layout.shape is None and layout.dtype is None:
        if found := marked or named and not named.is_always_marked and named:
            return found
        raise InputError(f"{path} is not a {_NAMES} file: save it in one of these formats")
    if named is not _RAW and (marked or named is _METAIMAGE):
        raise InputError("`shape` and `dtype` go with a .raw file; this file tells its own")
    return _TEXT if named in (_TEXT, None) and text.is_text(path, layout) else _RAW


def is_image(path: Path) -> bool:
    """By its first bytes, or by its name if its format has no mark."""
    with suppress(InputError):
        return path.is_file() and _format(path, _AS_STORED) is not _TEXT
    return False


@dataclass
class _Slices(Pages):
    paths: list[Path]

    def name_of(self, index: int) -> str:
        return self.paths[index].name

    def opened(self) -> AbstractContextManager[Callable[[int], Raster]]:
        return nullcontext(lambda index: _slice(self.paths[index]))


def _slice(path: Path) -> Raster:
    raster = read_raster(path) if len(stack_in(path).shape) == 2 else None
    if raster is None or raster.pages > 1:
        raise InputError(f"{path} is not a single slice; name the file itself, not its folder")
    return raster


def _open_folder(folder: Path, layout: Layout) -> Stack:
    if replace(layout, axis_order=None) != _AS_STORED:
        raise InputError("`shape`, `dtype` and `dataset` go with a single file, not with a folder of slices")
    paths, warnings = slices_in(folder)
    stack = _Slices((len(paths), *_slice(paths[0]).shape), paths)
    stack.warnings = warnings
    stack.data_files = paths
    if flat := stack_in(paths[0]).spacing:
        stack.spacing = stated([math.nan, *flat.steps], f"{flat.source} of {paths[0].name}", [flat.unit] * 3)
    return stack


def stack_in(path: Path, layout: Layout = _AS_STORED) -> Stack:
    """From the header alone, where the format has one."""
    whole_path = path.absolute()  # the working folder may change before the pixels are read
    with named_errors(path):
        if path.is_dir():
            stack = _open_folder(whole_path, layout)
        else:
            entry = _format(path, layout)
            if layout.dataset is not None and not entry.has_datasets:
                raise InputError("`dataset` chooses among the arrays of a file, but this format holds only one")
            stack = entry.open(whole_path, layout)
        return in_order(stack, layout.axis_order) if layout.axis_order else stack


def read_raster(path: Path, shape: tuple[int, ...] | None = None, dtype: str | None = None) -> Raster:
    """All of the pixels. `shape` and `dtype` describe a file with no header."""
    stack = stack_in(path, Layout(shape, dtype))
    with named_errors(path):
        return stack.part((slice(None),) * len(stack.shape))


def files_of(path: Path) -> list[Path]:
    """Those that hold the header and the pixels."""
    if path.is_dir():
        with named_errors(path):
            return slices_in(path)[0]
    with suppress(InputError):  # told when the file is read
        if _format(path, _AS_STORED) in (_METAIMAGE, _NRRD, _NIFTI):
            folder = path.absolute().parent  # another host may have another name for it
            found = stack_in(path).data_files
            return [path, *(path.parent / one.relative_to(folder) if folder in one.parents else one for one in found)]
    return [path]
