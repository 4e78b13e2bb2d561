"""From triangles as files hold them, to closed shells that face outward."""

from __future__ import annotations

import numpy as np

from iwg_par.arrays.graphs import component_labels
from iwg_par.arrays.points import lengths, position_text
from iwg_par.arrays.ragged import best_of_each
from iwg_par.errors import InputError
from iwg_par.messages import counted
from iwg_par.shapes.solids import shells
from iwg_par.shapes.solids.rays import Rays
from iwg_par.shapes.solids.seams import stitched, welded
from iwg_par.shapes.solids.triangles import Edges, area_vectors, centres_of

_NOISE = 2e-6  # of the size: narrower cracks are rounding, and are closed without a word
_CRACKS = (1e-4, 5e-3)  # of the size: the narrow ones are closed first
_SMALL_HOLE = 0.1  # of its shell's area
_ONE_TRIANGLE = 0.5  # the same, for a hole with three sides
_STRAY = 0.01  # of the whole area: with more, open sheets are refused, not left out
_TRUSTED = 0.95  # of a shell's area must face one way, for that to tell a cavity from a body


def rounding_of(points: np.ndarray) -> float:
    """How far saving may have moved a point, judged from the digits that the coordinates have."""
    largest = float(np.abs(points).max())
    values = np.abs(points[:: len(points) // 2000 + 1]).ravel()
    values = values[values > 1e-12 * largest]
    if largest < 1e38 and (values.astype(np.float32) == values).all():
        return 2.0**-23 * largest
    mantissas = values / 10 ** np.floor(np.log10(values))
    for digits in range(6, 10):
        whole = mantissas * 10 ** (digits - 1)
        if (np.abs(whole - np.round(whole)) < 1e-5).all():
            return max(10.0 ** (np.ceil(np.log10(largest)) - digits), 2.0**-23 * largest)
    return 2.0**-48 * largest


class Repair:
    """Afterwards, the winding number of `triangles` is a whole number everywhere, and 0 only outside the solid."""

    def __init__(self, points: np.ndarray, triangles: np.ndarray, rounding: float | None = None) -> None:
        self.warnings: list[str] = []
        self._sheets: np.ndarray  # of the triangles, once they are oriented
        self._was_turned: np.ndarray
        self.points, triangles = welded(points, triangles)
        if not len(triangles):
            raise InputError("it has no triangles with three different corners")
        self._size = float(np.ptp(self.points, axis=0).max())
        self.rounding = min(rounding or rounding_of(self.points), 1e-4 * self._size)
        self._take(triangles)
        self._drop_repeats()
        self._stitch()
        self._orient_sheets()
        self._drop_inner_walls()
        self._orient_at_junctions()
        self._close_holes()
        self._orient_shells()

    def _take(self, triangles: np.ndarray) -> None:
        self.triangles = triangles
        self.edges = Edges(triangles)
        self._areas = lengths(area_vectors(self.points, triangles))

    def _keep(self, is_kept: np.ndarray) -> None:
        self._sheets = self._sheets[is_kept]
        self._was_turned = self._was_turned[is_kept]
        self._take(self.triangles[is_kept])

    def _place(self, triangle: int | np.integer) -> str:
        return position_text(*(float(f"{x:.6g}") for x in self.points[self.triangles[triangle]].mean(axis=0)))

    def _drop_repeats(self) -> None:
        """But not those of a face that two bodies share."""
        if self.edges.counts.max() <= 2:
            return
        corners = np.sort(self.triangles, axis=1)
        _, firsts, kinds, counts = np.unique(
            corners, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        is_repeated = counts[kinds.ravel()] > 1
        sides = np.flatnonzero(np.repeat(is_repeated, 3))
        count = len(self.triangles)
        groups = component_labels(count + len(self.edges.counts), sides // 3, count + self.edges.of_sides[sides])[
            :count
        ]
        at_odd_edges = groups[sides[self.edges.counts[self.edges.of_sides[sides]] % 2 == 1] // 3]
        is_attached = np.bincount(self.edges.of_sides, np.repeat(~is_repeated, 3)) > 0
        is_apart = is_repeated & ~np.isin(groups, groups[sides[is_attached[self.edges.of_sides[sides]]] // 3])
        is_dropped = is_repeated & np.isin(groups, at_odd_edges) | is_apart
        is_dropped[firsts] = False
        # A body that fills a cavity in another leaves no surface at all.
        if is_apart.any() and not is_repeated.all():
            a, b, c = self.triangles.T
            turns = np.bincount(kinds.ravel(), np.sign(b - a) * np.sign(c - b) * np.sign(a - c))
            rows = np.flatnonzero(is_apart & (turns[kinds.ravel()] == 0))
            around = Rays(self.points, self.triangles[~is_repeated])
            is_dropped[rows[around.winding_numbers(centres_of(self.points, self.triangles[rows])) % 2 == 1]] = True
        if is_dropped.any():
            self._take(self.triangles[~is_dropped])

    def _stitch(self) -> None:
        noise = max(_NOISE * self._size, 2 * self.rounding)
        gaps = np.zeros(len(self.points))
        for width in (noise, *(max(share * self._size, noise) for share in _CRACKS)):
            if (self.edges.counts == 1).any():
                triangles, widths = stitched(self.points, self.triangles, width, noise)
                gaps = np.maximum(gaps, widths)
                if not len(triangles):
                    raise InputError("it encloses nothing: its triangles have no area")
                self._take(triangles)
        if gaps.max() > 2 * noise:
            place = position_text(*(float(f"{x:.6g}") for x in self.points[gaps.argmax()]))
            self.warnings.append(f"cracks in its surface were closed; the widest, of {gaps.max():.2g}, is at {place}")

    def _orient_sheets(self) -> None:
        self._sheets, self._was_turned = shells.sheets_of(self.edges, self._areas)
        if self._was_turned.any():
            self._take(shells.turned(self.triangles, self._was_turned))

    def _drop_inner_walls(self) -> None:
        """And flaps. Such a sheet makes an odd number on every edge of its rim, and is the smallest there that does."""
        dropped = []
        while (is_odd := (self.edges.counts % 2 == 1) & (self.edges.counts > 1)).any():
            owners, rims = shells.rims_of(self.edges, self._sheets)
            areas = np.bincount(self._sheets, self._areas)
            openings = [np.bincount(self._sheets, row) for row in area_vectors(self.points, self.triangles).T]
            is_loose = np.bincount(owners, self.edges.counts[rims] % 2 == 0, len(areas)) == 0
            is_loose &= np.linalg.norm(openings, axis=0) >= _SMALL_HOLE * areas  # or else it is a body with a hole
            rows = np.flatnonzero(is_loose[owners] & is_odd[rims])
            smallest = rows[best_of_each(rims[rows], areas[owners[rows]])]
            walls = np.setdiff1d(owners[smallest], owners[np.setdiff1d(rows, smallest)])
            if not len(walls):
                break
            is_wall = np.isin(self._sheets, walls)
            if areas[walls].sum() > _NOISE * self._size**2:
                dropped.append(self._place((self._areas * is_wall).argmax()))
            self._keep(~is_wall)
            was_turned = self._was_turned
            self._orient_sheets()
            self._was_turned ^= was_turned
        if dropped:
            self.warnings.append(f"walls or flaps that have no thickness were left out, as at {dropped[0]}")

    def _orient_at_junctions(self) -> None:
        """Where bodies touch, so that more than two triangles meet, and the file has them face both ways."""
        is_junction = (self.edges.counts % 2 == 0) & (self.edges.counts > 2)
        if not is_junction.any():
            return
        balances = shells.unbalanced(self.edges)
        owners = shells.shells_of(self.edges, self._sheets)
        volumes = shells.volumes_of(self.points, self.triangles, owners)
        do_cancel = np.abs(volumes) <= self._step * np.bincount(owners, self._areas)
        sides = self.edges.sides_with(is_junction)
        sides = sides[(balances[self.edges.of_sides[sides]] != 0) | do_cancel[owners[sides // 3]]]
        if not len(sides):
            return
        rows = np.flatnonzero(np.isin(owners, owners[sides // 3]))
        signs = np.ones(len(owners), dtype=int)
        signs[rows] = shells.signs_by_parity(self.points, self.triangles[rows], self._sheets[rows], self._step)
        after = np.bincount(self.edges.of_sides, self.edges.directions * np.repeat(signs, 3))
        if signs[rows].any() and np.abs(after).sum() < max(np.abs(balances).sum(), 1):
            self.triangles = shells.turned(self.triangles, signs < 0)
            self._was_turned ^= signs < 0
            self._keep(signs != 0)

    @property
    def _step(self) -> float:
        """Far enough from a triangle to be clear of any other that coincides with it."""
        return max(4 * self.rounding, 1e-9 * self._size)

    def _fans(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The centres of the holes, and triangles from those to the rims, each with a triangle beside it."""
        edges, balances = self.edges, shells.unbalanced(self.edges)
        rims = np.repeat(np.arange(len(balances)), np.abs(balances))
        sides = edges.examples[rims]
        is_along = edges.directions[sides] * balances[rims] > 0
        starts, ends = np.where(
            is_along, [edges.ends[sides], edges.starts[sides]], [edges.starts[sides], edges.ends[sides]]
        )
        # The rims of two shells may touch at a point, so each has points of its own here.
        nodes = np.unique(self.shells[sides // 3] << 32 | np.array([starts, ends]), return_inverse=True)[1].reshape(
            2, -1
        )
        holes = component_labels(nodes.max(initial=-1) + 1, *nodes)[nodes[0]]
        centres = np.column_stack([np.bincount(holes, row) / np.bincount(holes) for row in self.points[starts].T])
        return centres, np.column_stack([starts, ends, len(self.points) + holes]), sides // 3

    def _close_holes(self) -> None:
        """And leave out or refuse the shells that enclose nothing."""
        self.shells = shells.shells_of(self.edges, self._sheets)
        areas = np.bincount(self.shells, self._areas)
        self._is_trusted = np.bincount(self.shells, self._areas * self._was_turned) <= (1 - _TRUSTED) * areas
        is_open = np.zeros(len(areas), dtype=bool)
        triangles, owners = self.triangles, self.shells
        if has_holes := shells.unbalanced(self.edges).any():
            centres, fans, beside = self._fans()
            holes = fans[:, 2] - len(self.points)
            self.points = np.concatenate([self.points, centres])
            sizes = np.bincount(holes, lengths(area_vectors(self.points, fans)))
            limits = np.where(np.bincount(holes) == 3, _ONE_TRIANGLE, _SMALL_HOLE)[holes] * areas[owners[beside]]
            is_open[owners[beside[sizes[holes] > limits]]] = True
            triangles = np.concatenate([triangles, fans.astype(triangles.dtype)])
            owners = np.append(owners, owners[beside])
        self._volumes = shells.volumes_of(self.points, triangles, owners)
        is_void = is_open | (np.abs(self._volumes) <= 1e-12 * self._size * areas)
        if is_void.any():
            worst = (areas * is_void).argmax()
            rows = np.flatnonzero(self.shells == worst)
            place = f"at {self._place(rows[self._areas[rows].argmax()])}"
            if is_open[worst]:
                rim = beside[(sizes[holes] * (self.shells[beside] == worst)).argmax()]
                place = f"is open beside {self._place(rim)}, and"
            if is_void.all() or areas[is_void].sum() > _STRAY * areas.sum():
                raise InputError(f"its surface {place} encloses nothing; export the part as a closed solid")
            if areas[is_void].sum() > _NOISE * self._size**2:
                count = counted(int(is_void.sum()), "loose sheet")
                self.warnings.append(f"{count} left out; the largest {place} encloses nothing")
        if has_holes:
            closed = np.unique(holes[~is_void[self.shells[beside]]])
            if len(closed := closed[sizes[closed] > _NOISE**2 * self._size**2]):
                largest = closed[sizes[closed].argmax()]
                place = position_text(*(float(f"{x:.6g}") for x in centres[largest]))
                self.warnings.append(
                    f"{counted(len(closed), 'hole')} in its surface closed; "
                    f"the largest, with an area of {sizes[largest]:.3g}, is at {place}"
                )
        if has_holes or is_void.any():
            self._take(triangles[~is_void[owners]])
            self.shells = (np.cumsum(~is_void) - 1)[owners[~is_void[owners]]]
            self._volumes = self._volumes[~is_void]
            self._is_trusted = self._is_trusted[~is_void]

    def _orient_shells(self) -> None:
        parents = shells.parents_of(self.points, self.triangles, self.shells, self._volumes, self._step)
        is_cavity = shells.cavities_among(self._volumes, parents, self._is_trusted)
        is_turned = (self._volumes < 0) != is_cavity
        if is_turned.any():
            self._take(shells.turned(self.triangles, is_turned[self.shells]))
        is_buried = (parents >= 0) & ~is_cavity & ~is_cavity[parents]
        if is_buried.any():
            place = self._place(is_buried[self.shells].argmax())
            self.warnings.append(
                f"the shell at {place} lies within a body and faces the same way, so it counts as solid; "
                "a cavity's triangles must face into the cavity"
            )
