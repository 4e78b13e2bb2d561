"""NRRD files: .nrrd, and .nhdr with its data in another file. pynrrd reads the header."""

from __future__ import annotations

import functools
import io
import math
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.errors import InputError
from iwg_par.shapes.images.raster import Raster
from iwg_par.shapes.images.spacing import direction_warnings, stated
from iwg_par.shapes.images.stacks import Layout, Rearranged, Stack, Whole
from iwg_par.shapes.images.volumes.binary import Binary, Bytes
from iwg_par.shapes.images.volumes.datasets import require_one_volume
from iwg_par.shapes.libraries import library_for

_COMPRESSIONS = {"raw": None, "gzip": "gzip", "gz": "gzip", "bzip2": "bzip2", "bz2": "bzip2"}
_SPATIAL = ("domain", "space", "???", "none")


def _field(header: dict[str, Any], name: str, default: Any) -> Any:
    return header.get(name, header.get(name.replace(" ", ""), default))


def _read_whole(path: Path) -> Raster:
    with library_for("nrrd", "volumes", "NRRD") as nrrd:
        return Raster(nrrd.read(str(path), index_order="C")[0])


def _number_type(nrrd: Any, header: dict[str, Any]) -> np.dtype:
    """pynrrd tells it only with data, so let it read none."""
    empty = {"dimension": 1, "sizes": np.array([0]), "encoding": "raw"}
    return nrrd.read_data(empty | {key: header[key] for key in ("type", "endian") if key in header}, io.BytesIO()).dtype


def _values(nrrd: Any, path: Path, header: dict[str, Any], end: int) -> Stack:
    shape = header["sizes"][::-1].tolist()
    name = _field(header, "data file", None)
    data = path.parent / name if name else path
    if not data.is_file():
        if "%" in name or name.startswith("LIST"):
            raise InputError("its slices lie in several files; save it with one data file, or as .nrrd")
        raise InputError(f"its data file {data} is missing")
    encoding = header["encoding"].lower()
    if encoding not in _COMPRESSIONS or _field(header, "line skip", 0):
        stack: Stack = Whole(shape, functools.partial(_read_whole, path))
    else:
        dtype = _number_type(nrrd, header)
        start = 0 if name else end
        skipped = _field(header, "byte skip", 0)
        if skipped == -1 and encoding == "raw":
            start = data.stat().st_size - math.prod(shape) * dtype.itemsize
        stack = Binary(Bytes(data, start, _COMPRESSIONS[encoding]), shape, dtype, max(skipped, 0))
    stack.data_files = [data] * bool(name)
    return stack


def open_nrrd(path: Path, _: Layout) -> Stack:
    with library_for("nrrd", "volumes", "NRRD") as nrrd, path.open("rb") as file:
        header = nrrd.read_header(file)
        sizes = header["sizes"].tolist()
        directions = header.get("space directions")
        kinds = header.get("kinds", ["domain"] * len(sizes))
        axes = [axis for axis, kind in enumerate(kinds) if kind.lower() in _SPATIAL]
        if directions is not None:
            axes = [axis for axis, row in enumerate(directions) if row is not None and np.isfinite(row).all()]
        axes = axes[:3]
        require_one_volume(math.prod(count for axis, count in enumerate(sizes) if axis not in axes))
        stack = Rearranged(_values(nrrd, path, header, file.tell()), [len(sizes) - 1 - axis for axis in axes[::-1]])
        if directions is not None:
            rows = np.array([directions[axis] for axis in axes])
            units = header.get("space units", [""])[:1] * len(axes)
            stack.spacing = stated(np.linalg.norm(rows, axis=1)[::-1], "'space directions'", units)
            stack.warnings = [*stack.warnings, *direction_warnings(rows)]
        elif "spacings" in header:
            units = header.get("units", [""] * len(sizes))
            stack.spacing = stated(header["spacings"][axes[::-1]], "'spacings'", [units[axis] for axis in axes[::-1]])
    return stack
