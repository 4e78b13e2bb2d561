"""Take functions from the regions of one cut to those of the next, by projection in L2.

In materials at rest, a point keeps its value, and each cell its integral. A material that is both heavier and stiffer
than the one that it displaces is extended instead, since it pulls what it gains to its own value at once. In a body
that carries its heat, each point takes the value at the foot of its path.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.ragged import best_of_each, matching
from iwg_par.arrays.table import NONE
from iwg_par.cutmesh.sampling import Sites
from iwg_par.equations.patchwork import Patchwork, first_rows, project
from iwg_par.equations.polynomials import Polynomials
from iwg_par.parallel.collective import reduced, together

_DONOR = 0.25  # of its cell: the polynomial of a smaller piece is not to be extended
_FINER = 6  # degrees more, so that the rule has points in the strip that a region takes from its neighbour
_REACH = 3  # in cells, of an extension
_MOST_PECLET = 16  # c V h / beta; beyond it, a material no longer pulls a cell along within its passage


@dataclass
class Properties:
    """The means of c and beta in all regions, batch by batch."""

    capacities: np.ndarray
    betas: np.ndarray


class Transfer:
    """From the time `start` to `end`. All is collective.

    `travel` is the greatest share of a cell that changes its material, or by which a body is carried, and `peclet` the
    greatest c |b| h / beta of such a body. An interface `leaves_a_wake` if it outruns the conduction in a material at
    rest, which then keeps any error of a step. The properties are those of the old regions.
    """

    def __init__(
        self, old: Polynomials, new: Polynomials, states: np.ndarray, start: float, end: float, given: Properties
    ) -> None:
        self._old_space = old
        self._space = new
        self._start = start
        self._end = end
        self._given = given
        self._mesh = mesh = new.domain.cut.mesh
        self._comm = mesh.comm
        self._problem = problem = new.domain.problem.general
        self._degree = new.domain.cut.scheme.order
        self._states = np.zeros((len(states), new.count))
        self._is_carried = np.array([not material.velocity.is_zero for material in problem.materials])
        with together(self._comm):
            self._old = Patchwork.of(old, states)
            self._new = Patchwork.of(new, self._states[:0])
            self._measure()
        self.travel = float(reduced(self._comm, self._shares.max(initial=0), "MAX"))
        self.peclet = 0.0
        # A material's properties are its means.
        own = [
            np.bincount(self._old.materials, self._old.volumes * one, len(self._is_carried))
            for one in (1, given.capacities, given.betas)
        ]
        volumes, *integrals = reduced(self._comm, own)
        self._capacities, self._betas = integrals / np.maximum(volumes, 1e-300)
        self._is_slow = self._capacities * self.travel * mesh.typical_size**2 <= _MOST_PECLET * self._betas * (
            end - start
        )
        self.leaves_a_wake = not (self._is_slow | self._is_carried).all()

    def _measure(self) -> None:
        old = self._old
        new = self._new
        count = self._mesh.cell_count
        self._cell_volumes = np.bincount(old.cells, old.volumes, count)
        # Of each cell, its largest old region.
        self._largest = np.full(count, NONE)
        best = best_of_each(old.cells, -old.volumes)
        self._largest[old.cells[best]] = best
        keys = np.concatenate(
            [one.cells.astype(np.int64) * len(self._is_carried) + one.materials for one in (old, new)]
        )
        keys, inverse = np.unique(keys, return_inverse=True)
        before, after = (
            np.bincount(own, one.volumes, len(keys))
            for own, one in zip(np.split(inverse, [len(old)]), (old, new), strict=True)
        )
        self._gains = (np.maximum(after - before, 0) / np.maximum(after, 1e-300))[inverse[len(old) :]] * new.volumes
        typical = self._mesh.typical_size**self._problem.dimension
        self._shares = np.bincount(new.cells, self._gains, count) / np.maximum(self._cell_volumes, typical / 2)
        self._was_whole = np.bincount(old.cells, minlength=count) == 1

    def _located(self, points: np.ndarray, everywhere: bool) -> np.ndarray:
        """This rank's old region at each point, or NONE. Unless `everywhere`, only the pieces are searched."""
        space = self._old_space
        result = np.full(len(points), NONE)
        numbers = [number for number, batch in enumerate(space.batches) if everywhere or batch.is_cut]
        found = space.domain.cut.candidates([space.batches[n] for n in numbers], points) if len(points) else []
        if found:
            starts = first_rows(space)[numbers]
            at = np.concatenate([one.points for one in found])
            rows = np.concatenate([starts[one.number] + one.rows for one in found])
            scores = np.concatenate([one.is_foreign + one.distances / self._mesh.typical_size for one in found])
            best = best_of_each(at, scores)
            result[at[best]] = rows[best]
        return result

    def _sampled(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        rows = self._largest[cells]
        in_pieces = np.flatnonzero(~self._was_whole[cells])
        found = self._located(points[in_pieces], everywhere=False)
        rows[in_pieces[found != NONE]] = found[found != NONE]
        return self._old.values(rows, points, self._degree)

    def _extended(self, is_changed: np.ndarray) -> np.ndarray:
        """A mask of the new regions whose material is to be extended."""
        old = self._old
        new = self._new
        capacities = self._capacities
        betas = self._betas
        pulls = (capacities[:, None] > capacities) & (betas[:, None] > betas) & self._is_slow[:, None]
        rows = np.flatnonzero(is_changed)
        is_near = np.bincount(new.cells[rows], minlength=self._mesh.cell_count) > 0
        cells, materials = (
            np.concatenate([getattr(one, key)[is_near[one.cells]] for one in (old, new)])
            for key in ("cells", "materials")
        )
        order = np.argsort(cells, kind="stable")
        at, others = matching(cells[order], new.cells[rows])
        result = np.zeros(len(new), dtype=bool)
        result[rows[at[pulls[new.materials[rows[at]], materials[order[others]]]]]] = True
        return result

    def _donors(self, is_extended: np.ndarray) -> tuple[Patchwork, np.ndarray]:
        """Large old regions, from all ranks nearby; and the one for each new region, or NONE."""
        from scipy.spatial import cKDTree  # not at the start of every run

        old = self._old
        new = self._new
        reach = _REACH * max(
            self._mesh.typical_size, self._cell_volumes.max(initial=0) ** (1 / self._problem.dimension)
        )
        wanted = new.centres[is_extended]
        box = wanted.min(axis=0, initial=np.inf) - reach, wanted.max(axis=0, initial=-np.inf) + reach
        is_large = old.volumes >= _DONOR * self._cell_volumes[old.cells]
        parcels = []
        for (low, high), materials in self._comm.allgather((box, np.unique(new.materials[is_extended]))):
            is_sent = (
                is_large
                & np.isin(old.materials, materials)
                & ((old.centres >= low) & (old.centres <= high)).all(axis=1)
            )
            parcels.append(old[is_sent])
        donors = Patchwork.joined(self._comm.alltoall(parcels))
        chosen = np.full(len(new), NONE)
        for material in np.intersect1d(new.materials[is_extended], donors.materials):
            own = np.flatnonzero(donors.materials == material)
            rows = np.flatnonzero(is_extended & (new.materials == material))
            # The slight skew settles ties in the same way on any number of ranks.
            skew = 1e-7 * self._mesh.typical_size * np.array([1, 0.618, 0.382])[: self._problem.dimension]
            distances, nearest = cKDTree(donors.centres[own], balanced_tree=False).query(new.centres[rows] + skew)
            limits = _REACH * np.maximum(
                self._mesh.typical_size, self._cell_volumes[new.cells[rows]] ** (1 / len(skew))
            )
            chosen[rows] = np.where(distances <= limits, own[nearest], NONE)
        return donors, chosen

    def _feet(self, materials: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Of the paths that end at these points, by Runge and Kutta's rule."""
        dt = self._end - self._start
        sampler = self._space.domain.sampler

        def velocity(share: float, at: np.ndarray) -> np.ndarray:
            state = {"t": np.float64(self._end - share * dt)}
            formulas = [material.velocity.at(state) for material in self._problem.materials]
            return sampler.evaluate(formulas, Sites(materials), at).T

        slopes = [velocity(0, points)]
        for share in (0.5, 0.5, 1):
            slopes.append(velocity(share, points - share * dt * slopes[-1]))
        return points - dt * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3]) / 6

    def _carried(self, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Where a path comes from outside the mesh, the cell's own polynomial is extended."""
        mesh = self._mesh
        comm = self._comm
        with together(comm):
            feet = self._feet(self._new.materials[rows], points) if len(rows) else points
            values = self._old.values(self._largest[self._new.cells[rows]], feet, self._degree)
            travel = np.linalg.norm(feet - points, axis=1) / mesh.typical_size
            for axis in mesh.periodic:
                feet[:, axis] = mesh.box[0, axis] + (feet[:, axis] - mesh.box[0, axis]) % np.ptp(mesh.box[:, axis])
            found = self._located(feet, everywhere=True)
            is_found = found != NONE
            values[is_found] = self._old.values(found[is_found], feet[is_found], self._degree)
            ratios = (self._given.capacities / self._given.betas)[found[is_found]]
            ratios = ratios * (self._old.materials[found[is_found]] == self._new.materials[rows[is_found]])
            peclet = (travel[is_found] * ratios).max(initial=0) * mesh.typical_size**2 / (self._end - self._start)
        self.travel, self.peclet = reduced(comm, [max(self.travel, travel.max(initial=0)), peclet], "MAX").tolist()
        if comm.size > 1:
            lost = np.flatnonzero(~is_found)
            answers = []
            asked = comm.allgather(feet[lost])
            with together(comm):
                for own in asked:
                    held = np.flatnonzero((there := self._located(own, everywhere=True)) != NONE)
                    answers.append((held, self._old.values(there[held], own[held], self._degree)))
            for held, answer in comm.alltoall(answers):
                values[lost[held]] = answer
        return values

    def _integrals(self, space: Polynomials, patches: Patchwork, states: np.ndarray) -> np.ndarray:
        """(states, cells)."""
        means = (np.concatenate([np.zeros(0), *space.means(state)]) for state in states)
        return np.array([np.bincount(patches.cells, own * patches.volumes, self._mesh.cell_count) for own in means])

    def _balance(self, old_states: np.ndarray, is_balanced: np.ndarray, is_kept: np.ndarray) -> None:
        """Restores each cell's mean, by constants in proportion to what each region has gained."""
        new = self._new
        count = self._mesh.cell_count
        volumes = np.bincount(new.cells, new.volumes, count)
        wanted = (
            self._integrals(self._old_space, self._old, old_states) * volumes / np.maximum(self._cell_volumes, 1e-300)
        )
        missing = wanted - self._integrals(self._space, new, self._states)
        weights = self._gains + 1e-6 * new.volumes
        shares = weights / new.volumes / np.bincount(new.cells, weights, count)[new.cells] * is_balanced * is_kept
        shifts = missing[:, new.cells] * shares
        starts = first_rows(self._space)
        for number, part in enumerate(self._space.parts(self._states)):
            part[:, :, 0] += shifts[:, starts[number] : starts[number + 1]]

    def states(self, old_states: np.ndarray) -> np.ndarray:
        """Those that were given at construction, on the new regions."""
        old = self._old
        new = self._new
        count = self._mesh.cell_count
        is_carried = self._is_carried[new.materials]
        sources = self._largest[new.cells]
        is_whole = self._was_whole[new.cells] & (np.bincount(new.cells, minlength=count)[new.cells] == 1)
        is_changed = ~(is_whole & (old.materials[sources] == new.materials))
        if self._old_space is self._space:
            sources = np.arange(len(new))
            is_changed = np.zeros(len(new), dtype=bool)
        is_copied = ~is_changed & ~is_carried & new.has_basis_of(old[sources])
        starts = first_rows(self._space)
        for number, part in enumerate(self._space.parts(self._states)):
            rows = np.flatnonzero(is_copied[starts[number] : starts[number + 1]])
            part[:, rows] = old.coefficients[sources[starts[number] + rows], :, : part.shape[2]].swapaxes(0, 1)

        has_body = np.zeros(count, dtype=bool)
        for patches in (old, new):
            has_body[patches.cells[self._is_carried[patches.materials]]] = True
        is_at_rest = is_changed & ~has_body[new.cells]
        donors, chosen = self._donors(self._extended(is_at_rest))

        def values(rows: np.ndarray, points: np.ndarray) -> np.ndarray:
            result = np.empty((len(rows), len(old_states)))
            is_moved = is_carried[rows]
            is_given = chosen[rows] != NONE
            if self._is_carried.any():
                result[is_moved] = self._carried(rows[is_moved], points[is_moved])
            with together(self._comm):
                result[is_given] = donors.values(chosen[rows[is_given]], points[is_given], self._degree)
                others = ~is_moved & ~is_given
                result[others] = self._sampled(new.cells[rows[others]], points[others])
            return result

        is_finer = (self._problem.carries or self.leaves_a_wake) and self._problem.dimension == 2
        project(self._space, ~is_copied, values, self._states, _FINER * is_finer)
        self._balance(old_states, is_at_rest, chosen == NONE)
        return self._states
