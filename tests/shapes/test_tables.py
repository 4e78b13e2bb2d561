import numpy as np
import pytest
from shapes.outline_checks import assert_measures

from iwg_par.errors import InputError
from iwg_par.shapes import Discs, Outline
from iwg_par.shapes.outlines.files.table import read
from iwg_par.shapes.tables.table import read_table

TRIANGLE = [[-0.5, 0], [1.25, 0], [0, 2]]
SECOND = [[5, 5], [6, 5], [5, 7]]


@pytest.fixture
def save(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "shape.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize(
    "text",
    [
        "-0.5,0\n1.25,0\n0,2",
        "x,y\r\n-0.5, 0\r\n1.25, 0\r\n0, 2\r\n\r\n,\r\n",
        "Y (mm);X (mm);\n0;-0,5;\n0;1,25;\n2;0;\n;;\n",
        "sep=|\nx|y\n-0,5|0\n1,25|0\n0|2\n",
        "-0,5 0\n1,25 0\n0 2\n",
        "x [m]   y [m]\n  -5e-1\t0\n 1.25D0  0\n 0  2.\n",
        '"x","y"\n"-0,5","0"\n"1,25","0"\n"0","2"\n',
        "Part 7, second draft\nExported,2024\n\nx,y\nmm,mm\n\u22120.5,0\n# tip\n1.25,0 # right\n0,2\n",
        "NACA 0012\n-0.5 0\n1.25 0\n0 2\n",
        "# y x\n0 -0.5\n0 1.25\n2 0\n",
        ",x,y,z\n0,-0.5,0,0\n1,1.25,0,0\n2,0,2,0\n",
        "id\tPOINT_X\tPOINT_Y\n1\t-0.5\t0\n2\t1.25\t0\n3\t0\t2\n",
        ",-0.5,0\n,1.25,0\n,0,2\n",
        "-0.5,0,0\n1.25,0,0\n0,2,0\n",
        "-0.5,0\n\n1.25,0\n\n0,2\n",
    ],
)
def test_forms_of_one_loop(save, text):
    assert [loop.tolist() for loop in read(save(text)).loops] == [TRIANGLE]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(save, encoding):
    path = save("x (\u00b5m);y (\u00b5m)\r\n\u20130,5;0\r\n1,25;0\r\n0;2\r\n", encoding)
    assert Outline.read(str(path))(0.0, 0.001) == pytest.approx(-0.001)


@pytest.mark.parametrize(
    "text",
    [
        "-0.5,0\n1.25,0\n0,2\n\n5,5\n6,5\n5,7\n",
        "-0,5;0\n1,25;0\n0;2\n;\n5;5\n6;5\n5;7\n",
        "-0.5 0\n1.25 0\n0 2\nNaN NaN\n5 5\n6 5\n5 7\n",
        "outer\nx,y\n-0.5,0\n1.25,0\n0,2\n\nisland\nx,y\n5,5\n6,5\n5,7\n",
        "x,y,Loop\n-0.5,0,1\n1.25,0,1\n0,2,1\n5,5,2\n6,5,2\n5,7,2\n",
        "id,name,x,y\n1,a,-0.5,0\n2,,1.25,0\n3,,0,2\n4,b,5,5\n5,,6,5\n6,,5,7\n",
        "1,-0.5,0\n1,1.25,0\n1,0,2\n2,5,5\n2,6,5\n2,5,7\n",
        "-0.5,0\n1.25,0\n0,2\n-0.5,1e-17\n5,5\n6,5\n5,7\n",
        "-0.5,0\n1.25,0\n0,2\n-0.5,0\n-0.5,0\n5,5\n6,5\n5,7\n5,5\n",
    ],
)
def test_ways_to_separate_loops(save, text):
    assert [loop[:3].tolist() for loop in read(save(text)).loops] == [TRIANGLE, SECOND]


