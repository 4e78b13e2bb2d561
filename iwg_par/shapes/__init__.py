"""Geometry from data. Each shape is a level set: `shape(x, y)` is negative inside and grows like the distance.

A Scan is no shape, but pixels that hold labels or values.
"""

from iwg_par.shapes.balls.discs import Discs
from iwg_par.shapes.balls.spheres import Spheres
from iwg_par.shapes.images.image import Image
from iwg_par.shapes.images.scan import Scan
from iwg_par.shapes.outlines.outline import Outline
from iwg_par.shapes.solids.solid import Solid

__all__ = ["Discs", "Image", "Outline", "Scan", "Solid", "Spheres"]
