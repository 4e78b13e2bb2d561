"""Give each free facet one owner and one row of the global system."""

from __future__ import annotations

import numpy as np

from iwg_par.discrete.cutting import CutMesh, shared_facets
from iwg_par.parallel import petsc
from iwg_par.parallel.collective import start_of
from iwg_par.parallel.ghosts import Ghosts
from iwg_par.ragged import ranges


class Numbering:
    """Collective. `facets` lists the owned free facets, then the ghosts, as PETSc's local form does."""

    def __init__(self, cut: CutMesh, fixed: np.ndarray) -> None:
        mesh = cut.mesh
        self.comm = mesh.comm
        shared, offsets = shared_facets(cut)
        first_ghost = len(mesh.shared_edges) - len(mesh.ghost_edges)
        ghosts = shared[offsets[first_ghost] :]
        is_owned = np.ones(cut.facet_count, dtype=bool)
        is_owned[fixed] = is_owned[ghosts] = False
        owned = np.flatnonzero(is_owned)
        self.owned_count, self.start = len(owned), start_of(self.comm, len(owned))
        self.global_count = self.comm.allreduce(len(owned))
        self.facets = np.concatenate([owned, ghosts]).astype(mesh.corner_edges.dtype)

        # An edge's further runs have consecutive rows, so two numbers describe it.
        rows = np.append(self.start + np.searchsorted(owned, shared), 0)
        with mesh.ghosts() as edge_ghosts:
            first, second = (edge_ghosts.from_owner(rows[offsets[:-1] + k])[first_ghost:] for k in (0, 1))
        self.ghost_rows = ranges(second - 1, np.diff(offsets[first_ghost:]))
        self.ghost_rows[offsets[first_ghost:-1] - offsets[first_ghost]] = first

    def ghosts(self) -> Ghosts:
        """Collective. The layout of values on `facets`."""
        return Ghosts(self.comm, self.owned_count, self.ghost_rows)

    def global_rows(self) -> np.ndarray:
        """Of `facets`."""
        rows = np.concatenate([np.arange(self.start, self.start + self.owned_count), self.ghost_rows])
        return rows.astype(petsc.library().IntType)

    def summed(self, per_facet: np.ndarray) -> np.ndarray:
        """Collective. Adds, in place, the other rank's value on each shared facet."""
        with self.ghosts() as ghosts:
            per_facet[self.facets] = ghosts.summed(per_facet[self.facets])
        return per_facet
