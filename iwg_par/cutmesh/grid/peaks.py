"""Find the cells in which the source is concentrated. They need the general element, to tell where in them it lies."""

from __future__ import annotations

import numpy as np

from iwg_par.cutmesh.grid.cutting import CutBlock
from iwg_par.cutmesh.sampling import Sampler, Sites, any_value
from iwg_par.geometry.adaptive_quadrature import PEAK
from iwg_par.geometry.cut3d.surfaces import CORNERS
from iwg_par.parallel.collective import reduced, together

_SAMPLES = np.vstack([(CORNERS - 0.5) / np.sqrt(3), np.zeros(3)])  # Gauss's eight points, and the centre
_AT_A_TIME = 1 << 14


def _sampled(cut: CutBlock, sampler: Sampler, cells: np.ndarray, sites: Sites) -> np.ndarray:
    """With the formulas of these sites: the mean over each cell, and by how much that may be off."""
    sources = [material.source for material in sampler.materials]
    centres = cut.mesh.centres(cells)
    steps = cut.mesh.steps
    with np.errstate(all="ignore"):  # a piece's formula may fail elsewhere in its cell
        values = sampler.evaluate(sources, sites, centres + _SAMPLES[:, None] * steps, check=any_value)[0]
    values = np.nan_to_num(values, posinf=1e200, neginf=-1e200)
    means = values[:-1].mean(axis=0)
    # Where the terms of a derived source cancel, their bounds do not, and that is no peak.
    term_sizes = [material.source_terms for material in sampler.materials]
    terms = np.nan_to_num(sampler.evaluate(term_sizes, sites, centres, check=any_value)[0])
    doubts = np.abs(means - values[-1]) - 1e-9 * terms
    if not any(sources[material].has_calls for material in sites.present):
        largest = np.minimum(sampler.largest(sources, sites, centres - steps / 2, centres + steps / 2)[0], 1e200)
        doubts = np.maximum(doubts, largest - 3 * np.maximum(np.abs(values).max(axis=0), terms))
    return np.array([means, doubts])


def peaked_cells(cut: CutBlock, sampler: Sampler) -> np.ndarray:
    """Collective."""
    if all(material.source.is_constant for material in sampler.materials):
        return np.zeros(0, dtype=int)
    block = cut.mesh
    with together(block.comm):
        has_source = np.array([*(not material.source.is_zero for material in sampler.materials), False])
        whole, pieces = (np.flatnonzero(has_source[own]) for own in (cut.cell_materials, cut.piece_materials))
        regions = np.append(whole, block.cell_count + pieces)
        cells = np.append(whole, cut.pieces.cells[pieces])
        means, doubts = found = np.empty((2, len(cells)))
        for rows in (slice(start, start + _AT_A_TIME) for start in range(0, len(cells), _AT_A_TIME)):
            sites = Sites(cut.materials_of(regions[rows]), cut.centres_of(regions[rows], of_data=True))
            found[:, rows] = _sampled(cut, sampler, cells[rows], sites)
        means[len(whole) :] *= cut.pieces.volumes[pieces] / block.cell_volume
    return np.unique(cells[doubts > PEAK * reduced(block.comm, np.abs(means[np.abs(means) < 1e100]).sum())])
