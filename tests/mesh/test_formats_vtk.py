"""VTU and legacy VTK, against the VTK library and meshio."""

import numpy as np
import pytest
from mesh.polygon_checks import (
    HOUSE_CELLS,
    HOUSE_POINTS,
    areas_of,
    assert_is_house,
    assert_refused,
    assert_truncation_is_noticed,
    conforming_counts,
    mesh_of,
    saved,
)
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkBitArray, vtkPoints, vtkStringArray, vtkVariant, vtkVariantArray
from vtkmodules.vtkCommonDataModel import vtkPolyData, vtkUnstructuredGrid
from vtkmodules.vtkIOLegacy import vtkDataSetWriter, vtkUnstructuredGridReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader, vtkXMLUnstructuredGridWriter

from iwg_par.mesh.formats import read_polygons, write_polygons

MIDPOINTS = [(1, 2), (1.5, 2.5), (0.5, 2.5)]
# A vertex, a triangle, a line, a polygon, a quadratic triangle and a pixel.
GRID_CELLS = [(1, [0]), (5, [0, 1, 4]), (3, [0, 1]), (7, [0, 4, 1, 2, 3]), (22, [3, 2, 5, 8, 9, 10]), (8, [1, 6, 2, 7])]
PIECE = """<Piece NumberOfPoints="4" NumberOfCells="1">
<Points><DataArray type="Float32" NumberOfComponents="3" format="ascii">{0} 0 0 {1} 0 0 {1} 1 0 {0} 1 0</DataArray>
</Points><Cells>
<DataArray type="Int32" Name="connectivity" format="ascii">0 1 2 3</DataArray>
<DataArray type="Int32" Name="offsets" format="ascii">4</DataArray>
<DataArray type="UInt8" Name="types" format="ascii">9</DataArray>
</Cells></Piece>"""
PIECES = f"<VTKFile><UnstructuredGrid>{PIECE.format(0, 1)}{PIECE.format(1, 3)}</UnstructuredGrid></VTKFile>"
OLD_POLYDATA = (
    "# vtk DataFile Version 1.0 \n\nASCII \n \nDATASET POLYDATA \nPOINTS 4 float \n"
    "0 0 0 2.000000e+00 0 0\n2 1 0 0 1 0\n  polygons 2 8 \n3 0 1 2\n3 0 3 2\n POINT_DATA 4\n"
)


def vtk_house(kind=vtkUnstructuredGrid):
    """With field data and array metadata, as ParaView saves them."""
    data, points, label = kind(), vtkPoints(), vtkStringArray()
    for x, y in HOUSE_POINTS + MIDPOINTS:
        points.InsertNextPoint(x, y, 0)
    points.GetData().GetRange(-1)
    data.SetPoints(points)
    data.AllocateEstimate(8, 8)
    for cell_type, nodes in (
        GRID_CELLS if kind is vtkUnstructuredGrid else [(3, [0, 1]), *((7, c) for c in HOUSE_CELLS)]
    ):
        data.InsertNextCell(cell_type, len(nodes), nodes)
    time = numpy_to_vtk(np.array([0.5]), deep=True)
    time.SetName("TIME")
    label.SetName("label")
    label.InsertNextValue("a house " * 10)
    data.GetFieldData().AddArray(label)
    data.GetFieldData().AddArray(time)
    return data


def written(writer, data, path, **settings):
    writer.SetInputData(data)
    writer.SetFileName(str(path))
    for name, value in settings.items():
        getattr(writer, f"Set{name}")(value)
    assert writer.Write() == 1
    return path


XML_LAYOUTS = {
    "ascii": {"DataMode": 0},
    "base64": {"DataMode": 1, "CompressorType": 0},
    "zlib in blocks": {"DataMode": 1, "CompressorType": 1, "BlockSize": 32},
    "lzma": {"DataMode": 1, "CompressorType": 3, "HeaderType": 64},
    "appended base64": {"DataMode": 2, "CompressorType": 1},
    "appended raw": {"DataMode": 2, "CompressorType": 0, "EncodeAppendedData": False, "HeaderType": 64},
    "appended zlib, big-endian": {"DataMode": 2, "CompressorType": 1, "EncodeAppendedData": False, "ByteOrder": 0},
}


@pytest.mark.parametrize("layout", XML_LAYOUTS)
def test_vtu_from_vtk(tmp_path, layout):
    path = written(vtkXMLUnstructuredGridWriter(), vtk_house(), tmp_path / "house.vtu", **XML_LAYOUTS[layout])
    assert_is_house(read_polygons(path))
    assert_truncation_is_noticed(path, step=37)


@pytest.mark.parametrize("file_type", [1, 2], ids=["ascii", "binary"])
@pytest.mark.parametrize("version", [42, 51])
@pytest.mark.parametrize("kind", [vtkUnstructuredGrid, vtkPolyData])
def test_legacy_from_vtk(tmp_path, kind, version, file_type):
    path = written(vtkDataSetWriter(), vtk_house(kind), tmp_path / "house.vtk", FileType=file_type, FileVersion=version)
    assert_is_house(read_polygons(path))
    assert_truncation_is_noticed(path, step=5)


