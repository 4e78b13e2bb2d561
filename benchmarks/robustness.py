"""Iterations and accuracy over sizes, ranks, contrasts and positions. None of it depends on a quiet machine."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import Runner, table

_PROBLEMS = {1: "inclusion", 400: Path(__file__).with_name("many-inclusions.toml").resolve()}
_CONTRASTS = ("1e-6", "1e-3", "1e2", "1e3", "1e4", "1e5", "1e6")
_ALL_KINDS = ("square", "hexagon", "voronoi")
# Size, kinds, ranks, discs and contrasts: the larger the mesh, the fewer runs.
_GRID = [
    (128, _ALL_KINDS, (1, 16), (1, 400), _CONTRASTS),
    (512, _ALL_KINDS, (4,), (1, 400), _CONTRASTS),
    (1024, _ALL_KINDS, (8,), (1, 400), ("1e2", "1e4", "1e6")),
    (2048, ("square", "voronoi"), (2,), (1, 400), ("1e-6", "1e3", "1e5", "1e6")),
    (2048, ("hexagon",), (16,), (1,), ("1e-6", "1e3", "1e5", "1e6")),
    (2048, ("hexagon",), (4,), (400,), ("1e3", "1e6")),  # 16 ranks need over 24 GB
    (2048, ("square",), (16,), (400,), ("1e6",)),
]
# In the middle of a symmetric mesh, errors of rounding and of discretisation cancel in the disc's level.
_MIDDLE, _OFF_CENTRE = (0.5, 0.5), (0.4731, 0.5213)


def _at(centre: tuple[float, float]) -> list[str]:
    return ["--set", f"parameters.cx={centre[0]}", "--set", f"parameters.cy={centre[1]}"]


def iterations(runner: Runner, options: argparse.Namespace) -> None:
    """Up to twice --n."""

    def row(n: int, kind: str, ranks: int, discs: int, contrasts: tuple[str, ...]) -> list[object]:
        over = ["--over", f"parameters.beta_in={','.join(contrasts)}", *(_at(_OFF_CENTRE) if discs == 1 else [])]
        steps = runner.sweep(ranks, *runner.mesh(kind, n), *over, problem=_PROBLEMS[discs])
        counts = dict(zip(contrasts, (step["iterations"] for step in steps), strict=True))
        return [n, kind, ranks, discs, *(counts.get(contrast, "") for contrast in _CONTRASTS)]

    rows = (
        row(n, kind, ranks, discs, contrasts)
        for n, kinds, rank_counts, disc_counts, contrasts in _GRID
        if n <= 2 * options.n
        for kind in kinds
        for ranks in rank_counts
        for discs in disc_counts
    )
    table("Iterations by beta of the discs", ["n", "mesh", "ranks", "discs", *_CONTRASTS], rows)


def stopping(runner: Runner, options: argparse.Namespace) -> None:
    """The algebraic error, against a solve to 1e-14, beside the discretisation error, at probes in each material."""
    points = np.random.default_rng(0).uniform(size=(400, 2))

    def rows(beta: float, centre: tuple[float, float]) -> Iterator[list[object]]:
        x, rho2, k = points[:, 0] - centre[0], ((points - centre) ** 2).sum(axis=1), (1 - beta) / (1 + beta)
        inside = rho2 < 0.09
        exact = np.where(inside, 1 + k, 1 + k * 0.09 / rho2) * x
        settings = ["--set", f"output.probes={points.tolist()}", "--set", f"parameters.beta_in={beta}", *_at(centre)]
        loose, tight = (
            np.array(runner.solve(2, *runner.mesh("square", options.n), *settings, "-ksp_rtol", rtol)["probes"])
            for rtol in (1e-10, 1e-14)
        )
        for name, error in {"algebraic": loose - tight, "discretisation": tight - exact}.items():
            sizes = np.abs(error[~inside]).max(), np.abs(error[inside]).max(), np.ptp(error[inside])
            yield [beta, centre, name, *map(float, sizes)]

    cases = (1e-6, _OFF_CENTRE), (1e6, _OFF_CENTRE), (1e6, _MIDDLE)
    header = ["beta inside", "centre", "error", "outside", "inside", "its range inside"]
    table(f"Largest error in u, n = {options.n}", header, (row for case in cases for row in rows(*case)))


def positions(runner: Runner, options: argparse.Namespace) -> None:
    """The inclusion's centre at 200 positions across one cell of a 64 x 64 mesh."""
    path = [
        "--together",
        "--over",
        f"parameters.cx=0.5:{0.5 + 1 / 64}:200",
        "--over",
        f"parameters.cy=0.5:{0.5 + 0.618 / 64}:200",
    ]

    def row(kind: str, order: int, beta: float) -> list[object]:
        steps = runner.sweep(
            1, *runner.mesh(kind, 64), *path, "--set", f"method.order={order}", "--set", f"parameters.beta_in={beta}"
        )
        errors = np.array([float(step["errors.l2"]) for step in steps])
        median = float(np.median(errors))
        most = (max(int(step[key]) for step in steps) for key in ("iterations", "subdivided_cells", "unresolved_cells"))
        growth = float(steps[-1]["peak_memory_mb"]) - float(steps[9]["peak_memory_mb"])
        return [kind, order, beta, median, float(errors.min() / median), float(errors.max() / median), *most, growth]

    header = ["mesh", "order", "beta inside", "median L2", "least / median", "most / median", "most iterations"]
    header += ["most subdivided", "most unresolved", "MB gained after step 10"]
    table(
        "A moving circle",
        header,
        (row(*case, beta) for case in (("square", 1), ("voronoi", 1), ("square", 3)) for beta in (1e-6, 1e6)),
    )
