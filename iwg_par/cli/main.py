"""Run a verb, and turn every failure into one message and an exit status."""

from __future__ import annotations

import contextlib
import io
import os
import re
import sys
import time
import traceback
import warnings
from collections.abc import Sequence

from iwg_par import progress
from iwg_par.cli import doctor, listing
from iwg_par.cli.arguments import parse
from iwg_par.cli.console import Console
from iwg_par.errors import ConvergenceError, InputError, SolutionWarning
from iwg_par.parallel import petsc
from iwg_par.parallel.capacity import allowance, is_out_of_memory
from iwg_par.parallel.collective import Comm, PeerFailure, host_name, on_root
from iwg_par.parallel.launcher import foreign_launch, require_one_job, start_mpi
from iwg_par.problem.labelling import ADVICE_ON_LABELS

_GRACE_SECONDS = 3  # for the one process that reports a failure to do so before the launcher ends the job
_FORWARDING_SECONDS = 0.5  # MPICH's launcher drops the output that it has not passed on when a rank aborts
_MEETING_SECONDS = 20  # for all ranks to arrive with the same expected error


def _in_terms_of_flags(message: str) -> str:
    """An image that comes with --beta has no problem file whose keys could be changed."""
    advice = "add each to --beta as LABEL=VALUE, or add rest=0 to make voids of them all"
    message = re.sub(r"`\w+` \((--[^()]*)\)", r"\1", message.replace(ADVICE_ON_LABELS, advice))
    return re.sub(
        r"`(crop|shape|dtype|smooth|dataset|pixel_size)`", lambda key: f"--{key[1].replace('_', '-')}", message
    )


def _run(arguments: Sequence[str], comm: Comm, console: Console) -> int:
    try:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            options = parse(arguments)
    except SystemExit:  # after --help or --version
        console.say(printed.getvalue().rstrip())
        return 0
    require_one_job()
    if options.run not in (listing.run, doctor.run):
        petsc.start(comm, options.petsc)
    with warnings.catch_warnings(), progress.listening(console.detail):
        warnings.simplefilter("ignore", SolutionWarning)  # each verb prints them in its own way
        try:
            return options.run(options, comm, console) or 0
        except InputError as error:
            raise InputError(_in_terms_of_flags(str(error))) if vars(options).get("beta") else error from None


def _all_arrive(meeting: Comm) -> bool:
    request, deadline = meeting.Ibarrier(), time.monotonic() + _MEETING_SECONDS
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True


def _abort(comm: Comm, status: int) -> None:
    time.sleep(_FORWARDING_SECONDS)
    comm.Abort(status)


def _stop(error: InputError | ConvergenceError, comm: Comm, meeting: Comm, console: Console) -> int:
    status = 2 if isinstance(error, InputError) else 3
    if (foreign_launch(comm.size, os.environ) or (1, 0))[1] > 0:
        time.sleep(_GRACE_SECONDS)
        return status
    console.error(str(error))
    if not _all_arrive(meeting):  # the others wait for this rank in some collective call
        if comm.rank:
            Console(True).error(str(error))
        _abort(comm, status)
    return status


def main(arguments: Sequence[str]) -> int:
    try:
        comm = start_mpi()
    except (ImportError, RuntimeError) as error:
        cause = str(error).splitlines()[0]
        print(f"error: mpi4py does not load on host {host_name()} ({cause}); scripts/run sets it up", file=sys.stderr)
        return 1
    console = Console(comm.rank == 0)
    meeting = comm.Dup()  # so that a failed rank's barrier cannot be mistaken for a step of the solve
    try:
        status = _run(arguments, comm, console)
        on_root(comm, console.require_all_printed)
    except (InputError, ConvergenceError) as error:
        status = _stop(error, comm, meeting, console)
    except Exception as error:
        console.close()
        _report_unexpected(error, comm)
        if comm.size > 1:
            _abort(comm, 1)
        status = 1
    meeting.Free()
    return status


def _report_unexpected(error: Exception, comm: Comm) -> None:
    if isinstance(error, PeerFailure):
        time.sleep(_GRACE_SECONDS)
    elif is_out_of_memory(error):
        advice = "use a coarser mesh or more machines"
        print(f"error: rank {comm.rank} ran out of memory, where {allowance()}; {advice}", file=sys.stderr)
    elif isinstance(error, ModuleNotFoundError):
        print(f"error: on host {host_name()}, {sys.executable} lacks a library: {error}", file=sys.stderr)
    elif not isinstance(error, BrokenPipeError):  # the reader has left
        traceback.print_exc()
    sys.stderr.flush()
