"""Solids are read and repaired as their files mean them."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pytest
import trimesh
from solid_support import ball, brick, hull, inverted, joined, measures, prism, subdivided, tube, turned, write_stl

from iwg_par import InputError, Solid, load

BRICK = brick([0, 0, 0], [1, 2, 3])
INNER = brick([0.2, 0.3, 0.4], [0.8, 1.5, 2])
POINTS = np.random.RandomState(0).uniform(-0.5, 3.5, (20_000, 3))


def volume(solid):
    return measures((solid._faces.points, solid._faces.triangles))[0]


def in_brick(surface, points=POINTS):
    return ((points > surface[0].min(axis=0)) & (points < surface[0].max(axis=0))).all(axis=1)


def holds(solid):
    return solid(*POINTS.T) < 0


def shuffled(surface, seed=0):
    """In any order, and facing either way."""
    random = np.random.RandomState(seed)
    triangles = random.permutation(surface[1])
    return surface[0], np.where(random.rand(len(triangles), 1) < 0.5, triangles, triangles[:, ::-1])


def stl_text(surface, number="%e"):
    corners = (
        "".join(f" vertex {number} {number} {number}\n" % tuple(p) for p in own) for own in surface[0][surface[1]]
    )
    return (
        "solid\n" + "".join(f"facet normal nan 0 0\nouter loop\n{c}endloop\nendfacet\n" for c in corners) + "endsolid\n"
    )


def test_the_function_is_the_signed_distance():
    beyond = np.abs(POINTS - [0.5, 1, 1.5]) - [0.5, 1, 1.5]
    expected = np.linalg.norm(beyond.clip(0), axis=1) + beyond.max(axis=1).clip(max=0)
    assert Solid(*subdivided(BRICK, 3))(*POINTS.T) == pytest.approx(expected, abs=1e-12)


def test_long_thin_triangles_hide_no_point():
    pipe = Solid(*turned(tube(0.5, 1, 2000, (-3, 3)), 1))
    local = 0.7 * (POINTS - 1.5)
    radii = np.hypot(*local.T[:2])
    is_clear = np.abs(np.abs(radii - 0.75) - 0.25) > 1e-5
    assert (pipe._holds(turned((local, None), 1)[0]) == (np.abs(radii - 0.75) < 0.25))[is_clear].all()


@pytest.mark.parametrize("kind", ["stl", "stl_ascii", "obj", "ply", "3mf"])
def test_each_format(kind, tmp_path):
    path = tmp_path / f"part.{kind[:3].upper()}"
    data = trimesh.Trimesh(*BRICK).export(file_type=kind)
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    solid = Solid.read(path, scale=0.001)
    assert solid.box == pytest.approx(np.array([[0, 0, 0], [0.001, 0.002, 0.003]]))
    assert (volume(solid), solid.warnings) == (pytest.approx(6e-9), [])


def test_a_step_file_keeps_its_unit_and_its_curves():
    """A plate of 4 x 3 x 1 inches, with a hole of radius 1."""
    solid = Solid.read(Path(__file__).parent / "data" / "plate-in-inches.step")
    assert (volume(solid), solid.warnings) == (pytest.approx(12 - np.pi, rel=1e-4), [])


def test_the_parts_of_a_3mf_file_stand_where_it_places_them(tmp_path):
    scene = trimesh.Scene()
    for shift, mirror in ((0, 1), (5, -1)):
        placement = np.diag([mirror, 1.0, 1, 1])
        placement[0, 3] = shift
        scene.add_geometry(trimesh.Trimesh(*BRICK), transform=placement)
    data = scene.export(file_type="3mf")
    assert zipfile.is_zipfile(io.BytesIO(data))
    (tmp_path / "two.3mf").write_bytes(data)
    solid = Solid.read(tmp_path / "two.3mf")
    assert (volume(solid), solid.box[1, 0]) == pytest.approx((12, 5))


@pytest.mark.parametrize(
    "change",
    [str.upper, lambda text: text.replace("endsolid\n", ""), lambda text: text.replace(".", ",").replace("\n", "\r\n")],
)
def test_text_stl_in_its_dialects(change, tmp_path):
    (tmp_path / "part.stl").write_text(change(stl_text(BRICK)))
    assert volume(Solid.read(tmp_path / "part.stl")) == pytest.approx(6)


def test_binary_stl_with_padding_or_no_count(tmp_path):
    data = write_stl(path := tmp_path / "part.stl", BRICK).read_bytes()
    for changed in (data + bytes(2), data[:80] + bytes(4) + data[84:]):
        path.write_bytes(changed)
        assert volume(Solid.read(path)) == pytest.approx(6)


def test_a_concave_polygon_of_an_obj_file(tmp_path):
    outline = [(2, 1), (1, 1), (1, 2), (0, 2), (0, 0), (2, 0)]  # its first corner does not see all others
    lines = [f"v {x} {y} {z}" for z in (0, 1) for x, y in outline] + ["f 6 5 4 3 2 1", "f 7 8 9 10 11 12"]
    lines += [f"f {k + 1} {(k + 1) % 6 + 1} {(k + 1) % 6 + 7} {k + 7}" for k in range(6)]
    (tmp_path / "angle.obj").write_text("\n".join(lines))
    expected = in_brick(brick([0, 0, 0], [2, 1, 1])) | in_brick(brick([0, 0, 0], [1, 2, 1]))
    assert (holds(Solid.read(tmp_path / "angle.obj")) == expected).all()


BESIDE = brick([1, 0, 0], [2, 2, 3])
MIRRORED = inverted((BRICK[0] * [-1, 1, 1] + [2, 0, 0], BRICK[1]))
ACROSS = brick([0.5, 0.5, 1], [3, 1.5, 2])
AT_AN_EDGE = brick([1, 2, 0], [2, 3, 3])
CORE = brick([0.3, 0.5, 1], [0.6, 1, 1.5])
SOUND = {
    "unwelded": (subdivided(BRICK, 2), in_brick(BRICK)),
    "inside out": (inverted(BRICK), in_brick(BRICK)),
    "some flipped": (shuffled(subdivided(BRICK, 2)), in_brick(BRICK)),
    "twice": (joined(BRICK, BRICK), in_brick(BRICK)),
    "two-sided": (joined(BRICK, inverted(BRICK)), in_brick(BRICK)),
    "some twice": ((BRICK[0], np.concatenate([BRICK[1], BRICK[1][:5]])), in_brick(BRICK)),
    "cavity": (joined(BRICK, inverted(INNER)), in_brick(BRICK) & ~in_brick(INNER)),
    "cavity, inside out": (joined(inverted(BRICK), INNER), in_brick(BRICK) & ~in_brick(INNER)),
    "cavity, some flipped": (shuffled(subdivided(joined(BRICK, INNER))), in_brick(BRICK) & ~in_brick(INNER)),
    "body in a cavity": (joined(BRICK, inverted(INNER), CORE), in_brick(BRICK) & ~in_brick(INNER) | in_brick(CORE)),
    "filled cavity": (joined(BRICK, inverted(INNER), INNER), in_brick(BRICK)),
    "overlap": (joined(BRICK, ACROSS), in_brick(BRICK) | in_brick(ACROSS)),
    "overlap, one inside out": (joined(BRICK, inverted(ACROSS)), in_brick(BRICK) | in_brick(ACROSS)),
    "touching": (joined(BRICK, BESIDE), in_brick(BRICK) | in_brick(BESIDE)),
    "touching, some flipped": (shuffled(joined(BRICK, MIRRORED)), in_brick(BRICK) | in_brick(BESIDE)),
    "touching, one inside out": (joined(BRICK, inverted(MIRRORED)), in_brick(BRICK) | in_brick(BESIDE)),
    "at an edge": (shuffled(joined(BRICK, AT_AN_EDGE), 1), in_brick(BRICK) | in_brick(AT_AN_EDGE)),
    "T-junctions": (joined(subdivided((BRICK[0], BRICK[1][:5]), 2), (BRICK[0], BRICK[1][5:])), in_brick(BRICK)),
}


@pytest.mark.parametrize("name", SOUND)
def test_what_is_clear_is_repaired_without_a_word(name):
    surface, expected = SOUND[name]
    solid = Solid(*surface)
    assert (solid._holds(POINTS) == expected).all()
    assert solid.warnings == []


def test_points_that_differ_by_rounding_are_one():
    points, triangles = subdivided(BRICK, 2)
    solid = Solid(points + np.random.RandomState(0).uniform(-3e-7, 3e-7, points.shape), triangles)
    assert (volume(solid), solid.warnings) == (pytest.approx(6, rel=1e-5), [])


def test_faces_that_were_faceted_apart_are_stitched():
    points, triangles = prism(1, 48, (0, 1))
    wall = points, triangles[np.ptp(points[triangles, 2], axis=1) > 0]
    points, triangles = prism(1, 35, (0, 1))
    solid = Solid(*joined(wall, (points, triangles[np.ptp(points[triangles, 2], axis=1) == 0])))
    assert volume(solid) == pytest.approx(np.pi, rel=6e-3)
    assert "cracks in its surface were closed" in solid.warnings[0]


def test_small_holes_are_closed_with_their_place():
    points, triangles = subdivided(BRICK, 3)
    solid = Solid(points, triangles[:-1])
    assert volume(solid) == pytest.approx(6, rel=1e-12)
    place = ", ".join(f"{x:.6g}" for x in points[triangles[-1]].mean(axis=0))
    assert len(solid.warnings) == 1 and "1 hole" in solid.warnings[0] and place in solid.warnings[0]
    points, triangles = sphere = ball(1, 0, 2000)
    solid = Solid(*shuffled((points, triangles[np.random.RandomState(0).rand(len(triangles)) > 0.03])))
    assert volume(solid) == pytest.approx(measures(sphere)[0], rel=1e-3)


def test_walls_flaps_and_loose_triangles_are_left_out_with_a_warning():
    points, triangles = MIRRORED
    rest = points, triangles[(points[triangles, 0] != 1).any(axis=1)]
    flap = np.array([[0, 0, 0], [0, 0, 3], [-1, -1, 1]]), np.array([[0, 1, 2]])
    loose = np.array([[3, 3, 3], [3, 3.1, 3], [3, 3, 3.1]]), np.array([[0, 1, 2]])
    for extra, size, words in ((rest, 12, "no thickness"), (flap, 6, "no thickness"), (loose, 6, "1 loose sheet")):
        solid = Solid(*joined(BRICK, extra))
        assert volume(solid) == pytest.approx(size) and words in solid.warnings[0]
        assert solid.box[0].tolist() == [0, 0, 0] and solid.box[1, 1] == 2


def test_a_body_within_another_is_solid_with_a_warning():
    solid = Solid(*joined(BRICK, INNER))
    assert (holds(solid) == in_brick(BRICK)).all()
    assert "counts as solid" in solid.warnings[0]


def test_a_surface_that_encloses_nothing_is_refused_with_a_place():
    points, triangles = ball(1, 5, 300)
    dome = points, triangles[points[triangles, 2].min(axis=1) > 5]
    sheet = np.array([[4, 4, 4], [5, 4, 4], [5, 5, 4], [4, 5, 4]]), np.array([[0, 1, 2], [0, 2, 3]])
    for surface in (dome, sheet, joined(sheet, inverted(sheet)), joined(BRICK, dome)):
        with pytest.raises(InputError, match=r"\([45][\d.]*, [45][\d.]*, [45][\d.]*\).* encloses nothing"):
            Solid(*surface)


def test_damaged_files_are_refused(tmp_path):
    binary = write_stl(tmp_path / "part.stl", BRICK).read_bytes()
    text = stl_text(BRICK)
    for name, data, words in (
        ("a.stl", binary[:-70], "announces 12 triangles, and holds 10"),
        (
            "a.stl",
            binary[:96] + np.float32("nan").tobytes() + binary[100:],
            "triangle 1 has a corner that is not finite",
        ),
        ("a.stl", text[: text.rindex(" vertex")].encode(), "12 facets have 35 vertices"),
        ("a.stl", b"", "no faces"),
        ("a.obj", b"v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 7\n", "damaged"),
        ("a.ply", b"no mesh", "damaged"),
        ("a.3mf", b"no mesh", "damaged"),
        ("a.step", b"ISO-10303-21;\nHEADER;", "truncated"),
        ("a.step", b"ISO-10303-21;\nnonsense\nEND-ISO-10303-21;", "damaged"),
        ("a.sldprt", b"", "must end in .stl"),
    ):
        (tmp_path / name).write_bytes(data)
        with pytest.raises(InputError, match=f"{name}.*{words}"):
            Solid.read(tmp_path / name)
    with pytest.raises(InputError, match="cannot read .*missing.stl"):
        Solid.read(tmp_path / "missing.stl")
    with pytest.raises(InputError, match="Solid.read"):
        Solid("part.stl")
    with pytest.raises(InputError, match="point numbers"):
        Solid(hull(BRICK[0])[0], [[0, 1, 8]])


@pytest.fixture
def case_of(tmp_path):
    write_stl(tmp_path / "part.stl", BRICK)

    def loaded(more="", keys="solid = 'part.stl'", **overrides):
        materials = f"[[material]]\nname = 'part'\nbeta = 1\n{keys}\n[[material]]\nname = 'air'\nbeta = 0\n"
        (tmp_path / "part.toml").write_text(f"[mesh]\nn = 6\n{materials}{more}")
        return load(tmp_path / "part.toml", overrides)

    return loaded


def test_the_grid_follows_from_the_solid(case_of):
    assert "kind='cube', n=[2, 4, 6], box=[[0.0, 0.0, 0.0], [1.0, 2.0, 3.0]]" in repr(case_of().mesh)
    assert "[0.5, 1.0, 1.5]]" in repr(case_of(**{"material.part.scale": "1/2"}).mesh)
    by_shape = case_of("[shapes.brick]\nsolid = 'part.stl'\nscale = 2", "level_set = 'max(brick, z - 1)'")
    assert "[2.0, 4.0, 6.0]]" in repr(by_shape.mesh)
    cooled = case_of("[[boundary]]\nwhere = 'air'\ndirichlet = 0\n[[boundary]]\nwhere = 'back'\nneumann = 1")
    assert "[[-0.02, -0.04, 0.0], [1.02, 2.04, 3.06]]" in repr(cooled.mesh)


@pytest.mark.parametrize(
    "keys, words",
    [
        ("solid = 'part.stl'\nscale = -1", "material 'part': scale must be a positive number"),
        ("level_set = 'x'\nscale = 2", "`scale` goes with `solid`"),
        ("solid = [1, 2]", "solid must be a file name"),
        ("solid = 'part.stl'\nlevel_set = 'x'", "both `level_set` and `solid`"),
    ],
)
def test_bad_keys(case_of, keys, words):
    with pytest.raises(InputError, match=words):
        case_of(keys=keys)


def test_a_solid_needs_three_dimensions_and_a_problem_file(case_of, tmp_path):
    with pytest.raises(InputError, match='is a solid, which needs a mesh of the kind "cube"'):
        case_of(**{"mesh.kind": "square"}).solve()
    with pytest.raises(InputError, match="is a solid, not a problem file"):
        load(tmp_path / "part.stl")
