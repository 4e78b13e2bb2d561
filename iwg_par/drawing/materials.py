"""Draw which material lies where."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle, islice
from typing import Any, Protocol

import numpy as np

from iwg_par.drawing.figures import matplotlib
from iwg_par.drawing.lines import Lines, draw_edges
from iwg_par.drawing.views import View

COLOURS = ("#d1495b", "#30638e", "#edae49", "#4f9d69", "#8e6bb8", "#66c7d6", "#8c564b", "#f19cbb", "#b5bd22")
_REST = "#e4e1d9"  # of the last material, which is mostly the background
_REST_BESIDE_VOIDS = "#b0aa9b"  # darker, so that a thin void shows in it
_MOST_NAMED = 12


class Named(Protocol):
    name: str
    is_void: bool


def _palette(materials: Sequence[Named]) -> np.ndarray:
    rest = _REST_BESIDE_VOIDS if any(material.is_void for material in materials) else _REST
    colours = [*islice(cycle(COLOURS), len(materials) - 1), rest]
    return matplotlib("colors").to_rgba_array(
        ["white" if material.is_void else colour for material, colour in zip(materials, colours, strict=True)]
    )


def draw_materials(
    panels: list[Any], views: list[View], images: Sequence[np.ndarray], materials: Sequence[Named], lines: Lines | None
) -> None:
    """The images hold the materials' numbers, or NaN. Pieces get a rim of their own colour, so that thin ones show."""
    palette, names = _palette(materials), [f"{one.name}{' (void)' * one.is_void}" for one in materials]
    for axes, view, image in zip(panels, views, images, strict=True):
        colours = np.vstack([palette, np.zeros(4)])[np.rint(np.nan_to_num(image, nan=-1)).astype(int)]
        axes.imshow(colours, origin="lower", extent=view.extent, interpolation="nearest")
    if lines:
        draw_edges(axes, lines.edges, 0.35)
        colours = palette[lines.materials]
        pieces = matplotlib("collections").PolyCollection(
            lines.pieces, facecolors=colours, edgecolors=colours, linewidths=1.2, joinstyle="round"
        )
        axes.add_collection(pieces, autolim=False)
    keys = [matplotlib("patches").Patch(facecolor=colour, edgecolor="grey") for colour in palette[:_MOST_NAMED]]
    labels = [" " + name.replace("$", r"\$") for name in names[:_MOST_NAMED]]  # a leading _ would hide one
    more = f"{_MOST_NAMED} of {len(names)}" if len(names) > _MOST_NAMED else None
    axes.legend(keys, labels, title=more, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, handletextpad=0.3)
