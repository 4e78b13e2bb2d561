"""VTK's XML format for unstructured grids."""

from __future__ import annotations

import base64
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from iwg_par.arrays.ragged import offsets_of
from iwg_par.mesh.formats import vtk_cells
from iwg_par.mesh.formats.stream import FormatError
from iwg_par.mesh.formats.vtu_arrays import XmlFile, count_attribute
from iwg_par.mesh.polygons import PolygonMesh
from iwg_par.mesh.repair.arrays import is_whole


def read(path: Path) -> PolygonMesh:
    file = XmlFile(path)
    if file.root.tag != "VTKFile" or file.root.find("UnstructuredGrid") is None:
        raise FormatError("expected <VTKFile> with an <UnstructuredGrid> in it")
    points, sizes, connectivity, types = [], [], [], []
    point_count = 0
    for number, piece in enumerate(file.root.iterfind("UnstructuredGrid/Piece")):
        cell_count = count_attribute(piece, "NumberOfCells")
        if cell_count == 0:
            continue
        name = f"piece {number}"
        points.append(_points(file, piece, name))
        offsets = np.append(0, _cell_array(file, piece, name, "offsets", cell_count))
        nodes = _cell_array(file, piece, name, "connectivity", int(offsets[-1]))
        vtk_cells.check_offsets(offsets, nodes)
        _refuse_unknown_points(offsets, nodes, len(points[-1]), name)
        sizes.append(np.diff(offsets))
        connectivity.append(nodes + point_count)
        types.append(_cell_array(file, piece, name, "types", cell_count))
        point_count += len(points[-1])
    if not points:
        raise FormatError("the mesh has no 2D cells")
    return vtk_cells.polygons(
        np.concatenate(points), offsets_of(np.concatenate(sizes)), np.concatenate(connectivity), np.concatenate(types)
    )


def write(mesh: PolygonMesh, path: Path) -> None:
    points = np.column_stack([mesh.points, np.zeros(len(mesh.points))])
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write(
            '<?xml version="1.0"?>\n'
            '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
            f'<UnstructuredGrid>\n<Piece NumberOfPoints="{len(points)}" NumberOfCells="{mesh.cell_count}">\n<Points>\n'
        )
        file.write(_data_array('type="Float64" NumberOfComponents="3"', points.astype("<f8")))
        file.write("</Points>\n<Cells>\n")
        file.write(_data_array('type="Int64" Name="connectivity"', mesh.corners.astype("<i8")))
        file.write(_data_array('type="Int64" Name="offsets"', mesh.offsets[1:].astype("<i8")))
        file.write(_data_array('type="UInt8" Name="types"', vtk_cells.cell_types(mesh).astype("u1")))
        file.write("</Cells>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _data_array(attributes: str, values: np.ndarray) -> str:
    encoded = base64.b64encode(values.nbytes.to_bytes(8, "little") + values.tobytes()).decode()
    return f'<DataArray {attributes} format="binary">\n{encoded}\n</DataArray>\n'


def _points(file: XmlFile, piece: Element, name: str) -> np.ndarray:
    element = piece.find("Points/DataArray")
    if element is None:
        raise FormatError(f"{name} has no <Points>")
    columns = count_attribute(element, "NumberOfComponents", default="3")
    if columns not in (2, 3):
        raise FormatError(f"the points of {name} have {columns} components instead of 2 or 3")
    values = file.array(element, columns * count_attribute(piece, "NumberOfPoints"), f"the points of {name}")
    return np.pad(values.reshape(-1, columns).astype(np.float64), ((0, 0), (0, 3 - columns)))


def _cell_array(file: XmlFile, piece: Element, name: str, array: str, count: int) -> np.ndarray:
    for element in piece.iterfind("Cells/DataArray"):
        if element.get("Name", "").lower() == array:
            values = file.array(element, count, f"the {array} of {name}")
            if not is_whole(values).all():
                raise FormatError(f"the {array} of {name} must be whole numbers of a sensible size")
            return values.astype(np.int64)
    raise FormatError(f"the <Cells> of {name} have no array '{array}'")


def _refuse_unknown_points(offsets: np.ndarray, nodes: np.ndarray, point_count: int, name: str) -> None:
    """Once the pieces are joined, an index out of range could land in another piece."""
    unknown = (nodes < 0) | (nodes >= point_count)
    if unknown.any():
        entry = np.argmax(unknown)
        raise FormatError(
            f"{name} has {point_count} points, numbered from 0, but its cell "
            f"{np.searchsorted(offsets, entry, side='right') - 1} refers to point {nodes[entry]} "
            "(cells of every kind are counted from 0 in file order)"
        )
