"""Values on edges that two ranks share, moved by a ghosted PETSc Vec."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.parallel import petsc
from iwg_par.parallel.collective import Comm


class Ghosts:
    """Local arrays list the owned entries, then the ghosts. All methods are collective."""

    def __init__(self, comm: Comm, owned_count: int, ghost_ids: np.ndarray) -> None:
        self._petsc = petsc.library()
        ids = ghost_ids.astype(self._petsc.IntType)
        self.vector = self._petsc.Vec().createGhost(ids, size=(owned_count, None), comm=comm)
        self.owned_count = owned_count

    def __enter__(self) -> Ghosts:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.vector.destroy()

    def _update(self, values: np.ndarray, add_first: bool) -> np.ndarray:
        with self.vector.localForm() as local:
            local.array[:] = values
        if add_first:
            self.vector.ghostUpdate(self._petsc.InsertMode.ADD_VALUES, self._petsc.ScatterMode.REVERSE)
        self.vector.ghostUpdate(self._petsc.InsertMode.INSERT_VALUES, self._petsc.ScatterMode.FORWARD)
        with self.vector.localForm() as local:
            return local.array_r.astype(values.dtype)

    def from_owner(self, values: np.ndarray) -> np.ndarray:
        return self._update(values, add_first=False)

    def summed(self, values: np.ndarray) -> np.ndarray:
        """Both ranks get the sum of their two values."""
        return self._update(values, add_first=True)


@dataclass
class Sharing:
    """The items that this rank shares with another one: first those that it owns, then its ghosts."""

    comm: Comm
    items: np.ndarray
    ghost_ids: np.ndarray  # each ghost's place among all ranks' owned items

    @property
    def owned_count(self) -> int:
        return len(self.items) - len(self.ghost_ids)

    @property
    def ghost_items(self) -> np.ndarray:
        return self.items[self.owned_count :]

    def ghosts(self) -> Ghosts:
        """Collective. The layout of values on `items`."""
        return Ghosts(self.comm, self.owned_count, self.ghost_ids)

    def add_other_ranks(self, *arrays: np.ndarray) -> None:
        """Collective. In place, to arrays over all local items."""
        with self.ghosts() as ghosts:
            for array in arrays:
                array[self.items] = ghosts.summed(array[self.items])
