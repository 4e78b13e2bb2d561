"""What an image's labels tell of the sample, without a solve: its surfaces, and whether a core is straight."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iwg_par.cutmesh.cut_mesh import CutMesh
from iwg_par.cutmesh.staircase import REACH
from iwg_par.parallel.collective import reduced, together
from iwg_par.problem.no_data import OUTSIDE, outside_label

_EVEN = 0.05  # of the mean cross-section: the standard deviation at which the value is about 0.25% too low


@dataclass
class Sample:
    specific_surface: dict[str, float] | None = None
    uneven_axes: tuple[int, ...] = ()  # along which the cross-section of the sample varies


def sample_of(cut: CutMesh) -> Sample:
    """Collective."""
    problem, comm = cut.problem, cut.mesh.comm
    if (share := cut.pixel_share()) is None:
        return Sample()
    names = [material.name for material in problem.materials]
    outside = None if outside_label(problem.image) is None else names.index(OUTSIDE)
    counts = np.array(share.grid.counts)
    with together(comm):
        areas = share.areas(len(names), outside)
        sections = np.zeros((len(counts), counts.max()))  # the pixels outside, in each layer across each axis
        if outside is not None and share.is_counted:
            is_outside = share.materials[(slice(REACH, -REACH),) * len(counts)] == outside
            for axis, low in enumerate(share.low):
                own = is_outside.sum(axis=tuple(np.delete(np.arange(len(counts)), axis)))
                sections[axis, low : low + len(own)] = own
    areas = reduced(comm, areas)
    inside = [counts.prod() / count - row[:count] for count, row in zip(counts, reduced(comm, sections), strict=True)]
    uneven = tuple(axis for axis, row in enumerate(inside) if row.std() > _EVEN * row.mean())
    has_other_shapes = any(material.level_set or material.regions for material in problem.materials)
    covers = np.allclose(share.grid.in_pixels(cut.mesh.box), [0 * counts, counts], atol=1e-3)
    if has_other_shapes or not covers or not inside[0].any():
        return Sample(None, uneven)
    volume = inside[0].sum() * share.grid.steps.prod()
    return Sample({name: float(areas[i] / volume) for i, name in enumerate(names) if i != outside}, uneven)
