"""Functions of degree two on many boxes. Their roots, and where those come and go, have closed forms."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

# A polynomial maps monomials to coefficients. A monomial is the sorted tuple of its factors' axes: () is the constant.
Terms = dict[tuple[int, ...], Any]
OFF_CENTRE = np.array([0.4137, 0.4671, 0.5573])  # where a sign is taken, since surfaces like to touch a box's middle
_TOUCHING = 1e-4  # of a box: complex roots this near to each other count as a double one
_PARALLEL = 1e-9  # two quadratic parts that differ by less are multiples of each other


def _add(terms: Terms, monomial: tuple[int, ...], coefficient: Any) -> None:
    monomial = tuple(sorted(monomial))
    terms[monomial] = terms[monomial] + coefficient if monomial in terms else coefficient


def _product(one: Terms, other: Terms) -> Terms:
    terms: Terms = {}
    for (first, a), (second, b) in itertools.product(one.items(), other.items()):
        _add(terms, first + second, a * b)
    return terms


def _without(monomial: tuple[int, ...], axis: int) -> tuple[int, ...]:
    """In the coordinates that remain."""
    return tuple(factor - (factor > axis) for factor in monomial if factor != axis)


@dataclass
class Quadrics:
    """One for each box. Terms that vanish in all of them may be left out."""

    dimension: int
    terms: Terms

    @staticmethod
    def in_cells(centres: np.ndarray, matrices: np.ndarray, gradients: np.ndarray, values: np.ndarray) -> Quadrics:
        """(u - c) . A (u - c) + g . (u - c) + k, from c (3, n), A (3, 3, n), g (3, n) and k."""
        pulled = np.einsum("ijn,jn->in", matrices, centres)
        terms: Terms = {(): values + np.einsum("in,in->n", pulled - gradients, centres)}
        for i in range(3):
            terms[(i,)] = gradients[i] - 2 * pulled[i]
            terms[i, i] = matrices[i, i]
        if any(matrices[i, j].any() for i, j in itertools.combinations(range(3), 2)):
            terms |= {(i, j): 2 * matrices[i, j] for i, j in itertools.combinations(range(3), 2)}
        return Quadrics(3, terms)

    def __len__(self) -> int:
        return len(self.terms[()])

    def take(self, rows: np.ndarray) -> Quadrics:
        return Quadrics(self.dimension, {monomial: a.take(rows) for monomial, a in self.terms.items()})

    def _substituted(self, replacements: Sequence[Terms], dimension: int) -> Quadrics:
        terms: Terms = {}
        for monomial, coefficient in self.terms.items():
            expanded: Terms = {(): coefficient}
            for axis in monomial:
                expanded = _product(expanded, replacements[axis])
            for key, value in expanded.items():
                _add(terms, key, value)
        return Quadrics(dimension, terms)

    def in_boxes(self, lows: np.ndarray, sizes: np.ndarray) -> Quadrics:
        return self._substituted([{(): lows[i], (i,): sizes[i]} for i in range(self.dimension)], self.dimension)

    def permuted(self, axes: np.ndarray) -> Quadrics:
        """Coordinate i of the result is coordinate axes[i] of this."""
        count, d = len(self), self.dimension
        places = axes * count + np.arange(count)
        terms: Terms = {(): self.terms[()]}
        for degree in (1, 2):
            stacked = np.concatenate([self.terms[(i,) * degree] for i in range(d)])
            terms |= {(i,) * degree: stacked.take(places[i]) for i in range(d)}
        if (0, 1) in self.terms and d == 2:
            terms[0, 1] = self.terms[0, 1]
        elif (0, 1) in self.terms:  # a mixed term is named by the axis that it lacks
            pairs = [(1, 2), (0, 2), (0, 1)]
            stacked = np.concatenate([self.terms[pair] for pair in pairs])
            terms |= {pair: stacked.take(places[i]) for i, pair in enumerate(pairs)}
        return Quadrics(d, terms)

    def fixed(self, axis: int, at: np.ndarray | int) -> Quadrics:
        """With one coordinate less."""
        terms: Terms = {}
        for monomial, coefficient in self.terms.items():
            power = monomial.count(axis)
            if isinstance(at, int):
                if at or not power:
                    _add(terms, _without(monomial, axis), coefficient)
            else:
                _add(terms, _without(monomial, axis), coefficient * at**power if power else coefficient)
        return Quadrics(self.dimension - 1, terms)

    def values(self, points: np.ndarray) -> np.ndarray:
        result = self
        for coordinate in points:
            result = result.fixed(0, coordinate)
        return result.terms[()]

    def gradients(self, points: np.ndarray, room: np.ndarray | None = None) -> np.ndarray:
        result = np.array([self.terms[(i,)] for i in range(self.dimension)])
        for monomial, coefficient in self.terms.items():
            if len(monomial) == 2:
                result[monomial[0]] += coefficient * points[monomial[1]]
                result[monomial[1]] += coefficient * points[monomial[0]]
        return result

    def survey(self) -> tuple[np.ndarray, np.ndarray]:
        """Whether a root may lie in the box, and the mean square of each derivative there."""
        centre = np.full((self.dimension, 1), 0.5)
        slopes = self.gradients(centre)
        squares = slopes**2
        least = self.values(centre)
        most = least.copy()
        for monomial, a in self.terms.items():
            if len(monomial) < 2:
                continue
            i, j = monomial
            if i == j:  # the range of g t + a t^2 for |t| <= 1/2
                g = np.abs(slopes[i])
                far = np.abs(a) / 4 + g / 2
                near = np.where(g < np.abs(a), g * g / np.maximum(4 * np.abs(a), 1e-300), g / 2 - np.abs(a) / 4)
                least -= np.where(a > 0, near, far)
                most += np.where(a > 0, far, near)
                squares[i] += a * a / 3
            else:
                least -= np.abs(a) / 4
                most += np.abs(a) / 4
                squares[[i, j]] += a * a / 12
        return (least < 0) & (most > 0), squares

    def roots(self) -> tuple[np.ndarray, np.ndarray]:
        """On the whole line: both (2, n) in order, or infinity; and whether the function is negative before them."""
        a, b, c = self.terms[0, 0], self.terms[(0,)], self.terms[()]
        with np.errstate(all="ignore"):
            discriminants = b * b - 4 * a * c
            half = -0.5 * (b + np.copysign(np.sqrt(discriminants), b))
            one, other = half / a, c / half
            # Where a surface touches a face, the rule needs a break, or a point of it could lie just there.
            touching = np.flatnonzero((discriminants <= 0) & (discriminants > -np.square(_TOUCHING * a)))
            one[touching] = other[touching] = -0.5 * b[touching] / a[touching]
        is_linear = a == 0
        starts_negative = a < 0
        if is_linear.any():
            one[is_linear] = np.inf
            other[is_linear & (b == 0)] = np.inf
            starts_negative |= is_linear & np.where(b == 0, c < 0, b > 0)
        roots = np.array([np.minimum(one, other), np.maximum(one, other)])
        roots[np.isnan(roots)] = np.inf
        return roots, starts_negative

    def _along_last(self) -> tuple[np.ndarray, Terms, Terms]:
        """a, b and c of a t^2 + b t + c, where t is the last coordinate."""
        last = self.dimension - 1
        b, c = ({_without(m, last): x for m, x in self.terms.items() if m.count(last) == power} for power in (1, 0))
        return self.terms[last, last], b, c

    def _discriminant(self) -> Quadrics:
        """Positive where a line along the last axis has two roots."""
        a, b, c = self._along_last()
        terms = _product(b, b)
        for monomial, coefficient in c.items():
            _add(terms, monomial, -4 * a * coefficient)
        return Quadrics(self.dimension - 1, terms)

    def folds(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """In the plane, the places (2, n) at which the curve turns back: both coordinates, and whether it begins."""
        places, starts_negative = self._discriminant().roots()
        a, b, _ = self._along_last()
        with np.errstate(all="ignore"):
            heights = (b[()] + b[(0,)] * places if (0,) in b else b[()]) / (-2 * a)
        return places, heights, np.array([starts_negative, ~starts_negative])

    def poles(self) -> np.ndarray:
        """In space, the first coordinates (2, n) at which a slice touches the surface inside the box."""
        places = self._discriminant()._discriminant().roots()[0]
        for place in places:
            rows = np.flatnonzero((place > 0) & (place < 1))
            t = self.take(rows).fixed(0, place[rows]).terms
            mixed = t.get((0, 1), 0.0)
            determinant = 4 * t[0, 0] * t[1, 1] - mixed**2
            centre = np.array([mixed * t[(1,)] - 2 * t[1, 1] * t[(0,)], mixed * t[(0,)] - 2 * t[0, 0] * t[(1,)]])
            is_inside = (np.abs(centre - determinant / 2) < 0.75 * np.abs(determinant)).all(axis=0)
            place[rows[~is_inside]] = np.inf
        return places

    def without_roots(self, is_clear: np.ndarray) -> Quadrics:
        """With constants in place of those that keep their sign."""
        if not is_clear.any():
            return self
        terms = {monomial: a * ~is_clear for monomial, a in self.terms.items()}
        terms[()] += is_clear * self.values(OFF_CENTRE[: self.dimension, None])
        return Quadrics(self.dimension, terms)

    def plane_with(self, other: Quadrics) -> tuple[Quadrics, Quadrics]:
        """Two spheres meet in a plane, as do a plane and any quadric. That plane, or NaN; and one that is not it."""
        zero = np.zeros(len(self))
        monomials = list(self.terms | other.terms)
        mine, theirs = (np.array([f.terms.get(m, zero) for m in monomials]) for f in (self, other))
        is_square = np.array([len(monomial) == 2 for monomial in monomials])
        is_flat = ~mine[is_square].any(axis=0)
        curved = np.where(is_flat, theirs, mine)
        plane = np.where(is_flat, mine, theirs)
        size = np.abs(plane[is_square]).sum(axis=0)
        plane -= curved * (curved * plane)[is_square].sum(axis=0) / (np.square(curved[is_square]).sum(axis=0) + 1e-300)
        plane[:, ~(np.abs(plane[is_square]).sum(axis=0) <= _PARALLEL * size)] = np.nan
        plane[is_square] = 0
        one, other = (Quadrics(self.dimension, dict(zip(monomials, rows, strict=True))) for rows in (plane, curved))
        return one, other

    def as_slice(self) -> np.ndarray:
        """Of a plane on which the first coordinate is constant, that constant; else infinity."""
        slope = self.terms[(0,)]
        is_slice = sum(np.abs(self.terms[(i,)]) for i in range(1, self.dimension)) < _PARALLEL * np.abs(slope)
        return np.where(is_slice, -self.terms[()] / np.where(is_slice, slope, 1), np.inf)

    def on_plane(self, plane: Quadrics) -> Quadrics:
        """With the plane's equation in place of a coordinate other than the first. NaN if the plane is a slice."""
        last = self.dimension - 1
        axes = np.tile(np.arange(self.dimension)[:, None], len(self))
        if last == 2:
            axes[1:, np.abs(plane.terms[(1,)]) > np.abs(plane.terms[(2,)])] = [[2], [1]]
        _, b, c = plane.permuted(axes)._along_last()
        slope = np.where(np.abs(b[()]) > _PARALLEL / 2 * np.abs(c[(0,)]), b[()], np.nan)
        solved = {monomial: -value / slope for monomial, value in c.items() if len(monomial) < 2}
        kept: list[Terms] = [{(i,): 1.0} for i in range(last)]
        return self.permuted(axes)._substituted([*kept, solved], last)
