"""The solution in chosen bodies, and at arbitrary points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.ragged import matching
from iwg_par.discrete.sampling import Sites
from iwg_par.geometry.cut3d.surfaces import dots
from iwg_par.parallel.collective import reduced, together
from iwg_par.space.equations import Equations
from iwg_par.space.locating import locate
from iwg_par.space.state import Field

_THIN = 0.2  # of a cell
_WITHIN = 4  # spreads: no point of a piece is further from its centre


@dataclass
class InBodies:
    sites: Sites
    centres: np.ndarray
    volumes: np.ndarray
    spreads: np.ndarray
    beta: np.ndarray  # (bodies, 3, 3)
    functions: np.ndarray  # (bodies, 7), as in Field

    def u(self, points: np.ndarray) -> np.ndarray:
        return self.functions[:, 0] + dots(self.functions[:, 1:4], points - self.centres)

    @property
    def flux(self) -> np.ndarray:
        return -np.einsum("nij,nj->ni", self.beta, self.functions[:, 4:])


def in_bodies(equations: Equations, field: Field, bodies: np.ndarray) -> InBodies:
    """Of bodies that are kept."""
    cut, block, count = equations.cut, equations.cut.mesh, len(bodies)
    is_plain = bodies < block.cell_count
    nodes, pieces = equations.lattice.nodes[bodies[is_plain]], bodies[~is_plain] - block.cell_count
    functions, (beta, spreads), volumes = np.empty((count, 7)), np.empty((2, count, 3, 3)), np.empty(count)
    functions[is_plain] = np.column_stack([field.cell_values[nodes], *[field.cell_gradients[:, nodes].T] * 2])
    beta[is_plain], spreads[is_plain] = (
        equations.lattice.beta[:, nodes].T[:, None] * np.eye(3),
        np.diag(block.steps / 12**0.5),
    )
    functions[~is_plain], beta[~is_plain] = field.in_pieces[pieces], equations.beta[pieces]
    volumes[is_plain], volumes[~is_plain], spreads[~is_plain] = (
        block.cell_volume,
        cut.pieces.volumes[pieces],
        cut.pieces.spreads[pieces],
    )
    sites = Sites(cut.materials_of(bodies), cut.centres_of(bodies, of_data=True))
    return InBodies(sites, cut.centres_of(bodies), volumes, spreads, beta, functions)


def kept_bodies(equations: Equations) -> np.ndarray:
    return np.append(
        equations.lattice.cells, equations.cut.mesh.cell_count + np.flatnonzero(equations.parts.of_pieces >= 0)
    )


def _layers(equations: Equations) -> tuple[np.ndarray, np.ndarray]:
    """Sorted pairs of a thin piece whose sides face away from each other, and a piece that u continues into."""
    cut, joints = equations.cut, equations.joints
    joints = joints[(joints.beyond >= 0) & (joints.resistances == 0) & ~joints.offsets.any(axis=1)]
    own, beyond = np.append(joints.pieces, joints.beyond), np.append(joints.beyond, joints.pieces)
    is_thin = cut.thicknesses_between(cut.interfaces[joints.interfaces]) < _THIN
    is_layer = is_thin & (equations.piece_sources[:, 0] == 0)
    rows = np.flatnonzero(is_layer[own])
    rows = rows[np.argsort(own[rows], kind="stable")]
    return own[rows], beyond[rows]


def _bounded(equations: Equations, field: Field, bodies: np.ndarray, points: np.ndarray, u: np.ndarray) -> np.ndarray:
    """A thin layer's true place may lie beside its piece, where its steep function is far off.

    There u is bounded by the functions of the pieces on its two sides.
    """
    cut, (layers, neighbours) = equations.cut, _layers(equations)
    rows, pairs = matching(layers, bodies - cut.mesh.cell_count)
    if not len(rows):
        return u
    beside = in_bodies(equations, field, cut.mesh.cell_count + neighbours[pairs]).u(points[rows])
    firsts = np.flatnonzero(np.diff(rows, prepend=-1))
    low, high = np.minimum.reduceat(beside, firsts), np.maximum.reduceat(beside, firsts)
    rows, spreads = rows[firsts], cut.pieces.spreads[layers[pairs[firsts]]]
    arms = np.linalg.solve(spreads, (points[rows] - cut.centres_of(bodies[rows]))[:, :, None])
    u[rows] = np.where(np.abs(arms).max(axis=(1, 2)) > _WITHIN, np.clip(u[rows], low, high), u[rows])
    return u


def sample(equations: Equations, field: Field, points: np.ndarray) -> np.ndarray:
    """Collective. Rows u, the flux and the material; NaN outside the mesh and in voids."""
    sums, (rows, bodies) = np.zeros((6, len(points))), locate(equations.parts, points)
    with together(equations.comm):
        rows, bodies = rows[bodies >= 0], bodies[bodies >= 0]
        if len(rows):
            own = in_bodies(equations, field, bodies)
            u = _bounded(equations, field, bodies, points[rows], own.u(points[rows]))
            sums[:, rows] = u, *own.flux.T, own.sites.materials, np.ones(len(rows))
    sums = reduced(equations.comm, sums)
    return np.where(sums[-1] > 0, sums[:-1], np.nan)
