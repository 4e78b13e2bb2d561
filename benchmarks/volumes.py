"""3D: porous scans and packs of spheres, beside TauFactor and PoreSpy."""

from __future__ import annotations

import argparse
import json
import shlex
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import tifffile
from harness import Report, Runner, memory, table, table_of_targets, work
from scipy import ndimage
from scipy.spatial import cKDTree

_PORES, _FEATURE = 0.45, 2.5  # as in a battery's electrode: the share of pores, and their scale in voxels
_ARRAY_FRACTION, _ARRAY_BETA, _ARRAY_VALUE = 0.3, 10, 1.88774005763  # by Rayleigh's multipole method
_PACK_FRACTION, _PACK_COUNT, _PACK_GAP = 0.25, 1000, 1.05  # the last is the least distance, in diameters
_SPHERES = """
[mesh]
kind = "cube"
n = {n}

[[material]]
name = "spheres"
spheres = {spheres}
beta = {beta}

[[material]]
name = "matrix"
beta = 1
"""


def _timed(runner: Runner, ranks: int, *arguments: object, report: Path | None = None) -> Report:
    """Along z. The entry `command` holds the seconds from the command to its end."""
    start = time.perf_counter()
    report = report or runner.folder / "report.json"
    runner.run(ranks, "effective", *arguments, "--axes", "z", "--report", report)
    return json.loads(report.read_text()) | {"command": time.perf_counter() - start}


def _quickest(runner: Runner, repeats: int, ranks: int, *arguments: object) -> Report:
    return min((_timed(runner, ranks, *arguments) for _ in range(repeats)), key=lambda report: report["command"])


def _peer(command: str, *arguments: object) -> Report:
    start = time.perf_counter()
    output = subprocess.run([*shlex.split(command), *map(str, arguments)], capture_output=True, check=True).stdout
    return json.loads(output.splitlines()[-1]) | {"command": time.perf_counter() - start}


def _outside_ksp(report: Report) -> float:
    return work(report) / report["seconds"]["solve"] - 1


def _row(name: str, report: Report) -> list[object]:
    seconds = [report["seconds"][phase] for phase in ("mesh", "cut", "assemble", "solve", "recover")]
    costs = [report["command"], report["solver"]["iterations"], round(memory(report))]
    return [name, report["unknowns"], *seconds, *costs, f"{report['effective']['along']['z']:.6f}"]


_HEADER = ["run", "unknowns", "mesh", "cut", "assemble", "solve", "recover", "command", "iterations", "MB", "along z"]


def _drawn_scan(folder: Path, n: int) -> Path:
    path = folder / f"scan-{n}.npy"
    if not path.exists():
        field = np.random.default_rng(0).standard_normal((n, n, n), dtype=np.float32)
        ndimage.gaussian_filter(field, _FEATURE, output=field)
        np.save(path, (field > np.quantile(field[::3, ::3, ::3], _PORES)).view(np.uint8))
    return path


def _of_release(runner: Runner, folder: Path, *arguments: object) -> Report:
    """`python -m` finds the package in the folder that it is started from."""
    return _timed(Runner(folder.resolve(), runner.mpiexec), 2, *arguments, report=runner.folder / "report.json")


def _bandwidths(path: Path, betas: list[str]) -> None:
    labels = [label for label, _, beta in (text.partition("=") for text in betas) if float(beta)]
    rates = _peer(shlex.join([sys.executable, str(Path(__file__).with_name("kernels.py"))]), path, *labels)
    rows = ([name, rate, rate / rates["triad"]] for name, rate in rates.items() if name != "command")
    table("The kernels, on one core", ["kernel", "GB/s", "of a triad's"], rows)


def scans(runner: Runner, options: argparse.Namespace) -> None:
    """The pores of a scan of 256^3 voxels, with and without a stored matrix; with peers, TauFactor and PoreSpy."""
    path = options.scan.resolve() if options.scan else _drawn_scan(runner.folder, 256)
    betas = options.beta or ["0=1", "1=0"]
    whole = path, "--beta", *betas
    stored = "-iwg_par_matrix_free", "false"
    _timed(runner, 1, *whole, "--crop", ":8,:8,:8", "-iwg_par_matrix_free", "true")  # fills the cache of kernels
    runs = {
        "the whole": whole,
        "the whole, stored": (*whole, *stored),
        "128^3": (*whole, "--crop", ":128,:128,:128"),
        "128^3, stored": (*whole, "--crop", ":128,:128,:128", *stored),
        "64^3": (*whole, "--crop", ":64,:64,:64"),
    }
    found = {name: _quickest(runner, options.repeats, 2, *arguments) for name, arguments in runs.items()}
    large = found["the whole"]
    targets = [("GB", memory(large) * 2**20 / 1e9, "<=", 1.0), ("iterations", large["solver"]["iterations"], "<=", 30)]
    for name, bound in (("the whole", 0.25), ("64^3", 1.0)) if options.release else ():
        repeated = (_of_release(runner, options.release, *runs[name]) for _ in range(options.repeats))
        found[f"{name}, by the release"] = earlier = min(repeated, key=lambda report: report["command"])
        targets.append(
            (f"our command / the release's, {name}", found[name]["command"] / earlier["command"], "<=", bound)
        )
    table("A scan, on 2 ranks", _HEADER, (_row(name, report) for name, report in found.items()))

    peers = {"TauFactor": (options.voxel_peer, path), "PoreSpy, 128^3": (options.pore_peer, runner.folder / "part.npy")}
    if options.pore_peer:  # which would need 10 GB for the whole
        np.save(
            runner.folder / "part.npy", (np.load if path.suffix == ".npy" else tifffile.imread)(path)[:128, :128, :128]
        )
    theirs = {name: _peer(command, scan, *betas) for name, (command, scan) in peers.items() if command}
    if theirs:
        rows = (
            [name, one["command"], round(one["peak_mb"]), f"{one['effective']:.6f}"] for name, one in theirs.items()
        )
        table("The peers", ["solver", "command", "MB", "along z"], rows)
    if peer := theirs.get("TauFactor"):
        targets.append(("TauFactor's command / ours", peer["command"] / large["command"], ">=", 20))
        targets.append(("our memory / TauFactor's", memory(large) / peer["peak_mb"], "<=", 1))
    reports = {ranks: large if ranks == 2 else _timed(runner, ranks, *whole) for ranks in (1, 2, 4, 8)}
    rows = ([ranks, round(max(one["peak_memory_mb"])), one["solver"]["iterations"]] for ranks, one in reports.items())
    table("Memory a rank", ["ranks", "largest rank, MB", "iterations"], rows)
    _bandwidths(path, betas)
    table_of_targets(targets)


