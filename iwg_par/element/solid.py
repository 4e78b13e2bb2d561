"""The general element at order 1 in 3D, from the moments of its pieces.

A piece K has u_K = c + s . (x - its centre). It meets the rest through rows: one for each facet, and four for each
interface of which it is the softer side. A row is a mode of the jump, orthonormal in the mean over its side:

    D = (the value beyond) - u_K - offset - sqrt(R / area) z

z exists only where there is a resistance R. With W the integral of that mode times the outward normal, the form is

    sum_K |K| G_K . beta G_K  +  sum w D^2  +  sum z^2,        G_K = s + sum W D / |K|

It is condensed by QR of its square root, as in `general.py`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.dense import backward, forward
from iwg_par.arrays.ragged import index_type, offsets_of
from iwg_par.arrays.table import Table

_ENTRIES_AT_A_TIME = 400_000


@dataclass
class Bodies(Table):
    """Pieces. Those of a cell follow each other."""

    cells: np.ndarray
    volumes: np.ndarray
    beta: np.ndarray  # (pieces, 3, 3)
    loads: np.ndarray  # (pieces, 4): against 1 and x - centre


@dataclass
class Rows(Table):
    pieces: np.ndarray
    traces: np.ndarray  # (rows, 4): the mode of the piece's basis
    beyond: np.ndarray  # another piece, or -1
    beyond_traces: np.ndarray
    nodes: np.ndarray  # the unknown beyond, or -1
    offsets: np.ndarray
    gaps: np.ndarray  # sqrt(R / area)
    normals: np.ndarray  # W
    weights: np.ndarray


@dataclass
class Condensed:
    """Cells whose matrices have one shape. The first axis is the cell, and the residual is loads - matrices u."""

    pieces: np.ndarray
    nodes: np.ndarray
    matrices: np.ndarray
    loads: np.ndarray
    responses: np.ndarray  # to the nodes' values and to 1: of c, s and G in each piece

    def diagonal(self) -> np.ndarray:
        """From the couplings, so that a constant has exactly no energy."""
        return -np.einsum("eij,ij->ei", self.matrices, 1 - np.eye(self.nodes.shape[1]))

    def inflow(self, values: np.ndarray, remainders: np.ndarray) -> np.ndarray:
        """What each node gains. Differences keep the digits of a flux in a stiff material, and conserve it exactly."""
        own, rest = values[self.nodes], remainders[self.nodes]
        if (own == own[:, :1]).all() and not rest.any():  # as in most cells at the first guess
            return self.loads
        drops = (own[:, :, None] - own[:, None]) + (rest[:, :, None] - rest[:, None])
        return self.loads + np.einsum("eij,eij->ei", self.matrices, drops)

    def recovered(self, values: np.ndarray, remainders: np.ndarray) -> np.ndarray:
        """c, s and G of each piece: (cells, pieces, 7)."""
        own, stiffest = values[self.nodes], np.einsum("eii->ei", self.matrices).argmax(axis=1)
        levels = own[np.arange(len(own)), stiffest, None]
        known = np.column_stack([own - levels + remainders[self.nodes], np.ones(len(own))])
        result = np.einsum("eij,ej->ei", self.responses, known).reshape(*self.pieces.shape, 7)
        result[..., 0] += levels
        return result


def _reflected(matrices: np.ndarray, inner: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Householder's QR of the first columns alone: R11, R12 and what remains, with the cells as the last axis."""
    a = np.ascontiguousarray(matrices.transpose(1, 2, 0))
    for k in range(inner):
        v = a[k:, k].copy()
        pivot = -np.copysign(np.sqrt(np.einsum("in,in->n", v, v)), v[0])
        v[0] -= pivot
        a[k, k], factors = pivot, np.einsum("in,ijn->jn", v, a[k:, k + 1 :]) / (pivot * v[0])
        for row, entry in zip(a[k:, k + 1 :], v, strict=True):
            row += entry * factors
    return a[:inner, :inner], a[:inner, inner:], a[inner:, inner:]


