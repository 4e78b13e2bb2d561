"""Integrate data over the domain's sides, against the modes of their facets."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from iwg_par.cutmesh.cut_mesh import SideShapes
from iwg_par.cutmesh.sampling import Sites
from iwg_par.equations.domain import Domain
from iwg_par.geometry.adaptive_quadrature import Integrand, Rule, adapted, uniform
from iwg_par.problem.compiled_boundary import CompiledBoundary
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


def _sampled(domain: Domain, entry: CompiledBoundary, rows: np.ndarray, has_own_rule: bool) -> Sampled:
    sampler = domain.sampler
    order = domain.cut.scheme.order
    data = entry.data
    shapes = domain.cut.side_shapes(domain.sides[rows])
    dimension = shapes.spans.shape[1]
    inside = shapes.middles - 1e-9 * shapes.sizes[:, None] ** (1 / dimension) * shapes.normals
    sites = Sites(domain.sides.materials[rows], inside, domain.sides.regions[rows])
    has_bounds = not any(one.has_calls or one.is_constant or one.variables & set(NORMALS) for one in data)
    integrand = Integrand(
        lambda own, t: (shapes[own].points(t), np.ones(len(own))),
        lambda own, points: sampler.evaluate(data, sites[own], points, shapes.normals[own]),
        (lambda own, low, high: sampler.largest(data, sites[own], low, high)) if has_bounds else None,
    )
    modes = None
    if has_own_rule:
        given = domain.cut.side_rules(domain.sides[rows], shapes)
        values = sampler.evaluate(data, sites, given.points, shapes.normals)
        rule = Rule(np.arange(len(rows)), np.zeros((1, len(rows), 1)), given.points, given.weights, values)
        modes = given.modes
    elif all(one.is_constant for one in data):
        rule = uniform(integrand, len(rows), dimension, order)
    elif not sampler.adapts or any("u" in one.variables for one in data):  # a changing rule would stall an iteration
        rule = uniform(integrand, len(rows), dimension, order + 3)
    else:
        rule = adapted(integrand, len(rows), dimension, order + 3, 0.0)
    if entry.kind != "dirichlet" and not entry.is_total:  # a flux, or Robin's coefficient, is for each unit of area
        shares = sampler.true_shares(
            data, domain.sides.beyond[rows][rule.patches], rule.points, shapes.normals[rule.patches]
        )
        rule = replace(rule, values=np.array([rule.values[0] * shares, *rule.values[1:]]))
    return Sampled(rows, shapes, sites, rule, domain.cut.modes_at(rule.parameters) if modes is None else modes)


def sampled(domain: Domain, index: int) -> Iterator[Sampled]:
    """The data of this boundary entry on its sides, adaptively and in chunks."""
    entry = domain.problem.boundaries[index]
    rows = np.flatnonzero(domain.entries == index)
    # In the published scheme, sides share facets.
    is_at_once = all(one.is_constant for one in entry.data) or domain.cut.scheme.is_published
    has_own_rule = domain.cut.has_own_rule(domain.sides[rows])
    for own, is_own in ((rows[~has_own_rule], False), (rows[has_own_rule], True)):
        step = max(len(own), 1) if is_at_once and not is_own else _AT_A_TIME
        yield from (_sampled(domain, entry, own[start : start + step], is_own) for start in range(0, len(own), step))
