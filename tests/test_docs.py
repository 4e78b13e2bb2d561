"""The examples in the README and the docs run, and give what their text says."""

import csv
import json
import math
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from references import cylinder_array
from support import example

import iwg_par
from iwg_par.cli.main import main
from iwg_par.examples import fibre_composite, heat_sink

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def run_commands(page):
    commands = re.findall(r"^scripts/run (?:-n \d+ )?(.*)", "".join(blocks(page, "sh")), re.MULTILINE)
    assert commands
    for command in commands:
        assert main(shlex.split(command)) == 0


def column(path, name):
    return np.array([float(row[name]) for row in csv.DictReader(Path(path).read_text().splitlines())])


@pytest.fixture(autouse=True)
def in_the_tutorials_folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "tutorial", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "text",
    [text for page in PAGES for text in blocks(page, "toml") if "[mesh]" in text and "# fibre.toml" not in text],
    ids=len,
)
def test_problem_files_solve(text):
    """The README's needs the tolerance of its command, and has a test of its own."""
    Path("problem.toml").write_text(text)
    assert iwg_par.load("problem.toml").solve().report["warnings"] == []


@pytest.mark.parametrize("code", blocks(ROOT / "docs" / "api.md", "python"), ids=len)
def test_api_examples_pass_their_own_assertions(code, launch):
    assert "assert" in code
    result = launch("-m", "mpi4py", "-c", code, ranks=2)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link, source in re.findall(r'\]\(([^)#:]+)[)#]|src="([^"]+)"', page.read_text(encoding="utf-8")):
        assert (page.parent / (link or source)).exists()


def test_api_page_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in set(iwg_par.__all__) - {"__version__"}:
        assert getattr(iwg_par, name).__name__ == name
        assert f"`{name}" in text


def test_readme(capsys):
    Path("fibre.toml").write_text(blocks(PAGES[0], "toml")[0])
    run_commands(PAGES[0])
    (line,) = re.findall(r"^    flux out .* right (\S+) \+- (\S+),", PAGES[0].read_text(encoding="utf-8"), re.MULTILINE)
    (found,) = re.findall(r"flux out .* right (\S+) \+- (\S+),", capsys.readouterr().out)
    for value, bar in (line, found):
        assert abs(float(value) - cylinder_array(math.pi * 0.3**2, 1000, 0)) <= float(bar) < 2e-6
    assert Path("fibre.png").read_bytes().startswith(b"\x89PNG")


def test_tutorial():
    def loss(r):
        return 2 * math.pi * 107 / (np.log(r / 0.05) / 45 + np.log(0.1 / r) / 0.04 + 1)

    page = ROOT / "docs" / "tutorial.md"
    Path("pipe.toml").write_text(blocks(page, "toml")[0])
    run_commands(page)
    assert json.loads(Path("pipe.json").read_text())["boundary_flux"]["air"] == pytest.approx(loss(0.06), rel=0.005)
    assert column("pipe-sweep.csv", "boundary_flux.air") == pytest.approx(loss(np.linspace(0.055, 0.09, 8)), rel=0.01)


def test_solids_page():
    """The peak is as the page gives it. The mean follows from the balance of heat."""
    page = ROOT / "docs" / "solids.md"
    heat_sink.write_stl(Path("heat-sink.stl"), heat_sink.triangles())
    Path("sink.toml").write_text(blocks(page, "toml")[0])
    run_commands(page)
    report = json.loads(Path("sink.json").read_text())
    peak, bar = report["probes"][0], report["accuracy"]["bars"]["probes.0"]
    assert peak == pytest.approx(report["boundaries"]["chip"]["u_range"][1], abs=bar)
    assert peak == pytest.approx(50.82, abs=0.02) and bar < 0.02
    assert report["boundaries"]["fins"]["mean_u"] == pytest.approx(25 + 10 / (40 * 0.011616))
    assert Path("sink.surfaces.vtu").exists()


def test_fibre_composite():
    results = fibre_composite.study(Path(), n=192)
    assert results["fibre fraction"] == pytest.approx(64 * math.pi * 0.04**2, rel=0.005)
    assert (
        results["lower bound"] < math.sqrt(results["beta along x"] * results["beta along y"]) < results["upper bound"]
    )
    assert results["Keller's ratio"] == pytest.approx(1, abs=0.005)


def test_darcy_lenses_lie_between_their_bounds():
    """A more permeable lens can only raise the discharge, and sand alone passes k / mu * dp * height / length."""

    def discharge(*lenses_of_sand):
        betas = {f"material__{name}__beta": 1e-8 for name in lenses_of_sand}
        return example("darcy-lenses", mesh__n=[100, 40], **betas).solve().report["boundary_flux"]["right"]

    assert discharge("clay", "gravel") == pytest.approx(4e-5, rel=1e-7)
    assert discharge("gravel") < min(discharge(), 4e-5) < max(discharge(), 4e-5) < discharge("clay")


def test_examples_page():
    run_commands(ROOT / "docs" / "examples.md")
    errors = column("moving-inclusion-sweep.csv", "errors.l2")
    assert len(errors) == Path("moving-inclusion-sweep.pvd").read_text().count("<DataSet") == 13
    assert errors.max() < 0.5 / 48**2
    assert column("moving-inclusion-sweep.csv", "materials.inclusion.area") == pytest.approx(
        math.pi * 0.15**2, rel=0.005
    )
