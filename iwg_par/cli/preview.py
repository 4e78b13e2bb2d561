"""Draw a problem's materials on its mesh, without solving."""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path

from iwg_par.case import input_files
from iwg_par.cli.common import add_problem_arguments, add_view_arguments, load_case, require_outputs, view_of
from iwg_par.cli.conductivity import add_image_arguments
from iwg_par.cli.console import Console
from iwg_par.cli.scans import say_scans
from iwg_par.errors import SolutionWarning
from iwg_par.parallel.collective import Comm


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_arguments(parser)
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="the picture (default: PROBLEM-materials.png)")
    add_view_arguments(parser)
    add_image_arguments(parser)


def run(options: argparse.Namespace, comm: Comm, console: Console) -> None:
    case, name = load_case(options, comm), Path(options.problem).stem
    path = options.plot or Path(f"{name}-materials.png")
    require_outputs(comm, input_files(case), [], path)
    say_scans(case, console)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SolutionWarning)
        case.preview(path, title=name, comm=comm, **view_of(options))
    console.say(f"wrote {path}")
    for warning in caught:
        console.warn(str(warning.message))
