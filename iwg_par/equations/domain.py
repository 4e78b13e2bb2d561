"""Where the equations hold: the regions that are kept, and the condition on each side. It depends on no values."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator

import numpy as np

from iwg_par.arrays.ragged import matching
from iwg_par.arrays.table import NONE
from iwg_par.cutmesh.batch import Batch
from iwg_par.cutmesh.cut_mesh import OUTSIDE, CutMesh, Sides
from iwg_par.cutmesh.sampling import Iterate
from iwg_par.cutmesh.where import acting_pairs
from iwg_par.element.protocol import InnerConditions
from iwg_par.equations.components import components_of, has_voids, side_counts
from iwg_par.errors import InputError
from iwg_par.parallel.collective import reduced, together
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.compiled_boundary import CompiledBoundary


class Domain:
    """Construction is collective. The problem must have the materials that were cut.

    `sides` are those on the boundary, on a wall with a condition, or with a jump or a contact. `entries` has the number
    of the boundary entry on each, or NONE.
    """

    def __init__(self, cut: CutMesh, problem: CompiledProblem) -> None:
        self.cut = cut
        self.problem = problem
        self.comm = cut.mesh.comm
        self.sampler = cut.sampler(problem)
        is_outside = np.arange(len(problem.materials) + 1) == len(problem.materials)
        sides = cut.sides(np.tile(is_outside, (len(problem.materials), 1)))
        self._conditions = conditions = cut.conditions(problem, sides)
        self.on_walls = conditions.on_walls
        self.warnings = conditions.warnings
        entries = conditions.on_boundary
        self.acts = acts = acting_pairs(problem, self.on_walls) & ~is_outside
        if acts.any():
            within = cut.sides(acts)
            sides = Sides.joined([sides, within])
            entries = np.append(entries, conditions.at_walls(within.beyond, lambda: cut.side_spots(within)))

        pairs = cut.inner_pairs() if has_voids(cut) else np.zeros((0, 2), dtype=int)
        beyond = cut.piece_materials[pairs[:, ::-1] - cut.mesh.cell_count].ravel()
        on_pairs = conditions.at_walls(beyond, lambda: np.repeat(cut.inner_spots(), 2, axis=0))
        self.components = components_of(cut, problem, np.append(sides.regions, pairs), np.append(entries, on_pairs))
        is_kept = self.components.is_kept()
        self.sides = sides[is_kept[sides.regions]]
        self.entries = entries[is_kept[sides.regions]]
        if has_voids(cut):
            self.side_counts = side_counts(cut, is_kept)  # of the regions that are kept on each facet
        else:
            self.side_counts = np.full(cut.facet_count, 2, dtype=np.int8)
            self.side_counts[sides.facets[sides.beyond == OUTSIDE]] = 1
        with together(self.comm):
            self.batches = cut.batches(is_kept)
            self.inner = [self._inner_conditions(batch) for batch in self.batches]
            self.places = self._places(self.is_interface | cut.folds)

    def at(self, problem: CompiledProblem, iterate: Iterate | None = None) -> Domain:
        """The same, with the data of another time, or at another iterate."""
        now = copy.copy(self)
        now.problem = problem
        now.sampler = self.cut.sampler(problem)
        now.sampler.iterate = iterate
        now.sampler.takes_means = self.cut.scheme.order == 1
        return now

    def has(self, entries: np.ndarray, test: Callable[[CompiledBoundary], bool]) -> np.ndarray:
        """For each of these numbers, whether it is an entry that passes the test."""
        return np.array([*map(test, self.problem.boundaries), False])[entries]

    @property
    def is_fixed(self) -> np.ndarray:
        """A mask of the sides with a Dirichlet condition."""
        return self.has(self.entries, lambda entry: entry.kind == "dirichlet")

    @property
    def is_interface(self) -> np.ndarray:
        """A mask of the sides between two conductors."""
        return self.problem.conducts[self.sides.beyond]

    def data_factors(self) -> np.ndarray:
        """Collective. For each entry, and last for NONE: 1, or for a total power 1 over the size of what it selects."""
        entries = self.problem.boundaries
        if not any(entry.is_total for entry in entries):
            return np.ones(len(entries) + 1)
        sizes = np.bincount(self.entries + 1, self.cut.side_shapes(self.sides).sizes, len(entries) + 1).astype(float)
        for batch, conditions in zip(self.batches, self.inner, strict=True):
            if (conditions.entries != NONE).any():
                sizes += np.bincount(conditions.entries + 1, batch.inner_rule().weights.sum(axis=0), len(sizes))
        sizes = reduced(self.comm, sizes[1:])
        for entry in (entry for entry, size in zip(entries, sizes, strict=True) if entry.is_total and not size):
            raise InputError(f"{entry.place}: its power has nowhere to enter, since it selects no part of a conductor")
        return np.array([*(1 / size if entry.is_total else 1 for entry, size in zip(entries, sizes, strict=True)), 1])

    def _inner_conditions(self, batch: Batch) -> InnerConditions:
        inner = batch.inner
        materials = self.problem.materials
        own = batch.materials_of(inner.pieces)
        entries = self._conditions.at_walls(inner.materials_beyond, batch.inner_spots).astype(np.int32)
        is_held = self.has(entries, lambda entry: entry.holds_a_value)
        is_interface = (inner.beyond != NONE) & (own != inner.materials_beyond)
        earlier = np.minimum(own, inner.materials_beyond)
        return InnerConditions(
            entries,
            is_held,
            is_held & self.has(entries, lambda entry: entry.kind == "robin"),
            is_interface & np.array([material.has_contact for material in materials])[earlier],
            is_interface & np.array([material.has_jumps for material in materials])[earlier],
        )

    def _places(self, is_wanted: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each batch: the flat places of the wanted sides among its outer ones, and their rows in `sides`."""
        rows = np.flatnonzero(is_wanted)
        rows = rows[np.argsort(self.sides.facets[rows])]
        facets = self.sides.facets[rows]
        places = []
        for batch in self.batches:
            at, found = matching(facets, batch.facets.ravel() if len(rows) else facets)
            is_own = batch.regions[batch.side_rows.flat[at]] == self.sides.regions[rows[found]]
            places.append((at[is_own], rows[found[is_own]]))
        return places

    def find(self, regions: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """For each batch with some of these regions: its number, their places in `regions`, and their rows in it."""
        for number, batch in enumerate(self.batches):
            near = np.flatnonzero((regions >= batch.regions[0]) & (regions <= batch.regions[-1]))
            rows = batch.rows_of(regions[near])
            if (rows != NONE).any():
                yield number, near[rows != NONE], rows[rows != NONE]
