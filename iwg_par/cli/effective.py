"""The effective conductivity of a problem file or an image."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Mapping
from typing import Any

from iwg_par.cli import solve
from iwg_par.cli.conductivity import add_effective_arguments, solved
from iwg_par.cli.console import Console
from iwg_par.cli.scans import scan_lines
from iwg_par.parallel.collective import Comm
from iwg_par.results.effective import shown_axis

_CONDITIONS = {
    "ends": "a drop of u from 1 to 0 between two opposite sides",
    "periodic": "a mean gradient in a periodic cell",
    "mixed": "a mean gradient along periodic axes, and a drop of u from 1 to 0 along the others",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    solve.add_arguments(parser)
    add_effective_arguments(parser, is_optional=False)


def _summary(report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    effective, common = report["effective"], dict(solve.summary(report))
    yield from scan_lines(report.get("scans", ()))
    yield "size", common["size"]
    iterations = solve.listed(effective["iterations"], "d")
    yield "solver", f"{report['solver']['ksp']} + {report['solver']['pc']}, iterations along {iterations}"
    yield "cost", common["cost"]
    yield "driven by", _CONDITIONS[effective["conditions"]]
    yield "estimate", f"for the flux field along {shown_axis(effective['along'])}, {common['estimate']}"
    # The names of an image's materials are numbers too.
    yield "fractions", solve.listed({f"'{name}' =": share for name, share in effective["fractions"].items()}, ".6g")
    if "bounds" in effective:
        ranges = ("{:.6g} to {:.6g}".format(*effective["bounds"][name]) for name in ("wiener", "hashin_shtrikman"))
        yield "bounds", "Wiener {}; Hashin-Shtrikman, if isotropic, {}".format(*ranges)
    for number, row in enumerate(effective.get("tensor", [])):
        yield "tensor" * (number == 0), " ".join(f"{value:<16.9g}" for value in row).rstrip()
    for axis, value in effective["along"].items():
        tortuosity = effective.get("tortuosity", {}).get(axis)
        remark = f" (does not connect along {axis})" if value == 0 else ""
        yield f"along {axis}", f"{value:.9g}" + (f", tortuosity {tortuosity:.6g}" if tortuosity else remark)


def run(options: argparse.Namespace, comm: Comm, console: Console) -> None:
    solve.run(options, comm, console, lambda case, progress: solved(case, options, comm, progress), _summary)
