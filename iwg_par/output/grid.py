"""A solution on a grid, for ParaView: its cells as image data, and its interfaces beside them."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from iwg_par.arrays.tensors import times
from iwg_par.cutmesh.batch import Part
from iwg_par.cutmesh.grid.cut_grid import CutGrid
from iwg_par.cutmesh.grid.surface import Polygons, interface_polygons
from iwg_par.equations.field import Field
from iwg_par.mesh.block import GradedBlock
from iwg_par.output.vti import resampled, write_image
from iwg_par.output.vtk import Chunk, VtkArray, graded_path, output_paths, write_grid
from iwg_par.parallel.collective import on_root, together
from iwg_par.results.estimate import Estimate
from iwg_par.results.probing import error_at

_ON_GRID = [
    VtkArray("u", "cells", shown_as="Scalars"),
    VtkArray("flux", "cells", "Float32", components=3, shown_as="Vectors"),
    VtkArray("beta", "cells", "Float32"),
    VtkArray("error_share", "cells", "Float32"),
    VtkArray("material", "cells", "Int32"),
]
_ON_INTERFACE = [
    VtkArray("u", "cells", shown_as="Scalars"),
    VtkArray("material", "cells", "Int32"),
    VtkArray("material_beyond", "cells", "Int32"),
]


def _integrals(field: Field, part: Part, rows: np.ndarray) -> np.ndarray:
    """Over these regions, as rows: of 1, u, its error at the centre, beta, and the flux's three components."""
    batch, beta = part.batch, part.given.beta
    u = part.recovered.offsets[rows] + np.einsum("an,an->n", part.recovered.u[:, rows], batch.basis_means[:, rows])
    errors = error_at(field, part, rows, batch.centres(rows)) if field.domain.problem.has_exact else 0
    gradient = part.recovered.gradient[:, :, rows]
    flux = -times(beta.full(rows), np.einsum("ian,an->in", gradient, batch.basis_means[: gradient.shape[1], rows]))
    return np.array(np.broadcast_arrays(1, u, errors, beta.mean(rows), *flux)) * batch.volumes[rows]


class _Cells:
    """A cut cell shows the mean of u over its conductors, of the flux and beta over all, and its main material."""

    def __init__(self, cut: CutGrid, field: Field, estimate: Estimate) -> None:
        self._cut = cut
        self._field = field
        self._estimate = estimate
        pieces = cut.cells.pieces
        self._cut_cells = np.unique(pieces.cells)
        self._materials = cut.cell_materials.copy()
        by_volume = np.argsort(pieces.volumes, kind="stable")
        self._materials[pieces.cells[by_volume]] = cut.piece_materials[by_volume]
        self._in_cut_cells = np.zeros((len(self._cut_cells), 7))
        for part in field.parts:
            if part.batch.is_cut:
                integrals = _integrals(field, part, np.arange(len(part.batch)))
                np.add.at(self._in_cut_cells, np.searchsorted(self._cut_cells, part.batch.cells), integrals.T)

    def values(self, cells: np.ndarray) -> dict[str, np.ndarray]:
        integrals = np.zeros((7, len(cells)))
        is_cut = self._cut.cell_materials[cells] < 0
        integrals[:, is_cut] = self._in_cut_cells[np.searchsorted(self._cut_cells, cells[is_cut])].T
        for number, which, rows in self._field.domain.find(cells):
            integrals[:, which] = _integrals(self._field, self._field.parts[number], rows)
        u, errors = integrals[1:3] / np.where(integrals[0] > 0, integrals[0], np.nan)
        means = integrals[3:] / self._cut.mesh.volumes_of(cells)
        others = {
            "error_share": self._estimate.shares(cells),
            "material": self._cut.problem.as_given(self._materials[cells]),
        }
        return {"u": u, "error": errors, "beta": means[0], "flux": means[1:].T} | others


def _chunk(field: Field, polygons: Polygons) -> Chunk:
    """u is that of the earlier material, unless it has none there."""
    u = np.full(len(polygons.points), np.nan)
    centres = polygons.points.mean(axis=1)
    for regions in polygons.regions.T[::-1]:
        for number, which, rows in field.domain.find(regions):
            u[which] = field.parts[number].u_at(rows, centres[None, which])[0]
    materials = field.domain.problem.as_given(polygons.materials)
    values = {"u": u, "material": materials[:, 0], "material_beyond": materials[:, 1]}
    return Chunk(polygons.points.reshape(-1, 3), np.arange(len(u) + 1) * polygons.points.shape[1], values)


def write_grid_files(cut: CutGrid, field: Field, estimate: Estimate, path: Path) -> None:
    """Collective."""
    comm, problem = field.domain.comm, field.domain.problem
    image, *others = on_root(comm, lambda: output_paths(path, 3))
    names = [material.name for material in problem.given_materials]
    counts = np.zeros(2, dtype=int)
    with together(comm):
        cells = _Cells(cut, field, estimate)
        for polygons in interface_polygons(cut.cells, cut.facets):
            counts += polygons.points.size // 3, len(polygons.points)
    arrays = _ON_GRID + [VtkArray("error", "cells")] * problem.has_exact
    if isinstance(cut.mesh, GradedBlock):  # image data can hold only equal cells
        write_image(cut.mesh, graded_path(path), arrays, names, cells.values)
        write_image(cut.mesh.uniform(), image, arrays, names, resampled(cut.mesh, cells.values))
    else:
        write_image(cut.mesh, image, arrays, names, cells.values)
    chunks = (_chunk(field, polygons) for polygons in interface_polygons(cut.cells, cut.facets))
    write_grid(comm, others[-1], _ON_INTERFACE, names, counts[0], counts[1], chunks, beside=[image])
