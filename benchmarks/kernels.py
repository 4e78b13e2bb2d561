"""kernels.py IMAGE LABEL...: the bytes a second that the voxel solver's kernels move on these labels, on one core."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Callable

import numba
import numpy as np
import tifffile
from mpi4py import MPI

from iwg_par.linear.stencil import multigrid
from iwg_par.linear.stencil.grid import Grid, Ties, reduced_grid
from iwg_par.linear.stencil.shell import Shell, _smooth
from iwg_par.parallel import petsc

_TRIAD = 1 << 25  # numbers, far more than a cache holds


@numba.njit
def _triad(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> None:
    for i in range(len(a)):
        a[i] = b[i] + 3 * c[i]


def _rate(work: Callable[..., None], read: list[np.ndarray], written: list[np.ndarray]) -> float:
    """In GB/s. Each array counts once, and twice if it is written."""
    seconds = []
    for _ in range(10):
        start = time.process_time()
        work(*read, *written)
        seconds.append(time.process_time() - start)
    return sum(array.nbytes for array in read + 2 * written) / min(seconds) / 1e9


def main(path: str, *labels: str) -> None:
    petsc.start(MPI.COMM_WORLD)
    kinds = np.isin(np.load(path) if path.endswith(".npy") else tifffile.imread(path), list(map(int, labels)))
    table = np.array([[0, 0, 0, 0], [0.5, 0.5, 0.5, 1e-6]])
    none = np.zeros(0, dtype=int)
    ties = Ties(none, none, none, np.zeros(0))
    grid = Grid(kinds.shape, lambda low, high: (kinds[low:high], table), ties, 0)
    shell = Shell(MPI.COMM_SELF, lambda: reduced_grid(grid), 0, none)
    stars = shell._stars
    level = shell.levels[0]
    links = level._links
    x, y = np.ones((2, shell.layout.size))
    level.b[:] = 1
    sweep = [links.starts, links.columns, links.weights, level._inverse, level.b], [level._x, level._t]
    rates = {
        "triad": _rate(lambda b, c, a: _triad(a, b, c), [np.ones(_TRIAD), np.ones(_TRIAD)], [np.ones(_TRIAD)]),
        "product": _rate(lambda *_: stars.add_product(x, y), [stars.arms, stars.codes, x], [y]),
        "smoothing step": _rate(_smooth, [shell._steps, x], [y]),
        "forward sweep": _rate(multigrid._forward, *sweep),
        "backward sweep": _rate(multigrid._backward, *sweep),
    }
    print(json.dumps(rates))


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 2 else sys.exit(__doc__)
