"""The closed surface of each material that conducts, in 3D: as a file for ParaView, and in perspective."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.arrays.table import NONE
from iwg_par.cutmesh.cut_mesh import OUTSIDE
from iwg_par.cutmesh.grid.closed_surface import ClosedSurfaces, Skin
from iwg_par.cutmesh.grid.cut_grid import CutGrid
from iwg_par.drawing import surfaces
from iwg_par.drawing.perspective import Painted, Sight
from iwg_par.drawing.picture import Picture
from iwg_par.equations.field import Field
from iwg_par.output.vtk import Chunk, VtkArray, write_grid
from iwg_par.parallel.collective import together
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.compiled_boundary import CompiledBoundary
from iwg_par.results.estimate import Estimate
from iwg_par.results.probing import error_at, flux_at

_FIELDS = [
    VtkArray("u", "points", shown_as="Scalars"),
    VtkArray("flux", "cells", "Float32", components=3, shown_as="Vectors"),
    VtkArray("material", "cells", "Int32"),
    VtkArray("material_beyond", "cells", "Int32"),
    VtkArray("boundary", "cells", "Int32"),
]
_LONGEST = 40  # characters of a name in the legend


def _u(field: Field, skin: Skin, u_range: list[float]) -> np.ndarray:
    """At the corners; NaN on a part that is cut off. A speck's loose slope must not leave the solution's range."""
    u = np.full(skin.points.shape[:2], np.nan)
    for number, which, rows in field.domain.find(skin.regions):
        u[which] = field.parts[number].u_at(rows, skin.points[which].swapaxes(0, 1)).T
    return u.clip(u_range[0], u_range[1])


def _flux(field: Field, skin: Skin) -> np.ndarray:
    flux = np.zeros((len(skin), 3))
    for number, which, rows in field.domain.find(skin.regions):
        flux[which] = flux_at(field, field.parts[number], rows, skin.points[which].mean(axis=1)[None])[:, 0].T
    return flux


def write_surfaces(cut: CutGrid, field: Field, u_range: list[float], path: Path) -> None:
    """Collective."""
    comm, closed = field.domain.comm, ClosedSurfaces(cut, field.domain.problem)
    counts = np.zeros(2, dtype=int)
    with together(comm):
        for skin in closed:
            counts += skin.points.size // 3, len(skin)

    def chunks() -> Iterator[Chunk]:
        for skin in closed:
            values = {"u": _u(field, skin, u_range).ravel(), "flux": _flux(field, skin), "boundary": skin.entries}
            values |= {
                "material": field.domain.problem.as_given(skin.materials),
                "material_beyond": field.domain.problem.as_given(skin.beyond),
            }
            yield Chunk(skin.points.reshape(-1, 3), np.arange(len(skin) + 1) * skin.points.shape[1], values)

    names = [material.name for material in field.domain.problem.given_materials]
    write_grid(comm, path, _FIELDS, names, counts[0], counts[1], chunks())


def _is_shown(problem: CompiledProblem) -> np.ndarray:
    """For each material. The last one would hide all that it surrounds, unless that is only a void."""
    is_shown = problem.conducts[:-1].copy()
    is_shown[-1] &= not is_shown[:-1].any() or not is_shown.all()
    return is_shown


def _sights(
    picture: Picture, closed: ClosedSurfaces, values: Callable[[Skin], np.ndarray], kinds: Callable[[Skin], np.ndarray]
) -> list[Sight]:
    """Collective. `values` are those at the corners, or one for each polygon as a column."""
    is_shown = _is_shown(closed.problem)

    def painted() -> Iterator[Painted]:
        for skin in (skin[is_shown[skin.materials]] for skin in closed):
            at_corners, own = np.broadcast_to(values(skin), skin.points.shape[:2]), kinds(skin)
            for fan in ([0, k, k + 1] for k in range(1, skin.points.shape[1] - 1)):
                yield Painted(skin.points[:, fan], at_corners[:, fan], own)

    return [camera.sight(picture.comm, painted()) for camera in picture.cameras]


def _described(entry: CompiledBoundary) -> str:
    wheres = ", ".join(where if isinstance(where, str) else type(where).__name__ for where in entry.where)
    name = entry.name or (wheres if len(wheres) <= _LONGEST else f"{wheres[: _LONGEST - 3]}...")
    return f"{name}: {'power' if entry.is_total else entry.kind}"


def plot_conditions(picture: Picture, cut: CutGrid, problem: CompiledProblem, of_materials: bool = False) -> Any:
    """Collective. Each condition has a colour, and so has each material where there is none, or else `of_materials`."""
    count, closed = len(problem.materials), ClosedSurfaces(cut, problem)
    present: set[int] = set()

    def kinds(skin: Skin) -> np.ndarray:
        own = skin.materials if of_materials else np.where(skin.entries == NONE, skin.materials, count + skin.entries)
        is_hidden = (skin.beyond != OUTSIDE) & _is_shown(problem)[skin.beyond]
        present.update(np.unique(own[~is_hidden]).tolist())
        return own

    sights = _sights(picture, closed, lambda skin: np.zeros(1), kinds)
    shown = sorted(set().union(*picture.comm.allgather(present)))
    is_bare = any(kind >= count for kind in shown)
    names = [one.name + ": no condition" * is_bare for one in problem.materials] + list(
        map(_described, problem.boundaries)
    )
    legend = {kind: names[kind] for kind in shown}
    return picture.drawn(lambda panels: surfaces.draw_kinds(panels, picture.cameras, sights, legend, count * is_bare))


def plot_surfaces(
    picture: Picture, cut: CutGrid, field: Field, estimate: Estimate, u_range: list[float], name: str
) -> Any:
    """Collective. `name` is "u", "flux" or "error"."""
    problem = field.domain.problem

    def errors(skin: Skin) -> np.ndarray:
        found = np.full(len(skin), np.nan)
        for number, which, rows in field.domain.find(skin.regions):
            part, centres = field.parts[number], skin.points[which].mean(axis=1)
            found[which] = (
                error_at(field, part, rows, centres) if problem.has_exact else estimate.shares(part.batch.cells[rows])
            )
        return found[:, None]

    values = {
        "u": lambda skin: _u(field, skin, u_range),
        "flux": lambda skin: np.linalg.norm(_flux(field, skin), axis=1, keepdims=True),
        "error": errors,
    }
    sights = _sights(picture, ClosedSurfaces(cut, problem), values[name], lambda skin: skin.materials)
    shown = "share" if name == "error" and not problem.has_exact else name
    return picture.drawn(lambda panels: surfaces.draw_values(panels, picture.cameras, sights, shown))
