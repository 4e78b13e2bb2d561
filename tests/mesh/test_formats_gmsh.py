"""One mesh in Gmsh's layouts: a second-order triangle, a quadrangle and a triangle on [0, 2] x [0, 1]."""

import struct

import pytest
from mesh.polygon_checks import (
    areas_of,
    assert_refused,
    assert_truncation_is_noticed,
    conforming_counts,
    midpoints_of,
    saved,
)

from iwg_par.mesh.formats import read_polygons

NODES = {70: (0, 0), 5: (1, 0), 9: (2, 0), 11: (2, 1), 12: (1, 1), 40: (0, 1), 1: (0.5, 0), 2: (1, 0.5), 3: (0.5, 0.5)}
NAMES = '$PhysicalNames\n4\n0 1 "origin"\n1 1 "bottom"\n1 2 "côté chaud"\n2 1 "Material 1"\n$EndPhysicalNames\n'
# Dimension, entity, type, nodes and physical tags. Tags repeat across dimensions, and 7 and 8 have no name.
ELEMENTS = [
    (0, 1, 15, [70], [1]),
    (1, 1, 8, [70, 5, 1], [1, 2]),
    (1, 2, 1, [5, 9], [1]),
    (1, 3, 1, [9, 11], [7]),
    (1, 4, 1, [11, 12], []),
    (2, 1, 9, [70, 5, 12, 1, 2, 3], [1, 8]),
    (2, 2, 3, [5, 12, 11, 9], []),
    (2, 3, 2, [70, 12, 40], [1]),
]
LAYOUTS = [(version, order) for version in ("2.2", "4.1") for order in (None, "<", ">")]


def gmsh_file(version, byte_order=None, elements=ELEMENTS, partitions=None):
    """A byte order of None gives a text file. `partitions` has, for format 2.2, those of each entity."""

    def record(types, *values):
        if byte_order:
            return struct.pack(byte_order + types, *values)
        return " ".join(map(str, values)).encode() + b"\n"

    def section(name, records):
        return f"${name}\n".encode() + b"".join(records) + (b"\n" if byte_order else b"") + f"$End{name}\n".encode()

    header = [f"{version} 1 8\n".encode(), record("i", 1)] if byte_order else [f"{version} 0 8\n".encode()]
    sections = version2(record, elements, byte_order, partitions) if version == "2.2" else version4(record, elements)
    body = b"".join(section(name, records) for name, records in sections.items())
    return section("MeshFormat", header) + NAMES.encode() + body + section("Periodic", [b"0\n"])


def version2(record, elements, binary, partitions):
    repeated = [(kind, [tag, entity, *nodes]) for _, entity, kind, nodes, tags in elements for tag in tags or [0]]
    records = [f"{len(repeated)}\n".encode()]
    for number, (kind, rest) in enumerate(repeated, start=1):
        more = [len(partitions[rest[1]]), *partitions[rest[1]]] if partitions else []
        rest[2:2], tags = more, 2 + len(more)
        values = [kind, 1, tags, number, *rest] if binary else [number, kind, tags, *rest]
        records.append(record("i" * len(values), *values))
    nodes = [record("iddd", tag, *point, 0) for tag, point in NODES.items()]
    return {"Nodes": [f"{len(NODES)}\n".encode(), *nodes], "Elements": records}


