"""The order of results, probes from files and lines, and names or numbers that a file's format must survive."""

import csv
import json
import signal
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import iwg_par
from iwg_par import Boundary, InputError, Material, Mesh, Problem
from iwg_par.cli.main import main
from iwg_par.output.files import write_csv

NAMED = "".join(
    f'[[boundary]]\nname = "part{k}"\nwhere = "y == 1 and x < {k + 1}/6"\nneumann = {k + 1}\n' for k in range(5)
)


def exact(x):
    return 1 - 1.25 * x if x < 0.4 else 2.5 * (1 - x) / 3


def add(text):
    Path("layers.toml").write_text(Path("layers.toml").read_text() + text)


def rows(name):
    with open(name, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_summary_lists_named_boundaries_first_and_insulated_sides_last(cli):
    add(NAMED)
    (line,) = [line for line in cli("solve layers.toml").out.splitlines() if "flux out" in line]
    names = [entry.split()[0] for entry in line.split("flux out")[1].split(",")]
    assert names[:5] == [f"part{k}" for k in range(5)] and "bottom" not in names[:8]


@pytest.mark.parametrize("line", ["converge layers.toml --n 6 12", "sweep layers.toml --over parameters.a=0.3,0.4"])
def test_names_and_probes_come_before_the_sides(line, cli):
    add('[[boundary]]\nname = "heater"\nwhere = "y == 1 and x < 0.5"\nneumann = 1\n[output]\nprobes = [[0.2, 0.5]]\n')
    out = cli(line).out
    assert out.index("flux heater") < out.index("probe 0") < out.index("flux left")


def test_a_sweep_has_the_range_and_mean_of_u_and_short_numbers(cli):
    out = cli("sweep layers.toml --over parameters.a=0.2:0.4:4 --csv s.csv --no-output").out
    assert "parameters.a = 0.266667:" in out
    last = rows("s.csv")[-1]
    assert [float(last[f"u_{name}"]) for name in ("min", "mean", "max")] == pytest.approx([0, 0.45, 1], abs=1e-8)


def test_close_values_of_a_sweep_are_told_apart(cli):
    assert "= 0.40000001:" in cli("sweep layers.toml --over parameters.a=0.4,0.40000001 --no-output").out


def test_the_times_of_a_series_are_numbers(cli):
    np.save("two.npy", np.repeat([[0, 0, 1, 1]], 4, axis=0))
    cli("sweep two.npy --beta 0=1 1=2 --over image.smooth=false,true --output s.pvd")
    assert [float(entry.get("timestep")) for entry in ElementTree.parse("s.pvd").iter("DataSet")] == [0, 1]


@pytest.mark.parametrize("ranks", [None, 2])
def test_an_interrupted_sweep_says_that_it_resumes(ranks, started):
    line = "-m iwg_par sweep layers.toml --over parameters.a=0.1:0.9:5000 --no-output"
    job, _ = started(*line.split(), ranks=ranks, until="step 2/")
    job.send_signal(signal.SIGINT)
    assert job.communicate(timeout=60)[0].count("the same command resumes it") == 1


def test_a_finished_or_failed_sweep_does_not_speak_of_an_interruption(capfd):
    assert main(["sweep", "layers.toml", "--over", "parameters.a=0.3", "--no-output"]) == 0
    assert main(["sweep", "layers.toml", "--over", "material.0.beta=1,x-0.2", "--no-output", "--restart"]) == 2
    assert "interrupted" not in capfd.readouterr().err


@pytest.mark.parametrize(
    ("probes", "places"),
    [
        ('"sensors.csv"', [0.2, 0.7]),
        ("{ from = [0, 0.5], to = [1, 0.5] }", np.linspace(0, 1, 11)),
        (
            '[[0.1, 0.1], { file = "sensors.csv" }, { from = ["a", 0], to = [1, 1], count = 3 }]',
            [0.1, 0.2, 0.7, 0.4, 0.7, 1],
        ),
    ],
)
def test_probes_from_files_and_lines(probes, places):
    Path("sensors.csv").write_text("name;y;x\nA;0,5;0,2\nB;0,1;0,7\n")
    add(f"[output]\nprobes = {probes}\n")
    assert iwg_par.load("layers.toml").solve().report["probes"] == pytest.approx(list(map(exact, places)), abs=1e-8)


def test_probes_from_a_file_in_3d(cli):
    Path("p.csv").write_text("x,y,z\n0.2,0.5,0.5\n")
    cli("solve layers.toml --set mesh.kind=cube --set output.probes=p.csv --report r.json")
    assert json.loads(Path("r.json").read_text())["probes"] == pytest.approx([0.75])


@pytest.mark.parametrize(
    ("probes", "cause"),
    [
        ("none.csv", "none.csv"),
        ("{from = [0, 0]}", "`from`, `to`"),
        ("{from = [0, 0], to = [1, 1, 1]}", "a point is [x, y]"),
        ("{from = [0, 0], to = [1, 1], count = 1}", "`count` must be"),
        ("{from = [0, 0], to = [1, 1], cuont = 3}", "did you mean 'count'"),
        ("[[0, 0], [{file = 'a'}]]", "probes"),
    ],
)
def test_bad_probes(probes, cause, cli):
    assert cause in cli("solve layers.toml --set", f"output.probes={probes}", status=2).err


@pytest.mark.parametrize("axes", ["xy", "x, y", "YX", ["xy"]])
def test_axes_as_one_word(axes):
    along = iwg_par.load("layers.toml", {"boundary": []}).effective(axes=axes).report["effective"]["along"]
    assert along == pytest.approx({"x": 2.5, "y": 2.6})


@pytest.mark.parametrize("call", [lambda: iwg_par.solve(), lambda: iwg_par.load("a", n=3), lambda: iwg_par.load(3)])
def test_a_call_that_does_not_fit_is_both_kinds_of_error(call):
    with pytest.raises(TypeError) as caught:
        call()
    assert isinstance(caught.value, InputError)


@pytest.mark.parametrize("separator", ",;\t")
def test_no_spreadsheet_finds_a_formula_in_a_csv(separator):
    write_csv(Path("t.csv"), [{"a;=2+2": "b\t@c", 'say "x", twice': -1.5, "last": "=1\r+2"}])
    with open("t.csv", newline="") as file:
        cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
    assert not any(cell.startswith(tuple("=+@")) for cell in cells)
    assert rows("t.csv")[0]['say "x", twice'] == "-1.5"


@pytest.mark.parametrize(
    "line", ["solve --field materials", "preview", "converge --n 4 8", "sweep --over parameters.a=0.3,0.4"]
)
def test_control_characters_stay_out_of_svg_plots(line, cli):
    verb, *flags = line.split()
    names = ['material.0.name="a\\u0001b"', 'boundary.0.name="a\\u0001b"']
    cli(
        f"{verb} layers.toml {' '.join(flags)} --set {names[0]} --set {names[1]}",
        "--plot",
        "p.svg",
    )
    assert ElementTree.parse("p.svg").getroot().tag.endswith("svg") and "a\\x01b" in Path("p.svg").read_text()


def test_numpys_numbers_give_a_report_for_json():
    half = np.float32(0.5)
    values = {
        "solver.rtol": np.float32(1e-9),
        "parameters.a": half,
        "mesh.n": np.array([4, 2]),
        "material.0.beta": half,
    }
    report = iwg_par.load("layers.toml", values).solve().report
    assert json.loads(json.dumps(report))["boundary_flux"]["right"] == pytest.approx(6 / 7)
    problem = Problem([Material("all", beta=half)], [Boundary("left", robin=(half, half))], parameters={"p": half})
    mesh = Mesh.generate("square", np.int64(2), box=np.float32([[0, 0], [1, 1]]))
    report = iwg_par.solve(mesh, problem, order=np.int8(1), max_iterations=np.int32(50), probes=[[half, half]]).report
    assert json.loads(json.dumps(report))["probes"] == pytest.approx([0.5])
