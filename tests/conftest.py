import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

from iwg_par.parallel.launcher import matching_launcher

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.explicit, Phase.generate],  # shrinking a failure would take minutes of solves
)
settings.load_profile("seeded")


@pytest.fixture
def shared_path():
    """One temporary folder for all ranks."""
    from mpi4py import MPI  # not before the workers start, which would inherit what MPI_Init exports

    world = MPI.COMM_WORLD
    folder = world.bcast(tempfile.mkdtemp() if world.rank == 0 else None)
    yield Path(folder)
    world.Barrier()
    if world.rank == 0:
        shutil.rmtree(folder)


@pytest.fixture(scope="session")
def mpiexec():
    return matching_launcher()


@pytest.fixture
def launch(mpiexec, tmp_path):
    """Runs `python ARGUMENTS` in tmp_path; with `ranks`, under mpiexec."""

    def run(*arguments, ranks=None, python=sys.executable, **environment):
        prefix = [*mpiexec, "-n", str(ranks)] if ranks else []
        # os.environ lacks what this process's own MPI_Init exported, which would confuse the child's.
        return subprocess.run(
            [*prefix, python, *map(str, arguments)],
            cwd=tmp_path,
            env=os.environ | environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=120,
        )

    return run


def pytest_addoption(parser):
    parser.addoption("--suppress-empty-run", action="store_true", help="succeed when the selection holds no test")
    parser.addoption("--half", type=int, choices=(0, 1), help="run only every other selected test")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    if (half := config.getoption("--half")) is not None:
        config.hook.pytest_deselected(items=items[1 - half :: 2])
        items[:] = items[half::2]


def pytest_sessionfinish(session, exitstatus):
    if exitstatus == pytest.ExitCode.NO_TESTS_COLLECTED and session.config.getoption("--suppress-empty-run"):
        session.exitstatus = pytest.ExitCode.OK
