"""What `effective`, `converge` and `sweep` share to ask for effective values, also straight from an image file."""

from __future__ import annotations

import argparse
import os
from pathlib import Path
from typing import Any

from iwg_par import examples
from iwg_par.case import Case
from iwg_par.errors import InputError
from iwg_par.parallel.collective import Comm
from iwg_par.problem.schema import Document, normalised, parse_value
from iwg_par.results.report import Progress
from iwg_par.shapes.images.files import IMAGE_SUFFIXES
from iwg_par.solution import Solution

_IMAGE_FLAGS = ("beta", "crop", "shape", "dtype", "smooth", "pixel_size", "dataset", "axis_order", "outside")
_REST = "rest"


def add_effective_arguments(parser: argparse.ArgumentParser, is_optional: bool) -> None:
    group = parser.add_argument_group("effective conductivity")
    if is_optional:
        group.add_argument("--effective", action="store_true", help="tabulate the effective conductivity")
    else:
        parser.set_defaults(effective=True)
    group.add_argument("--axes", nargs="+", metavar="AXIS", help="such as x z (default: all)")
    group.add_argument("--periodic", action="store_true", help="join opposite sides, and find the whole tensor")
    add_image_arguments(parser)


def add_image_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("when PROBLEM is an image file, or a folder of slices")
    group.add_argument(
        "--beta",
        nargs="+",
        action="extend",
        metavar="LABEL=VALUE",
        help=f"such as 0=1 255=0; a label may be a list 0,85, a range 90:256, a colour '#ff0000', or {_REST}",
    )
    group.add_argument("--crop", metavar="SLICES", help="NumPy slices, such as 0:100,50:150; in 3D, along z, y and x")
    group.add_argument(
        "--shape", type=int, nargs="+", metavar="N", help="of a .raw file or a list as text, along z, y and x"
    )
    group.add_argument("--dtype", help="of a .raw file, such as uint8")
    group.add_argument(
        "--pixel-size", type=float, nargs="+", metavar="D", help="DX [DY [DZ]] (default: what the file states, or 1)"
    )
    group.add_argument("--dataset", metavar="NAME", help="which array of a file that holds several")
    group.add_argument("--axis-order", metavar="AXES", help="of the file's array, such as yxz (default: zyx)")
    group.add_argument("--outside", metavar="LABEL", help="what is no part of the sample, as around a round core")
    group.add_argument("--smooth", action="store_true", help="take the steps for samples of a smooth interface")


def wants_effective(options: argparse.Namespace) -> bool:
    """An image file has no boundary conditions, and the other flags mean nothing else."""
    return bool(options.effective or options.axes or options.periodic or options.beta)


def _label(text: str) -> Any:
    labels = [word if ":" in word or "#" in word else parse_value(word) for word in text.split(",")]
    return labels[0] if len(labels) == 1 else labels


def _material(assignment: str) -> dict[str, Any]:
    label, _, value = (part.strip() for part in assignment.partition("="))
    if not (label and value):
        raise InputError(f"--beta takes LABEL=VALUE, such as 0=1 255=0, not '{assignment}'")
    material = {"name": label, "beta": parse_value(value)}
    return material if label.lower() == _REST else material | {"label": _label(label)}


def image_document(options: argparse.Namespace) -> Document | None:
    """What a problem file beside the image would say; None if PROBLEM is not an image."""
    path, given = Path(options.problem), {flag: vars(options).get(flag) for flag in _IMAGE_FLAGS}
    given = {flag: value for flag, value in given.items() if value}
    is_example = options.problem in examples.paths()
    is_folder = os.path.isdir(path) and (bool(given) or not is_example)
    if not is_folder and (path.suffix.lower() == ".toml" or is_example):
        for flag in given:
            raise InputError(
                f"--{flag.replace('_', '-')} goes with an image file; change a problem file with --set KEY=VALUE"
            )
    if "beta" not in vars(options) or not (given or is_folder or path.name.lower().endswith(IMAGE_SUFFIXES)):
        return None
    if "beta" not in given:
        kind = "a folder, which is taken for the slices of a scan" if is_folder else "an image"
        raise InputError(f"{path} is {kind}, so each of its labels needs a conductivity, as in --beta 0=1 255=0")
    if is_folder and not path.name:  # "." has no name by which its parent could refer to it
        options.problem = path = path.absolute()
    if len(size := given.get("pixel_size") or []) == 1:
        given["pixel_size"] = size[0]
    if "outside" in given:
        given["outside"] = _label(options.outside)
    materials = sorted(map(_material, given.pop("beta") or ()), key=lambda material: "label" not in material)
    return normalised({"image": {"file": path.name, **given}, "material": materials})


def solved(case: Case, options: argparse.Namespace, comm: Comm, progress: Progress | None = None) -> Solution:
    """Collective. For the effective values, if the flags ask for them."""
    if wants_effective(options):
        return case.effective(axes=options.axes, periodic=options.periodic, comm=comm, progress=progress)
    return case.solve(comm=comm, progress=progress)
