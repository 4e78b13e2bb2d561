"""ParaView files. All ranks write their cells into one .vtu, a chunk at a time; nothing is gathered."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from iwg_par.errors import InputError
from iwg_par.output import files
from iwg_par.output.shared_file import write_shared
from iwg_par.parallel.collective import Comm, on_root, start_of

_TYPES = {"Float64": "<f8", "Float32": "<f4", "Int64": "<i8", "Int32": "<i4", "UInt8": "u1"}
_POLYGON = 7
_HEAD = '<?xml version="1.0"?>\n<VTKFile type="{}" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
_TAIL = b"\n</AppendedData>\n</VTKFile>\n"
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LENGTH_BYTES = 8  # each array starts with its length
# meshio turns each array into base64, and decodes from an array's start to the end of the last. On a recent Python,
# that fails unless the characters between them come in fours. Unused arrays of these lengths make them do so,
# after an array whose bytes leave the remainder 0, 1 or 2 when divided by 3.
_FILLERS = ((), (2,), (2, 0))


@dataclass(frozen=True)
class VtkArray:
    name: str
    on: Literal["points", "cells"]
    kind: Literal["Float64", "Float32", "Int64", "Int32", "UInt8"] = "Float64"
    components: int = 1  # a chunk may give fewer, as for a vector in the plane; the others are then zero
    shown_as: Literal["Scalars", "Vectors", None] = None  # what a viewer picks first


@dataclass(frozen=True)
class Chunk:
    """Polygons with points of their own: cell i has the points `offsets[i]:offsets[i + 1]`, from 0."""

    points: np.ndarray  # (points, 2 or 3)
    offsets: np.ndarray
    values: Mapping[str, np.ndarray]  # by the field's name, with a row for each point or cell


_POINTS = VtkArray("points", "points", components=3)
_CELLS = [
    VtkArray("connectivity", "points", "Int64"),
    VtkArray("offsets", "cells", "Int64"),
    VtkArray("types", "cells", "UInt8"),
]


def quoteattr(text: str) -> str:
    from xml.sax import saxutils  # only here, since it would slow the start of every command

    return saxutils.quoteattr(text)


def output_paths(path: Path, dimension: int = 2) -> list[Path]:
    """In 3D the .vti; then the .vtu, and the .pvtu or .pvd that points to it if that was asked for."""
    suffixes, suffix = (".vti", ".vtu")[3 - dimension :], path.suffix.lower()
    if suffix in (*suffixes, ".pvtu", ".pvd"):
        return [path if suffix == own else path.with_suffix(own) for own in suffixes] + [path] * (
            suffix not in suffixes
        )
    if path.suffix[1:2].isalpha() or path.is_dir():
        raise InputError(f"cannot write {path}: the output is a file that ends in {', '.join(suffixes)}, .pvtu or .pvd")
    return [path.with_name(path.name + own) for own in suffixes]


def graded_path(path: Path) -> Path:
    """Of the cells of a graded grid, beside the other files in 3D."""
    return output_paths(path, 3)[0].with_suffix(".vtr")


def surface_path(path: Path) -> Path:
    """Of the materials' closed surfaces, beside the other files in 3D."""
    return output_paths(path, 3)[0].with_suffix(".surfaces.vtu")


def _sections(fields: Sequence[VtkArray]) -> dict[str, list[VtkArray]]:
    on_points, on_cells = ([field for field in fields if field.on == on] for on in ("points", "cells"))
    return {"PointData": on_points, "CellData": on_cells, "Points": [_POINTS], "Cells": _CELLS}


def section_xml(tag: str, fields: Sequence[VtkArray], file: Appended | None = None) -> str:
    """Without a file, as a .pvtu announces it."""
    prefix = "" if file else "P"
    shown = "".join(f" {field.shown_as}={quoteattr(field.name)}" for field in fields if field.shown_as)
    lines = [f"<{prefix}{tag}{shown}>"]
    for field in fields:
        width = f' NumberOfComponents="{field.components}"' * (field.components > 1)  # or meshio makes a column
        start = f'<{prefix}DataArray type="{field.kind}" Name={quoteattr(field.name)}{width}'
        lines.append(f"{start} {file.place_xml(field)}" if file else f"{start}/>")
    return "\n".join([*lines, f"</{prefix}{tag}>\n"])


