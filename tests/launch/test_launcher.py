"""The choice of mpiexec, starts under Slurm, and the memory that a job may use."""

import os
import pty
import shlex
import socket
import subprocess
import sys
from contextlib import suppress

import pytest

from iwg_par.parallel import launcher
from iwg_par.parallel.capacity import memory_of_this_machine

VERSIONS = {"hydra": "HYDRA build details:", "four": "mpiexec (OpenRTE) 4.1.4", "five": "mpiexec (Open MPI) 5.0.11"}
only_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and affinities")


@pytest.mark.parametrize(
    "library, expected, is_quiet",
    [("Open MPI v4.1.4", "four", True), ("Open MPI v5.0.7", "five", False), ("MPICH Version: 4.2", "hydra", False)],
)
@pytest.mark.parametrize("order", [1, -1])
def test_launcher_and_flags_fit_the_library(library, expected, is_quiet, order, tmp_path, monkeypatch):
    for name, text in VERSIONS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\necho '{text}'\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setattr(launcher, "_candidates", lambda: [tmp_path / name for name in VERSIONS][::order])
    monkeypatch.setattr(launcher, "library_name", lambda: library)
    command = launcher.matching_launcher()
    assert (command[0], "--quiet" in command) == (str(tmp_path / expected), is_quiet)


@only_linux
def test_a_run_is_not_pinned_to_a_core(launch):
    result = launch("-c", "import os; print(len(os.sched_getaffinity(0)))", ranks=1)
    assert int(result.stdout) >= len(os.sched_getaffinity(0))


@pytest.mark.parametrize(
    "environment, expected",
    [
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "3"}, (4, 3)),
        ({"SLURM_STEP_NUM_TASKS": "4", "OMPI_COMM_WORLD_SIZE": "1"}, None),
        ({"SLURM_STEP_NUM_TASKS": "4", "PMI_SIZE": "2", "PMI_RANK": "1"}, (2, 1)),
    ],
)
def test_the_innermost_launcher_counts(environment, expected):
    assert launcher.foreign_launch(1, environment) == expected


@only_linux
@pytest.mark.parametrize(
    "job_control, inner, is_alone",
    [("-m", "", True), ("+m", "", False), ("-m", "MPI_LOCALNRANKS=4", False)],
    ids=["typed", "in a script", "under mpiexec"],
)
def test_a_command_in_the_shell_of_srun_pty_runs_alone(job_control, inner, is_alone):
    code = "from iwg_par.parallel import launcher as l; l.start_mpi(); l.require_one_job(); print('runs alone')"
    script = f"set {job_control}; SLURM_TASK_PID=$$ {inner} {shlex.join([sys.executable, '-c', code])}; exit"
    ours, theirs = pty.openpty()
    step = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    terminal = {"stdin": theirs, "stdout": theirs, "stderr": theirs}
    shell = subprocess.Popen(["setsid", "--wait", "--ctty", "bash", "-c", script], env=os.environ | step, **terminal)
    os.close(theirs)
    shown = b""
    with suppress(OSError):  # Linux ends a terminal's output with an error
        while block := os.read(ours, 4096):
            shown += block
    shell.wait(60)
    os.close(ours)
    assert (b"runs alone\r" if is_alone else b"4 copies were started") in shown


@pytest.mark.parametrize(
    "groups, limits",
    [
        ("0::/slurm/job_7/step_0/task_1", {"slurm/job_7/memory.max": 5000, "slurm/job_7/step_0/memory.max": "max"}),
        ("0::/slurm/job_7", {"slurm/job_7/memory.max": 9000, "memory.max": 5000, "slurm/job_8/memory.max": 1}),
        ("5:cpu:/a\n4:memory:/slurm/job_7/task_1\n0::/", {"memory/slurm/job_7/memory.limit_in_bytes": 5000}),
        ("4:memory:/docker/hidden", {"memory/memory.limit_in_bytes": 5000}),
    ],
    ids=["version 2", "the tightest above", "version 1", "container"],
)
def test_the_limit_of_the_jobs_cgroup_is_seen(groups, limits, tmp_path):
    for name, text in {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{k}": v for k, v in limits.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert memory_of_this_machine(tmp_path) == 5000


def test_a_petsc4py_whose_binary_does_not_load_is_told_in_words(launch, tmp_path):
    (tmp_path / "petsc4py.py").write_text("def init(*_, **__):\n    raise ImportError('libpetsc.so: no such file')\n")
    result = launch("-m", "iwg_par", "solve", "inclusion")
    assert result.returncode == 2
    assert "petsc4py does not load (libpetsc.so" in result.stderr and "Traceback" not in result.stderr


@pytest.mark.skipif("/petscdir/" not in os.environ.get("PETSC_DIR", ""), reason="is about Debian's petsc4py")
def test_debians_petsc_is_found_without_its_variable(launch):
    code = (
        "import os, runpy, sys\n"
        "del os.environ['PETSC_DIR']\n"
        "sys.path[:] = [folder for folder in sys.path if '/usr/lib/petsc' not in folder]\n"
        "runpy.run_module('iwg_par', run_name='__main__')"
    )
    result = launch("-c", code, "solve", "inclusion", "--set", "mesh.n=8")
    assert result.returncode == 0, result.stderr


def test_a_missing_library_is_named_with_its_host(launch):
    code = "import runpy, sys\nsys.modules['scipy'] = None\nrunpy.run_module('iwg_par', run_name='__main__')"
    result = launch("-c", code, "solve", "inclusion")
    assert result.returncode == 1 and result.stderr.count("\n") == 1
    assert f"on host {socket.gethostname()}" in result.stderr and "scipy" in result.stderr


@pytest.mark.parametrize(
    "environment, is_quick",
    [
        ({}, True),
        ({"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_LOCAL_SIZE": "4"}, True),
        ({"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_LOCAL_SIZE": "2"}, False),
        ({"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_LOCAL_SIZE": "4", "OMPI_MCA_pml": "ucx"}, False),
        ({"SLURM_PROCID": "0", "PMIX_RANK": "0"}, False),
    ],
)
def test_networks_are_passed_over_only_on_one_host_and_unless_the_user_chose(environment, is_quick):
    assert bool(launcher.quick_start(environment)) == is_quick
