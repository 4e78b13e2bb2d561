"""Solve the cases of validation.md, and print its tables."""

from __future__ import annotations

import csv
import math
import runpy
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from iwg_par import Boundary, Discs, Material, Mesh, Problem, SolutionWarning, Time, effective, load, solve

ROOT = Path(__file__).parents[1]
KNOWN = runpy.run_path(str(ROOT / "tests" / "references.py"))
Rows = Iterator[list[str]]  # the headings first


def solved(case: str, n: int | None = None, order: int = 1, **others: Any) -> dict[str, Any]:
    keys = {"method.order": order} | ({"mesh.n": n} if n else {}) | others
    return load(ROOT / "tests" / "cases" / f"{case}.toml", keys).solve().report


def off(ours: float, known: float) -> str:
    error = abs(ours / known - 1)
    return f"{error:.0e}".replace("e-0", "e-") if error > 1e-7 else "below 1e-7"


def paper() -> Rows:
    yield ["Example", "H1, ours", "H1, paper", "L2, ours", "L2, paper"]
    for row in csv.DictReader((ROOT / "benchmarks" / "park_kwak_figures.csv").read_text().splitlines()[1:]):
        if row["n"] == "64":
            errors = load(row["example"], {"mesh.n": 64}).solve().report["errors"]
            pairs = ([f"{errors[f'{norm}_discrete']:.4e}", row[f"square_{norm}"]] for norm in ("h1", "l2"))
            yield sum(pairs, [f"`{row['example']}`"])


def thermal_bridge() -> Rows:
    yield ["", "Heat flow", *"ABCDEFGHI"]
    yield ["The standard", *map(str, [9.5, 7.1, 0.8, 7.9, 6.3, 0.8, 16.4, 16.3, 16.8, 18.3])]
    for order in (1, 2):
        report = solved("thin/thermal-bridge", order=order)
        yield [f"Order {order}", *(f"{value:.2f}" for value in (report["boundary_flux"]["top"], *report["probes"]))]


def cylinders() -> Rows:
    yield ["Area fraction", "beta", "Contact resistance", "Multipoles", "Order 1, n = 64", "Order 3, n = 16"]
    for fraction, beta, resistance in ((0.3, 1e6, 0), (0.5, 10, 0), (0.5, 10, 0.1), (0.7, 1000, 0), (0.7, 0, 0)):
        disc = Discs([[0.5, 0.5, math.sqrt(fraction / math.pi)]])
        materials = [
            Material("disc", beta=beta, level_set=disc, contact_resistance=resistance),
            Material("rest", beta=1),
        ]
        known, row = KNOWN["cylinder_array"](fraction, beta, resistance), []
        for order, n in ((1, 64), (3, 16)):
            report = effective(Mesh.generate("square", n), Problem(materials), axes=["x"], order=order).report
            row.append(off(report["effective"]["along"]["x"], known))
        yield [f"{fraction}", f"{beta:,.0f}", f"{resistance}", f"{known:.8f}", *row]


def spheres() -> Rows:
    yield [
        "Volume fraction",
        "beta",
        "Contact resistance",
        "Multipoles",
        "n = 12",
        "n = 24",
        "Order 2, n = 9",
        "Order 3, n = 9",
    ]
    for fraction, beta, resistance in (0.3, 0, 0), (0.3, 10, 0), (0.3, 10, 0.1), (0.4, 1e6, 0):
        known = KNOWN["sphere_array"](fraction, beta, resistance)
        keys = {"parameters.fraction": fraction, "material.sphere.beta": beta}
        keys["material.sphere.contact_resistance"] = resistance
        runs = ({"mesh.n": n, "method.order": order} for n, order in ((12, 1), (24, 1), (9, 2), (9, 3)))
        reports = (load("sphere-array", keys | run).solve().report for run in runs)
        errors = [off(report["boundary_flux"]["right"], known) for report in reports]
        yield [f"{fraction}", f"{beta:,.0f}", f"{resistance}", f"{known:.6f}", *errors]


