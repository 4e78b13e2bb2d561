import csv
import json
import math
import os
from pathlib import Path

import pytest
from PIL import Image

from iwg_par import examples, load
from iwg_par.cli.arguments import split_petsc_options


def test_the_bare_command_solves_and_says_what_to_try(cli):
    out = cli("").out
    assert "errors    l2 " in out and "Try next" in out


def test_help_version_and_doctor(cli):
    assert all(verb in cli("--help").out for verb in ("solve", "converge", "sweep", "mesh", "examples", "doctor"))
    assert cli("--version").out.startswith("iwg_par ")
    assert "patch test      passed" in cli("doctor").out


def test_every_listed_example_prints_as_a_problem_file(cli):
    names = [line.split()[0] for line in cli("examples").out.splitlines()]
    assert names == list(examples.paths())
    for name in names:
        Path("my.toml").write_text(cli(f"examples {name}").out, encoding="utf-8")
        load("my.toml")


def test_solve_writes_its_files_and_plain_lines(cli):
    out = cli(
        "solve layers.toml --set parameters.a=0.9 --set parameters.a=1/2 --report r.json --output u --plot u.png"
    ).out
    assert json.loads(Path("r.json").read_text())["boundary_flux"]["right"] == pytest.approx(2.4)
    assert "right 2.4," in out and "\r" not in out and "\033" not in out
    assert [line.split()[0] for line in out.splitlines()[1:6]] == ["mesh", "cut", "assemble", "solve", "recover"]
    assert sorted(os.listdir()) == ["layers.toml", "r.json", "u.png", "u.vtu"]


def test_the_summary_lists_only_sides_that_exist(cli):
    Path("wedge.off").write_text("OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2\n")
    Path("wedge.toml").write_text('[mesh]\nfile = "wedge.off"\n[[material]]\nbeta = 1\nexact = "x + 2 * y"')
    assert "flux out  left 1, bottom 2\n" in cli("solve wedge.toml").out


def test_the_report_can_go_to_standard_output(cli):
    assert '"cells": 36' in cli("solve layers.toml --report /dev/stdout").out


def test_a_repeated_key_takes_effect_last(cli):
    out = cli(
        "solve layers.toml --set boundary.0.neumann=1 --set boundary.0.dirichlet=1 --set boundary.0.neumann=7"
    ).out
    assert "right 7," in out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("slove layers.toml", "did you mean 'solve'"),
        ("layers.toml", "write: solve layers.toml"),
        ("solve", "PROBLEM"),
        ("solve layers.toml --order 2", "--set method.order=2 "),
        ("solve --max-iterations=9 layers.toml", "--set solver.max_iterations=9 "),
        ("solve layers.toml --set mesh.n", "KEY=VALUE"),
        ("solve layers.toml --set parameters.a=0,5", "decimal comma"),
        ("solve layers.toml -report r.json", "two dashes"),
        ("-n 2 solve layers.toml", "the launcher's"),
        ("solve layers.toml -options_file none.txt", "none.txt"),
        ("solve layers.toml --report no/r.json", "folder no does not exist"),
        ("solve layers.toml --report .", "is a folder"),
        ("solve layers.toml --report layers.toml", "an input"),
        ("solve layers.toml --report u.vtu --output u", "another output"),
        ("solve layers.toml --output u.txt", ".vtu"),
        ("solve layers.toml --output " + "u" * 300, "too long"),
        ("solve layers.toml --plot u.doc", ".png"),
        ("examples inclusio", "did you mean 'inclusion'"),
        ("converge inclusion --n 8 0", "at least 1"),
        ("converge inclusion --n 1" + "0" * 400, "whole number"),
        ("converge inclusion --meshes none.off", "none.off"),
        ("converge inclusion --csv no/c.csv", "does not exist"),
    ],
)
def test_bad_commands_are_refused_before_any_work(line, cause, cli):
    result = cli(line, status=2)
    assert cause in result.err and not result.out
    assert os.listdir() == ["layers.toml"]