def materials_xml(names: Sequence[str]) -> str:
    """As numbers only, because meshio refuses a whole file for one array of strings."""
    arrays = [("material_names", "UInt8", list("".join(f"{name}\0" for name in names).encode("utf-8", "replace")))]
    for number, name in enumerate(names):  # for a viewer to show
        arrays.append((f"material:{_NOT_XML.sub(lambda match: ascii(match[0])[1:-1], name)}", "Int32", [number]))
    lines = (
        f'<DataArray type="{kind}" Name={quoteattr(label)} NumberOfTuples="{len(values)}" format="ascii">'
        f"{' '.join(map(str, values))}</DataArray>\n"
        for label, kind, values in arrays
    )
    return f"<FieldData>\n{''.join(lines)}</FieldData>\n"


def _row_bytes(field: VtkArray) -> int:
    return field.components * np.dtype(_TYPES[field.kind]).itemsize


def as_stored(field: VtkArray, values: np.ndarray) -> np.ndarray:
    if values.ndim == 1 or values.shape[1] == field.components:
        return np.ascontiguousarray(values, dtype=_TYPES[field.kind])
    padded = np.zeros((len(values), field.components), dtype=_TYPES[field.kind])
    padded[:, : values.shape[1]] = values
    return padded


def _contents(chunk: Chunk, fields: Sequence[VtkArray], first_point: int) -> Iterator[tuple[VtkArray, np.ndarray]]:
    connectivity, offsets, types = _CELLS
    yield from ((field, chunk.values[field.name]) for field in fields)
    yield _POINTS, chunk.points
    yield connectivity, first_point + np.arange(len(chunk.points))
    yield offsets, first_point + chunk.offsets[1:]
    yield types, np.full(len(chunk.offsets) - 1, _POLYGON, dtype=np.uint8)


class Appended:
    """The arrays at the end of a file. `totals` counts the points and the cells of all ranks."""

    def __init__(self, fields: Sequence[VtkArray], totals: Mapping[str, int], has_fillers: bool = False) -> None:
        self._lengths: dict[int, int] = {}  # of the arrays, by their offsets
        self._offsets: dict[VtkArray, int] = {}
        self._fillers: dict[VtkArray, list[int]] = {}  # their offsets, under the field whose tag holds theirs
        self._end = 0
        # Stored last to first. meshio renumbers the offsets while it searches them, and would mix two arrays up.
        for field in reversed(fields):
            fillers = _FILLERS[self._last_remainder() * has_fillers]
            self._fillers[field] = [self._add(length) for length in fillers]
            self._offsets[field] = self._add(_row_bytes(field) * totals[field.on])

    def _last_remainder(self) -> int:
        return (self._end - max(self._lengths, default=0)) % 3

    def _add(self, length: int) -> int:
        offset = self._end
        self._lengths[offset] = length
        self._end += _LENGTH_BYTES + length
        return offset

    def place_xml(self, field: VtkArray) -> str:
        """The end of a field's tag. Readers pass over tags inside it."""
        fillers = "".join(f'<DataArray offset="{offset}"/>' for offset in reversed(self._fillers[field]))
        return f'format="appended" offset="{self._offsets[field]}"' + (f">{fillers}</DataArray>" if fillers else "/>")

    def write(
        self, comm: Comm, path: Path, kind: str, body: str, rows: Iterable[tuple[VtkArray, int, np.ndarray]]
    ) -> None:
        """Collective. `rows` yields a field, a first row, and the values from there on, as they are stored."""
        header = f'{_HEAD.format(kind)}{body}<AppendedData encoding="raw">\n_'.encode()

        def blocks() -> Iterator[tuple[int, np.ndarray]]:
            if comm.rank == 0:
                yield 0, np.frombuffer(header, np.uint8)
                for offset, length in self._lengths.items():
                    yield len(header) + offset, np.array([length], "<u8")
                yield len(header) + self._end, np.frombuffer(_TAIL, np.uint8)
            for field, first, values in rows:
                yield len(header) + self._offsets[field] + _LENGTH_BYTES + _row_bytes(field) * first, values

        write_shared(comm, path, len(header) + self._end + len(_TAIL), blocks())


