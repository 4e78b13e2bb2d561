"""From the tables of a problem file to a Problem."""

from __future__ import annotations

import functools
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.errors import InputError, at_place, choice
from iwg_par.problem.formulas import tables as piecewise
from iwg_par.problem.formulas.fields import Scope
from iwg_par.problem.image_tables import ImageFile
from iwg_par.problem.model import Boundary, Material, PointSource, Problem, Time
from iwg_par.problem.schema import DYNAMIC_KEYS, SHAPE_KEYS, Document
from iwg_par.problem.solid_box import boundaries_of
from iwg_par.shapes import Discs, Image, Outline, Scan, Solid, Spheres
from iwg_par.shapes.images.files import files_of
from iwg_par.shapes.tables.series import read_series

Shape = Callable[..., np.ndarray]
ShapeMaker = Callable[[Document], Shape]
_DATA_KINDS = ("outline", "discs", "image", "spheres", "solid")
_SHAPES_KEPT = 16
IMAGE = -1  # stands for [image] where a material's number stands for its beta


def to_numbers(value: Any, place: str, scope: Scope) -> Any:
    """Nested lists of numbers, where each may be quoted, or a formula of the parameters."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [to_numbers(entry, place, scope) for entry in value]
    number = scope.number(value, place)
    return int(number) if number % 1 == 0 and abs(number) < 1e15 else number


def placeholder(table: Document) -> Shape:
    """Stands for a shape while a problem is checked without its data files."""
    if "discs" in table or "spheres" in table:  # which an internal_resistance asks for
        return Discs([[0, 0, 1]]) if "discs" in table else Spheres([[0, 0, 0, 1]])
    return lambda *coordinates: coordinates[0]


def _shape_tables(document: Document) -> list[Document]:
    return [*document.get("material", []), *document.get("shapes", {}).values()]


def _pixel_tables(document: Document) -> dict[int, tuple[str, Document]]:
    """Each with its place."""
    tables = {IMAGE: ("[image]", document["image"])} if "image" in document else {}
    for index, material in enumerate(document.get("material", [])):
        if isinstance(material.get("beta"), dict):
            tables[index] = f"material '{material.get('name', f'material_{index}')}': beta", material["beta"]
    return tables


def image_files(document: Document, folder: Path) -> dict[int, ImageFile]:
    """The image first, then the betas. Only the files' headers are read."""
    scope = scope_of(document)
    files: dict[int, ImageFile] = {}
    for index, (place, table) in _pixel_tables(document).items():
        if "file" not in table:
            raise InputError(f"{place} needs `file`")
        keys = set(table) & {"pixel_size", "origin", "shape"}
        file = ImageFile.of(table | {key: to_numbers(table[key], f"{place}: {key}", scope) for key in keys}, folder)
        if index != IMAGE and (files or {"n", "file", "box"} & set(document.get("mesh", {}))):
            file = replace(file, pixel_size=1, fills_box=True)
        try:
            files[index] = file.cropped_like(files[IMAGE]) if IMAGE in files else file
            files[index].grid  # noqa: B018  (so that its errors get their place)
        except InputError as error:
            hint = "; for a beta, give mesh.box instead" * (index != IMAGE and "`pixel_size`" in str(error))
            raise InputError(f"{place}: {error}{hint}") from None
    return files