def version4(record, elements):
    entities = [record("4Q", *(sum(element[0] == dimension for element in elements) for dimension in range(4)))]
    records = [record("4Q", len(elements), len(elements), 1, len(elements))]
    for number, (dimension, entity, kind, nodes, tags) in enumerate(elements, start=1):
        box, bounds = ([0] * 6, [0]) if dimension else ([0] * 3, [])
        entities.append(record(f"i{len(box)}dQ{len(tags)}i{len(bounds)}Q", entity, *box, len(tags), *tags, *bounds))
        records += [record("iiiQ", dimension, entity, kind, 1), record(f"{1 + len(nodes)}Q", number, *nodes)]
    nodes = [record("4Q", 2, len(NODES), 1, 70)]
    for tags, parameters in ((list(NODES)[:4], []), (list(NODES)[4:], [0.25, 0.75])):
        nodes += [record("iiiQ", 2, 1, len(parameters) // 2, len(tags)), *(record("Q", tag) for tag in tags)]
        nodes += [record(f"{3 + len(parameters)}d", *NODES[tag], 0, *parameters) for tag in tags]
    return {"Entities": entities, "Nodes": nodes, "Elements": records}


def assert_is_sample(mesh):
    assert conforming_counts(mesh) == (6, 8, 6)
    assert areas_of(mesh) == [0.5, 1, 0.5]
    assert {name: cells.tolist() for name, cells in mesh.cell_groups.items()} == {"Material 1": [0, 2], "8": [0]}
    assert {name: midpoints_of(mesh, name) for name in mesh.edge_groups} == {
        "bottom": [(0.5, 0), (1.5, 0)],
        "côté chaud": [(0.5, 0)],
        "7": [(2, 0.5)],
    }


@pytest.mark.parametrize(("version", "byte_order"), LAYOUTS)
def test_cells_and_groups(tmp_path, version, byte_order):
    assert_is_sample(read_polygons(saved(tmp_path, "plate.msh", gmsh_file(version, byte_order))))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_text_saved_on_windows(tmp_path, version, encoding):
    content = gmsh_file(version).decode().replace("\n", "\r\n").encode(encoding)
    assert_is_sample(read_polygons(saved(tmp_path, "plate.MSH", content)))


SEAM, UPPER, LOWER = (1, 5, 1, [70, 12], []), (2, 6, 2, [70, 12, 40], []), (2, 7, 2, [70, 5, 12], [])


def partitioned_file(elements):
    """Surface 6 is partition 1, and surface 7 is partition 2. Entity 8 holds ghosts."""
    seam = "5 2 1 2 1 2 0 0 0 0 0 0 1 1 0\n"
    surfaces = "6 2 1 1 1 0 0 0 0 0 0 1 1 0\n7 2 1 1 2 0 0 0 0 0 0 1 1 0\n"
    entities = f"$PartitionedEntities\n2\n1\n8 1\n0 1 2 0\n{seam}{surfaces}$EndPartitionedEntities\n"
    return gmsh_file("4.1", elements=elements).decode().replace("$Nodes", entities + "$Nodes")


def test_a_partitioned_file_takes_its_groups_from_the_partitioned_entities(tmp_path):
    mesh = read_polygons(saved(tmp_path, "plate.msh", partitioned_file([SEAM, UPPER, LOWER])))
    assert {name: cells.tolist() for name, cells in mesh.cell_groups.items()} == {"Material 1": [0, 1]}
    assert mesh.edge_groups == {}


@pytest.mark.parametrize(
    ("content", "partition"),
    [
        (partitioned_file([SEAM, UPPER]), 1),
        (partitioned_file([SEAM, LOWER]), 2),
        (partitioned_file([UPPER, (2, 8, *LOWER[2:])]), 1),
        (gmsh_file("2.2", None, [UPPER], {6: [1, -2]}), 1),
        (gmsh_file("2.2", "<", [LOWER], {7: [2]}), 2),
    ],
    ids=["4.1, first", "4.1, second", "4.1, ghosts", "2.2, ghosts", "2.2, second"],
)
def test_one_file_of_a_split_mesh_is_refused(tmp_path, content, partition):
    assert_refused(saved(tmp_path, "plate.msh", content), f"only partition {partition} .*PartitionSplitMeshFiles = 0")


def test_the_first_partition_in_format_2_is_known_by_the_file_beside_it(tmp_path):
    first = saved(tmp_path, "plate_1.msh", gmsh_file("2.2", None, [UPPER], {6: [1]}))
    assert areas_of(read_polygons(first)) == [0.5]
    saved(tmp_path, "plate_2.msh", gmsh_file("2.2", None, [LOWER], {7: [2]}))
    assert_refused(first, "only partition 1")
    for partitions in (None, {6: [1, -2], 7: [2, -1]}):
        first.write_bytes(gmsh_file("2.2", None, [UPPER, LOWER], partitions))
        assert areas_of(read_polygons(first)) == [0.5, 0.5]


@pytest.mark.parametrize(("version", "byte_order"), LAYOUTS[:2] + LAYOUTS[3:5])
def test_truncation(tmp_path, version, byte_order):
    assert_truncation_is_noticed(saved(tmp_path, "plate.msh", gmsh_file(version, byte_order)), step=3)


@pytest.mark.parametrize(
    ("elements", "cause"),
    [
        ([(3, 1, 4, [70, 5, 12, 40], [])], "element 1 is a 3D cell"),
        ([(2, 1, 999, [70, 5, 12], [])], "element 1 has the unsupported Gmsh type 999"),
        ([(2, 1, 2, [70, 5, 13], [])], "element 1 refers to node 13"),
        ([(2, 1, 2, [70, 5, 12], [1]), (2, 2, 2, [5, 12, 70], [1])], "cells 0 and 1 are duplicates"),
        (ELEMENTS[:5], "no 2D cells.*Physical Surface"),
        ([], "no 2D cells"),
    ],
)
@pytest.mark.parametrize(("version", "byte_order"), LAYOUTS[:2] + LAYOUTS[3:5])
def test_bad_elements(tmp_path, version, byte_order, elements, cause):
    assert_refused(saved(tmp_path, "plate.msh", gmsh_file(version, byte_order, elements)), cause)


@pytest.mark.parametrize(
    ("version", "byte_order", "old", "new", "cause"),
    [
        ("2.2", None, b"$Nodes\n9", b"$Nodes\n9000000000000", "end of the 9000000000000 nodes"),
        ("2.2", "<", b"$Nodes\n9", b"$Nodes\n9000000000000", "end of the 9000000000000 nodes"),
        ("2.2", None, b"$Nodes\n9", b"$Nodes\n8", r"line 21: expected \$EndNodes"),
        ("2.2", None, b"$Elements\n10", b"$Elements\n9", "announces 9 elements, and lists 10"),
        ("2.2", None, b"70 12 40", b"70 12", "line 34: element 10 must have 2 tags and 3 nodes"),
        ("2.2", None, b"\n40 0 1", b"\n70 0 1", "lists node 70 twice"),
        ("4.1", None, b"2 1 0 4\n", b"2 1 0 4000000000000\n", "block of 4000000000000 nodes"),
        ("4.1", "<", struct.pack("<3iQ", 2, 1, 0, 4), struct.pack("<3iQ", 2, 1, 0, 2**62), f"{2**62} nodes"),
        ("4.1", None, b"8 8 1 8", b"8 9 1 8", "announces 9 elements, and lists 8"),
        ("4.1", None, b"4.1 0 8", b"4 0 8", "format '4' cannot be read"),
    ],
)
def test_malformed_files(tmp_path, version, byte_order, old, new, cause):
    assert_refused(saved(tmp_path, "plate.msh", gmsh_file(version, byte_order).replace(old, new)), cause)