def growth(runner: Runner, options: argparse.Namespace) -> None:
    """Drawn scans of 256^3 and 768^3 voxels, which needs 14 GB."""
    arguments = "--beta", "0=1", "1=0", "-iwg_par_matrix_free", "true"
    tiny, small = (
        _quickest(runner, options.repeats + 1, 2, _drawn_scan(runner.folder, n), *arguments) for n in (16, 256)
    )
    large = _timed(runner, 2, _drawn_scan(runner.folder, 768), *arguments)
    table("Drawn scans, on 2 ranks", _HEADER, [_row("256^3", small), _row("768^3", large)])
    # What a tiny scan takes is left out, since starting Python, PETSc and numba would flatter the growth.
    seconds, sizes = (
        [(cost(report) - cost(tiny)) / report["cells"] for report in (small, large)] for cost in (work, memory)
    )
    targets = [
        ("GB", memory(large) * 2**20 / 1e9, "<=", 14),
        ("growth of the time for each voxel", seconds[1] / seconds[0], "<=", 1.3),
        ("growth of the memory for each voxel", sizes[1] / sizes[0], "<=", 1.3),
    ]
    table_of_targets(targets)


def _pack() -> list[list[float]]:
    """Equal spheres at random places, which keep apart."""
    radius, random = (3 * _PACK_FRACTION / (4 * np.pi * _PACK_COUNT)) ** (1 / 3), np.random.default_rng(0)
    centres = random.random((1, 3))
    while len(centres) < _PACK_COUNT:
        trials = random.random((200, 3))
        is_free = cKDTree(centres, boxsize=1).query(trials)[0] > 2 * _PACK_GAP * radius
        centres = np.vstack([centres, trials[is_free][:1]])
    return [[*centre, radius] for centre in centres.tolist()]


def spheres(runner: Runner, options: argparse.Namespace) -> None:
    """1000 spheres on 128^3 cells; with a peer, the time to TauFactor's error on an array of spheres."""
    path = runner.folder / "spheres.toml"
    path.write_text(_SPHERES.format(n=128, spheres=_pack(), beta=1000))
    pack = _quickest(runner, options.repeats, 2, path)
    table(f"{_PACK_COUNT} spheres, on 2 ranks", [*_HEADER, "cut cells"], [[*_row("128^3", pack), pack["cut_cells"]]])
    targets = [
        ("outside the KSP / in it", _outside_ksp(pack), "<=", 1.0),
        ("iterations", pack["solver"]["iterations"], "<=", 30),
    ]
    if options.voxel_peer:
        radius, places = (3 * _ARRAY_FRACTION / (4 * np.pi)) ** (1 / 3), (np.indices((128,) * 3) + 0.5) / 128 - 0.5
        np.save(runner.folder / "array.npy", (np.linalg.norm(places, axis=0) < radius).astype(np.uint8))
        peer = _peer(options.voxel_peer, runner.folder / "array.npy", "0=1", f"1={_ARRAY_BETA}")
        wanted = abs(peer["effective"] / _ARRAY_VALUE - 1)
        rows, sooner = [["TauFactor", 128, 100 * wanted, peer["seconds"], peer["command"]]], []
        for n in (16, 20, 24, 32, 64):
            path.write_text(_SPHERES.format(n=n, spheres=[[0.5, 0.5, 0.5, radius]], beta=_ARRAY_BETA))
            ours = _quickest(runner, options.repeats, 2, path)
            error = abs(ours["effective"]["along"]["z"] / _ARRAY_VALUE - 1)
            rows.append(["iwg_par", n, 100 * error, work(ours), ours["command"]])
            sooner += [(peer["seconds"] / work(ours), peer["command"] / ours["command"])] * (error <= wanted)
        table("An array of spheres", ["solver", "n", "error, %", "work, s", "command, s"], rows)
        for name, ratio in zip(("work", "command"), np.max(sooner, axis=0, initial=0), strict=True):
            targets.append((f"TauFactor's {name} / ours, at its error", float(ratio), ">=", 10))
    table_of_targets(targets)
