"""The batch scripts under bash, copied to a spool folder, with a mock of the scheduler's environment."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

LAUNCH = Path(__file__).parents[2] / "launch"


def executable(path, text):
    path.write_text(f"#!/bin/bash\n{text}\n")
    path.chmod(0o755)
    return str(path)


@pytest.fixture
def work(tmp_path):
    (tmp_path / "my work").mkdir()
    return tmp_path / "my work"


@pytest.fixture
def start(tmp_path, work):
    def run(script, arguments, slots=2, **variables):
        (tmp_path / "nodes").write_text("localhost\n" * slots)
        environment = {key: value for key, value in os.environ.items() if not key.startswith("IWG_PAR_")} | {
            "PBS_JOBID": "17.server",
            "PBS_O_WORKDIR": str(work),
            "PBS_NODEFILE": str(tmp_path / "nodes"),
            "OMP_NUM_THREADS": "8",
            "IWG_PAR_LAUNCH": str(LAUNCH),
            "IWG_PAR_PYTHON": sys.executable,
            "IWG_PAR_ARGUMENTS": arguments,
        }
        return subprocess.Popen(
            ["bash", shutil.copy(LAUNCH / script, tmp_path / "17.server.SC")],
            cwd=tmp_path,
            env=environment | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    return run


@pytest.fixture
def submit(start):
    def run(*arguments, **options):
        job = start(*arguments, **options)
        log = job.communicate(timeout=60)[0]
        return job.returncode, log

    return run


@pytest.fixture
def dry(submit, tmp_path):
    """Runs a script that only echoes its commands, and gives those of its launcher."""

    def run(*arguments, library="MPICH Version: 4.2", **options):
        executable(tmp_path / "srun", "")
        mpiexec = executable(tmp_path / "mpiexec", "")
        python = executable(tmp_path / "python", f"printf '{library}\\t{mpiexec}\\n'")
        status, log = submit(*arguments, IWG_PAR_PYTHON=python, PATH=f"{tmp_path}:{os.environ['PATH']}", **options)
        assert status == 0, log
        return [line[2:].replace(f"{tmp_path}/", "") for line in log.splitlines() if line.startswith("+ ")]

    return run


def physical_cores():
    topologies = (Path(f"/sys/devices/system/cpu/cpu{cpu}/topology") for cpu in os.sched_getaffinity(0))
    return len({(topology / "thread_siblings_list").read_text() for topology in topologies})


@pytest.mark.skipif(sys.platform != "linux" or physical_cores() < 2, reason="binds two ranks to cores")
def test_weak_study_with_the_real_launcher(submit, work):
    status, log = submit("pbs/weak.pbs", "16 inclusion")
    assert status == 0, log
    reports = [json.loads((work / f"weak-17/ranks-{ranks}.json").read_text()) for ranks in (1, 2)]
    assert [(report["ranks"], report["cells"]) for report in reports] == [(1, 16**2), (2, 23**2)]
    assert len((work / "weak-17/scaling.csv").read_text().splitlines()) == 3
    assert (work / "weak-17/scaling.png").read_bytes().startswith(b"\x89PNG")


def test_ranks_get_one_thread_and_the_arguments_as_typed(submit, tmp_path):
    launcher = executable(tmp_path / "own", 'printf "[%s]" $OMP_NUM_THREADS $IWG_PAR_PROGRESS "$PWD" "$@"; exit 3')
    status, log = submit("pbs/solve.pbs", "solve 'my case.toml' * $HOME", slots=5, IWG_PAR_LAUNCHER=f"{launcher} -v")
    assert status == 3
    assert log.endswith(
        f"[1][plain][{tmp_path}/my work][-v][-n][5][{sys.executable}][-m][iwg_par][solve][my case.toml][*][$HOME]"
    )


@pytest.mark.parametrize(
    "library, beginning",
    [
        ("Open MPI v4.1.4", "mpiexec --map-by core:NOOVERSUBSCRIBE --bind-to core --hostfile nodes "),
        ("MPICH Version: 4.2", f"mpiexec -bind-to core -f nodes -n {os.cpu_count()} "),
    ],
)
def test_launcher_follows_the_library(dry, library, beginning):
    (command,) = dry("pbs/solve.pbs", "solve inclusion", library=library, slots=os.cpu_count())
    assert command.startswith(beginning)


@pytest.mark.parametrize("library", ["Open MPI v4.1.4", "MPICH Version: 4.2"])
@pytest.mark.parametrize("tasks, binding", [("4096(x2)", "core"), ("4096(x2),1", "none")])
@pytest.mark.skipif(sys.platform != "linux" or physical_cores() < 2, reason="one rank must not fill a node")
def test_only_a_job_that_fills_its_nodes_binds(dry, library, tasks, binding):
    slurm = {"SLURM_JOB_ID": "17", "SLURM_NTASKS": "", "SLURM_TASKS_PER_NODE": tasks}
    (command,) = dry("slurm/solve.sbatch", "solve inclusion", library=library, **slurm)
    assert f"-bind-to {binding} " in command


@pytest.mark.parametrize("tasks, ranks", [("2", 2), ("32(x4)", 128), ("2(x3),1,4(x2)", 15)])
def test_ranks_follow_the_tasks_per_node(dry, tasks, ranks):
    slurm = {"SLURM_JOB_ID": "17", "SLURM_NTASKS": "", "SLURM_TASKS_PER_NODE": tasks}
    (command,) = dry("slurm/solve.sbatch", "solve inclusion", **slurm)
    assert f" -n {ranks} " in command


def test_strong_study_doubles_up_to_the_allocation(dry):
    commands = dry("pbs/strong.pbs", "inclusion", slots=6)
    assert [command.split(" -n ")[1] for command in commands] == [
        f"{ranks} python -m iwg_par solve inclusion --report strong-17/ranks-{ranks}.json" for ranks in (1, 2, 4, 6)
    ]


def test_weak_study_grows_with_the_root_of_the_ranks(dry):
    commands = dry("pbs/weak.pbs", "100 inclusion", slots=16, IWG_PAR_RANKS="2 8 16")
    assert [command.split()[-3] for command in commands] == ["mesh.n=141", "mesh.n=283", "mesh.n=400"]


def test_srun_fills_nodes(dry):
    slurm = {"SLURM_JOB_ID": "17", "SLURM_NTASKS": "12", "SLURM_JOB_NUM_NODES": "3"}
    commands = dry("slurm/strong.sbatch", "inclusion", IWG_PAR_LAUNCHER="srun", **slurm)
    assert [command.split("--nodes=")[1].split(" python")[0] for command in commands] == [
        *("1 -n 1", "1 -n 2", "1 -n 4", "2 -n 8", "3 -n 12")
    ]


def test_study_stops_at_its_first_failure(submit, tmp_path):
    status, log = submit("pbs/strong.pbs", "inclusion", IWG_PAR_LAUNCHER=executable(tmp_path / "own", "exit 3"))
    assert (status, log.count("-m iwg_par")) == (3, 1)


def test_sigterm_reaches_the_launcher(start, tmp_path):
    text = "trap 'kill $!; echo stopped; exit 0' TERM; sleep 0.1; sleep 20 & echo started; wait"
    job = start("pbs/strong.pbs", "inclusion", IWG_PAR_LAUNCHER=executable(tmp_path / "own", text))
    assert "started\n" in iter(job.stdout.readline, "")
    job.terminate()
    assert (job.communicate(timeout=10)[0], job.returncode) == ("stopped\n", 143)


@pytest.mark.parametrize(
    "script, arguments, variables, message",
    [
        ("solve", "", {}, "nothing to run"),
        ("solve", "solve 'open", {}, "unmatched quote"),
        ("solve", "solve", {"PBS_NODEFILE": ""}, "submit this script with qsub"),
        ("solve", "solve", {"IWG_PAR_LAUNCH": ""}, "set IWG_PAR_LAUNCH"),
        ("solve", "solve", {"IWG_PAR_PYTHON": "", "IWG_PAR_VENV": "absent"}, "found no absent/bin/python"),
        ("solve", "solve", {"IWG_PAR_PYTHON": "false", "IWG_PAR_LAUNCHER": ""}, "cannot load iwg_par"),
        ("strong", "inclusion", {"IWG_PAR_RANKS": "1 4"}, "asks for 4 ranks, but the job has 2"),
        ("strong", "inclusion", {"IWG_PAR_RANKS": "1,2"}, "numbers between spaces"),
        ("weak", "inclusion", {}, "takes mesh.n for one rank"),
    ],
)
def test_bad_input_starts_nothing(submit, script, arguments, variables, message):
    status, log = submit(f"pbs/{script}.pbs", arguments, **{"IWG_PAR_LAUNCHER": "true"} | variables)
    assert status == 2 and message in log and "-m iwg_par" not in log


@pytest.mark.parametrize("script, arguments", [("solve", "solve"), ("strong", "inclusion"), ("weak", "8 inclusion")])
def test_the_task_whose_id_is_that_of_its_array(dry, tmp_path, script, arguments):
    entry = f"JobId=17 ArrayJobId=17\n   Command={LAUNCH}/slurm/{script}.sbatch\n   WorkDir=/\n\n"
    executable(tmp_path / "scontrol", f"echo '{entry * 3}'")
    slurm = {"SLURM_JOB_ID": "17", "SLURM_NTASKS": "1", "SLURM_TASKS_PER_NODE": "1"}
    (command,) = dry(f"slurm/{script}.sbatch", arguments, IWG_PAR_LAUNCH="", **slurm)
    assert " -n 1 python -m iwg_par solve" in command
