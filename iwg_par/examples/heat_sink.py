"""Draw the heat sink of the example `heat-sink`, and save it as CAD programs do.

Usage: python -m iwg_par.examples.heat_sink [FILE.stl]
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np

WIDTH, DEPTH, HEIGHT = 40.0, 30.0, 24.0  # in mm
BASE = 4.0
FINS = 8
THICKNESS = 0.8  # of a fin


def profile() -> np.ndarray:
    """For each fin, (x, z) of the left of its root, the right of it, and the right and the left of its tip."""
    lefts = np.linspace(0, WIDTH - THICKNESS, FINS)
    fin = np.array([(0, BASE), (THICKNESS, BASE), (THICKNESS, HEIGHT), (0, HEIGHT)])
    return fin + np.multiply.outer(lefts, [1, 0])[:, None]


def triangles() -> np.ndarray:
    """The corners (triangles, 3, 3) of the profile, extruded along y."""
    fins = profile()
    roots = fins[:, :2].reshape(-1, 2)
    feet = roots * [1, 0]
    # The base is divided below each corner of a root, so that the profile falls into quadrilaterals.
    quadrilaterals = np.concatenate([fins, np.stack([feet[:-1], feet[1:], roots[1:], roots[:-1]], axis=1)])
    outline = np.concatenate([feet, fins[::-1, [1, 2, 3, 0]].reshape(-1, 2)])

    def at(points: np.ndarray, y: float) -> np.ndarray:
        return np.insert(points, 1, y, axis=-1)

    following = np.roll(outline, -1, axis=0)
    walls = np.stack([at(outline, 0), at(outline, DEPTH), at(following, DEPTH), at(following, 0)], axis=1)
    faces = np.concatenate([at(quadrilaterals, 0), at(quadrilaterals[:, ::-1], DEPTH), walls])
    return faces[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3, 3)


def write_stl(path: Path, corners: np.ndarray) -> None:
    """Binary. The normals are left zero, as the format allows: the order of the corners tells them."""
    records = np.zeros(len(corners), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
    records["corners"] = corners
    path.write_bytes(b"iwg_par".ljust(80) + len(records).to_bytes(4, "little") + records.tobytes())


if __name__ == "__main__":
    write_stl(Path(sys.argv[1] if len(sys.argv) > 1 else "heat-sink.stl"), triangles())
