"""MATLAB files from PolyMesher and its relatives: a matrix of points, and cells that are numbered from 1."""

from __future__ import annotations

import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.arrays.ragged import offsets_of
from iwg_par.errors import optional_module
from iwg_par.files.reading import read_bytes
from iwg_par.mesh.formats.matlab5 import Version5File
from iwg_par.mesh.formats.records import point_indices, refuse_short_cells
from iwg_par.mesh.formats.stream import FormatError, refuse_absurd_size, shown
from iwg_par.mesh.polygons import PolygonMesh

_VARIABLES = (("Node", "Element"), ("node", "elem"), ("vertices", "elements"))
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def read(path: Path) -> PolygonMesh:
    data = read_bytes(path)
    is_hdf5 = _HDF5_SIGNATURE in (data[:8], data[512:520])
    points, cells = _load_hdf5(path, data) if is_hdf5 else _load_version5(data)
    if not _is_numeric(points) or points.ndim != 2 or points.shape[1] not in (2, 3):
        raise FormatError(f"the points must be a real matrix with 2 or 3 columns; their size is {np.shape(points)}")
    offsets, numbers = _matrix_rows(cells, len(points)) if _is_numeric(cells) else _cell_array_rows(cells)
    refuse_short_cells(offsets)
    return PolygonMesh(points.astype(np.float64), offsets, point_indices(numbers, offsets, len(points), first=1))


def _mesh_variables(names: Iterable[str]) -> tuple[str, str]:
    present = [name for name in names if name and not name.startswith("#")]
    spelling = {name.lower(): name for name in present} | {name: name for name in present}
    for pair in _VARIABLES:
        points, cells = (spelling.get(name) or spelling.get(name.lower()) for name in pair)
        if points and cells:
            return points, cells
    expected = " or ".join("/".join(pair) for pair in _VARIABLES)
    raise FormatError(f"expected the variables {expected}, found {', '.join(map(shown, present[:20])) or 'none'}")


def _load_version5(data: bytes) -> tuple[np.ndarray, np.ndarray]:
    file = Version5File(data)
    points, cells = _mesh_variables(file.variables)
    return file.load(points), file.load(cells)


def _load_hdf5(path: Path, data: bytes) -> tuple[np.ndarray, np.ndarray]:
    """Arrays are stored transposed, and a cell array holds references to its entries."""
    h5py = optional_module("h5py", "meshes", f"reading {path}, a MATLAB 7.3 file,")

    def values(dataset: Any) -> np.ndarray:
        if not isinstance(dataset, h5py.Dataset):
            raise FormatError(f"{shown(dataset.name)} is neither a matrix nor a cell array")
        refuse_absurd_size(dataset.name, dataset.shape, len(data))
        return np.zeros((0, 0)) if "MATLAB_empty" in dataset.attrs else np.asarray(dataset[()]).T

    try:
        with h5py.File(io.BytesIO(data), "r") as file:
            points, cells = (values(file[name]) for name in _mesh_variables(file))
            if cells.dtype == object:
                for index in np.ndindex(cells.shape):
                    cells[index] = values(file[cells[index]])
    except FormatError:
        raise
    except Exception as error:  # h5py raises almost anything on a damaged file
        raise FormatError(f"the MATLAB file is damaged or truncated ({error})") from None
    return points, cells


def _is_numeric(array: Any) -> bool:
    return isinstance(array, np.ndarray) and array.dtype.kind in "iuf"


def _matrix_rows(matrix: np.ndarray, point_count: int) -> tuple[np.ndarray, np.ndarray]:
    """Shorter rows end in NaN or zeros."""
    if matrix.ndim != 2:
        raise FormatError(f"the matrix of cells has {matrix.ndim} dimensions instead of 2")
    padding = np.isnan(matrix)
    if np.any(matrix == point_count):  # or else the zeros may come from counting points from 0, which is refused
        padding |= matrix == 0
    padding = np.logical_and.accumulate(padding[:, ::-1], axis=1)[:, ::-1]
    return offsets_of((~padding).sum(axis=1)), matrix[~padding].astype(np.float64)


def _cell_array_rows(cells: Any) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(cells, np.ndarray) or cells.dtype != object:
        raise FormatError("the cells must be a matrix or a cell array of vectors")
    rows = cells.ravel(order="F")
    for cell, row in enumerate(rows):
        if not _is_numeric(row) or (row.size and row.size != max(row.shape, default=1)):
            raise FormatError(f"cell {cell} is not a vector of point numbers (cells are counted from 0 in file order)")
    # Each row comes in its own smallest integer type.
    numbers = np.concatenate([np.zeros(0), *(row.ravel() for row in rows)])
    return offsets_of(np.array([row.size for row in rows], dtype=np.int64)), numbers
