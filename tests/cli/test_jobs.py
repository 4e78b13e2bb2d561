"""Whole processes: exit statuses, PETSc's options, launchers, signals and terminals."""

import json
import os
import pty
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

SOLVE = ["-m", "iwg_par", "solve", "layers.toml"]
ENDLESS = "-ksp_type richardson -pc_type none -ksp_richardson_scale 1e-30 -ksp_max_it 2000000000"


def only_message(result, status):
    assert result.returncode == status, result.stderr
    assert "Traceback" not in result.stderr and "PETSC ERROR" not in result.stderr
    (message,) = [line for line in result.stderr.splitlines() if line.startswith("error: ")]
    return message


@pytest.mark.parametrize(
    ("ranks", "words", "status", "cause"),
    [
        (3, ["--set", "material.1.beta=where(x > 0.85 and y > 0.85, -1, 1)"], 2, "'second': beta must be positive"),
        (3, ["--report", "no/r.json"], 2, "does not exist"),
        (3, ["-pc_type", "nonsense"], 2, "nonsense"),
        (3, ["-ksp_max_it", "2"], 3, "after 2 iterations"),
        (None, ["-ksp_max_it", "2"], 3, "after 2 iterations"),
    ],
)
def test_one_message_and_its_status(ranks, words, status, cause, launch):
    assert cause in only_message(launch(*SOLVE, *words, ranks=ranks), status)


def test_petsc_options_win(launch):
    words = ["-pc_type", "jacobi", "-ksp_monitor", "-log_view", "--report", "r.json"]
    result = launch(*SOLVE, *words, ranks=3, PETSC_OPTIONS="-ksp_type minres -pc_type none")
    assert result.returncode == 0, result.stderr
    report = json.loads(Path("r.json").read_text())
    assert (report["ranks"], report["solver"]["ksp"], report["solver"]["pc"]) == (3, "minres", "jacobi")
    assert report["boundary_flux"]["right"] == pytest.approx(2.5)
    assert "KSP Residual norm" in result.stdout and "KSPSolve" in result.stdout
    assert result.stdout.count("Solving") == 1 and "\033" not in result.stdout


def test_converting_and_sweeping_on_three_ranks(launch, cli):
    assert launch("-m", "iwg_par", *["mesh", "hexagon", "--n", "6", "--output", "m.h5"], ranks=3).returncode == 0
    line = "sweep layers.toml --set mesh.file=m.h5 --over parameters.a=0.4,0.5"
    assert launch("-m", "iwg_par", *line.split(), ranks=3).returncode == 0
    rows = json.loads(Path("layers-sweep.csv.resume.json").read_text())["rows"]
    assert [row["boundary_flux.right"] for row in rows] == pytest.approx([2.5, 2.4])
    assert "resuming after step 2" in cli(line).out


def failing(step, error):
    return (
        "import iwg_par.cli.main, iwg_par.studies.steady\niwg_par.cli.main._MEETING_SECONDS = 0.5\n"
        f"def fail(*_): raise {error}('planted')\nif rank == 1: iwg_par.{step} = fail"
    )


@pytest.mark.parametrize(
    "step", ["cutmesh.polygons.cutting.lay_out", "studies.run.totals"], ids=["guarded", "unguarded"]
)
def test_an_unexpected_error_on_one_rank_aborts_the_job(step, launch, patched):
    result = launch(*patched(failing(step, "KeyError"), "solve layers.toml"), ranks=3)
    assert result.returncode == 1
    assert result.stderr.count("KeyError: 'planted'") == 1


def test_an_unshared_input_error_does_not_hang(launch, patched):
    result = launch(*patched(failing("studies.run.totals", "iwg_par.InputError"), "solve layers.toml"), ranks=3)
    assert only_message(result, 2) == "error: planted"


def test_an_unexpected_error_on_a_lone_rank(cli, monkeypatch):
    monkeypatch.setattr("iwg_par.studies.run.totals", None)
    assert "Traceback" in cli("solve layers.toml", status=1).err


def test_another_library_s_launcher(launch):
    from mpi4py import MPI

    if MPI.get_vendor()[0] == "Open MPI":
        environment = {"PMI_SIZE": "2", "PMI_RANK": "0"}
    else:
        environment = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}
        environment |= {} if "pmix" in MPI.Get_library_version().lower() else {"PMIX_NAMESPACE": "1", "PMIX_RANK": "0"}
    assert "2 copies were started" in only_message(launch(*SOLVE, **environment), 2)


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout.strip()
    return bool(state) and not state.startswith("Z")


@pytest.mark.parametrize(
    ("ranks", "target", "number"),
    [
        (None, "job", signal.SIGINT),
        (None, "job", signal.SIGTERM),
        (2, "job", signal.SIGINT),
        (2, "job", signal.SIGTERM),
        (2, "rank", signal.SIGKILL),
    ],
)
def test_signals_end_a_solve(ranks, target, number, started, patched):
    Path("r.json").write_text("earlier")
    code = "pids = MPI.COMM_WORLD.gather(os.getpid())\nif pids: print('pids', *pids, flush=True)"
    job, lines = started(*patched(code, f"solve layers.toml --report r.json {ENDLESS}"), ranks=ranks, until="assemble")
    pids = [int(word) for line in lines if line.startswith("pids") for word in line.split()[1:]]
    os.kill(job.pid if target == "job" else pids[-1], number)
    out, _ = job.communicate(timeout=60)
    assert job.returncode != 0 and "Traceback" not in out and "PETSC ERROR" not in out
    deadline = time.monotonic() + 60  # the launcher may return just before its ranks are gone
    while any(map(is_running, pids)):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert sorted(os.listdir()) == ["layers.toml", "r.json"] and Path("r.json").read_text() == "earlier"


@pytest.mark.parametrize(("ranks", "flag", "name"), [(None, "--report", "r.json"), (2, "--output", "u.vtu")])
def test_a_signal_in_mid_write_leaves_the_earlier_file(ranks, flag, name, started, patched):
    Path(name).write_text("earlier")
    stall = "os.replace = lambda *_: (print('stalled', flush=True), time.sleep(200))"
    job, _ = started(*patched(stall, f"solve layers.toml {flag} {name}"), ranks=ranks, until="stalled")
    assert len(os.listdir()) == 3
    job.terminate()
    assert job.wait(60) != 0
    assert Path(name).read_text() == "earlier"
    if not ranks:  # a launcher may follow with SIGKILL before the ranks have tidied up
        assert len(os.listdir()) == 2


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    job = subprocess.Popen([sys.executable, *SOLVE], stdout=theirs, env=os.environ | {"TERM": "xterm"})
    os.close(theirs)
    shown = b""
    with suppress(OSError):  # Linux ends a terminal's output with an error
        while block := os.read(ours, 4096):
            shown += block
    os.close(ours)
    assert job.wait(60) == 0
    assert b".....] assemble\r\r\033[K  assemble" in shown


def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    result = subprocess.run(
        [sys.executable, *SOLVE], stdout=writer, stderr=subprocess.PIPE, env=dict(os.environ), timeout=60
    )
    os.close(writer)
    assert (result.returncode, result.stderr) == (1, b"")
