"""3D scans from the command line and from problem files."""

import json
import shlex

import numpy as np
import PIL.Image
import pytest

from iwg_par import InputError, load
from iwg_par.cli.main import main

LAYERS = np.broadcast_to(np.array([1, 1, 1, 4, 4, 4], dtype=np.uint8)[:, None, None], (6, 5, 7))
ALONG = pytest.approx({"x": 2.5, "y": 2.5, "z": 1.6}, rel=1e-6)


@pytest.fixture(autouse=True)
def with_a_folder_of_slices(tmp_path, monkeypatch):
    (tmp_path / "slices").mkdir()
    for number, page in enumerate(LAYERS, 7):
        PIL.Image.fromarray(page.copy()).save(tmp_path / "slices" / f"s{number}.png")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("place, name, flags", [(".", "slices/", []), ("slices", ".", ["--smooth"])])
def test_effective_takes_a_folder(place, name, flags, tmp_path, monkeypatch):
    monkeypatch.chdir(place)
    assert main(["effective", name, "--beta", "1=1", "4=4", "--report", "r.json", *flags]) == 0
    assert json.loads((tmp_path / place / "r.json").read_text())["effective"]["along"] == ALONG


def test_a_3d_beta_makes_the_problem_3d(tmp_path):
    (tmp_path / "p.toml").write_text('[mesh]\nn = [7, 5, 12]\n[[material]]\nbeta = { file = "slices" }\n')
    assert load("p.toml").effective().report["effective"]["along"] == ALONG
    with pytest.raises(InputError, match="slices has 3 dimensions, but the problem has 2; `crop` can take one slice"):
        load("p.toml", {"mesh.kind": "square", "mesh.n": 4}).solve()


def test_a_sweep_resumes_only_while_the_slices_are_the_same(tmp_path, capsys):
    command = shlex.split("sweep slices --beta 1=1 4=4 --axes z --over material.4.beta=2,3 --csv s.csv --no-output")
    assert main(command) == 0
    (tmp_path / "slices" / "notes.txt").write_text("no slice")
    assert main(command) == 0
    PIL.Image.fromarray(LAYERS[0].copy()).save(tmp_path / "slices" / "s12.png")
    assert main(command) == 2
    assert "a data file has changed" in capsys.readouterr().err
