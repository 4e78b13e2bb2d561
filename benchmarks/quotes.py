"""The memory that a refusal quotes, beside the peak of the same solve."""

from __future__ import annotations

import argparse
import json
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import images
import volumes
from harness import Runner, memory, table

_MANY = Path(__file__).with_name("many-inclusions.toml")
_BYTES_PER_MB = 2**20  # as the report counts them


def _quoted(runner: Runner, ranks: int, arguments: list[object]) -> float:
    """In GB, by a run that is allowed next to nothing."""
    command = [*runner.mpiexec, "-n", str(ranks), sys.executable, "-m", "iwg_par", *map(str, arguments)]
    environment = os.environ | {"IWG_PAR_MEMORY": "0.1"}
    refusal = subprocess.run(command, cwd=runner.folder, env=environment, capture_output=True, text=True).stderr
    found = re.search(r"needs about (\S+) GB", refusal)
    if not found:
        raise RuntimeError(f"expected a refusal, not: {refusal}")
    return float(found[1])


def _cases(runner: Runner, n: int) -> Iterator[tuple[str, list[object]]]:
    def inclusion(kind: str, side: int, order: int = 1, problem: object = "inclusion") -> list[object]:
        settings = f"mesh.kind={kind}", f"mesh.n={side}", f"method.order={order}"
        return ["solve", problem, *(word for setting in settings for word in ("--set", setting))]

    yield "order 1 on squares", inclusion("square", n)
    yield "the same, with 400 inclusions", inclusion("square", n, problem=_MANY)
    yield "order 1 on triangles", inclusion("triangle", 3 * n // 4)
    yield "order 1 on hexagons", inclusion("hexagon", 3 * n // 4)
    yield "order 1 on Voronoi cells", inclusion("voronoi", n // 2)
    for order in (2, 3, 4):
        yield f"order {order} on squares", inclusion("square", 3 * n // (2 * order + 1), order)
    yield "a 2D image", ["solve", images._drawn(runner.folder, n)]
    scan = volumes._drawn_scan(runner.folder, 3 * n // 16)
    yield "a 3D scan", ["effective", scan, "--beta", "0=1", "1=0", "--axes", "z"]
    yield "a sphere", ["solve", "sphere-array", "--set", f"mesh.n={n // 8}"]
    pack = runner.folder / "pack.toml"
    pack.write_text(volumes._SPHERES.format(n=5 * n // 64, spheres=volumes._pack(), beta=1000))
    yield "1000 spheres", ["effective", pack, "--axes", "z"]


def quotes(runner: Runner, options: argparse.Namespace) -> None:
    """The memory that a refusal quotes, over the measured peak. It should lie between 0.8 and 1.2."""

    def rows() -> Iterator[list[object]]:
        for name, arguments in _cases(runner, options.n):
            for ranks in (1, 2):
                quoted = _quoted(runner, ranks, arguments)
                runner.run(ranks, *arguments, "--report", "report.json")
                report = json.loads((runner.folder / "report.json").read_text())
                peak = memory(report) * _BYTES_PER_MB / 1e9
                yield [name, ranks, report["unknowns"], quoted, peak, quoted / peak]

    table("Quoted memory", ["Problem", "Ranks", "Unknowns", "Quoted GB", "Peak GB", "Ratio"], rows())
