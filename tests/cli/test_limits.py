"""A run that cannot fit is refused before its first solve, with about the memory that it needs."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest

only_linux = pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce `ulimit -v`")
UNDER_4_GB = "import resource; resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)"
PACK = """
mesh = { kind = "square", n = 32 }
material = [{ name = "discs", discs = "discs.csv", beta = 10 }, { name = "matrix", beta = 1 }]
"""


def quoted(text):
    return float(re.search(r"needs about (\S+) GB", text)[1])


@pytest.fixture
def no_solving(monkeypatch):
    monkeypatch.setattr("iwg_par.studies.solver.Solver.__init__", lambda *_: pytest.fail("a matrix was assembled"))


@pytest.mark.parametrize(
    "line, start",
    [
        ("converge inclusion --n 8 16 4000", "n = 4000: the 4000 x 4000 square mesh"),
        ("converge scan.npy --beta 0=1 1=0", "n = 512: scan.npy, on the 512 x 512 x 512 cube mesh"),
        ("sweep inclusion --over mesh.n=8,4000,16", "step 2/3, mesh.n = 4000: the 4000 x 4000"),
        ("sweep inclusion --set mesh.n=600 --over method.order=1,4", "step 2/2, method.order = 4: the 600 x 600"),
    ],
)
def test_later_meshes_are_checked_first(cli, monkeypatch, no_solving, line, start):
    monkeypatch.setenv("IWG_PAR_MEMORY", "2")
    np.save("scan.npy", np.indices((128, 128, 128))[0] % 2)
    assert cli(line, status=2).err.startswith(f"error: {start}")
    assert not list(Path().glob("*sweep*"))


def test_a_later_mesh_file_is_read_first(cli, no_solving):
    cli("mesh square --n 4 --output good.vtu")
    Path("bad.vtu").write_text("not a mesh")
    assert "bad.vtu" in cli("converge inclusion --meshes good.vtu bad.vtu", status=2).err


@pytest.mark.parametrize("dimension, n", [(2, 20_000), (3, 1000)])
def test_the_quote_follows_the_share_that_conducts(cli, monkeypatch, dimension, n):
    monkeypatch.setenv("IWG_PAR_MEMORY", "1")
    np.save("scan.npy", np.random.default_rng(0).integers(0, 4, [40] * dimension, dtype=np.uint8))
    line = f"converge scan.npy --n {n} --beta"
    quarter, half, whole = (
        quoted(cli(f"{line} {betas}", status=2).err) for betas in ("0=1 rest=0", "0,1=1 rest=0", "0:4=1")
    )
    assert (half - quarter) / (whole - quarter) == pytest.approx(1 / 3, rel=0.15)


def test_crowded_cells_are_refused_after_the_cut(cli, monkeypatch, no_solving):
    monkeypatch.setenv("IWG_PAR_MEMORY", "0.15")
    np.savetxt("discs.csv", np.column_stack([np.random.default_rng(0).random((500, 2)), np.full(500, 0.01)]))
    Path("pack.toml").write_text(PACK)
    assert re.search(r"of which \d+ are cut, needs about", cli("solve pack.toml", status=2).err)


def test_a_stated_limit_must_be_a_number(cli, monkeypatch):
    monkeypatch.setenv("IWG_PAR_MEMORY", "lots")
    assert "IWG_PAR_MEMORY must be the GB" in cli("solve inclusion", status=2).err


@only_linux
def test_ulimit_counts_as_the_limit(launch, patched):
    result = launch(*patched(UNDER_4_GB, "solve inclusion --set mesh.n=2500"))
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert 2 < float(re.search(r"may use (\S+) GB under `ulimit -v`", result.stderr)[1]) < 4


@only_linux
def test_a_crop_of_a_file_beyond_ulimit_solves(launch, patched, tmp_path):
    with (tmp_path / "big.raw").open("wb") as file:
        file.truncate(2048**3)  # a hole, which takes no room
    line = "effective big.raw --shape 2048 2048 2048 --dtype uint8 --beta 0=3 --crop=-8:,:8,:8 --report r.json"
    assert launch(*patched(UNDER_4_GB, line)).returncode == 0
    assert json.loads((tmp_path / "r.json").read_text())["effective"]["along"]["z"] == pytest.approx(3)
