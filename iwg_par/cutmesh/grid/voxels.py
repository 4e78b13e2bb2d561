"""Lay a problem's scans over one rank's block: the labels of its image, and betas that have a value a voxel."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from iwg_par.cutmesh.grid.shared_tile import SharedTile
from iwg_par.cutmesh.pixels import betas_to_extend, check_cover, label_places, wrapped_axes
from iwg_par.cutmesh.staircase import REACH, PixelShare
from iwg_par.errors import at_place
from iwg_par.geometry.material_map import LevelSet
from iwg_par.mesh.block import Block
from iwg_par.parallel.collective import reduced, together
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.shapes import Scan
from iwg_par.shapes.images.labels import Legend
from iwg_par.shapes.images.pixel_grid import PixelGrid, Window, along_coordinates
from iwg_par.shapes.images.pixel_values import PixelValues
from iwg_par.shapes.images.smoothing import SmoothLabels

_MOST_KEPT = 1 << 22  # voxels; a rank with more reads them again for the next solve, which takes far longer anyway
_MARGIN = 2  # cells
_REACH = 6  # voxels, over which a beta is extended
_ROUNDING = 1e-6  # in voxels


@dataclass
class Voxels:
    owners: PixelValues | None  # unsmoothed labels: the material of each voxel in this rank's window
    level_sets: dict[int, LevelSet]  # smoothed labels, valid in this rank's block and two cells around it
    share: Callable[[], PixelShare] | None = None  # collective


def _touched(grid: PixelGrid, block: Block, box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The range of voxels that a box and its margin touch, as if the grid had no end."""
    low, high = grid.in_pixels(box + np.outer([-_MARGIN, _MARGIN], block.steps))
    return np.floor(low + _ROUNDING).astype(int), np.ceil(high - _ROUNDING).astype(int)


def _window(grid: PixelGrid, block: Block, box: np.ndarray, reach: int) -> Window:
    """Those of them that exist, and `reach` more. There is at least one."""
    low, high = _touched(grid, block, box)
    low = np.clip(low - reach, 0, np.subtract(grid.counts, 1))
    return grid.window(low, np.clip(high + reach, low + 1, grid.counts))


def _share(used: Window, block: Block) -> Window:
    """This rank's part of the voxels in use. Each belongs to one rank, and lies in that rank's window."""
    ends = np.round(used.whole.in_pixels(block.own_box)).astype(int)
    cells = np.array([block.low, block.high])
    ends = np.select([cells == 0, cells == block.counts], [used.low, used.high], ends.clip(used.low, used.high))
    return used.whole.window(*ends)


def _slices(part: Window, window: Window) -> tuple[slice, ...]:
    return tuple(map(slice, (part.low - window.low).tolist(), (part.high - window.low).tolist()))


def _owners(problem: CompiledProblem, image: Scan, block: Block, window: Window, share: Window) -> PixelValues:
    """Collective."""
    counted = _slices(share, window)[::-1]
    with together(block.comm):
        key = window.low.tolist(), window.counts, counted
        legend = image._remembered("legend", key, lambda: Legend(image._part(window), counted))
    table = problem.materials_of_kinds(legend, block.comm.allreduce)
    if legend.codes.size > _MOST_KEPT:
        image._forget("legend")
    with together(block.comm):
        return PixelValues(window, along_coordinates(table[legend.codes]))


def _load_betas(problem: CompiledProblem, block: Block, reach: int) -> None:
    for material in problem.materials:
        if (scan := material.beta_scan) and (beta := material.pixel_beta):
            beta.grid = window = _window(scan._grid, block, block.own_box, reach)
            with at_place(f"{material.place}: beta"):
                beta.values = scan._values_in(window)


def _extend(beta: PixelValues, is_own: np.ndarray, block: Block) -> None:
    """Collective. Beyond the reach, the material's greatest value stands in."""
    with together(block.comm):
        own = beta.values[is_own]
        greatest = float(own[np.isfinite(own)].max(initial=0))
    if (greatest := float(reduced(block.comm, greatest, "MAX"))) > 0:
        with together(block.comm):
            beta.extend_nearby(is_own, _REACH, greatest)


def _smoothed(
    problem: CompiledProblem, image: Scan, block: Block, used: Window, share: Window, owners: np.ndarray
) -> dict[int, LevelSet]:
    """Collective. `owners` are those of the share."""
    wraps = wrapped_axes(image._grid, block)
    tile = SharedTile(block.comm, used.counts, wraps, share.low - used.low, share.high - used.low)
    low, high = _touched(used, block, block.own_box)
    low, high = np.where(wraps, [low, high], np.clip([low, high], 0, used.counts))
    ranges = np.array([used.low, used.high, low, high]).tolist()
    key = [material.labels for material in problem.materials], wraps, ranges
    if tile.total(int(not image._has("smooth", key))):  # one rank cannot smooth without the others
        image._forget("smooth")
    smooth = image._remembered("smooth", key, lambda: SmoothLabels(owners, used, tile, (low, high)))
    places = label_places(problem)
    return {index: LevelSet(smooth.level_set(index), places[index]) for index in places if index in smooth.labels}


def _pixel_share(image: Scan, block: Block, used: Window, share: Window, owners: np.ndarray) -> PixelShare:
    """Collective. `owners` are those of the share. They are moved in the order in which the scan stores them."""
    low = share.low - used.low
    high = share.high - used.low
    tile = SharedTile(block.comm, used.counts[::-1], wrapped_axes(image._grid, block)[::-1], low[::-1], high[::-1])
    return PixelShare(used, low, tile.padded(owners.T, REACH).T)


def load_voxels(problem: CompiledProblem, block: Block) -> Voxels:
    """Collective. Also fills each material's `pixel_beta` with this rank's window."""
    if not problem.scans:
        return Voxels(None, {})
    warnings = dict.fromkeys(warning for scan in problem.scans for warning in check_cover(scan, block))
    problem.warnings += [warning for warning in warnings if warning not in problem.warnings]
    extended = betas_to_extend(problem)
    reach = _REACH if extended else 0
    with together(block.comm):
        _load_betas(problem, block, reach)
    if not ((image := problem.image) and problem.has_labels):
        return Voxels(None, {})
    used, window = (_window(image._grid, block, box, reach) for box in (block.box, block.own_box))
    share = _share(used, block)
    owners = _owners(problem, image, block, window, share)
    for index, beta in extended.items():
        _extend(beta, owners.values == index, block)
    own = image, block, used, share, owners.values[_slices(share, window)]
    if image._is_smooth:
        return Voxels(None, _smoothed(problem, *own), functools.partial(_pixel_share, *own))
    return Voxels(owners, {}, functools.partial(_pixel_share, *own))
