"""The shell matrix and its preconditioner against SciPy's matrices, and the cache of the compiled kernels."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from scipy.sparse import coo_matrix, diags

import iwg_par
from iwg_par.linear.stencil import grid as grids
from iwg_par.linear.stencil import multigrid
from iwg_par.linear.stencil.compiling import NOTICE
from iwg_par.linear.stencil.grid import GROUND, NO_FACE, Grid, Ties, reduced_grid
from iwg_par.linear.stencil.shell import Shell
from iwg_par.parallel import petsc


def random_grid(shape, kinds, seed):
    """With voids, leaks, and a seam across x whose facets this rank shares with itself. Also the whole matrix."""
    random = np.random.default_rng(seed)
    own = random.integers(1, kinds + 1, shape) * (random.random(shape) < 0.8)
    table = 10 ** random.uniform(-2, 2, (kinds + 1, 4)) * [1, 1, 1, 1e-3]
    cells = np.arange(own.size).reshape(shape)
    nodes, count = np.cumsum(own > 0) - 1, np.count_nonzero(own)
    links = []
    for axis in range(3):
        low, high = (np.delete(cells, end, axis).ravel() for end in (-1, 0))
        low, high = (one[(own.take(low) > 0) & (own.take(high) > 0)] for one in (low, high))
        links.append((nodes[low], nodes[high], 1 / (table[own.take(low), axis] + table[own.take(high), axis])))
    is_open = (own[0] > 0) & (own[-1] > 0)
    facets, ties = np.arange(is_open.sum()), []
    for face, seam in ((1, cells[-1][is_open]), (0, cells[0][is_open])):
        conductances = 10 ** random.uniform(-2, 2, len(seam))
        ties.append(Ties(seam, np.full(len(seam), face), facets + (1 - face) * len(facets), conductances))
        links.append((nodes[seam], count + facets, conductances))
    leaks = np.append(table[own[own > 0], 3], np.zeros(len(facets)))
    for face, tied in ((4, cells[:, :, 0][own[:, :, 0] > 0]), (NO_FACE, cells[own > 0][::7])):
        ties.append(Ties(tied, np.full(len(tied), face), np.full(len(tied), GROUND), random.random(len(tied))))
        leaks[nodes[tied]] += ties[-1].conductances
    one, other, conductances = map(np.concatenate, zip(*links, strict=True))
    matrix = coo_matrix((-conductances, (one, other)), shape=(len(leaks),) * 2)
    matrix = matrix + matrix.T
    matrix += diags(leaks - np.ravel(matrix.sum(axis=1)))
    return Grid(shape, lambda low, high: (own[low:high], table), Ties.joined(ties), 2 * len(facets)), matrix


@pytest.mark.parametrize("kinds", [1, 3, 5000])
@pytest.mark.parametrize("shape", [(9, 6, 7), (1, 5, 4), (2, 1, 1), (13, 11, 1)])
def test_the_shells_are_the_schur_complement_and_a_symmetric_definite_preconditioner(monkeypatch, shape, kinds):
    monkeypatch.setattr(grids, "_AT_A_TIME", 1)
    monkeypatch.setattr(multigrid, "_LEAST_ROWS", 5)
    petsc.start(MPI.COMM_WORLD)
    grid, matrix = random_grid(shape, kinds, seed=kinds)
    facets = grid.facet_count // 2
    shell = Shell(MPI.COMM_SELF, lambda: reduced_grid(grid), facets, np.arange(facets))
    with petsc.options({"mg_coarse_ksp_type": "preonly", "mg_coarse_pc_type": "lu"}, {}):
        shell.set_up_coarsest()
    x, y = shell.createVecs(None)

    def columns(operation):
        for unit in np.eye(shell.layout.total):
            x.array = unit
            with shell.working():
                operation(None, x, y)
            yield y.array.copy()

    schur, inverse = (np.array(list(columns(operation))) for operation in (shell.mult, shell.apply))
    assert np.abs(inverse - inverse.T).max() <= 1e-11 * np.abs(inverse).max()
    eigenvalues = np.linalg.eigvals(inverse @ schur).real
    assert eigenvalues.min() > 0.01 and eigenvalues.max() < 2

    wanted, boxes = np.random.default_rng(0).random(matrix.shape[0]), matrix.shape[0] - facets
    loads = matrix @ wanted
    shell.load(loads[:boxes], np.tile(loads[boxes:] / 2, 2))
    with shell.working():
        shell.restore_right_side()
        x.array = np.linalg.solve(schur, shell.right_side.array)
    found = np.concatenate([values for _, values in shell.complete(x)])
    assert found == pytest.approx(np.append(wanted, wanted[boxes:]), abs=1e-8)
    shell.close()


PREPARE = """
import sys
from mpi4py import MPI
from iwg_par.linear.stencil import compiling, stars
del compiling.kernel.instances[1:]
compiling.prepare(MPI.COMM_WORLD)
print(compiling.kernel.instances[0]._compiled.stats.cache_path)
"""


def test_jobs_that_start_together_compile_once_although_neither_install_nor_home_can_be_written(tmp_path):
    """A file in a folder's place stops even root."""
    shutil.copytree(Path(iwg_par.__file__).parent, tmp_path / "iwg_par", ignore=shutil.ignore_patterns("__pycache__"))
    (blocked := tmp_path / "iwg_par/linear/stencil/__pycache__").touch()
    kept = {key: value for key, value in os.environ.items() if not key.startswith(("OMPI_", "PMI", "NUMBA_"))}
    environment = kept | {"XDG_CACHE_HOME": str(blocked), "TMPDIR": str(tmp_path), "PYTHONPATH": str(tmp_path)}

    def started():
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, "-c", PREPARE], cwd=tmp_path, env=environment, **pipes)

    folders, notices = zip(*(job.communicate() for job in [started(), started()]), strict=True)
    assert "".join(notices).count(NOTICE) == 1, notices
    assert folders[0] == folders[1] and folders[0].startswith(str(tmp_path / f"iwg_par-{os.getuid()}"))
    for damaged in Path(folders[0].strip()).glob("*.nb[ic]"):
        damaged.write_bytes(b"cut short")
    job = started()
    assert NOTICE in job.communicate()[1] and job.returncode == 0