def rows(points, label=""):
    """Points are separated by spaces, and a bar stands for a blank row."""
    return "".join("\n" if point == "|" else f"{label}{point}\n" for point in points.split())


LABELLED, OTHER = "loop,x,y\n", rows("10,0 11,0 11,1 10,1", "b,")
HALVES = "0,0 3,0 3,4 | 3,8 0,8 0,4"  # a rectangle of 3 x 8, or two triangles


@pytest.mark.parametrize(
    ("text", "area", "perimeter"),
    [
        (LABELLED + rows("0,0 2,0 | 2,1 0,1", "a,"), 2, 6),
        (LABELLED + rows("0,0 2,0 2,1 | 0,1", "1,"), 2, 6),
        (LABELLED + rows("0,0 1,0 2,0 | 2,1 1,1 0,1", "a,"), 2, 6),
        (LABELLED + rows("0,0 | 2,0 2,1 | 0,1", "a,") + "\n" + OTHER, 3, 10),
        (LABELLED + rows(HALVES + " 0,0", "a,") + OTHER, 25, 26),
        (rows("0,0 2,0 | 2,1 0,1", "plate,"), 2, 6),
        (rows("0,0 2,0 | 2,1 0,1 0,0"), 2, 6),
        (LABELLED + rows("0,0 3,0 3,4 0,0 | 3,8 0,8 0,4", "a,"), 12, 24),
        (rows(HALVES).replace("\n", ",0\n").replace("\n,0", "\n"), 12, 24),
        (rows("0,0 4,0 4,4 0,4 0,0 1,1 1,2 2,2 2,1 1,1 0,0"), 15, 20),
        (rows("0,0 1,0 1,1 2,1 2,2 1,2 1,1 0,1"), 2, 8),
        (rows("1,1 0,1 0,0 1,0 | 1,2 2,2 2,1 1,1").replace("1,0\n", "1.5,0\n"), 2.25, 7.5 + 1.25**0.5),
    ],
)
def test_rows_that_have_one_reading(save, text, area, perimeter):
    outline = Outline.read(save(text))
    assert_measures(outline, area, perimeter)
    assert outline.warnings == []


@pytest.mark.parametrize(
    ("text", "area", "perimeter"),
    [(LABELLED + rows(HALVES, "a,"), 12, 24), (rows("1,1 0,1 0,0 1,0 | 2,1 2,2 1,2 1,1"), 2, 8)],
)
def test_a_doubtful_blank_row_starts_a_loop_with_a_warning(save, text, area, perimeter):
    outline = Outline.read(save(text))
    assert_measures(outline, area, perimeter)
    (warning,) = outline.warnings
    assert "shape.csv: the blank row above line 6 starts a new loop" in warning


@pytest.mark.parametrize("gap", ["\n", ""])
@pytest.mark.parametrize(("tail", "area", "perimeter"), [("8 0", 24, 20), ("8 -3", 30, 22)])
def test_an_airfoil_in_lednicers_layout(save, gap, tail, area, perimeter):
    text = f"KITE 12 AIRFOIL\n  3.  3.\n{gap}0 0\n4 3\n8 0\n{gap}0 0\n4 -3\n{tail}\n"
    assert_measures(Outline.read(save(text)), area, perimeter)


def test_a_first_point_that_resembles_lednicers_counts_is_a_point(save):
    assert_measures(Outline.read(save(rows("2,2 0,2 0,0 1,0 2,0"))), 4, 8)


