"""A problem file as a mesh, a problem and the settings to solve it with."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from iwg_par import examples
from iwg_par.arrays.axes import axis_numbers
from iwg_par.arrays.plain import plain
from iwg_par.cutmesh.forecast import require_room_to_solve
from iwg_par.cutmesh.memory import Census
from iwg_par.drawing.picture import Target
from iwg_par.errors import InputError, advised, as_path
from iwg_par.files.digests import fingerprint
from iwg_par.files.reading import read_errors
from iwg_par.mesh.public import CUBE, Mesh, description_of, dimension_of, local_part
from iwg_par.messages import size_text
from iwg_par.parallel import petsc
from iwg_par.parallel.capacity import require_memory
from iwg_par.parallel.collective import Comm, on_root, together, world_unless
from iwg_par.parallel.inputs import mirror_of_root
from iwg_par.problem.building import (
    IMAGE,
    DataShapes,
    image_files,
    problem_of,
    problem_without_data,
    scope_of,
    to_numbers,
)
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.formulas.fields import Scope
from iwg_par.problem.image_tables import ImageFile
from iwg_par.problem.model import Problem
from iwg_par.problem.overrides import overridden
from iwg_par.problem.places import Places
from iwg_par.problem.probes import probe_files, probe_points
from iwg_par.problem.schema import Document, read_document, setting_named
from iwg_par.problem.solid_box import box_around, cell_counts, follows_solids, has_solids
from iwg_par.results.report import Progress
from iwg_par.solution import Solution
from iwg_par.studies.effective import effective
from iwg_par.studies.preview import preview
from iwg_par.studies.settings import Settings
from iwg_par.studies.steady import solve

if TYPE_CHECKING:
    from iwg_par.studies.transient import Transient

_MOST_PIXELS_READ = 10**8  # only to learn how many of them are voids, before a refusal


def _mesh_table(document: Document, scope: Scope, shapes: DataShapes) -> Document:
    """With what follows from solids."""
    table = document.get("mesh", {})
    if not has_solids(document) or "file" in table:
        return table
    table = {"kind": CUBE} | table
    if not follows_solids(document) or str(table["kind"]).strip().lower() != CUBE:
        return table
    if not (boxes := shapes.solid_boxes(document, scope)):
        return table
    periodic = axis_numbers(table.get("periodic", ()), "mesh.periodic", 3)
    box = box_around(boxes, document, scope, periodic)
    count = to_numbers(table.get("n", []), "mesh.n", scope)
    return table | {"box": box.tolist()} | ({"n": cell_counts(count, box)} if type(count) is int and count > 0 else {})


def _mesh(table: Document, folder: Path, scope: Scope, images: Mapping[int, ImageFile], may_refine: bool) -> Mesh:
    periodic = table.get("periodic", ())
    if "file" in table:
        for key in sorted(set(table) - {"file", "periodic"}):
            raise InputError(f"[mesh] has both `file` and `{key}`; a mesh is either read or generated")
        return Mesh.read(folder / os.path.expanduser(str(table["file"])), periodic=periodic)
    grid = next(iter(images.values())).grid if images else None
    given: Document = {"kind": CUBE if grid and len(grid.counts) == 3 else "square"}
    if grid and (IMAGE in images or "n" not in table):
        given |= {"n": grid.counts, "box": grid.box}
    elif "n" not in table and not may_refine:
        raise InputError(
            '[mesh] needs `n`, the cells along a side, or `file`; for example kind = "square" and n = 64. '
            "With a tolerance, such as --tolerance 1e-4, it needs neither"
        )
    given |= table
    numbers = {key: to_numbers(given[key], f"mesh.{key}", scope) for key in ("n", "box", "seed") if key in given}
    return Mesh.generate(given["kind"], **numbers, periodic=periodic)


def _advice_on_keys(name: str, keywords: dict[str, Any]) -> str:
    if settings := {key: value for word, value in keywords.items() if (key := setting_named(word))}:
        return f"set the problem file's keys with load(path, {settings}) or case.with_values({settings})"
    return f"see help(iwg_par.{'Case.' * (name != 'load')}{name})"


class Case:
    """A problem file, as `load` has read it. Its `mesh` is a Mesh.

    >>> case = load("inclusion").with_values({"mesh.n": 16})
    >>> case.solve().report["cells"]
    256
    """

    @advised(lambda *_: "a Case is made by load(path)")
    def __init__(self, path: Path, document: Document, earlier: Case | None = None, home: Path | None = None) -> None:
        self._path, self._document = path, document
        # The problem file's folder. `path` leaves it for a mirror where this host's data are not as on rank 0.
        self._home: Path = home or (earlier._home if earlier else path.parent)
        self._shapes: DataShapes = earlier._shapes if earlier and earlier._path == path else DataShapes(path.parent)
        with self._named_errors():
            scope = scope_of(document)
            self._images = image_files(document, path.parent)
            method = document.get("method", {})
            mesh = _mesh(
                _mesh_table(document, scope, self._shapes), self._home, scope, self._images, "tolerance" in method
            )
            self.mesh: Mesh = earlier.mesh if earlier and description_of(earlier.mesh) == description_of(mesh) else mesh
            self._settings: dict[str, Any] = {
                key: scope.number(value, f"solver.{key}") for key, value in document.get("solver", {}).items()
            }
            self._settings |= {
                "scheme": method.get("scheme", "split"),
                **{key: to_numbers(value, f"method.{key}", scope) for key, value in method.items() if key != "scheme"},
                "probes": probe_points(document, path.parent, scope, dimension_of(self.mesh)),
            }
            # Check all that needs neither the mesh nor the data files now, before any time is spent on them.
            dimension = dimension_of(self.mesh)
            Settings(problem_without_data(document, dimension), dimension, **self._settings)

    def __repr__(self) -> str:
        names = ", ".join(repr(material.get("name")) for material in self._document.get("material", []))
        key = "tolerance" if "tolerance" in self._settings else "order"
        return f"<Case: {self._path.name}, materials {names}, {key} {self._settings.get(key, 1):g}, {self.mesh!r}>"

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            is_image = self._document.get("image", {}).get("file") == self._path.name  # with no problem file
            is_named = is_image and self._path.name in str(error)
            raise InputError(str(error) if is_named else f"{self._path.name}: {error}") from None

    @advised(_advice_on_keys)
    def with_values(self, overrides: Mapping[str, Any]) -> Case:
        """A copy with dotted keys set, such as {"parameters.r": 0.2}. An unchanged mesh keeps its partition."""
        return Case(self._path, _overridden(self._document, overrides), self)

    @advised(_advice_on_keys)
    def solve(
        self,
        *,
        tolerance: float | None = None,
        comm: Comm | None = None,
        petsc_options: Mapping[str, Any] | None = None,
        progress: Progress | None = None,
    ) -> Solution:
        """Collective; the arguments are those of `iwg_par.solve`."""
        return self._solved(solve, comm, tolerance, petsc_options=petsc_options, progress=progress)

    @advised(_advice_on_keys)
    def effective(
        self,
        *,
        axes: Sequence[str] | None = None,
        periodic: bool = False,
        tolerance: float | None = None,
        comm: Comm | None = None,
        petsc_options: Mapping[str, Any] | None = None,
        progress: Progress | None = None,
    ) -> Solution:
        """Collective; the arguments are those of `iwg_par.effective`."""
        return self._solved(
            effective, comm, tolerance, axes=axes, periodic=periodic, petsc_options=petsc_options, progress=progress
        )

    def _solved(
        self, driver: Callable[..., Solution], comm: Comm | None, tolerance: float | None, **options: Any
    ) -> Solution:
        comm = world_unless(comm)
        mesh, problem, settings = parts_of(self, comm)
        settings |= {} if tolerance is None else {"tolerance": tolerance}
        return described(self, driver(mesh, problem, comm=comm, **options, **settings))

    @advised(_advice_on_keys)
    def evolve(
        self,
        *,
        checkpoint: str | os.PathLike[str] | None = None,
        comm: Comm | None = None,
        petsc_options: Mapping[str, Any] | None = None,
        progress: Progress | None = None,
    ) -> Iterator[Solution]:
        """Collective; the arguments are those of `iwg_par.evolve`."""
        path = None if checkpoint is None else as_path(checkpoint)
        transient = transient_of(self, world_unless(comm), path, petsc_options=petsc_options, progress=progress)
        return map(functools.partial(described, self), transient.solutions())

    @advised(_advice_on_keys)
    def preview(
        self,
        path: Target = None,
        *,
        ax: Any = None,
        title: str = "",
        box: ArrayLike | None = None,
        plane: str | None = None,
        view: str | tuple[float, float] | None = None,
        comm: Comm | None = None,
    ) -> Any:
        """Collective. Draw the materials; `ax`, `title`, `box`, `plane` and `view` are those of `iwg_par.preview`."""
        comm = world_unless(comm)
        mesh, problem, settings = parts_of(self, comm)
        return preview(
            mesh,
            problem,
            path,
            ax=ax,
            title=title,
            box=box,
            plane=plane,
            view=view,
            order=settings.get("order", 1),
            comm=comm,
        )


def described(case: Case, solution: Solution) -> Solution:
    """With the file's own tables in its report."""
    solution.report["problem"] |= problem_tables(case)
    if scans := scan_entries(case):
        solution.report["scans"] = scans
    return solution


