"""Say what shape and voxel size each image was taken to have, and on whose word."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from iwg_par.case import Case, scan_entries
from iwg_par.cli.console import Console
from iwg_par.messages import size_text

_SHAPES = {"file": "from the file", "shape": "as given"}
_SIZES = {"pixel_size": "as given", "default": "assumed, since none was found in the file", "box": "to fill the box"}


def scan_lines(entries: Iterable[Mapping[str, Any]]) -> Iterator[tuple[str, str]]:
    """Labels and texts for a summary, from the report's `scans`."""
    for entry in entries:
        noun, axes = ("voxel", "x, y, z") if len(entry["n"]) == 3 else ("pixel", "x, y")
        name = entry["file"] + f" ('{entry['dataset']}')" * bool(entry["dataset"])
        source = _SHAPES[entry["n_from"]] + ", after the crop" * bool(entry["crop"])
        yield "image", f"{name}: {size_text(entry['n'])} {noun}s along {axes}, {source}"
        size = " x ".join(f"{step:.7g}" for step in entry["pixel_size"] or ()) or "stretched"
        source = _SIZES.get(entry["pixel_size_from"], f"from {entry['pixel_size_from']}")
        yield "", f"{noun} size {size}{' ' * bool(entry['unit'])}{entry['unit']}, {source}"


def say_scans(case: Case, console: Console) -> None:
    for label, text in scan_lines(scan_entries(case)):
        console.say(f"{label:10}{text}")
