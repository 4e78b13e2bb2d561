"""Other programs' mesh files, read and written whole on one process."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from iwg_par.errors import InputError, at_place, suggestion
from iwg_par.files.reading import read_bytes
from iwg_par.mesh.formats import gmsh, matlab, obj, off, typ2, vtk_legacy, vtu
from iwg_par.mesh.formats.stream import FormatError
from iwg_par.mesh.polygons import PolygonMesh
from iwg_par.mesh.repair import repair

__all__ = ["READ_SUFFIXES", "WRITE_SUFFIXES", "read_polygons", "write_polygons"]

_READERS: dict[str, Callable[[Path], PolygonMesh]] = {
    ".msh": gmsh.read,
    ".vtu": vtu.read,
    ".vtk": vtk_legacy.read,
    ".off": off.read,
    ".obj": obj.read,
    ".typ2": typ2.read,
    ".mat": matlab.read,
}
_WRITERS: dict[str, Callable[[PolygonMesh, Path], None]] = {
    ".vtu": vtu.write,
    ".vtk": vtk_legacy.write,
    ".off": off.write,
    ".obj": obj.write,
    ".typ2": typ2.write,
}
READ_SUFFIXES = tuple(_READERS)
WRITE_SUFFIXES = tuple(_WRITERS)


def read_polygons(path: Path) -> PolygonMesh:
    """The repaired mesh in a file. Its cell i is the i-th 2D cell of the file."""
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(f"{path}: unknown mesh format '{path.suffix}'; {suggestion(path.suffix, READ_SUFFIXES)}")
    if not read_bytes(path, 1):
        raise InputError(f"{path}: the file is empty")
    try:
        mesh = reader(path)
    except FormatError as error:
        raise InputError(f"{path}: {error}") from None
    with at_place(path):
        return repair(mesh)


def write_polygons(mesh: PolygonMesh, path: Path, suffix: str) -> None:
    """Write points and cells, at full precision, in the format of `suffix`. Groups are not written."""
    writer = _WRITERS.get(suffix.lower())
    if writer is None:
        raise InputError(f"cannot write a mesh as '{suffix}'; {suggestion(suffix, WRITE_SUFFIXES)}")
    writer(mesh, path)
