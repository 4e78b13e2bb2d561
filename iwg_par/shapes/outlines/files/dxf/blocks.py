"""Put the entities of DXF's blocks in place, with the layer, line type and clip that each then has."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import shapely

from iwg_par.errors import InputError
from iwg_par.shapes.outlines.files.areas import even_odd, filled, within
from iwg_par.shapes.outlines.files.curves import TOLERANCE
from iwg_par.shapes.outlines.files.drawing import MOST_COPIES
from iwg_par.shapes.outlines.files.dxf.curves import rows

_NOTES = frozenset(
    (
        *("TEXT", "MTEXT", "ATTDEF", "ATTRIB", "RTEXT", "ARCALIGNEDTEXT", "ACAD_TABLE", "TOLERANCE"),
        *("DIMENSION", "ARC_DIMENSION", "LARGE_RADIAL_DIMENSION", "LEADER", "MLEADER", "MULTILEADER"),
        *("POINT", "XLINE", "RAY", "VIEWPORT", "LIGHT"),
    )
)
_BROKEN_BY_NAME = re.compile("CENTER|CENTRE|HIDDEN|DASH|DOT|PHANTOM|DIVIDE|BORDER|ACAD_ISO(?!01)", re.IGNORECASE)


@dataclass(frozen=True)
class Placed:
    """An entity as the drawing shows it. Rows (x, y, z, 1) times the matrix are in the drawing's coordinates."""

    entity: Any = None
    matrix: np.ndarray = field(default_factory=lambda: np.eye(4))
    layer: str = "0"
    line_type: str = "Continuous"
    clip: shapely.Geometry | None = None
    references: tuple[Placed, ...] = ()  # those of the blocks that hold it
    has_inverted_clip: bool = False

    @property
    def name(self) -> str:
        return f"the {self.entity.dxftype()} on layer '{self.layer}'"

    def seen_from_above(self, points: np.ndarray) -> np.ndarray:
        """A curve may lie at any height, but a tilted one would be distorted."""
        points = points @ self.matrix[:3, :3] + self.matrix[3, :3]
        if len(points) and np.ptp(points[:, 2]) > TOLERANCE * np.ptp(points[:, :2], axis=0).max():
            raise InputError(f"{self.name} is not parallel to the x-y plane; export a flat, 2D drawing")
        return points[:, :2]


class Blocks:
    def __init__(self, ezdxf: Any, document: Any) -> None:
        self._decode = ezdxf.decode_dxf_unicode
        self._document = document
        self._count = 0
        self.layers = {self._decode(entry.dxf.name).casefold(): entry for entry in document.layers}
        self._is_broken = {
            entry.dxf.name.casefold(): any(tag.code == 49 and tag.value < 0 for tag in entry.pattern_tags.tags)
            for entry in document.linetypes
        }

    def is_dashed(self, placed: Placed) -> bool:
        """A line type that the file does not define is judged by its name."""
        return self._is_broken.get(placed.line_type.casefold(), bool(_BROKEN_BY_NAME.search(placed.line_type)))

    def placed(self, entities: Iterable[Any], outer: Placed) -> Iterator[Placed]:
        """All but notes. A reference stays as it is only if its block is not in the file."""
        for entity in entities:
            if entity.dxftype() in _NOTES:
                continue
            self._tally(1)
            if not entity.dxf.is_supported("layer"):  # of a kind that ezdxf does not know
                yield replace(outer, entity=entity, layer=entity.graphic_properties().get("layer", outer.layer))
            elif not entity.dxf.invisible:
                here = self._styled(entity, outer)
                yield from self._inserted(here) if entity.dxftype() == "INSERT" else [here]

    def _tally(self, count: int) -> None:
        self._count += count
        if self._count > MOST_COPIES:
            raise InputError(f"with its blocks in place, it has over {MOST_COPIES:,} entities")

    def _styled(self, entity: Any, outer: Placed) -> Placed:
        """In a block, layer 0 and the line type BYBLOCK stand for those of the reference."""
        layer = outer.layer if entity.dxf.layer == "0" else self._decode(entity.dxf.layer)
        line_type = entity.dxf.linetype
        if line_type.upper() == "BYBLOCK":
            line_type = outer.line_type
        elif line_type.upper() == "BYLAYER":
            entry = self.layers.get(layer.casefold())
            line_type = "Continuous" if entry is None else entry.dxf.linetype
        return replace(outer, entity=entity, layer=layer, line_type=line_type)

    def _inserted(self, here: Placed) -> Iterator[Placed]:
        insert = here.entity
        block = self._document.blocks.get(insert.dxf.name)
        if block is None or (block.block.is_xref or block.block.is_xref_overlay) and not len(block):
            yield here
            return
        if any(outer.entity is insert for outer in here.references):
            raise InputError(f"the block '{insert.dxf.name}' holds itself")
        self._tally(insert.mcount - 1)
        for copy in insert.multi_insert() if insert.mcount > 1 else [insert]:
            matrix = np.array(list(copy.matrix44().rows())) @ here.matrix
            inner = replace(here, matrix=matrix, references=(*here.references, here))
            yield from self.placed(block, _clipped(inner))


def _clipped(inner: Placed) -> Placed:
    """By the reference's own clipping boundary, which is in the coordinates of the block."""
    from ezdxf.xclip import XClip

    clip = XClip(inner.entity)
    if not clip.has_clipping_path or not clip.is_clipping_enabled:
        return inner
    if clip.is_inverted_clip:
        return replace(inner, has_inverted_clip=True)
    boundary = inner.seen_from_above(rows(clip.get_block_clipping_path().vertices))
    return replace(inner, clip=within(filled([boundary], even_odd), inner.clip))
