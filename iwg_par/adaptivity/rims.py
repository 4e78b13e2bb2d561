"""The sides in the plane at which a material, or a branch of its beta, ends."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.points import as_complex
from iwg_par.arrays.ragged import add_at
from iwg_par.arrays.table import NONE, Table
from iwg_par.cutmesh.polygons.batches import ChordPieces, PolygonBatch, PolygonPieces
from iwg_par.equations.domain import Domain
from iwg_par.parallel.collective import together
from iwg_par.problem.compiled_boundary import CompiledBoundary
from iwg_par.problem.compiled_material import CompiledMaterial

CONDUCTS, HELD, INSULATES = range(3)  # what a side does close to a point, where any resistance insulates
_SOURCE_POWER = 1.5  # it is 2, but a flux may be far smaller than the source around it


@dataclass
class Rims(Table):
    """Each has its material on its left. Points are complex."""

    starts: np.ndarray
    ends: np.ndarray
    leaving: np.ndarray  # the tangent at the start
    arriving: np.ndarray
    kinds: np.ndarray  # one number for the material and what lies beyond
    roles: np.ndarray  # CONDUCTS, HELD or INSULATES
    beta: np.ndarray  # the root of its determinant
    powers: np.ndarray  # within r of a point, the data are the same at all scales but for a part r^power

    @property
    def turns(self) -> np.ndarray:
        """The angle by which each one's tangent turns."""
        chords = self.ends - self.starts
        return np.abs(np.angle(self.leaving / chords)) + np.abs(np.angle(self.arriving / chords))


def _power_in(material: CompiledMaterial) -> float:
    if material.has_grains:  # whose contacts hold a length, and are not among the rims
        return 0
    if not (material.beta.is_constant or material.pixel_beta):
        return 1
    return np.inf if material.source.is_zero else _SOURCE_POWER


def _power_on(entry: CompiledBoundary) -> float:
    if entry.kind == "robin":  # whose coefficient holds a length
        return 0
    is_plain = all(one.is_constant if entry.kind == "dirichlet" else one.is_zero for one in entry.data)
    return np.inf if is_plain else 1


def _beta_at(domain: Domain, batch: PolygonBatch, sides: np.ndarray) -> np.ndarray:
    """At their middles, where the regions on both sides of a smooth beta agree."""
    if not len(sides):
        return np.zeros(0)
    pieces = batch.pieces
    middles = (pieces.points[sides] + pieces.ends[sides]) / 2
    (xx, xy), (_, yy) = domain.sampler.given_beta(batch.sites(pieces.owners[sides]), middles)
    return np.sqrt(xx * yy - xy * xy)


def _marks(domain: Domain, batch: PolygonBatch) -> np.ndarray:
    """Of the outer sides: the material, and log beta if that can jump within the material."""
    pieces = batch.pieces
    outer = np.flatnonzero(pieces.twins < 0)
    marks = np.array([batch.materials_of(pieces.owners[outer]), np.zeros(len(outer))])
    has_zones = np.array([bool(material.steps or material.pixel_beta) for material in domain.problem.materials])
    zoned = has_zones[marks[0].astype(int)]
    marks[1, zoned] = np.log(_beta_at(domain, batch, outer[zoned]))
    return marks


def _rims_in(domain: Domain, batch: PolygonBatch, marks: np.ndarray, sums: np.ndarray, entries: np.ndarray) -> Rims:
    """`sums` of the marks and the boundary `entries` go by facet."""
    problem, pieces, facets = domain.problem, batch.pieces, batch.facets.T.ravel()
    is_outer = pieces.twins < 0
    own = batch.materials_of(pieces.owners)
    beyond = np.where(pieces.twins == np.arange(len(own)), NONE, own[pieces.twins])
    beyond[is_outer] = np.where(domain.side_counts[facets] == 2, sums[0, facets] - marks[0], NONE)
    entry = np.full(len(own), NONE)
    entry[is_outer] = entries[facets]
    if isinstance(batch, PolygonPieces | ChordPieces):
        entry[batch.inner_sides] = domain.on_walls[batch.inner.materials_beyond]
    is_rim = pieces.is_interface | (beyond != own)
    is_rim[is_outer] |= np.abs(sums[1, facets] - 2 * marks[1]) > 1e-6

    sides = np.flatnonzero(is_rim)
    own, beyond, entry = own[sides], beyond[sides], entry[sides]
    earlier = np.where((beyond == NONE) | (beyond == own), NONE, np.minimum(own, beyond))
    has_contact = np.array([*(one.has_contact for one in problem.materials), False])[earlier]
    has_jumps = np.array([*(one.has_jumps for one in problem.materials), False])[earlier]
    roles = np.where((beyond == NONE) | has_contact, INSULATES, CONDUCTS)
    roles[domain.has(entry, lambda one: one.kind == "dirichlet")] = HELD
    powers = np.minimum(
        np.array([_power_in(one) for one in problem.materials])[own],
        np.array([*map(_power_on, problem.boundaries), np.inf])[entry],
    )
    powers[has_contact | has_jumps] = 0
    count = len(problem.materials) + 1
    starts, ends = as_complex(pieces.points[sides]), as_complex(pieces.ends[sides])
    leaving, arriving = pieces.curves.end_tangents[sides].T if pieces.curves else [ends - starts] * 2
    kinds = own + count * (beyond + 1 + count * (entry + 1))
    return Rims(starts, ends, leaving, arriving, kinds, roles, _beta_at(domain, batch, sides), powers)


def rims_of(domain: Domain) -> Rims:
    """Collective. This rank's."""
    batches = [batch for batch in domain.batches if isinstance(batch, PolygonBatch)]
    sums = np.zeros((2, domain.cut.facet_count))
    with together(domain.comm):
        marks = [_marks(domain, batch) for batch in batches]
    for batch, own in zip(batches, marks, strict=True):
        for total, values in zip(sums, own, strict=True):
            add_at(total, batch.facets.T.ravel(), values)
    domain.cut.sharing.add_other_ranks(*sums)
    entries = np.full(domain.cut.facet_count, NONE)
    entries[domain.sides.facets] = domain.entries
    none = Rims(*np.zeros((4, 0), dtype=complex), *np.zeros((2, 0), dtype=int), *np.zeros((2, 0)))
    with together(domain.comm):
        found = [_rims_in(domain, batch, own, sums, entries) for batch, own in zip(batches, marks, strict=True)]
    return Rims.joined([none, *found])
