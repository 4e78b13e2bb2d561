"""Turn the reports of a scaling study into a table, a CSV file and a plot."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

import mpi4py
from scaling_rows import WORK_PHASES, study_rows

from iwg_par.errors import InputError
from iwg_par.output.files import write_csv

_COLUMNS = {
    "ranks": ("ranks", ","),
    "unknowns": ("unknowns", ","),
    "work_s": ("work", ".3f"),
    "speed_up": ("speed-up", ".2f"),
    "efficiency": ("efficiency", ".0%"),
    **{f"{phase}_s": (phase, ".3f") for phase in WORK_PHASES},
    "iterations": ("iterations", ","),
    "largest_rank_mb": ("max MB", ",.0f"),
    "imbalance": ("imbalance", ".3f"),
    "ghost_share": ("ghosts", ".2%"),
}


def table(rows: Sequence[Mapping[str, float]]) -> str:
    columns = [[title, *(format(row[key], form) for row in rows)] for key, (title, form) in _COLUMNS.items()]
    aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  ".join(line) for line in zip(*aligned, strict=True))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=("strong", "weak"))
    parser.add_argument("reports", nargs="+", type=Path, metavar="REPORT", help="a solve's report, or a folder of them")
    parser.add_argument("--csv", type=Path, metavar="FILE.csv", help="write the table with all digits")
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="draw it (.png, .pdf or .svg)")
    return parser


def _report(options: argparse.Namespace) -> None:
    if options.csv and options.csv.suffix.lower() != ".csv":  # or a slip of the hand would replace a report
        raise InputError(f"cannot write {options.csv}: the table's name ends in .csv")
    rows = study_rows(options.kind, options.reports)
    print(f"{options.kind.capitalize()} scaling, in seconds; work = {' + '.join(WORK_PHASES)}")
    print(table(rows), flush=True)
    if options.csv:
        write_csv(options.csv, rows)
        print(f"wrote {options.csv}")
    if options.plot:
        mpi4py.rc.initialize = False  # the plot helpers import MPI, which a login node may refuse to start
        from scaling_plot import plot_study

        plot_study(options.plot, options.kind, rows)
        print(f"wrote {options.plot}")


def main(arguments: Sequence[str]) -> int:
    try:
        _report(_parser().parse_args(arguments))
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
