"""The benchmarks behind docs/performance.md. Run them through scripts/benchmark, on a quiet machine."""

from __future__ import annotations

import argparse
import os
import shlex
import tempfile
from pathlib import Path

import accuracy
import curved
import images
import in_time
import quotes
import robustness
import solids
import speed
import tolerances
import volumes
from harness import Runner

PARTS = {
    part.__name__: part
    for part in (speed.speed, speed.preconditioners, speed.ranks, speed.shuffled, speed.discs)
    + (accuracy.accuracy, accuracy.latency, accuracy.orders, tolerances.tolerances)
    + (robustness.iterations, robustness.stopping, robustness.positions, images.images)
    + (volumes.scans, volumes.growth, volumes.spheres, curved.fitted)
    + (solids.solids, quotes.quotes, in_time.time)
}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="scripts/benchmark",
        description=__doc__,
        epilog="\n".join(f"{name:16}{part.__doc__}" for name, part in PARTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    parser.add_argument("--n", type=int, default=1024, help="cells along a side; the default needs 20 GB")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--peer", metavar="COMMAND", help="runs ngsxfem; scripts/compare sets it")
    parser.add_argument("--adaptive-peer", metavar="COMMAND", help="runs NGSolve; scripts/compare sets it")
    parser.add_argument("--time-peer", metavar="COMMAND", help="runs ngsxfem in time; scripts/compare sets it")
    parser.add_argument("--fitted-peer", metavar="COMMAND", help="runs NGSolve in 3D; scripts/compare sets it")
    parser.add_argument("--voxel-peer", metavar="COMMAND", help="runs TauFactor; scripts/compare sets it")
    parser.add_argument("--pore-peer", metavar="COMMAND", help="runs PoreSpy; scripts/compare sets it")
    parser.add_argument("--release", type=Path, metavar="FOLDER", help="the checkout of an earlier one, for `scans`")
    parser.add_argument("--scan", type=Path, metavar="FILE", help="a TIFF or .npy scan, in place of a drawn one")
    parser.add_argument("--beta", nargs="+", metavar="LABEL=VALUE", help="for each of its labels")
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="draw time against error")
    parser.add_argument("--folder", type=Path, help="keep the Voronoi meshes here for the next run")
    options = parser.parse_args()
    for name in set(options.parts) - set(PARTS):
        parser.error(f"unknown part '{name}'; the parts are {', '.join(PARTS)}")
    with tempfile.TemporaryDirectory() as temporary:
        folder = (options.folder or Path(temporary)).resolve()
        folder.mkdir(exist_ok=True)
        for name in options.parts or PARTS:
            PARTS[name](Runner(folder, shlex.split(os.environ["IWG_PAR_MPIEXEC"])), options)


if __name__ == "__main__":
    main()
