"""What the matrix depends on, sampled once: beta, contact resistances and Robin coefficients."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from iwg_par.arrays.tensors import Tensors
from iwg_par.cutmesh.batch import Batch
from iwg_par.cutmesh.sampling import Sampler, Sites, require_robin_coefficients
from iwg_par.element.protocol import InnerConditions, LocalCoefficients
from iwg_par.equations.domain import Domain
from iwg_par.equations.side_rules import sampled
from iwg_par.parallel.collective import together

# Both in units of the resistance of a cell, h / beta. A smaller resistance would only drown the matrix in rounding.
# Behind a greater one, a body would float within that rounding. So the matrix holds no greater one; the residual does,
# and iterative refinement makes up the difference.
_NEGLIGIBLE = 1e-11
_INSULATING = 1e11


@dataclass
class Coefficients:
    """The lists go by batch, and the arrays by the domain's sides."""

    local: list[LocalCoefficients]
    local_in_matrix: list[LocalCoefficients]  # the same objects, unless a resistance is too great for the matrix
    conductances: np.ndarray  # the integrals of 1 / R, or of Robin's coefficient, times two modes; else zero
    in_matrix: np.ndarray

    @property
    def is_resistive(self) -> np.ndarray:
        return self.conductances[:, 0, 0] > 0


def _constant_beta(batch: Batch, sampler: Sampler, present: np.ndarray) -> Tensors:
    """From one sample of each material, which also gives a bad value its place."""
    rows = np.array([np.argmax(batch.materials == material) for material in present])
    table = Tensors.of(sampler.beta(batch.sites(rows), batch.centres(rows)))
    if (table.entries == table.entries[:, :1]).all():
        return replace(table, entries=table.entries[:, :1])
    by_material = np.zeros((len(table.entries), present[-1] + 1))
    by_material[:, present] = table.entries
    return replace(table, entries=by_material[:, batch.materials])


def _beta(batch: Batch, sampler: Sampler) -> tuple[Tensors, Tensors | None]:
    """Its mean in each region; and where the element feels its variation, its samples."""
    present = np.flatnonzero(np.bincount(batch.materials))
    if all(sampler.materials[material].beta.is_constant for material in present) and not batch.is_stretched:
        return _constant_beta(batch, sampler, present), None
    if (rule := batch.beta_rule()) is None:
        at_centres = (sampler.beta(batch.sites(chunk), batch.centres(chunk)) for chunk in batch.chunks())
        return Tensors.joined([Tensors.of(beta) for beta in at_centres]), None
    samples = sampler.beta(batch.sites(rule.pieces), rule.points)
    sizes = np.abs(rule.weights)
    means = rule.per_piece((samples * sizes).sum(axis=2)) / rule.per_piece(sizes.sum(axis=0))
    return Tensors.of(means), Tensors.of(samples) if batch.basis.degree > 1 else None


def _local(batch: Batch, conditions: InnerConditions, domain: Domain) -> tuple[LocalCoefficients, LocalCoefficients]:
    """As they are, and as the matrix takes them."""
    sampler = domain.sampler
    beta, samples = _beta(batch, sampler)
    given = LocalCoefficients(batch.corrected(beta), samples, conditions)
    if not (conditions.is_contact | conditions.is_robin).any():
        return given, given
    inner = batch.inner
    rule = batch.inner_rule()
    given.resistances = np.zeros(rule.weights.shape)
    at = np.flatnonzero(conditions.is_robin)
    sites = batch.sites(inner.pieces[at])
    given.resistances[:, at] = sampler.on_walls(
        conditions.entries[at], inner.materials_beyond[at], sites, rule.points[:, at], rule.normals[:, at]
    )[1]
    if not len(at := np.flatnonzero(conditions.is_contact)):
        return given, given
    own = batch.materials_of(inner.pieces[at])
    beyond = inner.materials_beyond[at]
    given.resistances[:, at] = sampler.resistances(own, beyond, rule.points[:, at], rule.normals[:, at])
    stiffer = np.maximum(given.beta.mean(inner.pieces[at]), given.beta.mean(inner.beyond[at]))
    capped = given.resistances.copy()
    capped[:, at] = np.minimum(capped[:, at], _INSULATING * domain.cut.mesh.typical_size / (beta.dimension * stiffer))
    return given, given if np.array_equal(capped, given.resistances) else replace(given, resistances=capped)


def _robin_conductances(domain: Domain) -> np.ndarray:
    conductances = np.zeros((len(domain.sides), domain.cut.modes, domain.cut.modes))
    for index, entry in enumerate(domain.problem.boundaries):
        if entry.kind == "robin":
            for data in sampled(domain, index):
                require_robin_coefficients(entry.place, data.rule.values[0], data.rule.points)
                products = data.modes[:-1, None] * data.modes[:-1] * data.rule.values[0]
                conductances[data.rows] = (data.means(products) * data.shapes.sizes).T
    return conductances


def _contact_conductances(domain: Domain, rows: np.ndarray) -> np.ndarray:
    """(2, sides, modes, modes): as they are, and as the matrix takes them. A negligible resistance has zeros."""
    sides = domain.sides[rows]
    sampler = domain.sampler
    shapes = domain.cut.side_shapes(sides)
    rule = domain.cut.side_rules(sides, shapes)
    points = rule.points
    modes = rule.modes[:-1]
    resistances = sampler.resistances(sides.materials, sides.beyond, points, shapes.normals)
    # The material beyond may lie on another rank.
    betas = [np.trace(sampler.beta(Sites(one, points[0]), points[0])) for one in (sides.materials, sides.beyond)]
    least = _NEGLIGIBLE * shapes.sizes ** (1 / shapes.spans.shape[1]) / np.minimum(*betas)
    greatest = _INSULATING * domain.cut.mesh.typical_size / np.maximum(*betas)
    densities = (resistances > least).any(axis=0) / np.maximum([resistances, np.minimum(resistances, greatest)], least)
    return np.einsum("iqs,jqs,kqs->ksij", modes * rule.weights, modes, densities * shapes.sizes)


def coefficients_of(domain: Domain) -> Coefficients:
    """Collective."""
    with together(domain.comm):
        conductances = in_matrix = _robin_conductances(domain)
        has_contact = np.array([material.has_contact for material in domain.problem.materials])
        if len(rows := np.flatnonzero(domain.is_interface & has_contact[domain.sides.materials])):
            in_matrix = conductances.copy()
            conductances[rows], in_matrix[rows] = _contact_conductances(domain, rows)
        pairs = [
            _local(batch, conditions, domain) for batch, conditions in zip(domain.batches, domain.inner, strict=True)
        ]
    return Coefficients([pair[0] for pair in pairs], [pair[1] for pair in pairs], conductances, in_matrix)
