"""Read a rectangle of numbers from a CSV or text file."""

from __future__ import annotations

import io
import itertools
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from iwg_par.errors import InputError
from iwg_par.files.reading import read_bytes, read_text
from iwg_par.shapes.tables.header import is_header, is_pandas_header
from iwg_par.shapes.tables.numerals import is_number, parse_numbers
from iwg_par.shapes.tables.rows import Row, split_rows, text_of_table

_WORD = re.compile(r"(?!nan$|inf$)[^\W\d]", re.IGNORECASE)
_MISSING = re.compile(r"\W*nan?\b", re.IGNORECASE)


class Matrix(NamedTuple):
    values: np.ndarray
    names: list[str]  # of the columns, if a header gives them
    breaks: list[int]  # the rows that follow a blank line or a comment
    warnings: list[str]


def _is_heading(row: Row) -> bool:
    first = next(filter(None, row.cells))
    if not any(map(is_number, row.cells)) and not _MISSING.match(first):  # such as a row of units
        return True
    return is_header(row.cells) or bool(_WORD.match(first)) and 2 * sum(map(is_number, row.cells)) < len(row.cells)


def _plain(path: Path) -> np.ndarray | None:
    """The quick way for a large scan, which has nothing but numbers, spaces and line ends."""
    data = read_bytes(path).replace(b"\r\n", b"\n").strip()
    if data and not data.translate(None, b"0123456789.eE+- \t\n") and not re.search(rb"\n\s*\n|\t\t|\n\t", data):
        with suppress(ValueError):
            values = np.loadtxt(io.BytesIO(data), ndmin=2)
            if np.isfinite(values).all() and values[0, :2].tolist() != [0, 1]:
                return values
    return None


def _without_pandas_header(path: Path, rows: list[Row], is_list: bool) -> tuple[list[Row], list[str]]:
    """And warnings, where the first row may as well be pixels."""
    first, *others = rows
    if not others or not is_pandas_header(first.cells):
        return rows, []
    if not first.cells[0] and others[0].cells[0]:  # above the column of row numbers
        return [Row(row.line, row.cells[1:]) for row in others], []
    if is_list or len(first.cells) < 2 or first.cells == others[0].cells:
        return rows, []
    return rows, [f"line {first.line} is taken for pixels, but 0, 1, ... may be a header; if so, delete it"]


def read_matrix(path: Path, is_list: bool = False) -> Matrix:
    """Lines of text above the numbers are passed over. The lines of a list may differ in length, and become one."""
    if (plain := _plain(path)) is not None:
        return Matrix(plain, [], [], [])
    rows, comments, separator = split_rows(path, text_of_table(path), 2)
    lines = read_text(path).split("\n")
    for row in rows:
        if not row.cells and _MISSING.match(lines[row.line - 1]):  # other tables take such a row for a blank one
            raise InputError(f"{path}, line {row.line}: the values are missing; every pixel needs a number")
    rows = [row for row in rows if row.cells]
    headings = list(itertools.takewhile(_is_heading, rows))
    rows = rows[len(headings) :]
    if not rows:
        raise InputError(f"{path} has no rows of numbers")
    headers = [
        row.cells
        for row in comments + headings
        if row.line < rows[0].line and len(row.cells) == len(rows[0].cells) and is_header(row.cells)
    ]
    names = headers[-1] if headers else []
    while not any(row.cells[0] for row in rows):
        rows = [Row(row.line, row.cells[1:]) for row in rows]
        names = names[1:]
    if names and all(len(row.cells) == len(names) for row in rows):  # columns of remarks are passed over
        kept = [column for column in range(len(names)) if any(is_number(row.cells[column]) for row in rows)]
        rows = [Row(row.line, [row.cells[column] for column in kept]) for row in rows]
        names = [names[column] for column in kept]
    rows, warnings = (rows, []) if names else _without_pandas_header(path, rows, is_list)
    width = len(rows[0].cells)
    uneven = next((row for row in rows if len(row.cells) != width), None)
    if uneven and (names or not is_list):
        raise InputError(
            f"{path}, line {uneven.line}: found {len(uneven.cells)} values, but line {rows[0].line} has {width}; "
            "every row needs a value for each pixel, unless `shape` is given"
        )
    starts = np.cumsum([0, *(len(row.cells) for row in rows)])

    def place(index: int) -> str:
        row = int(np.searchsorted(starts, index, "right")) - 1
        return f"{path}, line {rows[row].line}, column {index - starts[row] + 1}"

    values = parse_numbers([cell for row in rows for cell in row.cells], separator, place)
    breaks = np.flatnonzero(np.diff([row.line for row in rows]) > 1) + 1
    return Matrix(values.reshape(1 if uneven else len(rows), -1), names, breaks.tolist(), warnings)
