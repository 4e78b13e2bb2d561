"""The general elements of one rank: what happens at each interface, and the rows of their form."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.table import Table
from iwg_par.discrete.sampling import Sampler, Sites
from iwg_par.element.interface import Scheme
from iwg_par.element.solid import Bodies, Condensed, Rows, condensed
from iwg_par.geometry.cut3d.solids import modes_of, spread_points
from iwg_par.space.cutting import CutBlock
from iwg_par.space.ends import Ends
from iwg_par.space.facets import Facets
from iwg_par.space.layers import correct_layers
from iwg_par.space.parts import Parts

SCHEME = Scheme("split", 2.0, False)  # with this lambda, plain cells are finite volumes
# Of a face: a smaller interface is weighted as if it had this, or u in a tiny corner would be loose.
_LEAST_AREA = 1e-6
# Scales a facet's least weight. With more, a stiff wedge would tie its facets far more tightly than it conducts.
# For the same reason, a layer's thickness takes its place.
_SECTIONS = 0.3
_PIECES_AT_A_TIME = 20_000


@dataclass
class Joints(Table):
    """Interfaces, each seen from its softer piece. At a wall, that is the conductor, and there is none beyond."""

    interfaces: np.ndarray
    pieces: np.ndarray
    beyond: np.ndarray  # -1 at a wall
    signs: np.ndarray  # of the interface's normal
    conditions: np.ndarray
    nodes: np.ndarray  # of a wall's given value; else -1
    values: np.ndarray  # its mean
    offsets: np.ndarray  # (joints, 4 modes)
    resistances: np.ndarray
    inflows: np.ndarray  # (joints, 4 modes): given ones, into the piece beyond, or through a wall
    weights: np.ndarray

    @property
    def is_tied(self) -> np.ndarray:
        return (self.beyond >= 0) | (self.nodes >= 0)


def piece_betas(parts: Parts, sampler: Sampler) -> np.ndarray:
    """(pieces, 3, 3); zero in those that are left out."""
    cut, rows = parts.graph.cut, np.flatnonzero(parts.of_pieces >= 0)
    beta = np.zeros((len(cut.pieces), 3, 3))
    for own in (rows[start : start + _PIECES_AT_A_TIME] for start in range(0, len(rows), _PIECES_AT_A_TIME)):
        sites = Sites(cut.piece_materials[own], cut.piece_anchors[own])
        beta[own] = sampler.beta(sites, cut.centres_of(cut.mesh.cell_count + own)).T
    correct_layers(cut, beta)
    return beta


def joints_of(parts: Parts, beta: np.ndarray, wall_conditions: np.ndarray, first_node: int, sampler: Sampler) -> Joints:
    cut, problem = parts.graph.cut, sampler.problem
    is_kept = parts.of_pieces[cut.interfaces.pieces] >= 0
    conditions = wall_conditions[cut.piece_materials[cut.interfaces.pieces]].max(axis=1)
    rows = np.flatnonzero(is_kept.all(axis=1) | is_kept.any(axis=1) & (conditions >= 0))
    sides, is_kept, conditions, count = cut.interfaces[rows], is_kept[rows], conditions[rows], len(rows)
    normals, pairs = sides.directions, sides.pieces
    softness = np.where(
        is_kept, np.einsum("nkij,nij->nk", beta.take(pairs, axis=0), normals[:, :, None] * normals[:, None]), np.inf
    )
    is_tie = np.abs(softness[:, 0] - softness[:, 1]) <= 1e-9 * softness.min(axis=1)  # then the smaller is the softer
    soft = np.where(is_tie[:, None], cut.pieces.volumes[pairs] * [1 + 1e-9, 1], softness).argmin(axis=1)
    pieces, beyond, signs = pairs[np.arange(count), soft], pairs[np.arange(count), 1 - soft], 1 - 2 * soft
    sizes = np.maximum(sides.areas, _LEAST_AREA * cut.mesh.typical_size**2)
    weights = SCHEME.stabilisation * softness.min(axis=1) * sizes * np.linalg.norm(normals / cut.mesh.steps, axis=1)
    holds = np.array([*(entry.holds_a_value for entry in problem.boundaries), False])[conditions]
    nodes, (offsets, inflows) = np.where(holds, first_node + np.cumsum(holds) - 1, -1), np.zeros((2, count, 4))
    values, resistances = np.zeros((2, count))

    own, other = cut.piece_materials[pieces], cut.piece_materials[beyond]
    acts = np.array([material.has_jumps or material.has_contact for material in problem.materials])
    for is_wall, mask in enumerate(((conditions < 0) & (own != other) & acts[np.minimum(own, other)], conditions >= 0)):
        if not len(at := np.flatnonzero(mask)):
            continue
        centres, outward = cut.origins(pieces[at]) + sides.centres[at], normals[at] * signs[at, None]
        points = spread_points(centres, sides.spreads[at])
        if is_wall:
            given = sampler.on_walls(conditions[at], Sites(own[at]), points, np.broadcast_to(outward, points.shape))
            modes, resistances[at] = modes_of(given[0]), 1 / (1 / np.maximum(given[1], 1e-300)).mean(axis=0)
            resistances[at] *= given[1].any(axis=0)
            values[at], offsets[at, 1:], inflows[at] = modes[:, 0], -modes[:, 1:], modes_of(given[2])
        else:
            offsets[at], inflows[at] = modes_of(sampler.jumps(own[at], other[at], points, outward)) * [[[1]], [[-1]]]
            resistances[at] = sampler.resistances(own[at], other[at], centres[None], outward)[0]
    beyond[conditions >= 0], inflows = -1, inflows * sides.areas[:, None]
    return Joints(rows, pieces, beyond, signs, conditions, nodes, values, offsets, resistances, inflows, weights)


def interface_traces(cut: CutBlock, interfaces: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """(interfaces, 4 modes, 4 functions of the piece's basis)."""
    traces = np.zeros((len(pieces), 4, 4))
    traces[:, 0, 0] = 1
    traces[:, 0, 1:] = cut.interfaces.centres.take(interfaces, axis=0) - cut.pieces.centres.take(pieces, axis=0)
    traces[:, 1:, 1:] = cut.interfaces.spreads.take(interfaces, axis=0).swapaxes(1, 2)
    return traces


def facet_rows(cut: CutBlock, facets: Facets, ends: Ends, beta: np.ndarray, first_node: int) -> Rows:
    """Of ends on pieces. Facet 0 has the node `first_node`."""
    block, count, pieces = cut.mesh, len(ends), ends.bodies - cut.mesh.cell_count
    axes, traces = facets.faces.take(ends.facets) % 3, np.ones((count, 4))
    rows, widths = np.arange(count), block.steps.take(axes)
    areas, places = facets.shares.take(ends.facets) * (block.cell_volume / widths), facets.centres.take(ends.facets, 0)
    traces[:, 1], traces[:, 2], traces[:, 3] = places[:, 0], np.where(axes == 0, *places.T), places[:, 1]
    traces[rows, 1 + axes] = 1 - ends.sides
    traces[:, 1:] = traces[:, 1:] * block.steps - cut.pieces.centres.take(pieces, axis=0)
    normals, normal_beta = np.zeros((count, 3)), beta.take(9 * pieces + 4 * axes)
    normals[rows, axes] = areas * (1 - 2 * ends.sides)
    sections = np.minimum(cut.thicknesses.take(pieces), _SECTIONS) * block.cell_volume / widths
    weights = SCHEME.weights(areas, normal_beta, widths, sections, widths)
    beyond, gaps = (np.full(count, -1), np.zeros((count, 4))), np.sqrt(ends.resistances / areas)
    return Rows(pieces, traces, *beyond, first_node + ends.facets, ends.offsets, gaps, normals, weights)


def interface_rows(cut: CutBlock, joints: Joints) -> Rows:
    """Four for each."""
    own, beyond = (
        interface_traces(cut, joints.interfaces, rows).reshape(-1, 4) for rows in (joints.pieces, joints.beyond)
    )
    return Rows(
        np.repeat(joints.pieces, 4),
        own,
        np.repeat(joints.beyond, 4),
        beyond,
        np.where(np.arange(4) == 0, joints.nodes[:, None], -1).ravel(),
        joints.offsets.ravel(),
        np.repeat(np.sqrt(joints.resistances / cut.interfaces.areas[joints.interfaces]), 4),
        (cut.interfaces.normals[joints.interfaces] * joints.signs[:, None, None]).reshape(-1, 3),
        np.repeat(joints.weights, 4),
    )


def _in_ranges(rows: np.ndarray, pieces: np.ndarray, limits: np.ndarray) -> list[np.ndarray]:
    ranges = np.searchsorted(limits[1:], pieces, side="right").astype(np.min_scalar_type(len(limits)))
    return np.split(rows[np.argsort(ranges, kind="stable")], np.cumsum(np.bincount(ranges, minlength=len(limits))))


def elements_of(
    parts: Parts, facets: Facets, ends: Ends, joints: Joints, beta: np.ndarray, sources: np.ndarray, first_node: int
) -> list[Condensed]:
    """`ends` are those on pieces."""
    cut, loads = parts.graph.cut, sources.copy()
    fed, fed_ends = joints[joints.inflows.any(axis=1)], ends[~ends.is_tied]
    into = np.where(fed.beyond >= 0, fed.beyond, fed.pieces)
    np.add.at(loads, into, np.einsum("nm,nmb->nb", fed.inflows, interface_traces(cut, fed.interfaces, into)))
    given = facet_rows(cut, facets, fed_ends, beta, first_node)
    np.add.at(loads, given.pieces, given.traces * fed_ends.inflows[:, None])

    is_kept, cells, elements = parts.of_pieces >= 0, cut.pieces.cells, []
    kept, places = np.flatnonzero(is_kept), np.cumsum(is_kept) - 1
    starts = np.append(np.flatnonzero(np.diff(cells, prepend=-1)), len(cells))
    limits = np.unique(starts[np.searchsorted(starts, [*range(0, len(cells), _PIECES_AT_A_TIME), len(cells)])])
    tied = np.flatnonzero(ends.is_tied), np.flatnonzero(joints.is_tied)
    of_ends, of_joints = (
        _in_ranges(rows, pieces[rows], limits)
        for rows, pieces in zip(tied, (ends.bodies - cut.mesh.cell_count, joints.pieces), strict=True)
    )
    for (first, stop), own_ends, own_joints in zip(
        itertools.pairwise(np.searchsorted(kept, limits)), of_ends, of_joints, strict=False
    ):
        on_facets, pieces = facet_rows(cut, facets, ends[own_ends], beta, first_node), kept[first:stop]
        rows = Rows.joined([on_facets, interface_rows(cut, joints[own_joints])])
        rows.pieces, rows.beyond = (
            places[rows.pieces] - first,
            np.where(rows.beyond < 0, -1, places[rows.beyond] - first),
        )
        for group in condensed(Bodies(cells[pieces], cut.pieces.volumes[pieces], beta[pieces], loads[pieces]), rows):
            group.pieces = pieces[group.pieces]
            elements.append(group)
    return elements
