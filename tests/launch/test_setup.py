"""scripts/setup, with mocks of the tools that it calls."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SETUP = Path(__file__).parents[2] / "scripts" / "setup"


@pytest.fixture
def set_up(tmp_path):
    def run(route, **mocks):
        for name, text in mocks.items():
            path = tmp_path / name.replace("_", "-")
            path.write_text(f"#!/bin/bash\n{text}\n")
            path.chmod(0o755)
        variables = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "IWG_PAR_VENV": str(tmp_path / "venv")}
        result = subprocess.run([SETUP], env=variables | {"IWG_PAR_PETSC": route}, capture_output=True, text=True)
        assert result.returncode == 1
        return result.stderr

    return run


def python(case):
    """It never makes a venv, so no build can start."""
    return f'case "$*" in "-m venv"*) echo reached the build; exit 1;; {case};; *) exec {sys.executable} "$@";; esac'


def test_a_failed_update_does_not_stop_apt(set_up):
    apt_get = '[ "$1" = update ] && exit 100; echo "reached $1"; exit 1'
    log = set_up("apt", apt_get=apt_get, apt_cache="echo Candidate: 3.18.5", dpkg="true", sudo='"$@"')
    assert "apt-get update failed" in log and "reached install" in log


def test_an_old_python_is_refused_before_the_build(set_up):
    log = set_up("pypi", python3=python("*version_info*) exit 1;; --version) echo Python 3.9.2"))
    assert "3.10 or later" in log and "Python 3.9.2" in log and "reached" not in log


def test_all_that_the_build_lacks_is_named_at_once(set_up):
    log = set_up("pypi", python3=python("*ensurepip*) exit 1;; *sysconfig*) echo absent"), cc="exit 1")
    assert all(name in log for name in ("python3-venv", "python3-dev", "C compiler")) and "reached" not in log


def test_with_its_tools_the_build_starts(set_up, tmp_path):
    (tmp_path / "Python.h").touch()
    mock = python(f"*ensurepip*) ;; *sysconfig*) echo {tmp_path}")
    assert "reached the build" in set_up("pypi", python3=mock, cc="true", make="true")


def test_a_wrapped_venv_keeps_its_own_mpi(set_up, tmp_path):
    """Set-up then stops at pip, which this mock of a new venv lacks."""
    base, site = tmp_path / "base", tmp_path / "site"
    for folder in (base / "lib", site, tmp_path / "venv" / "bin"):
        folder.mkdir(parents=True)
    (base / "lib" / "libmpi.so.12").touch()
    wrapped = tmp_path / "venv" / "bin" / "python"
    wrapped.write_text(f'#!/bin/sh\n[ "$1" = -c ] && echo {site}\n')
    wrapped.chmod(0o755)
    in_base = f"{sys.executable} -c \"import sys, numpy, mpi4py, petsc4py; sys.prefix = '{base}'; $2\""
    set_up("existing", python3=f'case "$*" in *MPI4PY_LIBMPI*) {in_base};; esac')
    assert f"setdefault('MPI4PY_LIBMPI', '{base}/lib')" in (site / "iwg_par_petsc.pth").read_text()
