"""The entity, node and element sections of Gmsh's format 4.1. `size_t` is the NumPy type of the file's counts."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from iwg_par.mesh.formats.gmsh_elements import NO_NODE, Elements, shape_of
from iwg_par.mesh.formats.stream import Stream


@dataclass
class Entities:
    """The physical tags and the partitions of each entity, by its dimension and tag."""

    physical: dict[tuple[int, int], list[int]] = field(default_factory=dict)
    partitions: dict[tuple[int, int], list[int]] = field(default_factory=dict)
    partition_count: int = 0


def read_entities(stream: Stream, size_t: str, entities: Entities, partitioned: bool) -> None:
    what = "the entities"

    def tag_list() -> list[int]:
        return stream.numbers(stream.count(size_t, "a count of tags"), "i4", what).tolist()

    if partitioned:
        entities.partition_count = stream.count(size_t, "the number of partitions")
        stream.numbers(2 * stream.count(size_t, "the number of ghost entities"), "i4", what)
    for dimension, count in enumerate([stream.count(size_t, "the number of entities") for _ in range(4)]):
        for _ in range(count):
            tag, parent_dimension = int(stream.numbers(1, "i4", what)[0]), dimension
            if partitioned:
                parent_dimension = stream.numbers(2, "i4", what)[0]
                entities.partitions[dimension, tag] = tag_list()
            stream.numbers(6 if dimension else 3, "f8", what)
            groups = tag_list()
            # A curve between two partitions inherits the tags of its surface, which are not those of curves.
            if parent_dimension == dimension:
                entities.physical[dimension, tag] = [abs(group) for group in groups]
            if dimension:
                tag_list()


def read_nodes(stream: Stream, size_t: str) -> tuple[np.ndarray, np.ndarray]:
    """Tags and coordinates."""
    block_count, total = _section_header(stream, size_t, "nodes")
    tags, points = [np.zeros(0, dtype=np.int64)], [np.zeros((0, 3))]
    for _ in range(block_count):
        dimension, _, parametric, count = _block_header(stream, size_t, "nodes")
        width = 3 + (dimension if parametric else 0)
        tags.append(stream.numbers(count, size_t, f"a block of {count} nodes"))
        points.append(stream.numbers(count * width, "f8", f"a block of {count} nodes").reshape(-1, width)[:, :3])
    _check_total(stream, total, sum(map(len, tags)), "nodes")
    return np.concatenate(tags), np.concatenate(points)


def read_elements(stream: Stream, size_t: str, entities: Entities) -> Elements:
    block_count, total = _section_header(stream, size_t, "elements")
    blocks, found = [np.zeros((0, 6), dtype=np.int64)], 0
    groups: dict[int, list[np.ndarray]] = {}
    partitions: set[int] = set()
    for _ in range(block_count):
        dimension, entity, kind, count = _block_header(stream, size_t, "elements")
        if count == 0:
            continue
        what = f"a block of {count} elements"
        first_number = stream.numbers(1, size_t, what)
        corner_count, node_count = shape_of(stream, kind, first_number[0])
        rows = np.append(first_number, stream.numbers(count * (1 + node_count) - 1, size_t, what)).reshape(count, -1)
        block = np.full((count, 6), NO_NODE, dtype=np.int64)
        block[:, 0], block[:, 1 : 2 + corner_count] = corner_count, rows[:, : 1 + corner_count]
        blocks.append(block)
        for tag in entities.physical.get((dimension, entity), ()):
            groups.setdefault(tag, []).append(np.arange(found, found + count))
        if dimension == 2:
            partitions.update(entities.partitions.get((dimension, entity), ()))
        found += count
    _check_total(stream, total, found, "elements")
    table = np.concatenate(blocks)
    members = {tag: np.concatenate(parts) for tag, parts in groups.items()}
    return Elements(table[:, 1], table[:, 0], table[:, 2:], members, partitions, entities.partition_count)


def _section_header(stream: Stream, size_t: str, items: str) -> tuple[int, int]:
    """The numbers of blocks and of items."""
    block_count, total, _, _ = stream.numbers(4, size_t, f"the header of the {items}").tolist()
    return block_count, total


def _block_header(stream: Stream, size_t: str, items: str) -> tuple[int, int, int, int]:
    dimension, entity, kind = stream.numbers(3, "i4", f"the header of a block of {items}").tolist()
    if not 0 <= dimension <= 3:
        raise stream.error(f"a block of {items} has the dimension {dimension}")
    return dimension, entity, kind, stream.count(size_t, f"the header of a block of {items}")


def _check_total(stream: Stream, announced: int, found: int, items: str) -> None:
    if announced != found:
        raise stream.error(f"the section announces {announced} {items}, and lists {found}")
