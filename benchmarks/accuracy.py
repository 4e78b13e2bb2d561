"""Time against error, beside ngsxfem; and what the higher orders cost in iterations."""

from __future__ import annotations

import argparse
import math
from statistics import median

import numpy as np
from harness import Report, Runner, memory, run_peer, table, table_of_targets, work

from iwg_par.output.plots import new_figure, save

_OURS = {1: (64, 256, 1024), 2: (16, 64, 256), 3: (16, 48, 128, 256), 4: (8, 16, 32, 48, 64, 96, 144)}
_PEERS = {1: (64, 256), 2: (16, 64, 256), 3: (16, 48, 96, 128), 4: (8, 16, 32, 48, 64, 96, 128)}
Curves = dict[int, list[Report]]  # by order, from coarse to fine


def _at_error(curves: Curves, error: float) -> tuple[float, float, int]:
    """Seconds, MB and order of the quickest order that reaches the error, interpolated between its runs."""
    found = []
    for order, runs in curves.items():
        if runs[-1]["l2"] <= error <= runs[0]["l2"]:
            errors, *costs = (np.log([run[key] for run in runs]) for key in ("l2", "command", "mb"))
            seconds, megabytes = (math.exp(np.interp(-math.log(error), -errors, cost)) for cost in costs)
            found.append((seconds, megabytes, order))
    return min(found)


def _plot(solvers: dict[str, Curves], options: argparse.Namespace) -> None:
    figure = new_figure(6, 4.2)
    axes = figure.add_subplot()
    for (name, curves), colour, style in zip(solvers.items(), ("C0", "C1"), ("o-", "s--"), strict=False):
        for order, runs in curves.items():
            seconds, errors = [run["command"] for run in runs], [run["l2"] for run in runs]
            axes.loglog(seconds, errors, style, color=colour, markersize=3.5, label=name if order == 1 else None)
            axes.annotate(f" {order}", (seconds[-1], errors[-1]), color=colour, va="center")
    axes.set(
        xlabel="seconds from the command to its end, on two cores",
        ylabel="L2 error",
        title="A disc of contrast 1000, at orders 1 to 4",
    )
    axes.grid(alpha=0.2)
    axes.legend()
    save(figure, options.plot)


def accuracy(runner: Runner, options: argparse.Namespace) -> None:
    """Time against error at each order, beside the peer's. The whole command counts, with its start."""

    def ours(n: int, order: int) -> Report:
        report = runner.solve(2, *runner.mesh("square", n), "--set", f"method.order={order}")
        costs = {"seconds": work(report), "mb": round(memory(report)), "unknowns": report["unknowns"]}
        costs["command"] = report["command"]
        return costs | {"n": n, "order": order, "l2": report["errors"]["l2"]}

    plans = {"iwg_par": (ours, _OURS)}
    if options.peer:
        plans["ngsxfem"] = (lambda n, order: run_peer(options.peer, n, order), _PEERS)
    runs: dict[tuple[str, int, int], list[Report]] = {}
    for _ in range(options.repeats):
        for order in _OURS:
            for name, (run, sizes) in plans.items():
                for n in sizes[order]:
                    runs.setdefault((name, order, n), []).append(run(n, order))
    solvers: dict[str, Curves] = {name: {} for name in plans}
    for (name, order, _), repeats in runs.items():
        solvers[name].setdefault(order, []).append(min(repeats, key=lambda run: run["command"]))
    keys = ("order", "n", "unknowns", "l2", "seconds", "command", "mb")
    best = ((name, run) for name, curves in solvers.items() for curve in curves.values() for run in curve)
    table("Time against error", ["solver", *keys], ([name, *(run[key] for key in keys)] for name, run in best))
    if options.peer:
        found = {error: [_at_error(curves, error) for curves in solvers.values()] for error in (1e-7, 1e-9, 1e-11)}
        header = ["L2 error", "our seconds", "MB", "order", "the peer's seconds", "MB", "order"]
        table("The quickest order for each error", header, ([error, *a, *b] for error, (a, b) in found.items()))
        (at_9, peer_at_9), (at_11, peer_at_11) = found[1e-9], found[1e-11]
        table_of_targets(
            [
                ("the peer's time / ours, to 1e-9", peer_at_9[0] / at_9[0], ">=", 2),
                ("the peer's time / ours, to 1e-11", peer_at_11[0] / at_11[0], ">=", 4),
                ("our memory / the peer's, to 1e-11", at_11[1] / peer_at_11[1], "<=", 0.5),
            ]
        )
    if options.plot:
        _plot(solvers, options)


def latency(runner: Runner, options: argparse.Namespace) -> None:
    """An error of 1e-9 at order 4, in new processes: the whole command, and the work within it. Medians count."""
    arguments = *runner.mesh("square", 58), "--set", "method.order=4"
    runs: dict[str, list[Report]] = {}
    for _ in range(3 * options.repeats):
        for ranks in (1, 2):
            report = runner.solve(ranks, *arguments)
            runs.setdefault(f"{ranks} rank(s)", []).append(report | {"seconds": work(report), **report["errors"]})
        if options.peer:
            runs.setdefault("ngsxfem", []).append(run_peer(options.peer, 48, 4))
    medians = {
        name: [median(run[key] for run in own) for key in ("command", "seconds", "l2")] for name, own in runs.items()
    }
    table("Order 4", ["run", "command, s", "work, s", "L2 error"], ([name, *row] for name, row in medians.items()))
    if options.peer:
        ratios = np.divide(medians["ngsxfem"], medians["2 rank(s)"]).tolist()
        table_of_targets(
            [("the peer's command / ours", ratios[0], ">=", 2), ("the peer's work / ours", ratios[1], ">=", 2)]
        )


def orders(runner: Runner, options: argparse.Namespace) -> None:
    """Iterations and memory at orders 2 to 4, at about 4 million unknowns for the default --n."""

    def row(order: int, beta: float) -> list[object]:
        n = round(options.n * math.sqrt(1.92 / order))
        settings = ["--set", f"method.order={order}", "--set", f"parameters.beta_in={beta}"]
        report = runner.solve(2, *runner.mesh("square", n), *settings, "--set", "parameters.cx=0.4731")
        figures = report["solver"]["iterations"], work(report), round(memory(report)), report["errors"]["l2"]
        return [order, n, report["unknowns"], beta, *figures]

    header = ["order", "n", "unknowns", "beta inside", "iterations", "work, s", "MB", "L2 error"]
    table("Higher orders, 2 ranks", header, (row(*case) for case in ((2, 1e6), (3, 1e-6), (3, 1e6), (4, 1e6))))
