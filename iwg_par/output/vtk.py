"""ParaView files. All ranks write their pieces into one .vtu at their own offsets; nothing is gathered."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from iwg_par.discrete.batches import Batch
from iwg_par.discrete.cutting import IN_PIECES
from iwg_par.errors import InputError
from iwg_par.output import files
from iwg_par.parallel.collective import on_root, start_of, together
from iwg_par.results.state import SolutionArrays, State

_TYPES = {"Float64": "<f8", "Int64": "<i8", "Int32": "<i4", "UInt8": "u1"}
_POLYGON = 7
_HEAD = '<?xml version="1.0"?>\n<VTKFile type="{}" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
_TAIL = b"\n</AppendedData>\n</VTKFile>\n"
_SECTIONS = {"PointData": ' Scalars="u"', "CellData": ' Vectors="flux"', "Points": "", "Cells": ""}


@dataclass
class _Array:
    section: str
    name: str
    kind: str
    components: int = 1
    offset: int = 0  # of its block in the appended data

    @property
    def is_per_corner(self) -> bool:
        return self.section in ("PointData", "Points") or self.name == "connectivity"

    @property
    def item_bytes(self) -> int:
        return self.components * np.dtype(_TYPES[self.kind]).itemsize

    @property
    def attributes(self) -> str:
        return f'type="{self.kind}" Name="{self.name}" NumberOfComponents="{self.components}"'


def output_paths(path: Path) -> list[Path]:
    """The .vtu, and the .pvtu or .pvd that points to it if that was asked for. No suffix means .vtu."""
    if path.suffix.lower() == ".vtu":
        return [path]
    if path.suffix.lower() in (".pvtu", ".pvd"):
        return [path.with_suffix(".vtu"), path]
    if path.suffix[1:2].isalpha() or path.is_dir():
        raise InputError(f"cannot write {path}: the output is a file that ends in .vtu, .pvtu or .pvd")
    return [path.with_name(path.name + ".vtu")]


def _layout(state: State) -> list[_Array]:
    problem = state.equations.batches.sampler.problem
    has_tensor = any(material.has_tensor for material in problem.materials)
    return [
        _Array("PointData", "u", "Float64"),
        *[_Array("PointData", "error", "Float64")] * problem.has_exact,
        _Array("CellData", "flux", "Float64", 3),
        _Array("CellData", "beta", "Float64"),
        *[_Array("CellData", "beta_tensor", "Float64", 3)] * has_tensor,
        _Array("CellData", "material", "Int32"),
        _Array("CellData", "rank", "Int32"),
        _Array("CellData", "cell", "Int64"),
        _Array("Points", "points", "Float64", 3),
        _Array("Cells", "connectivity", "Int64"),
        _Array("Cells", "offsets", "Int64"),
        _Array("Cells", "types", "UInt8"),
    ]


def _sections(arrays: list[_Array], prefix: str = "") -> Iterator[str]:
    for section, attributes in _SECTIONS.items():
        if not (prefix and section == "Cells"):
            yield f"<{prefix}{section}{attributes}>\n"
            for array in (array for array in arrays if array.section == section):
                place = "" if prefix else f' format="appended" offset="{array.offset}"'
                yield f"<{prefix}DataArray {array.attributes}{place}/>\n"
            yield f"</{prefix}{section}>\n"


def _header(arrays: list[_Array], names: list[str], corners: int, pieces: int) -> bytes:
    codes = " ".join(str(code) for name in names for code in np.frombuffer(name.encode() + b"\0", dtype=np.int8))
    return (
        f"{_HEAD.format('UnstructuredGrid')}<UnstructuredGrid>\n<FieldData>\n"
        f'<Array type="String" Name="material_names" NumberOfTuples="{len(names)}" format="ascii">{codes}</Array>\n'
        f'</FieldData>\n<Piece NumberOfPoints="{corners}" NumberOfCells="{pieces}">\n{"".join(_sections(arrays))}'
        '</Piece>\n</UnstructuredGrid>\n<AppendedData encoding="raw">\n_'
    ).encode()


def _exact_at_corners(state: State, batch: Batch) -> np.ndarray:
    sampler, sides = state.equations.batches.sampler, batch.sides()
    where = sides.materials, sides.starts.real.copy(), sides.starts.imag.copy(), sides.sizes
    with suppress(InputError):  # a solution may well be singular at a vertex
        return sampler.exact(*where).T.ravel()
    return sampler.exact(*where, check=lambda values: np.ones(values.shape[1:], dtype=bool)).T.ravel()


def _contents(part: SolutionArrays, first_corner: int, rank: int) -> dict[str, np.ndarray]:
    def in_space(vectors: np.ndarray) -> np.ndarray:
        return np.column_stack([vectors[:, 0], vectors[:, 1], np.zeros(len(vectors))])

    return {
        "u": part.u,
        "flux": in_space(part.flux),
        "beta": (part.beta[:, 0] + part.beta[:, 2]) / 2,
        "beta_tensor": part.beta,
        "material": part.material,
        "rank": np.full(len(part.cell), rank),
        "cell": part.cell,
        "points": in_space(part.points),
        "connectivity": first_corner + np.arange(len(part.u)),
        "offsets": first_corner + part.offsets[1:],
        "types": np.full(len(part.cell), _POLYGON),
    }


def _write_pieces(state: State, path: Path, arrays: list[_Array], base: int, corner: int, piece: int) -> None:
    rank = state.equations.cut.mesh.comm.rank
    with path.open("r+b") as file:
        for batch, recovered in state.batches():
            part = state.arrays(batch, recovered)
            contents = _contents(part, corner, rank)
            for array in arrays:
                values = part.u - _exact_at_corners(state, batch) if array.name == "error" else contents[array.name]
                file.seek(base + array.offset + 8 + array.item_bytes * (corner if array.is_per_corner else piece))
                file.write(np.ascontiguousarray(values, dtype=_TYPES[array.kind]).data)
            corner, piece = corner + len(part.u), piece + len(part.cell)


def _write_vtu(state: State, path: Path, arrays: list[_Array]) -> None:
    cut = state.equations.cut
    comm, is_plain = cut.mesh.comm, cut.cell_materials != IN_PIECES
    counts = (
        int(np.diff(cut.mesh.offsets)[is_plain].sum()) + len(cut.pieces.points),
        int(is_plain.sum()) + len(cut.pieces),
    )
    corners, pieces = (comm.allreduce(count) for count in counts)
    sizes = [array.item_bytes * (corners if array.is_per_corner else pieces) for array in arrays]
    end = 0
    for array, size in zip(arrays, sizes, strict=True):
        array.offset, end = end, end + 8 + size
    header = _header(arrays, [material.name for material in state.equations.batches.sampler.materials], corners, pieces)
    temporary = comm.bcast(files.temporary_name(path))

    def write_frame() -> None:
        with files.write_errors(path), temporary.open("wb") as file:
            file.write(header)
            for array, size in zip(arrays, sizes, strict=True):
                file.seek(len(header) + array.offset)
                file.write(size.to_bytes(8, "little"))
            file.seek(len(header) + end)
            file.write(_TAIL)

    def rename() -> None:
        with files.write_errors(path):
            os.replace(temporary, os.path.realpath(path))

    with files.removed_unless_renamed(temporary):
        on_root(comm, write_frame)
        starts = [start_of(comm, count) for count in counts]
        with together(comm), files.write_errors(path):
            _write_pieces(state, temporary, arrays, len(header), *starts)
        on_root(comm, rename)


def write_series(path: Path, steps: Sequence[tuple[float, str]]) -> None:
    """A .pvd of (time, file relative to it)."""
    lines = "".join(f'<DataSet timestep="{time!r}" part="0" file={quoteattr(file)}/>\n' for time, file in steps)
    files.write_text(path, f"{_HEAD.format('Collection')}<Collection>\n{lines}</Collection>\n</VTKFile>\n")


def _write_index(path: Path, data: Path, arrays: list[_Array]) -> None:
    if path.suffix.lower() == ".pvd":
        write_series(path, [(0, data.name)])
        return
    body = f"{''.join(_sections(arrays, 'P'))}<Piece Source={quoteattr(data.name)}/>\n"
    grid = f'<PUnstructuredGrid GhostLevel="0">\n{body}</PUnstructuredGrid>\n'
    files.write_text(path, f"{_HEAD.format('PUnstructuredGrid')}{grid}</VTKFile>\n")


def write_output(state: State, path: Path) -> None:
    """Collective."""
    comm, arrays = state.equations.cut.mesh.comm, _layout(state)
    data, *index = on_root(comm, lambda: output_paths(path))
    _write_vtu(state, data, arrays)
    if index:
        on_root(comm, lambda: _write_index(index[0], data, arrays))
