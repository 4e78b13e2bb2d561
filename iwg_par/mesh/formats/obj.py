"""Wavefront OBJ: the `v` and `f` records."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from iwg_par.arrays.ragged import offsets_of
from iwg_par.mesh.formats.records import cell_lines, point_indices, point_lines
from iwg_par.mesh.formats.stream import FormatError, TextStream, plain_text, shown, without_comments
from iwg_par.mesh.polygons import PolygonMesh

# Skipping any other record could drop a cell, or shift the numbers of the vertices.
_IGNORED = frozenset(
    b"vt vn vp p l g o s mg mtllib usemtl maplib usemap lod bevel c_interp d_interp shadow_obj trace_obj".split()
)


def read(path: Path) -> PolygonMesh:
    lines = _joined_lines(without_comments(plain_text(path)))
    # Each list keeps one entry a line, so that errors in numbers come with the right line.
    vertex_lines, face_lines = [b""] * len(lines), [b""] * len(lines)
    point_count, counts, points_so_far = 0, [], []
    for index, line in enumerate(lines):
        keyword, *words = line.lower().split() or [b"g"]
        if keyword == b"v" and len(words) >= 2:
            vertex_lines[index] = b" ".join([*words, b"0"][:3])
            point_count += 1
        elif keyword == b"f" and len(words) >= 3:
            face_lines[index] = b" ".join(words)
            counts.append(len(words))
            points_so_far.append(point_count)
        elif keyword not in _IGNORED:
            cause = "is truncated or incomplete" if keyword in (b"v", b"f") else "is not a record of a polygon mesh"
            raise FormatError(f"line {index + 1}: {shown(line.decode().strip())} {cause}")

    points = TextStream(b"\n".join(vertex_lines)).numbers(3 * point_count, "f8", "a vertex").reshape(-1, 3)
    offsets = offsets_of(np.array(counts, dtype=np.int64))
    faces = re.sub(rb"(?<=[0-9])/\S*", b"", b"\n".join(face_lines))  # vertex/texture/normal
    numbers = TextStream(faces).numbers(offsets[-1], "i8", "a face")
    counted_back = numbers + 1 + np.repeat(points_so_far, counts)
    numbers = np.where((numbers < 0) & (counted_back > 0), counted_back, numbers)
    return PolygonMesh(points, offsets, point_indices(numbers, offsets, point_count, first=1))


def write(mesh: PolygonMesh, path: Path) -> None:
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.writelines(point_lines(mesh, "v {} {} 0\n"))
        file.writelines(cell_lines(mesh, "f {corners}\n", first=1))


def _joined_lines(text: bytes) -> list[bytes]:
    """A line that ends in a backslash moves to the front of the next one."""
    lines = text.split(b"\n")
    if b"\\" in text:
        for index in range(len(lines) - 1):
            line = lines[index].rstrip()
            if line.endswith(b"\\"):
                lines[index], lines[index + 1] = b"", line[:-1] + b" " + lines[index + 1]
    return lines
