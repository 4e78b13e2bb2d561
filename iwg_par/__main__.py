"""The start of `python -m iwg_par` and of the command `iwg-par`."""

import gc
import os
import signal
import socket
import sys


def start() -> int:
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Python's own handler would wait for PETSc to return

    gc.disable()  # the modules' objects live to the end, so there is nothing to collect among them
    try:
        from iwg_par.cli.main import main  # only now, because BLAS reads those variables when NumPy loads
    except ImportError as error:
        if str(error.name).startswith("iwg_par"):
            raise
        cause = str(error).strip().splitlines()[0]
        print(f"error: on host {socket.gethostname()}, {sys.executable} lacks a library: {cause}", file=sys.stderr)
        return 1
    gc.freeze()
    gc.enable()
    return main(sys.argv[1:])


if __name__ == "__main__":
    sys.exit(start())
