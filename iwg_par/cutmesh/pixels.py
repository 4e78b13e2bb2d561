"""Lay a problem's pixels over a mesh: the labels of its image, and betas that have a value a pixel."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.points import position_text
from iwg_par.cutmesh.staircase import REACH, PixelShare
from iwg_par.errors import InputError
from iwg_par.geometry.material_map import Function, LevelSet
from iwg_par.geometry.surfaces import Implicit, Surfaces
from iwg_par.mesh.block import Block
from iwg_par.mesh.local import LocalMesh
from iwg_par.parallel.collective import reduced
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.shapes import Scan
from iwg_par.shapes.images.pixel_grid import PixelGrid
from iwg_par.shapes.images.pixel_values import PixelValues
from iwg_par.shapes.images.smoothing import SmoothLabels
from iwg_par.shapes.images.tiles import Tile

_SQUARENESS = 1e-9
_GRAIN = 0.1  # in pixels: how closely the cutter follows a smoothed interface
_SMALL_PART = 0.1  # of an image: a mesh that covers less probably has other units


def _centres_within(grids: list[PixelGrid], mesh: LocalMesh, order: int) -> np.ndarray | None:
    centres = np.empty((mesh.cell_count, mesh.points.shape[1]))
    for cells, corners in mesh.chunks():
        points = mesh.positions(corners)
        low = points.min(axis=0)
        high = points.max(axis=0)
        is_at_corner = np.minimum(points - low, high - points) <= _SQUARENESS * (high - low)
        # Order 1 takes such cells for a grid. Higher orders need only know that no pixel's side passes through them.
        are_boxes = order > 1 or len(corners) == 2 ** points.shape[-1] and is_at_corner.all()
        if not (are_boxes and all(grid.holds_each(low, high) for grid in grids)):
            return None
        centres[cells] = (low + high) / 2 if order == 1 else points.mean(axis=0)
    return centres


def centres_in_pixels(problem: CompiledProblem, mesh: LocalMesh, order: int) -> np.ndarray | None:
    """Collective. The cells' centres, if every cell on every rank lies within one pixel, so that none cuts it."""
    if not (grids := [scan._grid for scan in problem.scans if not scan._is_smooth]):
        return None
    centres = _centres_within(grids, mesh, order)
    return None if reduced(mesh.comm, int(centres is None)) else centres


def _box_text(box: np.ndarray) -> str:
    return f"{position_text(*box[0])} to {position_text(*box[1])}"


def check_cover(scan: Scan, mesh: LocalMesh | Block) -> list[str]:
    """Returns warnings."""
    boxes = f"the mesh runs from {_box_text(mesh.box)}, and {scan._name} from {_box_text(scan.box)}"
    if not scan._grid.covers(mesh.box):
        raise InputError(f"the mesh reaches beyond the pixels: {boxes}; change pixel_size or the mesh")
    if (share := np.prod(np.ptp(mesh.box, axis=0) / np.ptp(scan.box, axis=0))) < _SMALL_PART:
        return [f"only {100 * share:.2g}% of the pixels are used: {boxes}; check pixel_size, or use crop"]
    return []


def _sides(grid: PixelGrid, values: np.ndarray, mesh: LocalMesh) -> Surfaces:
    """Those near this rank's cells. They are not shortened, so that every partition cuts along the same."""
    runs = grid.sides_between(values)
    low = mesh.points.min(axis=0, initial=np.inf)
    high = mesh.points.max(axis=0, initial=-np.inf)
    return Surfaces(segments=[runs[((runs[:, 1] >= low - grid.steps) & (runs[:, 0] <= high + grid.steps)).all(axis=1)]])


def betas_to_extend(problem: CompiledProblem) -> dict[int, PixelValues]:
    """A smoothed interface or a contact reads beta just beyond its own pixels, where the file may hold anything."""
    image = problem.image
    materials = problem.materials
    if not (image and problem.has_labels and (image._is_smooth or any(one.has_contact for one in materials))):
        return {}
    return {
        index: one.pixel_beta
        for index, one in enumerate(materials)
        if one.pixel_beta and one.beta_scan and one.beta_scan._grid.coincides_with(image._grid)
        if not (one.level_set or one.regions)
    }


def extend_betas(problem: CompiledProblem) -> None:
    for index, beta in betas_to_extend(problem).items():
        beta.extend_from(problem.pixel_materials == index)


def zones_of(beta: PixelValues, mesh: LocalMesh) -> tuple[Function, Surfaces]:
    """A number for each value, and the sides at which it changes."""
    grid = beta.grid
    values = beta.values
    numbers = np.searchsorted(np.unique(values), values)
    return lambda points: numbers[grid.pixels_at(points)], _sides(grid, numbers, mesh)


def label_places(problem: CompiledProblem) -> dict[int, str]:
    """Of the materials whose labels give them a level set."""
    return {index: material.place for index, material in enumerate(problem.materials[:-1]) if material.labels}


def wrapped_axes(grid: PixelGrid, mesh: LocalMesh | Block) -> list[bool]:
    """Whether the image continues from its opposite side."""
    is_spanned = np.isclose(np.ptp(mesh.box, axis=0), np.ptp(grid.box, axis=0), rtol=1e-6, atol=0)
    return [axis in mesh.periodic and bool(spans) for axis, spans in enumerate(is_spanned)]


def pixel_share(problem: CompiledProblem, mesh: LocalMesh) -> PixelShare:
    """Every rank has the whole image, and the first counts it."""
    assert problem.image
    grid = problem.image._grid
    tile = Tile(grid.counts, wrapped_axes(grid, mesh))
    return PixelShare(grid, tile.low, tile.padded(problem.pixel_materials, REACH), mesh.comm.rank == 0)


def label_shapes(problem: CompiledProblem, mesh: LocalMesh) -> tuple[dict[int, LevelSet], list[Surfaces]]:
    """The level sets of the materials that have labels, and the surfaces to cut along."""
    assert problem.image
    grid = problem.image._grid
    owners = problem.pixel_materials
    places = label_places(problem)
    if problem.image._is_smooth:
        tile = Tile(grid.counts, wrapped_axes(grid, mesh))
        key = [material.labels for material in problem.materials], tile.is_periodic
        smooth = problem.image._remembered("smooth", key, lambda: SmoothLabels(owners, grid, tile))
        grain = _GRAIN * grid.steps.min()
        functions = {index: smooth.level_set(index) for index in places if index in smooth.labels}
        surfaces = [Surfaces(implicit=[Implicit(one, grain=grain)]) for one in functions.values()]
    else:

        def level_set(index: int) -> Function:
            return lambda points: 0.5 - (owners[grid.pixels_at(points)] == index)

        functions = {index: level_set(index) for index in places}
        surfaces = [_sides(grid, owners, mesh)]
    return {index: LevelSet(function, places[index]) for index, function in functions.items()}, surfaces
