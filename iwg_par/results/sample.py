"""What an image's labels tell of the sample, without a solve: its surfaces, and whether a core is straight."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.cutmesh.cut_mesh import CutMesh
from iwg_par.cutmesh.staircase import REACH
from iwg_par.parallel.collective import reduced, together
from iwg_par.problem.no_data import OUTSIDE, outside_label
from iwg_par.shapes.images.pixel_grid import PixelGrid

_EVEN = 0.05  # of the mean cross-section: the standard deviation at which the value is about 0.25% too low


@dataclass
class Sample:
    specific_surface: dict[str, float] | None = None
    uneven_axes: tuple[int, ...] = ()  # along which the cross-section of the sample varies


def _sections(cut: CutMesh, outside: int) -> list[np.ndarray]:
    """Collective. For each axis, the pixels of the sample in each layer across it."""
    share = cut.pixel_share()
    assert share
    counts = np.array(share.grid.counts)
    sections = np.zeros((len(counts), counts.max()))
    with together(cut.mesh.comm):
        is_inside = share.materials[(slice(REACH, -REACH),) * len(counts)] != outside
        for axis, low in enumerate(share.low if share.is_counted else []):
            own = is_inside.sum(axis=tuple(np.delete(np.arange(len(counts)), axis)))
            sections[axis, low : low + len(own)] = own
    return [row[:count] for count, row in zip(counts, reduced(cut.mesh.comm, sections), strict=True)]


def sample_of(cut: CutMesh) -> Sample:
    """Collective."""
    problem = cut.problem
    if problem.image is None or cut.pixel_areas is None:
        return Sample()
    grid = problem.image._grid
    names = {index: material.name for index, material in enumerate(problem.materials)}
    pixels = float(np.prod(grid.counts, dtype=float))
    sample = Sample()
    if outside_label(problem.image) is not None:
        sections = _sections(cut, outside := list(names.values()).index(OUTSIDE))
        sample.uneven_axes = tuple(axis for axis, row in enumerate(sections) if row.std() > _EVEN * row.mean())
        pixels = sections[0].sum()
        del names[outside]
    has_other_shapes = any(material.level_set or material.regions for material in problem.materials)
    if pixels and not has_other_shapes and grid.coincides_with(PixelGrid(grid.counts, cut.mesh.box)):
        numbers = problem.given_numbers
        between = cut.pixel_areas[0][: len(numbers), : len(numbers)] * (numbers[:, None] != numbers)
        areas = np.bincount(numbers, between[:, list(names)].sum(axis=1)) / (pixels * grid.steps.prod())
        sample.specific_surface = {name: float(areas[numbers[index]]) for index, name in names.items()}
    return sample
