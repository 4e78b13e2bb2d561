"""The public result of a solve."""

from __future__ import annotations

import hashlib
import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix

from iwg_par.arrays.axes import AXES
from iwg_par.cutmesh.grid.cut_grid import CutGrid
from iwg_par.drawing.picture import Picture, Target
from iwg_par.equations.field import Field
from iwg_par.errors import InputError, as_path, warn_caller
from iwg_par.output import files
from iwg_par.output.grid import write_grid_files
from iwg_par.output.on_grid import arrays_on_grid
from iwg_par.output.pictures import plot_solution, view_for
from iwg_par.output.surfaces import write_surfaces
from iwg_par.output.system import gathered_system
from iwg_par.output.unstructured import write_unstructured
from iwg_par.output.vtk import surface_path
from iwg_par.parallel.collective import on_root, together
from iwg_par.results.arrays import SolutionArrays, all_arrays, gathered_arrays
from iwg_par.results.effective import shown_axis
from iwg_par.results.estimate import Estimate
from iwg_par.results.probing import as_points, sample
from iwg_par.results.report import Phases, peak_memory


def _stacked(coordinates: tuple[ArrayLike, ...], dimension: int) -> np.ndarray:
    if len(coordinates) != dimension:
        form = ", ".join(AXES[:dimension])
        raise InputError(f"the problem is {dimension}D, so give points or {form}, not {len(coordinates)} coordinates")
    try:
        return np.stack(np.broadcast_arrays(*(np.asarray(one, dtype=float) for one in coordinates)), axis=-1)
    except (TypeError, ValueError) as error:
        raise InputError(f"the coordinates must be numbers, or arrays whose shapes broadcast: {error}") from None


def _drive(report: dict[str, Any]) -> str:
    """Which of the solves behind effective values this is."""
    if "effective" not in report:
        return ""
    axis = shown_axis(along := report["effective"]["along"])
    return f"{'driven' if along[axis] else 'no path'} along {axis}"


class Solution:
    """Made by `solve` and `effective`. `report` is the same on every rank, and every method but `arrays` is collective.

    >>> ends = [Boundary("left", dirichlet=1), Boundary("right", dirichlet=0)]
    >>> solution = solve(Mesh.generate("square", 4), Problem([Material("bar", beta=3)], ends))
    >>> round(solution.report["boundary_flux"]["right"], 6)
    3.0
    >>> solution.u([0.25, 0.5, 0.75], 0.5).round(6).tolist()
    [0.75, 0.5, 0.25]
    >>> solution.plot("flux.png", field="flux")
    """

    def __init__(self, field: Field, estimate: Estimate, report: dict[str, Any], phases: Phases) -> None:
        self.report = report
        self._field = field
        self._estimate = estimate
        self._phases = phases
        self._comm = phases.comm
        self._dimension = field.domain.problem.dimension
        on_root(self._comm, lambda: warn_caller(report["warnings"]))

    def __repr__(self) -> str:
        return (
            "<Solution: order {order}, {cells} cells, u from {u_range[0]:.4g} to {u_range[1]:.4g}, estimated error "
            "{error_estimate[relative]:.2g}, {count} warning(s)>"
        ).format(**self.report, count=len(self.report["warnings"]))

    @property
    def t(self) -> float | None:
        """Its time, if the problem has one."""
        return self.report.get("time", {}).get("t")

    def _sample(self, points: ArrayLike, further: tuple[ArrayLike, ...]) -> np.ndarray:
        with together(self._comm):
            given = _stacked((points, *further), self._dimension) if further else points
            positions = as_points(given, "points", self._dimension)
        if len(set(self._comm.allgather(hashlib.sha1(positions.tobytes()).digest()))) > 1:
            raise InputError("every rank must ask for the same points")
        rows = sample(self._field, positions.reshape(-1, self._dimension))
        return rows.reshape(len(rows), *positions.shape[:-1])

    def u(self, points: ArrayLike, *further: ArrayLike) -> np.ndarray:
        """`u(x, y)` or `u(x, y, z)` with arrays that broadcast, or `u(points)` with the shape (..., d).

        The values are the same on every rank. They are NaN outside the mesh and in voids.
        """
        return self._sample(points, further)[0]

    def flux(self, points: ArrayLike, *further: ArrayLike) -> np.ndarray:
        """-beta grad u, with its components along the last axis. The arguments are those of `u`."""
        return np.moveaxis(self._sample(points, further)[1:-1], 0, -1)

    def arrays(self) -> SolutionArrays:
        """This rank's share of the solution."""
        return all_arrays(self._field)

    def gather(self) -> SolutionArrays | None:
        """The whole solution on rank 0, with its pieces in the order of their cells. The other ranks get None."""
        with together(self._comm):
            own = all_arrays(self._field)
        return gathered_arrays(self._comm, own)

    def grid(self) -> dict[str, np.ndarray] | None:
        """On rank 0, "u" and "flux" at the centres of the image's pixels, or else of a 3D grid's cells.

        They have the shape of the image's array, and the flux a last axis for x, y and z. In voids and in the parts
        that those cut off, they are NaN. The other ranks get None.
        """
        return arrays_on_grid(self._field)

    def system(self) -> tuple[csr_matrix, np.ndarray, np.ndarray] | None:
        """On rank 0, `(A, b, x)`: the assembled matrix, its right-hand side, and the solution found for A x = b.

        The unknowns that a Dirichlet condition fixes are left out. The other ranks get None.
        """
        return gathered_system(self._field)

    def write(self, path: str | os.PathLike[str]) -> None:
        """A .vtu file for ParaView."""
        with self._phases("output"):
            if isinstance(cut := self._field.domain.cut, CutGrid):
                write_grid_files(cut, self._field, self._estimate, as_path(path))
                if not self._field.domain.problem.scans:  # whose cells show their materials well enough
                    closed = on_root(self._comm, lambda: surface_path(as_path(path)))
                    write_surfaces(cut, self._field, self.report["u_range"], closed)
            else:
                write_unstructured(self._field, self._estimate, as_path(path))
        self._update_costs()

    def plot(
        self,
        path: Target = None,
        *,
        field: str = "u",
        ax: Any = None,
        title: str = "",
        box: ArrayLike | None = None,
        plane: str | None = None,
        view: str | tuple[float, float] | None = None,
    ) -> Any:
        """Draw the `field` "u", "flux", "materials" or "error", over the whole mesh or within a `box`.

        With a `path`, the picture is saved. Without one, rank 0 gets a new Matplotlib figure, or else the axes `ax`
        that it was drawn into; the other ranks get None. 3D shows three slices, or one `plane`, as "z" or "z=0.3".
        With a `view` it shows the surfaces in perspective, as it does by default if there is a solid: "surface" from
        above and from below, or from an azimuth and an elevation in degrees. "slices" turns that off.
        """
        with self._phases("output"):
            if str(field).strip().lower() != "materials":
                title = ", ".join(filter(None, [str(title), _drive(self.report)]))
            view = view_for(self._field.domain.problem, plane, view)
            picture = Picture(self._comm, self._field.domain.cut.mesh.box, path, ax, title, box, plane, view)
            result = plot_solution(picture, self._field, self._estimate, self.report["u_range"], field)
        self._update_costs()
        return result

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """The report as JSON."""
        on_root(self._comm, lambda: files.write_json(as_path(path), self.report))

    def _update_costs(self) -> None:
        self.report |= {"seconds": self._phases.slowest(), "peak_memory_mb": peak_memory(self._comm)}
