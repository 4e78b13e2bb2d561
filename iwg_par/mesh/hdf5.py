"""Our own mesh file: repaired once, then read by every rank in slices. docs/mesh-files.md gives the layout."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.arrays.polygons import Polygons
from iwg_par.errors import InputError, optional_module
from iwg_par.mesh.formats.stream import FormatError, refuse_absurd_size
from iwg_par.mesh.local import Cells, Groups
from iwg_par.mesh.slices import MeshSlice

SUFFIXES = (".h5", ".hdf5")
FORMAT = "iwg_par mesh"
FORMAT_VERSION = 1
_ARRAYS = ("points", "offsets", "corners", "components", "cell_groups", "corner_groups")


def _h5py() -> Any:
    return optional_module("h5py", "meshes", "an HDF5 mesh file")


def write_hdf5(whole: MeshSlice, path: Path) -> None:
    with _h5py().File(path, "w", locking=False) as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
        for name in ("points", "offsets", "corners", "components"):
            if getattr(whole, name) is not None:
                file[name] = getattr(whole, name)
        for name, groups in (("cell", whole.cell_groups), ("corner", whole.corner_groups)):
            if groups.classes is not None:
                file.create_dataset(f"{name}_classes", data=groups.classes, compression="gzip")
                file[f"{name}_groups"] = json.dumps(groups.members)


def _share(count: int, rank: int, size: int) -> slice:
    return slice(count * rank // size, count * (rank + 1) // size)


def _groups(file: Any, name: str, items: slice, count: int) -> Groups:
    if f"{name}_classes" not in file:
        return Groups()
    if file[f"{name}_classes"].shape != (count,):
        raise ValueError(f"{name}_classes has the wrong length")
    return Groups(file[f"{name}_classes"][items].astype(np.int32), json.loads(file[f"{name}_groups"][()]))


def _read(file: Any, path: Path, rank: int, size: int) -> MeshSlice:
    if file.attrs.get("format") != FORMAT:
        raise InputError(f"{path} is an HDF5 file, but not an iwg_par mesh; make one with the `mesh` verb")
    if (version := file.attrs.get("format_version")) != FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}, but this iwg_par reads {FORMAT_VERSION}; upgrade it")
    for name in _ARRAYS:
        if name in file:
            refuse_absurd_size(name, file[name].shape, file[name].file.id.get_filesize())
    cell_count, point_count = len(file["offsets"]) - 1, len(file["points"])
    if cell_count < 1:
        raise ValueError("it has no cells")
    if "components" in file and file["components"].shape != (cell_count,):
        raise ValueError("components has the wrong length")
    cells = _share(cell_count, rank, size)
    offsets = file["offsets"][cells.start : cells.stop + 1].astype(np.int64)
    span = slice(offsets[0], offsets[-1])
    corners, points = file["corners"][span].astype(np.int64), file["points"][_share(point_count, rank, size)]
    if (np.diff(offsets) < 3).any() or len(corners) != offsets[-1] - offsets[0]:
        raise ValueError("its offsets do not describe polygons")
    if ((corners < 0) | (corners >= point_count)).any() or points.shape[1:] != (2,) or not np.isfinite(points).all():
        raise ValueError("it has points that are missing or not finite")
    return MeshSlice(
        points.astype(float),
        offsets - offsets[0],
        corners,
        _groups(file, "cell", cells, cell_count),
        _groups(file, "corner", span, len(file["corners"])),
        file["components"][cells] if "components" in file else None,
    )


def read_hdf5(path: Path, rank: int = 0, size: int = 1) -> MeshSlice:
    h5py = _h5py()
    if not os.path.isfile(path):
        raise InputError(f"cannot read {path}: No such file")
    try:
        with h5py.File(path, "r", locking=False) as file:
            return _read(file, path, rank, size)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError, FormatError) as error:
        raise InputError(f"{path} is damaged, truncated or not an HDF5 file: {error}") from None


def require_positive_areas(cells: Cells, path: Path) -> None:
    """The file was repaired when it was written; this catches later damage."""
    areas = Polygons(cells.offsets, cells.points[cells.corners]).areas
    for cell in cells.cell_ids[areas <= 0]:
        raise InputError(f"{path} is damaged: cell {cell} is clockwise or has no area")
