"""Surfaces of triangles whose volumes and areas are known. Each is a pair of points and triangles that face outward."""

import itertools

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation


def hull(points):
    points = np.array(points, dtype=float)
    found = ConvexHull(points)
    a, b, c = points[found.simplices.T]
    is_turned = (np.cross(b - a, c - a) * found.equations[:, :3]).sum(axis=1) < 0
    return points, np.where(is_turned[:, None], found.simplices[:, ::-1], found.simplices)


def brick(low, high):
    return hull(list(itertools.product(*zip(low, high, strict=True))))


def ball(radius, centre, count):
    """With points on a Fibonacci spiral."""
    z, angles = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - 5**0.5) * np.arange(count)
    return hull(centre + radius * np.column_stack([*np.sqrt(1 - z**2) * [np.cos(angles), np.sin(angles)], z]))


def prism(radius, sides, heights, phase=0.0):
    angles = phase + 2 * np.pi * np.arange(sides) / sides
    return hull([(radius * np.cos(angle), radius * np.sin(angle), z) for angle in angles for z in heights])


def tube(inner, outer, sides, heights):
    section = [(inner, heights[0]), (outer, heights[0]), (outer, heights[1]), (inner, heights[1])]
    angles = 2 * np.pi * np.arange(sides) / sides
    points = np.array([(r * np.cos(angle), r * np.sin(angle), z) for angle in angles for r, z in section])
    k, j = np.indices((sides, 4)).reshape(2, -1)
    a, b, c, d = (4 * ((k + dk) % sides) + (j + dj) % 4 for dk, dj in ((0, 0), (1, 0), (1, 1), (0, 1)))
    return points, np.concatenate([np.column_stack([a, b, c]), np.column_stack([a, c, d])])


def joined(*surfaces):
    starts = np.cumsum([0, *(len(points) for points, _ in surfaces)])
    triangles = [own + start for (_, own), start in zip(surfaces, starts, strict=False)]
    return np.concatenate([points for points, _ in surfaces]), np.concatenate(triangles)


def inverted(surface):
    return surface[0], surface[1][:, ::-1]


def rotation(seed):
    return Rotation.random(random_state=seed).as_matrix()


def turned(surface, seed, shift=0.0, dtype=float):
    return (surface[0] @ rotation(seed).T + shift).astype(dtype), surface[1]


def subdivided(surface, rounds=1):
    """Each triangle becomes four with points of their own."""
    corners = surface[0][surface[1]]
    for _ in range(rounds):
        six = np.concatenate([corners, (corners + corners[:, [1, 2, 0]]) / 2], axis=1)
        corners = six[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]].reshape(-1, 3, 3)
    return corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3)


def measures(surface):
    """The volume and the area."""
    a, b, c = np.array(surface[0], dtype=float)[surface[1].T]
    vectors = np.cross(b - a, c - a) / 2
    return ((a - a[0]) * vectors).sum() / 3, np.linalg.norm(vectors, axis=1).sum()


def write_stl(path, surface, header=b"solid, but binary"):
    records = np.zeros(len(surface[1]), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
    records["corners"] = surface[0][surface[1]]
    path.write_bytes(header.ljust(80) + len(records).to_bytes(4, "little") + records.tobytes())
    return path
