"""Read columns of numbers from CSV or text files, as spreadsheets save them."""

from __future__ import annotations

import gc
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from iwg_par.errors import InputError
from iwg_par.shapes.tables.header import (
    columns_named,
    holds_diameters,
    is_header,
    is_pandas_header,
    named_columns,
    says_diameter,
    unnamed_columns,
)
from iwg_par.shapes.tables.lammps import dump_rows, is_dump
from iwg_par.shapes.tables.numerals import is_number, parse_numbers
from iwg_par.shapes.tables.rows import Row, split_rows, text_of_table

_NUMBER_LIKE = re.compile(r"[-+.,(\[$\u20ac\u00a3= ]*\d|#|(nan|inf|-inf|na|n/a)$", re.IGNORECASE)
_HEAD_LINES = 1000
_SUMMARIES = frozenset(("total", "totals", "sum", "mean", "average"))


@dataclass(frozen=True)
class Table:
    """The wanted columns, each row's line, whether a blank row precedes it, and the other columns with their names."""

    values: np.ndarray
    lines: list[int]
    after_gap: np.ndarray
    others: list[tuple[str | None, list[str]]]
    warnings: list[str]


@contextmanager
def _without_collecting() -> Iterator[None]:
    """A long table's rows hold no cycles, and Python's search for them would add half to the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_collecting()
def read_table(path: Path, names: tuple[str, ...]) -> Table:
    """A column of diameters gives the radii."""
    text = text_of_table(path)
    return _long_and_plain(path, text, names) or _parsed(path, text, names)[0]


def _long_and_plain(path: Path, text: str, names: tuple[str, ...]) -> Table | None:
    """If only the wanted columns of plain numbers follow the first lines, NumPy reads them, several times sooner."""
    *head, tail = text.rstrip().split("\n", _HEAD_LINES)
    if len(head) < _HEAD_LINES or not tail.isascii() or tail.encode().translate(None, b"0123456789.eE+-, \t\r\n"):
        return None
    try:
        first, separator, mapping = _parsed(path, "\n".join(head), names)
        lines = [head[-1], *tail.split("\n")]
        rest = np.loadtxt(lines, delimiter=None if separator == " " else separator, comments=None, ndmin=2)
    except ValueError:  # also an InputError; the whole text then tells what is wrong, if anything
        return None
    if rest.shape != (len(lines), len(names)) or first.others or not np.isfinite(rest).all():
        return None
    if first.lines[-1] != _HEAD_LINES or not np.array_equal(rest[0] @ mapping, first.values[-1]):
        return None
    numbers = first.lines + list(range(_HEAD_LINES + 1, _HEAD_LINES + len(lines)))
    after_gap = np.pad(first.after_gap, (0, len(lines) - 1))
    return Table(np.vstack([first.values, rest[1:] @ mapping]), numbers, after_gap, [], first.warnings)


def _parsed(path: Path, text: str, names: tuple[str, ...]) -> tuple[Table, str, np.ndarray]:
    """With the separator, and the matrix that takes a row of the file to the wanted values."""
    rows, comments, separator = split_rows(path, text, len(names))
    warnings: list[str] = []
    if is_dump(rows):
        rows, warnings = dump_rows(path, rows)
    header, title, start = _front_matter(path, rows, comments, separator, names)
    body, after_gap = _body(rows[start:], header)
    if "radius" in names:
        warnings += _diameter_warnings(path, header, [*rows[:start], *comments], names)
    if not header and len(body) > 1 and is_pandas_header(body[0].cells):
        count = len(body)
        body, doubts = _without_pandas_header(path, body, names)
        after_gap = after_gap[count - len(body) :]
        warnings += doubts
    if header:
        columns, width = named_columns(path, header, names), len(header.cells)
    else:
        _drop_empty_columns(body)
        columns, width = unnamed_columns(path, title, body, names), len(body[0].cells)
    for row in body:
        if len(row.cells) > width:
            raise InputError(
                f"{path}, line {row.line}: found {len(row.cells)} values ({' | '.join(row.cells)}) under a header of "
                f"{width}; name every column, and separate columns by semicolons if numbers have decimal commas"
            )
        if row.cells[0].lower().rstrip(":") in _SUMMARIES:
            raise InputError(f"{path}, line {row.line}: '{row.cells[0]}' looks like a summary; delete the row")
        row.cells.extend([""] * (width - len(row.cells)))

    values = parse_numbers(
        [row.cells[column] for row in body for column in columns],
        separator,
        lambda index: f"{path}, line {body[index // len(names)].line}, column {names[index % len(names)]}",
    )
    others = [
        (header.cells[column] if header else None, [row.cells[column] for row in body])
        for column in range(width)
        if column not in columns
    ]
    values = values.reshape(-1, len(names))
    scales = np.ones(len(names))
    if header and "radius" in names and holds_diameters(header):
        scales[names.index("radius")] = 0.5
    table = Table(values * scales, [row.line for row in body], np.array(after_gap), others, warnings)
    return table, separator, np.equal.outer(np.arange(width), columns) * scales


def _diameter_warnings(path: Path, header: Row | None, remarks: list[Row], names: tuple[str, ...]) -> list[str]:
    """A title or a comment that speaks of diameters is an error, unless a header says what the column holds."""
    if header and (holds_diameters(header) or any("radi" in cell.lower() for cell in header.cells)):
        return []
    for row in remarks:
        if row != header and says_diameter(text := " ".join(row.cells)):
            doubt = f"{path}, line {row.line} speaks of a diameter ({text[:60]})"
            if header:
                return [f"{doubt}, but the column r is taken for the radius; name it radius or diameter"]
            raise InputError(
                f"{doubt}, but no header names the columns; add the line {', '.join(names)}, "
                "or the same with diameter in place of radius"
            )
    return []


def _without_pandas_header(path: Path, body: list[Row], names: tuple[str, ...]) -> tuple[list[Row], list[str]]:
    """The rows of data, and warnings: without pandas' column of row numbers, 0, 1, ... could also be data."""
    first, *others = body
    if not first.cells[0] and others[0].cells[0]:
        return [Row(row.line, row.cells[1:]) for row in others], []
    # The point (0, 1) is common in an outline, but pandas would write it as 0.0,1.0 among other fractions.
    is_data = len(names) == 2 and any(cell.lstrip("-").isdecimal() for row in others for cell in row.cells[-2:])
    return body if is_data else others, [
        f"{path}, line {first.line}: {', '.join(filter(None, first.cells))} is taken for "
        f"{'a point, but it may be' if is_data else 'no data, but for'} the header that pandas writes; "
        f"to be sure, start the file with the header {', '.join(names)}"
    ]


