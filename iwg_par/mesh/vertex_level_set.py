"""A level set given by its values at one rank's mesh points."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.points import position_text
from iwg_par.errors import InputError
from iwg_par.mesh.local import LocalMesh
from iwg_par.mesh.vertex_values import VertexInterpolant
from iwg_par.parallel.collective import together


class VertexLevelSet(VertexInterpolant):
    """Construction is collective. On points that ranks share, they must give the same values."""

    def __init__(self, mesh: LocalMesh, values: np.ndarray) -> None:
        self.mesh, self.values = mesh, np.array(values, dtype=float)
        with together(mesh.comm):
            if self.values.shape != (len(mesh.points),):
                raise InputError(
                    f"the level set needs one value for each of {len(mesh.points)} points, not {values.shape}"
                )
            for point in np.flatnonzero(~np.isfinite(self.values)):
                raise InputError(f"the level set is not finite at {position_text(*mesh.points[point])}")
        super().__init__(mesh.polygons(np.arange(mesh.cell_count)), self.values[mesh.corners])
