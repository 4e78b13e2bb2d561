"""What ImageJ, OME and GeoTIFF note beside a TIFF's pixels: their size, and what their numbers mean."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from iwg_par.shapes.images.raster import Raster
from iwg_par.shapes.images.spacing import Spacing, stated

_GDAL_NODATA, _MODEL_PIXEL_SCALE, _MODEL_TRANSFORMATION = 42113, 33550, 34264
_GEOGRAPHIC = 2  # GeoTIFF's model of longitude and latitude
_SIGNED = (0, -32768, 1)  # ImageJ's calibration of signed 16-bit data: a straight line, its offset and its slope
_HUGE = 1e38  # near the end of single precision, which programs print with too few digits


def _calibration(file: Any) -> tuple[Any, ...] | None:
    note = file.imagej_metadata or {}
    return tuple(note.get(key) for key in ("cf", "c0", "c1")) if "cf" in note else None


def _with_no_data(raster: Raster, text: str) -> Raster:
    values = raster.values
    number = float(text.strip("\0 ").replace(",", "."))
    if values.dtype.kind == "f" and not abs(number) < _HUGE:
        is_missing = np.isnan(values) | (values * math.copysign(1, number) > _HUGE)
        number = float(np.finfo(values.dtype).min)  # a label can name it, unlike NaN
        values = np.where(is_missing, values.dtype.type(number), values)
    else:
        is_missing = values == (values.dtype.type(number) if values.dtype.kind == "f" else number)
    return replace(raster, values=values, no_data=number) if is_missing.any() else raster


def as_noted(raster: Raster, file: Any, page: Any) -> Raster:
    """With the values that the file's own program shows."""
    if raster.is_colour:
        return raster
    if page.dtype == np.uint16 and _calibration(file) == _SIGNED:
        return Raster((raster.values.astype(np.int32) + _SIGNED[1]).astype(np.int16))
    text = page.tags.valueof(_GDAL_NODATA)
    return _with_no_data(raster, str(text)) if text else raster


def warnings(file: Any, page: Any, dimension: int) -> Iterator[str]:
    if _calibration(file) not in (None, _SIGNED):
        yield "ImageJ shows its values through a calibration, which is not applied: they count as they are stored"
    if dimension == 3 and (text := page.tags.valueof(_GDAL_NODATA)):
        yield f"{str(text).strip(chr(0))} marks no data, but in 3D that makes no void; give that label a beta of 0"


def _pixel_sides(page: Any) -> list[float]:
    """dy and dx, from the pixels per unit."""
    fractions = (page.tags.valueof(name, (1, 1)) for name in ("YResolution", "XResolution"))
    return [units / pixels if pixels else math.nan for pixels, units in fractions]


def _of_map(page: Any, dimension: int) -> Spacing | None:
    if _MODEL_PIXEL_SCALE in page.tags:
        dx, dy = page.tags[_MODEL_PIXEL_SCALE].value[:2]
    else:
        dx, dy = np.linalg.norm(np.reshape(page.tags[_MODEL_TRANSFORMATION].value, (4, 4))[:2, :2], axis=0)
    doubt = ""
    if (page.geotiff_tags or {}).get("GTModelTypeGeoKey") == _GEOGRAPHIC:
        doubt = "its pixel size is in degrees, which are not equally long along x and y"
    return stated([math.nan, dy, dx][-dimension:], "the GeoTIFF tags", doubt=doubt)


def _of_note(note: dict[str, Any], page: Any, dimension: int, source: str) -> Spacing | None:
    dy, dx = _pixel_sides(page)
    if not ({"unit", "spacing"} & set(note) or dx != dy):
        return None
    doubt = ""
    if dimension == 3 and "spacing" not in note and dx != 1:
        doubt = "it states no distance between its slices, so that is 1, as in ImageJ"
    unit = str(note.get("unit", ""))
    units = [str(note.get("zunit", unit)), str(note.get("yunit", unit)), unit]
    return stated([note.get("spacing", 1), dy, dx][-dimension:], source, units[-dimension:], doubt)


def spacing(file: Any, page: Any, ome_pixels: dict[str, str], dimension: int) -> Spacing | None:
    if any(key.startswith("PhysicalSize") for key in ome_pixels):
        keys = [f"PhysicalSize{axis}" for axis in "ZYX"[-dimension:]]
        units = [ome_pixels.get(f"{key}Unit", "um") for key in keys]
        return stated([ome_pixels.get(key, math.nan) for key in keys], "the OME header", units)
    if file.is_imagej:
        return _of_note(file.imagej_metadata, page, dimension, "the ImageJ header")
    if _MODEL_PIXEL_SCALE in page.tags or _MODEL_TRANSFORMATION in page.tags:
        return _of_map(page, dimension)
    with suppress(ValueError, TypeError, KeyError):
        note = json.loads(page.description)
        if np.ndim(note["spacing"]) == 0:
            return _of_note(note, page, dimension, "tifffile's note")
        steps = tuple(map(float, note["spacing"]))
        if len(steps) == dimension:
            return Spacing(steps, "tifffile's note", is_ordered=False)
    # A plain resolution is meant for printing, so only the pixels' proportions count.
    dy, dx = _pixel_sides(page)
    return stated([math.nan, dy / dx, 1][-dimension:], "the resolution tags") if abs(dy - dx) > 1e-3 * dx > 0 else None
