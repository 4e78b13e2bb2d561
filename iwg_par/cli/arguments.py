"""The command line: our verbs and flags, and the options that belong to PETSc."""

from __future__ import annotations

import argparse
import itertools
import os
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from iwg_par import examples
from iwg_par.cli import converge, doctor, effective, listing, mesh, preview, solve, sweep
from iwg_par.errors import InputError, suggestion
from iwg_par.problem.schema import setting_named
from iwg_par.version import VERSION

_VERBS = {
    "solve": solve,
    "effective": effective,
    "converge": converge,
    "sweep": sweep,
    "preview": preview,
    "mesh": mesh,
    "examples": listing,
    "doctor": doctor,
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # argparse takes -1e-3 for a flag

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see: {self.prog} --help)")


def _parser() -> _Parser:
    parser = _Parser(
        prog="python -m iwg_par",
        description="Solve -div(beta grad u) = f on a polygon mesh that ignores the interface.",
        epilog="Single-dash options, such as -ksp_monitor or -pc_type hypre, go to PETSc. "
        "Exit status: 0 solved, 2 bad input, 3 not converged, 1 anything else.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"iwg_par {VERSION}")
    parser.set_defaults(run=solve.run_demonstration)
    verbs = parser.add_subparsers(metavar="VERB")
    for name, module in _VERBS.items():
        verb = verbs.add_parser(name, help=module.__doc__, description=module.__doc__, allow_abbrev=False)
        module.add_arguments(verb)
        verb.set_defaults(run=module.run)
    return parser


def split_petsc_options(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Ours, and PETSc's. The word after a PETSc option is its value, unless it is plainly a verb or a problem."""
    ours: list[str] = []
    theirs: list[str] = []
    may_be_value = False
    for word in arguments:
        is_option = bool(re.match(r"-[A-Za-z]\w*$", word)) and word != "-h"
        is_ours = word.startswith("--") or word in ("-h", *_VERBS, *examples.paths()) or word.lower().endswith(".toml")
        (theirs if is_option or may_be_value and not is_ours else ours).append(word)
        may_be_value = is_option
    for option in theirs:
        if option in ("-n", "-np"):
            raise InputError(f"{option} is the launcher's: write mpiexec -n N python -m iwg_par, or scripts/run -n N")
        if option[1:] in (
            "set",
            "tolerance",
            "report",
            "output",
            "plot",
            "field",
            "zoom",
            "plane",
            "view",
            "csv",
            "over",
            "meshes",
            "o",
            "box",
            "seed",
            "restart",
            "together",
            "axes",
            "periodic",
            "effective",
            "beta",
            "crop",
            "smooth",
            "dataset",
        ):
            raise InputError(f"{option} is no PETSc option; our own options are spelled out after two dashes")
    return ours, theirs


def _require_options_files(theirs: Sequence[str]) -> None:
    """PETSc cannot recover from a failed start."""
    words = [*os.environ.get("PETSC_OPTIONS", "").split(), *theirs, ""]
    for option, value in itertools.pairwise(words):
        is_quoted = value.startswith(("'", '"'))
        if option == "-options_file" and not is_quoted and not os.path.exists(value.removesuffix(":yaml")):
            raise InputError(f"cannot read PETSc's -options_file '{value}': No such file")


def _advice_on_flags(unknown: list[str], words: list[str]) -> str:
    """For a verb that takes a problem."""
    for word, following in itertools.pairwise([*words, "--"]):
        flag, _, value = word.partition("=")
        if word in unknown and flag == "--beta":
            return "; for an image, write: effective FILE --beta 0=1 255=0"
        if word in unknown and flag.startswith("--") and (key := setting_named(flag[2:])):
            return f"; write --set {key}={value or ('VALUE' if following.startswith('--') else following)}"
    return ""


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """`run` is the verb's function, and `petsc` the words for PETSc. Raises SystemExit after --help or --version."""
    ours, theirs = split_petsc_options(arguments)
    if ours and not ours[0].startswith("-") and ours[0] not in _VERBS:
        is_problem = ours[0] in examples.paths() or ours[0].lower().endswith(".toml")
        hint = f"to solve it, write: solve {ours[0]}" if is_problem else suggestion(ours[0], _VERBS)
        raise InputError(f"'{ours[0]}' is not a verb; {hint}")
    _require_options_files(theirs)
    parser = _parser()
    options, unknown = parser.parse_known_args(ours, argparse.Namespace(petsc=theirs))
    if unknown:
        advice = _advice_on_flags(unknown, ours) if "set" in options else ""
        parser.error(f"unrecognized arguments: {' '.join(unknown)}{advice}")
    return options
