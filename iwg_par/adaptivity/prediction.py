"""The next mesh, without a solve: split the cells with the largest shares of the bar, and predict their children's.

With h a cell's size, and d its distance from the nearest singular point, around which the share falls as h^s,

    e_child = e_parent min(1, (h_c / h_p)^(2p+2) ((d_c + 0.7 h_c) / (d_p + 0.7 h_p))^(s-2p-2))
"""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy.spatial import cKDTree

from iwg_par.mesh.refinement.hanging import balanced
from iwg_par.mesh.refinement.leaves import Leaves
from iwg_par.mesh.refinement.splitting import split
from iwg_par.parallel.collective import reduced

_AIM = 0.5  # of the tolerance, at order 4
_MOST_GAIN = 1000  # by which one step tries to lower the bar
_MOST_BLIND_GROWTH = 6  # of the unknowns around a singular point, in a first step that is to be the last
_FIRST_LEVELS, _LATER_LEVELS = 10, 20  # in one step; before the first, no rate has been seen
_FINEST = 2e-12  # side of a cell that is split, over its coordinates: the cutter needs the remaining digits
_LEAST_RATE = 0.1
_STUCK_SHARE = 0.3  # it is no use to lower the rest far below the shares of the cells that cannot be split


def periodic_copies(points: np.ndarray, box: np.ndarray, periodic: tuple[int, ...]) -> np.ndarray:
    """(copies, points, d), with the points themselves first."""
    shifts = itertools.product(*((0, -1, 1) if axis in periodic else (0,) for axis in range(box.shape[1])))
    return points + (np.array(list(shifts)) * (box[1] - box[0]))[:, None]


class SingularPoints:
    """The same on every rank. Each has its rate s, which the solves correct.

    Where the radius is stretched, the rate holds only for cells within the `cores`. Larger ones gain nothing.
    """

    def __init__(self, points: np.ndarray, rates: np.ndarray, cores: np.ndarray, leaves: Leaves) -> None:
        box = leaves.root.box
        far = box[1] + 1e6 * np.ptp(box, axis=0)  # so that every cell has a nearest one
        self._tree = cKDTree(np.vstack(list(periodic_copies(np.vstack([points, far]), box, leaves.root.periodic))))
        self.rates = np.append(rates, 1.0)
        self.cores = np.append(cores, np.inf)
        self._shares = np.zeros(len(self.rates))
        self._sizes = np.zeros(len(self.rates))

    def gaps(self, leaves: Leaves) -> tuple[np.ndarray, np.ndarray]:
        """From the circle around each cell to the nearest point, and that point's number."""
        distances, nearest = self._tree.query(leaves.polygons.centroids)
        return np.maximum(distances - leaves.radii, 0), nearest % len(self.rates)

    def observe(self, leaves: Leaves, shares: np.ndarray, order: int) -> None:
        """Collective. s = log(E_old / E) / log(h_old / h), from the shares E and the size h of a point's cells."""
        gaps, nearest = self.gaps(leaves)
        cells = np.flatnonzero(gaps <= 1e-3 * leaves.sizes)
        sizes = np.full(len(self.rates), np.inf)
        np.minimum.at(sizes, nearest[cells], leaves.sizes[cells])
        sizes = reduced(leaves.root.comm, sizes, "MIN")
        sums = reduced(leaves.root.comm, np.bincount(nearest[cells], shares[cells], len(sizes)))
        known = (sizes < self._sizes / 3) & (self._sizes < self.cores) & (sums > 0) & (self._shares > 0)
        rates = np.log(self._shares[known] / sums[known]) / np.log(self._sizes[known] / sizes[known])
        self.rates[known] = np.clip(rates, _LEAST_RATE, 2 * order)
        self._shares = sums
        self._sizes = sizes


def gain_towards(excess: float, order: int, is_first: bool) -> float:
    """By which the next step should lower a bar that is `excess` times the tolerance. The steps are equal.

    The unknowns grow as gain^(1 / p). So a low order aims closer, and ends no long way before it has seen the rates.
    """
    needed = max(excess, 1) / _AIM ** (max(order, 2) / 4)
    least = 2 if is_first and needed ** (1 / order) > _MOST_BLIND_GROWTH else 1
    return float(needed ** (1 / max(math.ceil(math.log(needed) / math.log(_MOST_GAIN)), least)))


def _largest(leaves: Leaves, shares: np.ndarray, threshold: float, room: int) -> np.ndarray:
    """Collective. The shares above a threshold, which is raised until there are no more than `room` of them."""
    while leaves.root.comm.allreduce(np.count_nonzero(shares > threshold)) > room:
        threshold *= 1.1
    return shares > threshold


def refined(
    leaves: Leaves,
    shares: np.ndarray,
    points: SingularPoints,
    *,
    gain: float,
    order: int,
    is_first: bool,
    most_cells: int,
) -> Leaves | None:
    """Collective. Splits until the sum of the predicted shares has fallen by `gain`, or `most_cells` are reached.

    Returns balanced leaves; or None, if the cells that hold the error are as small as floating point allows.
    """
    comm = leaves.root.comm
    smooth = 2 * order + 2
    target = float(reduced(comm, shares.sum())) / gain
    is_finest = leaves.resolutions < _FINEST
    stuck, rest = reduced(comm, [shares[is_finest].sum(), shares[~is_finest].sum()])
    if stuck > target and rest <= 2 * _STUCK_SHARE * stuck:
        return None
    levels = np.full(len(leaves), _FIRST_LEVELS if is_first else _LATER_LEVELS)
    gaps, nearest = points.gaps(leaves)
    threshold = np.inf
    while True:
        free = np.where((levels > 0) & (leaves.resolutions >= _FINEST), shares, 0)
        free_sum, total, count = reduced(comm, [free.sum(), shares.sum(), len(leaves)])
        if free_sum <= max(target - (total - free_sum), _STUCK_SHARE * (total - free_sum)):
            break
        threshold = min(threshold, float(reduced(comm, free.max(initial=0), "MAX")) / 2)
        is_marked = _largest(leaves, free, threshold, max(int(most_cells - count) // 3, 0))
        if not comm.allreduce(int(is_marked.any())):
            break
        sizes, reaches = leaves.sizes, gaps + 0.7 * leaves.sizes
        leaves, parents = split(leaves, is_marked)
        gaps, nearest = points.gaps(leaves)
        is_above_core = (gaps == 0) & (leaves.sizes > points.cores[nearest])
        rates = np.where(is_above_core, 0, points.rates[nearest])
        closer = (gaps + 0.7 * leaves.sizes) / reaches[parents]
        change = (leaves.sizes / sizes[parents]) ** smooth * closer ** (rates - smooth)
        shares = shares[parents] * np.minimum(change, 1)
        levels = levels[parents] - (is_marked[parents] & ~is_above_core)
    return balanced(leaves)
