"""Read a rectangle of numbers from a CSV or text file."""

from __future__ import annotations

import itertools
import re
from pathlib import Path

import numpy as np

from iwg_par.errors import InputError
from iwg_par.files.reading import read_text
from iwg_par.shapes.tables.numerals import is_number, parse_numbers
from iwg_par.shapes.tables.rows import Row, read_rows

_WORD = re.compile(r"(?!nan$|inf$)[^\W\d]", re.IGNORECASE)
_MISSING = re.compile(r"\W*nan?\b", re.IGNORECASE)
_SURELY_COUNTED = 4  # columns


def _is_heading(row: Row) -> bool:
    return bool(_WORD.match(row.cells[0])) and 2 * sum(map(is_number, row.cells)) < len(row.cells)


def read_matrix(path: Path) -> np.ndarray:
    """Lines of text above the numbers are passed over."""
    rows, _, separator = read_rows(path, 2)
    lines = read_text(path).split("\n")
    for row in rows:
        if not row.cells and _MISSING.match(lines[row.line - 1]):  # other tables take such a row for a blank one
            raise InputError(f"{path}, line {row.line}: the values are missing; every pixel needs a number")
    rows = list(itertools.dropwhile(_is_heading, (row for row in rows if row.cells)))
    if not rows:
        raise InputError(f"{path} has no rows of numbers")
    while not any(row.cells[0] for row in rows):
        rows = [Row(row.line, row.cells[1:]) for row in rows]
    width = len(rows[0].cells)
    for row in rows:
        if len(row.cells) != width:
            raise InputError(
                f"{path}, line {row.line}: found {len(row.cells)} values, but line {rows[0].line} has {width}; "
                "every row needs a value for each pixel"
            )
    values = parse_numbers(
        [cell for row in rows for cell in row.cells],
        separator,
        lambda index: f"{path}, line {rows[index // width].line}, column {index % width + 1}",
    ).reshape(-1, width)
    counts_columns = (values[:2] == np.arange(width)).all(axis=1).tolist()
    if width >= _SURELY_COUNTED and counts_columns == [True, False]:
        raise InputError(
            f"{path}, line {rows[0].line}: 0, 1, 2, ... looks like a header; delete it, or save the values as .npy"
        )
    return values
