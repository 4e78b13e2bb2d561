"""A problem file as a mesh, a problem and the settings to solve it with."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from iwg_par import examples
from iwg_par.discrete.request import Request
from iwg_par.driver import solve
from iwg_par.errors import InputError
from iwg_par.mesh.public import UNIT_BOX, Mesh, description_of, local_part
from iwg_par.parallel.collective import Comm, together, world_unless
from iwg_par.problem.building import DataShapes, placeholder, problem_of, scope_of, to_numbers
from iwg_par.problem.formulas.fields import Scope
from iwg_par.problem.overrides import overridden
from iwg_par.problem.schema import Document, read_document
from iwg_par.results.report import Progress
from iwg_par.solution import Solution


def _mesh(table: Document, folder: Path, scope: Scope) -> Mesh:
    if "file" in table:
        for key in sorted(set(table) - {"file"}):
            raise InputError(f"[mesh] has both `file` and `{key}`; a mesh is either read or generated")
        return Mesh.read(folder / os.path.expanduser(str(table["file"])))
    if "n" not in table:
        raise InputError('[mesh] needs `n`, the cells along a side, or `file`; for example kind = "square" and n = 64')
    defaults = {"n": None, "box": UNIT_BOX, "seed": 0}
    n, box, seed = (to_numbers(table.get(key, default), f"mesh.{key}", scope) for key, default in defaults.items())
    return Mesh.generate(table.get("kind", "square"), n, box, seed=seed)


class Case:
    """Made by `load`. Its `mesh` is a Mesh."""

    def __init__(self, path: Path, document: Document, earlier: Case | None = None) -> None:
        self._path, self._document = path, document
        self._shapes: DataShapes = earlier._shapes if earlier else DataShapes(path.parent)
        with self._named_errors():
            scope = scope_of(document)
            mesh = _mesh(document.get("mesh", {}), path.parent, scope)
            self.mesh: Mesh = earlier.mesh if earlier and description_of(earlier.mesh) == description_of(mesh) else mesh
            self._settings: dict[str, Any] = {
                key: scope.number(value, f"solver.{key}") for key, value in document.get("solver", {}).items()
            }
            self._settings |= {
                "scheme": document.get("method", {}).get("scheme", "split"),
                "order": to_numbers(document.get("method", {}).get("order", 1), "method.order", scope),
                "probes": to_numbers(document.get("output", {}).get("probes", []), "output.probes", scope),
            }
            # Check all that needs neither the mesh nor the data files now, before any time is spent on them.
            Request(problem_of(document, placeholder), **self._settings)

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._path.name}: {error}") from None

    def with_values(self, overrides: Mapping[str, Any]) -> Case:
        """A copy with dotted keys set, such as {"parameters.r": 0.2}. An unchanged mesh keeps its partition."""
        return Case(self._path, _overridden(self._document, overrides), self)

    def solve(
        self,
        *,
        comm: Comm | None = None,
        petsc_options: Mapping[str, Any] | None = None,
        progress: Progress | None = None,
    ) -> Solution:
        """Collective; the arguments are those of `iwg_par.solve`."""
        comm = world_unless(comm)
        box = description_of(self.mesh).get("box")
        if box is None and self._shapes.has_image(self._document):
            box = local_part(self.mesh, comm).box.tolist()
        with together(comm), self._named_errors():
            problem = problem_of(self._document, functools.partial(self._shapes.shape, box=box))
        solution = solve(
            self.mesh,
            problem,
            comm=comm,
            petsc_options=petsc_options,
            progress=progress,
            **self._settings,
        )
        solved = solution.report["problem"]
        solved |= {
            key: value for key, value in self._document.items() if key not in ("mesh", "method", "solver", "output")
        }
        return solution


def _overridden(document: Document, overrides: Mapping[str, Any]) -> Document:
    for key, value in overrides.items():
        document = overridden(document, key, value)
    return document


def load(problem: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Case:
    """Read a problem file, or a bundled example by name. `overrides` sets dotted keys, as `--set` does."""
    try:
        path = examples.resolve(problem)
    except OSError as error:
        raise InputError(f"cannot read {problem}: {error.strerror}") from None
    return Case(path, _overridden(read_document(path), overrides or {}))


def document_of(case: Case) -> Document:
    return case._document


def input_files(case: Case) -> list[Path]:
    """The problem file first."""
    mesh_file = description_of(case.mesh).get("file")
    return [case._path, *([Path(mesh_file)] if mesh_file else []), *case._shapes.files(case._document)]
