"""Numbers as spreadsheets write them, with a decimal point or comma and perhaps thousands marks."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from iwg_par.errors import InputError

_PLAIN = re.compile(r"[+-]?(\d+([.,]\d+|\.)?|[.,]\d+)([eEdD][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' \u2019])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


def parse_numbers(cells: list[str], separator: str, place: Callable[[int], str]) -> np.ndarray:
    """All of a file's numbers at once, because the clear ones tell how to read one like 1,234."""
    joined = "".join(cells)
    if separator != ";" and re.fullmatch(r"[0-9.eE+-]*", joined):
        try:
            return _finite(np.array([float(cell) for cell in cells]), cells, place)
        except ValueError:
            pass  # found again below, with its place

    values = np.empty(len(cells))
    decimal_marks, thousands_marks, unclear = set(), set(), []
    for index, cell in enumerate(cells):
        if either := _EITHER.fullmatch(cell):
            unclear.append((index, either[1]))
        elif _PLAIN.fullmatch(cell):
            decimal_marks.add("," if "," in cell else "." if "." in cell else "")
        elif grouped := _GROUPED.fullmatch(cell):
            thousands_marks.add(grouped[1])
            decimal_marks.add(grouped[2] or "")
            cell = cell.replace(grouped[1], "")
        elif cell:
            raise InputError(f"{place(index)}: '{cell}' is not a number; write a plain one, such as 0.25 or 2.5e-3")
        else:
            raise InputError(f"{place(index)}: the value is missing; fill it in or delete the row")
        values[index] = float(cell.replace(",", ".").lower().replace("d", "e"))

    decimal_marks.discard("")
    if not decimal_marks and not thousands_marks:
        decimal_marks = {"," if separator == ";" else "."}
    for index, mark in unclear:
        whole = cells[index].replace(mark, "")
        if mark in thousands_marks and mark not in decimal_marks:
            values[index] = float(whole)
        elif mark in thousands_marks or decimal_marks != {mark}:
            raise InputError(
                f"{place(index)}: '{cells[index]}' could mean {values[index]:g} or {whole}; "
                f"write {cells[index]}0 or {whole}, and use one decimal mark throughout"
            )
    return _finite(values, cells, place)


def _finite(values: np.ndarray, cells: list[str], place: Callable[[int], str]) -> np.ndarray:
    if not np.isfinite(values).all():
        index = int(np.argmin(np.isfinite(values)))
        raise InputError(f"{place(index)}: '{cells[index]}' is too large a number")
    return values
