"""A solution at the centres of a scan's pixels, as arrays in the scan's shape."""

from __future__ import annotations

import numpy as np

from iwg_par.equations.field import Field
from iwg_par.errors import InputError
from iwg_par.parallel.collective import gathered, together
from iwg_par.results.probing import flux_at, sample
from iwg_par.shapes.images.pixel_grid import PixelGrid, along_coordinates

_AT_A_TIME = 1 << 18


def _grid_of(field: Field) -> PixelGrid:
    problem, mesh = field.domain.problem, field.domain.cut.mesh
    if problem.scans:
        return problem.scans[0]._grid
    if problem.dimension == 3:
        return PixelGrid(tuple(mesh.counts.tolist()), mesh.box)  # type: ignore[union-attr]
    raise InputError("grid() needs an image or a 3D grid; solution.u(x, y) and solution.flux(x, y) take any points")


def _has_one_cell_a_pixel(field: Field, grid: PixelGrid) -> bool:
    """Collective."""
    cut = field.domain.cut
    is_same = cut.follows_pixels and cut.mesh.global_cell_count == np.prod(grid.counts, dtype=float)
    is_same = is_same and grid.coincides_with(PixelGrid(grid.counts, cut.mesh.box))
    is_same = is_same and tuple(getattr(cut.mesh, "counts", grid.counts)) == grid.counts
    return not field.domain.comm.allreduce(int(not is_same or len(cut.piece_materials) > 0))


def arrays_on_grid(field: Field) -> dict[str, np.ndarray] | None:
    """Collective. On rank 0, u and the flux; NaN where there is no solution."""
    comm, d = field.domain.comm, field.domain.problem.dimension
    with together(comm):
        grid = _grid_of(field)
        shape = grid.counts[::-1] if comm.rank == 0 else (0,) * d
        found = {"u": np.full(shape, np.nan), "flux": np.full((*shape, d), np.nan)}
    views = [along_coordinates(array) for array in (found["u"], *np.moveaxis(found["flux"], -1, 0))]

    def put(rows: np.ndarray) -> None:
        """Each holds a point, u and the flux."""
        if comm.rank == 0:
            pixels = grid.pixels_at(rows[:, :d])
            for view, values in zip(views, rows[:, d:].T, strict=True):
                view[pixels] = values

    def own_rows(number: int, start: int) -> np.ndarray:
        part = field.parts[number]
        rows = np.arange(start, min(start + _AT_A_TIME, len(part.batch)))
        points = part.batch.centres(rows)[None]
        return np.column_stack([points[0], part.u_at(rows, points)[0], *flux_at(field, part, rows, points)[:, 0]])

    if _has_one_cell_a_pixel(field, grid):
        chunks = [(k, start) for k, part in enumerate(field.parts) for start in range(0, len(part.batch), _AT_A_TIME)]
        for turn in range(max(comm.allgather(len(chunks)))):
            with together(comm):
                rows = own_rows(*chunks[turn]) if turn < len(chunks) else np.zeros((0, 2 * d + 1))
            put(gathered(comm, rows))
    else:
        count = int(np.prod(grid.counts))
        for start in range(0, count, _AT_A_TIME):
            pixels = np.unravel_index(np.arange(start, min(start + _AT_A_TIME, count)), grid.counts)
            points = grid.box[0] + (np.column_stack(pixels) + 0.5) * grid.steps
            put(np.column_stack([points, *sample(field, points)[:-1]]))
    return found if comm.rank == 0 else None
