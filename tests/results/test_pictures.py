"""What pictures show, read back from their axes and their pixels."""

import io

import matplotlib.image
import numpy as np
import pytest
from matplotlib.colors import Normalize, to_rgb
from matplotlib.figure import Figure
from support import LEFT_TO_RIGHT, WORLD, two_phase

import iwg_par
from iwg_par import InputError, Material, Mesh, Problem, preview
from iwg_par.cli.main import main
from iwg_par.drawing import views

FIRST_COLOUR = to_rgb("#d1495b")
CRACK = two_phase("abs(x - 0.37) - 1e-6", 1e-5, 1)


@pytest.fixture(autouse=True)
def few_pixels(monkeypatch):
    monkeypatch.setattr(views, "_PIXELS", {2: 80, 3: 40})


@pytest.fixture(scope="module")
def layers():
    """The flux is 1.6 along x."""
    return iwg_par.solve(Mesh.generate("hexagon", 5), two_phase("x - 0.5", 1, 4))


def shown(axes):
    """The pixels' coordinates and values."""
    values, (left, right, bottom, top) = axes.images[0].get_array(), axes.images[0].get_extent()
    rows, columns = ((np.arange(count) + 0.5) / count for count in values.shape[:2])
    return *np.meshgrid(left + (right - left) * columns, bottom + (top - bottom) * rows), np.ma.filled(values, np.nan)


def rendered_at(figure, x, y):
    png = io.BytesIO()
    figure.savefig(png, dpi=figure.dpi)
    pixels = matplotlib.image.imread(io.BytesIO(png.getvalue()))[::-1, :, :3]
    column, row = figure.axes[0].transData.transform((x, y)).astype(int)
    return pixels[row, column - 2 : column + 3]


@pytest.mark.mpi
def test_rank_0_gets_a_figure_of_u(layers):
    figure = layers.plot(title="layers")
    assert (figure is None) == (WORLD.rank > 0)
    if figure:
        x, _, u = shown(figure.axes[0])
        assert u == pytest.approx(np.where(x < 0.5, 1 - 1.6 * x, 0.4 - 0.4 * x), abs=1e-5)
        assert figure.axes[0].get_title() == "layers"


@pytest.mark.mpi
def test_the_flux_goes_into_given_axes_that_only_rank_0_has(layers):
    axes = Figure().add_subplot() if WORLD.rank == 0 else None
    assert layers.plot(field="flux", ax=axes, box=[[0.2, 0.1], [0.9, 0.4]]) is axes
    if axes:
        assert shown(axes)[2] == pytest.approx(1.6)
        assert (axes.get_xlim(), axes.get_ylim()) == ((0.2, 0.9), (0.1, 0.4))
        steps = np.concatenate([np.diff(line, axis=0) for line in axes.collections[0].get_segments()])
        assert steps[:, 0].min() >= 0 and steps[:, 0].sum() > 3 and abs(steps[:, 1]).max() < 1e-7


@pytest.mark.mpi
def test_the_error_is_u_minus_exact():
    solution = iwg_par.solve(Mesh.generate("square", 2), Problem([Material("one", beta=1, exact="x^2 + 3 * y^2")]))
    figure = solution.plot(field="error")
    x, y, error = WORLD.bcast(figure and shown(figure.axes[0]))
    assert error == pytest.approx(solution.u(x, y) - x**2 - 3 * y**2, abs=1e-5)
    assert abs(error).max() > 0.05


def test_without_an_exact_solution_the_error_is_each_cells_share():
    solution = iwg_par.solve(Mesh.generate("square", 8), two_phase("max(x - 0.25, y - 0.625)", 100, 1))
    x, y, shares = shown(solution.plot(field="error").axes[0])
    assert shares.mean() * 64 == pytest.approx(1, abs=0.01)
    worst = np.column_stack([x.ravel(), y.ravel()])[shares.ravel() == shares.max()].mean(axis=0)
    assert worst == pytest.approx(solution.report["error_estimate"]["worst_at"])


