"""Read the triangles of STL, OBJ, PLY, 3MF and STEP files."""

from __future__ import annotations

import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.errors import InputError
from iwg_par.files.reading import read_bytes, read_text
from iwg_par.shapes.libraries import library_for

_FORMATS = {".stl": "STL", ".obj": "OBJ", ".ply": "PLY", ".3mf": "3MF", ".step": "STEP", ".stp": "STEP"}
_STEP_ANGLE = 0.06  # radians that a curved face may turn over one triangle
_STEP_SAG = 2e-3  # of an edge's length
_METRES = {"MILLI": 1e-3, "CENTI": 1e-2, "DECI": 0.1, "MICRO": 1e-6, "NANO": 1e-9, "KILO": 1e3, "": 1.0}
_METRES |= {"INCH": 0.0254, "FOOT": 0.3048}


@dataclass
class Soup:
    points: np.ndarray
    triangles: np.ndarray
    is_single: bool = False  # whether the points have passed through single precision, which their digits hide


def is_solid(path: Path) -> bool:
    return path.suffix.lower() in _FORMATS


def _soup_of(scene: Any) -> Soup:
    """All meshes of a scene, each where it is placed."""
    points, triangles = [np.zeros((0, 3))], [np.zeros((0, 3), dtype=int)]
    for node in scene.graph.nodes_geometry:
        placement, name = scene.graph[node]
        mesh = scene.geometry[name]
        if len(getattr(mesh, "faces", ())):
            faces = np.asarray(mesh.faces)
            if faces.min() < 0 or faces.max() >= len(mesh.vertices):
                raise InputError("a face names a point that the file does not have")
            is_mirrored = np.linalg.det(placement[:3, :3]) < 0
            triangles.append(faces[:, :: -1 if is_mirrored else 1] + sum(map(len, points)))
            points.append(np.asarray(mesh.vertices) @ placement[:3, :3].T + placement[:3, 3])
    return Soup(np.concatenate(points), np.concatenate(triangles))


def _loaded(data: bytes, kind: str, file_format: str) -> Soup:
    with library_for("trimesh", "solids", file_format) as trimesh:
        return _soup_of(trimesh.load_scene(io.BytesIO(data), kind, process=False, skip_materials=True))


def _stl(path: Path) -> Soup:
    data = read_bytes(path)
    count = int.from_bytes(data[80:84], "little")
    if b"\0" in data[80:1000] and not data.startswith((b"\xff\xfe", b"\xfe\xff")):
        held, rest = divmod(len(data) - 84, 50)
        if count > held or (0 < count < held and not rest):
            raise InputError(f"the file is truncated or damaged: it announces {count} triangles, and holds {held}")
        count = count or held  # some programs write none, and some pad the file
        if rest or count != int.from_bytes(data[80:84], "little"):
            data = data[:80] + count.to_bytes(4, "little") + data[84 : 84 + 50 * count]
        return _loaded(data, "stl", "STL")
    # Only the corners are passed on, since names, normals and the closing lines come in all forms.
    text = read_text(path).lower()
    corners = re.findall(r"^\s*vertex[ \t][^\n]*", text, re.MULTILINE)
    facets = len(re.findall(r"^\s*facet\b", text, re.MULTILINE))
    if len(corners) != 3 * facets:
        raise InputError(f"the file is truncated or damaged: its {facets} facets have {len(corners)} vertices")
    soup = _loaded("\n".join(["solid", *corners, "endsolid"]).replace(",", ".").encode(), "stl", "STL")
    if len(soup.triangles) != facets:
        raise InputError(f"the file is damaged: facet {len(soup.triangles) + 1} has a vertex that is not three numbers")
    return soup


@contextmanager
def _muted() -> Iterator[None]:
    """Open CASCADE prints to the standard output, where the report may go."""
    sys.stdout.flush()
    saved = os.dup(1)
    try:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def _step_unit(text: str) -> float:
    """In metres. A unit such as the inch is defined through a metric one, so it counts first."""
    units = " ".join(entry for entry in re.sub(r"\s", "", text.upper()).split(";") if "LENGTH_UNIT()" in entry)
    named = re.search(r"CONVERSION_BASED_UNIT\('(INCH|FOOT|MILLI|CENTI|MICRO|(?=MET))", units)
    metric = named or re.search(r"SI_UNIT\([.$](\w*)\.?,\.METRE", units)
    return _METRES.get(metric[1] if metric else "MILLI", 1e-3)


def _step(path: Path) -> Soup:
    data = read_bytes(path)
    if b"END-ISO-10303-21" not in data[-4096:].upper():
        raise InputError("the file is truncated, or is no STEP file: it does not end with END-ISO-10303-21")
    with library_for("cascadio", "step", "STEP") as cascadio, _muted():
        scene = cascadio.load(
            data, tol_linear=_STEP_SAG, tol_angular=_STEP_ANGLE, tol_relative=True, use_parallel=False
        )
    if not scene:
        raise InputError("the file is damaged, or has no faces")
    soup = _loaded(scene, "glb", "STEP")
    return Soup(soup.points / _step_unit(data.decode("latin-1")), soup.triangles, is_single=True)


def read_triangles(path: Path) -> Soup:
    """In the file's own unit of length."""
    file_format = _FORMATS.get(path.suffix.lower())
    if file_format is None:
        raise InputError("a solid's file must end in .stl, .obj, .ply, .3mf, .step or .stp")
    if file_format in ("STL", "STEP"):
        soup = _stl(path) if file_format == "STL" else _step(path)
    else:
        data = read_text(path).encode() if file_format == "OBJ" else read_bytes(path)
        soup = _loaded(data, file_format.lower(), file_format)
    if not len(soup.triangles):
        raise InputError("the file has no faces")
    return soup
