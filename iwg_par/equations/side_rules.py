"""Integrate data over the domain's sides, against the modes of their facets."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from iwg_par.cutmesh.cut_mesh import SideShapes
from iwg_par.cutmesh.sampling import Sites
from iwg_par.element.polynomials import facet_modes
from iwg_par.equations.domain import Domain
from iwg_par.geometry.adaptive_quadrature import Integrand, Rule, adapted, uniform
from iwg_par.geometry.quadrature import gauss
from iwg_par.problem.compiled import CompiledBoundary
from iwg_par.problem.formulas.fields import NORMALS

_AT_A_TIME = 2048


@dataclass
class Sampled:
    """A boundary entry's data on some sides. The rule's weights sum to 1 on each."""

    rows: np.ndarray  # in the domain's sides
    shapes: SideShapes
    sites: Sites
    rule: Rule
    modes: np.ndarray  # at the rule's points: a facet's, and the next one

    def means(self, values: np.ndarray) -> np.ndarray:
        """From (..., points, columns) to (..., sides)."""
        sums = (values * self.rule.weights).sum(axis=-2)
        rows = [np.bincount(self.rule.patches, row, len(self.rows)) for row in sums.reshape(-1, sums.shape[-1])]
        return np.reshape(rows, (*sums.shape[:-1], len(self.rows)))


def _sampled(domain: Domain, entry: CompiledBoundary, rows: np.ndarray) -> Sampled:
    sampler, order = domain.sampler, domain.cut.scheme.order
    data = entry.data
    shapes = domain.cut.side_shapes(domain.sides[rows])
    dimension = shapes.spans.shape[1]
    inside = shapes.middles - 1e-9 * shapes.sizes[:, None] ** (1 / dimension) * shapes.normals
    sites = Sites(domain.sides.materials[rows], inside)
    has_bounds = not any(one.has_calls or one.is_constant or one.variables & set(NORMALS) for one in data)
    integrand = Integrand(
        lambda own, t: (shapes[own].points(t), np.ones(len(own))),
        lambda own, points: sampler.evaluate(data, sites[own], points, shapes.normals[own]),
        (lambda own, low, high: sampler.largest(data, sites[own], low, high)) if has_bounds else None,
    )
    if all(one.is_constant for one in data):
        rule = uniform(integrand, len(rows), dimension, order)
    else:
        rule = adapted(integrand, len(rows), dimension, order + 3, 0.0)
    if entry.kind != "dirichlet" and not entry.is_total:  # a flux, or Robin's coefficient, is for each unit of area
        shares = sampler.true_shares(
            data, domain.sides.beyond[rows][rule.patches], rule.points, shapes.normals[rule.patches]
        )
        rule = replace(rule, values=np.array([rule.values[0] * shares, *rule.values[1:]]))
    return Sampled(rows, shapes, sites, rule, facet_modes(rule.parameters[..., 0], order + 1))


def sampled(domain: Domain, index: int) -> Iterator[Sampled]:
    """The data of this boundary entry on its sides, adaptively and in chunks."""
    entry = domain.problem.boundaries[index]
    rows = np.flatnonzero(domain.entries == index)
    is_at_once = (
        all(one.is_constant for one in entry.data) or domain.cut.scheme.is_published
    )  # whose sides share facets
    step = max(len(rows), 1) if is_at_once else _AT_A_TIME
    return (_sampled(domain, entry, rows[start : start + step]) for start in range(0, len(rows), step))


def gauss_rule(domain: Domain, shapes: SideShapes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For jumps and contacts: points (points, sides, d), weights that sum to 1, and the modes there, with the next."""
    t, factors = (
        np.array(list(itertools.product(array, repeat=shapes.spans.shape[1])))
        for array in gauss(domain.cut.side_points)
    )
    return shapes.points(t[:, None]), factors.prod(axis=1), facet_modes(t[:, 0], domain.cut.scheme.order + 1)
