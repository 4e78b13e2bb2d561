"""ParaView's image data. All ranks write their blocks into one .vti; nothing is gathered."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from iwg_par.mesh.block import Block
from iwg_par.output.vtk import Appended, VtkArray, as_stored, materials_xml, section_xml

_CELLS_AT_A_TIME = 1 << 18


def write_image(
    block: Block,
    path: Path,
    fields: Sequence[VtkArray],
    material_names: Sequence[str],
    values_in: Callable[[np.ndarray], dict[str, np.ndarray]],
) -> None:
    """Collective. `values_in` gives each field's rows for some of this rank's cells, and must not communicate."""
    file = Appended(fields, {"cells": block.global_cell_count})
    extent = " ".join(f"0 {count}" for count in block.counts)
    origin, spacing = (" ".join(map(repr, row.tolist())) for row in (block.box[0], block.steps))
    body = (
        f'<ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}">\n{materials_xml(material_names)}'
        f'<Piece Extent="{extent}">\n{section_xml("CellData", fields, file.offsets)}</Piece>\n</ImageData>\n'
    )

    def blocks() -> Iterator[tuple[VtkArray, int, np.ndarray]]:
        in_file_order = np.arange(block.cell_count).reshape(block.shape).T.flat
        for start in range(0, block.cell_count, _CELLS_AT_A_TIME):
            cells = in_file_order[start : start + _CELLS_AT_A_TIME]
            ids, values = block.cell_ids(cells), values_in(cells)
            runs = [0, *(np.flatnonzero(np.diff(ids) != 1) + 1).tolist(), len(ids)]
            for field in fields:
                rows = as_stored(field, values[field.name])
                yield from ((field, int(ids[first]), rows[first:stop]) for first, stop in itertools.pairwise(runs))

    file.write(block.comm, path, "ImageData", body, blocks())
