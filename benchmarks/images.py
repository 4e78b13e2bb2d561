"""Segmented images with voids, at one cell a pixel."""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import PIL.Image
from harness import Report, Runner, memory, table
from scipy import ndimage

_PORES, _GRAINS = 0.25, 0.2  # shares of the image
_FEATURE = 4  # in pixels, at every size: a larger image shows more of the same material
_PROBLEM = """
[image]
file = "{file}"

[[material]]
name = "pore"
label = 0
beta = 0

[[material]]
name = "grain"
label = 255
beta = 20

[[material]]
name = "binder"
label = 128
beta = 1

[[boundary]]
where = "left"
dirichlet = 1

[[boundary]]
where = "right"
dirichlet = 0
"""


def _drawn(folder: Path, n: int) -> Path:
    """Pores and grains are the peaks of two blurred random fields. Returns the problem file."""
    random, labels = np.random.default_rng(0), np.full((n, n), 128, dtype=np.uint8)
    for label, share in ((255, _GRAINS / (1 - _PORES)), (0, _PORES)):
        field = ndimage.gaussian_filter(random.standard_normal((n, n), dtype=np.float32), _FEATURE)
        labels[field > np.quantile(field, 1 - share)] = label
    PIL.Image.fromarray(labels).save(folder / f"porous-{n}.png")
    path = folder / f"porous-{n}.toml"
    path.write_text(_PROBLEM.format(file=f"porous-{n}.png"))
    return path


def _timed(runner: Runner, problem: Path) -> tuple[float, Report]:
    """From the command to its end, so that reading the image counts."""
    start = time.perf_counter()
    report = runner.solve(1, problem=problem)
    return time.perf_counter() - start, report


def images(runner: Runner, options: argparse.Namespace) -> None:
    """Time and memory per unknown on porous images of n x n and 4n x 4n pixels."""

    def rows() -> Iterator[list[object]]:
        # Starting Python and PETSc would flatter the growth, so what a tiny image takes is left out.
        tiny = _drawn(runner.folder, 32)
        start_seconds, start = min((_timed(runner, tiny) for _ in range(options.repeats)), key=lambda run: run[0])
        first = None
        for n in (options.n, 4 * options.n):
            problem = _drawn(runner.folder, n)
            seconds, report = min((_timed(runner, problem) for _ in range(options.repeats)), key=lambda run: run[0])
            costs = np.array([seconds - start_seconds, memory(report) - memory(start)]) * 1e6 / report["unknowns"]
            first = costs if first is None else first
            sizes = [f"{n} x {n}", f"{report['unknowns']:,}", report["solver"]["iterations"], seconds]
            yield [*sizes, costs[0], round(costs[1]), *(costs / first)]

    header = ["Pixels", "Unknowns", "Iterations", "Seconds", "µs an unknown", "Bytes an unknown"]
    table("Images with voids, on one rank", [*header, "Growth in time", "Growth in memory"], rows())
