"""A solve in the plane, as a `Solution` and its pictures see it."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from iwg_par.arrays.ragged import add_at
from iwg_par.discrete.locating import locate
from iwg_par.discrete.state import State
from iwg_par.drawing.lines import Lines
from iwg_par.output import fields
from iwg_par.output.cut_picture import lines_of, materials_at
from iwg_par.parallel.collective import reduced, together
from iwg_par.results import probing
from iwg_par.results.arrays import SolutionArrays, all_arrays
from iwg_par.results.estimate import Estimate


class SolvedPlane:
    """Follows the protocols `Solved` and `Outlined`."""

    def __init__(self, state: State, estimate: Estimate) -> None:
        self.state, self._estimate = state, estimate
        self.comm, self.box = state.comm, state.equations.cut.mesh.box
        problem = state.equations.batches.sampler.problem
        self.materials, self.has_exact = problem.materials, problem.has_exact

    def sample(self, points: np.ndarray) -> np.ndarray:
        return probing.sample(self.state, points)

    def materials_at(self, points: np.ndarray) -> np.ndarray:
        return materials_at(self.state.equations.cut, points)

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

    def lines_within(self, box: np.ndarray) -> Lines:
        return lines_of(self.state.equations.cut, box)

    def arrays(self) -> SolutionArrays:
        return all_arrays(self.state)

    def write(self, path: Path) -> None:
        fields.write_output(self.state, self._estimate, path)
