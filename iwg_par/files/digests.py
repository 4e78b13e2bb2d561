"""Digests, which tell whether a file or a description is still the same."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from iwg_par.files.reading import read_errors


def file_digest(path: Path) -> str:
    digest = hashlib.sha256()
    with read_errors(path), path.open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()


def fingerprint(document: Mapping[str, Any], steps: Sequence[Any], data_files: Sequence[Path]) -> dict[str, str]:
    """Of what decides the results; comments, layout and the number of ranks do not."""

    def digest(content: Any) -> str:
        return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()

    contents = [file_digest(path) for path in data_files]
    return {"the problem": digest(document), "the list of steps": digest(steps), "a data file": digest(contents)}
