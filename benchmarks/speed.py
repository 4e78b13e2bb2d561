"""Time and memory. Runs alternate, and the quickest of each kind counts, so that a noisy machine hits all alike."""

from __future__ import annotations

import argparse
import subprocess
from statistics import median
from typing import Any

import h5py
import numpy as np
from harness import WORK, Report, Runner, memory, run_peer, table, table_of_targets, work

from iwg_par.arrays.ragged import take_rows


def _outside(report: Report) -> float:
    return work(report) / report["seconds"]["solve"] - 1


def speed(runner: Runner, options: argparse.Namespace) -> None:
    """Against the peer; phases; one rank against two; ten times the size."""
    n, large = options.n, round(options.n * 3200 / 1024)
    kinds = {"squares, 2 ranks": (2, "square"), "squares, 1 rank": (1, "square"), "hexagons, 2 ranks": (2, "hexagon")}
    runs: dict[str, list[Report]] = {name: [] for name in kinds}
    peers = []
    for _ in range(options.repeats):
        for name, (ranks, kind) in kinds.items():
            # Twice in a row: on a virtual machine, the price of fresh memory depends on what ran before.
            runs[name] += [runner.solve(ranks, *runner.mesh(kind, n), "--output", "u.vtu") for _ in range(2)]
        peers += [run_peer(options.peer, n, 1)] if options.peer else []
    arguments = *runner.mesh("square", large), "--output", "u.vtu"
    runs[f"squares, 2 ranks, n = {large}"] = [runner.solve(2, *arguments) for _ in range(options.repeats)]
    best = {name: min(reports, key=work) for name, reports in runs.items()}
    two, one, _, big = best.values()
    (runner.folder / "u.vtu").unlink()
    phases = (*WORK, "errors", "output")
    table(
        f"Seconds, n = {n}",
        ["run", "unknowns", *phases, "work", "iterations", "MB", "L2 error"],
        (
            [name, r["unknowns"], *(r["seconds"][phase] for phase in phases), work(r), r["solver"]["iterations"]]
            + [round(memory(r)), r["errors"]["l2"]]
            for name, r in best.items()
        ),
    )
    growth = big["unknowns"] / two["unknowns"]
    slowest_extra = max(r["seconds"][phase] / r["seconds"]["solve"] for r in best.values() for phase in phases[-2:])
    targets = [
        ("work outside the KSP / KSP, squares", median(map(_outside, runs["squares, 2 ranks"])), "<=", 0.3),
        ("work outside the KSP / KSP, hexagons", median(map(_outside, runs["hexagons, 2 ranks"])), "<=", 0.3),
        ("errors or output / KSP", slowest_extra, "<=", 1),
        ("work on 1 rank / on 2", work(one) / work(two), ">=", 1.7),
        (f"time per unknown, n = {large} / n = {n}", work(big) / work(two) / growth, "<=", 1.3),
        (f"memory per unknown, n = {large} / n = {n}", memory(big) / memory(two) / growth, "<=", 1.3),
    ]
    if peers:
        peer = min(peers, key=lambda result: result["seconds"])
        rows = [[peer[key] for key in ("order", "n", "unknowns", "seconds", "mb", "l2")]]
        table("The peer", ["order", "n", "unknowns", "assemble + solve, s", "MB", "L2 error"], rows)
        targets[:0] = [
            ("the peer's time / our work", peer["seconds"] / work(two), ">=", 4),
            ("our error / the peer's", two["errors"]["l2"] / peer["l2"], "<=", 1.3),
            ("our memory / the peer's", memory(two) / peer["mb"], "<=", 0.5),
        ]
    table_of_targets(targets)
    table(
        "Work of every run, s",
        ["run", "seconds"],
        ([k, ", ".join(f"{work(r):.1f}" for r in v)] for k, v in runs.items()),
    )


def preconditioners(runner: Runner, options: argparse.Namespace) -> None:
    """Our GAMG settings, PETSc's own, and hypre."""
    own = "-pc_gamg_threshold -1 -pc_gamg_aggressive_coarsening 1 -mg_levels_ksp_type chebyshev -mg_levels_ksp_max_it 2"
    choices = {
        "ours": "",
        "ours, without elimination": "-iwg_par_eliminate false",
        "PETSc's GAMG defaults": f"{own} -mg_levels_pc_type jacobi -pc_gamg_mis_k_minimum_degree_ordering false",
        "hypre": "-pc_type hypre",
    }

    def cell(kind: str, choice: str) -> str:
        try:
            report = runner.quickest(options.repeats, 2, *runner.mesh(kind, options.n), *choice.split())
        except subprocess.CalledProcessError:
            return "failed, or not built"
        return f"{report['solver']['iterations']} / {work(report):.1f} / {memory(report):.0f}"

    rows = ([name, cell("square", choice), cell("hexagon", choice)] for name, choice in choices.items())
    table(
        f"Iterations / seconds of work / MB, n = {options.n}, 2 ranks", ["preconditioner", "squares", "hexagons"], rows
    )


