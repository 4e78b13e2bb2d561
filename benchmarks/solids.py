"""Parts from CAD: the cost of reading and cutting them."""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterator

import numpy as np
from harness import Report, Runner, memory, table, table_of_targets

from iwg_par.examples.heat_sink import write_stl

_TRIANGLES = 500_000
_CELLS = 128
_PROBLEM = f"""
[mesh]
n = {_CELLS}
box = [[-1, -1, -1], [1, 1, 1]]

[[material]]
name = "part"
solid = "part.stl"
beta = 1
source = 1

[[material]]
name = "air"
beta = 0

[[boundary]]
where = "air"
robin = {{ coefficient = 1, value = 0 }}
"""


def _ribbed_ring(count: int) -> np.ndarray:
    """The corners of about so many triangles, on a tilted torus with twisted ribs. No two lie in one plane."""
    rows = round((count / 5) ** 0.5)
    around, across = np.meshgrid(*(2 * np.pi * np.arange(n) / n for n in (count // (2 * rows), rows)), indexing="ij")
    tube = 0.3 + 0.03 * np.sin(5 * across + 7 * around)
    radii = 0.64 + tube * np.cos(across)
    x, y, z = radii * np.cos(around), radii * np.sin(around), tube * np.sin(across)
    points = np.stack([x, 0.8 * y - 0.6 * z, 0.6 * y + 0.8 * z], axis=-1).astype(np.float32)
    a, b, c, d = (np.roll(points, shift, axis=(0, 1)) for shift in ((0, 0), (-1, 0), (-1, -1), (0, -1)))
    return np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3, 3)


def _solved(runner: Runner, repeats: int, count: int) -> Report:
    corners = _ribbed_ring(count)
    write_stl(runner.folder / "part.stl", corners)
    a, b, c = np.moveaxis(corners, 1, 0)
    volume = (np.cross(b - a, c - a).astype(float) * a).sum() / 6

    def runs() -> Iterator[Report]:
        for _ in range(repeats):
            start = time.perf_counter()
            report = runner.solve(2, problem="part.toml")
            yield report | {"command": time.perf_counter() - start, "triangles": len(corners), "volume": volume}

    return min(runs(), key=lambda report: report["seconds"]["cut"])


def _row(report: Report) -> list[object]:
    error = abs(report["materials"]["part"]["volume"] / report["volume"] - 1)
    costs = [report["seconds"]["cut"], report["command"], round(memory(report))]
    return [report["triangles"], report["cut_cells"], *costs, error]


def solids(runner: Runner, options: argparse.Namespace) -> None:
    """A curved part of 500,000 triangles on 128^3 cells, and one with ten times as many"""
    (runner.folder / "part.toml").write_text(_PROBLEM)
    reports = [_solved(runner, options.repeats, count) for count in (_TRIANGLES, 10 * _TRIANGLES)]
    header = ["triangles", "cut cells", "cut, s", "whole command, s", "peak, MB", "error of the volume"]
    table(f"A part on {_CELLS}^3 cells, two ranks", header, map(_row, reports))
    first, second = (report["seconds"]["cut"] for report in reports)
    table_of_targets(
        [
            ("seconds to cut 500,000 triangles", first, "<=", 20),
            ("GB for the whole solve", memory(reports[0]) / 1000, "<=", 3),
            ("time for ten times the triangles", second / first, "<=", 10),
        ]
    )
