"""Draw the rows of a scaling study against the number of ranks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from scaling_rows import WORK_PHASES

from iwg_par.output.plots import new_figure, save

_MOST_TICKS = 8


def plot_study(path: Path, kind: str, rows: Sequence[Mapping[str, float]]) -> None:
    column = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    ranks = column["ranks"]
    figure = new_figure(13, 7.5)
    figure.subplots_adjust(wspace=0.28, hspace=0.25, top=0.92)
    speed, efficiency, times, iterations, memory, partition = panels = figure.subplots(2, 3).ravel()

    speed.plot(ranks, column["speed_up"], "o-", label="measured")
    speed.plot(ranks, ranks / ranks[0], "--", color="grey", label="ideal")
    speed.set_yscale("log", base=2)
    speed.yaxis.set_major_formatter("{x:g}")
    speed.set_ylabel(f"{'scaled ' * (kind == 'weak')}speed-up over {ranks[0]} rank{'s' * int(ranks[0] > 1)}")

    times.plot(ranks, column["work_s"], "o-", color="black", label="work")
    for phase, marker in zip(WORK_PHASES, "s^vDx", strict=True):
        times.plot(ranks, column[f"{phase}_s"], marker=marker, markersize=4, label=phase)
    times.set(yscale="log", ylabel="seconds")
    times.legend(loc="upper left", bbox_to_anchor=(1, 1))

    efficiency.axhline(100, linestyle="--", color="grey")
    for axes, values, label in (
        (efficiency, 100 * column["efficiency"], "efficiency (%)"),
        (iterations, column["iterations"], "iterations"),
        (memory, column["largest_rank_mb"], "peak memory of the largest rank (MB)"),
    ):
        axes.plot(ranks, values, "o-")
        axes.set(ylabel=label, ylim=(0, 1.15 * max(values.max(), 1)))
    iterations.yaxis.get_major_locator().set_params(integer=True)

    partition.plot(ranks, 100 * (column["imbalance"] - 1), "o-", label="imbalance - 1")
    partition.plot(ranks, 100 * column["ghost_share"], "s-", label="ghost share")
    partition.set_ylabel("partition (%)")

    ticks = ranks[:: -(-len(ranks) // _MOST_TICKS)]
    for axes in panels:
        axes.set_xscale("log", base=2)
        axes.set_xticks(ticks, [str(tick) for tick in ticks])
        axes.set_xlabel("ranks")
        axes.grid(alpha=0.2)
    speed.legend()
    partition.legend()
    sizes = " to ".join(f"{count:,}" for count in dict.fromkeys(column["unknowns"][[0, -1]]))
    figure.suptitle(f"{kind.capitalize()} scaling, {sizes} unknowns")
    save(figure, path)
