"""Runs in time: beside ngsxfem, and the cost of a step beside that of a steady solve."""

from __future__ import annotations

import argparse
import json
import re
import shlex
import subprocess
from pathlib import Path

from harness import Report, Runner, memory, table, table_of_targets, work

_DISC = Path(__file__).resolve().with_name("disc-in-time.toml")
_MOVING = ["parameters.R=0.25", "parameters.X=x - 0.39 - 0.8 * t", "parameters.Y=y - 0.45 - 0.3 * t"]
# For each case: the peer's n, order and steps; and the settings with which we reach its error.
_CASES = {
    "moving": ((64, 1, 64), [(54, 1, _MOVING), (15, 2, _MOVING)]),
    "fixed": ((32, 4, 64), [(35, 4, ["time.tolerance=1e-7"])]),
}
_MILLION = 708  # cells along a side
_SHOCK = """
[mesh]
n = {n}

[[material]]
level_set = "hypot(x - 0.5, y - 0.5) - 0.3"
beta = 1000
capacity = 10

[[material]]
beta = 1
capacity = 1

[[boundary]]
where = "left"
dirichlet = "1 + {wave}"

[[boundary]]
where = "right"
dirichlet = 0
"""


def _peer(command: str, repeats: int, *arguments: object) -> Report:
    line = [*shlex.split(command), *map(str, arguments)]
    runs = (subprocess.run(line, capture_output=True, check=True).stdout.splitlines()[-1] for _ in range(repeats))
    return min(map(json.loads, runs), key=lambda report: report["cpu_seconds"])


def _discs(runner: Runner, options: argparse.Namespace) -> list[tuple[str, float, str, float]]:
    rows, targets = [], []
    for case, (settings, plans) in _CASES.items():
        ours = []
        for n, order, keys in plans:
            sets = [word for key in (f"mesh.n={n}", f"method.order={order}", *keys) for word in ("--set", key)]
            ours.append(report := runner.quickest(options.repeats, 1, *sets, problem=_DISC))
            rows.append([case, "iwg_par", n, order, report["time"]["steps"], report["errors"]["l2"], work(report)])
        if options.time_peer:
            peer = _peer(options.time_peer, options.repeats, case, *settings)
            rows.append([case, "ngsxfem", *settings, peer["l2"], peer["cpu_seconds"]])
            seconds = min((work(one) for one in ours if one["errors"]["l2"] <= peer["l2"]), default=float("inf"))
            targets.append(
                (f"ngsxfem's time over ours, {case}", peer["cpu_seconds"] / seconds, ">=", 2 if case == "moving" else 1)
            )
    table("A disc in time, on one rank", ["disc", "code", "n", "order", "steps", "L2 error", "seconds"], rows)
    return targets


def _steps(runner: Runner, n: int) -> list[tuple[str, float, str, float]]:
    """A wall jumps by 1 and then oscillates. A later end only adds steps."""
    (runner.folder / "steady.toml").write_text(re.sub("capacity.*", "", _SHOCK.format(n=n, wave=0)))
    steady = runner.solve(1, problem="steady.toml")
    runs = []
    for end in (0.1, 0.5):
        text = _SHOCK.format(n=n, wave="sin(60 * t) / 2") + f"[time]\nend = {end}\noutputs = [0.1]\n"
        (runner.folder / "shock.toml").write_text(text)
        runs.append(runner.solve(1, problem="shock.toml"))
    rows = [["steady", steady["unknowns"], 1, 1, 1, steady["solver"]["iterations"], work(steady), memory(steady)]]
    for run in runs:
        counts = [run["time"][key] for key in ("steps", "matrices", "preconditioners")]
        rows.append(
            [
                f"to t = {run['time']['t']}",
                run["unknowns"],
                *counts,
                run["solver"]["iterations"],
                work(run),
                memory(run),
            ]
        )
    header = ["run", "unknowns", "steps", "matrices", "preconditioners", "iterations", "seconds", "MB"]
    table("Steps beside a steady solve, on one rank", header, rows)
    return [
        ("the mean step over a steady solve", work(runs[1]) / runs[1]["time"]["steps"] / work(steady), "<=", 0.2),
        ("memory of the long run over that of the short one", memory(runs[1]) / memory(runs[0]), "<=", 1.05),
    ]


def time(runner: Runner, options: argparse.Namespace) -> None:
    """Fixed and moving discs beside ngsxfem; and a step at a million unknowns, or at --n if that is smaller"""
    table_of_targets(_discs(runner, options) + _steps(runner, min(options.n, _MILLION)))
