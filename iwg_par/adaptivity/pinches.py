"""Choose the radial stretch at pinches: corners whose exponent is so small that refinement cannot reach them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from iwg_par.adaptivity.corners import Corners, slack_in
from iwg_par.adaptivity.prediction import periodic_copies
from iwg_par.adaptivity.rims import Rims
from iwg_par.arrays.points import as_complex, cross, dot, from_complex
from iwg_par.mesh.local import LocalMesh
from iwg_par.parallel.collective import reduced
from iwg_par.problem.stretch import Stretch

_LEVELS = 20  # a corner that needs more to meet the tolerance is a pinch
LARGEST_FACTOR = 3000  # beta's eigenvalues then differ by 1e7
_WIDEST = 0.25  # of the clearance, so that the discs are a diameter apart
_INEXACT = 0.1  # of the tolerance: what a disc may change, where the data are not the same at all scales
_SMALLEST = 2e-10  # disc, over its coordinates, which leaves room for cells within


@dataclass
class Pinches:
    stretch: Stretch
    radii: np.ndarray  # for each corner; 0 if it is not stretched
    error: float  # relative: what the stretch may change outside the discs


def _clearances(mesh: LocalMesh, centres: np.ndarray, rims: Rims, others: np.ndarray) -> np.ndarray:
    """Collective. From each centre to the nearest other point, or rim that is no ray from it; at most a cell's size."""
    slack, reach = slack_in(mesh.box), mesh.typical_size
    copies = as_complex(periodic_copies(from_complex(centres), mesh.box, mesh.periodic)).ravel()
    clearances = np.full(len(copies), reach)

    near = cKDTree(others).sparse_distance_matrix(cKDTree(from_complex(copies)), reach, output_type="ndarray")
    np.minimum.at(clearances, near["j"][near["v"] > slack], near["v"][near["v"] > slack])

    rims = rims[np.abs(rims.ends - rims.starts) > slack]
    chords = rims.ends - rims.starts
    found = cKDTree(from_complex(copies)).query_ball_point(from_complex(rims.starts), reach + 2 * np.abs(chords))
    sides = np.repeat(np.arange(len(rims)), [len(one) for one in found])
    points = np.array([point for one in found for point in one], dtype=int)
    starts, chords = rims.starts[sides] - copies[points], chords[sides]
    distances = np.abs(starts + np.clip(-dot(starts, chords) / np.abs(chords) ** 2, 0, 1) * chords)
    bulges = rims.turns[sides] * np.abs(chords) / 4
    is_in_line = np.abs(cross(starts, chords)) <= slack * (np.abs(starts) + np.abs(chords))
    is_ray = is_in_line & ((bulges <= slack) | (distances <= slack))
    np.minimum.at(clearances, points[~is_ray], np.maximum(distances - bulges, 1e-3 * distances)[~is_ray])
    return reduced(mesh.comm, clearances.reshape(-1, len(centres)).min(axis=0), "MIN")


def find_pinches(mesh: LocalMesh, corners: Corners, rims: Rims, points: np.ndarray, tolerance: float) -> Pinches | None:
    """Collective. `points`, the probes and point sources, are kept out of the discs, unless they are at a centre."""
    # Each level of refinement lowers the error by 2^(2a).
    is_pinch = (2 * corners.exponents * _LEVELS < math.log2(10 / tolerance)) & (corners.exponents < 0.4)
    if not len(chosen := np.flatnonzero(is_pinch & (corners.powers > 0))):
        return None
    centres = corners.points[chosen]
    clearances = _clearances(mesh, centres, rims, np.vstack([from_complex(corners.points), points]))
    # So small a disc holds too little of a material to move its mean.
    exact = clearances * min(math.sqrt(tolerance), _WIDEST)
    change = _INEXACT * tolerance
    for_data = clearances * change ** (1 / corners.powers[chosen])
    for_bends = change * corners.straight[chosen]

    radii = np.zeros(len(corners.points))
    radii[chosen] = np.minimum.reduce([exact, for_data, for_bends])
    radii[radii < _SMALLEST * np.abs(corners.points)] = 0
    if not len(kept := np.flatnonzero(radii)):
        return None
    copies = periodic_copies(from_complex(corners.points[kept]), mesh.box, mesh.periodic)
    is_near = (np.abs(copies - np.clip(copies, *mesh.box)) <= radii[kept, None]).all(axis=2)
    discs = np.broadcast_to(kept, is_near.shape)[is_near]
    stretch = Stretch(copies[is_near], radii[discs], np.minimum(1 / corners.exponents[discs], LARGEST_FACTOR))
    is_exact = np.isinf([corners.powers[kept], corners.straight[kept]]).all()
    return Pinches(stretch, radii, 0.0 if is_exact else change)
