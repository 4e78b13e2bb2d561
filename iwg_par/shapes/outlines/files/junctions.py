"""Lines that end on other lines, as in a T, or that run along them."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import shapely
from scipy.spatial import cKDTree

from iwg_par.shapes.outlines.contacts import merged
from iwg_par.shapes.outlines.files.areas import faces_of, filled, nonzero, polygons_of
from iwg_par.shapes.outlines.files.curves import TOLERANCE, diagonal

_SMOOTH = 0.2  # radians: a chain that turns by less at a corner stands for a curve there


def joined_at_junctions(rings: list[np.ndarray], lines: np.ndarray, gap: float) -> tuple[list[np.ndarray], np.ndarray]:
    """The rings, then those that the lines add to them; and the parts of the lines that still hang loose.

    A line across an area only divides it. What lines enclose outside the rings that they meet is a further loop.
    """
    chains = [shapely.get_coordinates(line) for line in lines]
    nodes = _nodes(chains, rings, gap)
    chains = [*rings, *chains]
    tree = shapely.STRtree(shapely.points(nodes))
    pieces, owners = [], []
    for number, chain in enumerate(chains):
        reach = gap + TOLERANCE * diagonal(chain) * _is_curved(chain)
        near = nodes[tree.query(shapely.linestrings(chain), predicate="dwithin", distance=reach)]
        if len(near):
            chains[number], cuts = _through(chain, near, gap)
            pieces += [chains[number][start : stop + 1] for start, stop in pairwise(cuts)]
            owners += [number] * (len(cuts) - 1)
    rings = chains[: len(rings)]

    ends = np.unique([piece[[0, -1]] @ [1, 1j] for piece in pieces], return_inverse=True)[1].reshape(-1, 2)
    lines = np.array([shapely.linestrings(piece) for piece in pieces])
    is_first = _is_first_copy(lines, ends, gap)
    _, bridges, dangling, _ = map(shapely.get_parts, shapely.polygonize_full(lines[is_first]))
    open_lines = set(shapely.to_wkb(np.concatenate([bridges, dangling])))
    is_closed = is_first & [line not in open_lines for line in shapely.to_wkb(lines)]

    figure = merged(ends.max() + 1, ends[is_closed])[ends[:, 0]]
    owner = np.array(owners)
    added = []
    for number in np.unique(figure[is_closed & (owner >= len(rings))]):
        area = shapely.union_all(faces_of(lines[is_closed & (figure == number)]))
        met = [filled([rings[ring]], nonzero) for ring in np.unique(owner[figure == number]) if ring < len(rings)]
        for part in polygons_of(area.difference(shapely.union_all(met))):
            if part.area > gap * part.length:
                added.append(shapely.get_coordinates(part.exterior))
    return rings + added, dangling


def _nodes(chains: list[np.ndarray], rings: list[np.ndarray], gap: float) -> np.ndarray:
    """The ends of the chains. Those within the gap of each other are one, and a ring's corner stays in place."""
    ends = np.concatenate([chain[[0, -1]] for chain in chains])
    if rings:
        corners = np.concatenate(rings)
        distance, nearest = cKDTree(corners).query(ends)
        ends = np.concatenate([corners[nearest[distance <= gap]], ends])
    return ends[np.unique(merged(len(ends), cKDTree(ends).query_pairs(gap, output_type="ndarray")))]


def _is_curved(chain: np.ndarray) -> bool:
    steps = np.diff(chain @ [1, 1j])
    turns = abs(np.angle(steps[1:] * steps[:-1].conj()))
    return bool(((turns > 0) & (turns < _SMOOTH)).any())


def _through(chain: np.ndarray, nodes: np.ndarray, gap: float) -> tuple[np.ndarray, np.ndarray]:
    """The chain with these nodes as corners, and the numbers of the corners that are nodes or ends."""
    distance, nearest = cKDTree(nodes).query(chain)
    is_node = distance <= gap
    chain = np.where(is_node[:, None], nodes[nearest], chain)
    new = np.delete(nodes, nearest[is_node], axis=0)
    lengths = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(chain, axis=0).T))])
    along = shapely.line_locate_point(shapely.linestrings(chain), shapely.points(new))
    order = np.argsort(along)
    before = np.searchsorted(lengths, along[order]).clip(1, len(chain) - 1)
    is_node[[0, -1]] = True
    return np.insert(chain, before, new[order], axis=0), np.flatnonzero(np.insert(is_node, before, True))


def _is_first_copy(lines: np.ndarray, ends: np.ndarray, gap: float) -> np.ndarray:
    """Two copies of a curve have the same ends, but perhaps other corners between them."""
    is_first = shapely.length(lines) > 0
    earlier: dict[frozenset[int], list[shapely.Geometry]] = {}
    for number in np.flatnonzero(is_first):
        line, alike = lines[number], earlier.setdefault(frozenset(ends[number]), [])
        is_first[number] = all(line.hausdorff_distance(other) > gap + _sag(line) + _sag(other) for other in alike)
        alike.append(line)
    return is_first


def _sag(line: shapely.Geometry) -> float:
    """About how far the curve that a line stands for may lie from it."""
    points = shapely.get_coordinates(line)
    return _SMOOTH / 8 * np.hypot(*np.diff(points, axis=0).T).max() * _is_curved(points)
