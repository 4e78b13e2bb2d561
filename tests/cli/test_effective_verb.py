"""The verb `effective`, and `converge` and `sweep` where there is no exact solution."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from iwg_par.cli.quantities import main_names
from iwg_par.results.extrapolation import Limit, is_luck, limit_of, supported_order

MULTIPOLE = 2.41546738019  # of the example cylinder-array
WALL_FLOW, WALL_COLDEST = 10.900, 11.00  # by finite volumes on graded grids of up to 256 x 320, extrapolated


def table(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def effective_in(name):
    return json.loads(Path(name).read_text())["effective"]


@pytest.fixture
def stripes():
    """Three rows of 0 above one of 255."""
    pixels = np.repeat(np.array([0, 0, 0, 255], dtype=np.uint8), 6).reshape(4, 6)
    Image.fromarray(pixels).save("stripes.png")
    return pixels


@pytest.fixture
def wall():
    """Writes the manual's thermal bridge, and returns the script that goes with it."""
    page = (Path(__file__).parents[2] / "docs" / "examples.md").read_text(encoding="utf-8")
    problem, script = re.search(r"## A thermal bridge.*?```toml(.*?)```.*?```python(.*?)```", page, re.DOTALL).groups()
    Path("wall.toml").write_text(problem)
    return script


def test_a_problem_file(cli):
    out = cli("effective layers.toml --periodic --report r.json --output u.vtu").out
    assert "along x   2.5\nalong y   2.6\n" in out and Path("u.vtu").exists()
    assert np.array(effective_in("r.json")["tensor"]) == pytest.approx(np.diag([2.5, 2.6]))
    cli("effective layers.toml --axes y --report r.json")
    assert effective_in("r.json")["along"] == pytest.approx({"y": 2.6})


def test_a_mesh_file_needs_matching_sides(cli):
    line = "effective layers.toml --set mesh.file=cell.off --periodic"
    cli("mesh voronoi --n 5 --output cell.off")
    assert "has no partner" in cli(line, status=2).err
    cli("mesh voronoi --n 5 --periodic x y --output cell.off")
    assert "along x   2.5\nalong y   2.6\n" in cli(line).out


def test_an_image_needs_no_problem_file(cli, stripes):
    out = cli("effective stripes.png --beta 0=2 255=0 --report r.json").out
    assert "along x   1.5, tortuosity 1\nalong y   0 (does not connect along y)\n" in out
    assert "driven by a drop of u from 1 to 0 between" in out and "fractions '0' = 0.75, '255' = 0.25\n" in out
    assert float(re.search(r"estimate  for the flux field along x, relative error (\S+)", out)[1]) < 1e-6
    assert effective_in("r.json")["fractions"] == pytest.approx({"0": 0.75, "255": 0.25})
    stripes.tofile("stripes.raw")
    cli("effective stripes.raw --shape 4 6 --dtype uint8 --crop 2:,:3 --beta rest=1 100:256=3 --report r.json")
    assert effective_in("r.json")["along"] == pytest.approx({"x": 2, "y": 1.5})


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("effective stripes.png", "--beta 0=1"),
        ("effective stripes.png --beta 0", "LABEL=VALUE"),
        ("effective stripes.png --beta 0=1", "255"),
        ("effective stripes.png --beta 0=1 255=2 --plot stripes.png", "an input"),
        ("effective none.png --beta 0=1", "none.png"),
        ("effective layers.toml --beta 0=1", "goes with an image file"),
        ("effective layers.toml --axes z", "'z'"),
    ],
)
def test_bad_requests_are_refused(line, cause, cli, stripes):
    assert cause in cli(line, status=2).err


def test_a_sweep_shows_tabulates_and_draws_it(cli):
    line = "sweep layers.toml --over parameters.a=0.25,0.5 --csv s.csv --no-output"
    assert "; along x 2.4; along y 2.5\n" in cli(line + " --effective --plot s.png").out
    assert [float(row["effective.along.x"]) for row in table("s.csv")] == pytest.approx([6 / 2.25, 6 / 2.5])
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")
    assert "has changed" in cli(line, status=2).err
    assert "; flux left -2.4; flux right 2.4\n" in cli(line + " --restart").out


def test_a_sweep_of_an_image_notices_a_new_image(cli, stripes):
    line = "sweep stripes.png --beta 0=1 255=1 --over material.255.beta=5 --no-output"
    assert "along x 2;" in cli(line).out
    Image.fromarray(stripes[1:]).save("stripes.png")
    assert "a data file has changed" in cli(line, status=2).err


@pytest.mark.parametrize(("flag", "name"), [("", "boundary_flux.right"), ("--periodic", "effective.along.y")])
def test_the_estimate_covers_the_true_error(flag, name, cli):
    out = cli(f"converge cylinder-array --n 16 32 64 --csv c.csv {flag} {'--plot c.png' * bool(flag)}").out
    first, _, last = table("c.csv")
    error, estimate = abs(float(last[name]) - MULTIPOLE), float(last[f"{name}_error"])
    assert error < estimate < 2 * error and f"{estimate:.1e}" in out and "cautious" not in out
    assert abs(float(last[f"{name}_extrapolated"]) - MULTIPOLE) < error / 3
    assert (first[f"{name}_order"], float(last[f"{name}_order"])) == ("", pytest.approx(2, abs=0.3))


