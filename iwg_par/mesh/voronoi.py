"""Lloyd-smoothed random Voronoi meshes of a box, bounded by mirrored seeds in the manner of PolyMesher."""

from __future__ import annotations

import numpy as np
from scipy.spatial import Delaunay

from iwg_par.arrays.graphs import component_labels
from iwg_par.arrays.ragged import offsets_of
from iwg_par.mesh.polygons import PolygonMesh
from iwg_par.mesh.structured import scaled_to_box

# Lloyd steps between triangulations. Once the seeds move little, an old triangulation is nearly right, and far cheaper.
_STEPS = (1, 1, 1, 2, 2, 3, 4, 4, 6, 6)
_MIRRORED_BAND = 3.0  # in cell widths
_SAME_POINT = 1e-8


class _Diagram:
    """Seeds are complex numbers in [0, nx] x [0, ny]."""

    def __init__(self, seeds: np.ndarray, nx: int, ny: int) -> None:
        self.extent = nx, ny
        distances = (seeds.real, nx - seeds.real, seeds.imag, ny - seeds.imag)
        self.bands = [np.flatnonzero(distance < _MIRRORED_BAND) for distance in distances]
        everything = self._with_mirrors(seeds)
        self.delaunay = Delaunay(np.column_stack([everything.real - nx / 2, everything.imag - ny / 2]))
        self.kept = (self.delaunay.simplices < len(seeds)).any(axis=1)
        self.triangles = np.ascontiguousarray(self.delaunay.simplices[self.kept].T, dtype=np.intp)

    def _with_mirrors(self, seeds: np.ndarray) -> np.ndarray:
        left, right, bottom, top = (seeds[band].conj() for band in self.bands)
        return np.concatenate([seeds, -left, 2 * self.extent[0] - right, bottom, 2j * self.extent[1] + top])

    def circumcentres(self, seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        corners = self._with_mirrors(seeds)[self.triangles]
        b, c = corners[1] - corners[0], corners[2] - corners[0]
        return corners, corners[0] + b * c * (c - b).conj() / (2j * (b * c.conj()).imag)

    def centroids(self, seeds: np.ndarray) -> np.ndarray:
        corners, centres = self.circumcentres(seeds)
        area, moment_x, moment_y = np.zeros((3, len(seeds)))
        for k in range(3):  # the kite between a seed, the midpoints of its two sides and the circumcentre
            ahead, behind = (corners[k - 2] - corners[k]) / 2, (corners[k - 1] - corners[k]) / 2
            centre = centres - corners[k]
            first, second = (ahead.conj() * centre).imag, (centre.conj() * behind).imag
            moment = (first * (ahead + centre) + second * (behind + centre)) / 3
            for total, part in ((area, first + second), (moment_x, moment.real), (moment_y, moment.imag)):
                total += np.bincount(self.triangles[k], part, len(seeds))[: len(seeds)]
        x, y = seeds.real + moment_x / area, seeds.imag + moment_y / area
        return np.clip(x, 0.01, self.extent[0] - 0.01) + 1j * np.clip(y, 0.01, self.extent[1] - 0.01)

    def vertices(self, seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct circumcentres, and each triangle's. Two seeds and their mirrors share one."""
        centres = self.circumcentres(seeds)[1]
        number = np.append(np.where(self.kept, np.cumsum(self.kept) - 1, -1), -1)
        neighbours = number[self.delaunay.neighbors[self.kept]]
        rows, sides = np.nonzero((neighbours >= 0) & (np.abs(centres[neighbours] - centres[:, None]) < _SAME_POINT))
        vertex_of = component_labels(len(centres), rows, neighbours[rows, sides])
        vertices = np.empty(vertex_of.max() + 1, dtype=complex)
        vertices[vertex_of] = centres
        return vertices, vertex_of


def voronoi_polygons(nx: int, ny: int, box: np.ndarray, seed: int) -> PolygonMesh:
    # One random seed in each grid square: Lloyd's method is slowest at evening out density, and this starts even.
    jitter = np.random.RandomState(seed).uniform(0.01, 0.99, (2, ny, nx))  # NumPy keeps this stream fixed
    seeds = (np.arange(nx) + jitter[0] + 1j * (np.arange(ny)[:, None] + jitter[1])).ravel()
    for steps in _STEPS:
        diagram = _Diagram(seeds, nx, ny)
        for _ in range(steps):
            seeds = diagram.centroids(seeds)
    diagram = _Diagram(seeds, nx, ny)
    vertices, vertex_of = diagram.vertices(seeds)
    pairs = np.unique(diagram.triangles * len(vertices) + vertex_of)
    cells, corners = np.divmod(pairs[pairs < len(seeds) * len(vertices)], len(vertices))
    corners = corners[np.lexsort((np.angle(vertices[corners] - seeds[cells]), cells))]
    points, extent = np.column_stack([vertices.real, vertices.imag]), np.array([nx, ny])
    unit = np.where(points < _SAME_POINT, 0, np.where(points > extent - _SAME_POINT, 1, points / extent))
    return PolygonMesh(scaled_to_box(unit, box), offsets_of(np.bincount(cells)), corners)