class DataShapes:
    """Reads outlines, discs, spheres, solids and images, and keeps the last few for the next step of a sweep."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._kept: dict[str, Shape] = {}
        self._most_kept = _SHAPES_KEPT
        self._scans: dict[str, Scan] = {}

    def _path(self, name: str) -> Path:
        return self.folder / os.path.expanduser(name)

    def files(self, document: Document) -> list[Path]:
        values = [table.get(kind) for table in _shape_tables(document) for kind in _DATA_KINDS]
        values += [table.get("file") for table in document.get("tables", {}).values()]
        images = [table.get("file") for _, table in _pixel_tables(document).values()]
        paths = [self._path(value) for value in values if isinstance(value, str)]
        return paths + [path for name in images if isinstance(name, str) for path in files_of(self._path(name))]

    def tables(self, document: Document) -> dict[str, Any]:
        """The rows of those that come from files."""
        found = {}
        for name, table in document.get("tables", {}).items():
            with at_place(f"[tables.{name}]"):
                if "file" in table:
                    found[name] = read_series(self._path(str(table["file"])), table.get("columns"))
        return found

    def grey_images(self, document: Document) -> list[ImageFile]:
        """Those from which a threshold takes a shape."""
        names = dict.fromkeys(table["image"] for table in _shape_tables(document) if "image" in table)
        return [ImageFile(self._path(name), pixel_size=1, fills_box=True) for name in names]

    def needs_box(self, document: Document) -> bool:
        """Whether pixels are stretched over the mesh's box."""
        has_own_box = "image" in document or not _pixel_tables(document)
        return not has_own_box or any("image" in table for table in _shape_tables(document))

    def scans(self, files: Mapping[int, ImageFile], box: Any) -> dict[int, Scan]:
        """Betas cover the image, or else the box. Scans are large, so only those of the last call are kept."""
        box = files[IMAGE].grid.box if IMAGE in files else box
        placed = {index: file if index == IMAGE else file.over(box) for index, file in files.items()}
        wanted = {repr(file): file for file in placed.values()}
        self._scans = {key: self._scans.get(key) or file.read() for key, file in wanted.items()}
        return {index: self._scans[repr(file)] for index, file in placed.items()}

    def _make(self, table: Document, box: Any) -> Shape:
        if "image" in table:
            return Image.read(self._path(table["image"]), box, table.get("threshold"), table.get("inside", "bright"))
        if "solid" in table:
            return Solid.read(self._path(table["solid"]), scale=table.get("scale", 1))
        if "outline" in table:
            data = table["outline"]
            return Outline.read(self._path(data), table.get("layer")) if isinstance(data, str) else Outline(data)
        balls: Any = Discs if "discs" in table else Spheres
        data = table["discs" if "discs" in table else "spheres"]
        return balls.read(self._path(data)) if isinstance(data, str) else balls(data)

    def shape(self, table: Document, box: Any) -> Shape:
        key = repr((table, box if "image" in table else None))
        self._kept[key] = self._kept.pop(key) if key in self._kept else self._make(table, box)
        if len(self._kept) > self._most_kept:
            del self._kept[next(iter(self._kept))]
        return self._kept[key]

    def solid_boxes(self, document: Document, scope: Scope) -> list[np.ndarray]:
        """Of the solids that give materials, and not just the place of a boundary condition."""
        materials, shapes = document.get("material", []), document.get("shapes", {})
        self._most_kept = max(_SHAPES_KEPT, len(materials) + len(shapes))  # so that no file is read twice
        places = {f"material '{one.get('name', f'material_{i}')}'": one for i, one in enumerate(materials)}
        formulas = repr([[one.get("level_set") for one in materials], document.get("parameters")]).lower()
        used = {name: one for name, one in shapes.items() if name.lower() in re.findall(r"\w+", formulas)}
        places |= {f"[shapes.{name}]": one for name, one in used.items()}
        make = functools.partial(self.shape, box=None)
        solids = (_shape(table, place, scope, make) for place, table in places.items() if "solid" in table)
        return [solid.box for solid in solids if isinstance(solid, Solid)]


def _shape(table: Document, place: str, scope: Scope, make: ShapeMaker) -> Shape | None:
    kinds = [key for key in SHAPE_KEYS if key in table]
    if len(kinds) > 1:
        raise InputError(f"{place} has both `{kinds[0]}` and `{kinds[1]}`; give one, or combine them through [shapes]")
    if kinds != ["image"] and (extra := {"threshold", "inside"} & set(table)):
        raise InputError(f"{place}: `{min(extra)}` goes with `image`")
    if "layer" in table and not isinstance(table.get("outline"), str):
        raise InputError(f"{place}: `layer` goes with an `outline` that names a DXF file")
    if "scale" in table and "solid" not in table:
        raise InputError(f"{place}: `scale` goes with `solid`")
    if not kinds or kinds[0] not in _DATA_KINDS:
        return None
    kind, data = kinds[0], table[kinds[0]]
    if not isinstance(data, str) and (kind in ("image", "solid") or not isinstance(data, list)):
        raise InputError(f"{place}: {kind} must be a file name, not {data!r}")
    resolved = {kind: data if isinstance(data, str) else to_numbers(data, f"{place}: {kind}", scope)}
    if "layer" in table:
        resolved["layer"] = table["layer"]
    for key in {"threshold", "scale"} & set(table):
        resolved[key] = scope.number(table[key], f"{place}: {key}")
    if "inside" in table:
        resolved["inside"] = choice(table["inside"], ("bright", "dark"), f"value of `inside` in {place}:")
    with at_place(place):
        return make(resolved)


