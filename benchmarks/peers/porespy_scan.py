"""porespy_scan.py IMAGE LABEL=BETA...: PoreSpy's finite differences along array axis 0. It takes one conductor."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import porespy
import tifffile


def main(path: str, *pairs: str) -> None:
    image = np.load(path) if path.endswith(".npy") else tifffile.imread(path)
    betas = {int(label): float(beta) for label, beta in (pair.split("=") for pair in pairs)}
    if len(conductors := set(betas.values()) - {0}) != 1:
        sys.exit("PoreSpy needs exactly one beta above 0")
    pores = np.isin(image, [label for label, beta in betas.items() if beta])
    start = time.perf_counter()  # set-up and solve; not imports or reading
    found = porespy.simulations.tortuosity_fd(pores, axis=0)
    seconds = time.perf_counter() - start
    peak_kb = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    effective = conductors.pop() / float(found.formation_factor)
    print(json.dumps({"seconds": seconds, "peak_mb": peak_kb / 1024, "effective": effective}))


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 2 else sys.exit(__doc__)
