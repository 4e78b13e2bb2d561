"""A solid, given by the triangles of its surface."""

from __future__ import annotations

import numbers
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from iwg_par.errors import InputError, as_path, at_place
from iwg_par.shapes.arrays import BLOCK, real_array, refuse_path
from iwg_par.shapes.solids.distance import Distances
from iwg_par.shapes.solids.faces import Faces, faces_of
from iwg_par.shapes.solids.files import read_triangles
from iwg_par.shapes.solids.rays import Rays
from iwg_par.shapes.solids.repair import Repair
from iwg_par.shapes.solids.triangles import Edges

_EXPECTED = "a solid needs points as an (n, 3) array, and triangles as rows of three point numbers, counted from 0"


def _checked_scale(scale: float) -> float:
    if not isinstance(scale, numbers.Real) or not 1e-30 < scale < 1e30:
        raise InputError(f"scale must be a positive number, not {scale!r}")
    return float(scale)


class Solid:
    """What a surface of triangles encloses. As a function, the signed distance to that surface.

    The triangles may face either way, and need not share their points. `box` holds the low and the high corner, and
    `warnings` tells what had to be repaired.

    >>> corner = Solid([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]], [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]])
    >>> float(corner(0.1, 0.2, 0.3).round(9))
    -0.1
    """

    def __init__(self, points: ArrayLike, triangles: ArrayLike | None = None, *, scale: float = 1) -> None:
        refuse_path(points, self)
        places, corners = real_array(points, _EXPECTED), real_array(triangles, _EXPECTED)
        if places.shape[1:] != (3,) or corners.shape[1:] != (3,) or not len(corners):
            raise InputError(f"{_EXPECTED}, not arrays of the shapes {places.shape} and {corners.shape}")
        if not ((corners >= 0) & (corners < len(places)) & (corners == np.round(corners))).all():
            raise InputError(_EXPECTED)
        self._build(places, corners.astype(int), _checked_scale(scale), "the solid")

    @classmethod
    def read(cls, path: str | Path, *, scale: float = 1) -> Solid:
        """From an STL, OBJ, PLY, 3MF or STEP file. `scale` multiplies its coordinates."""
        path, scale = as_path(path), _checked_scale(scale)
        try:
            soup = read_triangles(path)
        except InputError as error:
            raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
        solid = cls.__new__(cls)
        solid._build(soup.points, soup.triangles, scale, path.name, soup.is_single)
        return solid

    def _build(
        self, points: np.ndarray, triangles: np.ndarray, scale: float, name: str, is_single: bool = False
    ) -> None:
        is_bad = ~(np.abs(points) < 1e60).all(axis=1)
        if len(bad := np.flatnonzero(is_bad[triangles].any(axis=1))):
            raise InputError(f"{name}: triangle {bad[0] + 1} has a corner that is not finite")
        with at_place(name):
            repair = Repair(points, triangles, 2.0**-22 * np.abs(points[~is_bad]).max() if is_single else None)
        self.warnings = [f"{name}: {warning}" for warning in repair.warnings]
        self._take(
            faces_of(scale * repair.points, repair.triangles, repair.edges, repair.shells, scale * repair.rounding)
        )

    def _take(self, faces: Faces) -> None:
        self._faces = faces
        used = faces.points[np.bincount(faces.triangles.ravel(), minlength=len(faces.points)) > 0]
        self.box = np.array([used.min(axis=0), used.max(axis=0)])

    def _with(self, points: np.ndarray, triangles: np.ndarray, bodies: np.ndarray) -> Solid:
        """One from the same file, whose triangles need no repair."""
        solid = Solid.__new__(Solid)
        solid.warnings = self.warnings
        solid._take(faces_of(points, triangles, Edges(triangles), bodies, self._faces.rounding))
        return solid

    def __repr__(self) -> str:
        low, high = (", ".join(f"{value:.4g}" for value in corner) for corner in self.box)
        return f"<Solid: {len(self._faces.triangles)} triangles, from ({low}) to ({high})>"

    @cached_property
    def _rays(self) -> Rays:
        return Rays(self._faces.points, self._faces.triangles)

    @cached_property
    def _distances(self) -> Distances:
        return Distances(self._faces.points, self._faces.triangles)

    def _holds(self, points: np.ndarray) -> np.ndarray:
        """For points (..., 3). This is far quicker than the distance."""
        flat = points.reshape(-1, 3)
        is_inside = ((flat >= self.box[0]) & (flat <= self.box[1])).all(axis=1)
        is_inside[is_inside] = self._rays.winding_numbers(flat[is_inside]) != 0
        return is_inside.reshape(points.shape[:-1])

    def __call__(self, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> np.ndarray:
        points = np.stack(np.broadcast_arrays(x, y, z), axis=-1).astype(float)
        flat = points.reshape(-1, 3)
        distances = np.full(len(flat), np.nan)
        finite = np.flatnonzero(np.isfinite(flat).all(axis=1))
        for rows in (finite[start : start + BLOCK] for start in range(0, len(finite), BLOCK)):
            distances[rows] = np.maximum(self._distances(flat[rows]), 1e-300) * np.where(self._holds(flat[rows]), -1, 1)
        return distances.reshape(points.shape[:-1])