def test_closed_loops_may_start_at_the_same_point(save):
    loops = read(save("0,0\n1,0\n1,1\n0,0\n0,0\n-1,0\n-1,-1\n0,0\n")).loops
    assert loops[1].tolist() == [[0, 0], [-1, 0], [-1, -1], [0, 0]]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,250;2", [1.25, 2]),
        ("1.250;0.5", [1.25, 0.5]),
        ("1.250;2.000,5", [1250, 2000.5]),
        ("1\u00a0250,5;3", [1250.5, 3]),
        ('"1,250","2,000.5"', [1250, 2000.5]),
    ],
)
def test_clear_numbers_decide_the_unclear_ones(save, text, values):
    assert read_table(save(text), ("x", "y")).values.tolist() == [values]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers"),
        ("x,y\n", "no rows of numbers"),
        ("x,y\n0,0\n1,O.5\n0,1\n", "line 3, column y: 'O.5' is not a number"),
        ("0,O.5\n1,0\n1,1\n0,1\n", "line 1, column y: 'O.5'"),
        ("about 0,0\n1,0\n1,1\n0,1\n", "line 1, column x: 'about 0'"),
        ("x,y\n0,0\n#DIV/0!,1\n1,1\n0,1\n", "line 3, column x: '#DIV/0!'"),
        ("x,y\n0,0\n1,\n0,1\n", "line 3, column y: the value is missing"),
        ("x,y\n0,0\n1,1e999\n0,1\n", "line 3, column y: '1e999'"),
        ("x,y\n0,5,0,5\n1,5,0,5\n0,5,1,5\n", "line 2: found 4 values.*semicolons"),
        ("0,5,0,5\n1,5,0,5\n0,5,1,5\n", "line 1: cannot tell which of the 4 values"),
        ("0,0\n1,5,0\n0,1\n", "line 2: found 3 values"),
        ("0,5;0\n1.250;0\n0;1\n", "line 2, column x: '1.250' could mean 1.25 or 1250"),
        ('0,0\n"1,250",0\n0,1\n', "line 2, column x: '1,250' could mean"),
        ("x1,y1,x2,y2\n0,0,1,1\n", "line 1.*2 columns for x"),
        ("y,z\n0,0\n1,0\n0,1\n", "line 1.*does not fit"),
        ("grain,x,y\na,0,0\na,1,0\na,0,1\nb,5,5\nb,6,5\nb,5,7\n", "line 5.*grain = 'b'"),
        ("0,0\n1,0\n2,1\n\n1,2\n0,2\n0,0\n", "line 5: the blank row"),
        (LABELLED + rows(HALVES, "a,") + OTHER, "line 6: the blank row"),
        (rows("0,0 1,0 0,1 | 5,5 6,6"), r"loop 2 \(lines 5-6\).* fewer than 3"),
        ("0,0\n1,0\n0,1\n\n5,5\n7,7\n7,5\n5,7\n", r"loop 2 \(lines 5-8\) crosses or touches itself at \(6, 6\)"),
    ],
)
def test_unclear_outlines_are_refused_with_their_place(save, text, message):
    with pytest.raises(InputError, match=f"shape.csv.*{message}"):
        Outline.read(save(text))


@pytest.mark.parametrize(
    "text",
    [
        "0,0,0.5\n3,1,1\n",
        "Fibres\nRadius;name;centreY;centreX\n0,5;a;0;0\n\n1;b;1;3\n",
        "xc yc r\n0 0 .5\n3 1 1\n",
        "first,0,0,0.5\nsecond,3,1,1\n",
    ],
)
def test_forms_of_discs(save, text):
    np.testing.assert_allclose(Discs.read(save(text))([0.4, 3], [0, 2.1]), [-0.1, 0.1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,d\n0,0,1\n", "line 1.*if it holds diameters"),
        ("a,b,diameter\n0,0,1\n", "line 1 speaks of a diameter"),
        ("x,y,r\n0,0,1\n1,1,-2\n", "line 3.*radius = -2"),
        ("0,0\n1,1\n", "line 1.*x, y, radius"),
        ("name,x,y,r\na,0,0,1\nTotal,0,0,1\n", "line 3.*summary"),
    ],
)
def test_unclear_discs_are_refused_with_their_place(save, text, message):
    with pytest.raises(InputError, match=f"shape.csv.*{message}"):
        Discs.read(save(text))


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match="cannot read .*none.csv"):
        Outline.read(tmp_path / "none.csv")
