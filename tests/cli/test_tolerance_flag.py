"""`--tolerance` in each verb that takes it."""

import csv
import json
import re
from pathlib import Path

import meshio
import numpy as np
import pytest

SQUARE = """
[parameters]
k = 100

[[material]]
level_set = "max(abs(x - 0.5), abs(y - 0.5)) - 0.25"
beta = "k"

[[material]]
beta = 1

[[boundary]]
where = "left"
dirichlet = 1

[[boundary]]
where = "right"
dirichlet = 0
"""


def obnosov(k):
    return np.sqrt((1 + 3 * k) / (3 + k))


def covers(text, label, right):
    value, bar = map(float, re.search(rf"{label} +(\S+) \+- ([\d.]+)", text).groups())
    return abs(value - right) <= bar <= 2e-3 * right


@pytest.fixture(autouse=True)
def square(in_scratch_folder):
    Path("square.toml").write_text(SQUARE)


def test_solve_needs_no_mesh_and_shows_each_solve(cli):
    assert "--tolerance" in cli("solve square.toml", status=2).err
    out = cli("solve square.toml --tolerance 1e-3 --report r.json --output u.vtu").out
    report = json.loads(Path("r.json").read_text())
    assert len(re.findall(r"solve \d: [\d,]+ unknowns, relative bar", out)) == report["accuracy"]["solves"] == 2
    assert covers(out, "right", obnosov(100)) and "0.001 is met" in out
    assert report["problem"]["method"]["tolerance"] == 1e-3
    cells = np.concatenate(meshio.read("u.vtu").cell_data["cell"])
    assert len(np.unique(cells)) == report["cells"] > 100


def test_an_image_with_a_pinch(cli):
    np.save("board.npy", np.array([[0, 1], [1, 0]], dtype=np.uint8))
    out = cli("effective board.npy --beta 0=1 1=100 --axes x --tolerance 1e-3").out
    assert covers(out, "along x", 10) and "leave out the error of the segmentation" in out


def test_a_sweep_has_a_column_for_each_bar(cli):
    out = cli("sweep square.toml --over parameters.k=2,30 --tolerance 1e-3 --no-output --csv k.csv").out
    assert covers(out, "flux right", obnosov(2))
    for row, k in zip(csv.DictReader(Path("k.csv").read_text().splitlines()), (2, 30), strict=True):
        assert abs(float(row["boundary_flux.right"]) - obnosov(k)) <= float(row["accuracy.bars.boundary_flux.right"])
        assert row["accuracy.met"] == "1"


def test_a_tolerance_that_is_not_met_warns(cli):
    result = cli("solve square.toml --tolerance 1e-6 --set method.max_solves=1")
    assert "is NOT met" in result.out and "warning: the tolerance 1e-06 is not met" in result.err


@pytest.mark.parametrize(
    "line, message",
    [
        ("solve square.toml --tolerance 5", "between 0 and 1"),
        ("solve square.toml --tolerance 1%", "method.tolerance"),
        ("converge square.toml --set method.tolerance=1e-3", "chooses its own meshes"),
    ],
)
def test_refusals(cli, line, message):
    assert message in cli(line, status=2).err
