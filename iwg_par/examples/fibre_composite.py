"""From a micrograph to a conductivity tensor with an error estimate: python -m iwg_par.examples.fibre_composite

The picture is taken as one cell of a periodic composite, and solved on three meshes. Two results of theory check the
tensor K: the Hashin-Shtrikman bounds, and Keller's relation, by which the tensor with the two materials swapped is
beta_1 beta_2 K / det K.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

import iwg_par
from iwg_par import effective
from iwg_par.errors import optional_module
from iwg_par.parallel.collective import Comm, on_root, world_unless
from iwg_par.results.extrapolation import limit_of

FIBRE, MATRIX = 10.0, 1.0
_RADIUS, _GAP, _COUNT, _PIXELS = 0.04, 0.02, 64, 512
_STRETCH, _TILT = 1.3, np.radians(30)  # an oblique section shows round fibres as ellipses


def _distance(offsets: np.ndarray) -> np.ndarray:
    """To the nearest periodic copy, in a measure in which the ellipses are circles. Points are complex numbers."""
    turned = (offsets - np.round(offsets)) * np.exp(-1j * _TILT)
    return np.hypot(turned.real / _STRETCH, turned.imag * _STRETCH)


def draw(path: Path) -> None:
    """Bright fibres on a dark and noisy matrix, placed at random without overlap, wrapping around the sides."""
    random, centres = np.random.RandomState(1), np.zeros(0, dtype=complex)
    while len(centres) < _COUNT:
        trial = complex(*random.uniform(size=2))
        if (_distance(centres - trial) > 2 * _RADIUS + _GAP).all():
            centres = np.append(centres, trial)
    steps = (np.arange(_PIXELS) + 0.5) / _PIXELS
    pixels, nearest = steps + 1j * steps[::-1, None], np.ones((_PIXELS, _PIXELS))
    for centre in centres:
        nearest = np.minimum(nearest, _distance(pixels - centre))
    grey = 55.5 + 144 * np.clip(0.5 + (_RADIUS - nearest) * _PIXELS / 2, 0, 1) + random.normal(0, 4, nearest.shape)
    image = optional_module("PIL.Image", "images", "this example")
    image.fromarray(np.round(grey).astype(np.uint8)).save(path)


def study(folder: Path, n: int = 256, comm: Comm | None = None) -> dict[str, float]:
    """Writes fibres.png and fibre-composite.png into the folder. The finest mesh has n cells along a side."""
    on_root(world_unless(comm), lambda: draw(folder / "fibres.png"))
    scan = iwg_par.Scan.read(folder / "fibres.png", pixel_size=1 / _PIXELS, smooth=True)

    def conduct(cells: int, fibre: float, matrix: float) -> iwg_par.Solution:
        materials = [iwg_par.Material("fibre", beta=fibre, label="128:256"), iwg_par.Material("matrix", beta=matrix)]
        mesh = iwg_par.Mesh.generate("square", cells, scan.box, periodic=["x", "y"])
        return effective(mesh, iwg_par.Problem(materials, image=scan), comm=comm)

    counts, tensors = [n // 4, n // 2, n], []
    for cells in counts:
        solution = conduct(cells, FIBRE, MATRIX)
        tensors.append(np.array(solution.report["effective"]["tensor"]))
    solution.plot(folder / "fibre-composite.png", title="random fibre composite")
    found = solution.report["effective"]
    results = {"fibre fraction": found["fractions"]["fibre"]}
    for name, entry in (("beta along x", (0, 0)), ("beta along y", (1, 1)), ("beta xy", (0, 1))):
        limit = limit_of([1 / cells for cells in counts], [tensor[entry] for tensor in tensors], 2, 0)
        results |= {name: tensors[-1][entry], f"error of {name}": np.nan if limit.error is None else limit.error}
    results["lower bound"], results["upper bound"] = found["bounds"]["hashin_shtrikman"]
    swapped = conduct(n, MATRIX, FIBRE).report["effective"]["tensor"]
    return results | {"Keller's ratio": np.sqrt(np.linalg.det(tensors[-1] @ swapped)) / (FIBRE * MATRIX)}


if __name__ == "__main__":
    results = study(Path())
    if world_unless(None).rank == 0:
        print("\n".join(f"{name:22}{value:.5f}" for name, value in results.items()))
        print("wrote fibres.png and fibre-composite.png")
