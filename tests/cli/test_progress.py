"""The long phases tell how far they have come."""

import json
import re
from pathlib import Path

import pytest

from iwg_par.cli import console


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setenv("IWG_PAR_PROGRESS", "terminal")
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(console, "_REDRAW_SECONDS", 0)


def bars(out):
    return re.findall(r"\[(#*)\.*\] ([^\r]*)\r", out)


@pytest.mark.parametrize("problem", ["inclusion --set mesh.n=32", "sphere-array --set mesh.n=12"])
def test_the_bar_moves_within_the_cut_and_the_solve(cli, terminal, problem):
    out = cli(f"solve {problem} --report r.json").out
    report = json.loads(Path("r.json").read_text())
    done, total = map(int, re.findall(r"cut: (\d+) of (\d+) cells cut", out)[-1])
    assert done == total >= report["cut_cells"]
    steps = re.findall(r"solve: iteration (\d+), residual (\S+)", out)
    assert steps[0] == ("0", "1.0e+00")
    assert steps[-1] == (str(report["solver"]["iterations"]), f"{report['solver']['relative_residual']:.1e}")
    lengths = [len(bar) for bar, _ in bars(out)]
    assert lengths == sorted(lengths)
    assert len({bar for bar, text in bars(out) if text.startswith("solve")}) > 2


def test_the_axis_is_named(cli, terminal):
    out = cli("effective cylinder-array --set mesh.n=8").out
    assert set(re.findall(r"solve: along (.), iteration 1,", out)) == {"x", "y"}


def test_a_long_label_gives_way_to_the_figures(cli, terminal):
    out = cli(
        "sweep inclusion --no-output --over mesh.n=8,9 --over solver.max_iterations=100 --over method.order=1"
    ).out
    assert any(re.fullmatch(r"step 2/2.*: iteration 1, residual \S+", text) for _, text in bars(out))
    assert max(len(line) for line in re.findall(r"\[[#.]+\][^\r]*", out)) < 80


def test_a_log_gets_lines_only_from_a_long_phase(cli, monkeypatch):
    monkeypatch.setenv("IWG_PAR_PROGRESS", "plain")
    monkeypatch.setattr(console, "_LOG_SECONDS", 1e6)
    assert "iteration 1," not in cli("solve inclusion --set mesh.n=8").out
    monkeypatch.setattr(console, "_LOG_SECONDS", 0)
    out = cli("solve inclusion --set mesh.n=8").out
    assert "\n    solve: iteration 1, residual " in out
    assert "\r" not in out