def _is_text(row: Row) -> bool:
    return not any(_NUMBER_LIKE.match(cell) for cell in row.cells)


def _front_matter(
    path: Path, rows: list[Row], comments: list[Row], separator: str, names: tuple[str, ...]
) -> tuple[Row | None, Row | None, int]:
    """The header that names x and y, the last other line above the data, and the index of the first row of data."""
    header = title = None
    start = len(rows)
    for index, row in enumerate(rows):
        numbers = sum(map(is_number, row.cells))
        if not numbers and is_header(row.cells):
            header = row
        elif _is_text(row):
            title = row if row.cells else title
        elif header or not _is_title(row, numbers, rows[index + 1 : index + 30], len(names), separator == " "):
            start = index
            break
    if start == len(rows):
        raise InputError(f"{path} has no rows of numbers; it needs the columns {', '.join(names)}")
    first = rows[start]
    for comment in reversed(comments):  # numpy.savetxt writes its header as a comment
        is_named = not header and comment.line < first.line and len(comment.cells) == len(first.cells)
        if is_named and is_header(comment.cells) and (comment.line == first.line - 1 or _names_all(comment, names)):
            header = comment
    return header, title, start


def _names_all(row: Row, names: tuple[str, ...]) -> bool:
    return all(columns_named(row.cells, name) or name == "radius" and holds_diameters(row) for name in names)


def _is_title(row: Row, numbers: int, below: list[Row], wanted: int, spaced: bool) -> bool:
    """Whether a line with digits in it is a title, such as 'NACA 0012', and not a mistyped first row."""
    if numbers >= wanted and numbers >= len(row.cells) - 1:
        return False
    for other in below:
        if not _is_text(other):
            worded = bool(re.match(r"[^\W\d]{2}", row.cells[0])) and not _NUMBER_LIKE.match(row.cells[0])
            return worded and (len(other.cells) != len(row.cells) or (spaced and is_number(other.cells[0])))
        if is_header(other.cells):
            return True
    return False


def _body(rows: list[Row], header: Row | None) -> tuple[list[Row], list[bool]]:
    """The rows of data. A repeated header is a gap too, and after a gap a line of text is a caption."""
    body, after_gap, gap = [], [], False
    for row in rows:
        if not row.cells or (header and row.cells == header.cells):
            gap = True
        elif not (gap and _is_text(row) and not is_header(row.cells)):
            body.append(row)
            after_gap.append(gap)
            gap = False
    return body, after_gap


def _drop_empty_columns(body: list[Row]) -> None:
    for column in reversed(range(len(body[0].cells))):
        if not any(column < len(row.cells) and row.cells[column] for row in body):
            for row in body:
                del row.cells[column : column + 1]