def ranks(runner: Runner, options: argparse.Namespace) -> None:
    """The largest rank's memory above an idle solve's, for a generated mesh and for one read in slices."""

    def row(kind: str, count: int) -> list[object]:
        idle = max(runner.solve(count, *runner.mesh(kind, 16))["peak_memory_mb"])
        report = runner.solve(count, *runner.mesh(kind, options.n))
        above, partition = max(report["peak_memory_mb"]) - idle, report["partition"]
        figures = round(above), round(above * count), partition["imbalance"], f"{partition['ghost_share']:.2%}"
        return [kind, count, *figures, report["solver"]["iterations"]]

    header = ["mesh", "ranks", "largest rank, MB", "times ranks", "imbalance", "ghost edges", "iterations"]
    table(
        f"Memory by ranks, n = {options.n}", header, (row(k, c) for k in ("square", "voronoi") for c in (2, 4, 8, 16))
    )


def shuffled(runner: Runner, options: argparse.Namespace) -> None:
    """A Voronoi file as it was made, and with its cells and points in random order."""
    ordered, random = runner.mesh("voronoi", options.n), np.random.default_rng(0)
    with h5py.File(ordered[1].split("=")[1]) as source, h5py.File(runner.folder / "shuffled.h5", "w") as target:
        target.attrs.update(source.attrs)
        order = random.permutation(len(source["points"]))
        target["offsets"], corners = take_rows(source["offsets"][:], random.permutation(len(source["offsets"]) - 1))
        target["points"], target["corners"] = (
            source["points"][:][order],
            np.argsort(order)[source["corners"][:][corners]],
        )
    files = {"as made": ordered, "shuffled": ["--set", "mesh.file=shuffled.h5"]}
    reports = {name: runner.solve(2, *mesh) for name, mesh in files.items()}
    rows = ([name, r["cells"], r["seconds"]["mesh"], work(r), r["errors"]["l2"]] for name, r in reports.items())
    table("Cell order, 2 ranks", ["file", "cells", "mesh, s", "work, s", "L2 error"], rows)


def discs(runner: Runner, options: argparse.Namespace) -> None:
    """Lists of discs against one disc, and against one formula that gives the same interface."""
    centres, one = (np.argwhere(np.ones((50, 50))) + 0.5) / 50, [[0.5, 0.5, 0.3]]
    array = np.column_stack([centres, np.full(len(centres), 0.006)])
    lists = {"one": one, "covered": np.vstack([one, (array * 0.4 + [0.3, 0.3, 0])[1:]]), "array": array}
    scattered = np.argwhere(np.ones((100, 100))) + 0.5 + np.random.default_rng(0).uniform(-0.25, 0.25, (10_000, 2))
    lists["small"] = np.column_stack([scattered / 100, np.full(10_000, 1 / options.n)])
    for name, rows in lists.items():
        np.savetxt(runner.folder / f"{name}.csv", rows, delimiter=",")
    shapes = {
        "a list of one disc": "discs=one.csv",
        "the same, with 2499 more inside it": "discs=covered.csv",
        "50 x 50 discs, as one formula": "level_set=hypot(mod(x, 0.02) - 0.01, mod(y, 0.02) - 0.01) - 0.006",
        "the same, as a list": "discs=array.csv",
        "10,000 discs with a radius of one cell": "discs=small.csv",
    }

    def row(name: str) -> list[Any]:
        arguments = *runner.mesh("square", options.n), "--set", f"material.cylinder.{shapes[name]}"
        report = runner.quickest(options.repeats, 2, *arguments, problem="cylinder-array")
        return [name, report["cut_cells"], report["seconds"]["cut"], work(report), report["solver"]["iterations"]]

    header = ["shape", "cut cells", "cut, s", "work, s", "iterations"]
    rows = [row(name) for name in shapes]
    table(f"Discs, n = {options.n}, 2 ranks", header, rows)
    table_of_targets([("work for 10,000 small discs / for one disc", rows[-1][3] / rows[0][3], "<=", 3)])
