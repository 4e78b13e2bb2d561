"""The coarse levels: W-cycles with Gauss-Seidel on aggregates, and PETSc's GAMG below them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from iwg_par.arrays.table import Table
from iwg_par.linear.stencil.aggregation import Links, Tiles, aggregates_of, links_between
from iwg_par.linear.stencil.compiling import Doubles, Indices, Singles, kernel
from iwg_par.linear.stencil.ghosted import Layout
from iwg_par.parallel import petsc
from iwg_par.parallel.collective import Comm, start_of, together

# A function that is constant on aggregates has up to twice the energy of the smooth one that it stands for. Two
# cycles are positive definite only while this is below 2.
_OVERCORRECTION = 1.7
_MOST_LEVELS = 6
_LEAST_ROWS = 2000
_LEAST_SHARE = 1 / 500  # of the finest level's rows
_LEAST_SHRINKING = 3  # a level is visited twice as often as the one above
PREFIX = "mg_coarse_"


@dataclass
class Crossings(Table):
    """Links that pass through PETSc's layout. The ranks at both ends list them."""

    own: np.ndarray
    beyond: np.ndarray  # global rows
    conductances: np.ndarray

    def merged(self, start: int, total: int) -> Crossings:
        """Without repeats, and without those from a node to itself across a periodic seam."""
        own = self[self.beyond != start + self.own.astype(np.int64)]
        pairs, which = np.unique(own.own.astype(np.int64) * total + own.beyond, return_inverse=True)
        return Crossings(pairs // total, pairs % total, np.bincount(which, own.conductances).astype(float))


@kernel
def restrict(aggregates: Indices, fine: Doubles, coarse: Doubles) -> None:
    for i in range(len(coarse)):
        coarse[i] = 0
    for i in range(len(aggregates)):
        coarse[aggregates[i]] += fine[i]


@kernel
def prolong(aggregates: Indices, coarse: Doubles, fine: Doubles) -> None:
    for i in range(len(aggregates)):
        fine[i] += coarse[aggregates[i]]


@kernel
def add_inflows(rows: Indices, columns: Indices, conductances: Doubles, x: Doubles, y: Doubles) -> None:
    for k in range(len(rows)):
        y[rows[k]] += conductances[k] * x[columns[k]]


@kernel
def _add_row_sums(starts: Indices, columns: Indices, weights: Singles, sums: Doubles) -> None:
    for i in range(len(sums)):
        for entry in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            sums[i] += weights[entry]
            sums[columns[entry]] += weights[entry]


@kernel
def _forward(
    starts: Indices, columns: Indices, weights: Singles, inverse: Doubles, b: Doubles, x: Doubles, t: Doubles
) -> None:
    """t enters as the inflow from later rows and from ghosts, and leaves as the residual."""
    for i in range(len(b)):
        low = np.uint64(starts[i])
        high = np.uint64(starts[i + 1])
        total = b[i] + t[i]
        for entry in range(low, high):
            total += weights[entry] * x[columns[entry]]
        value = total * inverse[i]
        change = value - x[i]
        x[i] = value
        t[i] = 0
        for entry in range(low, high):
            t[columns[entry]] += weights[entry] * change


@kernel
def _backward(
    starts: Indices, columns: Indices, weights: Singles, inverse: Doubles, b: Doubles, x: Doubles, t: Doubles
) -> None:
    """t enters as the inflow from ghosts, and leaves as `_forward` needs it."""
    for k in range(len(b)):
        i = np.uint64(len(b) - 1 - k)
        low = np.uint64(starts[i])
        high = np.uint64(starts[i + np.uint64(1)])
        total = b[i] + t[i]
        for entry in range(low, high):
            total += weights[entry] * x[columns[entry]]
        value = total * inverse[i]
        x[i] = value
        for entry in range(low, high):
            t[columns[entry]] += weights[entry] * value


class Level:
    """All methods are collective. It takes the sums of the finer level's conductances, and divides them."""

    def __init__(self, comm: Comm, links: Links, leaks: tuple[np.ndarray, np.ndarray], crossings: Crossings) -> None:
        count = len(links.starts) - 1
        crossings = crossings.merged(start_of(comm, count), comm.allreduce(count))
        ghosts, slots = np.unique(crossings.beyond, return_inverse=True)
        self.layout = Layout(comm, count, ghosts)
        self.next: Level | None = None
        self._links = links
        self._crossings = crossings
        self._rows = crossings.own.astype(np.uint32)
        self._slots = slots.astype(np.uint32)
        with together(comm):
            links.weights /= np.float32(_OVERCORRECTION)
            crossings.conductances /= _OVERCORRECTION
            diagonal = np.bincount(*leaks, count) / _OVERCORRECTION
            self._leaks = np.flatnonzero(diagonal), diagonal[diagonal != 0]
            # In float64, and from the rounded weights, so that a constant leaves no residual.
            diagonal += np.bincount(crossings.own, crossings.conductances, count)
            _add_row_sums(links.starts, links.columns, links.weights, diagonal)
            self._inverse = np.reciprocal(diagonal, out=diagonal)
            self.b = np.zeros(count)
            self._t = np.zeros(count)
            self._seen = np.zeros(len(ghosts))
        self._vector = self.layout.vector()
        self._x = self.layout.local(self._vector)
        self.ksp: Any = None

    def coarsen(self, tiles: Tiles) -> tuple[Level, Tiles]:
        comm = self.layout.comm
        with together(comm):
            self._aggregates, tiles = aggregates_of(self._links, tiles, (1 / self._inverse).astype(np.float32))
            links = links_between(self._links, self._aggregates, len(tiles.numbers))
        beyond = self.layout.of_ghosts(self._vector, self._aggregates, start_of(comm, len(tiles.numbers)))
        crossings = Crossings(self._aggregates[self._crossings.own], beyond[self._slots], self._crossings.conductances)
        self.next = Level(comm, links, (self._aggregates[self._leaks[0]], self._leaks[1]), crossings)
        return self.next, tiles

    def hand_to_petsc(self) -> None:
        """The options that begin with PREFIX choose the solver, which must be linear."""
        PETSc = petsc.library()
        layout = self.layout
        links = self._links
        with together(layout.comm):
            own = np.arange(layout.owned)
            later = np.repeat(own, np.diff(links.starts))
            earlier = links.columns.astype(np.int64)
            rows = np.concatenate([later, earlier, own, self._crossings.own])
            columns = np.append(np.concatenate([earlier, later, own]) + layout.start, self._crossings.beyond)
            entries = np.concatenate([-links.weights, -links.weights, 1 / self._inverse, -self._crossings.conductances])
            own = csr_matrix((entries, (rows, columns)), shape=(layout.owned, layout.total))
            csr = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data
        matrix = PETSc.Mat().createAIJ(((layout.owned, layout.total),) * 2, csr=csr, comm=layout.comm)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        self.ksp = PETSc.KSP().create(layout.comm)
        self._load = PETSc.Vec().createWithArray(self.b, (layout.owned, layout.total), comm=layout.comm)
        self.ksp.setOptionsPrefix(PREFIX)
        self.ksp.setOperators(matrix)
        self.ksp.setFromOptions()
        self.ksp.setUp()
        matrix.destroy()

    def discard_solver(self) -> None:
        if self.ksp is not None:
            self.ksp.destroy()
            self._load.destroy()
        self.ksp = None

    def close(self) -> None:
        self.discard_solver()
        self._vector.destroy()
        self.layout.close()
        if self.next:
            self.next.close()

    def _hear_ghosts(self) -> None:
        """Adds to t the inflow from what they have gained since they were last seen."""
        if self.layout.has_ghosts:
            self.layout.to_ghosts(self._vector)
            ghosts = self._x[self.layout.owned :]
            add_inflows(self._rows, self._slots, self._crossings.conductances, ghosts - self._seen, self._t)
            self._seen[:] = ghosts

    def solve(self) -> np.ndarray:
        """Two cycles on `b`, from zero. They are linear and symmetric."""
        if self.next is None:
            self._load.stateIncrease()
            self.ksp.solve(self._load, self._vector)
            return self._x
        sweep = self._links.starts, self._links.columns, self._links.weights, self._inverse, self.b, self._x, self._t
        self._x[:] = self._t[:] = self._seen[:] = 0
        for cycle in range(2):
            if cycle:
                self._hear_ghosts()
            _forward(*sweep)
            self._hear_ghosts()
            restrict(self._aggregates, self._t, self.next.b)
            prolong(self._aggregates, self.next.solve(), self._x)
            self._t[:] = self._seen[:] = 0
            self._hear_ghosts()
            _backward(*sweep)
        return self._x


def add_levels(level: Level, tiles: Tiles, finest_rows: int) -> list[Level]:
    """Collective. This level and those below it."""
    levels = [level]
    while len(levels) < _MOST_LEVELS and level.layout.total > max(_LEAST_ROWS, _LEAST_SHARE * finest_rows):
        level, tiles = level.coarsen(tiles)
        levels.append(level)
        if _LEAST_SHRINKING * level.layout.total > levels[-2].layout.total:
            break
    return levels
