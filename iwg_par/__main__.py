"""The start of `python -m iwg_par` and of the command `iwg-par`."""

import os
import signal
import sys


def start() -> int:
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Python's own handler would wait for PETSc to return

    from iwg_par.cli.main import main  # only now, because BLAS reads those variables when NumPy loads

    return main(sys.argv[1:])


if __name__ == "__main__":
    sys.exit(start())
