"""From a cut mesh to its equations."""

from __future__ import annotations

from dataclasses import replace

from iwg_par.discrete.batches import Batches
from iwg_par.discrete.boundary import BoundaryData
from iwg_par.discrete.contacts import with_contacts
from iwg_par.discrete.cutting import CutMesh
from iwg_par.discrete.equations import Equations
from iwg_par.discrete.sampling import Sampler
from iwg_par.discrete.selection import Selection
from iwg_par.discrete.sides import material_sums
from iwg_par.discrete.voids import without_voids
from iwg_par.element.interface import Scheme
from iwg_par.parallel.collective import together
from iwg_par.problem.compiled import CompiledProblem


def equations_of(cut: CutMesh, selection: Selection, problem: CompiledProblem, scheme: Scheme) -> Equations:
    """Collective."""
    sampler = Sampler(problem, cut.material_map, cut.mesh.typical_size)
    if any(material.has_jumps or material.has_contact or material.is_void for material in problem.materials):
        cut = replace(cut, material_sums=material_sums(cut))
    cut, contacts = with_contacts(without_voids(cut, selection, problem), sampler, scheme.order)
    with together(cut.mesh.comm):
        boundary = BoundaryData(cut, selection, sampler, scheme)
        batches = Batches(cut, sampler, scheme, selection.wall_conditions)
    return Equations(batches, boundary, contacts)
