"""Give each free facet one owner, and a block of rows in the global system."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.ragged import index_type
from iwg_par.parallel import petsc
from iwg_par.parallel.collective import start_of
from iwg_par.parallel.ghosts import Ghosts, Sharing


class Numbering:
    """Collective. Mode k of facet f is the unknown f * modes + k. Both ranks must agree whether a shared one is free.

    `unknowns` lists the owned free ones, then the ghosts, as PETSc's local form does.
    """

    def __init__(self, sharing: Sharing, is_free: np.ndarray, modes: int) -> None:
        self.comm, self.sharing, self.is_free, self.modes = sharing.comm, sharing, is_free, modes
        is_owned = is_free.copy()
        is_owned[sharing.ghost_items] = False
        owned = np.flatnonzero(is_owned)
        first = start_of(self.comm, len(owned))
        self.owned_count, self.start = modes * len(owned), modes * first
        self.global_count = self.comm.allreduce(self.owned_count)
        is_needed = is_free[sharing.ghost_items]
        facets = np.concatenate([owned, sharing.ghost_items[is_needed]]).astype(index_type(modes * len(is_free)))
        with sharing.ghosts() as ghosts:
            blocks = ghosts.from_owner(first + np.searchsorted(owned, sharing.items))[sharing.owned_count :]
        self.unknowns, self.ghost_rows = self._expanded(facets), self._expanded(blocks[is_needed])

    def _expanded(self, blocks: np.ndarray) -> np.ndarray:
        return (blocks[:, None] * self.modes + np.arange(self.modes, dtype=blocks.dtype)).ravel()

    def ghosts(self) -> Ghosts:
        """Collective. The layout of values on `unknowns`."""
        return Ghosts(self.comm, self.owned_count, self.ghost_rows)

    def global_rows(self) -> np.ndarray:
        """Of `unknowns`."""
        rows = np.concatenate([np.arange(self.start, self.start + self.owned_count), self.ghost_rows])
        return rows.astype(petsc.library().IntType)