def _condensed(bodies: Bodies, rows: Rows, pieces: np.ndarray) -> Condensed:
    """The arrays start with the axes (cells, pieces) and (cells, rows). Columns: pieces, z, nodes, and 1."""
    (count, piece_count), height = pieces.shape, rows.pieces.shape[1]
    has_gap, has_node, has_beyond = rows.gaps > 0, rows.nodes >= 0, rows.beyond >= 0
    own_count, gap_count, node_count = 4 * piece_count, int(has_gap[0].sum()), int(has_node[0].sum())
    inner = own_count + gap_count
    jumps, normals = np.zeros((count, height, inner + node_count + 1)), np.zeros((count, piece_count, 3, height))
    cell, row = np.indices((count, height))
    by_piece, own = jumps[..., :own_count].reshape(count, height, piece_count, 4), rows.pieces - pieces[:, :1]
    by_piece[cell, row, own] = -rows.traces
    by_piece[has_beyond, (rows.beyond - pieces[:, :1])[has_beyond]] = rows.beyond_traces[has_beyond]
    jumps[has_gap, np.tile(np.arange(own_count, inner), count)] = -rows.gaps[has_gap]
    jumps[has_node, np.tile(inner + np.arange(node_count), count)] = 1
    jumps[..., -1] = -rows.offsets
    normals[cell, own, :, row] = rows.normals

    gradients = (normals / bodies.volumes[..., None, None]).reshape(count, -1, height) @ jumps
    gradients[:, np.arange(3 * piece_count), np.flatnonzero(np.arange(own_count) % 4)] += 1
    roots = np.linalg.cholesky(bodies.beta * bodies.volumes[..., None, None]).swapaxes(2, 3)
    width = jumps.shape[2]
    blocks = (
        (roots @ gradients.reshape(count, piece_count, 3, width)).reshape(count, -1, width),
        np.sqrt(rows.weights)[..., None] * jumps,
        np.broadcast_to(np.eye(width)[own_count:inner], (count, gap_count, width)),
    )
    root = np.concatenate(blocks, axis=1)
    if gap_count:  # a tiny conductance then comes as a product of small entries, not as a difference of large ones
        root = np.asarray(np.linalg.qr(root, mode="r"))
    upper, coupling, rest = _reflected(root, inner)
    lower_root, y = upper.swapaxes(0, 1), np.zeros((inner, count))
    if bodies.loads.any():
        y[:own_count] = bodies.loads.reshape(count, own_count).T
        y = forward(lower_root, y)
    products = np.ascontiguousarray(rest.T) @ np.ascontiguousarray(rest.transpose(2, 0, 1))
    loads, right = -products[:, :-1, -1] - np.einsum("jie,je->ei", coupling[:, :-1], y), -coupling
    right[:, -1] += y
    x = np.ascontiguousarray(backward(lower_root, right).transpose(2, 0, 1))
    slopes = np.ascontiguousarray(gradients[..., :inner]) @ x + gradients[..., inner:]
    parts = (array.reshape(count, piece_count, -1, node_count + 1) for array in (x[:, :own_count], slopes))
    responses = np.concatenate(list(parts), axis=2).reshape(count, -1, node_count + 1)
    nodes = rows.nodes[has_node].reshape(count, node_count).astype(index_type(rows.nodes.max()))
    return Condensed(pieces, nodes, np.ascontiguousarray(products[:, :-1, :-1]), loads, responses)


def condensed(bodies: Bodies, rows: Rows) -> Iterator[Condensed]:
    """Every cell must have a node."""
    if not len(bodies):
        return
    cell_of = np.cumsum(np.diff(bodies.cells, prepend=bodies.cells[0]) != 0)
    of_rows, count = cell_of[rows.pieces], cell_of[-1] + 1
    by_cell = np.argsort(of_rows, kind="stable")
    counts = [
        np.bincount(own, minlength=count)
        for own in (cell_of, of_rows, of_rows[rows.gaps > 0], of_rows[rows.nodes >= 0])
    ]
    first_piece, first_row, order = offsets_of(counts[0]), offsets_of(counts[1]), np.lexsort(counts)
    for alike in np.split(order, np.flatnonzero(np.diff(np.array(counts)[:, order]).any(axis=0)) + 1):
        piece_count, height = counts[0][alike[0]], counts[1][alike[0]]
        step = max(_ENTRIES_AT_A_TIME // (height + 4 * piece_count) ** 2, 1)
        for cells in (alike[start : start + step, None] for start in range(0, len(alike), step)):
            pieces = first_piece[cells] + np.arange(piece_count)
            yield _condensed(bodies[pieces], rows[by_cell[first_row[cells] + np.arange(height)]], pieces)
