"""The public mesh: a description that each communicator builds and partitions once, when it is first used."""

from __future__ import annotations

import numbers
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from iwg_par.arrays.axes import AXES, axis_numbers
from iwg_par.arrays.points import as_box, position_text, rounding
from iwg_par.arrays.ragged import offsets_of, take_rows
from iwg_par.drawing.picture import Picture, Target
from iwg_par.errors import InputError, as_path, choice
from iwg_par.mesh import hdf5
from iwg_par.mesh.block import Block
from iwg_par.mesh.formats import read_polygons
from iwg_par.mesh.local import Cells, LocalMesh
from iwg_par.mesh.periodic import with_matching_sides
from iwg_par.mesh.plotting import plot_grid, plot_polygons
from iwg_par.mesh.polygons import PolygonMesh
from iwg_par.mesh.repair import repair
from iwg_par.mesh.slices import MeshSlice, distribute, slice_from_root, whole_slice
from iwg_par.mesh.structured import structured_cells
from iwg_par.mesh.vertex_level_set import VertexLevelSet
from iwg_par.mesh.voronoi import voronoi_polygons
from iwg_par.parallel import petsc
from iwg_par.parallel.capacity import require_memory, require_room
from iwg_par.parallel.collective import Comm, together, world_unless
from iwg_par.parallel.inputs import require_same_files

_EDGES_PER_SQUARE = {"square": 2, "triangle": 3, "hexagon": 3, "voronoi": 3}
CUBE = "cube"
KINDS = (*_EDGES_PER_SQUARE, CUBE)
_BYTES_TO_MAKE_A_CELL = 500
_COARSE_CELLS = {2: 100, 3: 512}  # by dimension
Axes = Sequence[str] | bool


def checked_box(box: Any, dimension: int = 2) -> np.ndarray:
    corners = as_box(box, dimension)
    if corners is None:
        ends = [[f"{axis}{end}" for axis in AXES[:dimension]] for end in ("min", "max")]
        form, order = ("], [".join(map(", ".join, ends)), " and ".join(map(" < ".join, zip(*ends, strict=True))))
        raise InputError(f"mesh.box must be [[{form}]] with {order}, not {box}")
    return corners


def _is_whole(value: Any, least: int, most: float) -> bool:
    return (
        isinstance(value, numbers.Real)
        and not isinstance(value, bool)
        and least <= value <= most  # type: ignore[operator]
        and value % 1 == 0
    )


def _coarse_counts(box: np.ndarray) -> list[int]:
    """For cells that are about as wide as high, unless the box is too slender for so few."""
    sides = box[1] - box[0]
    size = np.exp(np.log(sides).mean()) / _COARSE_CELLS[len(sides)] ** (1 / len(sides))
    return np.clip(np.round(sides / size), 2, _COARSE_CELLS[len(sides)]).astype(int).tolist()


@dataclass
class _Generated:
    kind: str
    counts: tuple[int, ...]
    box: np.ndarray
    seed: int

    def __str__(self) -> str:
        return f"the {' x '.join(f'{count:.9g}' for count in self.counts)} {self.kind} mesh"

    def require_distinct_points(self) -> None:
        if ((self.box[1] - self.box[0]) / self.counts < 1e3 * rounding(abs(self.box).max(axis=0))).any():
            raise InputError(f"the cells of {self} are too small for their distance from the origin; move mesh.box")

    def polygons(self, periodic: tuple[int, ...]) -> PolygonMesh:
        if self.kind == CUBE:
            raise InputError(f"{self} has no mesh file; each rank makes its own block in no time")
        nx, ny = self.counts
        require_memory(nx * ny * _BYTES_TO_MAKE_A_CELL, f"making {self} in one piece", "use a coarser mesh")
        if self.kind == "voronoi":
            polygons = voronoi_polygons(nx, ny, self.box, self.seed)
            for axis in periodic:
                polygons = with_matching_sides(polygons, self.box, axis)
            return polygons
        cells = structured_cells(self.kind, nx, ny, self.box, 0, 1, periodic)
        offsets, corners = take_rows(cells.offsets, np.argsort(cells.cell_ids))
        return PolygonMesh(cells.points, offsets, cells.corners[corners])


