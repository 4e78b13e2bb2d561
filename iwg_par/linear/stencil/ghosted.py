"""Vectors whose ghosts PETSc fills, and whose local forms the kernels see."""

from __future__ import annotations

from typing import Any

import numpy as np

from iwg_par.arrays.zeros import unwritten_zeros
from iwg_par.parallel import petsc
from iwg_par.parallel.collective import Comm, start_of


class Layout:
    """All methods but `local` are collective. A local form lists the `owned` entries, and then the ghosts."""

    def __init__(self, comm: Comm, owned: int, ghosts: np.ndarray) -> None:
        self.comm = comm
        self.owned = owned
        self.ghosts = ghosts  # their global rows
        self.size = owned + len(ghosts)
        self.start = start_of(comm, owned)
        self.total = comm.allreduce(owned)
        self.has_ghosts = bool(comm.allreduce(len(ghosts)))
        self._petsc = PETSc = petsc.library()
        # It is only copied, so it takes no memory; nor is there any use for its map from local to global rows.
        array = unwritten_zeros((self.size,))
        self._model = PETSc.Vec().createGhostWithArray(
            ghosts.astype(PETSc.IntType), array, (owned, self.total), comm=comm
        )
        no_map = PETSc.LGMap().create(np.zeros(0, dtype=PETSc.IntType), comm=comm)
        self._model.setLGMap(no_map)
        no_map.destroy()

    def vector(self) -> Any:
        return self._model.duplicate()

    def close(self) -> None:
        self._model.destroy()

    @staticmethod
    def local(vector: Any) -> np.ndarray:
        """A view, which must not outlive the vector. PETSc forgets the norms that it knows."""
        vector.stateIncrease()
        with vector.localForm() as form:
            return form.array

    def to_ghosts(self, vector: Any) -> None:
        if self.has_ghosts:
            vector.ghostUpdate(self._petsc.InsertMode.INSERT_VALUES, self._petsc.ScatterMode.FORWARD)

    def add_to_owners(self, vector: Any) -> None:
        if self.has_ghosts:
            vector.ghostUpdate(self._petsc.InsertMode.ADD_VALUES, self._petsc.ScatterMode.REVERSE)

    def of_ghosts(self, vector: Any, numbers: np.ndarray, start: int) -> np.ndarray:
        """Each ghost's entry of its owner's `start + numbers`. Overwrites the vector."""
        values = self.local(vector)
        values[: self.owned] = numbers[: self.owned]
        values += start
        self.to_ghosts(vector)
        return values[self.owned :].astype(np.int64)
