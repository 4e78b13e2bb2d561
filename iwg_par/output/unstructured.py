"""A solution on a polygon mesh, as an unstructured grid for ParaView."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from iwg_par.arrays.polygons import Polygons
from iwg_par.arrays.tensors import times
from iwg_par.cutmesh.batch import Batch, Part
from iwg_par.cutmesh.polygons.batches import PolygonBatch
from iwg_par.equations.field import Field
from iwg_par.geometry.tiles import tiled
from iwg_par.output.vtk import Chunk, VtkArray, write_grid
from iwg_par.parallel.collective import together
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.results.arrays import shown_beta
from iwg_par.results.estimate import Estimate
from iwg_par.results.probing import error_at, flux_at, true_points


def _arrays(problem: CompiledProblem) -> list[VtkArray]:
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


def _drawn(batch: Batch) -> tuple[Polygons, np.ndarray]:
    """The polygons of the file, and the row of each. Above order 1 they are tiles."""
    assert isinstance(batch, PolygonBatch)
    polygons, order = batch.pieces.drawn[0], batch.basis.degree
    return tiled(polygons, (order + 1) // 2) if order > 1 else (polygons, np.arange(len(polygons)))


def _chunk(field: Field, estimate: Estimate, part: Part) -> Chunk:
    batch = part.batch
    polygons, rows = _drawn(batch)
    cells = batch.cells[rows]
    at_corners = rows[polygons.owners]
    beta = np.broadcast_to(shown_beta(field, part).full(rows), (2, 2, len(rows)))
    if batch.basis.degree == 1:
        flux, areas = -times(beta, part.recovered.gradient[:, 0]), batch.volumes
    else:
        flux, areas = flux_at(field, part, rows, polygons.centroids[None])[:, 0], polygons.areas
    values = {
        "u": part.u_at(at_corners, polygons.points[None])[0],
        "flux": flux.T,
        "beta": np.trace(beta) / 2,
        "beta_tensor": beta[np.triu_indices(2)].T,
        "error_share": estimate.shares(cells) * areas / np.bincount(cells - cells.min(), areas)[cells - cells.min()],
        "material": field.domain.problem.as_given(batch.materials_of(rows)),
        "rank": np.full(len(rows), field.domain.comm.rank),
        "cell": field.domain.cut.cell_ids(cells),
    }
    if field.domain.problem.has_exact:
        values["error"] = error_at(field, part, at_corners, polygons.points)
    return Chunk(true_points(field, polygons.points), polygons.offsets, values)


def write_unstructured(field: Field, estimate: Estimate, path: Path) -> None:
    """Collective."""
    domain = field.domain
    counts = np.zeros(2, dtype=int)
    with together(domain.comm):
        for polygons, _ in map(_drawn, domain.batches):
            counts += len(polygons.points), len(polygons)
    names = [material.name for material in domain.problem.given_materials]
    chunks = (_chunk(field, estimate, part) for part in field.parts)
    write_grid(domain.comm, path, _arrays(domain.problem), names, counts[0], counts[1], chunks)