def _compared(cases: Iterable[tuple[str, str, float, dict[str, Any]]]) -> Rows:
    """The quantity is the first probe, or else the flux through the right side."""
    yield ["Case", "What is hard", "Known value", "Cells", "Order 1", "Order 2"]
    for case, difficulty, known, keys in cases:
        reports = [solved(case, order=order, **keys) for order in (1, 2)]
        errors = [off([*report["probes"], report["boundary_flux"]["right"]][0], known) for report in reports]
        link = f"[{Path(case).name}](../tests/cases/{case}.toml)"
        yield [link, difficulty, f"{known:#.4g}", f"{reports[0]['cells']:,}", *errors]


def closed_forms() -> Rows:
    coated = 0.3**2 / 4 + 0.045 * (math.log(0.302 / 0.3) / 1e-6 + math.log(0.5 / 0.302))
    # The Green's function of the square, from its centre to (0.25, 0.5).
    green = sum(math.sinh(k * math.pi / 4) / (k * math.pi * math.cosh(k * math.pi / 2)) for k in range(1, 40, 2))
    return _compared(
        [
            ("data/step-in-beta", "A layer written into beta's formula", 1 / (0.05 / 0.04 + 0.95 / 50), {}),
            ("data/high-background", "A drop of 10 Pa on top of 30 MPa", 1000 / (20.6e21 + 79.4e12), {}),
            ("data/stiff-robin", "A Robin coefficient of 1e15", 20 / (0.37 / 0.04 + 0.63 / 2), {}),
            ("data/narrow-source", "A source far narrower than a cell", green, {}),
            ("thin/coated-disc", "An insulating coat of 1/16 of a cell", coated, {"n": 32}),
            (
                "thin/close-discs",
                "Stiff discs that almost touch",
                KNOWN["cylinder_array"](math.pi * 0.495**2, 1e6, 0),
                {},
            ),
        ]
    )


def fitted_grids() -> Rows:
    return _compared(
        [
            ("thin/fracture-network", "Open fractures of 1/270 of a cell", KNOWN["fracture_network"](1e4), {}),
            (
                "thin/fracture-network",
                "The same, sealed",
                KNOWN["fracture_network"](1e-4),
                {"material.fractures.beta": 1e-4},
            ),
            ("thin/blocked-channel", "A channel with a plug inside one cell", KNOWN["blocked_channel"](), {}),
        ]
    )


def nafems() -> Rows:
    radiating = [Boundary("left", dirichlet=1000), Boundary("right", radiation=(0.98, 300))]
    heated = [Boundary("left", dirichlet=0), Boundary("right", dirichlet="100 * sin(pi * t / 40)")]
    steel, time = Material("steel", beta=35, capacity=7200 * 440.5), Time(32, outputs=1, tolerance=1e-6)
    cases = [
        ("T2", "927", "927.004", 0.1, Problem([Material("bar", beta=55.6)], radiating)),
        ("T3", "36.6", "36.603", 0.08, Problem([steel], heated, time=time)),
    ]
    yield ["Case", "Published", "Closed form", "Order 1, 10 cells", "Order 1, 40 cells", "Order 4, 10 cells"]
    for name, published, known, x, problem in cases:
        meshes = (
            (Mesh.generate("square", [n, 1], [[0, 0], [0.1, 0.01]]), order) for n, order in ((10, 1), (40, 1), (10, 4))
        )
        yield [
            name,
            published,
            known,
            *(f"{solve(mesh, problem, order=order).u(x, 0.005):.3f}" for mesh, order in meshes),
        ]


TABLES = [paper, thermal_bridge, cylinders, spheres, closed_forms, fitted_grids, nafems]


def markdown(rows: Rows) -> str:
    headings, *others = rows
    lines = [f"| {' | '.join(row)} |" for row in (headings, *others)]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]])


if __name__ == "__main__":
    warnings.simplefilter("ignore", SolutionWarning)
    for table in TABLES:
        print(markdown(table()), end="\n\n")
