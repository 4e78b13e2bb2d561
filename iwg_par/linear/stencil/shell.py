"""The matrix S that is left when the red boxes are eliminated, and its preconditioner, as PETSc's shells."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from iwg_par.arrays.ragged import add_at
from iwg_par.linear.stencil.aggregation import NONE, Links, aggregates_of, links_between
from iwg_par.linear.stencil.compiling import Doubles, Indices, Singles, kernel, prepare
from iwg_par.linear.stencil.ghosted import Layout
from iwg_par.linear.stencil.grid import Reduced
from iwg_par.linear.stencil.multigrid import Crossings, Level, add_inflows, add_levels, prolong
from iwg_par.linear.stencil.stars import ARMS, INVERSE, LEAK
from iwg_par.parallel import petsc
from iwg_par.parallel.collective import Comm, Route, reduced, start_of, together

# S is at most the diagonal D of the whole matrix, so the step 1.3 / D converges, as any below 2 / D does.
_RELAXATION = 1.3
_GREATEST_ENTRY = 40  # as a power of two. The least then fit float32, and PETSc does not take them for zero.
_AT_A_TIME = 1 << 16


@kernel
def _smooth_from_zero(steps: Singles, r: Doubles, z: Doubles, y: Doubles) -> None:
    for i in range(len(steps)):
        z[i] = steps[i] * r[i]
        y[i] = -r[i]


@kernel
def _restrict_and_reset(aggregates: Indices, r: Doubles, y: Doubles, coarse: Doubles) -> None:
    for i in range(len(aggregates)):
        coarse[aggregates[i]] -= y[i]
        y[i] = -r[i]


@kernel
def _smooth(steps: Singles, y: Doubles, z: Doubles) -> None:
    for i in range(len(steps)):
        z[i] -= steps[i] * y[i]


class _Loads(NamedTuple):
    """On a run of nodes. Without sources, few are not zero, and only those are kept."""

    start: int
    listed: np.ndarray | None
    values: np.ndarray

    @classmethod
    def of(cls, start: int, values: np.ndarray) -> _Loads:
        listed = np.flatnonzero(values != 0).astype(np.uint32)
        return cls(start, listed, values[listed]) if 2 * len(listed) < len(values) else cls(start, None, values)

    @property
    def places(self) -> np.ndarray:
        own = np.arange(len(self.values), dtype=np.uint32) if self.listed is None else self.listed
        return own + np.uint32(self.start)


class Shell:
    """All methods are collective. PETSc calls `mult`, `apply` and `createVecs`. The matrix is scaled by `scale`."""

    def __init__(self, comm: Comm, build: Callable[[], Reduced], owned_facets: int, ghost_facets: np.ndarray) -> None:
        """`ghost_facets` are places among all ranks' owned facets."""
        prepare(comm)
        with together(comm):
            own = build()
        self._stars = own.stars
        self._is_red = own.is_red
        self._blacks = own.blacks
        self._reds = own.reds
        # A facet's row lies further on by the black boxes of its owner, and of the ranks before.
        facets, blacks = np.cumsum(comm.allgather((owned_facets, own.blacks)), axis=0).T
        ghosts = ghost_facets + blacks[np.searchsorted(facets, ghost_facets, "right")]
        self.layout = Layout(comm, own.blacks + owned_facets, ghosts)
        with self.working():
            self._find_leaks(*own.leaks)
            self._rescale()
            self.levels = self._coarsened(own)
        self._loads: list[tuple[_Loads, _Loads]] = []

    @contextmanager
    def working(self) -> Iterator[None]:
        """The work vector, without which there is no preconditioner and no `right_side`, exists only within this."""
        layout = self.layout
        self._work = layout.vector()
        self._y = layout.local(self._work)
        # CG copies its right side before it first applies the preconditioner, so the two can share their memory.
        sizes = layout.owned, layout.total
        self.right_side = petsc.library().Vec().createWithArray(self._y[: layout.owned], sizes, comm=layout.comm)
        yield
        self.right_side.destroy()
        self._work.destroy()
        del self._y

    def _find_leaks(self, nodes: np.ndarray, leaks: np.ndarray) -> None:
        """Those of ghosts go to their owners."""
        add_at(self._y, nodes, leaks)
        self.layout.add_to_owners(self._work)
        self._leaking = np.flatnonzero(self._y[: self.layout.owned]).astype(np.uint32)
        self._leaks = self._y[self._leaking]

    def _rescale(self) -> None:
        """By a power of two, which rounds nothing."""
        table = self._stars.table
        greatest = max(1 / table[:, INVERSE].min(initial=np.inf), self._leaks.max(initial=0))
        self.scale = 2.0 ** (_GREATEST_ENTRY - np.frexp(reduced(self.layout.comm, greatest, "MAX"))[1])
        table[:, :INVERSE] *= self.scale
        table[:, INVERSE] /= self.scale
        self._leaks *= self.scale

    def _coarsened(self, own: Reduced) -> list[Level]:
        """The stars are nodes too, so the aggregates are those of the whole matrix."""
        layout = self.layout
        stars = self._stars
        self._y[:] = 0
        stars.add_conductances(self._y)
        self._y[self._leaking] += self._leaks
        layout.add_to_owners(self._work)
        with together(layout.comm):
            diagonal = np.empty(layout.size + len(stars), dtype=np.float32)
            diagonal[: layout.size] = self._y
            for part in _parts(len(stars)):
                diagonal[layout.size :][part] = 1 / stars.table[:, INVERSE][stars.codes[part]]
            self._steps = np.float32(_RELAXATION) / diagonal[: layout.owned]
            weights = stars.table.astype(np.float32)
            weights[stars.codes[len(stars) - own.links :]] /= 2  # the link, and not its half
            links = Links(NONE, stars.arms.ravel(), weights.ravel(), stars.codes, layout.size, layout.owned)
            aggregates, tiles = aggregates_of(links, own.tiles, diagonal)
            coarse = links_between(links, aggregates, len(tiles.numbers))
            self._aggregates = aggregates[: layout.owned].copy()
            leaking = np.flatnonzero((stars.table[:, LEAK] > 0)[stars.codes])
            nodes = np.append(aggregates[self._leaking], aggregates[layout.size + leaking])
            leaks = nodes, np.append(self._leaks, stars.table[stars.codes[leaking], LEAK])
        crossings = self._crossings(aggregates[layout.size :], len(tiles.numbers), weights)
        del aggregates, diagonal, links, weights
        return add_levels(Level(layout.comm, coarse, leaks, crossings), tiles, layout.total)

    def _crossings(self, of_stars: np.ndarray, count: int, weights: np.ndarray) -> Crossings:
        """Only a star's rank knows its arms to ghosts, so it tells their owners."""
        layout = self.layout
        arms = self._stars.arms.ravel()
        starts = np.cumsum([0, *layout.comm.allgather(count)])
        start = start_of(layout.comm, count)
        of_ghosts = layout.of_ghosts(self._work, self._aggregates, start)
        parts = _parts(len(arms) if len(layout.ghosts) else 0)
        found = np.concatenate(
            [NONE[:0].astype(int), *(p.start + np.flatnonzero(arms[p] >= layout.owned) for p in parts)]
        )
        stars = found // ARMS
        conductances = weights[self._stars.codes[stars], found % ARMS].astype(float)
        own = Crossings(of_stars[stars].astype(int), of_ghosts[arms[found] - layout.owned], conductances)
        own = own[conductances > 0]
        route = Route(layout.comm, np.searchsorted(starts, own.beyond, "right") - 1)
        told = Crossings(route.send(own.beyond) - start, route.send(own.own + start), route.send(own.conductances))
        return Crossings.joined([own, told])

    def matrix(self) -> Any:
        sizes = self.layout.owned, self.layout.total
        matrix = petsc.library().Mat().createPython((sizes, sizes), self, comm=self.layout.comm)
        matrix.setUp()
        return matrix

    def set_up_coarsest(self) -> None:
        if self.levels[-1].ksp is None:
            self.levels[-1].hand_to_petsc()

    def discard_coarsest(self) -> None:
        self.levels[-1].discard_solver()

    def close(self) -> None:
        self.levels[0].close()
        self.layout.close()
        vars(self).clear()

    def _boxes(self) -> Iterator[tuple[slice, np.ndarray, slice, slice]]:
        """Runs of boxes: which of them are red, and their ranges among the black ones and among the stars."""
        black = red = 0
        for part in _parts(self._blacks + self._reds):
            is_red = np.unpackbits(self._is_red[part.start // 8 :], count=part.stop - part.start).view(bool)
            reds = slice(red, red + np.count_nonzero(is_red))
            blacks = slice(black, part.stop - reds.stop)
            yield part, is_red, blacks, reds
            black = blacks.stop
            red = reds.stop

    def _split(self, on_boxes: np.ndarray, on_facets: np.ndarray) -> Iterator[tuple[_Loads, _Loads]]:
        """This rank's share of a right side, scaled: on the kept nodes and on the stars, for each run of nodes."""
        for part, is_red, blacks, reds in self._boxes():
            loads = on_boxes[part] * self.scale
            black, red = (loads.take(np.flatnonzero(mask)) for mask in (~is_red, is_red))
            yield _Loads.of(blacks.start, black), _Loads.of(reds.start, red)
        yield _Loads.of(self._blacks, on_facets * self.scale), _Loads.of(0, np.zeros(0))

    def load(self, on_boxes: np.ndarray, on_facets: np.ndarray) -> None:
        self._loads = list(self._split(on_boxes, on_facets))

    def _reduce_into(self, vector: Any, loads: Iterable[tuple[_Loads, _Loads]]) -> None:
        """The right side of S."""
        b = self.layout.local(vector)
        b[:] = 0
        for kept, stars in loads:
            b[kept.places] += kept.values
            self._stars.add_loads(stars.places, stars.values, b)
        self.layout.add_to_owners(vector)

    def restore_right_side(self) -> None:
        self._reduce_into(self._work, self._loads)
        self.right_side.stateIncrease()

    def preconditioned_norm(self, on_boxes: np.ndarray, on_facets: np.ndarray) -> float:
        residual, result = self.createVecs(None)
        self._reduce_into(residual, self._split(on_boxes, on_facets))
        with self.working():
            self.apply(None, residual, result)
        result.stateIncrease()
        norm = result.norm()
        residual.destroy()
        result.destroy()
        return float(norm)

    def scaled_squares(self, on_boxes: np.ndarray, on_facets: np.ndarray) -> float:
        """This rank's part of |residual / diagonal|^2. `on_facets` has all ranks' sums, on the owned ones."""
        scaled = on_facets * (self.scale / _RELAXATION) * self._steps[self._blacks :]
        total = scaled @ scaled
        for part, is_red, blacks, reds in self._boxes():
            inverses = np.empty(len(is_red))
            inverses[np.flatnonzero(is_red)] = self._stars.table[:, INVERSE][self._stars.codes[reds]]
            inverses[np.flatnonzero(~is_red)] = self._steps[blacks] / _RELAXATION
            scaled = on_boxes[part] * self.scale * inverses
            total += scaled @ scaled
        return float(total)

    def complete(self, solution: Any) -> Iterator[tuple[slice, np.ndarray]]:
        """The solution on runs of nodes: the boxes, and then the facets. Only the start is collective."""
        self.layout.to_ghosts(solution)
        x = self.layout.local(solution)
        loads, self._loads = self._loads, []
        for (part, is_red, blacks, reds), (_, own) in zip(self._boxes(), loads[:-1], strict=True):
            in_stars = self._stars.values(x, reds)
            inverses = self._stars.table[:, INVERSE][self._stars.codes[own.places]]
            in_stars[own.places - np.uint32(reds.start)] += own.values * inverses
            values = np.empty(len(is_red))
            values[np.flatnonzero(is_red)] = in_stars
            values[np.flatnonzero(~is_red)] = x[blacks]
            yield part, values
        yield slice(self._blacks + self._reds, self._reds + len(x)), x[self._blacks :].copy()

    def _add_product(self, x: Any, y: Any) -> None:
        self.layout.to_ghosts(x)
        values = self.layout.local(x)
        sums = self.layout.local(y)
        sums[self.layout.owned :] = 0
        self._stars.add_product(values, sums)
        add_inflows(self._leaking, self._leaking, self._leaks, values, sums)
        self.layout.add_to_owners(y)

    def createVecs(self, _: Any) -> tuple[Any, Any]:
        return self.layout.vector(), self.layout.vector()

    def mult(self, _: Any, x: Any, y: Any) -> None:
        """y = S x"""
        self.layout.local(y)[:] = 0
        self._add_product(x, y)

    def apply(self, _: Any, residual: Any, result: Any) -> None:
        """z = W r;  z += P coarse(P^T (r - S z));  z += W (r - S z). The work vector y holds S z - r."""
        r = self.layout.local(residual)
        z = self.layout.local(result)
        coarse = self.levels[0]
        _smooth_from_zero(self._steps, r, z, self._y)
        self._add_product(result, self._work)
        coarse.b[:] = 0
        _restrict_and_reset(self._aggregates, r, self._y, coarse.b)
        prolong(self._aggregates, coarse.solve(), z)
        self._add_product(result, self._work)
        _smooth(self._steps, self._y, z)


def _parts(count: int) -> Iterator[slice]:
    return (slice(start, min(start + _AT_A_TIME, count)) for start in range(0, count, _AT_A_TIME))
