"""Evaluate each material's data at points of its pieces, and refuse values that are really bad."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iwg_par.arrays.points import from_complex, position_text, rounding
from iwg_par.cutmesh.staircase import Staircase
from iwg_par.errors import InputError
from iwg_par.geometry.material_map import MaterialMap
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.formulas.fields import NORMALS, Formula

Check = Callable[[np.ndarray], np.ndarray]
Iterate = Callable[[np.ndarray, np.ndarray | None], np.ndarray]  # u in regions: at points, or with None its means
_RING = from_complex(np.exp(1j * np.linspace(0.1, 0.1 + 2 * np.pi, 16, endpoint=False)))
_DIRECTIONS = {
    2: _RING,
    3: np.vstack([np.insert(_RING[::2] * (1 - z * z) ** 0.5, 2, z, axis=1) for z in (-0.9, 0.05, 0.9)]),
}
_RADII = 4.0 ** np.arange(-16, 2)  # in cell sizes
_LARGEST = 1e100  # products of such data do not overflow
_DIFFERENCE_STEP = 1e-3  # in cell sizes


@dataclass
class Sites:
    """For each piece, or one for all: its material, and a point where the data have the piece's branch."""

    materials: np.ndarray
    anchors: np.ndarray | None = None
    regions: np.ndarray | None = None  # if they are known, data that depend on u take it from there

    def __getitem__(self, pieces: np.ndarray | slice) -> Sites:
        materials = self.materials if self.materials.size == 1 else self.materials[pieces]
        return Sites(materials, *(None if array is None else array[pieces] for array in (self.anchors, self.regions)))

    @cached_property
    def present(self) -> list[int]:
        return np.flatnonzero(np.bincount(self.materials.ravel())).tolist()


def _finite(values: np.ndarray) -> np.ndarray:
    return (np.abs(values) < _LARGEST).all(axis=0)


def any_value(values: np.ndarray) -> np.ndarray:
    return np.ones(values.shape[1:], dtype=bool)


def _value_fault(values: np.ndarray) -> str:
    return f"is beyond {_LARGEST:g}" if np.isfinite(values).all() else "is not finite"


def _not_negative(values: np.ndarray) -> np.ndarray:
    return _finite(values) & (values[0] >= 0)


def _negative_fault(values: np.ndarray) -> str:
    return f"is negative, {values[0]:g}," if values[0] < 0 else _value_fault(values)


def require_robin_coefficients(place: str, coefficients: np.ndarray, points: np.ndarray) -> None:
    for point in points[coefficients < 0]:
        raise InputError(f"{place}: robin coefficient is negative at {position_text(*point)}")


def _positive_definite(beta: np.ndarray) -> np.ndarray:
    """Scaled to a unit diagonal, its entries are cosines."""
    d = math.isqrt(len(beta))
    is_good = _finite(beta)
    cosines = []
    with np.errstate(all="ignore"):
        for i, j in itertools.combinations(range(d), 2):
            mean = np.sqrt(beta[i * d + i]) * np.sqrt(beta[j * d + j])
            entry = beta[i * d + j]
            is_good &= (mean > 1 / _LARGEST) & (np.abs(entry) < mean) & (np.abs(entry - beta[j * d + i]) <= 1e-9 * mean)
            cosines += [entry / mean] if d == 3 else []
        return is_good & (np.square(cosines).sum(axis=0) - 2 * np.prod(cosines, axis=0) < 1 if cosines else True)


def _beta_fault(beta: np.ndarray) -> str:
    matrix = beta.reshape(math.isqrt(len(beta)), -1)
    if 0 < beta[0] < 1 / _LARGEST or _LARGEST <= beta[0] < np.inf:
        return f"must lie between {1 / _LARGEST:g} and {_LARGEST:g}, but is {beta[0]:g}"
    if np.array_equal(matrix, np.diag(np.full(len(matrix), beta[0])), equal_nan=True):
        return f"must be positive and finite, but is {beta[0]:g}"
    return f"must be symmetric positive definite, but is {matrix.tolist()}"


class BadIterate(InputError):
    """Data that depend on u are bad at the present iterate."""


