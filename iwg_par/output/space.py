"""A solve on a 3D grid, as a `Solution` sees it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from iwg_par.arrays.ragged import matching
from iwg_par.discrete.sampling import Sites, any_value
from iwg_par.errors import InputError
from iwg_par.output.vti import write_image
from iwg_par.output.vtk import Chunk, VtkArray, output_paths, write_grid
from iwg_par.parallel.collective import on_root, reduced, together
from iwg_par.results.arrays import SolutionArrays
from iwg_par.space import state as states
from iwg_par.space.estimate import Estimate
from iwg_par.space.locating import locate, true_materials
from iwg_par.space.probing import in_bodies, kept_bodies, sample
from iwg_par.space.surface import Polygons, interface_polygons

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


class SolvedSpace:
    """Follows the protocol `Solved`."""

    def __init__(self, state: states.State, field: states.Field, estimate: Estimate) -> None:
        self.state, self._field, self._estimate, self._equations = state, field, estimate, state.equations
        self._cut, problem = state.equations.cut, state.equations.sampler.problem
        self.comm, self.box = state.comm, self._cut.mesh.box
        self.materials, self.has_exact = problem.materials, problem.has_exact

    def sample(self, points: np.ndarray) -> np.ndarray:
        return sample(self._equations, self._field, points)

    def materials_at(self, points: np.ndarray) -> np.ndarray:
        return true_materials(self._cut.layout, points)

    def _exact(self, sites: Sites, points: np.ndarray) -> np.ndarray:
        with suppress(InputError):  # a solution may well be singular at a point
            return self._equations.sampler.exact(sites, points)
        return self._equations.sampler.exact(sites, points, any_value)

    def _shares(self, bodies: np.ndarray) -> np.ndarray:
        is_plain, shares = bodies < self._cut.mesh.cell_count, np.empty(len(bodies))
        shares[is_plain] = self._estimate.in_cells[self._equations.lattice.nodes[bodies[is_plain]]]
        shares[~is_plain] = self._estimate.in_pieces[bodies[~is_plain] - self._cut.mesh.cell_count]
        return shares / (self._estimate.entry["relative"] ** 2 or 1)

    def error(self, points: np.ndarray) -> np.ndarray:
        sums, (rows, bodies) = np.zeros((2, len(points))), locate(self._equations.parts, points)
        with together(self.comm):
            if len(rows := rows[bodies >= 0]):
                own, at = in_bodies(self._equations, self._field, bodies := bodies[bodies >= 0]), points[rows]
                sums[0, rows] = own.u(at) - self._exact(own.sites, at) if self.has_exact else self._shares(bodies)
                sums[1, rows] = 1
        sums = reduced(self.comm, sums)
        return np.where(sums[1] > 0, sums[0], np.nan)

    def arrays(self) -> SolutionArrays:
        equations, block, bodies = self._equations, self._cut.mesh, kept_bodies(self._equations)
        own, pieces = in_bodies(equations, self._field, bodies), bodies[equations.first_facet :] - block.cell_count
        in_cells = np.broadcast_to(equations.cell_sources, equations.first_facet)
        return SolutionArrays(
            np.arange(len(bodies) + 1),
            own.centres,
            own.functions[:, 0],
            np.full(len(bodies), np.nan),
            block.cell_ids(np.append(equations.lattice.cells, self._cut.pieces.cells[pieces])),
            own.sites.materials.astype(int),
            own.volumes,
            np.append(in_cells, equations.piece_sources[pieces, 0]),
            own.beta[(slice(None), *np.triu_indices(3))],
            own.flux,
        )

    def _in_cells(self, cells: np.ndarray, by_cell: np.ndarray) -> dict[str, np.ndarray]:
        """A cut cell shows the mean of u over its conductors, of the flux and beta over all, and its main material."""
        cut, materials = self._cut, self._cut.cell_materials[cells]
        rows, places = matching(cut.pieces.cells[by_cell], cells)
        pieces = by_cell[places]
        order = np.argsort(cut.pieces.volumes[pieces], kind="stable")
        materials[rows[order]] = cut.piece_materials[pieces[order]]
        is_kept = self._equations.parts.of_pieces[pieces] >= 0
        rows, bodies, values = rows[is_kept], cut.mesh.cell_count + pieces[is_kept], self._in_plain_cells(cells)
        own = in_bodies(self._equations, self._field, bodies)
        of_cell, of_conductor = own.volumes / cut.mesh.cell_volume, own.volumes / np.bincount(rows, own.volumes)[rows]
        terms = {
            "u": own.functions[:, 0] * of_conductor,
            "flux": own.flux * of_cell[:, None],
            "beta": np.einsum("nii->n", own.beta) / 3 * of_cell,
            "error_share": self._shares(bodies),
        }
        if self.has_exact:
            terms["error"] = self._errors(bodies) * of_conductor
        for name, term in terms.items():
            values[name][rows] = 0
            np.add.at(values[name], rows, term)
        return values | {"material": materials}

    def _in_plain_cells(self, cells: np.ndarray) -> dict[str, np.ndarray]:
        """The others get the values of a void."""
        lattice, count = self._equations.lattice, len(cells)
        rows = np.flatnonzero(lattice.nodes[cells] >= 0)
        nodes = lattice.nodes[cells[rows]]
        (u, error), (beta, shares), flux = np.full((2, count), np.nan), np.zeros((2, count)), np.zeros((count, 3))
        u[rows], beta[rows] = self._field.cell_values[nodes], lattice.beta[:, nodes].mean(axis=0)
        flux[rows] = -(lattice.beta[:, nodes] * self._field.cell_gradients[:, nodes]).T
        shares[rows] = self._shares(cells[rows])
        if self.has_exact:
            error[rows] = self._errors(cells[rows])
        return {"u": u, "flux": flux, "beta": beta, "error_share": shares, "error": error}

    def _errors(self, bodies: np.ndarray) -> np.ndarray:
        """At their centres."""
        own = in_bodies(self._equations, self._field, bodies)
        return own.functions[:, 0] - self._exact(own.sites, own.centres) if len(bodies) else np.zeros(0)

    def _chunk(self, polygons: Polygons) -> Chunk:
        """u is that of the earlier material, unless it has none there."""
        u, centres = np.full(len(polygons.points), np.nan), polygons.points.mean(axis=1)
        for bodies in polygons.bodies.T[::-1]:
            rows = np.flatnonzero(bodies >= 0)
            rows = rows[self._equations.parts.of_bodies(bodies[rows]) >= 0]
            u[rows] = in_bodies(self._equations, self._field, bodies[rows]).u(centres[rows])
        values = {"u": u, "material": polygons.materials[:, 0], "material_beyond": polygons.materials[:, 1]}
        return Chunk(polygons.points.reshape(-1, 3), np.arange(len(u) + 1) * polygons.points.shape[1], values)

    def write(self, path: Path) -> None:
        """The grid as image data, and the interface beside it."""
        block, (image, *others) = self._cut.mesh, on_root(self.comm, lambda: output_paths(path, 3))
        fields = _ON_GRID + [VtkArray("error", "cells")] * self.has_exact
        names = [material.name for material in self.materials]
        by_cell = np.argsort(self._cut.pieces.cells, kind="stable")
        write_image(block, image, fields, names, lambda cells: self._in_cells(cells, by_cell))

        def polygons() -> Iterator[Polygons]:
            return interface_polygons(self._cut, self._equations.facets)

        with together(self.comm):
            counts = sum((np.array([one.points.size // 3, len(one.points)]) for one in polygons()), np.zeros(2, int))
        chunks = map(self._chunk, polygons())
        write_grid(self.comm, others[-1], _ON_INTERFACE, names, counts[0], counts[1], chunks, beside=[image])
