"""The results that `converge` and `sweep` follow from one solve to the next, under their names in a table."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

from iwg_par.mesh.periodic import AXES

MOST_SHOWN = 6
_MAIN = ("errors.l2", "effective.along.", "effective.tensor.", "probes.", "boundary_flux.")


def quantities(report: Mapping[str, Any]) -> dict[str, float]:
    """The effective values if there are any, and else the fluxes and probes."""
    if effective := report.get("effective"):
        found = {f"effective.along.{axis}": value for axis, value in effective["along"].items()}
        for i, j in itertools.combinations(range(len(effective.get("tensor", []))), 2):
            found[f"effective.tensor.{AXES[i]}{AXES[j]}"] = effective["tensor"][i][j]
        return found
    found = {f"boundary_flux.{name}": flux for name, flux in report["boundary_flux"].items()}
    return found | {f"probes.{index}": value for index, value in enumerate(report["probes"])}


def main_names(*rows: Mapping[str, Any]) -> list[str]:
    """The columns that are most worth showing. A flux that is exactly 0 was given, and is no result."""
    names = dict.fromkeys(name for start in _MAIN for row in rows for name in row if name.startswith(start))
    return [name for name in names if not name.startswith("boundary_flux.") or any(row.get(name) for row in rows)]


def short(name: str) -> str:
    """For a heading."""
    for start, word in zip(_MAIN, ("l2 error", "along ", "tensor ", "probe ", "flux "), strict=True):
        if name.startswith(start):
            return word + name.removeprefix(start)
    return name
