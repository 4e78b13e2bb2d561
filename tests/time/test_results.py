"""The command line, its files, tables as they are saved, and checkpoints."""

import csv
import json
import re
import shlex
from pathlib import Path

import meshio
import numpy as np
import pytest
from mpi4py import MPI
from PIL import Image
from pytest import approx
from time_support import column, disc

import iwg_par
from iwg_par import Boundary, InputError, Material, Mesh, Problem, Time
from iwg_par.cli.main import main

PAGE = (Path(__file__).parents[2] / "docs" / "time.md").read_text(encoding="utf-8")
PULSE, COMMANDS, CODE = (re.search(rf"```{kind}\n(.*?)```", PAGE, re.DOTALL)[1] for kind in ("toml", "sh", "python"))
WARMED = """
[mesh]
n = 2
[[material]]
beta = 1
capacity = 1
source = "heater(t)"
[[boundary]]
where = "all"
neumann = 0
[tables.heater]
file = "heater.csv"
[time]
end = 120
outputs = 2
tolerance = 1e-3
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("pulse.toml").write_text(PULSE)
    Path("warmed.toml").write_text(WARMED)
    Path("heater.csv").write_text("0,1\n120,3\n")


def table(path):
    rows = list(csv.DictReader(Path(path).read_text().splitlines()))
    return {name: [float(row[name]) for row in rows] for name in rows[0]}


def test_the_manual_runs_and_goes_on_to_a_later_end(folder, capsys):
    for command in re.findall(r"scripts/run (?:-n \d+ )?(.*)", COMMANDS):
        assert main([*shlex.split(command), "--set", "mesh.n=6", "--report", "pulse.json"]) == 0
    assert "Resuming from pulse.checkpoint at t = 1" in capsys.readouterr().out
    times, rows = [0.2, 0.4, 0.6, 0.8, 1, 1.2, 1.6, 2], table("pulse.csv")
    assert rows["t"] == times
    assert rows["heat"] == approx([1] * 8)
    assert rows["probes.1"][-1] == approx(1 / (1 + 3 * np.pi / 16), rel=1e-3)
    series = re.findall(r'timestep="(.*?)".*file="(.*?)"', Path("pulse.pvd").read_text())
    assert [float(t) for t, _ in series] == times
    assert [meshio.read(name).point_data["u"].max() for _, name in series] == approx(rows["u_max"], rel=0.02)
    assert column(json.loads(Path("pulse.json").read_text()), "t").tolist() == times
    assert Path("pulse.png").read_bytes().startswith(b"\x89PNG")
    exec(CODE, {})


def test_a_checkpoint_serves_only_its_own_problem(folder, capsys):
    command = ["solve", "warmed.toml", "--csv", "w.csv"]
    assert main([*command, "--animation", "w.gif"]) == 0
    assert Image.open("w.gif").n_frames == 2
    assert main(command) == 0
    assert table("w.csv")["heat"] == approx([90, 240], rel=2e-3)
    before = Path("w.csv").read_text()
    changes = {
        "material.0.capacity=2": "has changed",
        "mesh.n=3": "the mesh has changed",
        "time.end=60": "after the end",
    }
    for change, message in changes.items():
        assert main([*command, "--set", change]) == 2
        assert message in capsys.readouterr().err
    stored = Path("w.checkpoint").read_bytes()
    for content, message in (
        (stored[:-9], "is damaged"),
        (stored.replace(b"format 1", b"format 2"), "format version 2"),
    ):
        Path("w.checkpoint").write_bytes(content)
        assert main(command) == 2
        assert message in capsys.readouterr().err
    assert Path("w.csv").read_text() == before
    assert main([*command, "--restart"]) == 0
    Path("heater.csv").write_text("0,1\n120,4\n")
    assert main(command) == 2
    assert "a data file has changed" in capsys.readouterr().err


@pytest.mark.parametrize(
    "arguments, status, message",
    [
        ("inclusion --csv a.csv", 2, "--csv goes with a problem that has [time]"),
        ("warmed.toml --tolerance 1e-3", 2, "a tolerance with [time] is not built"),
        ("warmed.toml --csv heater.csv", 2, "it is an input"),
        ("warmed.toml --animation a.mp4", 2, "ends in .gif"),
        ("warmed.toml --set material.0.source=1+u^2 --set time.start=steady", 3, "depend on u failed"),
    ],
)
def test_statuses(folder, capsys, arguments, status, message):
    assert main(["solve", *arguments.split()]) == status
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    "text, columns",
    [
        ("0 1\n120 3\n", None),
        ("\ufeffZeit (s);Leistung (W)\r\n0;1,0\r\n60;2,0\r\n120;3,0\r\n", None),
        ("# logger 7\ntime\tpower\ns\tW\n120\t3\n0\t1\n", None),
        (",t,q\n0,0,1\n1,120,3\n", None),
        ("Date,Power,Note\n2024-02-29 23:59,1,on\n2024-03-01 00:01,3,off\n", None),
        ("01.03.2024 10:00;1\n01.03.2024 10:02;3\n", None),
        ("clock,q\n0:00:30,1\n0:02:30,3\n", None),
        ("t [s],T [K],q [W]\n0,300,1\n120,310,3\n", ["t", "q"]),
        ("0,300,1\n120,310,3\n", [1, 3]),
    ],
)
def test_tables_as_they_are_saved(folder, text, columns):
    Path("heater.csv").write_text(text, encoding="utf-8")
    case = iwg_par.load("warmed.toml", {"tables.heater.columns": columns} if columns else {})
    assert column(case.solve().report, "heat") == approx([90, 240], rel=2e-3)


@pytest.mark.parametrize(
    "text, message",
    [("t,T,q\n0,300,1\n120,310,3\n", "choose the argument and the value"), ("0,1\n60,\n120,3\n", "line 2")],
)
def test_doubtful_tables_are_refused(folder, text, message):
    Path("heater.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        iwg_par.load("warmed.toml").solve()


FRONT = [
    Material("behind", beta=9, capacity=3, initial="x", level_set="x + y / 3 - 0.4 - t"),
    Material("ahead", beta=1, capacity=1),
]
BALL = [Material("ball", beta=30, capacity=2, level_set="hypot(x, y, z) - 0.6"), Material("rest", beta=1, capacity=1)]


@pytest.mark.mpi
@pytest.mark.parametrize(
    "mesh, problem, order",
    [
        (Mesh.generate("square", 12), disc(is_moving=False, outputs=3, tolerance=1e-3), 2),
        (Mesh.generate("square", 3), Problem(FRONT, time=Time(0.3, outputs=3, tolerance=1e-2)), 1),
        (
            Mesh.generate("cube", 4),
            Problem(BALL, [Boundary("left", dirichlet="1 + (t > 0.1)")], time=Time(0.3, outputs=3, tolerance=1e-3)),
            1,
        ),
    ],
    ids=["fixed", "moving", "3d"],
)
def test_a_killed_run_resumes_on_other_ranks(shared_path, mesh, problem, order):
    world, path = MPI.COMM_WORLD, shared_path / "run.checkpoint"
    whole = None
    if world.rank == 0:
        solutions = iwg_par.evolve(mesh, problem, order=order, checkpoint=path, comm=MPI.COMM_SELF)
        next(solutions), next(solutions)
        killed = path.read_bytes()
        whole = next(solutions).report
        path.write_bytes(killed)
    whole = world.bcast(whole)
    resumed = list(iwg_par.evolve(mesh, problem, order=order, checkpoint=path))
    assert [solution.t for solution in resumed] == column(whole, "t")[1:].tolist()
    assert column(resumed[-1].report, "u_range") == approx(column(whole, "u_range"), abs=1e-5)
    assert column(resumed[-1].report, "heat") == approx(column(whole, "heat"), rel=1e-5)
    assert column(resumed[-1].report, "balance", "relative_imbalance").max() < 1e-7
