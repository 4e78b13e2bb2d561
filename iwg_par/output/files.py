"""Text, JSON and CSV files."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from iwg_par.files.writing import descriptor_of, write_errors, write_whole

_FORMULA = re.compile(r"(^|[;\t\n])(\s*[=+@-])")
_NEEDS_QUOTES = re.compile(r'[,;\t\n"]')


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


def _cell(value: Any) -> str:
    """A spreadsheet would run text that starts like a formula. Some start a cell at a semicolon or a tab, too."""
    text = "" if value is None else str(value)
    if isinstance(value, str):
        text = _FORMULA.sub(r"\1'\2", text.replace("\r", "\n"))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    columns = list(dict.fromkeys(key for row in rows for key in row))
    table: list[list[Any]] = [columns, *([row.get(column) for column in columns] for row in rows)]
    write_text(path, "".join(",".join(map(_cell, row)) + "\n" for row in table))
