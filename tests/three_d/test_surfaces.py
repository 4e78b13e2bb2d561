"""Each material's closed surface, in the output and in pictures."""

import json

import meshio
import numpy as np
import pytest
from mpi4py import MPI
from solid_support import ball, brick, measures, turned
from three_d_support import cube

from iwg_par import Boundary, InputError, Material, Mesh, Problem, Solid, examples, load, preview, solve
from iwg_par.cli.main import main
from iwg_par.drawing.perspective import Camera, Painted
from iwg_par.examples import heat_sink


def polygons_of(solution, folder):
    """Each one's area vector, centre and cell fields; and the points with u."""
    solution.write(folder / "out.vti")
    mesh = meshio.read(folder / "out.surfaces.vtu")
    corners = [mesh.points[block.data] for block in mesh.cells]
    vectors = np.concatenate([np.cross(own, np.roll(own, -1, axis=1)).sum(axis=1) / 2 for own in corners])
    centres = np.concatenate([own.mean(axis=1) for own in corners])
    fields = {name: np.concatenate(parts) for name, parts in mesh.cell_data.items()}
    return vectors, centres, fields, mesh.points, mesh.point_data["u"]


def enclosed(vectors, centres):
    """The volume and the area. That the first is the same along each axis shows that the surface is closed."""
    volumes = ((centres + 7) * vectors).sum(axis=0)
    assert volumes == pytest.approx([volumes[0]] * 3, rel=1e-5)
    return volumes[0], np.linalg.norm(vectors, axis=1).sum()


@pytest.mark.mpi
def test_thin_fins_and_the_faces_on_the_box(shared_path):
    """Of the six fins, two lie on the box, and one has a face in a plane of the grid."""
    materials = [Material("sink", beta=200, level_set="z < 0.25 or mod(x, 0.198) < 0.01"), Material("air", beta=0)]
    chip = Boundary("z < 1e-9 and abs(x - 0.5) < 0.15 and abs(y - 0.5) < 0.15", power=1)
    solution = solve(cube([5, 3, 4]), Problem(materials, [chip, Boundary("air", robin=(1, 0))]))
    vectors, centres, fields, _, u = polygons_of(solution, shared_path)
    assert set(fields["material"]) == {0} and set(fields["material_beyond"]) == {-1, 1}
    assert enclosed(vectors, centres) == pytest.approx((0.295, 2 + 1 + 6 * 0.75 * 2.02), rel=1e-6)
    areas = np.bincount(fields["boundary"] + 1, np.linalg.norm(vectors, axis=1))
    assert areas[1:] == pytest.approx([0.09, 0.94 + 10 * 0.75], rel=1e-6)
    assert [u.min(), u.max()] == pytest.approx(solution.report["u_range"], rel=1e-3)


@pytest.mark.mpi
@pytest.mark.parametrize("periodic", [(), "y"])
def test_each_material_has_its_own_surface_with_its_own_values(shared_path, periodic):
    parts = turned(brick([-0.2, -0.1, -0.15], [0.2, 0.1, 0.15]), 1, 0.3), ball(0.2, 0.73, 400)
    materials = [Material(f"part {k}", beta=2, level_set=Solid(*part)) for k, part in enumerate(parts)]
    ends = [Boundary("left", dirichlet=0), Boundary("right", dirichlet=1)]
    solution = solve(cube(5, periodic=periodic), Problem([*materials, Material("rest", beta=2)], ends))
    vectors, centres, fields, points, u = polygons_of(solution, shared_path)
    expected = np.array([measures(part) for part in parts])
    for number, values in enumerate([*expected, (1, 6) + expected.sum(axis=0) * [-1, 1]]):
        own = fields["material"] == number
        assert enclosed(vectors[own], centres[own]) == pytest.approx(values, rel=1e-5)
    assert u == pytest.approx(points[:, 0], abs=1e-5)
    assert np.abs(fields["flux"] - [-2, 0, 0]).max() < 1e-4


