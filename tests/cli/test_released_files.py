"""data/version-1 was made by release 0.1.0. Every later release must pass with it: never regenerate it."""

import json
import shutil
from pathlib import Path

import pytest

RELEASED = Path(__file__).parent / "data" / "version-1"


@pytest.fixture(autouse=True)
def released_inputs(in_scratch_folder):
    for name in ("problem.toml", "mesh.h5"):
        shutil.copy(RELEASED / name, name)


def entries(value, path=""):
    """The values by their dotted keys."""
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {key: leaf for name, entry in items for key, leaf in entries(entry, f"{path}.{name}").items()}


def assert_still_written(name, may_change=()):
    released, today = (entries(json.loads(path.read_text())) for path in (RELEASED / name, Path(name)))
    assert not set(released) - set(today)
    assert {key: isinstance(today[key], str) for key in released} == {
        k: isinstance(v, str) for k, v in released.items()
    }
    fixed = {key: value for key, value in released.items() if not key.startswith(may_change)}
    assert {key: today[key] for key in fixed} == pytest.approx(fixed, abs=1e-8)


def test_the_problem_file_gives_the_released_report(cli):
    cli("solve problem.toml --report report.json")
    assert_still_written("report.json", may_change=(".seconds", ".peak_memory_mb", ".versions", ".solver"))
    assert json.loads(Path("report.json").read_text())["warnings"] == []


def test_the_mesh_file_gives_the_released_description(cli):
    cli("mesh mesh.h5 --report mesh.json")
    assert_still_written("mesh.json")


def test_a_scaling_study_reads_the_released_report(launch):
    script = Path(__file__).parents[2] / "launch" / "scaling_report.py"
    result = launch(script, "strong", RELEASED / "report.json", "--csv", "scaling.csv")
    assert result.returncode == 0, result.stderr
    assert Path("scaling.csv").read_text().splitlines()[1].startswith("1,2,8,")
