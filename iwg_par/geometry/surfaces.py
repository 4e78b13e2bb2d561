"""The smooth surfaces on which materials may end. Each is the zero set of a function; in the plane it is a curve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from iwg_par.geometry.material_map import Function
from iwg_par.shapes.solids.faces import Faces

# From the low and high corners of boxes, to the least and the greatest values in them: (components, boxes) each.
Bounds = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Implicit:
    """A zero set that is known by evaluation. It may have corners, but then costs more."""

    function: Function
    bounds: Bounds | None = None  # of the function, followed in the plane by those of its gradient
    grain: float = 0.0  # the size of detail that means nothing, such as a pixel
    at_vertices: np.ndarray | None = None  # if the function interpolates values at the local mesh's points
    # If it has the sign of (x - c) . A (x - c) + g . (x - c) + k: the rows of A, then c, g, and k in each column.
    quadric: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Faceted:
    """A solid that is given by its triangles."""

    faces: Faces
    holds: Function  # whether it holds the points
    is_divider: bool = False  # if so, it gives no material, but only parts the pieces of one


@dataclass
class Surfaces:
    """Together they cover the boundary of one shape, and may go on beyond it."""

    planes: list[np.ndarray] = field(default_factory=list)  # rows of a gradient and the value at zero
    segments: list[np.ndarray] = field(default_factory=list)  # (segments, 2 ends, 2)
    spheres: list[np.ndarray] = field(default_factory=list)  # rows of a centre and a radius
    discs: list[np.ndarray] = field(default_factory=list)  # flat ones in 3D: rows of a centre, a normal and a radius
    implicit: list[Implicit] = field(default_factory=list)
    faceted: list[Faceted] = field(default_factory=list)
    shape_bounds: Bounds | None = None  # of a function that is zero or changes sign on the shape's boundary
