"""Connected components of a graph that is spread over ranks."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from iwg_par.parallel.collective import start_of
from iwg_par.parallel.ghosts import Sharing


def _local_components(count: int, one: np.ndarray, other: np.ndarray) -> tuple[int, np.ndarray]:
    links = coo_matrix((np.ones(len(one), dtype=bool), (one, other)), shape=(count, count))
    return connected_components(links, directed=False) if count else (0, np.zeros(0, dtype=int))


def components(count: int, one: np.ndarray, other: np.ndarray, sharing: Sharing, on_shared: np.ndarray) -> np.ndarray:
    """Collective. A number for each of `count` nodes that is equal, on all ranks, for those that links connect.

    `on_shared` gives the node at each shared item, or -1; that item links it to the other rank's node.
    """
    comm = sharing.comm
    local_count, labels = _local_components(count, one, other)
    numbers = start_of(comm, local_count) + np.arange(local_count)
    own = np.append(numbers[labels], -1)[on_shared] + 1
    with sharing.ghosts() as ghosts:
        pairs = np.column_stack([own, ghosts.summed(own) - own])
    # Only the components that reach another rank are known to all.
    pairs = np.concatenate(comm.allgather(np.unique(pairs[(pairs > 0).all(axis=1)], axis=0))) - 1
    linked, ends = np.unique(pairs, return_inverse=True)
    joined = _local_components(len(linked), *ends.reshape(-1, 2).T)[1]
    is_linked = np.isin(numbers, linked)
    firsts = linked[np.unique(joined, return_index=True)[1]]
    numbers[is_linked] = firsts[joined[np.searchsorted(linked, numbers[is_linked])]]
    return numbers[labels]
