"""The particles in a text dump of LAMMPS or LIGGGHTS, as a table with a header."""

from __future__ import annotations

from pathlib import Path

from iwg_par.errors import InputError
from iwg_par.shapes.tables.numerals import is_number
from iwg_par.shapes.tables.rows import Row


def _words(row: Row) -> list[str]:
    return " ".join(row.cells).split()


def is_dump(rows: list[Row]) -> bool:
    return next((_words(row)[:1] == ["ITEM:"] for row in rows if row.cells), False)


def _last_items(rows: list[Row]) -> tuple[dict[str, list[Row]], int]:
    """The last item of each kind with its own line first, and the number of snapshots."""
    items: dict[str, list[Row]] = {}
    count = 0
    for row in rows:
        words = _words(row)
        if words[:1] == ["ITEM:"]:
            kind = "".join(words[1:2])
            items[kind] = []
            count += kind == "ATOMS"
        if words:
            items[kind].append(Row(row.line, words))
    return items, count


def _unscale(path: Path, box: list[Row], axis: int, column: int, atoms: list[Row]) -> None:
    """From fractions of the box to coordinates."""
    bounds = box[1 + axis].cells if len(box) == 4 else []
    if len(bounds) != 2 or not all(map(is_number, bounds)):
        raise InputError(f"{path}: its coordinates are scaled, but it has no upright box; dump x, y and z")
    low, high = map(float, bounds)
    for row in atoms:
        if column < len(row.cells) and is_number(row.cells[column]):
            row.cells[column] = f"{low + float(row.cells[column]) * (high - low):.17e}"


def dump_rows(path: Path, rows: list[Row]) -> tuple[list[Row], list[str]]:
    """The header and the rows of the last snapshot, and warnings."""
    items, count = _last_items(rows)
    if not count:
        raise InputError(f"{path} is a LAMMPS dump with no ITEM: ATOMS; is it truncated?")
    header, *atoms = items["ATOMS"]
    for stated in items.get("NUMBER", [])[1:2]:
        if stated.cells != [str(len(atoms))] or stated.line > header.line:
            raise InputError(
                f"{path}, line {stated.line}: the snapshot does not hold its {stated.cells[0]} atoms; is it truncated?"
            )
    names = header.cells[2:]
    if not {"radius", "diameter"} & set(names):
        raise InputError(f"{path}, line {header.line}: this LAMMPS dump has no radius or diameter; add one to it")
    for axis, letter in enumerate("xyz"):
        # Plain, unwrapped, scaled, or both.
        if name := next((letter + ending for ending in ("", "u", "s", "su") if letter + ending in names), None):
            column = names.index(name)
            names[column] = letter
            if "s" in name:
                _unscale(path, items.get("BOX", []), axis, column, atoms)
    known = ("x", "y", "z", "radius", "diameter")  # others, such as c_x, must not pass for these
    names = [name if name in known else "other" for name in names]
    warnings = [f"{path} holds {count} snapshots, of which the last is taken"] if count > 1 else []
    return [Row(header.line, names), *atoms], warnings
