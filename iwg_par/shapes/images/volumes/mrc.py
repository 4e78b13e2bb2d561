"""MRC files. mrcfile reads the header."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.shapes.images.spacing import stated
from iwg_par.shapes.images.stacks import Layout, Rearranged, Stack
from iwg_par.shapes.images.volumes.binary import Binary, Bytes
from iwg_par.shapes.images.volumes.datasets import require_one_volume
from iwg_par.shapes.libraries import library_for

_IMOD_STAMP = 1146047817
_IMOD_FIELDS = 152  # where its stamp and its flags lie


def _has_unsigned_bytes(header: Any) -> bool:
    """The standard's bytes are signed. IMOD's are only if its first flag says so, and ITK's show by their range."""
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_FIELDS)
    return bool(header.mode == 0 and (stamp == _IMOD_STAMP and not flags & 1 or header.dmax > 127))


def open_mrc(path: Path, _: Layout) -> Stack:
    with (
        library_for("mrcfile", "volumes", "MRC") as mrcfile,
        mrcfile.open(path, header_only=True, permissive=True) as file,
    ):
        header = file.header
        dtype = np.dtype(np.uint8) if _has_unsigned_bytes(header) else mrcfile.utils.data_dtype_from_header(header)
        shape = mrcfile.utils.data_shape_from_header(header)
        require_one_volume(shape[0] if len(shape) == 4 else 1)
        with np.errstate(all="ignore"):
            steps = [header.cella[axis] / header[f"m{axis}"] for axis in "zyx"]
        source = Bytes(path, compression="gzip" if path.suffix.lower() == ".gz" else None)
        stack: Stack = Binary(source, shape[-3:], dtype, header.nbytes + int(header.nsymbt))
        stored = [int(header.maps), int(header.mapr), int(header.mapc)]  # 1 is x, 2 is y and 3 is z
    if len(stack.shape) == 3 and sorted(stored) == [1, 2, 3]:
        stack = Rearranged(stack, [stored.index(axis) for axis in (3, 2, 1)])
    stack.spacing = stated(steps[-len(stack.shape) :], "the MRC header", ["angstrom"] * len(stack.shape))
    return stack
