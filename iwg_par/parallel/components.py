"""Connected components of a graph that is spread over ranks."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.graphs import component_labels
from iwg_par.parallel.collective import start_of
from iwg_par.parallel.ghosts import Sharing


def components(count: int, one: np.ndarray, other: np.ndarray, sharing: Sharing, on_shared: np.ndarray) -> np.ndarray:
    """Collective. A number for each of `count` nodes that is equal, on all ranks, for those that links connect.

    `on_shared` gives the node at each shared item, or -1; that item links it to the other rank's node.
    """
    comm = sharing.comm
    labels = component_labels(count, one, other)
    local_count = int(labels.max(initial=-1)) + 1
    numbers = start_of(comm, local_count) + np.arange(local_count)
    own = np.append(numbers[labels], -1)[on_shared] + 1
    with sharing.ghosts() as ghosts:
        pairs = np.column_stack([own, ghosts.summed(own) - own])
    # Only the components that reach another rank are known to all.
    pairs = np.concatenate(comm.allgather(np.unique(pairs[(pairs > 0).all(axis=1)], axis=0))) - 1
    linked, ends = np.unique(pairs, return_inverse=True)
    joined = component_labels(len(linked), *ends.reshape(-1, 2).T)
    is_linked = np.isin(numbers, linked)
    firsts = linked[np.unique(joined, return_index=True)[1]]
    numbers[is_linked] = firsts[joined[np.searchsorted(linked, numbers[is_linked])]]
    return numbers[labels]
