"""The points that `output.probes` lists, reads from files, or spreads along lines."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.errors import InputError
from iwg_par.problem.building import to_numbers
from iwg_par.problem.formulas.fields import COORDINATES, Scope
from iwg_par.problem.schema import Document
from iwg_par.shapes.tables.table import read_table

_PLACE = "output.probes"
_DEFAULT_COUNT = 11
_MOST_ON_A_LINE = 100_000


def _entries(document: Document) -> Any:
    value = document.get("output", {}).get("probes", [])
    if isinstance(value, str):
        return [{"file": value}]
    return [value] if isinstance(value, dict) else value


def _tables(entries: Any) -> list[Document]:
    return [entry for entry in entries if isinstance(entry, dict)] if isinstance(entries, list) else []


def _path(table: Document, folder: Path) -> Path:
    return folder / os.path.expanduser(str(table["file"]))


def probe_files(document: Document, folder: Path) -> list[Path]:
    return [_path(table, folder) for table in _tables(_entries(document)) if "file" in table]


def probe_points(document: Document, folder: Path, scope: Scope, dimension: int) -> Any:
    """Nested lists of numbers, in the order given."""
    entries = _entries(document)
    if not _tables(entries):
        return to_numbers(entries, _PLACE, scope)
    points = []
    for entry in entries:
        if not isinstance(entry, dict):
            points.append(_point(entry, _PLACE, scope, dimension))
        elif set(entry) == {"file"}:
            points += read_table(_path(entry, folder), COORDINATES[:dimension]).values.tolist()
        elif set(entry) - {"count"} == {"from", "to"}:
            points += _along_line(entry, scope, dimension)
        else:
            raise InputError(f"{_PLACE}: a table holds either `file`, or `from`, `to` and perhaps `count`")
    return points


def _point(value: Any, place: str, scope: Scope, dimension: int) -> list[float]:
    point = to_numbers(value, place, scope)
    if not isinstance(point, list) or len(point) != dimension or any(isinstance(one, list) for one in point):
        raise InputError(f"{place}: a point is [{', '.join(COORDINATES[:dimension])}], not {str(value)[:80]}")
    return point


def _along_line(line: Document, scope: Scope, dimension: int) -> list[list[float]]:
    start, end = (_point(line[key], f"{_PLACE}: `{key}`", scope, dimension) for key in ("from", "to"))
    count = scope.number(line.get("count", _DEFAULT_COUNT), f"{_PLACE}: `count`")
    if count % 1 or not 2 <= count <= _MOST_ON_A_LINE:
        raise InputError(f"{_PLACE}: `count` must be a whole number from 2 to {_MOST_ON_A_LINE:,}, not {count:g}")
    return np.linspace(start, end, int(count)).tolist()