def test_converge_on_exact_values_and_on_too_few_meshes(cli, stripes):
    cli("converge layers.toml --n 2 3 4 --csv c.csv --set output.probes=[[0.4,0.5]]")
    assert float(table("c.csv")[-1]["probes.0_extrapolated"]) == pytest.approx(0.5)
    assert float(table("c.csv")[-1]["probes.0_error"]) < 1e-8
    assert "need three different meshes" in cli("converge layers.toml --n 2 3 3").out
    out = cli("converge stripes.png --beta 0=1 255=0 --csv c.csv").out
    assert "tortuosity x order" in out and "tortuosity y" not in out  # straight channels, and none along y
    assert float(table("c.csv")[-1]["effective.tortuosity.x_extrapolated"]) == pytest.approx(1)
    assert [row["cells"] for row in table("c.csv")] == ["24", "96", "384"]


def test_limits_of_series():
    sizes = [0.5, 0.3, 0.1]
    assert limit_of(sizes, [7 + h**1.5 for h in sizes], 2, 0) == pytest.approx((1.5, 7, 1.25 * 0.1**1.5))
    assert limit_of(sizes, [1 / h for h in sizes], 2, 0) == Limit()
    assert limit_of(sizes, [1, np.nan, 1], 2, 0) == Limit()
    assert limit_of(sizes, [1, 1.4, 1.3], 2, 0) == (None, 1.3, pytest.approx(0.5))
    # Two values that agree by chance leave the error that the first change foretells at order 1.
    assert limit_of([4, 2, 1], [12, 0, -1e-6], 2, 0)[1:] == (-1e-6, pytest.approx(1.25 * 6))


@pytest.mark.parametrize(
    ("order", "flows", "estimates"),
    [(2, [10.80403, 10.88045, 10.88057], [0.27, 0.14, 0.13]), (3, [10.81139, 10.88085, 10.88572], [0.26, 0.1, 0.09])],
)
def test_an_order_that_the_energy_estimate_does_not_support_is_luck(order, flows, estimates):
    best = min(2 * order, supported_order([4, 2, 1], estimates))
    limit = limit_of([4, 2, 1], flows, best, 0)
    assert is_luck(limit.order, best) and 1 < limit.error / (WALL_FLOW - flows[-1]) < 4
    assert supported_order([4, 2, 1], [0.01 * h**order for h in (4, 2, 1)]) == pytest.approx(2 * order)
    assert supported_order([4, 2, 1], [1e-14, 0, 1e-13]) == np.inf


def test_converge_on_a_thermal_bridge(cli, wall, monkeypatch):
    panels = {}
    monkeypatch.setattr("iwg_par.output.plots.plot_limits", lambda path, rows, headings, title: panels.update(headings))
    out = cli("converge wall.toml --n 30 60 120 --set method.order=1 --csv c.csv --plot c.png").out
    last = table("c.csv")[-1]
    error = WALL_FLOW - float(last["boundary_flux.top"])
    assert error < float(last["boundary_flux.top_error"]) < 3 * error and last["boundary_flux.top_cautious"] == "1"
    assert re.search(r"^flux outside .* cautious$", out, re.MULTILINE) and "--n 60 120 240" in out
    assert re.findall(r"flux (\w+)", out) == ["inside", "outside"] * 2
    assert list(panels.values()) == ["flux outside = \N{MINUS SIGN}flux inside", "probe 0"]


def test_the_manuals_lowest_surface_temperature(wall, capsys):
    exec(wall, {})
    assert capsys.readouterr().out == f"{WALL_COLDEST:.1f} °C at x = 0.30\n"


def test_values_that_do_not_settle_get_a_spread_and_no_result_is_dropped(cli, monkeypatch):
    probes = {f"probes.{index}": 1 / 3 for index in range(8)}
    flows = iter([100, 100.1, 100.4])
    monkeypatch.setattr("iwg_par.cli.converge.quantities", lambda report: probes | {"boundary_flux.top": next(flows)})
    out = cli("converge layers.toml --n 2 4 8").out
    assert "does not settle on these meshes; spread 4.0e-01 (0.4%)" in out
    assert "--n 4 8 16, or raise the order with --set method.order=2" in out
    assert max(map(len, out.splitlines())) <= 120 and "no room for 5 more results" in out and "\nprobe 7 " in out


def test_a_flux_is_shown_once_under_its_best_name():
    def shown(named=(), **fluxes):
        row = {f"boundary_flux.{name}": flux for name, flux in fluxes.items()}
        return [name.split(".")[1] for name in main_names(row, named=named)]

    assert shown(left=1, right=1, top=0, bottom=-2) == ["left", "right", "bottom"]
    assert shown(["hot"], left=1, right=1 + 1e-15, hot=1) == ["hot", "right"]
    assert shown(["patch"], left=3, patch=1) == ["patch", "left"]
    assert shown(["anode"], left=2, inlet=2, pore=-2, anode=-2) == ["anode", "inlet"]
