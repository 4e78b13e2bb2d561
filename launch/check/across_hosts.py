"""Jobs on three test hosts, beside the same jobs on one. `launch/check/hosts` runs these as root."""

import csv
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import mpi4py
import numpy as np
import pytest
import pyvista
import tifffile
from scipy import ndimage

from iwg_par.parallel.inputs import MOST_BYTES_SENT
from iwg_par.parallel.launcher import library_name, matching_launcher

mpi4py.rc.initialize = False
ROOT = Path(__file__).resolve().parents[2]
AGENT = ROOT / "launch/check/private_hosts.sh"
HOSTS = ("node1", "node2", "node3")
PROBLEM = """
mesh = { kind = "hexagon", n = 24 }
parameters = { b = 10 }
material = [{ name = "fibres", beta = "b", discs = "discs.csv" }, { name = "matrix", beta = 1 }]
boundary = [{ where = "left", dirichlet = 1 }, { where = "right", dirichlet = 0 }]
"""
DISCS = "x,y,r\n0.3,0.25,0.2\n0.7,0.7,0.25\n"
PORES = "--beta 0=1 1=0 --axes z"


def on(host, command):
    return subprocess.run([AGENT, host, command], capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=120)


def launcher():
    command, library = matching_launcher(), library_name()
    if "Open MPI" not in library:
        return [*command, "-launcher", "rsh", "-launcher-exec", AGENT]
    agent = ["--mca", "plm_rsh_agent"] if " v4." in library else ["--prtemca", "plm_ssh_agent"]
    return [*command, *agent, AGENT, "--mca", "mpi_yield_when_idle", "1"]


def job(folder, line, hosts=HOSTS, program=("-m", "iwg_par")):
    """Three ranks, started from node1. Modules in a host's own /tmp/modules hide the installed ones."""
    variables = [f"PYTHONPATH=/tmp/modules:{ROOT}", "MPIR_CVAR_ENABLE_HEAVY_YIELD=1"]
    words = [*launcher(), "-host", ",".join(hosts), "-n", 3, "env", *variables, sys.executable, *program]
    return on("node1", f"cd {shlex.quote(str(folder))} && {shlex.join(map(str, words))} {line}")


def succeeds(result):
    assert result.returncode == 0, result.stdout + result.stderr
    return result


def refusal(result):
    assert result.returncode == 2 and "Traceback" not in result.stderr, result.stdout + result.stderr
    (message,) = [line for line in result.stderr.splitlines() if line.startswith("error: ")]
    return message


def scan(seed):
    """Longest along x, so that the ranks split the rows of the output."""
    return (ndimage.gaussian_filter(np.random.RandomState(seed).normal(size=(16, 18, 48)), 1.5) > 0.03).astype("u1")


@pytest.fixture(scope="module", autouse=True)
def hosts(tmp_path_factory):
    folders = {str(tmp_path_factory.getbasetemp()), str(ROOT), sys.prefix, sys.base_prefix}
    folders |= {folder for folder in sys.path if os.path.isdir(folder)}
    try:
        subprocess.run([AGENT, "up", "3", *sorted(one for one in folders if one.startswith("/tmp/"))], check=True)
        yield
    finally:
        subprocess.run([AGENT, "down"], check=True)


@pytest.fixture
def shared(tmp_path):
    (tmp_path / "p.toml").write_text(PROBLEM)
    (tmp_path / "discs.csv").write_text(DISCS)
    tifffile.imwrite(tmp_path / "scan.tif", scan(0))
    return tmp_path


@pytest.fixture
def copied(shared):
    """Gives each host a copy of the shared folder's files, and returns the name that the copies have."""

    def copy():
        for host in HOSTS:
            succeeds(on(host, f"cp -r {shared} /tmp/own"))
        return "/tmp/own"

    yield copy
    for host in HOSTS:
        on(host, "rm -rf /tmp/own /tmp/modules")


def numbers_in(path):
    if path.suffix == ".json":
        report = json.loads(path.read_text())
        along = report.get("effective", {}).get("along", {})
        return {"all": [report["unknowns"], *report["boundary_flux"].values(), *report["u_range"], *along.values()]}
    if path.suffix == ".csv":
        rows = list(csv.DictReader(path.read_text().splitlines()))
        return {key: [float(row[key]) for row in rows] for key in rows[0] if "flux" in key or key == "unknowns"}
    grid = pyvista.read(path)
    return {"points": grid.points, **grid.point_data, **grid.cell_data}