class Mesh:
    """Polygons, or a 3D grid. Make one with `generate`, `read` or `from_arrays`, alike on every rank.

    Nothing is built until a communicator uses it; later solves on that communicator reuse the partition.
    `periodic`, such as ["x", "y"], names the axes along which the opposite sides of its box are joined.

    >>> mesh = Mesh.generate("triangle", (4, 2), box=[[0, 0], [2, 1]])
    >>> len(mesh.points()), len(mesh.cells())
    (15, 16)
    >>> Mesh.from_arrays([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]]).plot("halves.png")
    """

    def __init__(
        self, source: _Generated | Path | PolygonMesh, description: dict[str, Any] | None = None, periodic: Axes = ()
    ) -> None:
        if not isinstance(description, dict):
            raise InputError("a Mesh is made by Mesh.generate(kind, n), Mesh.read(path) or Mesh.from_arrays(...)")
        self._dimension = len(source.counts) if isinstance(source, _Generated) else 2
        self._source, self._periodic = source, axis_numbers(periodic, "mesh.periodic", self._dimension)
        self._description = description | ({"periodic": [AXES[a] for a in self._periodic]} if self._periodic else {})
        self._parts: list[LocalMesh] = []
        self._joined: Mesh | None = None

    def __repr__(self) -> str:
        return f"<Mesh: {', '.join(f'{key}={value!r}' for key, value in self._description.items())}>"

    @classmethod
    def generate(
        cls,
        kind: str,
        n: int | Sequence[int] | None = None,
        box: ArrayLike | None = None,
        *,
        seed: int = 0,
        periodic: Axes = (),
    ) -> Mesh:
        """`kind` is "square", "triangle", "hexagon", "voronoi" or, in 3D, "cube".

        `n` counts cells along a side, or along each. Without it the mesh is coarse, as a start for a tolerance.
        `box` holds the low and the high corner, by default 0 and 1.
        """
        kind = choice(kind, KINDS, "mesh kind")
        dimension = 3 if kind == CUBE else 2
        if kind != CUBE and isinstance(n, Sequence | np.ndarray) and len(n) == 3:
            raise InputError(f'mesh.n has three numbers, but a {kind} mesh is 2D; 3D has only the kind "cube"')
        corners = checked_box([[0] * dimension, [1] * dimension] if box is None else box, dimension)
        n = _coarse_counts(corners) if n is None else n
        counts = list(n) if isinstance(n, Sequence | np.ndarray) else [n] * dimension
        if len(counts) != dimension or not all(_is_whole(count, 1, 1e100) for count in counts):
            form = ", ".join(f"n{axis}" for axis in AXES[:dimension])
            raise InputError(f"mesh.n must be a whole number of at least 1, or [{form}], not {n}")
        if not _is_whole(seed, 0, 2**32 - 1):
            raise InputError(f"mesh.seed must be a whole number from 0 to 2^32 - 1, not {seed}")
        counts = list(map(int, counts))
        description = {"kind": kind, "n": counts[0] if len(set(counts)) == 1 else counts, "box": corners.tolist()}
        description |= {"seed": int(seed)} if kind == "voronoi" else {}
        return cls(_Generated(kind, tuple(counts), corners, int(seed)), description, periodic)

    @classmethod
    def read(cls, path: str | os.PathLike[str], *, periodic: Axes = ()) -> Mesh:
        """Rank 0 reads and repairs the file; our own HDF5 files are read by all ranks, in slices."""
        return cls(as_path(path), {"file": os.fspath(path)}, periodic)

    @classmethod
    def from_arrays(
        cls, points: ArrayLike, cells: Sequence[Sequence[int]] | np.ndarray, *, periodic: Axes = ()
    ) -> Mesh:
        """Each cell lists its points, counted from 0, in either direction. Rank 0's arrays are used."""
        try:
            offsets = offsets_of(np.array([len(cell) for cell in cells], dtype=int))
            corners = np.array([corner for cell in cells for corner in cell], dtype=np.int64)
            polygons = PolygonMesh(np.array(points, dtype=float), offsets, corners)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"a mesh needs points as an (n, 2) array and cells as lists of integers: {error}"
            ) from None
        return cls(polygons, {"arrays": {"cells": polygons.cell_count}}, periodic)

    def points(self, comm: Comm | None = None) -> np.ndarray:
        """Collective. This rank's points, as (n, 2); those on a border between ranks appear on each."""
        return np.array(local_part(self, comm).points, order="C")

    def cells(self, comm: Comm | None = None) -> list[np.ndarray]:
        """Collective. This rank's cells in the input's order, each as counter-clockwise indices into `points(comm)`."""
        part = local_part(self, comm)
        offsets, corners = take_rows(part.offsets, np.argsort(part.cell_ids))
        return np.split(part.corners[corners], offsets[1:])[:-1]

    def plot(
        self,
        path: Target = None,
        *,
        ax: Any = None,
        title: str = "",
        box: ArrayLike | None = None,
        plane: str | None = None,
        comm: Comm | None = None,
    ) -> Any:
        """Collective. Draw the cells; the arguments and the result are those of `Solution.plot`."""
        comm = world_unless(comm)
        if self._dimension == 3:
            block = local_block(self, comm)
            return plot_grid(block.counts, block.box, Picture(comm, block.box, path, ax, title, box, plane))
        part = local_part(self, comm)
        return plot_polygons(part, Picture(comm, part.box, path, ax, title, box, plane))

    def level_set(
        self, values: ArrayLike, *, points: ArrayLike | None = None, comm: Comm | None = None
    ) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """Collective. A level set from values at `self.points(comm)`, or at `points` in any order that include them."""
        part = local_part(self, comm)
        with together(part.comm):
            try:
                data = np.asarray(values, dtype=float)
                given = None if points is None else np.asarray(points, dtype=float)[:, :2]
            except (TypeError, ValueError, IndexError):
                raise InputError(
                    "mesh.level_set takes an array of values, and perhaps points as (n, 2); a formula or a function "
                    "is a material's level_set as it is"
                ) from None
        if given is not None:
            wanted = self.points(comm)
            with together(part.comm):
                if data.shape != (len(given),):
                    raise InputError(f"the level set needs one value for each of {len(given)} points, not {data.shape}")
                distances, nearest = cKDTree(given).query(wanted)
                for point in wanted[distances > 1e-9 * np.ptp(part.box, axis=0).max() + rounding(abs(part.box).max())]:
                    raise InputError(f"the level set has no value at the mesh point {position_text(*point)}")
                data = data[nearest]
        return VertexLevelSet(part, data)