@pytest.mark.mpi
@pytest.mark.parametrize("n", [2, 150])
def test_a_preview_shows_a_crack_far_thinner_than_a_pixel(n):
    if figure := preview(Mesh.generate("square", n), CRACK):
        assert abs(rendered_at(figure, 0.37, 0.3) - FIRST_COLOUR).max(axis=1).min() < 0.2
        assert abs(rendered_at(figure, 0.6, 0.3) - FIRST_COLOUR).max(axis=1).min() > 0.5
        assert [text.get_text().strip() for text in figure.axes[0].get_legend().texts] == ["in", "out"]


def test_voids_are_white_and_named():
    mesh, problem = Mesh.generate("voronoi", 5), two_phase("hypot(x - 0.5, y - 0.5) - 0.3", 0, 1)
    solution = iwg_par.solve(mesh, problem, order=2)
    x, y, colours = shown(axes := preview(mesh, problem, order=2).axes[0])
    assert [text.get_text().strip() for text in axes.get_legend().texts] == ["in (void)", "out"]
    inside, outside = np.hypot(x - 0.5, y - 0.5) < 0.29, np.hypot(x - 0.5, y - 0.5) > 0.31
    assert (colours[inside] == 1).all() and colours[outside][:, :3].max() < 0.75
    opacity = shown(solution.plot(field="materials").axes[0])[2][..., 3]
    assert not opacity[inside].any() and opacity[outside].all()
    for field in ("u", "flux", "error"):
        assert np.isnan(shown(solution.plot(field=field, box=[[0.4, 0.4], [0.6, 0.6]]).axes[0])[2]).all()


@pytest.mark.parametrize("field", ["u", "flux", "error"])
def test_a_constant_solution_can_be_drawn(field):
    solution = iwg_par.solve(Mesh.generate("square", 2), Problem([Material("one", beta=1)]))
    assert solution.plot(field=field)._repr_png_().startswith(b"\x89PNG")


@pytest.mark.mpi
def test_a_mesh_is_drawn_with_all_its_edges():
    if figure := Mesh.generate("square", (2, 1), [[0, 0], [4, 1]]).plot():
        edges, rim = (line.get_xydata().reshape(-1, 3, 2)[:, :2].mean(axis=1) for line in figure.axes[0].lines)
        outer = {(0, 0.5), (4, 0.5), (1, 0), (3, 0), (1, 1), (3, 1)}
        assert (set(map(tuple, edges)), set(map(tuple, rim))) == (outer | {(2, 0.5)}, outer)


def test_a_grid_is_drawn_in_slices():
    figure = Mesh.generate("cube", (2, 3, 4)).plot()
    assert [[len(lines.get_segments()) for lines in axes.collections] for axes in figure.axes] == [
        [4, 5],
        [3, 5],
        [3, 4],
    ]


@pytest.mark.mpi
def test_a_solve_and_a_preview_in_3d():
    mesh, problem = Mesh.generate("cube", 3), two_phase("x - 0.5", 1, 4)
    materials, figure = preview(mesh, problem, plane="y"), iwg_par.solve(mesh, problem).plot(plane="z=1")
    if figure:
        x, _, u = shown(figure.axes[0])
        assert u == pytest.approx(np.where(x < 0.5, 1 - 1.6 * x, 0.4 - 0.4 * x), abs=1e-5)
        assert (np.isclose(shown(materials.axes[0])[2][..., :3], FIRST_COLOUR).all(axis=-1) == (x < 0.5)).all()


@pytest.mark.mpi
@pytest.mark.parametrize("periodic", [False, True])
def test_effective_values_show_the_first_axis_that_connects(periodic):
    solution = iwg_par.effective(Mesh.generate("square", 4), two_phase("0.3 < x < 0.6", 0, 1), periodic=periodic)
    assert solution.report["effective"]["along"] == pytest.approx({"x": 0, "y": 0.7})
    assert solution.flux(0.1, 0.4) == pytest.approx([0, 1], abs=1e-7)
    if figure := solution.plot(title="slit"):
        assert figure.axes[0].get_title() == "slit, driven along y"
        bar = figure.axes[0].images[0].colorbar
        figure.axes[0].images[0].set_norm(Normalize(-1, 2))
        assert bar.ax.get_ylim() == (-1, 2) and bar.ax.yaxis.label.get_rotation() == 0