def transient_of(case: Case, comm: Comm, checkpoint: Path | None, restart: bool = False, **options: Any) -> Transient:
    """Collective."""
    from iwg_par.studies.transient import Transient, transient_run  # which steady solves need not wait for

    mesh, problem, settings = parts_of(case, comm)
    run = transient_run(mesh, problem, comm, **options, **settings)
    tables = {
        key: value for key, value in case._document.items() if key not in ("time", "solver", "mesh", "method", "output")
    }
    marks = on_root(comm, lambda: fingerprint(tables, [], input_files(case)[1:])) if checkpoint else {}
    return Transient(
        run,
        checkpoint,
        {"the problem file": marks["the problem"], "a data file": marks["a data file"]} if marks else {},
        restart,
    )


def _require_room_for_images(case: Case, comm: Comm) -> None:
    """Collective. From the files' headers, before any pixel is read. In 3D, each rank later reads only its block."""
    if not case._images or dimension_of(case.mesh) == 3:
        return
    first = next(iter(case._images.values()))
    if not {"n", "file"} & set(case._document.get("mesh", {})):
        what = f"{first.path.name}, with a cell for each of its {size_text(first.grid.counts[::-1])} pixels,"
        advice = "`crop` takes a part of the image, and mesh.n sets a coarser mesh"
        problem = CompiledProblem(problem_without_data(case._document, 2))
        pixels = math.prod(map(int, first.grid.counts))
        census = Census(problem, int(case._settings.get("order", 1)), pixels, pixels)
        petsc.start(comm)
        if problem.conducts.all():
            census.require_room(comm, what, advice)
        elif pixels > _MOST_PIXELS_READ:
            advice += f". That is for voids; if all of it conducts, it needs {census.peak(comm.size) / 1e9:.3g} GB"
            replace(census, whole=0).require_room(comm, what, advice)
    with together(comm):
        for file in case._images.values():
            what = f"reading the {size_text(file.whole_shape)} pixels of {file.path.name}"
            require_memory(file.bytes_to_read, what, "`crop` reads only a part of a .npy or .raw file")


