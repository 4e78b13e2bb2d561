"""Divide a table of points into loops."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from iwg_par.arrays.sorting import first_of_run
from iwg_par.errors import InputError
from iwg_par.shapes.outlines.files.drawing import Drawing
from iwg_par.shapes.outlines.loops import SAME_POINT, checked_loops
from iwg_par.shapes.outlines.region import boundary_of
from iwg_par.shapes.tables.header import words
from iwg_par.shapes.tables.numerals import is_number
from iwg_par.shapes.tables.table import Table, read_table

_LOOP_WORDS = frozenset(("loop", "id", "name", "label", "ring", "part", "polygon", "shape", "contour", "outline"))
Span = tuple[int, int]  # the first row, and the one after the last


def read(path: Path) -> Drawing:
    table = read_table(path, ("x", "y"))
    drawing = Drawing()
    drawing.warnings += table.warnings
    if (airfoil := _lednicer_airfoil(table)) is not None:
        drawing.add(airfoil, f"the airfoil (lines {table.lines[1]}-{table.lines[-1]})")
        return drawing
    for number, (start, stop) in enumerate(_Division(path, table, drawing.warnings).loops(), start=1):
        drawing.add(table.values[start:stop], f"loop {number} (lines {table.lines[start]}-{table.lines[stop - 1]})")
    return drawing


def _lednicer_airfoil(table: Table) -> np.ndarray | None:
    """The first row counts the points of the two surfaces, which both run from the nose to the tail."""
    counts, points = table.values[0], table.values[1:]
    if (counts % 1).any() or counts.min() < 2 or counts.sum() != len(points):
        return None
    upper, lower = np.split(points, [int(counts[0])])
    run_aft = all(np.argmin(x) < len(x) / 2 <= np.argmax(x) for x in (upper[:, 0], lower[:, 0]))
    return np.vstack([upper[::-1], lower]) if run_aft and (table.after_gap[1] or all(upper[0] == lower[0])) else None


class _Division:
    """Loops end where the label changes, where they close, and at blank rows, unless one has strayed into a loop."""

    def __init__(self, path: Path, table: Table, warnings: list[str]) -> None:
        self._path, self._table, self._warnings = path, table, warnings
        self._points = (table.values[:, 0] + 1j * table.values[:, 1]).tolist()
        self._tolerance = SAME_POINT * float(np.abs(table.values).max())
        self._new_label, self._has_labels = _label_changes(path, table)

    def loops(self) -> Iterator[Span]:
        after_gap = self._table.after_gap
        starts = self._new_label | (after_gap & ~after_gap[1:].all())  # double spacing means nothing
        starts[0] = True
        runs: list[list[Span]] = []  # of parts that may be one loop
        for start, stop in pairwise([*np.flatnonzero(starts), len(self._points)]):
            for span in self._closed_spans(start, stop):
                if runs and self._may_continue(runs[-1][-1], span):
                    runs[-1].append(span)
                else:
                    runs.append([span])
        for run in runs:
            yield from self._closed_spans(run[0][0], run[-1][1]) if len(run) > 1 and self._is_one_loop(run) else run

    def _closed_spans(self, start: int, stop: int) -> list[Span]:
        spans = list(_closed_spans(self._points, start, stop, self._tolerance))
        # A keyhole passes its first point on the way to the hole, and the way back is no loop of its own.
        is_keyhole = self._closes(start, stop) and any(len(set(self._points[a:b])) < 3 for a, b in spans)
        return [(start, stop)] if is_keyhole else spans

    def _closes(self, start: int, stop: int) -> bool:
        return stop - start > 1 and abs(self._points[stop - 1] - self._points[start]) <= self._tolerance

    def _completes(self, before: Span, span: Span) -> bool:
        return self._closes(before[0], span[1]) and not self._closes(*span)

    def _may_continue(self, before: Span, span: Span) -> bool:
        if self._new_label[span[0]] or self._closes(*before):
            return False
        return self._has_labels or self._completes(before, span)

    def _can_be_loop(self, start: int, stop: int) -> bool:
        try:
            boundary_of(checked_loops(self._table.values[start:stop], str))
        except InputError:
            return False
        return True

    def _is_one_loop(self, run: list[Span]) -> bool:
        """Where the parts can be loops as well, the doubt ends in a refusal or a warning."""
        if not all(self._can_be_loop(*span) for span in run):
            return True
        start, stop = run[0][0], run[-1][1]
        has_several_labels = self._new_label.any()
        if self._has_labels and self._closes(start, stop) and (has_several_labels or len(run) == 2):
            return True
        if not self._has_labels and not self._can_be_loop(start, stop):
            return False
        line = self._table.lines[run[1][0]]
        if has_several_labels or any(self._steps_across(*pair) for pair in pairwise(run)):
            raise InputError(
                f"{self._path}, line {line}: the blank row above starts a new loop, but this seems to "
                "continue the one before; delete the blank row, or tell the loops apart in a column named loop"
            )
        self._warnings.append(
            f"the blank row above line {line} starts a new loop, though the rows may continue the one before; if "
            "they do, delete the blank row, and if not, tell the loops apart in a column named loop"
        )
        return False

    def _steps_across(self, before: Span, span: Span) -> bool:
        """Whether the step over the blank row is shorter than the sides that would close two loops with one corner."""
        corner, last, first = (self._points[row] for row in (before[0], before[1] - 1, span[0]))
        return self._completes(before, span) and abs(first - last) < min(abs(last - corner), abs(first - corner))


def _label_changes(path: Path, table: Table) -> tuple[np.ndarray, bool]:
    """The rows where a column of loop names changes, and whether there is such a column."""
    changes = np.zeros(len(table.lines), dtype=bool)
    has_labels, doubts = False, []
    for name, cells in table.others:
        labels = list(accumulate(cells, _filled_down))
        starts = np.flatnonzero(first_of_run(np.array(labels)))
        lengths = np.diff([*starts, len(labels)])
        if name is not None and not _LOOP_WORDS.intersection(words(name)):
            if len(starts) > 1 and lengths.min() >= 3 and all(cells):
                doubts.append((name, starts[1], labels[starts[1]]))
        elif np.median(lengths) > 1:
            changes[starts[1:]] = True
            # Without a header, one number throughout is more likely z.
            has_labels |= len(starts) > 1 or (bool(labels[0]) and (name is not None or not is_number(labels[0])))
        elif labels[0] in labels[1:-1]:  # numbers the points, afresh in each loop, or interleaves the loops
            again = labels.index(labels[0], 1)
            doubts.append((name or "label", again, labels[again]))
    for name, row, label in doubts:
        if not changes.any() and not table.after_gap[row]:
            raise InputError(
                f"{path}, line {table.lines[row]}: cannot tell whether {name} = '{label}' starts a new loop; "
                "delete that column, or list each loop's points together and number the loops in a column named loop"
            )
    return changes, has_labels


def _filled_down(above: str, cell: str) -> str:
    """A merged cell has its text in the first row only."""
    return cell or above


def _closed_spans(points: list[complex], start: int, stop: int, tolerance: float) -> Iterator[Span]:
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
