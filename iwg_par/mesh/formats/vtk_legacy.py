"""Legacy VTK files: UNSTRUCTURED_GRID and POLYDATA, as text or binary, before and since version 5.1."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from iwg_par.files.reading import read_bytes
from iwg_par.mesh.formats import vtk_cells
from iwg_par.mesh.formats.records import cell_lines, counted_rows, point_lines
from iwg_par.mesh.formats.stream import BinaryStream, FormatError, Stream, TextStream, plain_text
from iwg_par.mesh.polygons import PolygonMesh

_HEADER = re.compile(rb"\s*# *vtk[^\n]*\n(?:[^\n]*\n)??\s*(ascii|binary)\s+(?=dataset)", re.IGNORECASE)
_BLANK_LINE = re.compile(rb"\n[ \t\r]*\n|\Z")
_NEXT_HEADING = re.compile(rb"\n(?:METADATA|NULL_ARRAY|[!-~]+ [0-9]+ )")
_TYPES = {
    **{"float": "f4", "double": "f8", "vtkidtype": "i4", "signed_char": "i1"},
    **{"char": "i1", "short": "i2", "int": "i4", "long": "i8"},
    **{"unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4", "unsigned_long": "u8"},
    **{f"vtktype{name}{8 * size}": f"{name[0]}{size}" for name in ("int", "uint", "float") for size in (4, 8)},
}


def read(path: Path) -> PolygonMesh:
    stream = _open(path)
    dataset = " ".join(stream.line().upper().split())
    if dataset not in ("DATASET UNSTRUCTURED_GRID", "DATASET POLYDATA"):
        raise stream.unexpected(dataset, "DATASET UNSTRUCTURED_GRID or DATASET POLYDATA")
    points = types = cells = None
    while (words := _keyword_line(stream)) and words[0] not in ("POINT_DATA", "CELL_DATA"):
        keyword = words[0]
        if keyword == "POINTS":
            count = _count(stream, words, 1)
            points = stream.numbers(3 * count, _type(stream, words, 2), f"the {count} points").reshape(-1, 3)
        elif keyword in ("CELLS", "POLYGONS"):
            cells = _cell_list(stream, words)
            if keyword == "POLYGONS":
                types = np.full(len(cells[0]) - 1, vtk_cells.POLYGON)
        elif keyword == "CELL_TYPES":
            types = stream.numbers(_count(stream, words, 1), "i4", "the cell types")
        elif keyword in ("VERTICES", "LINES", "TRIANGLE_STRIPS"):
            if len(_cell_list(stream, words)[1]) and keyword == "TRIANGLE_STRIPS":
                raise stream.error("triangle strips cannot be read; apply ParaView's Triangulate filter first")
        elif keyword == "FIELD":
            _skip_field(stream, _count(stream, words, 2))
        else:
            raise stream.unexpected(" ".join(words), "a keyword such as POINTS, CELLS or POLYGONS")
    if points is None or cells is None or types is None:
        missing = "POINTS" if points is None else "CELLS or POLYGONS" if cells is None else "CELL_TYPES"
        raise stream.error(f"the geometry ends without {missing}: the file is truncated, or has no 2D cells")
    return vtk_cells.polygons(points.astype(np.float64), *cells, types)


def write(mesh: PolygonMesh, path: Path) -> None:
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write("# vtk DataFile Version 4.2\nPolygon mesh\nASCII\nDATASET UNSTRUCTURED_GRID\n")
        file.write(f"POINTS {len(mesh.points)} double\n")
        file.writelines(point_lines(mesh, "{} {} 0\n"))
        file.write(f"CELLS {mesh.cell_count} {mesh.cell_count + len(mesh.corners)}\n")
        file.writelines(cell_lines(mesh, "{count} {corners}\n", first=0))
        file.write(f"CELL_TYPES {mesh.cell_count}\n")
        file.writelines(f"{cell_type}\n" for cell_type in vtk_cells.cell_types(mesh).tolist())


def _open(path: Path) -> Stream:
    """A stream at the DATASET line."""
    data = read_bytes(path)
    header = _HEADER.match(data)
    stream: Stream
    if header and header[1].lower() == b"binary":
        stream = BinaryStream(data, ">")
    else:
        stream = TextStream(plain_text(path))
        header = _HEADER.match(stream.data)
    if header is None:
        raise FormatError("line 1: expected the lines '# vtk DataFile Version', a title, ASCII or BINARY, and DATASET")
    stream.position = header.end()
    return stream


def _keyword_line(stream: Stream) -> list[str]:
    """The words of the next line, past any METADATA block."""
    while stream.peek().upper() == "METADATA":
        stream.word()
        end = _BLANK_LINE.search(stream.data, stream.position)
        stream.position = end.end() if end else len(stream.data)
    return stream.line().upper().split()


def _count(stream: Stream, words: list[str], index: int) -> int:
    if index >= len(words):
        raise stream.error(f"the {words[0][:40]} line is truncated or incomplete")
    return stream.as_count(words[index], f"a count after {words[0][:40]}")


def _type(stream: Stream, words: list[str], index: int) -> str:
    name = words[index].lower() if index < len(words) else ""
    if name not in _TYPES:
        raise stream.unexpected(" ".join(words), "a line that ends in a number type such as float or double")
    return _TYPES[name]


def _cell_list(stream: Stream, words: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Offsets and connectivity."""
    count, size = _count(stream, words, 1), _count(stream, words, 2)
    if stream.peek().upper() != "OFFSETS":
        return counted_rows(stream, stream.numbers(size, "i4", f"the {words[0]}"), count)
    offsets, connectivity = _index_array(stream, "OFFSETS", count), _index_array(stream, "CONNECTIVITY", size)
    offsets = offsets if count else np.zeros(1, dtype=np.int64)
    vtk_cells.check_offsets(offsets, connectivity)
    return offsets, connectivity


