"""Which files of a folder are the slices of a scan, and in what order."""

from __future__ import annotations

import itertools
import re
from decimal import Decimal
from pathlib import Path

from iwg_par.errors import InputError
from iwg_par.files.reading import read_errors
from iwg_par.messages import abridged

_SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg", ".npy")
_WHOLE = re.compile("[0-9]+")
# A hyphen is a minus sign only where it cannot be joining two words.
_DEPTH = re.compile(r"(?:(?:^|(?<=[_= (])|(?<=[^a-z]z)|(?<=^z))-)?[0-9]+(?:[.,][0-9]+)?")
_MOST_NAMED = 3


def _images_in(folder: Path) -> list[Path]:
    with read_errors(folder):
        paths = sorted(folder.iterdir())
    return [path for path in paths if path.suffix.lower() in _SUFFIXES and not path.name.startswith(".")]


def _pattern(path: Path) -> str:
    return _DEPTH.sub("0", path.stem.lower()) + path.suffix.lower().replace(".tiff", ".tif")


def _series(paths: list[Path]) -> list[Path]:
    """The files that are named alike. Any other must stand alone, as a preview does."""
    groups: dict[str, list[Path]] = {}
    for path in paths:
        groups.setdefault(_pattern(path), []).append(path)
    most, *others = sorted(groups.values(), key=len, reverse=True)
    for other in others:
        is_slice = _pattern(other[0]).startswith(_DEPTH.sub("0", most[0].stem.lower()) + ".")  # in another format
        if len(other) > 1 or len(most) == 1 or is_slice:
            raise InputError(
                f"the names of slices may differ only in their numbers, but {other[0].name} is not named like "
                f"{most[0].name}; move other images out of the folder"
            )
    return most


def _ordered(paths: list[Path], number: re.Pattern[str]) -> list[Path]:
    rows = [[Decimal(text.replace(",", ".")) for text in number.findall(path.stem.lower())] for path in paths]
    numbers = next((column for column in zip(*rows, strict=False) if len(set(column)) > 1), [Decimal(0)] * len(paths))
    ordered = sorted(zip(numbers, paths, strict=True))
    pairs = list(itertools.pairwise(ordered))
    step = min(after[0] - before[0] for before, after in pairs)
    # Depths such as 0.33, 0.67 and 1.00 are rounded in their last digit.
    digit = min(Decimal(1).scaleb(int(value.as_tuple().exponent)) for value in numbers)
    rounding = digit if digit < min(1, step) else 0
    for (value, path), (next_value, next_path) in pairs:
        if next_value == value:
            raise InputError(f"{path.name} and {next_path.name} have the same number, so their order is not clear")
        if step and next_value - value > step + rounding:
            raise InputError(f"a slice is missing between {path.name} and {next_path.name}")
    return [path for _, path in ordered]


def slices_in(folder: Path) -> tuple[list[Path], list[str]]:
    """In the order of their numbers, and warnings. Hidden files, and files that are not images, are passed over."""
    paths = _images_in(folder)
    if len(paths) < 2:
        found = f"only the image {paths[0].name}; name that file itself" if paths else "no PNG, TIFF, BMP, JPEG or .npy"
        raise InputError(f"a folder must hold the slices of a scan, but this one has {found}{' file' * (not paths)}")
    series = _series(paths)
    try:
        slices = _ordered(series, _DEPTH)
    except InputError as error:  # perhaps the point parts two whole numbers, as in scan.2.10.png
        try:
            slices = _ordered(series, _WHOLE)
        except InputError:
            raise error from None
    others = sorted(path.name for path in set(paths) - set(series))
    named = abridged(others, _MOST_NAMED)
    return slices, [f"left out {named}, since the slices are named like {slices[0].name}"] if others else []
