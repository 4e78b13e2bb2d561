"""The fields of a solution that go to ParaView."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from iwg_par.discrete.batches import Batch
from iwg_par.discrete.cutting import IN_PIECES
from iwg_par.errors import InputError
from iwg_par.output.vtk import Chunk, Field, write_grid
from iwg_par.results.state import State


def _fields(state: State) -> list[Field]:
    problem = state.equations.batches.sampler.problem
    has_tensor = any(material.has_tensor for material in problem.materials)
    return [
        Field("u", "points", shown_as="Scalars"),
        *[Field("error", "points")] * problem.has_exact,
        Field("flux", "cells", components=3, shown_as="Vectors"),
        Field("beta", "cells"),
        *[Field("beta_tensor", "cells", components=3)] * has_tensor,
        Field("material", "cells", "Int32"),
        Field("rank", "cells", "Int32"),
        Field("cell", "cells", "Int64"),
    ]


def _exact_at_corners(state: State, batch: Batch) -> np.ndarray:
    sampler, sides = state.equations.batches.sampler, batch.sides()
    where = sides.materials, sides.starts.real.copy(), sides.starts.imag.copy(), sides.sizes
    with suppress(InputError):  # a solution may well be singular at a vertex
        return sampler.exact(*where).T.ravel()
    return sampler.exact(*where, check=lambda values: np.ones(values.shape[1:], dtype=bool)).T.ravel()


def _chunks(state: State) -> Iterator[Chunk]:
    for batch, recovered in state.batches():
        part = state.arrays(batch, recovered)
        values = {
            "u": part.u,
            "flux": part.flux,
            "beta": (part.beta[:, 0] + part.beta[:, 2]) / 2,
            "beta_tensor": part.beta,
            "material": part.material,
            "rank": np.full(len(part.cell), state.equations.cut.mesh.comm.rank),
            "cell": part.cell,
        }
        if state.equations.batches.sampler.problem.has_exact:
            values["error"] = part.u - _exact_at_corners(state, batch)
        yield Chunk(part.points, part.offsets, values)


def write_output(state: State, path: Path) -> None:
    """Collective."""
    cut = state.equations.cut
    is_plain = cut.cell_materials != IN_PIECES
    point_count = np.diff(cut.mesh.offsets)[is_plain].sum() + len(cut.pieces.points)
    cell_count = is_plain.sum() + len(cut.pieces)
    names = [material.name for material in state.equations.batches.sampler.materials]
    write_grid(cut.mesh.comm, path, _fields(state), names, point_count, cell_count, _chunks(state))