@pytest.mark.mpi
def test_the_eye_sees_the_nearest_triangle_on_any_rank():
    """From above, a square of half the width lies over a whole one. Each value is x."""
    comm, box = MPI.COMM_WORLD, np.array([[-1.0, -1, -1], [1, 1, 1]])
    square = np.array([[[-1, -1, 0], [1, -1, 0], [1, 1, 0]], [[-1, -1, 0], [1, 1, 0], [-1, 1, 0]]])
    corners = np.concatenate([square / 2 + [0, 0, 1], square])
    painted = Painted(corners, corners[..., 0], np.array([1, 1, 2, 2]))
    own = slice(comm.rank, None, comm.size)
    sight = Camera(box, -90, 90).sight(comm, [Painted(corners[own], painted.values[own], painted.kinds[own])])
    distance = 2.6 * 12**0.5
    assert (sight.kinds == 1).sum() / (sight.kinds > 0).sum() == pytest.approx(
        (distance / (distance - 1) / 2) ** 2, rel=0.01
    )
    row = sight.values[len(sight.values) // 2][sight.kinds[len(sight.values) // 2] == 1]
    assert row == pytest.approx(np.linspace(-0.5, 0.5, len(row)), abs=3e-3)


def test_a_preview_colours_where_each_condition_lies():
    """From below, the chip covers a twelfth of the base."""
    figure = load("heat-sink", {"mesh.n": 6}).preview(view=(-90, -90))
    axes = figure.axes[0]
    names = [text.get_text().strip() for text in axes.get_legend().get_texts()]
    assert names == ["aluminium: no condition", "chip: power", "fins: robin"]
    image = axes.images[0].get_array()
    is_red = (image[..., 0] > 1.5 * image[..., 1]) & (image[..., 3] > 0)
    assert is_red.sum() / image[..., 3].sum() == pytest.approx(1 / 12, rel=0.03)


def test_views_and_slices(monkeypatch):
    monkeypatch.setattr("iwg_par.drawing.perspective._PIXELS", 100)
    solution = load("heat-sink", {"mesh.n": 6}).solve()
    captions = [axes.get_title() for axes in solution.plot(view="slices").axes]
    assert captions == ["x = 0.02", "y = 0.015", "z = 0.012"]
    for field, label in (("flux", "|flux|"), ("error", "share of the error estimate")):
        axes = solution.plot(field=field, view="20, 10", box=[[0, 0, 0], [0.02, 0.01, 0.01]]).axes[0]
        assert axes.get_title() == "from above (view 20, 10)" and axes.child_axes[0].get_ylabel() == label
    for keywords, words in (
        ({"view": "up"}, "azimuth and an elevation"),
        ({"view": "surface", "plane": "z"}, "one of"),
    ):
        with pytest.raises(InputError, match=words):
            solution.plot(**keywords)
    with pytest.raises(InputError, match="this one is 2D"):
        preview(Mesh.generate("square", 2), Problem([Material("plate", beta=1)]), view="surface")


def test_the_example_from_its_script_to_its_picture(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    heat_sink.write_stl(tmp_path / "drawn.stl", heat_sink.triangles())
    assert (tmp_path / "drawn.stl").read_bytes() == examples.resolve("heat-sink").with_suffix(".stl").read_bytes()
    assert (
        main(
            [
                "solve",
                "heat-sink",
                "--set",
                "mesh.n=12",
                "--plot",
                "u.png",
                "--view",
                "-50",
                "-30",
                "--output",
                "u.vti",
                "--report",
                "u.json",
            ]
        )
        == 0
    )
    said = capsys.readouterr().out
    assert "chip: size 0.0001, mean u 5" in said and "u.surfaces.vtu" in said
    report = json.loads((tmp_path / "u.json").read_text())
    assert report["materials"]["aluminium"]["volume"] == pytest.approx(30 * (160 + 8 * 16) * 1e-9, rel=1e-6)
    area = 2 * (160 + 8 * 16) + 30 * (8 + 40 + 16 * 20)
    assert report["boundaries"]["fins"]["mean_u"] == pytest.approx(25 + 10 / (40 * area * 1e-6), rel=1e-6)
