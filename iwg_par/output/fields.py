"""The fields of a solution that go to ParaView."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from iwg_par.arrays.polygons import Polygons
from iwg_par.discrete.batch import Batch
from iwg_par.discrete.sampling import any_value
from iwg_par.discrete.state import State
from iwg_par.element.interface import times
from iwg_par.errors import InputError
from iwg_par.geometry.tiles import tiled
from iwg_par.output.vtk import Chunk, VtkArray, write_grid
from iwg_par.parallel.collective import together
from iwg_par.results.estimate import Estimate
from iwg_par.results.probing import flux_at, u_at


def _fields(state: State) -> list[VtkArray]:
    problem = state.equations.batches.sampler.problem
    has_tensor = any(material.has_tensor for material in problem.materials)
    return [
        VtkArray("u", "points", shown_as="Scalars"),
        *[VtkArray("error", "points")] * problem.has_exact,
        VtkArray("flux", "cells", components=3, shown_as="Vectors"),
        VtkArray("beta", "cells"),
        *[VtkArray("beta_tensor", "cells", components=3)] * has_tensor,
        VtkArray("error_share", "cells"),
        VtkArray("material", "cells", "Int32"),
        VtkArray("rank", "cells", "Int32"),
        VtkArray("cell", "cells", "Int64"),
    ]


def exact_at(state: State, batch: Batch, pieces: np.ndarray, points: np.ndarray) -> np.ndarray:
    sampler = state.equations.batches.sampler
    with suppress(InputError):  # a solution may well be singular at a vertex
        return sampler.exact(batch.sites[pieces], points)
    return sampler.exact(batch.sites[pieces], points, any_value)


def _drawn(batch: Batch) -> tuple[Polygons, np.ndarray]:
    """The polygons of the file, and the piece of each. Above order 1 they are tiles."""
    polygons, order = batch.pieces.drawn[0], batch.elements.basis.degree
    return tiled(polygons, (order + 1) // 2) if order > 1 else (polygons, np.arange(len(polygons)))


def _chunks(state: State, estimate: Estimate) -> Iterator[Chunk]:
    mesh, problem = state.equations.cut.mesh, state.equations.batches.sampler.problem
    shares = estimate.squares / (estimate.entry["relative"] ** 2 or 1)
    for batch, recovered in state.batches():
        (polygons, pieces), elements = _drawn(batch), batch.elements
        cells, at_corners = batch.cells[pieces], pieces[polygons.owners]
        beta = np.broadcast_to(elements.beta, (2, 2, len(batch.cells)))[:, :, pieces]
        if elements.basis.degree == 1:
            flux, areas = -times(beta, recovered.gradient[:, 0]), elements.volumes
        else:
            flux, areas = flux_at(state, batch, recovered, pieces, polygons.centroids[None])[:, 0], polygons.areas
        values = {
            "u": u_at(batch, recovered, at_corners, polygons.points[None])[0],
            "flux": flux.T,
            "beta": np.trace(beta) / 2,
            "beta_tensor": beta[np.triu_indices(2)].T,
            "error_share": shares[cells] * areas / np.bincount(cells - cells.min(), areas)[cells - cells.min()],
            "material": np.broadcast_to(batch.sites[pieces].materials, len(pieces)),
            "rank": np.full(len(pieces), mesh.comm.rank),
            "cell": mesh.cell_ids[cells],
        }
        if problem.has_exact:
            values["error"] = values["u"] - exact_at(state, batch, at_corners, polygons.points)
        yield Chunk(polygons.points, polygons.offsets, values)


def write_output(state: State, estimate: Estimate, path: Path) -> None:
    """Collective."""
    batches, point_count, cell_count = state.equations.batches, 0, 0
    with together(state.comm):
        for polygons, _ in map(_drawn, batches):
            point_count, cell_count = point_count + len(polygons.points), cell_count + len(polygons)
    names = [material.name for material in batches.sampler.materials]
    write_grid(state.comm, path, _fields(state), names, point_count, cell_count, _chunks(state, estimate))
