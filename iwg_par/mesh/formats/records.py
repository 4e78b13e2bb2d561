"""Lists of cells, as several formats store them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from iwg_par.arrays.ragged import offsets_of, ranges
from iwg_par.mesh.formats.stream import FormatError, Stream
from iwg_par.mesh.polygons import PolygonMesh
from iwg_par.mesh.repair.arrays import is_whole
from iwg_par.mesh.repair.messages import refusal

_ROWS_AT_ONCE = 1 << 16


def counted_rows(stream: Stream, values: np.ndarray, row_count: int) -> tuple[np.ndarray, np.ndarray]:
    """Offsets and entries of exactly `row_count` records, each a count k followed by k entries."""
    view, position, starts = values.data, 0, []
    for row in range(row_count):
        if position >= len(view) or not 0 <= view[position] < len(view) - position:
            raise stream.error(
                f"the list of {row_count} cells that starts here ends in cell {row} (counted from 0): "
                "the file is truncated, or a count is wrong"
            )
        starts.append(position)
        position += 1 + view[position]
    if position != len(view):
        raise stream.error(f"the list that starts here holds more than the {row_count} cells it announces")
    first = np.array(starts, dtype=np.int64)
    return offsets_of(values[first]), values[ranges(first + 1, values[first])]


def point_indices(numbers: np.ndarray, offsets: np.ndarray, point_count: int, first: int) -> np.ndarray:
    """Indices from 0 for the corners of a file whose point numbers start at `first`."""
    known = is_whole(numbers) & (numbers >= first) & (numbers < first + point_count)
    if not known.all():
        corner = int(np.argmin(known))
        cell = np.searchsorted(offsets, corner, side="right") - 1
        cause = f"there are {point_count} points, numbered from {first}, but cell {cell} refers to point"
        raise FormatError(str(refusal(f"{cause} {numbers[corner]:.15g}")))
    return numbers.astype(np.int64) - first


def refuse_short_cells(offsets: np.ndarray) -> None:
    """For the formats that have no line or point elements."""
    counts = np.diff(offsets)
    if np.any(counts < 3):
        cell = int(np.argmax(counts < 3))
        raise FormatError(str(refusal(f"cell {cell} has {counts[cell]} corners, and a polygon needs 3")))


def point_lines(mesh: PolygonMesh, template: str) -> Iterator[str]:
    """Python prints the shortest decimal that reads back as the same number."""
    for start in range(0, len(mesh.points), _ROWS_AT_ONCE):
        yield from (template.format(x, y) for x, y in mesh.points[start : start + _ROWS_AT_ONCE].tolist())


def cell_lines(mesh: PolygonMesh, template: str, first: int) -> Iterator[str]:
    """The template may use {count} and {corners}; point numbers start at `first`."""
    for start in range(0, mesh.cell_count, _ROWS_AT_ONCE):
        offsets = mesh.offsets[start : start + _ROWS_AT_ONCE + 1]
        words = list(map(str, (mesh.corners[offsets[0] : offsets[-1]] + first).tolist()))
        bounds = (offsets - offsets[0]).tolist()
        for begin, end in zip(bounds, bounds[1:], strict=False):
            yield template.format(count=end - begin, corners=" ".join(words[begin:end]))
