"""Start MPI, find the mpiexec that belongs to its library, and notice a start by another library's."""

from __future__ import annotations

import os
import re
import shlex
import subprocess
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

from iwg_par.errors import InputError
from iwg_par.parallel.collective import Comm

_NAMES = ("mpiexec", "mpiexec.openmpi", "mpiexec.mpich", "mpiexec.hydra", "mpirun")
# The variables in which launchers give a process the job's size and its own rank. Slurm's are last, because an
# mpiexec may run inside one of its steps.
_LAUNCH_VARIABLES = {
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "PMI_SIZE": "PMI_RANK",
    "MV2_COMM_WORLD_SIZE": "MV2_COMM_WORLD_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}
_MPI_PREFIXES = ("PMI_", "PMIX_", "OMPI_COMM_", "MPI_LOCAL", "MV2_COMM_")


def library_name() -> str:
    """The first line of the MPI library's description of itself."""
    from mpi4py import MPI

    return " ".join(MPI.Get_library_version().replace("\0", "").splitlines()[0].split(",")[0].split())


def _candidates() -> Iterator[Path]:
    note = Path(sys.prefix, "base_bin")  # by scripts/setup: the folder of the Python whose MPI this venv borrows
    borrowed = note.read_text().splitlines() if note.is_file() else []
    for folder in dict.fromkeys([str(Path(sys.executable).parent), *os.get_exec_path(), *borrowed]):
        for name in _NAMES:
            if folder and os.access(Path(folder, name), os.X_OK):
                yield Path(folder, name)


def _open_mpi_major(description: str) -> int | None:
    found = re.search(r"(?:Open MPI|OpenRTE)\)? v?(\d+)\.", description)
    return int(found[1]) if found else None


def matching_launcher() -> list[str] | None:
    """The command, with the flags a laptop needs, that starts ranks for this MPI library."""
    major = _open_mpi_major(library_name())
    for candidate in _candidates():
        try:
            answer = subprocess.run([candidate, "--version"], capture_output=True, text=True, timeout=20)
        except (OSError, subprocess.TimeoutExpired):
            continue
        if _open_mpi_major(answer.stdout + answer.stderr) == major:
            return [str(candidate), *(_open_mpi_flags(major) if major else [])]
    return None


def _open_mpi_flags(major: int) -> list[str]:
    flags = ["--oversubscribe", "--bind-to", "none"]  # or every run would pin its first rank to core 0
    return flags + ["--quiet"] * (major < 5) + ["--allow-run-as-root"] * (os.geteuid() == 0)


def _is_typed_in_a_slurm_shell() -> bool:
    """After `srun --pty bash`, the step's variables describe that shell and not the commands that it starts."""
    try:
        task = int(os.environ["SLURM_TASK_PID"])
        has_terminal = os.readlink(f"/proc/{task}/fd/0").startswith("/dev/pts/")
        has_job_control = os.getpgid(task) != os.getpgrp()  # a script keeps its commands in its own group
        inherited = os.fsdecode(Path(f"/proc/{task}/environ").read_bytes()).split("\0")
    except (KeyError, ValueError, OSError):
        return False
    own = {f"{name}={value}" for name, value in os.environ.items() if name.startswith(_MPI_PREFIXES)}
    return has_terminal and has_job_control and own <= set(inherited)  # an mpiexec in between adds its own


def _forget(*prefixes: str) -> None:
    for name in [name for name in os.environ if name.startswith(prefixes)]:
        del os.environ[name]


def quick_start(environment: Mapping[str, str]) -> dict[str, str]:
    """Variables that spare Open MPI its search for networks, a third of a second, if the whole job is on this host."""
    if any(name.startswith(("OMPI_MCA_pml", "OMPI_MCA_mtl", "OMPI_MCA_btl")) for name in environment):
        return {}
    if size := environment.get("OMPI_COMM_WORLD_SIZE"):
        return {"OMPI_MCA_pml": "ob1"} if environment.get("OMPI_COMM_WORLD_LOCAL_SIZE") == size else {}
    if any(name.startswith(("SLURM_", *_MPI_PREFIXES)) for name in environment):
        return {}
    return {"OMPI_MCA_pml": "ob1", "OMPI_MCA_ess_singleton_isolated": "1"}


def start_mpi() -> Comm:
    """The world, started without the variables that would make MPI abort or wait for ranks that never come."""
    import mpi4py

    if _is_typed_in_a_slurm_shell():
        _forget("SLURM_", *_MPI_PREFIXES)
    os.environ.update(shortcuts := quick_start(os.environ))
    is_at_risk = "OMPI_COMM_WORLD_SIZE" in os.environ and "mpi4py.MPI" not in sys.modules
    if is_at_risk:
        mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    if is_at_risk and not MPI.Is_initialized():
        # An MPICH without PMIx would abort under Open MPI's launcher, before we can say what is wrong.
        library = MPI.Get_library_version().lower()
        if library.startswith("mpich") and "pmix" not in library:
            _forget("PMIX_")
        MPI.Init_thread()
    _forget(*shortcuts)  # they must not reach a job that this one starts
    return MPI.COMM_WORLD


def foreign_launch(world_size: int, environment: Mapping[str, str]) -> tuple[int, int] | None:
    """(copies, this copy's number) if a launcher started several copies that MPI did not join into one job."""
    for size_variable, rank_variable in _LAUNCH_VARIABLES.items():
        size, rank = environment.get(size_variable, ""), environment.get(rank_variable, "")
        if size.isdigit():
            return (int(size), int(rank) if rank.isdigit() else 0) if world_size == 1 < int(size) else None
    return None


def require_one_job() -> None:
    from mpi4py import MPI

    if launch := foreign_launch(MPI.COMM_WORLD.size, os.environ):
        launcher = matching_launcher()
        raise InputError(
            f"{launch[0]} copies were started, but each believes that it is alone: the launcher does not belong to "
            f"mpi4py's MPI library ({library_name()}). Use {launcher[0] if launcher else 'its mpiexec'}, "
            "or give srun the right --mpi option"
        )


if __name__ == "__main__":
    import mpi4py

    mpi4py.rc.initialize = False  # some libraries abort when MPI starts in a job but outside a launcher
    command = matching_launcher()
    if command is None:
        sys.exit(1)
    print(f"mpiexec=({shlex.join(command)})")
