"""From the terms of a matrix of conductances to its stars."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from iwg_par.arrays.terms import BoxNetwork, Leaks, Links, Network, StarNetwork
from iwg_par.linear import aggregates
from iwg_par.linear.numbering import Numbering
from iwg_par.linear.stencil.aggregation import NONE, Tiles
from iwg_par.linear.stencil.grid import GROUND, NO_FACE, Grid, Reduced, Ties, reduced_grid
from iwg_par.linear.stencil.stars import ARMS, COLUMNS, INVERSE, LEAK, Stars

_NO_INDICES = np.zeros(0, dtype=int)


def _places(numbering: Numbering) -> np.ndarray:
    """Of each node in PETSc's local form; GROUND if its value is given."""
    places = np.full(len(numbering.is_free), GROUND, dtype=numbering.unknowns.dtype)
    places[numbering.unknowns] = np.arange(len(numbering.unknowns))
    return places


def _joined(networks: Iterable[Leaks]) -> Leaks:
    return Leaks(*map(np.concatenate, zip((_NO_INDICES, np.zeros(0)), *networks, strict=True)))


def of_boxes(networks: list[Network], numbering: Numbering) -> Reduced:
    """At most one BoxNetwork, and leaks. The numbering is of the nodes that follow the boxes."""
    places = _places(numbering)
    none = BoxNetwork((0, 0, 0), _NO_INDICES, lambda _: np.zeros((0, 4)), *[_NO_INDICES] * 4)
    boxes = next((one for one in networks if isinstance(one, BoxNetwork)), none)
    count = len(boxes.cells)
    nodes, leaks = _joined(one for one in networks if isinstance(one, Leaks))
    own = nodes[nodes < count]
    ties = Ties.joined(
        [
            Ties(boxes.cells[boxes.boxes], boxes.faces, places[boxes.nodes - count], 1.0 * boxes.conductances),
            Ties(boxes.cells[own], np.full(len(own), NO_FACE), np.full(len(own), GROUND), leaks[nodes < count]),
        ]
    )

    def layers(low: int, high: int) -> tuple[np.ndarray, np.ndarray]:
        kinds = np.zeros((high - low, *boxes.shape[1:]), dtype=np.uint32)
        limits = np.array([low, high]) * kinds[0].size
        rows = slice(*np.searchsorted(boxes.cells, limits.astype(boxes.cells.dtype)).tolist())
        table = boxes.resistances(rows)
        kinds.ravel()[boxes.cells[rows] - limits[0]] = np.arange(1, len(table) + 1, dtype=np.uint32)
        return kinds, np.concatenate([np.zeros((1, 4)), table])

    found = reduced_grid(Grid(boxes.shape, layers, ties, len(numbering.unknowns)))
    on_facets = Leaks(found.blacks + places[nodes[nodes >= count] - count], leaks[nodes >= count])
    return replace(found, leaks=_joined([Leaks(*found.leaks), on_facets]))


def _rows_of(ends: np.ndarray, conductances: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The arms, the codes and the table of stars (stars, k). One row of `conductances` may stand for all."""
    is_grounded = ends == GROUND
    has_own_row = is_grounded.any(axis=1) | (len(conductances) > 1)
    table = np.zeros((1 + np.count_nonzero(has_own_row), COLUMNS))
    own = np.broadcast_to(conductances, ends.shape)[has_own_row]
    table[0, : ends.shape[1]] = conductances[0]
    table[1:, : ends.shape[1]] = np.where(is_grounded[has_own_row], 0, own)
    table[1:, LEAK] = (own * is_grounded[has_own_row]).sum(axis=1)
    table[:, INVERSE] = 1 / table.sum(axis=1)
    codes = np.cumsum(has_own_row) * has_own_row
    arms = np.repeat(ends.max(axis=1, keepdims=True).clip(0), ARMS, axis=1).astype(np.uint32)
    np.copyto(arms[:, : ends.shape[1]], ends, casting="unsafe", where=~is_grounded)
    stiffest = table[:, :ARMS].argmax(axis=1)
    for array, columns in ((table, stiffest), (arms, stiffest[codes])):
        rows = np.flatnonzero(columns)
        array[rows, 0], array[rows, columns[rows]] = array[rows, columns[rows]], array[rows, 0]
    return arms, codes, table


def _in_the_plane(codes: np.ndarray) -> Tiles:
    """From interleaved bits."""
    places = []
    for bits in (codes >> 1, codes):
        along = bits & 0x5555555555555555
        for shift, mask in ((1, 0x3333333333333333), (2, 0x0F0F0F0F0F0F0F0F), (4, 0x00FF00FF00FF00FF)):
            along = (along | along >> shift) & mask
        along = (along | along >> 8) & 0x0000FFFF0000FFFF
        places.append((along | along >> 16).astype(np.uint32))
    return Tiles.of([*places, np.zeros_like(places[0])], [*(int(along.max(initial=0)) + 1 for along in places), 1])


def of_stars(networks: list[Network], numbering: Numbering, tiles: Callable[[], aggregates.Tiles]) -> Reduced:
    """In 2D, where the pixels' means are eliminated and their sides are kept. A link becomes a star with two arms."""
    places = _places(numbering)
    stars = [(places[one.nodes], one.conductances) for one in networks if isinstance(one, StarNetwork)]
    leaks = [Leaks(places[one.nodes], one.conductances) for one in networks if isinstance(one, Leaks)]
    pixels = sum(len(ends) for ends, _ in stars)
    for links in (one for one in networks if isinstance(one, Links)):
        ends = places[links.nodes]
        is_free = ends != GROUND
        is_leak = is_free.sum(axis=1) == 1
        leaks.append(Leaks(ends[is_leak].max(axis=1), links.conductances[is_leak]))
        if (is_link := is_free.all(axis=1)).any():
            stars.append((ends[is_link], np.outer(links.conductances[is_link], [2, 2])))
    arms = [np.zeros((0, ARMS), dtype=np.uint32)]
    codes = [NONE]
    tables = [np.zeros((0, COLUMNS))]
    while stars:
        own_arms, own_codes, table = _rows_of(*stars.pop(0))
        arms.append(own_arms)
        codes.append((own_codes + sum(map(len, tables))).astype(np.uint32))
        tables.append(table)
    found = Stars(np.concatenate(arms), np.concatenate(codes), np.concatenate(tables))
    del arms
    of_nodes = _in_the_plane(tiles().codes[numbering.unknowns])
    # A side counts to the pixel that follows it, so a pixel's tile is the first among those of its sides.
    of_arms = (np.append(of_nodes.numbers, np.uint32(0)).take(column) for column in found.arms.T)
    of_nodes.numbers = np.concatenate([of_nodes.numbers, np.minimum.reduce(list(of_arms))])
    return Reduced(found, np.zeros(0, dtype=np.uint8), 0, 0, len(found) - pixels, _joined(leaks), of_nodes)