def assert_same_files(folder, expected, count):
    names, others = (sorted(path.relative_to(one) for path in one.rglob("*")) for one in (folder, expected))
    assert names == others
    compared = [name for name in names if name.suffix in (".csv", ".vtu", ".vti") or name.name == "r.json"]
    assert len(compared) == count
    for name in compared:
        found, wanted = numbers_in(folder / name), numbers_in(expected / name)
        assert found.keys() == wanted.keys()
        for key, values in wanted.items():  # sums over ranks may differ in their order
            tolerance = 1e-6 if np.asarray(values).dtype == np.float32 else 1e-10
            np.testing.assert_allclose(found[key], values, rtol=tolerance, atol=tolerance, err_msg=f"{name}: {key}")


def assert_as_on_one_host(shared, folder, line, count):
    """The line writes into OUT."""
    for name in ("one", "three"):
        (shared / name).mkdir()
    succeeds(job(shared, line.replace("OUT", str(shared / "one")), hosts=["node1:3"]))
    succeeds(job(folder, line.replace("OUT", str(shared / "three"))))
    assert_same_files(shared / "three", shared / "one", count)


def test_the_ranks_are_on_three_hosts(shared):
    assert sorted(succeeds(job(shared, "", program=("-c", "import os; os.system('hostname')"))).stdout.split()) == [
        *HOSTS
    ]


@pytest.mark.parametrize(
    "line, count",
    [
        ("solve p.toml --set method.order=2 --report OUT/r.json --output OUT/u.vtu", 2),
        (f"effective scan.tif {PORES} --report OUT/r.json --output OUT/u.vti", 3),
        ("sweep p.toml --over parameters.b=2:200:3:log --csv OUT/s.csv", 4),
    ],
    ids=["2D", "scan", "sweep"],
)
def test_three_hosts_give_the_digits_and_files_of_one(shared, line, count):
    assert_as_on_one_host(shared, shared, line, count)


def test_stale_and_missing_small_files_come_from_rank_0(shared, copied):
    own = copied()
    succeeds(on("node2", f"sed -i s/10/99/ {own}/p.toml && sed -i s/0.25/0.15/ {own}/discs.csv"))
    succeeds(on("node3", f"rm {own}/p.toml {own}/discs.csv"))
    assert_as_on_one_host(shared, own, "sweep p.toml --over mesh.n=12,24 --csv OUT/s.csv", 3)


def test_a_stale_small_scan_comes_from_rank_0(shared, copied):
    tifffile.imwrite(shared / "old.tif", scan(1))
    own = copied()
    succeeds(on("node2", f"cp {own}/old.tif {own}/scan.tif"))
    assert_as_on_one_host(shared, own, f"effective scan.tif {PORES} --report OUT/r.json", 1)


def test_a_large_scan_must_be_the_same_on_all_hosts(shared, copied):
    np.save(shared / "large.npy", np.zeros((MOST_BYTES_SENT // 2**16 + 1, 256, 256), "u1"))
    own, line = copied(), f"effective large.npy {PORES} --crop :8,:8,:8"
    succeeds(job(own, line))
    succeeds(on("node2", f"printf '\\1' | dd of={own}/large.npy bs=1 seek=20000000 conv=notrunc"))
    assert "large.npy on host node2 differs from that on host node1" in refusal(job(own, line))
    succeeds(on("node2", f"rm {own}/large.npy"))
    assert "large.npy on host node2 is missing" in refusal(job(own, line))


def test_a_missing_module_is_named_with_its_host(shared, copied):
    succeeds(on("node3", "mkdir /tmp/modules && echo 'raise ModuleNotFoundError(1)' >/tmp/modules/tifffile.py"))
    message = refusal(job(shared, f"effective scan.tif {PORES}"))
    assert "on host node3" in message and "tifffile" in message


@pytest.mark.parametrize("line", ["solve p.toml --output u.vtu", "sweep p.toml --over parameters.b=1,2"])
def test_a_folder_that_is_not_shared_is_found_before_the_solve(copied, line):
    result = job(copied(), line)
    assert "does not see its folder from host node2" in refusal(result)
    assert not result.stdout


def test_a_rank_that_is_killed_while_writing_leaves_the_earlier_result(shared):
    code = """
import os, runpy, socket
from iwg_par.output import shared_file
write = shared_file._write_at
if socket.gethostname() == "node3":
    shared_file._write_at = lambda *arguments: (write(*arguments), os.kill(os.getpid(), 9))
runpy.run_module("iwg_par", run_name="__main__")
"""
    (shared / "u.vtu").write_text("earlier")
    result = job(shared, "solve p.toml --output u.vtu", program=("-c", code))
    assert result.returncode != 0 and "recover" in result.stdout
    assert (shared / "u.vtu").read_text() == "earlier"
    succeeds(job(shared, "solve p.toml --output u.vtu"))
    assert pyvista.read(shared / "u.vtu").area == pytest.approx(1)
