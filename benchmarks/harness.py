"""Run the command line as a user would, and print Markdown tables."""

from __future__ import annotations

import csv
import json
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

Report = dict[str, Any]
WORK = ("mesh", "cut", "assemble", "solve", "recover")


class Runner:
    def __init__(self, folder: Path, mpiexec: Sequence[str]) -> None:
        self.folder, self.mpiexec = folder, mpiexec

    def run(self, ranks: int, *arguments: object) -> None:
        command = [*self.mpiexec, "-n", str(ranks), sys.executable, "-m", "iwg_par", *map(str, arguments)]
        crowded = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"} if ranks > (os.cpu_count() or 1) else {}
        subprocess.run(command, cwd=self.folder, env=os.environ | crowded, stdout=subprocess.DEVNULL, check=True)

    def mesh(self, kind: str, n: int) -> list[str]:
        """The arguments that select it. A Voronoi mesh is made once, and kept in the folder."""
        if kind != "voronoi":
            return ["--set", f"mesh.kind={kind}", "--set", f"mesh.n={n}"]
        path = self.folder / f"voronoi-{n}.h5"
        if not path.exists():
            self.run(1, "mesh", kind, "--n", n, "--output", path)
        return ["--set", f"mesh.file={path}"]

    def solve(self, ranks: int, *arguments: object, problem: object = "inclusion") -> Report:
        """The report, with the seconds from the command to its end as "command"."""
        started = time.perf_counter()
        self.run(ranks, "solve", problem, "--report", "report.json", *arguments)
        return json.loads((self.folder / "report.json").read_text()) | {"command": time.perf_counter() - started}

    def quickest(self, repeats: int, ranks: int, *arguments: object, problem: object = "inclusion") -> Report:
        return min((self.solve(ranks, *arguments, problem=problem) for _ in range(repeats)), key=work)

    def sweep(self, ranks: int, *arguments: object, problem: object = "inclusion") -> list[dict[str, str]]:
        self.run(ranks, "sweep", problem, "--csv", "sweep.csv", "--no-output", "--restart", *arguments)
        return list(csv.DictReader((self.folder / "sweep.csv").read_text().splitlines()))


def run_peer(command: str, n: int, order: int) -> Report:
    started = time.perf_counter()
    output = subprocess.run([*shlex.split(command), str(n), str(order), "1000", "1"], capture_output=True, check=True)
    return json.loads(output.stdout.splitlines()[-1]) | {"command": time.perf_counter() - started}


def work(report: Report) -> float:
    return sum(report["seconds"][phase] for phase in WORK)


def memory(report: Report) -> float:
    return sum(report["peak_memory_mb"])


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Each row is printed as soon as it is measured."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def table_of_targets(targets: Iterable[tuple[str, float, str, float]]) -> None:
    verdicts = (
        [name, value, f"{sign} {bound}", "yes" if (value <= bound if sign == "<=" else value >= bound) else "NO"]
        for name, value, sign, bound in targets
    )
    table("Ratios", ["ratio", "measured", "target", "met"], verdicts)