def _index_array(stream: Stream, keyword: str, count: int) -> np.ndarray:
    words = _keyword_line(stream)
    if words[:1] != [keyword] or _type(stream, words, 1).startswith("f"):
        raise stream.unexpected(" ".join(words), f"{keyword} and an integer type")
    return stream.numbers(count, _type(stream, words, 1), f"the {keyword}")


def _skip_field(stream: Stream, array_count: int) -> None:
    """ParaView puts the time and other data of the whole mesh before the points."""
    for _ in range(array_count):
        words = _keyword_line(stream)
        if not words:
            raise stream.truncated("the FIELD")
        if words == ["NULL_ARRAY"]:
            continue
        tuples = _count(stream, words, 2)
        count, kind, is_binary = (
            _count(stream, words, 1) * tuples,
            " ".join(words[3:]),
            isinstance(stream, BinaryStream),
        )
        if kind in ("STRING", "UTF8_STRING") and is_binary:
            _skip_binary_strings(stream, count)
        elif kind in ("STRING", "UTF8_STRING", "VARIANT"):  # variants are text even in a binary file
            _skip_lines(stream, count)
        elif kind == "BIT":
            stream.numbers(_bytes_of_bits(stream, tuples, count) if is_binary else count, "u1", "the FIELD")
        else:
            stream.numbers(count, _type(stream, words, 3), "the FIELD")


def _bytes_of_bits(stream: Stream, tuples: int, count: int) -> int:
    """The format has a bit for each value, but VTK's writer stops after a bit for each tuple."""
    written = (tuples + 7) // 8
    return (
        written
        if _NEXT_HEADING.match(stream.data, min(stream.position + written, len(stream.data)))
        else (count + 7) // 8
    )


def _skip_binary_strings(stream: Stream, count: int) -> None:
    for _ in range(count):
        # The top two bits tell how many bytes the length takes.
        first = stream.count("u1", "the FIELD")
        rest = stream.numbers((8 >> (first >> 6)) - 1, "u1", "the FIELD")
        stream.numbers(int.from_bytes(bytes([first & 63, *rest]), "big"), "u1", "the FIELD")


def _skip_lines(stream: Stream, count: int) -> None:
    for _ in range(count):
        stream.position = stream.data.find(b"\n", stream.position) + 1
        if stream.position == 0:
            raise stream.truncated("the FIELD")
