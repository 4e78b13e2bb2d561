"""Quadrature that refines itself where a function needs it, on patches that are images of the unit cube."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.points import lattice
from iwg_par.geometry.quadrature import gauss

_LEVELS = 24
_MOST_BOXES = 128  # that are refined at a time in one patch
_CHANGE = 1e-8  # of the whole integral: the most that halving a box may change
PEAK = 1e-4  # and the most that its bounds may leave room for


@dataclass
class Integrand:
    """All three take the numbers of patches, one for each column."""

    # From parameters (points, columns, k), to points (points, columns, d) and Jacobians.
    mapped: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
    values: Callable[[np.ndarray, np.ndarray], np.ndarray]  # at points: (components, points, columns)
    largest: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray] | None  # bounds |values| in boxes (low, high)


@dataclass
class Rule:
    """As (points, columns). Several columns may lie in one patch."""

    patches: np.ndarray
    parameters: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    values: np.ndarray


def _on_boxes(integrand: Integrand, points: int, patches: np.ndarray, low: np.ndarray, size: float) -> Rule:
    """Gauss's rule on boxes of one size, which start at the parameters `low` (boxes, k) of these patches."""
    nodes, factors = (lattice(array, low.shape[1]) for array in gauss(points))
    parameters = low + size * nodes[:, None]
    at, jacobians = integrand.mapped(patches, parameters)
    weights = factors.prod(axis=1)[:, None] * size ** low.shape[1] * jacobians
    return Rule(patches, parameters, at, weights, integrand.values(patches, at))


def uniform(integrand: Integrand, count: int, dimension: int, points: int) -> Rule:
    """With one box for each patch."""
    return _on_boxes(integrand, points, np.arange(count), np.zeros((count, dimension)), 1.0)


def adapted(integrand: Integrand, count: int, dimension: int, points: int, whole: float) -> Rule:
    """A box is halved while that changes its integral, or while the bounds leave room for a peak that no point sees.

    `whole` is the integral of |values| over all patches, as far as it is known.
    """
    corners = lattice((0.0, 1.0), dimension)
    patches, low, size = np.arange(count), np.zeros((count, dimension)), 1.0
    first = uniform(integrand, count, dimension, points)
    coarse, done = (first.values * first.weights).sum(axis=1), []
    totals = np.abs(coarse)
    for level in range(_LEVELS):
        parents, size = patches, size / 2
        patches, low = np.repeat(patches, len(corners)), (low[:, None] + size * corners).reshape(-1, dimension)
        rule = _on_boxes(integrand, points, patches, low, size)
        fine = (rule.values * rule.weights).sum(axis=1)
        totals = np.maximum(totals, [np.bincount(patches, np.abs(row), count) for row in fine])
        change = np.abs(fine.reshape(len(fine), -1, len(corners)).sum(axis=2) - coarse)
        errors = np.repeat(change, len(corners), axis=1) / _CHANGE
        if integrand.largest:
            hull = np.concatenate([integrand.mapped(patches, low + size * corners[:, None])[0], rule.points])
            unseen = integrand.largest(patches, hull.min(axis=0), hull.max(axis=0)) - 3 * np.abs(rule.values).max(
                axis=1
            )
            errors = np.maximum(errors, np.minimum(unseen, 1e200) * np.abs(rule.weights).sum(axis=0) / PEAK)
        going = (errors > np.maximum(whole, totals[:, patches]) + 1e-100).any(axis=0) & (level < _LEVELS - 1)
        going &= np.bincount(parents, minlength=count)[patches] <= _MOST_BOXES
        done.append([patches[~going], *(array[:, ~going] for array in (rule.parameters, rule.points, rule.weights))])
        done[-1].append(rule.values[:, :, ~going])
        patches, low, coarse = patches[going], low[going], fine[:, going]
        if not len(patches):
            break
    return Rule(
        *(np.concatenate(arrays, axis) for arrays, axis in zip(zip(*done, strict=True), (0, 1, 1, 1, 2), strict=True))
    )
