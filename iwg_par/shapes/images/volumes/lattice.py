"""From a table with a row for each voxel, which gives its coordinates and its value, to an array."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from iwg_par.errors import InputError
from iwg_par.messages import size_text
from iwg_par.shapes.images.spacing import Spacing, stated
from iwg_par.shapes.tables.header import columns_named, is_header
from iwg_par.shapes.tables.matrix import Matrix

_UNEVEN = 0.05  # of a step: coordinates are often printed with few digits
_SAME = 1e-6  # of the range of a coordinate
_FEWEST_UNNAMED = 8  # rows; a small picture may look like a table by chance


def _indices(coordinates: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Each coordinate's place among equal steps, and the step. None if they are not equal."""
    low, extent = coordinates.min(), np.ptp(coordinates)
    if not extent:
        return np.zeros(len(coordinates), int), math.nan
    step = extent / np.count_nonzero(np.diff(np.unique(coordinates)) > _SAME * extent)
    places = (coordinates - low) / step
    return (np.rint(places).astype(int), step) if np.abs(places - np.rint(places)).max() < _UNEVEN else None


def _array(coordinates: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, Spacing | None]:
    """`coordinates` has the columns x, y and perhaps z."""
    indices: list[np.ndarray] = []
    steps: list[float] = []
    for name, column in zip("xyz", coordinates.T, strict=False):
        if (found := _indices(column)) is None:
            raise InputError(f"its values of {name} are not in equal steps; interpolate the table onto a regular grid")
        if name != "z" or found[0].any():
            indices.insert(0, found[0])
            steps.insert(0, found[1])
    shape = tuple(int(index.max()) + 1 for index in indices)
    if math.prod(shape) != len(values) or len(np.unique(np.ravel_multi_index(tuple(indices), shape))) < len(values):
        raise InputError(
            f"its coordinates span a grid of {size_text(shape[::-1])} points, but its {len(values):,} rows do not "
            "give each of them once; every pixel needs one row"
        )
    array = np.empty(shape)
    array[tuple(indices)] = values
    spacing = stated(steps, "its coordinates")
    extent = tuple(tuple(end[: len(shape)].tolist()) for end in (coordinates.min(axis=0), coordinates.max(axis=0)))
    return array[::-1] if len(shape) == 2 else array, spacing and replace(spacing, extent=extent)


def _named(table: np.ndarray, names: list[str], dataset: str | None) -> tuple[np.ndarray, Spacing | None]:
    axes = [found[0] for axis in "xyz" if (found := columns_named(names, axis))]
    others = [column for column, name in enumerate(names) if column not in axes and name]
    if not others and len(axes) == 3 and len(np.unique(table[:, axes[:2]], axis=0)) == len(table):
        others = [axes.pop()]  # as on a map, z is the value
    if not others:
        raise InputError("it lists points, but no value for them; give every voxel a row, with its label or value")
    found = [column for column in others if dataset in (None, names[column])]
    if len(found) != 1:
        listed = ", ".join(names[column] for column in others)
        raise InputError(f"choose its column of values with `dataset` (--dataset NAME): {listed}")
    return _array(table[:, axes], table[:, found[0]])


def lattice_in(matrix: Matrix, dataset: str | None) -> tuple[np.ndarray, Spacing | None] | None:
    """The array and its spacing. None if no header names x and y, and the first columns are no grid either."""
    table = matrix.values
    if is_header(matrix.names):
        return _named(table, matrix.names, dataset)
    if len(table) < _FEWEST_UNNAMED or dataset is not None:
        return None
    for rows in (table, table[1:]) if matrix.warnings else (table,):  # the first may be pandas' header
        is_counted = (np.diff(rows[:, 0]) == 1).all()
        columns = rows[:, 1:] if is_counted else rows
        if columns.shape[1] in (3, 4) and np.ptp(columns[:, :2], axis=0).all():
            try:
                return _array(columns[:, :-1], columns[:, -1])
            except InputError:
                continue
    return None