def _write_vtu(
    comm: Comm,
    path: Path,
    fields: Sequence[VtkArray],
    names: Sequence[str],
    counts: Mapping[str, int],
    chunks: Iterable[Chunk],
) -> None:
    totals = {on: comm.allreduce(count) for on, count in counts.items()}
    firsts = {on: start_of(comm, count) for on, count in counts.items()}
    sections = _sections(fields)
    file = Appended([field for section in sections.values() for field in section], totals, has_fillers=True)
    body = (
        f"<UnstructuredGrid>\n{materials_xml(names)}"
        f'<Piece NumberOfPoints="{totals["points"]}" NumberOfCells="{totals["cells"]}">\n'
        f"{''.join(section_xml(tag, section, file) for tag, section in sections.items())}"
        "</Piece>\n</UnstructuredGrid>\n"
    )

    def blocks() -> Iterator[tuple[VtkArray, int, np.ndarray]]:
        rows = dict(firsts)
        for chunk in chunks:
            lengths = {"points": len(chunk.points), "cells": len(chunk.offsets) - 1}
            for field, values in _contents(chunk, fields, rows["points"]):
                block = as_stored(field, values)
                if block.size != lengths[field.on] * field.components:
                    raise ValueError(f"'{field.name}' has the shape {values.shape} on {lengths[field.on]} {field.on}")
                yield field, rows[field.on], block
            rows = {on: rows[on] + lengths[on] for on in rows}
        if any(rows[on] != firsts[on] + counts[on] for on in rows):
            raise ValueError(f"the chunks do not add up to {dict(counts)}")

    file.write(comm, path, "UnstructuredGrid", body, blocks())


def write_series(path: Path, steps: Sequence[tuple[float, Sequence[str]]]) -> None:
    """A .pvd of (time, files relative to it)."""
    lines = "".join(
        f'<DataSet timestep="{time!r}" part="{part}" file={quoteattr(name)}/>\n'
        for time, names in steps
        for part, name in enumerate(names)
    )
    files.write_text(path, f"{_HEAD.format('Collection')}<Collection>\n{lines}</Collection>\n</VTKFile>\n")


def _write_index(path: Path, data: Path, fields: Sequence[VtkArray], beside: Sequence[Path]) -> None:
    if path.suffix.lower() == ".pvd":
        write_series(path, [(0, [file.name for file in (*beside, data)])])
        return
    arrays = "".join(section_xml(tag, section) for tag, section in _sections(fields).items() if tag != "Cells")
    body = f"{arrays}<Piece Source={quoteattr(data.name)}/>\n"
    grid = f'<PUnstructuredGrid GhostLevel="0">\n{body}</PUnstructuredGrid>\n'
    files.write_text(path, f"{_HEAD.format('PUnstructuredGrid')}{grid}</VTKFile>\n")


def write_grid(
    comm: Comm,
    path: Path,
    fields: Sequence[VtkArray],
    material_names: Sequence[str],
    point_count: int,
    cell_count: int,
    chunks: Iterable[Chunk],
    beside: Sequence[Path] = (),
) -> None:
    """Collective. The counts are this rank's, over all of its chunks. Making a chunk must not communicate.

    A .pvd also lists the files `beside` this one.
    """
    data, *index = on_root(comm, lambda: output_paths(path))
    _write_vtu(comm, data, fields, material_names, {"points": int(point_count), "cells": int(cell_count)}, chunks)
    if index:
        on_root(comm, lambda: _write_index(index[0], data, fields, beside))
