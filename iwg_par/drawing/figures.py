"""Make and save figures."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from iwg_par.errors import InputError, optional_module
from iwg_par.files.printable import printable
from iwg_par.files.writing import require_writable, write_whole

_FORMATS = ("png", "pdf", "svg")


def matplotlib(module: str) -> Any:
    return optional_module(f"matplotlib.{module}", "plots", "a plot")


def require_plottable(path: Path) -> None:
    matplotlib("figure")
    if path.suffix[1:].lower() not in _FORMATS:
        raise InputError(f"cannot write {path}: a plot's name ends in .png, .pdf or .svg")
    require_writable(path)


def save(figure: Any, path: Path) -> None:
    require_plottable(path)
    for text in figure.findobj(matplotlib("text").Text):
        text.set_text(printable(text.get_text()))
    write_whole(path, lambda to: figure.savefig(to, format=path.suffix[1:].lower(), dpi=130, bbox_inches="tight"))


def new_figure(width: float, height: float) -> Any:
    matplotlib("figure")
    from iwg_par.drawing.shown import ShownFigure

    return ShownFigure(figsize=(width, height))
