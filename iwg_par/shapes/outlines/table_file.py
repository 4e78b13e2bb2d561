"""Divide a table of points into loops."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from iwg_par.errors import InputError
from iwg_par.shapes.arrays import first_of_run
from iwg_par.shapes.outlines.loops import SAME_POINT
from iwg_par.shapes.tables.header import words
from iwg_par.shapes.tables.table import Table, read_table

_LOOP_WORDS = frozenset(("loop", "id", "name", "label", "ring", "part", "polygon", "shape", "contour", "outline"))


def read_loops(path: Path) -> tuple[list[np.ndarray], list[str]]:
    """The loops, and what to call each in a message."""
    table = read_table(path, ("x", "y"))
    points = (table.values[:, 0] + 1j * table.values[:, 1]).tolist()
    tolerance = SAME_POINT * float(np.abs(table.values).max())
    labelled = _label_changes(path, table)
    gaps = table.after_gap & ~table.after_gap[1:].all()  # a double-spaced file has no gaps that mean anything
    starts = gaps | labelled
    starts[0] = True

    spans: list[tuple[int, int]] = []
    for start, stop in pairwise([*np.flatnonzero(starts), len(points)]):
        if spans and not labelled[start]:
            first, last = points[spans[-1][0]], points[spans[-1][1] - 1]
            resumes = abs(points[stop - 1] - first) <= tolerance < abs(points[stop - 1] - points[start])
            if abs(last - first) > tolerance and (resumes or labelled.any()):
                raise InputError(
                    f"{path}, line {table.lines[start]}: the blank row above starts a new loop, but this seems to "
                    "continue the one before; delete the blank row, or tell the loops apart in a column named loop"
                )
        spans += _closed_spans(points, start, stop, tolerance)
    names = [f"loop {k} (lines {table.lines[a]}-{table.lines[b - 1]})" for k, (a, b) in enumerate(spans, start=1)]
    return [table.values[start:stop] for start, stop in spans], names


def _label_changes(path: Path, table: Table) -> np.ndarray:
    """The rows where a column of loop names changes."""
    changes = np.zeros(len(table.lines), dtype=bool)
    doubts = []
    for name, cells in table.others:
        labels = list(accumulate(cells, _filled_down))
        starts = np.flatnonzero(first_of_run(np.array(labels)))
        lengths = np.diff([*starts, len(labels)])
        if name is not None and not _LOOP_WORDS.intersection(words(name)):
            if len(starts) > 1 and lengths.min() >= 3 and all(cells):
                doubts.append((name, starts[1], labels[starts[1]]))
        elif np.median(lengths) > 1:
            changes[starts[1:]] = True
        elif labels[0] in labels[1:-1]:  # numbers the points, afresh in each loop, or interleaves the loops
            again = labels.index(labels[0], 1)
            doubts.append((name or "label", again, labels[again]))
    for name, row, label in doubts:
        if not changes.any() and not table.after_gap[row]:
            raise InputError(
                f"{path}, line {table.lines[row]}: cannot tell whether {name} = '{label}' starts a new loop; "
                "delete that column, or list each loop's points together and number the loops in a column named loop"
            )
    return changes


def _filled_down(above: str, cell: str) -> str:
    """A merged cell has its text in the first row only."""
    return cell or above


def _closed_spans(points: list[complex], start: int, stop: int, tolerance: float) -> Iterator[tuple[int, int]]:
    """Split a range of rows wherever a loop returns to its first point."""
    while start < stop:
        first, end = points[start], start + 1
        while end < stop and abs(points[end] - first) <= tolerance:
            end += 1
        while end < stop and abs(points[end] - first) > tolerance:
            end += 1
        repeats = end = min(end + 1, stop)
        while repeats < stop and abs(points[repeats] - first) <= tolerance:
            repeats += 1
        # One more copy of the closing point is a mere repeat, unless the next loop starts and closes there too.
        if repeats > end and all(abs(points[row] - first) > tolerance for row in range(repeats, stop)):
            end = repeats
        yield start, end
        start = end