class Sampler:
    """Points are (..., columns, d), with a site for each column. `size` is that of a typical cell."""

    iterate: Iterate | None = None
    adapts = True  # whether data are integrated adaptively where that may matter
    takes_means = False  # whether beta takes each region's mean of u

    def __init__(self, problem: CompiledProblem, material_map: MaterialMap, size: float, staircase: Staircase) -> None:
        self._staircase = staircase
        self.problem = problem
        self.materials = problem.materials
        self._map = material_map
        self._size = size

    def evaluate(
        self,
        fields: Sequence[Formula],
        sites: Sites,
        points: np.ndarray,
        normals: np.ndarray | None = None,
        check: Check = _finite,
        fault: Callable[[np.ndarray], str] = _value_fault,
    ) -> np.ndarray:
        """`fields` has one entry a material. The result is (components, ..., columns)."""
        if self.iterate and sites.regions is not None and any("u" in fields[i].variables for i in sites.present):
            return self._at_iterate(fields, sites, points, normals, check, fault)

        def arguments(mask: np.ndarray) -> list[np.ndarray | None]:
            return [
                None if a is None else np.broadcast_to(a, points.shape)[mask] for a in (points, normals, sites.anchors)
            ]

        if len(sites.present) == 1:
            values = fields[sites.present[0]](points, normals, sites.anchors)
        else:
            values = np.empty((len(fields[0].nodes), *points.shape[:-1]))
            for index in sites.present:
                mine = np.broadcast_to(sites.materials == index, values.shape[1:])
                values[:, mine] = fields[index](points[mine], *arguments(mine)[1:])
        bad = ~check(values)
        for index in sites.present if bad.any() else ():
            mine = bad & (sites.materials == index)
            nearby, found = self._from_own_side(fields[index], index, points[mine], arguments(mine)[1:], check)
            if not found.all():
                first = np.argmin(found)
                field = fields[index]
                name = self.materials[index].place
                raise InputError(
                    f"{field.place} {fault(values[:, mine][:, first])} at {position_text(*points[mine][first])}"
                    + ("" if name in field.place else f" in {name}")
                )
            values[:, mine] = nearby
        return values

    def _at_iterate(
        self,
        fields: Sequence[Formula],
        sites: Sites,
        points: np.ndarray,
        normals: np.ndarray | None,
        check: Check,
        fault: Callable[[np.ndarray], str],
    ) -> np.ndarray:
        """A polynomial may overshoot into values at which a law fails. There, the region's mean serves."""
        assert self.iterate and sites.regions is not None
        values = np.empty((len(fields[0].nodes), *points.shape[:-1]))
        is_bad = np.ones(points.shape[:-1], dtype=bool)
        for at in [None] if self.takes_means and check is _positive_definite else [points, None]:
            u = np.broadcast_to(self.iterate(sites.regions, at), is_bad.shape)
            for index in sites.present:
                mine = is_bad & (sites.materials == index)
                others = (
                    None if a is None else np.broadcast_to(a, points.shape)[mine] for a in (normals, sites.anchors)
                )
                values[:, mine] = fields[index](points[mine], next(others), next(others), u[mine])
            if not (is_bad := ~check(values)).any():
                return values
        place = fields[np.broadcast_to(sites.materials, is_bad.shape)[is_bad][0]].place
        where = f"{position_text(*points[is_bad][0])}, where u = {u[is_bad][0]:.6g}"
        raise BadIterate(f"{place} {fault(values[:, is_bad][:, 0])} at {where}")

    def _from_own_side(
        self, field: Formula, material: int, points: np.ndarray, others: list[np.ndarray | None], check: Check
    ) -> tuple[np.ndarray, np.ndarray]:
        """A piece's points can reach past the true interface, where a formula may fail: take the nearest good value."""
        values = np.zeros((len(field.nodes), len(points)))
        found = np.zeros(len(points), dtype=bool)

        def ring(which: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
            distance = radius * self._size + rounding(np.linalg.norm(points[which], axis=1))
            around = points[which, None] + distance[:, None, None] * _DIRECTIONS[points.shape[-1]]
            return around, self._map.may_hold(np.array(material), around)

        todo = np.flatnonzero(~ring(np.arange(len(points)), _RADII[0])[1].all(axis=1))
        for radius in _RADII:
            if not len(todo):
                break
            around, own = ring(todo, radius)
            trial = field(around, *(None if array is None else array[todo, None] for array in others))
            good = own & check(trial)
            done = good.any(axis=1)
            values[:, todo[done]] = trial[:, np.flatnonzero(done), good.argmax(axis=1)[done]]
            found[todo[done]] = True
            todo = todo[~done]
        return values, found

    def largest(self, fields: Sequence[Formula], sites: Sites, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """A bound on the absolute values in boxes: (components, boxes)."""
        result = np.empty((len(fields[0].nodes), len(low)))
        for index in sites.present:
            mine = slice(None) if len(sites.present) == 1 else sites.materials == index
            least, most = fields[index].bounds(low[mine], high[mine], sites[mine].anchors)
            result[:, mine] = np.maximum(most, -least)
        return result

    def beta(self, sites: Sites, points: np.ndarray) -> np.ndarray:
        """(d, d, ..., columns), as the equations on the mesh have it."""
        beta = self.given_beta(sites, points)
        return self.problem.stretch.beta(beta, points) if self.problem.stretch else beta

    def given_beta(self, sites: Sites, points: np.ndarray) -> np.ndarray:
        """The same, without any stretch."""
        fields = [material.smooth_beta for material in self.materials]
        values = self.evaluate(fields, sites, points, None, _positive_definite, _beta_fault)
        beta = values.reshape(points.shape[-1], points.shape[-1], *values.shape[1:])
        for i, j in itertools.combinations(range(len(beta)), 2):
            beta[j, i] = beta[i, j]
        return beta

    def true_shares(
        self, fields: Sequence[Formula], owners: np.ndarray, points: np.ndarray, normals: np.ndarray
    ) -> np.ndarray:
        """What turns data for each unit of a true surface's area into data on the steps of pixels; elsewhere 1.

        The surface is that of each column's material in `owners`. Data that use the normal are taken as they are, since
        a flow q . n through the steps is already the true one.
        """
        has_normals = any(field.variables & set(NORMALS) for field in fields)
        return np.ones(points.shape[:-1]) if has_normals else self._staircase.shares(owners, points, normals)

    def jumps(self, own: np.ndarray, beyond: np.ndarray, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """How much u and beta du/dn are greater in the material beyond. The earlier material's formulas apply."""
        signs = np.sign(self.problem.as_given(beyond) - self.problem.as_given(own))
        fields = [material.jumps for material in self.materials]
        result = np.zeros((2, *points.shape[:-1]))
        real = np.flatnonzero(signs)
        normals = np.broadcast_to(normals, points.shape)[..., real, :] * signs[real, None]
        if len(real):
            result[..., real] = self.evaluate(
                fields, Sites(np.minimum(own, beyond)[real]), points[..., real, :], normals
            )
            earlier = np.minimum(own, beyond)[real]
            for material in np.unique(earlier):
                at = earlier == material
                where = points[..., real[at], :], normals[..., at, :]
                result[1][..., real[at]] *= self.true_shares(
                    [Formula(fields[material].nodes[1:], "")], material, *where
                )
        result[0] *= signs
        return result

    def not_negative(self, fields: Sequence[Formula], sites: Sites, points: np.ndarray) -> np.ndarray:
        return self.evaluate(fields, sites, points, None, _not_negative, _negative_fault)[0]

    def resistances(self, own: np.ndarray, beyond: np.ndarray, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Of the contact between two materials. The earlier one's formula applies."""
        fields = [material.resistance for material in self.materials]
        sites = Sites(np.minimum(own, beyond))
        normals = normals * np.sign(beyond - own)[:, None]
        values = self.evaluate(fields, sites, points, normals, _not_negative, _negative_fault)[0]
        if len(
            within := np.flatnonzero((self.problem.as_given(own) == self.problem.as_given(beyond)) & (own != beyond))
        ):
            fields = [material.internal_resistance for material in self.materials]
            where = sites[within], points[..., within, :], normals[..., within, :]
            values[..., within] = self.evaluate(fields, *where, _not_negative, _negative_fault)[0]
        return values / self._staircase.shares(sites.materials, points, normals)

    def on_walls(
        self, entries: np.ndarray, voids: np.ndarray, sites: Sites, points: np.ndarray, normals: np.ndarray
    ) -> np.ndarray:
        """Each boundary entry as a value, a resistance between it and u, and an inflow: (3, points, columns)."""
        result = np.zeros((3, *points.shape[:-1]))
        for index in np.unique(entries[entries >= 0]):
            entry = self.problem.boundaries[index]
            own = np.flatnonzero(entries == index)
            values = self.evaluate(entry.data, sites[own], points[:, own], normals[:, own])
            if entry.kind != "dirichlet" and not entry.is_total:
                shares = self.true_shares(entry.data, voids[own], points[:, own], normals[:, own])
                values = np.array([values[0] * shares, *values[1:]])
            result[2 if entry.kind == "neumann" else 0][:, own] = values[-1]
            if entry.kind == "robin":
                require_robin_coefficients(entry.place, values[0], points[:, own])
                result[1][:, own] = 1 / np.maximum(values[0], 1 / _LARGEST)
        return result

    def exact(self, sites: Sites, points: np.ndarray, check: Check = _finite) -> np.ndarray:
        return self.evaluate([m.exact for m in self.materials if m.exact], sites, points, None, check)[0]

    def exact_with_gradient(self, sites: Sites, points: np.ndarray) -> np.ndarray:
        fields = [m.exact_with_gradient for m in self.materials if m.exact_with_gradient]
        if len(fields) == len(self.materials):
            return self.evaluate(fields, sites, points)
        step = _DIFFERENCE_STEP * self._size
        slopes = [
            (self.exact(sites, points + shift) - self.exact(sites, points - shift)) / (2 * step)
            for shift in step * np.eye(points.shape[-1])
        ]
        return np.stack([self.exact(sites, points), *slopes])
