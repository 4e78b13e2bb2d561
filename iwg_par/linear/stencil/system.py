"""The global system and its CG, where the matrix is a shell. They take the places of `System` and `Krylov`."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.arrays.zeros import unwritten_zeros
from iwg_par.linear.krylov import Krylov
from iwg_par.linear.numbering import Numbering
from iwg_par.linear.settings import KrylovSettings, below_the_shell
from iwg_par.linear.stencil.grid import Reduced
from iwg_par.linear.stencil.shell import Shell
from iwg_par.parallel import petsc
from iwg_par.parallel.collective import reduced

_ROUNDING = 1e-12  # times the contrast: a residual that CG has reduced by less has not drifted from the true one
_MAPPED = 1 << 22  # bytes


def return_freed_arrays() -> None:
    """SuperLU, which Debian's PETSc loads, tells glibc to keep all memory that is freed. This undoes that."""
    library = ctypes.CDLL(None)
    if hasattr(library, "mallopt") and hasattr(library, "malloc_trim"):
        library.mallopt(-4, 65536)  # M_MMAP_MAX, as by default
        library.mallopt(-3, _MAPPED)  # M_MMAP_THRESHOLD
        library.mallopt(-1, _MAPPED)  # M_TRIM_THRESHOLD: the arrays of one chunk stay for the next
        library.malloc_trim(0)


class ShellKrylov(Krylov):
    """Collective. Takes the shell over."""

    def __init__(self, system: ShellSystem, settings: KrylovSettings) -> None:
        self._shell = system.shell
        super().__init__(self._shell.matrix(), system.numbering, replace(settings, defaults=below_the_shell()))

    def close(self) -> None:
        super().close()
        self._shell.close()
        return_freed_arrays()

    def _discard_hierarchy(self) -> None:
        super()._discard_hierarchy()
        self._shell.discard_coarsest()

    def _set_preconditioner(self) -> None:
        self._shell.set_up_coarsest()
        self.ksp.getPC().setType("python")
        self.ksp.getPC().setPythonContext(self._shell)

    def solution(self, reduction: float | None) -> Any:
        """For the shell's right side. The KSP is not kept, since its work vectors would add to the peak of memory."""
        solution = self._shell.layout.vector()
        with self._shell.working():
            self._solve(self._shell.right_side, solution, reduction)
            super()._discard_hierarchy()
        return solution

    def _run(self, right_side: Any, solution: Any, reduction: float | None) -> None:
        self._shell.restore_right_side()
        super()._run(right_side, solution, reduction)

    def relative(self, norm: float) -> float:
        return norm / self._first_norm if self._first_norm else 0.0

    def summary(self) -> dict[str, Any]:
        own = {"converged": self.has_converged, "iterations": self.iterations}
        kinds = {"ksp": "cg", "pc": "mg", "mat_type": "shell", "matrix_free": True}
        return own | {"relative_residual": self.relative_residual} | kinds


class ShellSystem:
    """All methods are collective. The first `boxes` nodes are all free, and the numbering is of those that follow."""

    def __init__(self, build: Callable[[], Reduced], boxes: int, numbering: Numbering, contrast: float) -> None:
        return_freed_arrays()
        self.numbering = numbering
        self.shell = Shell(numbering.comm, build, numbering.owned_count, numbering.ghost_rows)
        self._boxes = boxes
        self._contrast = contrast
        self._changes = 0.0  # the sum of their squares
        return_freed_arrays()

    def _parts(self, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return residual[: self._boxes, 0], residual[self._boxes :, 0][self.numbering.unknowns]

    def load(self, residual: np.ndarray) -> None:
        self.shell.load(*self._parts(residual))

    def correct(self, unknowns: DoubleDouble, solver: ShellKrylov, reduction: float | None) -> None:
        """The first guess takes no memory during the solve, if it is one number on all boxes."""
        boxes = self._boxes
        is_first = reduction is None
        if is_level := is_first and boxes > 0 and np.ptp(unknowns.values[:boxes]) == 0:
            level = unknowns.values[0, 0]
            unknowns.values = unknowns.values[boxes:].copy()
        return_freed_arrays()
        try:
            solution = solver.solution(reduction)
        finally:
            return_freed_arrays()
            if is_level:
                values = unwritten_zeros((boxes + len(unknowns.values), 1))
                values[:boxes] = level
                values[boxes:] = unknowns.values
                unknowns.values = values
        self._changes *= not is_first
        for nodes, change in self.shell.complete(solution):
            self._changes += change @ change
            if nodes.start == boxes:
                own = np.zeros((len(unknowns.values) - boxes, 1))
                own[self.numbering.unknowns, 0] = change
                DoubleDouble(unknowns.values[boxes:], unknowns.remainders[boxes:]).add(own)
            elif is_first and self._contrast * _ROUNDING <= solver.rtol:
                unknowns.values[nodes, 0] += change  # a remainder would take memory, and be far below the error
            else:
                DoubleDouble(unknowns.values[nodes, 0], unknowns.remainders[nodes, 0]).add(change)
        solution.destroy()
        return_freed_arrays()

    def preconditioned_norm(self, residual: np.ndarray, solver: ShellKrylov) -> float:
        """Relative to the first residual; 0 where rounding cannot have misled CG."""
        is_by_rtol = solver.reason == petsc.library().KSP.ConvergedReason.CONVERGED_RTOL
        if self._contrast * _ROUNDING <= solver.rtol or not is_by_rtol:
            return 0.0
        return solver.relative(self.shell.preconditioned_norm(*self._parts(residual)))

    def backward_error(self, residual: np.ndarray, spread: float) -> float:
        """As `System` has it."""
        on_boxes, on_facets = self._parts(residual)
        with self.numbering.ghosts() as ghosts:
            own = self.shell.scaled_squares(on_boxes, ghosts.summed(on_facets)[: ghosts.owned_count])
        error, size = reduced(self.numbering.comm, [own, self._changes])
        return float(np.sqrt(error / max(size, spread**2, error))) if error else 0.0
