"""The bundled problem files. The first line of each is a comment that says what it shows."""

from __future__ import annotations

import os
import stat
from contextlib import suppress
from pathlib import Path

from iwg_par.errors import InputError, as_path, suggestion


def paths() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in Path(__file__).parent.glob("*.toml")))


def resolve(problem: str | os.PathLike[str]) -> Path:
    """A file wins over an example of the same name."""
    path, name = as_path(problem), os.fspath(problem).lower().replace("_", "-")
    if path.suffix or len(path.parts) > 1:
        return path
    with suppress(FileNotFoundError, ValueError):  # Path.exists would hide other failures, from Python 3.14 on
        if not stat.S_ISDIR(path.stat().st_mode):
            return path
    if name not in paths():
        raise InputError(f"'{problem}' is neither a file nor a bundled example; {suggestion(name, paths())}")
    return paths()[name]
