"""What becomes of the path of a result, and of the other results when one fails."""

import json
import os
import socket
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import meshio
import numpy as np
import pytest
import pyvista

from iwg_par import InputError

RESULTS = [
    ("solve layers.toml --report", "r.json", b"{"),
    ("solve layers.toml --output", "u.vtu", b"<?xml"),
    ("solve layers.toml --plot", "u.png", b"\x89PNG"),
    ("mesh square --n 2 --output", "m.h5", b"\x89HDF"),
]


def run(line, **streams):
    command = [sys.executable, "-m", "iwg_par", *line.split()]
    streams = {"stderr": subprocess.PIPE} | streams
    return subprocess.run(command, env=dict(os.environ), text=True, timeout=60, **streams)


def flux_in(report):
    return json.loads(Path(report).read_text())["boundary_flux"]["right"]


def test_other_readers_open_what_three_ranks_write(launch):
    line = "solve layers.toml --set mesh.kind=voronoi --output u.pvtu"
    assert launch("-m", "iwg_par", *line.split(), ranks=3).returncode == 0
    mesh = meshio.read("u.vtu")
    for found in (mesh, pyvista.read("u.vtu"), pyvista.read("u.pvtu")):
        x = found.points[:, 0]
        assert np.array(found.point_data["u"]) == pytest.approx(np.interp(x, [0, 0.4, 1], [1, 0.5, 0]), abs=1e-7)
        assert [found.field_data[f"material:{name}"][0] for name in ("first", "second")] == [0, 1]
    for cells, materials in zip(mesh.cells, mesh.cell_data["material"], strict=True):
        assert materials.tolist() == (mesh.points[cells.data, 0].mean(axis=1) > 0.4).tolist()


def test_pyvista_opens_a_series(cli):
    cli("sweep layers.toml --over parameters.a=0.2,0.6 --output s.pvd")
    reader = pyvista.get_reader("s.pvd")
    reader.set_active_time_value(0.6)
    grid = reader.read()[0].compute_cell_sizes()
    assert np.bincount(grid["material"], grid["Area"]) == pytest.approx([0.6, 0.4])


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "obj"])
def test_other_readers_open_meshes(suffix, cli):
    cli(f"mesh voronoi --n 4 --output m.{suffix}")
    assert sum(len(cells) for cells in meshio.read(f"m.{suffix}").cells) == 16
    assert pyvista.read(f"m.{suffix}").area == pytest.approx(1)


@pytest.mark.parametrize(
    ("line", "name", "start"),
    [*RESULTS, ("sweep layers.toml --over parameters.a=0.5 --output", "s.pvd", b"<?xml")],
)
def test_a_replaced_result_keeps_its_link_mode_and_owner(line, name, start, cli):
    target = Path("target")
    target.write_text("earlier")
    target.chmod(0o660)
    os.utime(target, (1, 1))
    if os.geteuid() == 0:
        os.chown(target, 1234, 5678)
    before = target.stat()
    Path(name).symlink_to(target)
    cli(line, name)
    after = target.stat()
    assert Path(name).is_symlink() and target.read_bytes().startswith(start)
    assert (after.st_mode, after.st_uid, after.st_gid) == (before.st_mode, before.st_uid, before.st_gid)
    assert after.st_mtime > 1


def test_a_new_result_follows_the_umask(cli):
    cli("solve layers.toml --output u.vtu --report r.json")
    Path("plain").touch()
    assert len({Path(name).stat().st_mode for name in ("u.vtu", "r.json", "plain")}) == 1


@pytest.mark.parametrize(("line", "name", "start"), RESULTS)
def test_a_link_to_a_pipe_is_written_through(line, name, start, cli):
    os.mkfifo("pipe")
    Path(name).symlink_to("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    os.set_blocking(reader, True)
    with open(reader, "rb") as stream, ThreadPoolExecutor() as pool:
        with open("pipe", "wb"):  # so that the reader sees no end until the run is over
            content = pool.submit(stream.read)
            cli(line, name)
        assert content.result().startswith(start)
    assert Path("pipe").is_fifo() and sorted(os.listdir()) == sorted(["layers.toml", "pipe", name])


def test_a_link_to_a_device_is_written_through(cli):
    try:
        os.mknod("null", stat.S_IFCHR | 0o600, os.stat(os.devnull).st_rdev)
        Path("null").write_text("allowed")
    except PermissionError:
        pytest.skip("makes a device node")
    Path("u.vtu").symlink_to("null")
    cli("solve layers.toml --output u.vtu")
    assert Path("null").is_char_device() and Path("u.vtu").is_symlink()


def test_an_open_log_is_added_to(cli):
    with open("log", "w") as log:
        print("earlier", file=log, flush=True)
        cli(f"solve layers.toml --report /dev/fd/{log.fileno()}")
        print("later", file=log)
    first, *report, last = Path("log").read_text().splitlines()
    assert (first, json.loads("".join(report))["cells"], last) == ("earlier", 36, "later")


def test_paths_that_take_no_result(cli):
    with socket.socket(socket.AF_UNIX) as unused:
        unused.bind("socket.json")
    Path("loop.json").symlink_to("loop.json")
    os.mkfifo("pipe.pvd")
    assert "socket" in cli("solve layers.toml --report socket.json", status=2).err
    assert "form a loop" in cli("solve layers.toml --report loop.json", status=2).err
    assert "is a pipe" in cli("sweep layers.toml --over parameters.a=0.5 --output pipe.pvd", status=2).err
    assert Path("socket.json").is_socket() and Path("pipe.pvd").is_fifo()


@pytest.mark.parametrize(("error", "status"), [(InputError, 2), (MemoryError, 1)])
def test_a_failed_plot_leaves_the_other_results(error, status, cli, monkeypatch):
    def fail(*_, **__):
        raise error("planted")

    monkeypatch.setattr("iwg_par.Solution.plot", fail)
    out = cli("solve layers.toml --report r.json --output u.vtu --plot u.png", status=status).out
    assert flux_in("r.json") == pytest.approx(2.5) and Path("u.vtu").is_file()
    assert error is MemoryError or out.endswith("wrote     u.vtu, r.json\n")


def test_the_report_counts_the_time_of_the_other_results(cli):
    cli("solve layers.toml --report r.json --output u.vtu")
    assert json.loads(Path("r.json").read_text())["seconds"]["output"] > 0


def test_a_write_that_stops_short_on_one_rank(launch, patched):
    Path("u.vtu").write_text("earlier")
    code = """
import resource, iwg_par.output.shared_file as shared
write_at = shared._write_at
def limited(*arguments):
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, -1))
    write_at(*arguments)
if rank == 1: shared._write_at = limited
"""
    result = launch(*patched(code, "solve layers.toml --output u.vtu --report r.json"), ranks=2)
    assert result.returncode == 2 and result.stderr.count("error: cannot write u.vtu") == 1, result.stderr
    assert sorted(os.listdir()) == ["layers.toml", "r.json", "u.vtu"] and Path("u.vtu").read_text() == "earlier"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("line", ["solve layers.toml --report r.json", "--help"])
def test_a_full_disk_on_standard_output(line):
    with open("/dev/full", "w") as full:
        result = run(line, stdout=full)
    assert result.returncode == 2
    assert result.stderr == "error: cannot write to standard output: No space left on device\n"
    assert line == "--help" or flux_in("r.json") == pytest.approx(2.5)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_on_standard_error_keeps_the_status():
    with open("/dev/full", "w") as full:
        assert run("solve absent.toml", stderr=full).returncode == 2
