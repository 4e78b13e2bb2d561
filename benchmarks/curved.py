"""3D at higher orders, beside NGSolve on a mesh that fits the spheres."""

from __future__ import annotations

import argparse
import json
import shlex
import subprocess
from pathlib import Path

from harness import Report, Runner, memory, table, table_of_targets, work

_SPHERES = Path(__file__).with_name("thirty-spheres.csv")
_BETA = 100
_VALUE = 1.43236  # NGSolve at order 6
_OURS = [(1, 32), (1, 64), (2, 14), (2, 18), (2, 24), (3, 13), (3, 16), (3, 20)]  # the order, and the cells each way
_THEIRS = [(2, 0.2), (3, 0.2), (4, 0.2)]  # the order, and the greatest size of an element
_RTOL = 1e-7  # as the peer's
_TARGETS = {5e-4: 2, 5e-5: 1}  # for an error, how many times as soon
_ROUNDING = 1.1  # the peer's errors are those bounds to one digit


def _ours(runner: Runner, order: int, n: int) -> Report:
    path = runner.folder / "thirty.toml"
    path.write_text(
        f'[mesh]\nkind = "cube"\nn = {n}\n[method]\norder = {order}\n[solver]\nrtol = {_RTOL}\n'
        f"[[material]]\nspheres = {json.dumps(str(_SPHERES))}\nbeta = {_BETA}\n[[material]]\nbeta = 1\n"
    )
    runner.run(2, "effective", path, "--axes", "x", "--report", "report.json")
    report = json.loads((runner.folder / "report.json").read_text())
    value = report["effective"]["along"]["x"]
    return {"unknowns": report["unknowns"], "effective": value, "seconds": work(report), "peak_mb": memory(report)}


def _theirs(command: str, order: int, size: float) -> Report:
    arguments = [*shlex.split(command), *map(str, (_SPHERES, _BETA, order, size))]
    return json.loads(subprocess.run(arguments, capture_output=True, check=True).stdout.splitlines()[-1])


def _error(result: Report) -> float:
    return abs(result["effective"] / _VALUE - 1)


def fitted(runner: Runner, options: argparse.Namespace) -> None:
    """30 spheres at the orders 1 to 3; with a peer, the time to an error against a fitted mesh."""
    tries = range(options.repeats)
    runs = {("iwg_par", order, f"{n}^3"): [_ours(runner, order, n) for _ in tries] for order, n in _OURS}
    if options.fitted_peer:
        for order, size in _THEIRS:
            runs["NGSolve", order, f"h = {size}"] = [_theirs(options.fitted_peer, order, size) for _ in tries]
    best = {key: min(results, key=lambda result: result["seconds"]) for key, results in runs.items()}
    rows = ([*key, one["unknowns"], _error(one), one["seconds"], round(one["peak_mb"])] for key, one in best.items())
    table("30 spheres, on two cores", ["solver", "order", "mesh", "unknowns", "error", "work, s", "MB"], rows)

    def soonest(solver: str, error: float) -> float:
        times = (one["seconds"] for key, one in best.items() if key[0] == solver and _error(one) <= error)
        return min(times, default=float("inf"))

    if options.fitted_peer:
        table_of_targets(
            (
                f"NGSolve's time / ours, to {error:g}",
                soonest("NGSolve", _ROUNDING * error) / soonest("iwg_par", error),
                ">=",
                ratio,
            )
            for error, ratio in _TARGETS.items()
        )
