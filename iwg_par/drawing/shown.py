"""A figure that pyplot does not know, so that a notebook shows it once, and a loop of plots holds no memory."""

from __future__ import annotations

import io

from matplotlib.figure import Figure


class ShownFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks draw a plain Figure only after pyplot has been used."""
        png = io.BytesIO()
        self.savefig(png, format="png", bbox_inches="tight")
        return png.getvalue()
