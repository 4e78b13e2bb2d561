"""The error norms. Each material's exact solution is taken throughout its bodies."""

from __future__ import annotations

import numpy as np

from iwg_par.geometry.cut3d.surfaces import CORNERS
from iwg_par.parallel.collective import reduced, together
from iwg_par.results.norms import NAMES
from iwg_par.space.equations import Equations
from iwg_par.space.probing import InBodies, in_bodies, kept_bodies
from iwg_par.space.state import Field

# A rule of degree 5 on the cube [-1, 1]^3, scaled to a spread of 1. With a piece's spread, it has degree 2 on that.
_POINTS = np.sqrt(3) * np.vstack(
    [np.sqrt(19 / 30) * np.eye(3), -np.sqrt(19 / 30) * np.eye(3), np.sqrt(19 / 33) * (2 * CORNERS - 1)]
)
_WEIGHTS = np.repeat([320 / 361, 121 / 361], [6, 8]) / 8
_AT_A_TIME = 4096


def _squares(equations: Equations, own: InBodies) -> list[float]:
    arms = (own.spreads @ _POINTS.T).transpose(2, 0, 1)
    exact, weights = (
        equations.sampler.exact_with_gradient(own.sites, own.centres + arms),
        np.outer(_WEIGHTS, own.volumes),
    )
    error = own.functions[:, 0] - exact[0] + np.einsum("qni,ni->qn", arms, own.functions[:, 1:4])
    slopes = own.functions[:, 4:].T[:, None] - exact[1:]
    products = np.einsum("iqn,jqn->nij", slopes * weights, slopes)
    mean, modes = _WEIGHTS @ error, (_POINTS.T * _WEIGHTS) @ error  # of the projection onto linear functions
    projected = np.linalg.solve(own.spreads.swapaxes(1, 2), modes.T[..., None])[..., 0]
    return [
        np.sum(weights * error**2),
        np.einsum("nii", products).sum(),
        own.volumes @ (mean**2 + np.square(modes).sum(axis=0)),
        own.volumes @ np.square(projected).sum(axis=1),
        np.sum(products * own.beta),
    ]


def error_norms(equations: Equations, field: Field) -> dict[str, float]:
    """Collective. Those of NAMES, and "energy"."""
    squares, bodies = np.zeros(len(NAMES) + 1), kept_bodies(equations)
    with together(equations.comm):
        for start in range(0, len(bodies), _AT_A_TIME):
            squares += _squares(equations, in_bodies(equations, field, bodies[start : start + _AT_A_TIME]))
    return dict(zip((*NAMES, "energy"), np.sqrt(reduced(equations.comm, squares)).tolist(), strict=True))
