"""NIfTI and Analyze files, through nibabel."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from iwg_par.errors import InputError
from iwg_par.shapes.images.spacing import direction_warnings, stated
from iwg_par.shapes.images.stacks import Blocks, Layout, Stack
from iwg_par.shapes.images.volumes.datasets import require_one_volume
from iwg_par.shapes.libraries import library_for


class _Nifti(Blocks):
    def __init__(self, path: Path) -> None:
        self._path = path
        with library_for("nibabel", "volumes", "NIfTI") as nibabel:
            image = nibabel.load(path, mmap=False)
            require_one_volume(math.prod(image.shape[3:]) * len(image.get_data_dtype().names or [0]))
            self.shape = tuple(map(int, image.shape[:3][::-1]))
            dimension = len(self.shape)
            unit = image.header.get_xyzt_units()[0] if hasattr(image.header, "get_xyzt_units") else ""
            steps = np.array(image.header.get_zooms()[:dimension])
            directions = image.affine[:3, :dimension].T
            self.spacing = stated(steps[::-1], "pixdim", [unit] * dimension)
            self.warnings = direction_warnings(directions)
            lengths = np.linalg.norm(directions, axis=1)
            if lengths.all() and not np.allclose(lengths, steps, rtol=1e-3, atol=0):
                doubt = f"its affine and its pixdim ({', '.join(f'{step:g}' for step in steps)}) disagree"
                self.spacing = stated(lengths[::-1], "the affine", [unit] * dimension, doubt)
            self.data_files = [data] if (data := Path(image.file_map["image"].filename)) != path else []
        if not data.is_file():
            raise InputError(f"its data file {data} is missing")

    def block(self, box: tuple[slice, ...]) -> np.ndarray:
        with library_for("nibabel", "volumes", "NIfTI") as nibabel:
            values = nibabel.load(self._path, mmap=False).dataobj
            return values[(*box[::-1], *[0] * (values.ndim - len(box)))].T


def open_nifti(path: Path, _: Layout) -> Stack:
    return _Nifti(path)
