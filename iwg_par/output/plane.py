"""A solve in the plane, as a `Solution` and its pictures see it."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from iwg_par.discrete.locating import locate
from iwg_par.discrete.state import State
from iwg_par.output import fields
from iwg_par.output.solved import Lines
from iwg_par.parallel.collective import reduced, together
from iwg_par.points import as_complex, from_complex
from iwg_par.ragged import add_at
from iwg_par.results import probing
from iwg_par.results.arrays import SolutionArrays, all_arrays
from iwg_par.results.estimate import Estimate

MOST_CELLS_DRAWN = 20_000  # more would only grey the picture


def _interface(sides: np.ndarray) -> np.ndarray:
    """The sides that another material's side runs back along."""
    materials = {(start, end): material for start, end, material in sides.tolist()}
    found = [ends for ends, material in materials.items() if materials.get(ends[::-1], material).real > material.real]
    return from_complex(np.array(found, dtype=complex).reshape(-1, 2))


class SolvedPlane:
    """Follows the protocol `Solved`."""

    def __init__(self, state: State, estimate: Estimate) -> None:
        self.state, self._estimate, self._mesh = state, estimate, state.equations.cut.mesh
        self.comm, self.box = state.comm, self._mesh.box
        problem = state.equations.batches.sampler.problem
        self.material_names, self.has_exact = [material.name for material in problem.materials], problem.has_exact

    def sample(self, points: np.ndarray) -> np.ndarray:
        return probing.sample(self.state, points)

    def error(self, points: np.ndarray) -> np.ndarray:
        state, shares = self.state, self._estimate.squares / (self._estimate.entry["relative"] ** 2 or 1)
        sums, places = np.zeros((2, len(points))), locate(state.equations.batches, points)
        with together(self.comm):
            for found in places:
                batch, own = found.batch, points[found.points]
                if self.has_exact:
                    u = probing.u_at(batch, state.recovered[batch.number], found.pieces, own[None])[0]
                    values = u - fields.exact_at(state, batch, found.pieces, own)
                else:
                    values = shares[batch.cells[found.pieces]]
                add_at(sums[0], found.points, values * found.shares)
                add_at(sums[1], found.points, found.shares)
        errors, weights = reduced(self.comm, sums)
        return np.where(weights > 0, errors, np.nan)

    def lines(self) -> Lines | None:
        mesh = self._mesh
        if mesh.global_cell_count > MOST_CELLS_DRAWN:
            return None
        sides = [np.zeros((0, 3), dtype=complex)]
        with together(self.comm):
            edges = mesh.positions(np.column_stack([mesh.edge_starts, mesh.edge_ends]))
            for batch, _ in self.state.batches():
                polygons = batch.pieces.drawn[0]
                materials = np.broadcast_to(batch.sites[polygons.owners].materials, len(polygons.points))
                sides.append(np.column_stack([as_complex(polygons.points), as_complex(polygons.ends), materials]))
        if not (shares := self.comm.gather((edges, np.concatenate(sides)))):
            return None
        all_edges, all_sides = (np.concatenate(arrays) for arrays in zip(*shares, strict=True))
        return Lines(all_edges, _interface(all_sides))

    def arrays(self) -> SolutionArrays:
        return all_arrays(self.state)

    def write(self, path: Path) -> None:
        fields.write_output(self.state, self._estimate, path)