def _places(case: Case) -> Places:
    has_mesh_file = "file" in description_of(case.mesh)  # which sees to its own copies
    return Places.of(case._document, case._path.parent, input_files(case)[1 + has_mesh_file :])


def _as_on_root(comm: Comm, path: Path, document: Document, places: Places) -> tuple[Path, Document]:
    """Collective. A problem file's path and tables, by which this rank finds the same data as rank 0."""
    moved = mirror_of_root(comm, [path.parent / name for name in places.names])
    return moved(path), places.entered_in(document, moved)


def read_on_root(comm: Comm, read: Callable[[], Case]) -> Case:
    """Collective. Only rank 0 needs the problem file, and the data files that are small."""
    with together(comm):
        case = read() if comm.rank == 0 else None
        found = case and (case._path, case._document, _places(case))
    path, document, places = comm.bcast(found)
    own_path, own_document = _as_on_root(comm, path, document, places)
    with together(comm):
        return case or Case(own_path, own_document, home=path.parent)


def _take_data_of_root(case: Case, comm: Comm) -> None:
    """Collective. In place, so that the next solve finds the mesh that this one partitions."""
    places = on_root(comm, lambda: _places(case))
    path, document = _as_on_root(comm, case._home / case._path.name, case._document, places)
    with together(comm):
        if path != case._path or places.absolute:
            vars(case).update(vars(Case(path, document, case)))


