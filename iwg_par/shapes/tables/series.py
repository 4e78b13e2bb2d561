"""Read a value against an argument, as a logger, a spreadsheet or pandas saves it."""

from __future__ import annotations

import datetime
import itertools
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from iwg_par.errors import InputError, suggestion
from iwg_par.shapes.tables.numerals import is_number, parse_numbers
from iwg_par.shapes.tables.rows import Row, split_rows, text_of_table

Columns = list[str | int] | None  # of the argument and the value: names, or numbers from 1
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_DAY_FIRST = ("%d.%m.%Y %H:%M:%S", "%d.%m.%Y %H:%M", "%d.%m.%Y")


def _seconds(cell: str) -> float | None:
    """Of a date or a clock time. A date such as 01/02/2024 is not read, since its order is not known."""
    if is_number(cell):
        return None
    if clock := _CLOCK.fullmatch(cell):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float((clock[3] or "0").replace(",", "."))
    for form in (None, *_DAY_FIRST):
        with suppress(ValueError):
            iso = re.sub("Z$", "+00:00", cell).replace("/", "-")
            moment = datetime.datetime.strptime(cell, form) if form else datetime.datetime.fromisoformat(iso)
            return moment.replace(tzinfo=moment.tzinfo or datetime.timezone.utc).timestamp()
    return None


def _is_data(row: Row) -> bool:
    cells = [cell for cell in row.cells if cell]
    values = sum(is_number(cell) or _seconds(cell) is not None for cell in cells)
    return values >= 2 or len(cells) > 1 and (is_number(cells[0]) or _seconds(cells[0]) is not None)


def _column(path: Path, wanted: str | int, headings: list[Row], width: int) -> int:
    if str(wanted).isdecimal():
        if not 1 <= int(wanted) <= width:
            raise InputError(f"{path} has the columns 1 to {width}, not {wanted}")
        return int(wanted) - 1
    word = str(wanted).strip().lower()
    for row in reversed(headings):
        for names in (row.cells, [re.sub(r"\s*[(\[].*", "", cell) for cell in row.cells]):  # with and without units
            if word in (lowered := [name.lower() for name in names]):
                return lowered.index(word)
    names = max((row.cells for row in headings), key=len, default=[])
    raise InputError(f"{path} has no column '{wanted}'; {suggestion(word, names) if names else 'it has no header'}")


def _filled_columns(body: list[Row], width: int) -> list[int]:
    """Without those of remarks."""
    cells = [[row.cells[column] for row in body if column < len(row.cells)] for column in range(width)]
    return [k for k in range(width) if any(is_number(cell) or _seconds(cell) is not None for cell in cells[k][:50])]


def read_series(path: Path, columns: Columns = None) -> np.ndarray:
    """Rows of an argument and a value. Dates and clock times count in seconds from the first."""
    rows, comments, separator = split_rows(path, text_of_table(path), 2)
    rows = [row for row in rows if row.cells]
    headings = list(itertools.takewhile(lambda row: not _is_data(row), rows))
    body = rows[len(headings) :]
    if body and [cell for cell in body[0].cells if cell] == ["0", "1"] and not body[0].cells[0] and body[-1].cells[0]:
        headings.append(body.pop(0))  # as pandas writes unnamed columns
    if not body:
        raise InputError(f"{path} has no rows with two numbers")
    headings = [row for row in comments if row.line < body[0].line] + headings
    width = max(len(row.cells) for row in body)
    if columns is None:
        chosen = _filled_columns(body, width)
        has_row_numbers = bool(headings) and not headings[-1].cells[0] and len(chosen) == 3 and chosen[0] == 0
        chosen = chosen[has_row_numbers:]
        if len(chosen) != 2:
            names: list[str] = max((row.cells for row in headings), key=len, default=[])
            raise InputError(
                f"{path} has {len(chosen)} column(s) of numbers or dates{f' ({chr(44).join(names)})' * bool(names)}; "
                "choose the argument and the value with `columns`, by name or as [1, 2]. Dates look like 2024-03-01"
            )
    else:
        chosen = [_column(path, wanted, headings, width) for wanted in columns]
    cells = [[row.cells[column] if column < len(row.cells) else "" for row in body] for column in chosen]
    has_dates = _seconds(cells[0][0]) is not None
    numbers = parse_numbers(
        cells[1] + cells[0] * (not has_dates), separator, lambda index: f"{path}, line {body[index % len(body)].line}"
    )
    if not has_dates:
        return numbers.reshape(2, -1)[::-1].T
    seconds = [_seconds(cell) for cell in cells[0]]
    for row, cell in ((row, cell) for row, cell, one in zip(body, cells[0], seconds, strict=True) if one is None):
        raise InputError(f"{path}, line {row.line}: '{cell}' is not a date or a time, such as 2024-03-01 14:30")
    return np.column_stack([np.array(seconds) - seconds[0], numbers])
