"""Cells that one chord cannot cut: first into convex parts, then into faces of one material.

No point is added to a cell's rim, so its neighbours, on this rank or another, need not know. These cells are few,
and the joining of their crossings is the only work that is done cell by cell.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from iwg_par.geometry.band import Band
from iwg_par.geometry.bends import bend_chord
from iwg_par.geometry.convex import convex_parts
from iwg_par.geometry.crossings import Crossings, find_crossings
from iwg_par.geometry.faces import Face, Side, split_face
from iwg_par.geometry.gluing import joints, without_flat_faces
from iwg_par.geometry.layout import Layout
from iwg_par.geometry.lockstep import Search, run_searches
from iwg_par.geometry.pieces import GLUED, Pieces
from iwg_par.geometry.rims import BENT, Outlines, Rims, interface_tangents, split_rims
from iwg_par.polygons import snap_distance
from iwg_par.ragged import following, offsets_of, row_of_entry


def _convex_outlines(cells: Outlines, tolerances: np.ndarray, first_diagonal: int) -> tuple[Outlines, np.ndarray]:
    """The parts, whose diagonals are numbered as further edges; and each part's row in `cells`."""
    parts, rows = [], []
    for row, (start, stop) in enumerate(itertools.pairwise(cells.offsets.tolist())):
        for part in convex_parts(cells.points[start:stop].tolist(), float(tolerances[row])):
            parts.append([start + corner for corner in part])
            rows.append(row)
    offsets = offsets_of(np.array([len(part) for part in parts], dtype=int))
    corners, row_of = np.array(list(itertools.chain(*parts)), dtype=int), np.array(rows, dtype=int)
    ends = corners[following(offsets)]
    edges, forward = cells.edges[corners].astype(np.int64), cells.forward[corners]
    diagonal = ends != following(cells.offsets)[corners]
    keys = np.minimum(corners, ends) * len(corners) + np.maximum(corners, ends)
    edges[diagonal] = first_diagonal + np.unique(keys[diagonal], return_inverse=True)[1]
    forward[diagonal] = (corners < ends)[diagonal]
    return Outlines(offsets, cells.points[corners], edges, forward, cells.cells[row_of], cells.ceilings[row_of]), row_of


def _with_diagonals(
    layout: Layout, bands: Mapping[int, Band], parts: Outlines, crossings: Crossings, first_diagonal: int
) -> Crossings:
    sides = np.flatnonzero((parts.edges >= first_diagonal) & parts.forward)
    sides = sides[np.argsort(parts.edges[sides])]
    starts, ends = parts.points[sides], parts.ends[sides]
    slopes = {material: band.slopes_of(parts.cells[parts.owners[sides]]) for material, band in bands.items()}
    diagonals, t = find_crossings(layout, starts, ends, slopes)
    return Crossings(
        np.concatenate([crossings.edges, first_diagonal + diagonals]),
        np.concatenate([crossings.points, starts[diagonals] + t * (ends - starts)[diagonals]]),
        np.concatenate([crossings.facets, first_diagonal + len(sides) + np.arange(len(t))]),
    )


def _rim_faces(layout: Layout, rims: Rims) -> Iterator[Face]:
    tangents, changes = np.zeros(len(rims.points), dtype=complex), rims.changes()
    tangents[changes] = interface_tangents(layout, rims, changes)
    columns = (rims.points, rims.facets, rims.materials, tangents)
    sides = [Side(*values) for values in zip(*(column.tolist() for column in columns), strict=True)]
    return (sides[start:stop] for start, stop in itertools.pairwise(rims.offsets.tolist()))


def _split_part(rim: Face, tolerance: float, links: Iterator[int]) -> Search[list[Face]]:
    faces, chords = split_face(rim, tolerance, links)
    bent = [chord for chord in chords if chord.misfit > BENT]
    for chord in sorted(bent, key=lambda chord: -abs(chord.end.start - chord.start.start)):  # outer ones first
        yield from bend_chord(faces, chord, tolerance, links)
    return faces


def _as_pieces(faces: list[Face], cells: list[int], joint_links: list[int | None], first_inner: int) -> Pieces:
    offsets = offsets_of(np.array([len(face) for face in faces], dtype=int))
    points = np.array([side.start for face in faces for side in face], dtype=complex)
    links = np.array([side.link for face in faces for side in face], dtype=int)
    inner = np.flatnonzero(links >= first_inner)
    one, other = inner[np.argsort(links[inner])].reshape(-1, 2).T
    twins = np.full(len(links), -1)
    twins[one], twins[other] = other, one
    owners = row_of_entry(offsets)
    wanted = np.array([-1 if link is None else link for link in joint_links], dtype=int)
    joint_sides, joint_of = np.flatnonzero(links == wanted[owners]), np.full(len(faces), -1)
    joint_of[owners[joint_sides]] = joint_sides
    links[joint_sides] = links[twins[joint_sides]] = GLUED
    open_inner = links >= first_inner
    links[open_inner] = first_inner + np.unique(links[open_inner], return_inverse=True)[1]
    materials = np.array([face[0].material for face in faces], dtype=int)
    return Pieces(offsets, points, links, twins, np.array(cells, dtype=int), materials, joint_of)


def subdivide(
    layout: Layout, bands: Mapping[int, Band], cells: Outlines, crossings: Crossings, first_inner: int, glue_all: bool
) -> Pieces:
    """Sides inside the cells become facets from `first_inner` on. With `glue_all`, each cell stays one element."""
    tolerances = snap_distance(cells.diameters, cells.origins)
    parts, rows = _convex_outlines(cells, tolerances, first_inner)
    rims = split_rims(layout, parts, _with_diagonals(layout, bands, parts, crossings, first_inner))
    links = itertools.count(max(first_inner, int(rims.facets.max(initial=0)) + 1))
    searches = map(_split_part, _rim_faces(layout, rims), tolerances[rows].tolist(), itertools.repeat(links))
    split_parts = run_searches(layout, list(searches), parts.ceilings)
    thickness = (cells.areas / cells.diameters**2).tolist()
    all_faces: list[Face] = []
    owners: list[int] = []
    joint_links: list[int | None] = []
    for row, group in itertools.groupby(zip(rows.tolist(), split_parts, strict=True), lambda entry: entry[0]):
        faces = without_flat_faces([face for _, part in group for face in part], first_inner, float(tolerances[row]))
        all_faces += faces
        owners += [cells.cells[row]] * len(faces)
        joint_links += joints(faces, first_inner, thickness[row], glue_all)
    return _as_pieces(all_faces, owners, joint_links, first_inner)
