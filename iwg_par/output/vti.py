"""ParaView's image data. All ranks write their blocks into one .vti, or a .vtr if the grid is graded."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from iwg_par.mesh.block import Block, GradedBlock
from iwg_par.output.vtk import Appended, VtkArray, as_stored, materials_xml, section_xml
from iwg_par.parallel.collective import Route, together

Values = Callable[[np.ndarray], dict[str, np.ndarray]]
_CELLS_AT_A_TIME = 1 << 18


def _text(numbers: np.ndarray) -> str:
    return " ".join(map(repr, numbers.tolist()))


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
    kind, placing, coordinates = "ImageData", "", ""
    if isinstance(block, GradedBlock):
        kind = "RectilinearGrid"
        arrays = (f'<DataArray type="Float64" format="ascii">{_text(lines)}</DataArray>\n' for lines in block.lines)
        coordinates = f"<Coordinates>\n{''.join(arrays)}</Coordinates>\n"
    else:
        placing = f' Origin="{_text(block.box[0])}" Spacing="{_text(block.steps)}"'
    body = (
        f'<{kind} WholeExtent="{extent}"{placing}>\n{materials_xml(material_names)}'
        f'<Piece Extent="{extent}">\n{section_xml("CellData", fields, file)}{coordinates}</Piece>\n</{kind}>\n'
    )
    file.write(block.comm, path, kind, body, _runs(block, fields, values_in))


def resampled(block: GradedBlock, values_in: Values) -> Values:
    """Collective. For the cells of `block.uniform()`: the values of the graded cells that hold their centres."""
    cells, uniform = np.arange(block.cell_count), block.uniform()
    with together(block.comm):
        own = values_in(cells)
    order = np.argsort(np.concatenate(block.comm.allgather(block.cell_ids(cells))))
    whole = {name: np.concatenate(block.comm.allgather(rows))[order] for name, rows in own.items()}

    def values(cells: np.ndarray) -> dict[str, np.ndarray]:
        indices = np.floor(block.places(uniform.centres(cells)) + block.low).astype(int)
        ids = np.ravel_multi_index(tuple(indices.T), tuple(block.counts), order="F")
        return {name: rows[ids] for name, rows in whole.items()}

    return values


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
