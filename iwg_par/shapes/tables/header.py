"""Find the header of a table, and which column holds what."""

from __future__ import annotations

import re
from itertools import groupby
from pathlib import Path

from iwg_par.errors import InputError
from iwg_par.shapes.tables.numerals import is_number
from iwg_par.shapes.tables.rows import Row

_SPELLINGS = {
    "x": {"x", "xc", "cx", "easting"},
    "y": {"y", "yc", "cy", "northing"},
    "z": {"z", "zc", "cz", "elevation"},
    "radius": {"r", "radius", "radii", "rad"},
    "diameter": {"d", "diameter", "diameters", "diam", "dia"},
}
_COMPONENT = re.compile(r"^(?:points|coordinates|coords|position|cent(?:er|re)s?)[:_]([012])$", re.I)  # ParaView's


def words(cell: str) -> list[str]:
    """The words of a column's name, without a unit in brackets: 'centreX (mm)' has centre and x."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])|[(\[].*", " ", cell).lower())


def columns_named(cells: list[str], name: str) -> list[int]:
    cells = [_COMPONENT.sub(lambda match: "xyz"[int(match[1])], cell) for cell in cells]
    found = [column for column, cell in enumerate(cells) if _SPELLINGS[name].intersection(words(cell))]
    return [column for column in found if len(words(cells[column])) == 1] or found


def is_header(cells: list[str]) -> bool:
    x, y = columns_named(cells, "x"), columns_named(cells, "y")
    return bool(x and y and x != y)


def is_pandas_header(cells: list[str]) -> bool:
    """0, 1, 2, ..., as pandas numbers columns that have no names, perhaps after a blank above its row numbers."""
    numbers = cells[1:] if cells[:1] == [""] else cells
    return bool(numbers) and numbers == [str(column) for column in range(len(numbers))]


def says_diameter(text: str) -> bool:
    return bool(re.search(r"diamet|durchmesser|(?<![a-z])diam?(?![a-z])|\bx\W+y\W+(z\W+)?d\b", text, re.IGNORECASE))


def holds_diameters(header: Row) -> bool:
    """In place of radii. A bare d could also be a density or a distance."""
    found = columns_named(header.cells, "diameter")
    return not columns_named(header.cells, "radius") and len(found) == 1 and says_diameter(header.cells[found[0]])


def named_columns(path: Path, header: Row, names: tuple[str, ...]) -> list[int]:
    columns = []
    for name in names:
        found = columns_named(header.cells, "diameter" if name == "radius" and holds_diameters(header) else name)
        if len(found) != 1:
            fix = "keep one" if found else f"name the columns {', '.join(names)}"
            if not found and name == "radius" and columns_named(header.cells, "diameter"):
                fix = "if it holds diameters, name that one column diameter"
            raise InputError(
                f"{path}, line {header.line}: the header ({', '.join(header.cells)}) has "
                f"{len(found) or 'no'} columns for {name}; {fix}"
            )
        columns.append(found[0])
    return columns


def unnamed_columns(path: Path, title: Row | None, rows: list[Row], names: tuple[str, ...]) -> list[int]:
    """Without names the columns come in order; one more, first or last, must be plainly a label or a counter."""
    width, count = len(rows[0].cells), len(names)
    fix = f"add a header line that names the columns {', '.join(names)}"
    for row in rows:
        if len(row.cells) != width:
            raise InputError(
                f"{path}, line {row.line}: found {len(row.cells)} values ({' | '.join(row.cells)}) where line "
                f"{rows[0].line} has {width}; complete the row, or start it with # if it is a remark"
            )
    choices = [list(range(count))] if width == count else []
    if width == count + 1:
        ends = ((0, list(range(1, width))), (count, list(range(count))))
        choices = [rest for end, rest in ends if _is_label([row.cells[end] for row in rows], count == 2)]
    if width < count:
        raise InputError(
            f"{path}, line {rows[0].line}: too few values ({' | '.join(rows[0].cells)}); give {', '.join(names)}"
        )
    if len(choices) != 1:
        raise InputError(
            f"{path}, line {rows[0].line}: cannot tell which of the {width} values ({' | '.join(rows[0].cells)}) are "
            f"{', '.join(names)}; {fix}, and separate columns by semicolons if numbers have decimal commas"
        )
    if title and len(title.cells) == width:
        for name in (*names, "diameter") if "radius" in names else names:
            expected = [choices[0][names.index(name)]] if name in names else []
            if columns_named(title.cells, name) not in ([], expected):
                raise InputError(
                    f"{path}, line {title.line}: the header ({', '.join(title.cells)}) does not fit; "
                    f"give and name the columns {', '.join(names)}"
                )
    return choices[0]


def _is_label(cells: list[str], may_repeat: bool) -> bool:
    if not any(map(is_number, cells)):
        return True
    if may_repeat and len(set(cells)) == 1:
        return True
    if not all(cell.isdecimal() for cell in cells):
        return False
    counts = len(cells) > 2 and any(cells == [str(start + k) for k in range(len(cells))] for start in (0, 1))
    return counts or (may_repeat and min(len(list(run)) for _, run in groupby(cells)) >= 3)
