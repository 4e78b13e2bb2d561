"""The effective conductivity of a problem file or an image."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Mapping
from typing import Any

from iwg_par.arrays.axes import AXES
from iwg_par.cli import solve
from iwg_par.cli.bars import accuracy_lines, shown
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
    solve.add_common_arguments(parser)
    add_effective_arguments(parser, is_optional=False)


def _summary(report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    effective, common = report["effective"], dict(solve.summary(report))
    yield from scan_lines(report.get("scans", ()))
    yield "size", common["size"]
    iterations = solve.listed(effective["iterations"], "d")
    yield "solver", f"{solve.solver_name(report['solver'])}, iterations along {iterations}"
    yield "cost", common["cost"]
    yield "driven by", _CONDITIONS[effective["conditions"]]
    yield "estimate", f"for the flux field along {shown_axis(effective['along'])}, {common['estimate']}"
    # The names of an image's materials are numbers too.
    yield "fractions", solve.listed({f"'{name}' =": share for name, share in effective["fractions"].items()}, ".6g")
    if min(effective["connected_fraction"].values()) < 1 - 1e-9:
        yield "connected", "along " + solve.listed(effective["connected_fraction"], ".6g")
    if surfaces := effective.get("specific_surface"):
        yield "surface", "by volume, " + solve.listed({f"'{name}' =": area for name, area in surfaces.items()}, ".4g")
    if "bounds" in effective:
        ranges = ("{:.6g} to {:.6g}".format(*effective["bounds"][name]) for name in ("wiener", "hashin_shtrikman"))
        yield "bounds", "Wiener {}; Hashin-Shtrikman, if isotropic, {}".format(*ranges)
    for number, row in enumerate(effective.get("tensor", [])):
        names = ("effective.tensor." + "".join(sorted(AXES[number] + axis)) for axis in AXES)
        texts = (shown(report, name, value, ".9g") for name, value in zip(names, row, strict=False))
        yield (
            "tensor" * (number == 0),
            " ".join(f"{text:{28 if 'accuracy' in report else 16}}" for text in texts).rstrip(),
        )
    for axis, value in effective["along"].items():
        tortuosity = effective.get("tortuosity", {}).get(axis)
        remark = f" (does not connect along {axis})" if value == 0 else ""
        if tortuosity:
            remark = f", tortuosity {shown(report, f'effective.tortuosity.{axis}', tortuosity, '.6g')}"
        yield f"along {axis}", shown(report, f"effective.along.{axis}", value, ".9g") + remark
    yield from accuracy_lines(report)


def run(options: argparse.Namespace, comm: Comm, console: Console) -> None:
    solve.run(options, comm, console, lambda case, progress: solved(case, options, comm, progress), _summary)
