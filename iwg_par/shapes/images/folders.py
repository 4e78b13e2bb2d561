"""Which files of a folder are the slices of a scan, and in what order."""

from __future__ import annotations

import itertools
import re
from pathlib import Path

from iwg_par.errors import InputError

_SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg", ".npy")
_NUMBER = re.compile("[0-9]+")


def _images_in(folder: Path) -> list[Path]:
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None
    return [path for path in paths if path.suffix.lower() in _SUFFIXES and not path.name.startswith(".")]


def _require_one_series(paths: list[Path]) -> None:
    series: dict[str, list[Path]] = {}
    for path in paths:
        series.setdefault(_NUMBER.sub("0", path.name.lower()).replace(".tiff", ".tif"), []).append(path)
    if len(series) > 1:
        most, other, *_ = sorted(series.values(), key=len, reverse=True)
        raise InputError(
            f"the names of slices may differ only in their numbers, but {other[0].name} is not named like "
            f"{most[0].name}; move other images out of the folder"
        )


def slices_in(folder: Path) -> list[Path]:
    """In the order of their numbers. Hidden files, and files that are not images, are passed over."""
    paths = _images_in(folder)
    if len(paths) < 2:
        found = f"only the image {paths[0].name}; name that file itself" if paths else "no PNG, TIFF, BMP, JPEG or .npy"
        raise InputError(f"a folder must hold the slices of a scan, but this one has {found}{' file' * (not paths)}")
    _require_one_series(paths)
    columns = list(zip(*(map(int, _NUMBER.findall(path.name)) for path in paths), strict=True)) or [(0,) * len(paths)]
    numbers = next((column for column in columns if len(set(column)) > 1), columns[0])
    pairs = list(itertools.pairwise(ordered := sorted(zip(numbers, paths, strict=True))))
    step = min(after[0] - before[0] for before, after in pairs)
    for (number, path), (next_number, next_path) in pairs:
        if next_number == number:
            raise InputError(f"{path.name} and {next_path.name} have the same number, so their order is not clear")
        if step and next_number - number != step:
            raise InputError(f"a slice is missing between {path.name} and {next_path.name}")
    return [path for _, path in ordered]
