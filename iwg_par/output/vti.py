"""ParaView's image data. All ranks write their blocks into one .vti; nothing is gathered."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from iwg_par.mesh.block import Block
from iwg_par.output.vtk import Appended, VtkArray, as_stored, materials_xml, section_xml
from iwg_par.parallel.collective import Route, together

Values = Callable[[np.ndarray], dict[str, np.ndarray]]
_CELLS_AT_A_TIME = 1 << 18


def write_image(
    block: Block,
    path: Path,
    fields: Sequence[VtkArray],
    material_names: Sequence[str],
    values_in: Values,
) -> None:
    """Collective. `values_in` gives each field's rows for some of this rank's cells, and must not communicate."""
    file = Appended(fields, {"cells": block.global_cell_count})
    extent = " ".join(f"0 {count}" for count in block.counts)
    origin, spacing = (" ".join(map(repr, row.tolist())) for row in (block.box[0], block.steps))
    body = (
        f'<ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}">\n{materials_xml(material_names)}'
        f'<Piece Extent="{extent}">\n{section_xml("CellData", fields, file)}</Piece>\n</ImageData>\n'
    )

    file.write(block.comm, path, "ImageData", body, _runs(block, fields, values_in))


def _runs(block: Block, fields: Sequence[VtkArray], values_in: Values) -> Iterator[tuple[VtkArray, int, np.ndarray]]:
    """Collective. A field, a first cell of the grid, and the rows of the cells that follow it in the file.

    A block's own cells lie in short runs there. So the ranks that share some layers take a few of these at a time, and
    trade rows until each has one run.
    """
    slab = block.comm.Split(int(block.low[2]) if block.cell_count else int(block.counts[2]))
    nx, ny, depth = block.shape
    layer = int(block.counts[0] * block.counts[1])
    step = max(_CELLS_AT_A_TIME * slab.size // layer, 1)
    for low in range(0, depth, step):
        layers = np.arange(low, min(low + step, depth))
        cells = ((np.arange(nx) * ny + np.arange(ny)[:, None]) * depth + layers[:, None, None]).ravel()  # x fastest
        with together(slab):
            values = values_in(cells)
        ids = block.cell_ids(cells)
        route = Route(slab, (ids - (block.low[2] + low) * layer) * slab.size // (len(layers) * layer))
        ids = route.send(ids)
        order = np.argsort(ids, kind="stable")
        for field in fields:
            rows = route.send(as_stored(field, values[field.name]))
            if len(ids):
                yield field, int(ids[order[0]]), rows[order]
    slab.Free()
