"""Arguments and checks that several verbs share."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.case import Case, load, read_on_root
from iwg_par.cli.conductivity import image_document
from iwg_par.drawing.figures import require_plottable
from iwg_par.drawing.picture import views_and_cameras
from iwg_par.errors import InputError
from iwg_par.files import writing
from iwg_par.mesh.public import Mesh, description_of
from iwg_par.output.shared_file import require_shared
from iwg_par.parallel.collective import Comm, on_root
from iwg_par.problem.schema import parse_value

_WRITTEN_BY_ALL_RANKS = (".vtu", ".vti", ".pvd")  # the files of a .pvd lie beside it, or below


def add_problem_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help="a TOML file, or the name of a bundled example")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="override a key, such as mesh.n=256"
    )


def add_tolerance_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--tolerance", metavar="RELATIVE", help="refine until every result has an error bar within this, such as 1e-4"
    )


def add_view_arguments(parser: argparse.ArgumentParser, has_planes: bool = True) -> None:
    parser.add_argument("--zoom", type=float, nargs="+", metavar="X", help="plot only between two corners: X Y X Y")
    if has_planes:
        parser.add_argument("--plane", metavar="AXIS[=AT]", help="in 3D, plot one slice, such as z or z=0.3")
        parser.add_argument(
            "--view",
            nargs="*",
            metavar="ANGLE",
            help="in 3D, plot the surfaces in perspective: from above and below, or from an azimuth and an elevation "
            "in degrees. It is the default with a solid; --view slices turns it off.",
        )


def view_of(options: argparse.Namespace) -> dict[str, Any]:
    """As keyword arguments of a plot."""
    zoom = options.zoom
    keywords = {"box": zoom and [zoom[: len(zoom) // 2], zoom[len(zoom) // 2 :]], "plane": vars(options).get("plane")}
    words = vars(options).get("view")
    return keywords | {"view": None if words is None else " ".join(words) or "surface"}


def require_view(mesh: Mesh, options: argparse.Namespace) -> None:
    """Before any work, if the mesh's box is known by then."""
    if box := description_of(mesh).get("box"):
        views_and_cameras(np.array(box), **view_of(options))


def require_plot_for(options: argparse.Namespace, *flags: str) -> None:
    for flag in flags:
        if getattr(options, flag) is not None and not options.plot:
            raise InputError(f"--{flag} goes with --plot FILE.png")


def key_and_text(assignment: str, flag: str) -> tuple[str, str]:
    key, sign, text = assignment.partition("=")
    if not (sign and key.strip() and text.strip()):
        raise InputError(f"{flag} takes KEY=VALUE, not '{assignment}'")
    return key.strip(), text


def load_case(options: argparse.Namespace, comm: Comm, last: Mapping[str, Any] | None = None) -> Case:
    """`last` is set after the --set keys."""
    assignments = [key_and_text(assignment, "--set") for assignment in options.set]
    if tolerance := vars(options).get("tolerance"):
        assignments.append(("method.tolerance", tolerance))
    overrides: dict[str, Any] = {}
    for key, value in (*((key, parse_value(text)) for key, text in assignments), *(last or {}).items()):
        overrides.pop(key, None)  # a repeated key takes effect at its last place
        overrides[key] = value

    def read() -> Case:
        if document := image_document(options):
            case = Case(Path(options.problem), document)
            return case.with_values(overrides) if overrides else case
        return load(options.problem, overrides)

    return read_on_root(comm, read)


def require_outputs(
    comm: Comm, inputs: Iterable[Path], outputs: Sequence[Path | None], plot: Path | None = None
) -> None:
    """Before any work: every output can be written, and replaces neither an input nor another output."""

    def check() -> None:
        taken = {os.path.realpath(path): "an input" for path in inputs}
        for path in filter(None, [*outputs, plot]):
            if role := taken.get(os.path.realpath(path)):
                raise InputError(f"cannot write {path}: it is {role} of this run")
            if not os.path.exists(path) or not writing.is_stream(path):
                taken[os.path.realpath(path)] = "another output"
            (require_plottable if path is plot else writing.require_writable)(path)

    on_root(comm, check)
    for path in filter(None, outputs):
        if path.suffix.lower() in _WRITTEN_BY_ALL_RANKS:
            require_shared(comm, path)


def whole_number(text: str) -> int:
    """An argparse type."""
    if not (text.strip().isdecimal() and len(text) < 16):
        raise argparse.ArgumentTypeError(f"'{text[:30]}' is not a whole number from 0 to 10^15")
    return int(text)
