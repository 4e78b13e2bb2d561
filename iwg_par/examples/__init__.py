"""The bundled problem files. The first line of each is a comment that says what it shows."""

from __future__ import annotations

import os
from pathlib import Path

from iwg_par.errors import InputError, as_path, suggestion


def paths() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in Path(__file__).parent.glob("*.toml")))


def resolve(problem: str | os.PathLike[str]) -> Path:
    """A file wins over an example of the same name."""
    path, name = as_path(problem), os.fspath(problem).lower().replace("_", "-")
    if path.exists() and not path.is_dir() or path.suffix or len(path.parts) > 1:
        return path
    if name not in paths():
        raise InputError(f"'{problem}' is neither a file nor a bundled example; {suggestion(name, paths())}")
    return paths()[name]