def parts_of(case: Case, comm: Comm) -> tuple[Mesh, Problem, dict[str, Any]]:
    """Collective. Reads the data files. The settings are keyword arguments of `solve`."""
    with case._named_errors():
        if comm.size > 1:
            _take_data_of_root(case, comm)
        _require_room_for_images(case, comm)
    box, shapes = description_of(case.mesh).get("box"), case._shapes
    if box is None and shapes.needs_box(case._document):
        box = local_part(case.mesh, comm).box.tolist()
    with together(comm), case._named_errors():
        scans = shapes.scans(case._images, box)
        problem = problem_of(
            case._document, functools.partial(shapes.shape, box=box), scans, shapes.tables(case._document)
        )
    return case.mesh, problem, dict(case._settings)


def require_room_for(case: Case, comm: Comm) -> None:
    """Collective. Refuses now a solve that would be refused for the size of its mesh."""
    mesh, problem, settings = parts_of(case, comm)
    with together(comm):
        checked = Settings(problem, dimension_of(mesh), **settings)
    petsc.start(comm)
    require_room_to_solve(mesh, checked.problem, checked.scheme.order, comm)


def scan_entries(case: Case) -> list[Document]:
    """For the report's `scans`: what each file of pixels was taken to be."""
    mesh_box = description_of(case.mesh).get("box")
    box = case._images[IMAGE].grid.box if IMAGE in case._images else mesh_box
    entries = [file.entry(box) for file in case._images.values()]
    for file in case._shapes.grey_images(case._document):
        with suppress(InputError):  # told when the file is read, by all ranks together
            entries.append(file.entry(mesh_box))
    return entries


def image_file_of(case: Case) -> ImageFile | None:
    return case._images.get(IMAGE)


def problem_tables(case: Case) -> Document:
    """For the report's `problem`: the file's own tables, which name the data files."""
    return {key: value for key, value in case._document.items() if key not in ("mesh", "method", "solver", "output")}


def _overridden(document: Document, overrides: Mapping[str, Any]) -> Document:
    if not isinstance(overrides, Mapping) or not all(isinstance(key, str) for key in overrides):
        raise InputError(f"overrides must be a dict such as {{'mesh.n': 64}}, not {overrides!r}")
    for key, value in overrides.items():
        document = overridden(document, key, plain(value))
    return document


@advised(_advice_on_keys)
def load(problem: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Case:
    """Read a problem file, or a bundled example by name. `overrides` sets dotted keys, as `--set` does.

    >>> load("cylinder-array", {"mesh.n": 16, "method.order": 2})
    <Case: cylinder-array.toml, materials 'cylinder', 'matrix', order 2, <Mesh: kind='square', n=16, ...>>
    """
    with read_errors(problem):
        path = examples.resolve(problem)
    return Case(path, _overridden(read_document(path), overrides or {}))


def document_of(case: Case) -> Document:
    return case._document


def has_scans(case: Case) -> bool:
    return bool(case._images)


def input_files(case: Case) -> list[Path]:
    """The problem file first, and then any mesh file."""
    mesh_file = description_of(case.mesh).get("file")
    data = [*case._shapes.files(case._document), *probe_files(case._document, case._path.parent)]
    return [case._path, *([Path(mesh_file)] if mesh_file else []), *data]
