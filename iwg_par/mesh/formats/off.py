"""Geomview's Object File Format: a vertex or a face on each line, with optional colours and normals after it."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from iwg_par.arrays.ragged import offsets_of, ranges
from iwg_par.mesh.formats.records import cell_lines, point_indices, point_lines
from iwg_par.mesh.formats.stream import TextStream, plain_text, without_comments
from iwg_par.mesh.polygons import PolygonMesh
from iwg_par.mesh.repair.arrays import is_whole


def read(path: Path) -> PolygonMesh:
    stream = TextStream(without_comments(plain_text(path)))
    point_count, face_count = _header(stream)
    lines = stream.line_offsets(stream.tokens_left())
    starts, lengths = lines[:-1], np.diff(lines)
    announced = f"the {point_count} vertices and {face_count} faces"
    if len(starts) < point_count + face_count:
        raise stream.truncated(announced)
    if len(starts) > point_count + face_count:
        raise stream.error_ahead(starts[point_count + face_count], f"the file goes on after {announced} it announces")
    values = stream.numbers(lines[-1], "f8", "the vertices and faces")

    columns = 2 if point_count and lengths[0] == 2 else 3
    short = lengths[:point_count] < columns
    if short.any():
        raise stream.error_within(starts[np.argmax(short)], f"a vertex needs {columns} coordinates")
    points = values[starts[:point_count, None] + np.arange(columns)]

    starts, lengths = starts[point_count:], lengths[point_count:]
    counts = values[starts]
    complete = is_whole(counts) & (counts > 0) & (counts < lengths)
    if not complete.all():
        face = np.argmin(complete)
        cause = f"a face announces {counts[face]:g} corners and lists {lengths[face] - 1}: it is truncated or malformed"
        raise stream.error_within(starts[face], cause)
    starts, counts = starts[counts >= 3], counts[counts >= 3].astype(np.int64)
    offsets = offsets_of(counts)
    return PolygonMesh(
        points, offsets, point_indices(values[ranges(starts + 1, counts)], offsets, point_count, first=0)
    )


def write(mesh: PolygonMesh, path: Path) -> None:
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write(f"OFF\n{len(mesh.points)} {mesh.cell_count} 0\n")
        file.writelines(point_lines(mesh, "{} {} 0\n"))
        file.writelines(cell_lines(mesh, "{count} {corners}\n", first=0))


def _header(stream: TextStream) -> tuple[int, int]:
    """The numbers of vertices and faces. The keyword before them is optional."""
    if not stream.peek().isdigit():
        keyword = stream.word()
        if not re.fullmatch("(ST)?C?N?OFF", keyword.upper()):
            raise stream.unexpected(keyword, "the keyword 'OFF'")
    words = [*stream.line().split(), ""]
    point_count = stream.as_count(words[0], "the number of vertices")
    return point_count, stream.as_count(words[1], "the number of faces")
