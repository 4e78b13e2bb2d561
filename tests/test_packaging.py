"""What users install works away from the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", "--quiet", *map(str, arguments), "--no-deps"], check=True)


@pytest.fixture
def source(tmp_path):
    folder = tmp_path / "source"
    shutil.copytree(ROOT / "iwg_par", folder / "iwg_par", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_package_solves_an_example(route, source, tmp_path, launch):
    site = tmp_path / "site"
    if route == "wheel":
        pip("wheel", "--wheel-dir", tmp_path, source)
        pip("install", "--target", site, *tmp_path.glob("*.whl"))
    else:
        for command in ("init -q", "add .", "-c user.name=test -c user.email=test@localhost commit -qm source"):
            subprocess.run(["git", *command.split()], cwd=source, check=True)
        pip("install", "--target", site, f"git+{source.as_uri()}")
    where = launch("-c", "import iwg_par; print(iwg_par.__file__)", PYTHONPATH=str(site))
    assert Path(where.stdout.strip()).is_relative_to(site)
    start = [site / "bin" / "iwg-par"] if route == "wheel" else ["-m", "iwg_par"]
    result = launch(*start, "solve", "inclusion", "--report", "r.json", ranks=2, PYTHONPATH=str(site))
    assert result.returncode == 0, result.stderr
    assert json.loads((tmp_path / "r.json").read_text())["errors"]["l2"] == pytest.approx(7.6144e-5, rel=0.01)


def test_the_command_limits_threads_before_numpy_loads(launch, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    code = """
import importlib.metadata, os, sys
sys.addaudithook(lambda event, a: event == "import" and a[0] == "numpy" and print(os.environ["OPENBLAS_NUM_THREADS"]))
(command,) = importlib.metadata.distribution("iwg_par").entry_points
sys.exit(command.load()())
"""
    result = launch("-c", code, "--version")
    assert (result.returncode, result.stdout.split()[:2]) == (0, ["1", "iwg_par"]), result.stderr


@pytest.mark.skipif(not any(Path("/usr/lib/petscdir").glob("petsc3*/*-real")), reason="needs Debian's PETSc")
def test_the_install_page_keeps_debians_petsc_and_numpy(source):
    """Its commands as written, but for apt; pip only says what it would install."""
    page = (ROOT / "docs" / "install.md").read_text(encoding="utf-8").split("## With pip")[1].split("\n## ")[0]
    lines = "".join(re.findall(r"^```sh\n(.*?)^```", page, re.DOTALL | re.MULTILINE)).splitlines()
    dry_pip = 'pip() { command pip "$@" --dry-run --only-binary petsc,petsc4py; }'  # so that no build can start
    script = "\n".join(line for line in [dry_pip, *lines] if not line.startswith(("sudo ", "iwg-par ")))
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PETSC_")}
    result = subprocess.run(["bash", "-ec", script], cwd=source, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    installed = {word.rsplit("-", 1)[0] for word in result.stdout.split("Would install")[1].split()}
    assert installed & {"iwg_par", "iwg-par"} and not installed & {"numpy", "petsc", "petsc4py", "mpi4py"}


def test_importing_starts_neither_mpi_nor_petsc_and_needs_no_extra(launch):
    loaded = launch("-c", "import sys; from iwg_par import *; print(*sys.modules)").stdout.split()
    assert "iwg_par.studies.steady" in loaded
    assert not {"mpi4py.MPI", "petsc4py", "matplotlib", "h5py", "PIL", "scipy.interpolate"} & set(loaded)


def test_a_solve_on_some_ranks_does_not_wait_for_the_others(launch):
    code = """
from mpi4py import MPI
import iwg_par
world = MPI.COMM_WORLD
some = world.Split(world.rank > 0)
if world.rank > 0:
    assert iwg_par.load("inclusion", {"mesh.n": 8}).solve(comm=some).report["ranks"] == 2
assert iwg_par.load("inclusion", {"mesh.n": 8}).solve().report["ranks"] == 3
"""
    result = launch("-m", "mpi4py", "-c", code, ranks=3)
    assert result.returncode == 0, result.stderr
