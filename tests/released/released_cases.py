"""Small problems whose reports release 5729a88 stored in reports/. `python released_cases.py` stores them again."""

import json
from pathlib import Path

import numpy as np

import iwg_par
from iwg_par import Boundary, Material, Mesh, PointSource, Problem, Scan

REPORTS = Path(__file__).with_name("reports")
DISC = "hypot(x - 0.47, y - 0.52) - 0.29"
BALL = "hypot(x - 0.47, y - 0.52, z - 0.45) - 0.29"
ENDS = [Boundary("left", dirichlet=1), Boundary("right", dirichlet=0)]
PROBES = {2: [[0.13, 0.27], [0.83, 0.71]], 3: [[0.13, 0.27, 0.41], [0.83, 0.71, 0.16]]}
CASES = {}


def solved(kind, n, materials, boundaries=ENDS, *, periodic=(), sources=(), **settings):
    mesh, problem = Mesh.generate(kind, n, periodic=periodic), Problem(materials, boundaries, point_sources=sources)
    return lambda: iwg_par.solve(mesh, problem, probes=PROBES[3 if kind == "cube" else 2], **settings)


def two(level_set, beta, **data):
    return [Material("in", beta=beta, level_set=level_set, **data), Material("out", beta=1)]


def example(name, **overrides):
    return lambda: iwg_par.load(name, {key.replace("__", "."): value for key, value in overrides.items()}).solve()


def scan(shape, betas):
    labels = (np.random.RandomState(1).rand(*shape) < 0.65).astype(np.uint8)
    image = Scan(labels)
    mesh = Mesh.generate("cube" if len(shape) == 3 else "square", image.n, box=image.box)
    materials = [Material(f"phase {label}", beta=beta, label=label) for label, beta in enumerate(betas)]
    return lambda: iwg_par.effective(mesh, Problem(materials, image=image), rtol=1e-11)


def periodic(kind, n, materials, **settings):
    return lambda: iwg_par.effective(Mesh.generate(kind, n), Problem(materials), periodic=True, **settings)


MIXED = [
    Boundary("left", dirichlet="1 + sin(3 * y)"),
    Boundary("right", robin=("2 + y", "y^2")),
    Boundary("y > 0.999 and x < 0.43", neumann="1 + x", name="heater"),
]
WALLS = {kind: [Boundary("in", **{kind: data}), ENDS[1]] for kind, data in [("dirichlet", "x"), ("neumann", "1 + y")]}
WALLS["robin"] = [Boundary("in", robin=(3, "x")), ENDS[1]]
TENSORS = {2: [[3, 1], [1, 2]], 3: [[3, 1, 0], [1, 2, 0.5], [0, 0.5, 4]]}

CASES["published"] = example("circle-1-1000", mesh__n=12, method__scheme="published")
CASES["published-robin"] = solved("triangle", 9, two("y - 0.3 * x - 0.37", 20), MIXED, scheme="published")
CASES["variable-order-3"] = example("variable", mesh__n=10, method__order=3, method__scheme="split")
CASES["copies-order-4"] = example("inclusion", mesh__n=14, method__order=4)
CASES["hexagons"] = example("inclusion", mesh__n=24, mesh__kind="hexagon")
CASES["coated"] = example("coated-cylinder", mesh__n=12)
CASES["well"] = solved("voronoi", 9, two(DISC, 5), sources=[PointSource((0.21, 0.77), 3)])
CASES["well-3d"] = solved("cube", 7, two(BALL, 5), sources=[PointSource((0.21, 0.77, 0.33), 3)])
CASES["image"] = scan((20, 24), (0, 2))
CASES["scan"] = scan((9, 10, 11), (0, 2))
CASES["scan-two-phases"] = scan((6, 7, 8), (100, 2))
CASES["periodic"] = periodic("square", 10, two(DISC, 50, contact_resistance=0.02), order=2)
CASES["periodic-3d"] = periodic("cube", 7, two(BALL, 50, contact_resistance=0.02))
CASES["coat-3d"] = solved("cube", 9, two(f"abs({BALL}) - 0.002", 1e-3))
CASES["exact-3d"] = solved("cube", 6, [Material("all", beta="1 + x", exact="sin(x + 2 * y) * exp(z)")], [])
for suffix, kind, n, shape, order in [
    ("", "hexagon", 9, DISC, 1),
    ("-order-2", "square", 8, DISC, 2),
    ("-3d", "cube", 8, BALL, 1),
]:
    jumps = {"value_jump": "0.2 + x * y", "flux_jump": "nx + 1", "source": "1 + x^2"}
    grid = "cube" if kind == "cube" else "square"
    tensor = TENSORS[3 if kind == "cube" else 2]
    CASES[f"jumps{suffix}"] = solved(kind, n, two(shape, tensor, **jumps), MIXED, order=order)
    CASES[f"jumps-on-faces{suffix}"] = solved(grid, 8, two("x - 0.5", 7, **jumps), MIXED, order=order)
    CASES[f"contact{suffix}"] = solved(kind, n, two(shape, 9, contact_resistance="0.1 + x / 10"), order=order)
    CASES[f"contact-on-faces{suffix}"] = solved(grid, 8, two("x - 0.5", 9, contact_resistance=0.3), MIXED, order=order)
    for name, walls in WALLS.items():
        CASES[f"{name}-wall{suffix}"] = solved(kind, n, two(shape, 0), walls, order=order)
    CASES[f"wall-on-faces{suffix}"] = solved(
        grid, 8, two("max(abs(x - 0.5), y - 0.25) - 0.25", 0), WALLS["robin"], order=order
    )
    flows = [Boundary("left", neumann=1), Boundary("right", neumann=-1)]
    CASES[f"floating{suffix}"] = solved(kind, n, two(shape, 9), flows, order=order)

if __name__ == "__main__":
    for name, run in CASES.items():
        report = {key: value for key, value in run().report.items() if key not in ("problem", "seconds", "versions")}
        (REPORTS / f"{name}.json").write_text(json.dumps(report) + "\n")
