"""Pictures of a solution. It is sampled on pixels, so their cost hardly grows with the mesh."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from iwg_par.drawing import fields
from iwg_par.drawing.lines import Lines
from iwg_par.drawing.materials import Named, draw_materials
from iwg_par.drawing.picture import Picture
from iwg_par.errors import choice
from iwg_par.output.solved import Outlined, Solved
from iwg_par.parallel.collective import on_root

FIELDS = ("u", "flux", "materials", "error")


def plot_materials(
    picture: Picture,
    materials: Sequence[Named],
    materials_at: Callable[[np.ndarray], np.ndarray],
    lines: Lines | None = None,
) -> Any:
    """Collective, as is `materials_at`, which takes points (n, d) to the materials' numbers, or to NaN."""
    images = picture.sampled(materials_at)
    return picture.drawn(lambda panels: draw_materials(panels, picture.views, images, materials, lines))


def plot_solution(picture: Picture, solved: Solved, field: str) -> Any:
    """Collective."""
    field, views = on_root(solved.comm, lambda: choice(field, FIELDS, "field")), picture.views
    lines = solved.lines_within(views[0].box) if isinstance(solved, Outlined) else None
    if field == "materials":
        return plot_materials(picture, solved.materials, solved.materials_at, lines)
    samples = picture.sampled(solved.sample)
    errors = picture.sampled(solved.error) if field == "error" else []

    def draw(panels: list[Any]) -> None:
        if field == "u":
            fields.draw_u(panels, views, [rows[0] for rows in samples])
        elif field == "flux":
            fields.draw_flux(panels, views, [rows[1:-1] for rows in samples])
        else:
            fields.draw_error(panels, views, errors, solved.has_exact)
        for axes, view, rows in zip(panels, views, samples, strict=True):
            fields.draw_outlines(axes, view, rows[-1], lines, with_edges=field != "flux")

    return picture.drawn(draw)
