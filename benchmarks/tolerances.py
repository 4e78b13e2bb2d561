"""Runs with a tolerance on problems with corners, beside NGSolve's adaptive run on a fitted mesh."""

from __future__ import annotations

import argparse
import shlex
import subprocess
from pathlib import Path

from harness import Report, Runner, table

_FOLDER = Path(__file__).parent / "corners"
_BALCONY = Path(__file__).parents[1] / "tests" / "cases" / "balcony.toml"
# The flux that is followed, and its right value: a closed form, and then fitted elements of high order.
_CASES = {
    "square-inclusion": ("right", (301 / 103) ** 0.5),
    "blocked-channel": ("right", 5.6655690e-9),
    "gap-under-pile": ("right", 0.0797343142),
    "thermal-bridge": ("top", 9.49144775),
}


def _seconds(report: Report) -> float:
    return report["seconds"]["total"]


def _peer_steps(command: str, name: str) -> list[tuple[float, float]]:
    """The seconds until each solve had ended, and its flux."""
    lines = subprocess.run([*shlex.split(command), name, "4", "20000"], capture_output=True, check=True).stdout
    return [(float(words[2]), float(words[3])) for words in map(bytes.split, lines.splitlines())]


def tolerances(runner: Runner, options: argparse.Namespace) -> None:
    """Solves, unknowns and time until the bars meet 1e-4 and 1e-6; the peer's, until its true error does."""

    def row(name: str, tolerance: float) -> list[object]:
        side, right = _CASES[name]
        reports, peers = [], []
        for _ in range(options.repeats):
            reports.append(runner.solve(1, "--tolerance", tolerance, problem=_FOLDER / f"{name}.toml"))
            peers += [_peer_steps(options.adaptive_peer, name)] if options.adaptive_peer else []
        report = min(reports, key=_seconds)
        accuracy, error = report["accuracy"], abs(report["boundary_flux"][side] / right - 1)
        bar = accuracy["bars"][f"boundary_flux.{side}"] / right
        own = [name, tolerance, accuracy["solves"], report["unknowns"], bar, error, _seconds(report)]
        for reached in (tolerance, error):
            times = [seconds for steps in peers for seconds, flux in steps if abs(flux / right - 1) <= reached]
            own.append(min(times, default="-"))
        return own

    header = ["problem", "tolerance", "solves", "unknowns", "bar", "error", "seconds"]
    header += ["the peer's, to an error of the tolerance", "to our error"]
    table("Tolerances, 1 rank", header, (row(name, tolerance) for name in _CASES for tolerance in (1e-4, 1e-6)))

    report = runner.solve(2, "--tolerance", 3e-3, problem=_BALCONY)
    flows = [-report["boundary_flux"][room] for room in ("lower", "upper")]
    results = [f"{value:.3f}" for value in (*flows, *report["probes"])]
    table(
        "The balcony of ISO 10211 at 3e-3, 2 ranks. The standard has 46.09, 13.89, 11.32 and 11.11.",
        ["solves", "unknowns", "seconds", "lower, W", "upper, W", "probe 0", "probe 1"],
        [[report["accuracy"]["solves"], report["unknowns"], _seconds(report), *results]],
    )
