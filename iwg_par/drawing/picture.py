"""One picture, from its arguments to its file. All ranks sample it on pixels, and rank 0 alone draws it."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.arrays.axes import AXES
from iwg_par.drawing.figures import matplotlib, new_figure, require_plottable, save
from iwg_par.drawing.perspective import Camera, cameras_of
from iwg_par.drawing.views import View, views_of, window_of
from iwg_par.errors import InputError
from iwg_par.parallel.collective import Comm, on_root, together

Target = str | os.PathLike[str] | None


def views_and_cameras(
    domain: np.ndarray, box: Any, plane: Any, view: Any, is_single: bool = False
) -> tuple[list[View], list[Camera]]:
    """A picture has either the one or the other."""
    if view is None or isinstance(view, str) and view.strip().lower() == "slices":
        return views_of(domain, box, plane, is_single), []
    if domain.shape[1] == 2:
        raise InputError("a view shows the surfaces of a 3D problem, but this one is 2D")
    if plane is not None:
        raise InputError("a plane draws a slice, and a view the surfaces; give one of them")
    return [], cameras_of(window_of(domain, box), view, is_single, box is not None)


class Picture:
    """All methods are collective. Rank 0's arguments count, so only it needs an `ax`."""

    def __init__(
        self,
        comm: Comm,
        domain: np.ndarray,
        path: Target,
        ax: Any,
        title: str,
        box: Any,
        plane: str | None = None,
        view: Any = None,
    ) -> None:
        def checked() -> tuple[list[View], list[Camera]]:
            if not isinstance(path, str | os.PathLike | None):
                raise InputError(f"a plot's path must be a file name, not {type(path).__name__}; axes go in `ax=`")
            if not isinstance(ax, matplotlib("axes").Axes | None):
                raise InputError(f"`ax` must be one Matplotlib Axes, not {type(ax).__name__}")
            if path is not None:
                require_plottable(Path(path))
            return views_and_cameras(domain, box, plane, view, ax is not None)

        self.comm, self._path, self._ax, self._title = comm, path, ax, title
        self.views, self.cameras = on_root(comm, checked)

    def sampled(self, function: Callable[[np.ndarray], np.ndarray]) -> list[np.ndarray]:
        """For each view. `function` takes points (n, d) to (..., n), and this makes (..., rows, columns) of that."""
        images = []
        for points in (view.points() for view in self.views):
            values = function(points.reshape(-1, points.shape[-1]))
            images.append(values.reshape(*values.shape[:-1], *points.shape[:-1]))
        return images

    def _new_panels(self) -> list[Any]:
        ratios = [view.ratio if view.is_to_scale else float(np.clip(view.ratio, 0.35, 2)) for view in self.views]
        ratios += [max(camera.ratio, 0.35) for camera in self.cameras]
        widths = 1 / np.array(ratios)  # at a height of 1
        height = min(4.4 + bool(self.cameras), 8.6 / widths.sum())
        figure = new_figure(height * widths.sum() + 0.7 * len(widths) + 1.3, height + 1)
        panels = list(figure.subplots(1, len(widths), squeeze=False, width_ratios=widths)[0])
        figure.set_layout_engine("constrained")
        return panels

    def _frame(self, panels: list[Any]) -> None:
        for axes, view in zip(panels, self.views, strict=False):
            axes.set(xlim=view.extent[:2], ylim=view.extent[2:], aspect="equal" if view.is_to_scale else "auto")
            axes.set(xlabel=AXES[view.axes[0]], ylabel=AXES[view.axes[1]])
            for name, length in (("x", 1 / view.ratio), ("y", view.ratio)):
                axes.locator_params(
                    name, nbins=2 if view.is_to_scale and length < 0.3 else 6 if len(panels) == 1 else 4
                )
        captions = [view.caption for view in self.views] + [camera.caption for camera in self.cameras]
        for axes, caption in zip(panels, captions, strict=True):
            if heading := ", ".join(filter(None, [str(self._title) * (len(panels) == 1), caption])):
                axes.set_title(heading, parse_math=False)
        if self._title and len(panels) > 1:
            panels[0].figure.suptitle(self._title, parse_math=False)

    def drawn(self, draw: Callable[[list[Any]], None]) -> Any:
        """`draw` gets the axes of each view. Returns the new figure or the given axes; None with a path."""
        result = None
        with together(self.comm):
            if self.comm.rank == 0:
                panels = self._new_panels() if self._ax is None else [self._ax]
                draw(panels)
                self._frame(panels)
                if self._path is not None:
                    save(panels[0].figure.figure, Path(self._path))  # the whole figure, also from a subfigure
                else:  # a notebook shows the figure of given axes anyway, and would show it twice
                    result = panels[0].figure if self._ax is None else self._ax
        return result