def description_of(mesh: Mesh) -> dict[str, Any]:
    """As the table [mesh] of a problem file."""
    return mesh._description


def dimension_of(mesh: Mesh) -> int:
    return mesh._dimension


def fully_periodic(mesh: Mesh) -> Mesh:
    """The same mesh, with all its opposite sides joined."""
    if len(mesh._periodic) == mesh._dimension:
        return mesh
    mesh._joined = mesh._joined or Mesh(mesh._source, mesh._description, True)
    return mesh._joined


def _is_hdf5(source: object) -> bool:
    return isinstance(source, Path) and source.suffix.lower() in hdf5.SUFFIXES


def whole_mesh(mesh: Mesh) -> MeshSlice:
    """On the calling rank alone."""
    source = mesh._source
    if isinstance(source, Path):
        return hdf5.read_hdf5(source) if _is_hdf5(source) else whole_slice(read_polygons(source))
    return whole_slice(source.polygons(mesh._periodic) if isinstance(source, _Generated) else repair(source))


def _cells(mesh: Mesh, comm: Comm, order: int) -> Cells:
    source = mesh._source
    if isinstance(source, _Generated):
        if source.kind == CUBE:
            raise InputError(f"{source} is a 3D grid, which has no list of points or cells")
        nx, ny = source.counts
        require_room(comm, _EDGES_PER_SQUARE[source.kind] * nx * ny, order, str(source))
        source.require_distinct_points()
        if source.kind != "voronoi":
            return structured_cells(source.kind, nx, ny, source.box, comm.rank, comm.size, mesh._periodic)
    if isinstance(source, Path) and _is_hdf5(source):
        require_same_files(comm, [source])
        with together(comm):
            part = hdf5.read_hdf5(source, comm.rank, comm.size)
        require_room(comm, comm.allreduce(len(part.corners)) // 2, order, str(source))
        cells = distribute(comm, part)
        with together(comm):
            hdf5.require_positive_areas(cells, source)
        return cells
    with together(comm):
        whole = whole_mesh(mesh) if comm.rank == 0 else None
    return distribute(comm, slice_from_root(comm, whole))


def local_part(mesh: Mesh, comm: Comm | None, order: int = 1) -> LocalMesh:
    """Collective. A mesh that cannot be solved on at this order is refused."""
    comm = world_unless(comm)
    for part in mesh._parts:
        if part.comm == comm:
            return part
    petsc.start(comm)
    mesh._parts.append(LocalMesh(comm, _cells(mesh, comm, order), mesh._periodic))
    return mesh._parts[-1]


def local_block(mesh: Mesh, comm: Comm) -> Block:
    """This rank's part of a 3D mesh."""
    source = mesh._source
    assert isinstance(source, _Generated)
    source.require_distinct_points()
    return Block(comm, source.counts, source.box, mesh._periodic)
