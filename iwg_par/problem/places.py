"""Where a problem file's data lie, told so that a rank on another host can look for the same."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iwg_par.problem.schema import Document

_Keys = tuple[str | int, ...]  # lead to a value in a document


def _texts(value: Any, keys: _Keys = ()) -> Iterator[tuple[_Keys, str]]:
    if isinstance(value, str):
        yield keys, value
    elif isinstance(value, dict | list):
        for key, entry in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _texts(entry, (*keys, key))


def _with_text(value: Any, keys: _Keys, text: str) -> Any:
    """A copy. Where the keys lead to no text, nothing changes."""
    if not keys:
        return text if isinstance(value, str) else value
    if isinstance(value, dict) and keys[0] in value:
        return value | {keys[0]: _with_text(value[keys[0]], keys[1:], text)}
    if isinstance(value, list):
        return [_with_text(one, keys[1:], text) if key == keys[0] else one for key, one in enumerate(value)]
    return value


@dataclass(frozen=True)
class Places:
    names: list[Path]  # of the files and their folders; relative to the problem file's folder if they lie below it
    absolute: dict[_Keys, str]  # the values in the document that name some of them by a whole path

    @classmethod
    def of(cls, document: Document, folder: Path, files: Sequence[Path]) -> Places:
        folders = [file.parent for file in files if file.parent != folder]  # another host's may hold more slices
        paths = dict.fromkeys([*folders, *files])
        texts = ((keys, os.path.expanduser(text)) for keys, text in _texts(document) if keys[-1] != "name")
        return cls(
            [path.relative_to(folder) if folder in path.parents else path for path in paths],
            {keys: text for keys, text in texts if os.path.isabs(text) and Path(text) in paths},
        )

    def entered_in(self, document: Document, moved: Callable[[Path], Path]) -> Document:
        """A copy of the document that names the files where they have been moved to."""
        for keys, text in self.absolute.items():
            document = _with_text(document, keys, str(moved(Path(text))))
        return document