def test_slips_with_an_image_name_the_flags(cli):
    Image.frombytes("L", (2, 1), bytes([0, 255])).save("rock.tif")
    Path("rock.raw").write_bytes(bytes(33))
    Path("rock.h5").write_bytes(bytes(33))
    Path("rock.dcm").write_bytes(bytes(33))
    for line, cure in (
        ("solve rock.tif", "effective rock.tif --beta"),
        ("solve rock.tif --beta 0=1", "effective FILE --beta"),
        ("solve rock.h5", "If it is a mesh"),
        ("solve rock.dcm", "not a text file"),
        ("effective rock.tif --beta 0=1", "add rest=0"),
        ("effective rock.raw --beta 0=1", "needs --shape and --dtype"),
    ):
        assert cure in cli(line, status=2).err


def test_a_read_only_result_is_kept(cli, monkeypatch):
    Path("r.json").write_text("earlier")
    monkeypatch.setattr(os, "access", lambda *_: False)  # permissions do not bind root
    assert "read-only" in cli("solve layers.toml --report r.json", status=2).err


def test_a_failed_solve_is_reported_but_replaces_nothing(cli):
    line = "solve layers.toml --set solver.max_iterations=1 --report r.json --output u.vtu"
    assert "iteration limit" in cli(line, status=3).err
    assert json.loads(Path("r.json").read_text())["solver"]["converged"] is False
    for name in ("r.json", "u.vtu"):
        Path(name).write_text("earlier")
    cli(line, status=3)
    assert Path("r.json").read_text() == Path("u.vtu").read_text() == "earlier"


@pytest.mark.parametrize(
    ("line", "theirs"),
    [
        ("-ksp_monitor solve my.toml", "-ksp_monitor"),
        ("solve -log_view my.toml -pc_type hypre", "-log_view -pc_type hypre"),
        ("solve my.toml -pc_gamg_threshold -1e-3 -ksp_view --set a=1", "-pc_gamg_threshold -1e-3 -ksp_view"),
    ],
)
def test_petsc_options_are_told_from_ours(line, theirs):
    ours = [word for word in line.split() if word not in theirs.split()]
    assert split_petsc_options(line.split()) == (ours, theirs.split())


def test_names_cannot_steer_the_terminal(cli):
    assert "\\x1b[2J 0.4" in cli("solve layers.toml --set", 'material.0.name="\\u001b[2J"').out


def table(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def test_converge_finds_orders_two_and_one(cli):
    out = cli("converge circle-1-10 --n 16 24 32 --csv c.csv --plot c.png").out
    first, second, last = table("c.csv")
    assert (first["l2_order"], float(second["h"]), last["cells"]) == ("", pytest.approx(1 / 24), "1024")
    assert float(last["l2_order"]) == pytest.approx(math.log(float(second["l2"]) / float(last["l2"]), 32 / 24))
    assert (float(last["l2_order"]), float(last["gradient_order"])) == pytest.approx((2, 1), abs=0.2)
    assert f"{float(last['l2']):.4e}" in out
    with Image.open("c.png") as picture:
        assert picture.format == "PNG"


def test_converge_on_files_needs_no_mesh_table(cli):
    Path("wave.toml").write_text('[[material]]\nbeta = 1\nexact = "sin(3 * x) * y"')
    for n in (8, 16):
        cli(f"mesh triangle --n {n} --output {n}.off")
    cli("converge wave.toml --meshes 8.off 16.off --csv c.csv")
    assert [(row["mesh"], row["cells"]) for row in table("c.csv")] == [("8.off", "128"), ("16.off", "512")]
    assert float(table("c.csv")[1]["l2_order"]) == pytest.approx(2, abs=0.1)
    assert "--meshes" in cli("converge wave.toml --set mesh.file=8.off --n 8", status=2).err


def test_converge_says_which_mesh_failed(cli):
    assert "n = 8: " in cli("converge inclusion --set solver.max_iterations=1", status=3).err
