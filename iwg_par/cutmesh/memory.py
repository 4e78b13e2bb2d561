"""The peak memory of a solve, from a census of its cells. `scripts/benchmark quotes` checks it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from iwg_par.errors import InputError, TooCoarse, TooLarge
from iwg_par.linear.stencil.choice import LEAST_UNKNOWNS, has_numba
from iwg_par.parallel.capacity import require_machines
from iwg_par.parallel.collective import Comm
from iwg_par.problem.compiled import CompiledProblem

Counts = np.ndarray | float

_ALL_CUT = 0.75  # of the cells: with more cut, a coarser mesh is no remedy

# In bytes, but for the corners and the factors.
_RANK = 130e6  # Python, PETSc and MPI
_CELL = {2: 220, 3: 10}  # by dimension: any cell, even a void
_BOX = 460  # a whole cell that conducts, in 3D
# Where no matrix is stored:
_NUMBA = 105e6  # on each rank
_LEAN_CELL = {2: 220, 3: 5}
_LEAN_WHOLE = {2: 300, 3: 54}
_SEVERAL_BETAS = 28  # more for a whole cell in 3D; and likewise:
_OWN_BETA = 40
_PERIODIC = 55
_PIECE = 4000  # one that conducts, in 3D
_HIGHER_BOX_AND_PIECE = {2: (7000, 25_000), 3: (18_000, 80_000)}  # in 3D, by order
_CORNERS = (3, 4, 6)  # of a cell in 2D; between these the next two are interpolated
_POLYGON = (410, 820, 2500)  # a whole cell that conducts, at order 1
_HIGHER_UNKNOWN = (970, 970, 1300)  # an unknown, above order 1
_CUT_POLYGON = 4000  # besides any dense matrix
_GENTLE = 0.45  # what GAMG adds to whole cells at order 1, where the interfaces are too close for large aggregates
_WIDE_SPACING = 64  # cells for each cut one, as in `solver_defaults`
_DENSE_ENTRY = 3  # by a fit, since the sizes below are bounds
_DENSE_SIDE = 400  # times order + 1
_CROWDED_CELL = 40_000  # at order 1: a dense matrix that four cells in its place would undercut
_BATCH = 60e6  # for a rank, at most: the temporary arrays of one batch of cut cells


def dense_bytes(pieces: Counts, rim_sides: Counts, inner_sides: Counts, order: int) -> float:
    """For the matrices and the factors of general elements in 2D, from these counts for each cell."""
    terms = (order + 1) * (order + 2) // 2
    widths = pieces * terms + (rim_sides + inner_sides / 2) * order + 1
    heights = pieces * order * (order + 1) + (rim_sides + 1.5 * inner_sides) * order
    entries = widths * (np.maximum(heights, widths) + widths)
    return float(np.sum(_DENSE_ENTRY * entries + _DENSE_SIDE * (order + 1) * (rim_sides + inner_sides)))


@dataclass
class Census:
    """Of all ranks' cells: counted, or foreseen from a sample."""

    problem: CompiledProblem
    order: int
    cells: float
    whole: float = 0  # the uncut cells that conduct
    cut: float = 0
    pieces: float = 0  # of the cut cells, that conduct
    corners: float = 4  # of a cell in 2D, on average
    general: float = 0  # the share of the whole cells that are no copies of others
    dense: float = 0  # of the cut cells, as `dense_bytes` gives them
    is_periodic: bool = False  # along all axes
    is_stored: bool = False  # once it is known that the matrix is

    @property
    def is_lean(self) -> bool:
        """Whether the solver that stores no matrix would serve, unless PETSc's options forbid it."""
        scans = self.problem.scans
        materials = self.problem.materials
        is_plain = all(material.is_diagonal and not material.level_set for material in materials)
        follows_pixels = bool(scans) and not self.cut and not any(scan._is_smooth for scan in scans)
        is_possible = is_plain and follows_pixels and self.order == 1 and self.corners == 4 and not self.is_stored
        return is_possible and self.unknowns >= LEAST_UNKNOWNS and has_numba()

    @property
    def unknowns(self) -> float:
        if self.problem.dimension == 3 and self.order > 1:
            return 3 * (self.whole + self.pieces) * self.order * (self.order + 1) / 2
        if self.problem.dimension == 3:
            return self.whole + 3 * self.pieces
        return ((self.whole + self.cut) * self.corners / 2 + self.cut) * self.order

    @property
    def entries(self) -> float:
        """Of the matrix."""
        if self.is_lean:
            return self.unknowns
        if self.problem.dimension == 3 and self.order > 1:
            return 4 * self.order * (self.order + 1) * self.unknowns
        if self.problem.dimension == 3:
            return 7 * self.whole + 40 * self.pieces
        return (2 * self.corners - 1) * self.order * self.unknowns

    def peak(self, ranks: int) -> float:
        """The sum over the ranks."""
        dimension = self.problem.dimension
        if self.is_lean:
            of_whole: float = _LEAN_WHOLE[dimension]
            if dimension == 3:
                conductors = [material for material in self.problem.materials if not material.is_void]
                varies = not all(material.beta.is_constant for material in conductors)
                of_whole += _SEVERAL_BETAS * (varies or len(conductors) > 1) + _OWN_BETA * varies
                of_whole += _PERIODIC * self.is_periodic
            return ranks * (_RANK + _NUMBA) + _LEAN_CELL[dimension] * self.cells + of_whole * self.whole
        if dimension == 3 and self.order > 1:
            box, piece = _HIGHER_BOX_AND_PIECE[self.order]
            is_constant = all(material.beta.is_constant for material in self.problem.materials)
            of_whole = (box if is_constant else piece) * self.whole
            of_cut = piece * self.pieces
        elif dimension == 3:
            of_whole = _BOX * self.whole
            of_cut = _PIECE * self.pieces
        elif self.order > 1:
            of_whole = float(np.interp(self.corners, _CORNERS, _HIGHER_UNKNOWN)) * self.unknowns
            is_constant = all(material.beta.is_constant for material in self.problem.materials)
            of_whole += (self.general if is_constant else 1) * self.whole * dense_bytes(1, self.corners, 0, self.order)
            of_cut = _CUT_POLYGON * self.cut + self.dense
        else:
            of_whole = float(np.interp(self.corners, _CORNERS, _POLYGON)) * (self.whole + self.cut)
            of_whole *= 1 + _GENTLE * (self.cells <= _WIDE_SPACING * self.cut)
            of_cut = _CUT_POLYGON * self.cut + self.dense
        return ranks * _RANK + _CELL[dimension] * self.cells + of_whole + of_cut + min(of_cut / 3, ranks * _BATCH)

    def require_room(self, comm: Comm, what: str, advice: str = "use a coarser mesh") -> None:
        """Collective. `what` is such as "the 64 x 64 square mesh"."""
        needed = self.peak(comm.size)
        kind: type[InputError] = TooLarge
        if self.dense > needed / 2 and self.dense > _CROWDED_CELL * self.order**2 * self.cut > 0:
            advice = "use a finer mesh, since most of that is for cells that hold many pieces"
            kind = TooCoarse
        elif self.cut > _ALL_CUT * self.cells:
            advice = "take a smaller box: nearly all cells are cut, so the interfaces may need finer ones still"
        if self.is_stored and (lean := replace(self, is_stored=False)).is_lean:
            advice += f". With no stored matrix, it would need {lean.peak(comm.size) / 1e9:.3g} GB"
        elif self.problem.scans and not has_numba():
            advice += ". With numba (pip install 'iwg_par[fast]'), a scan taken as voxels needs far less"
        rows = self.unknowns / (2 if self.is_lean and self.problem.dimension == 3 else 1)
        require_machines(comm, needed, round(rows), round(self.entries), what, advice, kind)
