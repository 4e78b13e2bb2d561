"""The $Nodes and $Elements sections of Gmsh's format 2.2."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.ragged import ranges
from iwg_par.mesh.formats.gmsh_elements import NO_NODE, Elements, shape_of
from iwg_par.mesh.formats.stream import BinaryStream, Stream, TextStream
from iwg_par.mesh.repair.arrays import is_whole


def read_nodes(stream: Stream) -> tuple[np.ndarray, np.ndarray]:
    """Tags and coordinates."""
    count = stream.as_count(stream.line(), "the number of nodes")
    what = f"the {count} nodes"
    if isinstance(stream, BinaryStream):
        record = np.dtype([("tag", stream.byte_order + "i4"), ("point", stream.byte_order + "f8", 3)])
        if stream.position + count * record.itemsize > len(stream.data):
            raise stream.truncated(what)
        records = np.frombuffer(stream.data, record, count, stream.position)
        stream.position += records.nbytes
        return records["tag"].astype(np.int64), records["point"].astype(np.float64)
    rows = stream.numbers(4 * count, "f8", what).reshape(-1, 4)
    if not is_whole(rows[:, 0]).all():
        raise stream.error("each of the nodes that start here must be a whole number and three coordinates")
    return rows[:, 0].astype(np.int64), rows[:, 1:]


def read_elements(stream: Stream) -> Elements:
    count = stream.as_count(stream.line(), "the number of elements")
    if isinstance(stream, TextStream):
        return _text_elements(stream, count)
    assert isinstance(stream, BinaryStream)
    return _binary_elements(stream, count)


def _text_elements(stream: TextStream, count: int) -> Elements:
    """Each line has a number, a type, a count of tags, the tags, and the nodes."""
    size = stream.tokens_before_keyword()
    if size == stream.tokens_left():
        raise stream.truncated(f"the {count} elements")
    lines = stream.line_offsets(size)
    starts, lengths = lines[:-1], np.diff(lines)
    if len(starts) != count:
        raise stream.error(f"$Elements announces {count} elements, and lists {len(starts)}")
    if np.any(lengths < 4):
        raise stream.error_ahead(starts[np.argmax(lengths < 4)], "the element is incomplete")
    values = stream.numbers(size, "i8", "the elements")
    numbers, kinds, tag_counts = values[starts], values[starts + 1], values[starts + 2]
    _, firsts, kind_index = np.unique(kinds, return_index=True, return_inverse=True)
    shapes = np.array([shape_of(stream, kinds[first], numbers[first]) for first in firsts], dtype=np.int64)
    corner_counts, node_counts = shapes.reshape(-1, 2)[kind_index].T
    wrong = (tag_counts < 0) | (lengths != 3 + tag_counts + node_counts)
    if wrong.any():
        element = np.argmax(wrong)
        cause = f"element {numbers[element]} must have {tag_counts[element]} tags and {node_counts[element]} nodes"
        raise stream.error_within(starts[element], cause)
    return _elements(values, numbers, corner_counts, starts + 3, tag_counts)


def _binary_elements(stream: BinaryStream, count: int) -> Elements:
    """Each block has a type and counts of elements and tags; then, for each element, its number, tags and nodes."""
    available = (len(stream.data) - stream.position) // 4
    values = np.frombuffer(stream.data, stream.byte_order + "i4", available, stream.position).astype(np.int32)
    view, position, found, blocks = values.data, 0, 0, []
    while found < count and position + 4 <= available:
        kind, size, tag_count, number = view[position : position + 4]
        stream.last_read = stream.position + 4 * position
        corner_count, node_count = shape_of(stream, kind, number)
        if not 0 < size <= count - found or tag_count < 0:
            raise stream.error(f"a block announces {size} elements with {tag_count} tags, of {count} elements in all")
        width = 1 + tag_count + node_count
        blocks.append((position + 3, size, width, tag_count, corner_count))
        position, found = position + 3 + size * width, found + size
    if found < count or position > available:
        raise stream.truncated(f"the {count} elements")
    stream.position += 4 * position
    table = np.array(blocks, dtype=np.int64).reshape(-1, 5)
    sizes = table[:, 1]
    block_starts, _, widths, tag_counts, corner_counts = np.repeat(table, sizes, axis=0).T
    starts = block_starts + widths * ranges(np.zeros_like(sizes), sizes)
    return _elements(values, values[starts], corner_counts, starts + 1, tag_counts)


def _elements(
    values: np.ndarray, numbers: np.ndarray, corner_counts: np.ndarray, tag_starts: np.ndarray, tag_counts: np.ndarray
) -> Elements:
    is_corner = np.arange(4) < corner_counts[:, None]
    corners = np.full(is_corner.shape, NO_NODE, dtype=np.int64)
    corners[is_corner] = values[ranges(tag_starts + tag_counts, corner_counts)]
    physical = np.where(tag_counts > 0, np.abs(values[tag_starts]), 0)
    original = _originals(corners, physical)
    kept = original == np.arange(len(original))
    new_index = (np.cumsum(kept) - 1)[original]
    by_group = np.argsort(physical, kind="stable")
    tags, firsts = np.unique(physical[by_group], return_index=True)
    members = np.split(new_index[by_group], firsts[1:])
    groups = {int(tag): members[index] for index, tag in enumerate(tags) if tag}
    partitions = _partitions(values, tag_starts[corner_counts > 2], tag_counts[corner_counts > 2])
    return Elements(numbers[kept], corner_counts[kept], corners[kept], groups, *partitions)


def _partitions(values: np.ndarray, tag_starts: np.ndarray, tag_counts: np.ndarray) -> tuple[set[int], int]:
    """The cells' partitions, and the highest one named. The third tag counts the rest: an owner, then neighbours."""
    if not len(tag_counts) or tag_counts.min() < 4 or np.any(values[tag_starts + 2] != tag_counts - 3):
        return set(), 0
    named = values[ranges(tag_starts + 3, tag_counts - 3)]
    return set(np.unique(values[tag_starts + 3]).tolist()), int(np.abs(named).max())


def _originals(corners: np.ndarray, physical: np.ndarray) -> np.ndarray:
    """For each element, its first appearance: Gmsh repeats an element for each group that it is in.

    A repeat within one group is a true duplicate, and stays.
    """
    if len(corners) == 0:
        return np.zeros(0, dtype=np.int64)
    nodes = np.sort(corners, axis=1)  # a group with a negative tag reverses its elements
    order = np.lexsort((physical, *nodes.T))
    nodes, physical = nodes[order], physical[order]
    is_new = np.append(True, np.any(nodes[1:] != nodes[:-1], axis=1) | (physical[1:] == physical[:-1]))
    original = np.empty_like(order)
    original[order] = np.minimum.reduceat(order, np.flatnonzero(is_new))[np.cumsum(is_new) - 1]
    return original
