"""Gmsh files: the header, the names of the groups, and the walk through the sections."""

from __future__ import annotations

import re
from pathlib import Path

from iwg_par.files.reading import read_bytes, read_text
from iwg_par.mesh.formats import gmsh2, gmsh4
from iwg_par.mesh.formats.gmsh_elements import Elements, assemble
from iwg_par.mesh.formats.stream import BinaryStream, FormatError, Stream, TextStream, shown
from iwg_par.mesh.polygons import PolygonMesh

_BINARY_HEADER = re.compile(rb"\$MeshFormat\s+\S+ +1 +\d+ *\r?\n(.?)", re.DOTALL)
_PHYSICAL_NAME = re.compile(r'([0-3])\s+-?([0-9]{1,18})\s+"?(.*?)"?')


def read(path: Path) -> PolygonMesh:
    stream = _open(path)
    is_version4, size_t = _read_header(stream)
    names: dict[tuple[int, int], str] = {}
    entities = gmsh4.Entities()
    nodes = elements = None
    while heading := stream.line():
        section = heading.lower()
        if not re.fullmatch(r"\$\w+", section):
            raise stream.unexpected(heading, "a section such as $Nodes")
        if section == "$physicalnames":
            names |= _read_names(stream)
        elif section in ("$entities", "$partitionedentities") and is_version4:
            gmsh4.read_entities(stream, size_t, entities, partitioned=section != "$entities")
        elif section == "$nodes" and nodes is None:
            nodes = gmsh4.read_nodes(stream, size_t) if is_version4 else gmsh2.read_nodes(stream)
        elif section == "$elements" and elements is None:
            elements = gmsh4.read_elements(stream, size_t, entities) if is_version4 else gmsh2.read_elements(stream)
        elif section in ("$nodes", "$elements"):
            raise stream.error(f"there is a second {heading} section; save the mesh once, without time steps")
        elif section == "$parametricnodes":
            raise stream.error("parametric nodes need format 4.1; or save with Mesh.SaveParametric = 0")
        else:
            _skip_to_end(stream, heading)
        _read_end(stream, heading)
    if nodes is None or elements is None:
        missing = "$Nodes" if nodes is None else "$Elements"
        raise stream.error(f"the file ends without {missing}: it is truncated, or was saved before meshing")
    _refuse_one_of_several_partitions(path, elements)
    return assemble(*nodes, elements, names)


def _refuse_one_of_several_partitions(path: Path, elements: Elements) -> None:
    # In format 2.2, the first file of a set may differ from a whole mesh only in having the second beside it.
    has_second = path.stem.endswith("_1") and path.with_stem(path.stem[:-1] + "2").exists()
    if len(elements.cell_partitions) == 1 and (elements.partition_count > 1 or has_second):
        raise FormatError(
            f"the file holds only partition {min(elements.cell_partitions)} of a mesh that was split into several "
            "files; save the whole mesh in one file, without -part_split (Mesh.PartitionSplitMeshFiles = 0)"
        )


def _open(path: Path) -> Stream:
    data = read_bytes(path)
    if header := _BINARY_HEADER.search(data, 0, 1 << 16):
        return BinaryStream(data, ">" if header[1] == b"\0" else "<")  # the header goes on with the integer 1
    return TextStream(read_text(path).encode())


def _read_header(stream: Stream) -> tuple[bool, str]:
    """Whether the version is 4.1, and the type of its counts."""
    heading = stream.line()
    while heading.lower() == "$comments":
        _skip_to_end(stream, heading)
        _read_end(stream, heading)
        heading = stream.line()
    if heading.lower() != "$meshformat":
        raise stream.unexpected(heading, "$MeshFormat, the start of a Gmsh file of version 2.2 or 4.1")
    line = stream.line()
    words = line.split()
    if len(words) != 3 or words[2] not in ("4", "8"):
        raise stream.unexpected(line, "a version, a file type and a data size, such as '4.1 0 8'")
    if words[0] not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise FormatError(f"Gmsh format {shown(words[0])} cannot be read; save the mesh in format 4.1 or 2.2")
    if isinstance(stream, BinaryStream) and stream.numbers(1, "i4", "$MeshFormat")[0] != 1:
        raise stream.error("the mark of the byte order is damaged")
    _read_end(stream, heading)
    return words[0] == "4.1", "u" + words[2]


def _read_names(stream: Stream) -> dict[tuple[int, int], str]:
    names = {}
    for _ in range(stream.as_count(stream.line(), "the number of physical names")):
        line = stream.line()
        match = _PHYSICAL_NAME.fullmatch(line)
        if match is None:
            raise stream.unexpected(line, "a dimension, a tag and a quoted name")
        names[int(match[1]), int(match[2])] = match[3]
    return names


def _skip_to_end(stream: Stream, heading: str) -> None:
    end = re.compile(re.escape(f"$End{heading[1:]}".encode()), re.IGNORECASE).search(stream.data, stream.position)
    if end is None:
        raise stream.truncated(f"the section {shown(heading)}")
    stream.position = end.start()


def _read_end(stream: Stream, heading: str) -> None:
    line, expected = stream.line(), f"$End{heading[1:]}"
    if line.lower() != expected.lower():
        raise stream.unexpected(line, expected)
