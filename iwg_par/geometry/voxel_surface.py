"""The true area of a surface that is known only as a staircase of voxels, in 2D or 3D.

A plane of area S with the normal n has faces of the total area N_a = S |n_a| across the axis a. So the faces around one
face tell the normal there, and that face stands for the share |N|_2 / |N|_1 of its own area. Areas are counted without
a sign, so the two sides of a thin sheet do not cancel.

The staircase of a smooth surface has steps that are one voxel high or long. Where there is none, the corners are true
ones, and the share is 1.

Labels are arrays with a margin of `MARGIN` voxels on every side, and `steps` are a voxel's sides along their axes.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

MARGIN = 3
_AT_A_TIME = 1 << 20  # voxels
_LEAST_LAYERS = 4 * MARGIN


def _joined(values: np.ndarray, stride: int, operation: np.ufunc, back: bool = False) -> np.ndarray:
    """Each entry of a flat array with the one a stride ahead, or back. What wraps around stays in the margin."""
    result = np.empty_like(values)
    operation(values[:-stride], values[stride:], out=result[stride:] if back else result[:-stride])
    result[slice(stride) if back else slice(-stride, None)] = 0
    return result


class _Slab:
    """Some layers of the labels. A face is named by the flat index of the voxel on its low side."""

    def __init__(self, labels: np.ndarray, steps: np.ndarray) -> None:
        self.labels = labels.ravel()
        self.strides = np.cumprod([1, *labels.shape[:0:-1]])[::-1].tolist()
        self.face_areas = steps.prod() / steps
        self.is_face = [_joined(self.labels, stride, np.not_equal).astype(np.uint8) for stride in self.strides]
        self._counts = [self._around(self._of_voxels(self.is_face[axis], axis)) for axis in range(labels.ndim)]
        stepped = [self._of_voxels(self._is_step(axis), axis) for axis in range(labels.ndim)]
        self._stepped = self._around(np.sum(stepped, axis=0, dtype=np.uint8))

    def _of_voxels(self, on_faces: np.ndarray, axis: int) -> np.ndarray:
        return _joined(on_faces, self.strides[axis], np.add, back=True)

    def _around(self, values: np.ndarray) -> np.ndarray:
        """Sums over boxes that are three voxels wide. They are at most 54 for the faces of one axis."""
        for stride in self.strides:
            sums = _joined(values, stride, np.add)
            sums[stride:] += values[:-stride]
            values = sums
        return values

    def _is_step(self, axis: int) -> np.ndarray:
        """The faces from which the surface turns one way on one side, and the other way on the opposite side."""
        ahead = self.strides[axis]
        found = np.zeros_like(self.is_face[axis])
        for across, side in enumerate(self.strides):
            if across != axis:
                turns = self.is_face[across]
                here = slice(side, -ahead)
                count = len(found[here])
                found[here] |= turns[here] & turns[ahead:][:count] | turns[:count] & turns[side + ahead :]
        return found & self.is_face[axis]

    def shares(self, axis: int, faces: np.ndarray) -> np.ndarray:
        ahead = self.strides[axis]
        weights = self.face_areas / self.face_areas.max()
        squares = np.zeros(len(faces))
        total = np.zeros(len(faces))
        for count, weight in zip(self._counts, weights, strict=True):
            part = (count[:-ahead] + count[ahead:]).take(faces) * weight
            total += part
            part *= part
            squares += part
        is_sharp = (self._stepped[:-ahead] | self._stepped[ahead:]).take(faces) == 0
        np.sqrt(squares, out=squares)
        return np.where(is_sharp, 1, np.minimum(squares / total, 1))


def _slabs(labels: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """The first layer of each along the first axis, and the slab with its margins."""
    layers = max(_AT_A_TIME // labels[0].size, _LEAST_LAYERS)
    for start in range(0, len(labels) - 2 * MARGIN, layers):
        yield start, labels[start : start + layers + 2 * MARGIN]


def area_shares(labels: np.ndarray, steps: np.ndarray, axes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """For faces between unequal labels, the true area over the face's own.

    Each lies across one of `axes`, on the high side of the voxel at one of `places` (n, d). These count from the first
    voxel within the margin, and may be -1 along the face's own axis.
    """
    if labels.flags.f_contiguous and not labels.flags.c_contiguous:
        return area_shares(labels.T, steps[::-1], labels.ndim - 1 - axes, places[:, ::-1])
    shares, layers = np.ones(len(places)), np.maximum(places[:, 0], 0)
    for start, part in _slabs(labels):
        rows = np.flatnonzero((layers >= start) & (layers < start + len(part) - 2 * MARGIN))
        if len(rows):
            slab = _Slab(part, steps)
            faces = (places[rows] + MARGIN) @ slab.strides - start * slab.strides[0]
            for axis in range(labels.ndim):
                shares[rows[axes[rows] == axis]] = slab.shares(axis, faces[axes[rows] == axis])
    return shares


def surface_areas(labels: np.ndarray, steps: np.ndarray, count: int) -> np.ndarray:
    """(2, count, count): the area along which two labels meet, as it truly is and as the steps have it.

    In 2D it is a length. The faces on the high sides of the voxels within the margin count, so the areas of adjoining
    blocks add up.
    """
    if labels.flags.f_contiguous and not labels.flags.c_contiguous:
        return surface_areas(labels.T, steps[::-1], count)
    areas = np.zeros((2, count * count))
    for _, part in _slabs(labels):
        slab = _Slab(part, steps)
        is_inner = np.zeros(part.shape, dtype=np.uint8)
        is_inner[(slice(MARGIN, -MARGIN),) * labels.ndim] = 1
        for axis, stride in enumerate(slab.strides):
            faces = np.flatnonzero((slab.is_face[axis] & is_inner.ravel()).view(bool))
            pairs = slab.labels.take(faces).astype(np.intp) * count + slab.labels[stride:].take(faces)
            for total, weights in zip(areas, (slab.shares(axis, faces), None), strict=True):
                total += slab.face_areas[axis] * np.bincount(pairs, weights, count * count)
    areas = areas.reshape(2, count, count)
    return areas + areas.transpose(0, 2, 1)
