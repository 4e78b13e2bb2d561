"""Warn of resistances that act on no surface."""

from __future__ import annotations

import numpy as np

from iwg_par.equations.domain import Domain
from iwg_par.parallel.collective import reduced


def _contacts(domain: Domain) -> np.ndarray:
    """Collective. For two of the given materials, the earlier first: whether they meet where a resistance could act."""
    numbers = domain.problem.given_numbers
    pairs = [(domain.sides.materials[domain.is_interface], domain.sides.beyond[domain.is_interface])]
    for batch, conditions in zip(domain.batches, domain.inner, strict=True):
        if conditions.is_contact.any():
            inner = batch.inner[conditions.is_contact]
            pairs.append((batch.materials_of(inner.pieces), inner.materials_beyond))
    meet = np.zeros((numbers[-1] + 1,) * 2)
    for one, other in pairs:
        meet[numbers[np.minimum(one, other)], numbers[np.maximum(one, other)]] = 1
    return reduced(domain.comm, meet, "MAX") > 0


def idle_resistance_warnings(domain: Domain) -> list[str]:
    """Collective."""
    materials = domain.problem.given_materials
    if all(material.resistance.is_zero and not material.has_grains for material in materials):
        return []
    meet = _contacts(domain)
    warnings = []
    for index, material in enumerate(materials):
        if not material.resistance.is_zero and not meet[index, index + 1 :].any():
            earlier = [one.place for one in materials[:index] if not one.is_void]
            warnings.append(
                f"the contact_resistance of {material.place} acts nowhere, since that touches no later material that "
                "conducts; "
                + f"toward an earlier one, give the contact_resistance to {' or '.join(earlier[-3:])}, and "
                * bool(earlier)
                + "between its own labels, discs or spheres, use internal_resistance"
            )
        if material.has_grains and not meet[index, index]:
            warnings.append(
                f"the internal_resistance of {material.place} acts nowhere, since no two of its labels, discs or "
                "spheres touch; toward other materials, use contact_resistance"
            )
    return warnings
