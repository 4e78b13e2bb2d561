"""The solution at arbitrary points."""

from __future__ import annotations

import numpy as np

from iwg_par.element.common import times
from iwg_par.errors import InputError
from iwg_par.geometry.locate import PointIndex
from iwg_par.mesh.local import LocalMesh
from iwg_par.parallel.collective import reduced
from iwg_par.polygons import Polygons, position_text
from iwg_par.ragged import add_at
from iwg_par.results.state import State, values_at


def _may_hold(index: PointIndex, x: np.ndarray, y: np.ndarray) -> bool:
    """A cheap test that spares most batches the search for a few probes."""
    margin = 1e-6 * (np.ptp(x) + np.ptp(y))
    px, py = index.points.real, index.points.imag
    return len(px) > 1000 or bool(
        np.any(
            (px >= x.min() - margin) & (px <= x.max() + margin) & (py >= y.min() - margin) & (py <= y.max() + margin)
        )
    )


def sample(state: State, points: np.ndarray) -> np.ndarray:
    """Collective. Rows u, flux x, flux y and material; NaN outside the mesh.

    Where pieces meet, the mean over them: no piece or rank is preferred.
    """
    sums = np.zeros((5, len(points)))
    index = PointIndex(points)
    for batch, recovered in state.batches() if len(points) else ():
        polygons = batch.polygons()
        if not _may_hold(index, polygons.points.real, polygons.points.imag):
            continue
        found, pieces = index.matches(polygons)
        flux = -times(batch.elements.beta, recovered.weak_gradient)[:, pieces]
        materials = np.broadcast_to(batch.materials, len(polygons))[pieces]
        u = values_at(polygons, recovered, pieces, points[found])
        for total, values in zip(sums, (u, *flux, materials, np.ones(len(found))), strict=True):
            add_at(total, found, values)
    sums = reduced(state.equations.cut.mesh.comm, sums)
    return sums[:4] / np.where(sums[4] > 0, sums[4], np.nan)


def require_inside(mesh: LocalMesh, points: np.ndarray) -> None:
    """Collective."""
    is_found, index = np.zeros(len(points)), PointIndex(points)
    for _, corners in mesh.chunks() if len(points) else ():
        if _may_hold(index, mesh.x[corners], mesh.y[corners]):
            cells = Polygons(np.arange(corners.shape[1] + 1) * len(corners), mesh.positions(corners.T.ravel()))
            is_found[index.matches(cells)[0]] = 1
    for point in points[reduced(mesh.comm, is_found) == 0]:
        raise InputError(
            f"the probe {position_text(point.real, point.imag)} lies outside the mesh, whose box is {mesh.box.tolist()}"
        )
