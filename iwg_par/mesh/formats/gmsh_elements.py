"""Gmsh's element types, and the mesh that a file's nodes, elements and physical groups make."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from iwg_par.arrays.ragged import offsets_of
from iwg_par.mesh.formats.stream import FormatError, Stream
from iwg_par.mesh.polygons import PolygonMesh

# For points, lines, triangles and quadrangles, the number of nodes of each type. Corners come first.
_NODES_BY_CORNERS = {
    1: {15: 1},
    2: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    3: {2: 3, 9: 6, 21: 10, 23: 15, 25: 21, 42: 28, 43: 36, 44: 45, 45: 55, 46: 66}
    | {20: 9, 22: 12, 24: 15, 52: 18, 53: 21, 54: 24, 55: 27, 56: 30},
    4: {3: 4, 10: 9, 36: 16, 37: 25, 38: 36, 47: 49, 48: 64, 49: 81, 50: 100, 51: 121}
    | {16: 8, 39: 12, 40: 16, 41: 20, 57: 24, 58: 28, 59: 32, 60: 36, 61: 40},
}
_SHAPES = {kind: (corners, nodes) for corners, kinds in _NODES_BY_CORNERS.items() for kind, nodes in kinds.items()}
_SOLIDS = (
    *range(4, 8),
    *range(11, 15),
    *range(17, 20),
    *range(29, 34),
    *range(71, 76),
    *range(79, 84),
    *range(90, 133),
)
NO_NODE = -1


def shape_of(stream: Stream, kind: int, number: int) -> tuple[int, int]:
    """The numbers of corners and of nodes of an element type."""
    if kind in _SOLIDS:
        raise stream.error(f"element {number} is a 3D cell (Gmsh type {kind}); only 2D meshes can be read")
    if kind not in _SHAPES:
        raise stream.error(f"element {number} has the unsupported Gmsh type {kind}")
    return _SHAPES[kind]


@dataclass
class Elements:
    """Elements in file order, under the numbers and node tags of the file."""

    numbers: np.ndarray
    corner_counts: np.ndarray
    corners: np.ndarray  # (elements, 4), filled up with NO_NODE
    groups: dict[int, np.ndarray] = field(default_factory=dict)  # physical tag -> elements of any dimension
    cell_partitions: set[int] = field(default_factory=set)  # those that own a cell of this file
    partition_count: int = 0  # of the whole mesh, as far as the file tells


def assemble(
    node_tags: np.ndarray, points: np.ndarray, elements: Elements, names: dict[tuple[int, int], str]
) -> PolygonMesh:
    """`names` maps a dimension and a physical tag to the group's name."""
    is_line, is_cell = elements.corner_counts == 2, elements.corner_counts > 2
    if not is_cell.any():
        raise FormatError(
            "the mesh has no 2D cells; mesh with 'gmsh -2', and if there are physical groups, add a Physical Surface"
        )
    is_corner = np.arange(4) < elements.corner_counts[:, None]
    corners = _point_indices(node_tags, elements, is_corner)
    mesh = PolygonMesh(points, offsets_of(elements.corner_counts[is_cell]), corners[is_corner & is_cell[:, None]])
    cell_of_element = np.cumsum(is_cell) - 1
    for tag, members in sorted(elements.groups.items()):
        lines, cells = corners[members[is_line[members]], :2], cell_of_element[members[is_cell[members]]]
        for dimension, groups, found in ((1, mesh.edge_groups, lines), (2, mesh.cell_groups, cells)):
            if len(found):
                name = names.get((dimension, tag)) or str(tag)
                groups[name] = np.concatenate([groups.get(name, found[:0]), found])
    return mesh


def _point_indices(node_tags: np.ndarray, elements: Elements, is_corner: np.ndarray) -> np.ndarray:
    if len(node_tags) == 0:
        raise FormatError("the $Nodes section is empty")
    order = np.argsort(node_tags, kind="stable")
    tags = node_tags[order]
    repeated = tags[1:] == tags[:-1]
    if repeated.any():
        raise FormatError(f"$Nodes lists node {tags[np.argmax(repeated)]} twice")
    places = np.minimum(np.searchsorted(tags, elements.corners), len(tags) - 1)
    unknown = is_corner & (tags[places] != elements.corners)
    if unknown.any():
        element, corner = np.argwhere(unknown)[0]
        node = elements.corners[element, corner]
        raise FormatError(f"element {elements.numbers[element]} refers to node {node}, which $Nodes does not list")
    return order[places]
