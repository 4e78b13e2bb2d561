"""Cut cells as pieces of one material each, and the usual cut: two pieces along one chord."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iwg_par.geometry.layout import Layout
from iwg_par.geometry.rims import BENT, Rims, interface_tangents, misfit
from iwg_par.polygons import Polygons, cross, snap_distance
from iwg_par.ragged import offsets_of, row_of_entry, row_sums, take_rows

GLUED = -1  # in place of a facet: a chord with no unknown, across which the basis goes on


@dataclass
class Pieces(Polygons):
    """Pieces that are glued along chords form a tree, and each tree is one element."""

    facets: np.ndarray  # of each side
    twins: np.ndarray  # the same side seen from the next piece of the cell; -1 on the cell's rim
    cells: np.ndarray  # of each piece
    materials: np.ndarray
    joints: np.ndarray  # the side glued to the parent; -1 for a root

    @cached_property
    def generations(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """(children, their parents), from the roots outward."""
        parents = self.owners[self.twins[self.joints]]
        reached, result = self.joints < 0, []
        while len(children := np.flatnonzero(~reached & reached[parents])):
            result.append((children, parents[children]))
            reached[children] = True
        return result

    @cached_property
    def elements(self) -> np.ndarray:
        """The element of each piece."""
        elements = np.cumsum(self.joints < 0) - 1
        for children, parents in self.generations:
            elements[children] = elements[parents]
        return elements

    def __add__(self, other: Pieces) -> Pieces:
        def shifted(sides: np.ndarray) -> np.ndarray:
            return np.where(sides < 0, sides, sides + len(self.points))

        return Pieces(
            np.concatenate([self.offsets, shifted(other.offsets[1:])]),
            np.concatenate([self.points, other.points]),
            np.concatenate([self.facets, other.facets]),
            np.concatenate([self.twins, shifted(other.twins)]),
            np.concatenate([self.cells, other.cells]),
            np.concatenate([self.materials, other.materials]),
            np.concatenate([self.joints, shifted(other.joints)]),
        )


def whole_pieces(rims: Rims, rows: np.ndarray, cells: np.ndarray) -> Pieces:
    """Cells of one material whose edges a neighbour's interface has split."""
    offsets, sides = take_rows(rims.offsets, rows)
    per_side = rims.points[sides], rims.facets[sides], np.full(len(sides), -1)
    return Pieces(offsets, *per_side, cells[rows], rims.materials[rims.offsets[rows]], np.full(len(rows), -1))


def simple_chords(layout: Layout, rims: Rims, follow_bends: bool) -> tuple[np.ndarray, np.ndarray]:
    """The two corners of each chord that is its cell's only one, and has each side of the rim wholly on one side."""
    changes = rims.changes()
    twice = np.bincount(rims.owners[changes], minlength=len(rims))[rims.owners[changes]] == 2
    first, second = changes[twice].reshape(-1, 2).T
    rows = rims.owners[first]
    offsets, corners = take_rows(rims.offsets, rows)
    row = row_of_entry(offsets)
    start, end = rims.points[first], rims.points[second]
    leftness = cross(((end - start) / np.abs(end - start))[row], rims.points[corners] - start[row])
    between = (corners > first[row]) & (corners < second[row])
    clear = np.where(between, -leftness, leftness) > snap_distance(rims.diameters[rows], start)[row]
    counts = np.diff(offsets)
    simple = (row_sums(offsets, 1 * clear) == counts - 2) & (second - first > 1) & (second - first < counts - 1)
    if follow_bends:
        tangents = interface_tangents(layout, rims, np.concatenate([first, second])).reshape(2, -1)
        simple &= misfit(start, tangents[0], end, tangents[1]) <= BENT
    return first[simple], second[simple]


def cut_in_two(rims: Rims, first: np.ndarray, second: np.ndarray, cells: np.ndarray) -> Pieces:
    """Each piece follows the rim from one end of the chord to the other, and closes along the chord."""
    rows = np.repeat(rims.owners[first], 2)
    base, count = rims.offsets[rows], np.diff(rims.offsets)[rows]
    start, stop = np.column_stack([first, second]).ravel(), np.column_stack([second, first]).ravel()
    offsets = offsets_of((stop - start) % count + 1)
    piece = row_of_entry(offsets)
    corners = base[piece] + ((start - base - offsets[:-1])[piece] + np.arange(len(piece))) % count[piece]
    chords, partner = offsets[1:] - 1, np.arange(len(rows)) ^ 1
    facets, twins = rims.facets[corners], np.full(len(corners), -1)
    facets[chords], twins[chords] = GLUED, chords[partner]
    pieces = Pieces(offsets, rims.points[corners], facets, twins, cells[rows], rims.materials[start], chords.copy())
    pieces.joints[np.arange(0, len(rows), 2) + pieces.areas.reshape(-1, 2).argmax(axis=1)] = -1
    return pieces