@pytest.mark.parametrize("file_type", [1, 2], ids=["ascii", "binary"])
@pytest.mark.parametrize("components", [1, 3])
def test_bits_and_variants_in_the_field_are_skipped(tmp_path, components, file_type):
    data, bits, variants = vtk_house(), vtkBitArray(), vtkVariantArray()
    bits.SetNumberOfComponents(components)
    for bit in [0, 0, 0, 0, 1, 0, 1, 0, 1] * components:  # the first byte is a line feed
        bits.InsertNextValue(bit)
    for value in (vtkVariant(1), vtkVariant(2.5), vtkVariant("POINTS 3"), vtkVariant(""), vtkVariant()):
        variants.InsertNextValue(value)
    for name, array in (("flags", bits), ("notes", variants)):
        array.SetName(name)
        data.GetFieldData().AddArray(array)
    path = written(vtkDataSetWriter(), data, tmp_path / "house.vtk", FileType=file_type)
    assert_is_house(read_polygons(path))
    assert_truncation_is_noticed(path, step=5)


def test_a_field_with_a_bit_for_each_value_and_an_absent_array(tmp_path):
    field = b"FIELD f 2\nflags 3 9 bit\n\xff\n\xff\xe0\nNULL_ARRAY\n"
    points, cell = np.array([0, 0, 0, 2, 0, 0, 0, 3, 0], ">f4").tobytes(), np.array([3, 0, 1, 2], ">i4").tobytes()
    content = b"# vtk DataFile Version 3.0\n\nBINARY\nDATASET POLYDATA\n%bPOINTS 3 float\n%b\nPOLYGONS 1 4\n%b\n"
    assert areas_of(read_polygons(saved(tmp_path, "one.vtk", content % (field, points, cell)))) == [3]


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
def test_files_from_meshio(tmp_path, suffix, binary):
    meshio = pytest.importorskip("meshio")
    blocks = list(zip(["triangle", "polygon", "triangle", "quad"], ([cell] for cell in HOUSE_CELLS), strict=True))
    meshio.Mesh([(x, y, 0.0) for x, y in HOUSE_POINTS], blocks).write(tmp_path / f"house{suffix}", binary=binary)
    assert_is_house(read_polygons(tmp_path / f"house{suffix}"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_pieces_are_joined(tmp_path, encoding):
    mesh = read_polygons(saved(tmp_path, "pieces.vtu", PIECES.encode(encoding)))
    assert conforming_counts(mesh) == (6, 7, 6)
    assert areas_of(mesh) == [1, 2]


def test_loosely_written_polydata(tmp_path):
    assert areas_of(read_polygons(saved(tmp_path, "old.vtk", OLD_POLYDATA.replace("\n", "\r\n")))) == [1, 1]


@pytest.mark.parametrize(
    ("suffix", "old", "new", "cause"),
    [
        (".vtu", ">9<", ">10<", r"cell 0 near \(0, 0\) is a 3D cell"),
        (".vtu", ">9<", ">5<", "cell 0 .* has 4 points"),
        (".vtu", ">9<", ">6<", "triangle strip"),
        (".vtu", ">9<", ">99<", "unknown VTK type 99"),
        (".vtu", ">9<", ">4<", "no 2D cells"),
        (".vtu", "0 1 2 3<", "0 1 2 4<", "piece 0 has 4 points.*refers to point 4"),
        (".vtu", 'Points="4"', 'Points="4000000000000"', "points of piece 0, expected 12000000000000 numbers"),
        (".vtu", 'Cells="1"', 'Cells="2"', "offsets of piece 0, expected 2 numbers, found 1"),
        (".vtu", 'format="ascii">9', 'format="binary">A', "types of piece 0, the data are damaged"),
        (".vtu", "UnstructuredGrid", "PolyData", "expected .*UnstructuredGrid"),
        (".vtu", "<VTKFile>", '<!DOCTYPE a [<!ENTITY b "c">]><VTKFile>', "entities"),
        (".vtk", "POINTS 4", "POINTS 4000000000000", "end of the 4000000000000 points"),
        (".vtk", "polygons 2", "polygons 1", "line 10: .*more than the 1 cells"),
        (".vtk", "polygons", "lines", "no 2D cells"),
        (".vtk", "polygons", "triangle_strips", "triangle strips"),
        (".vtk", "POLYDATA", "STRUCTURED_GRID", "line 5: expected DATASET UNSTRUCTURED_GRID"),
    ],
)
def test_malformed_files(tmp_path, suffix, old, new, cause):
    content = PIECES if suffix == ".vtu" else OLD_POLYDATA
    assert_refused(saved(tmp_path, f"bad{suffix}", content.replace(old, new)), cause)


def test_lz4_is_refused_by_name(tmp_path):
    path = written(vtkXMLUnstructuredGridWriter(), vtk_house(), tmp_path / "house.vtu", CompressorType=2)
    assert_refused(path, "LZ4.*save the file with ZLib")


@pytest.mark.parametrize(
    ("suffix", "reader_type"), [(".vtu", vtkXMLUnstructuredGridReader), (".vtk", vtkUnstructuredGridReader)]
)
def test_vtk_reads_what_we_write(tmp_path, suffix, reader_type, capfd):
    points = np.array(HOUSE_POINTS) / 3
    write_polygons(mesh_of(points, HOUSE_CELLS), tmp_path / "partial.tmp", suffix)
    reader = reader_type()
    reader.SetFileName(str(tmp_path / "partial.tmp"))
    reader.Update()
    grid = reader.GetOutput()
    assert np.array_equal(vtk_to_numpy(grid.GetPoints().GetData()), np.column_stack([points, np.zeros(8)]))
    assert [grid.GetCellType(k) for k in range(grid.GetNumberOfCells())] == [5, 7, 5, 7]
    assert vtk_to_numpy(grid.GetCells().GetOffsetsArray()).tolist() == [0, 3, 8, 11, 15]
    assert vtk_to_numpy(grid.GetCells().GetConnectivityArray()).tolist() == sum(HOUSE_CELLS, [])
    assert capfd.readouterr().err == ""
