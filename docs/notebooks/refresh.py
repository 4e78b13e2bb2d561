"""Run the gallery's notebooks, or those named, and store them with their outputs."""

from __future__ import annotations

import base64
import io
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient
from PIL import Image

NOTEBOOKS = sorted(Path(__file__).parent.glob("*.ipynb"))
_COLOURS = 256  # of a stored picture, which then takes far less room


def executed(paths: Iterable[Path], folder: Path, first: str = "", **kernel: Any) -> list[Any]:
    """In `folder`, after the code `first`. They share a kernel, whose start takes longer than most of them do."""
    notebooks = [nbformat.read(path, as_version=4) for path in paths]
    cells = [nbformat.v4.new_code_cell(first)]
    for notebook in notebooks:
        cells += [nbformat.v4.new_code_cell("%reset -f"), *notebook.cells]
    whole = nbformat.v4.new_notebook()
    whole.cells = cells
    client = NotebookClient(whole, timeout=100, record_timing=False, coalesce_streams=True)
    client.execute(cwd=str(folder), **kernel)
    return notebooks


def _smaller(png: str) -> str:
    picture, file = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB"), io.BytesIO()
    picture.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=2).save(file, "png", optimize=True)
    return base64.b64encode(file.getvalue()).decode()


def store(notebook: Any, path: Path) -> None:
    for count, cell in enumerate((cell for cell in notebook.cells if cell.cell_type == "code"), start=1):
        cell.execution_count = count
        for output in cell.outputs:
            if "execution_count" in output:
                output.execution_count = count
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = _smaller(output.data["image/png"])
    nbformat.write(notebook, path)


if __name__ == "__main__":
    chosen = [Path(name) for name in sys.argv[1:]] or NOTEBOOKS
    with tempfile.TemporaryDirectory() as scratch:
        for result, place in zip(executed(chosen, Path(scratch)), chosen, strict=True):
            store(result, place)
