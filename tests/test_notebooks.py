"""The gallery runs from the installed package, and gives the numbers and the pictures that are stored with it."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from figures import assert_same_figures

ROOT = Path(__file__).parents[1]
REFRESH = runpy.run_path(str(ROOT / "docs" / "notebooks" / "refresh.py"))
NOTEBOOKS = REFRESH["NOTEBOOKS"]


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def printed(notebook):
    return "".join(output.get("text", "") for output in outputs(notebook))


def pictures(notebook):
    """For each cell."""
    return [sum("image/png" in output.get("data", {}) for output in cell.get("outputs", [])) for cell in notebook.cells]


def installed(folder):
    source, site = folder / "source", folder / "site"
    shutil.copytree(ROOT / "iwg_par", source / "iwg_par", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "pip", "--quiet", "install", "--no-deps", "--target", site, source], check=True
    )
    return site


def test_they_give_what_is_stored(tmp_path):
    site = installed(tmp_path)
    first = f"import iwg_par; assert iwg_par.__file__.startswith({str(site)!r})"
    environment = os.environ | {"PYTHONPATH": str(site), "IPYTHONDIR": str(tmp_path / "ipython")}
    for path, fresh in zip(NOTEBOOKS, REFRESH["executed"](NOTEBOOKS, tmp_path, first, env=environment), strict=True):
        stored = nbformat.read(path, as_version=4)
        assert pictures(fresh) == pictures(stored), path.name
        assert_same_figures(printed(fresh), printed(stored))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_what_is_stored(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert "?**" in notebook.cells[0].source and "$$" in notebook.cells[0].source
    assert max(pictures(notebook)) == 1 and path.stat().st_size < 150_000
    assert all(output.get("name") != "stderr" for output in outputs(notebook))  # a warning would name a path
    assert f"(notebooks/{path.name})" in (ROOT / "docs" / "examples.md").read_text(encoding="utf-8")
    for link in re.findall(r"\]\(([^)#:]+)[)#]", "".join(cell.source for cell in notebook.cells)):
        assert (path.parent / link).exists()
