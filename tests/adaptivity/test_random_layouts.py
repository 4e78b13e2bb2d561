"""No bar is below its true error on random layouts, which obey Keller's duality: K_x(beta) K_y(1 / beta) = 1."""

import numpy as np

import iwg_par
from iwg_par import Material, Mesh, Problem


def _disc(random):
    (x, y), radius = random.uniform(0, 1, 2), random.uniform(0.03, 0.3)
    return f"hypot(x - {x}, y - {y}) - {radius}"


def _axes(random):
    (x, y), angle = random.uniform(0.1, 0.9, 2), random.uniform(0, np.pi)
    c, s = np.cos(angle), np.sin(angle)
    return f"({c} * (x - {x}) + {s} * (y - {y}))", f"({c} * (y - {y}) - {s} * (x - {x}))"


def _strip(random):
    along, across = _axes(random)
    return f"max(abs({along}) - {random.uniform(0.1, 0.6)}, abs({across}) - {10 ** random.uniform(-3.5, -1)})"


def _wedge(random):
    along, across = _axes(random)
    return f"max(abs({across}) - {random.uniform(0.2, 2)} * {along}, {along} - {random.uniform(0.1, 0.4)})"


def _bow_tie(random):
    """Two wedges that touch in a point."""
    along, across = _axes(random)
    return f"max(abs({across}) - {random.uniform(0.4, 2)} * abs({along}), abs({along}) - {random.uniform(0.1, 0.4)})"


def duality_gap(seed, tolerance, most_shapes=4):
    """How far the product is from 1, the bar of that, and the two reports."""
    random = np.random.default_rng(seed)
    makers = random.choice([_disc, _strip, _wedge, _bow_tie], random.integers(1, most_shapes + 1))
    shapes = [(make(random), 10 ** random.uniform(-4, 4)) for make in makers]
    mesh = Mesh.generate(random.choice(["square", "triangle", "hexagon", "voronoi"]), int(random.integers(3, 9)))
    reports, values, bars = [], [], []
    for axis, power in (("x", 1), ("y", -1)):
        materials = [Material(str(k), level_set=shape, beta=beta**power) for k, (shape, beta) in enumerate(shapes)]
        problem = Problem([*materials, Material("host", beta=1)])
        reports.append(result := iwg_par.effective(mesh, problem, axes=axis, tolerance=tolerance).report)
        values.append(result["effective"]["along"][axis])
        bars.append(result["accuracy"]["bars"][f"effective.along.{axis}"])
    return abs(values[0] * values[1] - 1), values[0] * bars[1] + values[1] * bars[0] + bars[0] * bars[1], reports


def test_bars_cover_the_gap_in_kellers_duality():
    ratios = []
    for seed, tolerance in enumerate([1e-1, 1e-2, 3e-2, 1e-3, 0.9, 1e-1, 1e-2, 1e-1, 1e-1, 1e-1]):
        gap, bar, reports = duality_gap(seed, tolerance, most_shapes=3)
        assert all(report["accuracy"]["met"] for report in reports)
        ratios.append(bar / gap)
    assert min(ratios) >= 1
    assert np.median(ratios) <= 20
