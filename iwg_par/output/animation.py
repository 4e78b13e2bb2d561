"""u against time as a GIF. The frames wait in files, so that they share one scale and outlast a killed run."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.drawing import fields
from iwg_par.drawing.figures import matplotlib
from iwg_par.drawing.picture import Picture
from iwg_par.equations.field import Field
from iwg_par.errors import InputError, optional_module
from iwg_par.files.writing import require_writable, write_whole
from iwg_par.parallel.collective import Comm, on_root
from iwg_par.results.probing import sample

MOST_FRAMES = 200
_MILLISECONDS = 5000  # for the whole run, within the limits for one frame
_FRAME_MILLISECONDS = 40, 500


def require_animatable(path: Path) -> None:
    matplotlib("figure")  # which brings Pillow
    if path.suffix.lower() != ".gif":
        raise InputError(f"cannot write {path}: an animation's name ends in .gif")
    require_writable(path)


def save_frame(path: Path, field: Field, view: dict[str, Any]) -> None:
    """Collective. u and the materials on the pixels of each view."""
    picture = Picture(field.domain.comm, field.domain.cut.mesh.box, None, None, "", **view)
    images = [rows[[0, -1]] for rows in picture.sampled(functools.partial(sample, field))]

    def write(to: Path) -> None:
        with to.open("wb") as file:
            np.savez_compressed(file, *images, shown=repr(view))

    on_root(picture.comm, lambda: write_whole(path, write))


def _frame(path: Path, view: dict[str, Any]) -> list[np.ndarray] | None:
    """None if it is missing, or shows another view."""
    if not path.is_file():
        return None
    with np.load(path) as stored:
        return [stored[name] for name in stored.files if name != "shown"] if stored["shown"] == repr(view) else None


def write_animation(
    path: Path, frames: Sequence[tuple[float, Path]], alone: Comm, box: np.ndarray, view: dict[str, Any], title: str
) -> int:
    """From times and their files, on one rank. Returns how many of them could be shown."""
    image_of = optional_module("PIL.Image", "plots", "an animation")
    ranges = {
        file: fields.range_of([rows[0] for rows in images]) for _, file in frames if (images := _frame(file, view))
    }
    limits = np.array([[min(one[0] for one in ranges.values()), max(one[1] for one in ranges.values())]])
    pictures = []
    for t, file in (frame for frame in frames if frame[1] in ranges):
        picture = Picture(alone, box, None, None, f"{title}, t = {t:g}", **view)

        def draw(panels: list[Any], file: Path = file, views: Any = picture.views) -> None:
            images = _frame(file, view) or []
            fields.draw_u(panels, views, [rows[0] for rows in images], limits)
            for axes, own, rows in zip(panels, views, images, strict=True):
                fields.draw_outlines(axes, own, rows[1], None, with_edges=False)

        canvas = matplotlib("backends.backend_agg").FigureCanvasAgg(picture.drawn(draw))
        canvas.draw()
        pictures.append(image_of.fromarray(np.asarray(canvas.buffer_rgba())[..., :3].copy()).quantize())
    duration = int(np.clip(_MILLISECONDS / len(pictures), *_FRAME_MILLISECONDS))
    options = {"format": "GIF", "save_all": True, "append_images": pictures[1:], "duration": duration, "loop": 0}
    write_whole(path, lambda to: pictures[0].save(to, **options))
    return len(pictures)
