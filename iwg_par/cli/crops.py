"""`converge --crops`: an image's effective value against the size of the crop, to see if it is representative."""

from __future__ import annotations

import argparse
import itertools
import math
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.case import Case, document_of, image_file_of, input_files
from iwg_par.cli.common import require_outputs
from iwg_par.cli.console import Console
from iwg_par.cli.convergence_table import WIDTH, Row
from iwg_par.cli.quantities import short
from iwg_par.cli.scans import say_scans
from iwg_par.errors import ConvergenceError, InputError
from iwg_par.messages import size_text
from iwg_par.output import files, plots
from iwg_par.parallel.collective import Comm, on_root, together
from iwg_par.problem.image_tables import ImageFile
from iwg_par.shapes.images.cropping import parse_crop, within

_DIVISIONS = (8, 4, 3, 2)
_LEAST_SIDE = 4  # of the default crops
_MOST_CROPS = 8  # of one size
_CORE = 0.45  # of the box: a crop whose centre is further from the middle may miss a round core
_ALONG = "effective.along."
_FRACTION = "conducting_fraction"


def _sides(image: ImageFile, given: Sequence[int]) -> list[int]:
    longest = max(image.counts)
    for side in given:
        if not 1 <= side <= longest:
            raise InputError(f"--crops takes sides from 1 to the image's longest, {longest}, not {side}")
    sides = set(given) or {longest // parts for parts in _DIVISIONS if longest // parts >= _LEAST_SIDE}
    if not (sides := sides - {longest}):
        raise InputError(f"--crops needs a side below the image's longest, {longest}")
    return sorted(sides)


def _windows(image: ImageFile, side: int) -> Iterator[list[slice]]:
    """Crops with the image's proportions, along the array's axes. They do not overlap, and spread over the image."""
    shape = np.array(image.counts[::-1])
    sizes = np.maximum(shape * side // shape.max(), 1)
    counts = np.minimum(shape // sizes, shape.max() // side)
    starts = np.array(list(itertools.product(*map(range, counts))))
    starts = np.where(counts > 1, starts * (shape - sizes) // np.maximum(counts - 1, 1), (shape - sizes) // 2)
    if image.outside is not None:
        starts = starts[np.linalg.norm((starts + sizes / 2) / shape - 0.5, axis=1) < _CORE]
    for start in starts[np.sort(np.random.default_rng(0).permutation(len(starts))[:_MOST_CROPS])]:
        yield list(map(slice, start.tolist(), (start + sizes).tolist()))


def _keys(image: ImageFile, window: list[slice]) -> dict[str, Any]:
    """A crop keeps its place, since formulas may depend on it."""
    parts = within(parse_crop(image.crop, image.whole_shape), image.whole_shape, window)
    words = (
        str(part) if isinstance(part, int) else f"{part.start}:{'' if part.stop is None else part.stop}:{part.step}"
        for part in parts
    )
    low = [part.start for part in window[::-1]]
    if len(low) == 2:  # the first row is at the top
        low[1] = image.counts[1] - window[0].stop
    origin = image.grid.box[0] + image.grid.steps * low
    return {
        "image.crop": ", ".join(word.removesuffix(":1") if word.count(":") == 2 else word for word in words),
        "image.origin": origin.tolist(),
    }


def _results(report: Mapping[str, Any]) -> Row:
    effective = report["effective"]
    found = {_ALONG + axis: value for axis, value in effective["along"].items()}
    return found | {_FRACTION: effective["conducting_fraction"]}


def _say_size(rows: list[Row], names: list[str], console: Console) -> None:
    cells = ""
    for name in names:
        values = [row[name] for row in rows]
        cells += f"{np.mean(values):14.6g}" + (f"{np.std(values, ddof=1):11.2g}" if len(rows) > 1 else " " * 11)
    console.say(f"{rows[0]['size']:>20}{len(rows):7}{cells}".rstrip())


def _verdicts(rows: list[Row], whole: Row, names: list[str]) -> Iterator[str]:
    """The variance of a mean over a volume falls in proportion to it, once it holds many features."""
    sides = [row["side"] for row in rows]
    repeated = [side for side in sides if sides.count(side) > 1]
    if not (largest := [row for row in rows if row["side"] == max(repeated, default=0)]):
        return
    share = largest[0]["pixels"] / whole["pixels"]
    for name in (name for name in names if name.startswith(_ALONG) and whole[name]):
        values = np.array([row[name] for row in largest]) / whole[name]
        scatter = 100 * values.std(ddof=1) * math.sqrt(share)
        yield (
            f"{short(name)}: samples like this one scatter by about {scatter:.2g}%. The mean of the crops of "
            f"{largest[0]['size']} differs from the whole by {100 * (values.mean() - 1):+.2g}%."
        )
    yield (
        "The scatter is that of those crops, scaled by the root of their share of the image. A difference well above "
        "it means that the value still depends on the size."
    )


def run(case: Case, options: argparse.Namespace, comm: Comm, console: Console) -> None:
    with together(comm):
        if not (image := image_file_of(case)):
            raise InputError(f"--crops takes parts of an image, but {options.problem} has no [image]")
        for key in sorted({"n", "box", "file"} & set(document_of(case).get("mesh", {}))):
            raise InputError(f"with --crops, each crop has one cell a pixel; leave out mesh.{key}")
        sides = _sides(image, options.crops)
    assert image
    require_outputs(comm, input_files(case), [options.csv], options.plot)
    say_scans(case, console)
    console.status(0, len(sides) + 1, "the whole image")
    report = case.effective(axes=options.axes, periodic=options.periodic, comm=comm).report
    for warning in report["warnings"]:
        console.warn(warning)

    def row_of(side: int, window: list[slice], results: Row) -> Row:
        counts = [part.stop - part.start for part in window[::-1]]
        place = {"crop": _keys(image, window)["image.crop"], "size": size_text(counts), "pixels": math.prod(counts)}
        return {"side": side} | place | results

    def solved(window: list[slice]) -> Row:
        keys = _keys(image, window)
        try:
            with together(comm):
                part = case.with_values(keys)
            own = part.effective(axes=list(report["effective"]["along"]), periodic=options.periodic, comm=comm).report
        except (InputError, ConvergenceError) as error:
            if "the voids fill the whole mesh" in str(error):
                return dict.fromkeys(names, 0.0) | {"warnings": ""}
            raise type(error)(f"crop {keys['image.crop']}: {error}") from None
        # A crop may well lack a label.
        doubts = [text for text in own["warnings"] if not re.search("no pixel of|claims no part", text)]
        return _results(own) | {"warnings": "; ".join(text for text in doubts if text not in report["warnings"])}

    whole = row_of(max(image.counts), [slice(0, count) for count in image.counts[::-1]], _results(report))
    headings = {name: short(name) for name in whole if name.startswith(_ALONG)}
    if whole[_FRACTION] < 1 - 1e-9:
        headings[_FRACTION] = "conducting"
    names = list(_results(report))
    whole["warnings"] = "; ".join(report["warnings"])
    console.say(f"{'size':>20}{'crops':>7}" + "".join(f"{text:>14}{'deviation':>11}" for text in headings.values()))
    rows: list[Row] = []
    for done, side in enumerate(sides, 1):
        console.status(done, len(sides) + 1, f"crops of {side}")
        own = [row_of(side, window, solved(window)) for window in _windows(image, side)]
        _say_size(own, list(headings), console)
        rows += own
    _say_size([whole], list(headings), console)
    console.say("\n" + "\n".join(textwrap.fill(text, WIDTH) for text in _verdicts(rows, whole, names)))
    if warned := [row for row in rows if row["warnings"]]:
        last = f"the last, {warned[-1]['crop']}: {warned[-1]['warnings']}"
        console.warn(f"{len(warned)} of {len(rows)} crops have warnings, which --csv lists; {last}")
    if options.csv:
        on_root(comm, lambda: files.write_csv(options.csv, [*rows, whole]))
    if options.plot:
        on_root(comm, lambda: plots.plot_crops(options.plot, [*rows, whole], headings, Path(options.problem).stem))
