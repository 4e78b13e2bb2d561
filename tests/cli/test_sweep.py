import csv
import json
import os
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest

from iwg_par.cli.sweep import values_of
from iwg_par.mesh import public

SWEEP = "sweep layers.toml --over parameters.a=0.2:0.8:4 --csv s.csv"
FLUXES = [6 / (2 + a) for a in (0.2, 0.4, 0.6, 0.8)]


def rows():
    with open("s.csv", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(name="boundary_flux.right"):
    return [float(row[name]) for row in rows()]


def series(name="s.pvd"):
    return [(float(entry.get("timestep")), entry.get("file")) for entry in ElementTree.parse(name).iter("DataSet")]


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.1:0.2:3", [0.1, 0.15, 0.2]),
        ("\u22120.1:0.2:4", [-0.1, 0, 0.1, 0.2]),
        ("1e-202:1e-200:3:log", [1e-202, 1e-201, 1e-200]),
        ("3:1:1", [3]),
        ("1, 2.5", [1, 2.5]),
        ("square,hexagon", ["square", "hexagon"]),
        ("[2,3],[4,5]", [[2, 3], [4, 5]]),
    ],
)
def test_values(text, values):
    assert values_of(text) == values


def test_rows_and_series_on_a_mesh_built_once(cli, monkeypatch):
    built, build = [], public._cells
    monkeypatch.setattr(public, "_cells", lambda *arguments: built.append(1) or build(*arguments))
    cli(SWEEP)
    assert column() == pytest.approx(FLUXES) and len(built) == 1
    assert series() == [(a, f"s_steps/0000{step}.vtu") for step, a in enumerate((0.2, 0.4, 0.6, 0.8))]
    assert all(Path(file).is_file() for _, file in series())


def test_combinations_and_together(cli):
    line = "sweep layers.toml --over material.0.beta=3,1 --over boundary.0.dirichlet=1,2 --csv s.csv --no-output"
    cli(line)
    assert column() == pytest.approx([3, 6, 1 / 0.6, 2 / 0.6])
    cli(f"{line} --together --restart")
    assert column() == pytest.approx([3, 2 / 0.6])
    assert sorted(os.listdir()) == ["layers.toml", "s.csv", "s.csv.resume.json"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        *((f"parameters.a={text}", "START:STOP:COUNT") for text in ("0,1:0,4:3", "0:1", "0:1:0", "0:1:3:log", "1,,2")),
        ("parameters.b=1,2", "unknown parameter 'b'"),
        ("mesh.n=2,4,0", "mesh.n must be"),
        ("mesh.n=2 --over mesh.n=3", "twice"),
        ("mesh.n=2 --over parameters.a=1,2 --together", "same number"),
        ("mesh.n=1:1000:1000 --over parameters.a=0:1:1000", "limit"),
        ("mesh.n=2 --output s.txt", ".pvd"),
        ("mesh.n=2 --csv /dev/stdout", "ordinary file"),
        ("mesh.n=2 --csv no/s.csv", "does not exist"),
    ],
)
def test_refusals_come_before_the_first_step(flags, cause, cli):
    assert cause in cli(f"sweep layers.toml --over {flags}", status=2).err
    assert os.listdir() == ["layers.toml"]


def test_resumes_after_a_kill_in_mid_write(cli, started, patched):
    stall = (
        "replace = os.replace\n"
        "os.replace = lambda a, b: (print('stalled', flush=True), time.sleep(200)) if '00002' in b else replace(a, b)"
    )
    job, _ = started(*patched(stall, SWEEP), until="stalled")
    job.kill()
    job.wait(60)
    finished = rows()
    assert len(finished) == len(series()) == 2
    out = cli(SWEEP).out
    assert "step 2/4" not in out and "step 3/4" in out
    assert rows()[:2] == finished and column() == pytest.approx(FLUXES)
    assert sorted(os.listdir("s_steps")) == [*(f"0000{step}.vtu" for step in range(4)), "sweep.json"]


def test_changes_are_refused_until_restart(cli):
    Path("slab.csv").write_text("-1,-1\n0.4,-1\n0.4,2\n-1,2\n")
    line = "sweep layers.toml --set material.0.outline=slab.csv --csv s.csv --over boundary.0.dirichlet=1,2"
    cli(line)
    Path("layers.toml").write_text(Path("layers.toml").read_text() + "\n# only a comment\n")
    assert "step 2/2" not in cli(line).out
    assert "the problem has changed" in cli(f"{line} --set mesh.n=5", status=2).err
    assert "the list of steps has changed" in cli(f"{line},3", status=2).err
    Path("slab.csv").write_text("-1,-1\n0.6,-1\n0.6,2\n-1,2\n")
    assert "a data file has changed" in cli(line, status=2).err
    assert column() == pytest.approx([2.5, 5])
    cli(f"{line} --restart")
    assert column() == pytest.approx([6 / 2.6, 12 / 2.6])


def test_a_restart_discards_nothing_until_it_has_a_result(cli):
    cli(SWEEP)
    before = contents()
    assert "step 1/4" in cli(f"{SWEEP} --restart --set solver.max_iterations=1", status=3).err
    assert contents() == before
    cli("sweep layers.toml --over parameters.a=0.5 --csv s.csv --restart")
    assert sorted(os.listdir("s_steps")) == ["00000.vtu", "sweep.json"]


def test_step_files_of_another_sweep_are_not_taken_as_finished(cli):
    cli(SWEEP)
    cli("sweep layers.toml --over material.0.beta=1:4:4 --csv other.csv --output s.pvd")
    assert "step 1/4" in cli(SWEEP).out


@pytest.fixture
def version_1_record():
    """Frozen: every later release must resume it. Never regenerate these files."""
    shutil.copytree(Path(__file__).parent / "data" / "sweep-version-1", ".", dirs_exist_ok=True)
    return Path("s.csv.resume.json")


def test_version_1_record_resumes(cli, version_1_record):
    Path("s_steps/00000.vtu").touch()
    Path("s_steps/00001.vtu").touch()
    assert "resuming after step 2" in cli(SWEEP).out
    assert column() == pytest.approx(FLUXES) and len(series()) == 4


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"format_version": 2}, "upgrade"), ({"rows": [{}]}, "damaged"), ({"rows": [{"step": 1}]}, "damaged")],
)
def test_newer_and_damaged_records(change, cause, cli, version_1_record):
    version_1_record.write_text(json.dumps(json.loads(version_1_record.read_text()) | change))
    assert cause in cli(SWEEP, status=2).err


def test_names_stay_text(cli):
    names = ['=1+1,"<a>&', "a\rb", "\n@c"]
    cli("sweep layers.toml --csv s.csv --output <&\"'>.pvd --over", "material.0.name=" + json.dumps(names)[1:-1])
    assert [row["material.0.name"] for row in rows()] == ["'=1+1,\"<a>&", "a\nb", "'\n@c"]
    assert float(rows()[0][f"materials.{names[0]}.area"]) == pytest.approx(0.4)
    file = Path(series("<&\"'>.pvd")[0][1])
    header = ElementTree.fromstring(file.read_bytes().split(b"<AppendedData")[0] + b"</VTKFile>")
    assert bytes(map(int, header.find(".//FieldData/DataArray").text.split())).split(b"\0")[0].decode() == names[0]
