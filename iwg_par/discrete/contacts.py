"""Contact resistance along the mesh's edges: each side gets a facet of its own, and a conductance joins the two."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from iwg_par.discrete.cutting import CutMesh
from iwg_par.discrete.sampling import Sampler, Sites
from iwg_par.discrete.sides import sides_on, sum_on_facets
from iwg_par.element.polynomials import facet_modes
from iwg_par.geometry.quadrature import gauss
from iwg_par.parallel.collective import together

_NEGLIGIBLE = 1e-11  # of the resistance of a cell: a smaller one would only drown the matrix in rounding


@dataclass
class Contacts:
    """The flux from the inner facet to the outer one is conductances (u_inner - u_outer)."""

    inner: np.ndarray
    outer: np.ndarray
    conductances: np.ndarray  # (contacts, modes, modes)
    in_matrix: np.ndarray  # the same, but never so small that the matrix would be singular


def with_contacts(cut: CutMesh, sampler: Sampler, order: int) -> tuple[CutMesh, Contacts]:
    """Collective."""
    materials, none = sampler.materials, np.zeros(0, dtype=int)
    has_contact = np.array([material.has_contact for material in materials])
    if not has_contact.any():
        return cut, Contacts(none, none, *np.zeros((2, 0, order, order)))
    assert cut.material_sums is not None
    with together(cut.mesh.comm):
        own = sum_on_facets(cut, np.append(has_contact, [0, 0])[cut.body_materials])
        sides = sides_on(cut, own > 0)
        beyond = cut.material_sums[sides.facets].astype(int) - sides.materials - 2
        conducts = np.array([not material.is_void for material in materials])
        is_contact = has_contact[sides.materials] & (beyond > sides.materials) & conducts[beyond]
        sides, beyond, (fractions, weights) = sides[is_contact], beyond[is_contact], gauss(order + 2)
        points = sides.points(fractions[:, None])
        resistances = sampler.resistances(sides.materials, beyond, points, sides.normals)
        beta = np.minimum(*(np.trace(sampler.beta(Sites(m, points[0]), points[0])) for m in (sides.materials, beyond)))
        greatest = sampler.greatest_resistances(sides.materials, beyond, points)
    least = _NEGLIGIBLE * sides.lengths / beta
    is_real = (resistances > least).any(axis=0)
    sides, modes = sides[is_real], facet_modes(fractions, order)
    per_length = 1 / np.maximum([resistances, np.minimum(resistances, greatest)], least)[..., is_real]
    conductances = np.einsum("iq,jq,kqs->ksij", modes * weights, modes, per_length * sides.lengths)

    inner, is_whole = cut.facet_count + np.arange(len(sides.facets)), sides.bodies < cut.mesh.cell_count
    corner_facets, side_facets = cut.corner_facets.copy(), cut.side_facets.copy()
    corner_facets[sides.places[is_whole]], side_facets[sides.places[~is_whole]] = inner[is_whole], inner[~is_whole]
    cut = replace(
        cut,
        corner_facets=corner_facets,
        side_facets=side_facets,
        further_edges=np.concatenate([cut.further_edges, cut.edges_of(sides.facets)]),
        material_sums=np.concatenate([cut.material_sums, cut.material_sums[sides.facets]]),
    )
    side_counts = sum_on_facets(cut, np.ones(len(cut.body_materials)))
    cut.sharing.add_other_ranks(side_counts)
    return replace(cut, side_counts=side_counts.astype(np.int8)), Contacts(inner, sides.facets, *conductances)
