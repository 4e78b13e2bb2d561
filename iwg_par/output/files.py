"""Text, JSON and CSV files."""

from __future__ import annotations

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from iwg_par.files.writing import descriptor_of, write_errors, write_whole


def write_text(path: Path, text: str) -> None:
    with write_errors(path):
        if descriptor_of(path) == 1:  # in its turn among the printed lines, and also in a notebook
            print(text, end="", flush=True)
        else:
            write_whole(path, lambda temporary: temporary.write_bytes(text.encode("utf-8", "replace")))


def _plain(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(_plain(content), indent=2, default=str) + "\n")


def _as_text(value: Any) -> Any:
    """A spreadsheet would run a cell that starts like a formula. The csv module would leave a lone CR unquoted."""
    if not isinstance(value, str):
        return value
    return "'" * value.lstrip().startswith(tuple("=+-@")) + value.replace("\r", "\n")


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    columns = list(dict.fromkeys(key for row in rows for key in row))
    text = io.StringIO()
    table: list[list[Any]] = [columns, *([row.get(column) for column in columns] for row in rows)]
    csv.writer(text, lineterminator="\n").writerows([_as_text(value) for value in row] for row in table)
    write_text(path, text.getvalue())
