"""The results that `converge` and `sweep` follow from one solve to the next, under their names in a table."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from iwg_par.arrays.axes import AXES, SIDES

MOST_SHOWN = 6
FLUX = "boundary_flux."
PROBE = "probes."
TORTUOSITY = "effective.tortuosity."
_MAIN = {
    "errors.l2": "l2 error",
    "effective.along.": "along ",
    "effective.tensor.": "tensor ",
    TORTUOSITY: "tortuosity ",
    PROBE: "probe ",
    FLUX: "flux ",
}
_ROUNDING = 1e-13


def quantities(report: Mapping[str, Any]) -> dict[str, float]:
    """The effective values if there are any, and else the fluxes and probes."""
    if effective := report.get("effective"):
        found = {f"effective.along.{axis}": value for axis, value in effective["along"].items()}
        for i, j in itertools.combinations(range(len(effective.get("tensor", []))), 2):
            found[f"effective.tensor.{AXES[i]}{AXES[j]}"] = effective["tensor"][i][j]
        return found
    found = {f"boundary_flux.{name}": flux for name, flux in report["boundary_flux"].items()}
    return found | {f"probes.{index}": value for index, value in enumerate(report["probes"])}


def mismatch(rows: Sequence[Mapping[str, Any]], one: str, other: str, sign: int = 1) -> float:
    """The largest relative difference between one column and `sign` times another."""
    pairs = [(row.get(one) or 0, sign * (row.get(other) or 0)) for row in rows]
    return max((abs(a - b) / max(abs(a), abs(b)) for a, b in pairs if a or b), default=0)


def standing(boundary: str, named: Collection[str]) -> int:
    """How much a name is the user's own: 2 for a boundary entry's, 1 for a group's or a void's, and 0 for a side's."""
    return 2 if boundary in named else int(boundary not in itertools.chain(*SIDES))


def _repeats(rows: Sequence[Mapping[str, Any]], fluxes: list[str], named: Collection[str]) -> set[str]:
    """The fluxes that recur under a better name: a side's under a group's, and either under a boundary entry's."""
    tiers: list[list[str]] = [[], [], []]
    for name in fluxes:
        tiers[standing(name.removeprefix(FLUX), named)].append(name)
    found: set[str] = set()
    for worse, better in itertools.combinations(tiers, 2):
        # One each, since a boundary that mirrors another has the same flux too.
        unused = set(better)
        for gap, one, other in sorted((mismatch(rows, a, b), a, b) for a in worse for b in better):
            if gap <= _ROUNDING and one not in found and other in unused:
                found.add(one)
                unused.remove(other)
    return found


def boundary_names(problem: Mapping[str, Any]) -> list[str]:
    return [entry["name"] for entry in problem.get("boundary", []) if "name" in entry]


def main_names(*rows: Mapping[str, Any], named: Collection[str] = ()) -> list[str]:
    """The columns worth showing, the user's own first. `named` holds the names of the boundary entries."""
    names = dict.fromkeys(name for start in _MAIN for row in rows for name in row if name.startswith(start))
    # A flux that is exactly 0 was given, and an axis that does not connect has no tortuosity.
    real = [name for name in names if not name.startswith((FLUX, TORTUOSITY)) or any(row.get(name) for row in rows)]
    fluxes = [name for name in real if name.startswith(FLUX)]
    repeats = _repeats(rows, fluxes, named)
    standings = {name: standing(name.removeprefix(FLUX), named) for name in fluxes if name not in repeats}
    own = sorted(filter(standings.get, standings), key=lambda name: -standings[name])
    sides = [name for name in standings if not standings[name]]
    probes = [name for name in real if name.startswith(PROBE)]
    others = [name for name in real if not name.startswith((FLUX, PROBE))]
    return [*others, *own, *probes[:MOST_SHOWN], *sides, *probes[MOST_SHOWN:]]


def short(name: str) -> str:
    """For a heading."""
    for start, word in _MAIN.items():
        if name.startswith(start):
            return word + name.removeprefix(start)
    return name