def scope_of(document: Document) -> Scope:
    """For the file's numbers, which are read before the dimension is known."""
    names = document.get("parameters", {}) | dict.fromkeys(document.get("shapes", {}), placeholder({}))
    names = {name: placeholder({}) if callable(value) else value for name, value in names.items()}
    tables = {name: piecewise.placeholder(name) for name in document.get("tables", {})}
    return Scope(names, 2 if {"z", "nz"} & {name.lower() for name in names} else 3, "time" in document, tables)


def _tables(document: Document, scope: Scope, from_files: Mapping[str, Any]) -> dict[str, Any]:
    tables = {}
    for name, table in document.get("tables", {}).items():
        place = f"[tables.{name}]"
        if ("file" in table) == ("rows" in table):
            raise InputError(f"{place} needs either `file` or `rows`")
        if "columns" in table and not ("file" in table and np.shape(np.array(table["columns"], object)) == (2,)):
            raise InputError(f"{place}: `columns` goes with `file`, and lists two names, or two numbers from 1")
        tables[name] = from_files.get(name, piecewise.placeholder(name))
        if "rows" in table:
            tables[name] = to_numbers(table["rows"], f"{place}: rows", scope)
    return tables


def _time(document: Document) -> Time | None:
    if "time" in document and "end" not in document["time"]:
        raise InputError("[time] needs `end`")
    return Time(**document["time"]) if "time" in document else None


def _material(table: Document, index: int, scope: Scope, make: ShapeMaker, beta: Scan | None) -> Material:
    name = str(table.get("name", f"material_{index}"))
    if "beta" not in table:
        raise InputError(f"material '{name}' needs `beta`")
    data = ("beta", "level_set", "region", "label", "source", "exact", "value_jump", "flux_jump")
    keys = (*data, "contact_resistance", "internal_resistance", *DYNAMIC_KEYS)
    given: Document = {key: table[key] for key in keys if key in table} | ({"beta": beta} if beta else {})
    if shape := _shape(table, f"material '{name}'", scope, make):
        given["level_set"] = shape
    return Material(name, **given)


def _boundary(table: Document, index: int) -> Boundary:
    if table.get("where", []) == []:
        raise InputError(f"[[boundary]] {index} needs `where`")
    given = dict(table)
    for key, first in (("robin", "coefficient"), ("radiation", "emissivity")):
        if key in table:
            if len(table[key]) != 2:
                raise InputError(f"[[boundary]] {index}: {key} needs both `{first}` and `value`")
            given[key] = table[key][first], table[key]["value"]
    return Boundary(**given)


def _point_source(table: Document, index: int) -> PointSource:
    if len(table) != 2:
        raise InputError(f"[[point_source]] {index} needs both `at` and `strength`")
    return PointSource(**table)


def problem_without_data(document: Document, dimension: int) -> Problem:
    """With placeholders for all that data files give."""
    return problem_of(document, placeholder, {key: Scan(np.ones([1] * dimension)) for key in _pixel_tables(document)})


def problem_of(
    document: Document, make: ShapeMaker, scans: Mapping[int, Scan], tables: Mapping[str, Any] | None = None
) -> Problem:
    scope, parameters = scope_of(document), dict(document.get("parameters", {}))
    for name, table in document.get("shapes", {}).items():
        if name in parameters:
            raise InputError(f"'{name}' names both a parameter and a shape")
        parameters[name] = _shape(table, f"[shapes.{name}]", scope, make)
        if parameters[name] is None:
            raise InputError(f"[shapes.{name}] needs one of {', '.join(_DATA_KINDS)}")
    materials = [
        _material(table, index, scope, make, scans.get(index))
        for index, table in enumerate(document.get("material", []))
    ]
    boundaries = [_boundary(table, index) for index, table in enumerate(boundaries_of(document, scope))]
    sources = [_point_source(table, index) for index, table in enumerate(document.get("point_source", []))]
    tables = _tables(document, scope, tables or {})
    return Problem(materials, boundaries, parameters, sources, scans.get(IMAGE), _time(document), tables)