def test_slices_in_3d():
    ramp = "x + 10 * y + 100 * z"
    materials = [Material("low", beta=1, level_set="z - 1", exact=ramp), Material("high", beta=1, exact=ramp)]
    solution = iwg_par.solve(Mesh.generate("cube", 2, [[0, 0, 0], [1, 2, 3]]), Problem(materials), rtol=1e-13)
    panels = solution.plot().axes
    assert [(one.get_title(), one.get_xlabel(), one.get_ylabel()) for one in panels] == [
        ("x = 0.5", "y", "z"),
        ("y = 1", "x", "z"),
        ("z = 1.5", "x", "y"),
    ]
    for axes, (across, up, rest) in zip(panels, [(10, 100, 0.5), (1, 100, 10), (1, 10, 150)], strict=True):
        a, b, u = shown(axes)
        assert u == pytest.approx(across * a + up * b + rest, abs=1e-3)
    assert len({axes.images[0].get_clim() for axes in panels}) == 1
    assert solution.plot(ax=Figure().add_subplot(), field="error").get_title() == "z = 1.5"
    (axes,) = solution.plot(plane="z = 0.2", field="materials").axes
    assert np.allclose(shown(axes)[2][..., :3], FIRST_COLOUR)
    assert shown(solution.plot(plane="y", field="flux").axes[0])[2] == pytest.approx(np.sqrt(10101))
    assert solution.flux(0, [0, 1], 0) == pytest.approx(np.array([[-1, -10, -100]] * 2))
    for plane, text in (("z=4", "runs from 0 to 3"), ("w", "must be an axis"), ("x=a", "must be an axis")):
        with pytest.raises(InputError, match=text):
            solution.plot(plane=plane)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "arguments, text",
    [
        ({"field": "material"}, "did you mean 'materials'"),
        ({"field": "temperature"}, r"'temperature'; \(valid: u, flux"),
        ({"path": Figure().add_subplot()}, "axes go in `ax=`"),
        ({"ax": Figure().subplots(2)}, "one Matplotlib Axes"),
        ({"path": "u.gif"}, "ends in .png"),
        ({"box": [0, 0, 1, 1]}, "a low and a high corner"),
        ({"box": [[2, 2], [3, 3]]}, "outside the mesh"),
        ({"plane": "z"}, "this one is 2D"),
    ],
)
def test_wrong_arguments_stop_all_ranks(layers, arguments, text):
    with pytest.raises(InputError, match=text):
        layers.plot(**arguments)


def test_a_preview_warns_of_doubtful_data():
    problem = two_phase(iwg_par.Image(np.eye(4, 8)), 2, 1, LEFT_TO_RIGHT)
    with pytest.warns(iwg_par.SolutionWarning, match="stretched"):
        preview(Mesh.generate("square", 2), problem)


def test_the_command_line(tmp_path, monkeypatch, capsys):
    def share_of_red(name):
        return np.isclose(matplotlib.image.imread(name)[..., :3], FIRST_COLOUR, atol=0.01).all(axis=-1).mean()

    monkeypatch.chdir(tmp_path)
    np.save("scan.npy", np.tri(6, dtype=np.uint8))
    for command in (
        "preview inclusion --set mesh.n=4",
        "solve inclusion --set mesh.n=4 --plot inside.png --field materials --zoom 0.4 0.4 0.6 0.6",
        "preview scan.npy --beta 0=1 1=2 --plot scan.png",
        "mesh hexagon --n 3 --plot mesh.png",
    ):
        assert main(command.split()) == 0
    assert share_of_red("inclusion-materials.png") / share_of_red("inside.png") == pytest.approx(0.28, abs=0.06)
    assert share_of_red("scan.png") / share_of_red("inside.png") == pytest.approx(15 / 36, abs=0.06)
    assert share_of_red("mesh.png") == 0
    capsys.readouterr()
    for flags, text in (("--field flux", "goes with --plot"), ("--plot u.png --plane z", "is 2D")):
        assert main(["solve", "inclusion", *flags.split()]) == 2
        printed = capsys.readouterr()
        assert text in printed.err and "Solving" not in printed.out
