"""Problems in time whose solutions are known in closed form."""

import numpy as np

import iwg_par
from iwg_par import Material, Mesh, Problem, Time


def strip(cells, length=1.0):
    """For a problem in x alone. Its height is 1, so fluxes and heats are for each unit of height."""
    return Mesh.generate("square", [cells, 1], box=[[0, 0], [length, 1]])


def disc(is_moving, beta=(1e6, 1), capacity=(1000, 1), **time):
    """In the unit square. u and its normal flux are continuous, and the source is derived."""
    radius, x, y = (0.25, "x - 0.39 - 0.8 * t", "y - 0.45 - 0.3 * t") if is_moving else (0.3, "x - 0.5", "y - 0.5")
    parameters = {"R": radius, "X": x, "Y": y, "s": "X^2 + Y^2", "g": "1 + sin(4 * t) / 2"}
    parameters |= {"k": (beta[1] - beta[0]) / sum(beta), "m": min(beta)}
    inside = f"g * (X * (1 + k) + (s - R^2) * m / {beta[0]})"
    outside = f"g * (X * (1 + k * R^2 / s) + (s - R^2) * m / {beta[1]})"
    materials = [
        Material("in", beta=beta[0], capacity=capacity[0], level_set="sqrt(s) - R", exact=inside),
        Material("out", beta=beta[1], capacity=capacity[1], exact=outside),
    ]
    return Problem(materials, parameters=parameters, time=Time(**{"end": 0.25, "outputs": 1} | time))


def run(mesh, problem, **settings):
    """The report. Heat must balance at every output of every run."""
    report = iwg_par.solve(mesh, problem, **settings).report
    assert max(row["balance"]["relative_imbalance"] for row in report["time"]["outputs"]) < 1e-7
    return report


def column(report, key, *further):
    values = [row[key] for row in report["time"]["outputs"]]
    for step in further:
        values = [value[step] for value in values]
    return np.array(values)
