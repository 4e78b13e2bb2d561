"""Evaluate each material's data at points on its side of the chords, and refuse values that are really bad."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from iwg_par.errors import InputError
from iwg_par.geometry.layout import Layout
from iwg_par.polygons import position_text, rounding
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.formulas.fields import Field

Check = Callable[[np.ndarray], np.ndarray]
_DIRECTIONS = np.exp(1j * np.linspace(0.1, 0.1 + 2 * np.pi, 16, endpoint=False))
_RADII = 4.0 ** np.arange(-16, 2)  # in cell sizes
_LARGEST = 1e100  # products of such data do not overflow
_DIFFERENCE_STEP = 1e-3  # in cell sizes


def _finite(values: np.ndarray) -> np.ndarray:
    return (np.abs(values) < _LARGEST).all(axis=0)


def _value_fault(values: np.ndarray) -> str:
    return f"is beyond {_LARGEST:g}" if np.isfinite(values).all() else "is not finite"


def _positive_definite(beta: np.ndarray) -> np.ndarray:
    xx, xy, yx, yy = beta
    with np.errstate(all="ignore"):
        mean = np.sqrt(xx) * np.sqrt(yy)
        return _finite(beta) & (mean > 1 / _LARGEST) & (np.abs(xy) < mean) & (np.abs(xy - yx) <= 1e-9 * mean)


def _beta_fault(beta: np.ndarray) -> str:
    if 0 < beta[0] < 1 / _LARGEST or _LARGEST <= beta[0] < np.inf:
        return f"must lie between {1 / _LARGEST:g} and {_LARGEST:g}, but is {beta[0]:g}"
    if beta[1] == beta[2] == 0 and (beta[0] == beta[3] or np.isnan(beta[0])):
        return f"must be positive and finite, but is {beta[0]:g}"
    return f"must be symmetric positive definite, but is {beta.reshape(2, 2).tolist()}"


class Sampler:
    """Points are arrays of one shape. `material` and `size` (of the cell) broadcast against them."""

    def __init__(self, problem: CompiledProblem, layout: Layout) -> None:
        self.problem, self.layout = problem, layout
        self.materials = problem.materials

    def evaluate(
        self,
        fields: Sequence[Field],
        material: np.ndarray,
        points: Sequence[np.ndarray],
        size: np.ndarray,
        check: Check = _finite,
        fault: Callable[[np.ndarray], str] = _value_fault,
    ) -> np.ndarray:
        """`fields` has one entry a material; `points` holds x and y, and may go on with nx and ny."""
        shape = points[0].shape
        present = np.unique(material)
        if len(present) == 1:
            values = fields[present[0]](*points)
        else:
            values = np.empty((len(fields[0].nodes), *shape))
            for index in present:
                mine = np.broadcast_to(material == index, shape)
                values[:, mine] = fields[index](*(array[mine] for array in points))
        bad = ~check(values)
        for index in present if bad.any() else ():
            mine = bad & (material == index)
            at = [array[mine] for array in points]
            nearby, found = self._from_own_side(fields[index], index, at, np.broadcast_to(size, shape)[mine], check)
            if not found.all():
                first = np.argmin(found)
                field, name = fields[index], self.materials[index].place
                raise InputError(
                    f"{field.place} {fault(values[:, mine][:, first])} at {position_text(at[0][first], at[1][first])}"
                    + ("" if name in field.place else f" in {name}")
                )
            values[:, mine] = nearby
        return values

    def _from_own_side(
        self, field: Field, material: int, points: list[np.ndarray], size: np.ndarray, check: Check
    ) -> tuple[np.ndarray, np.ndarray]:
        """A chord's side reaches past the true interface, where a formula may fail: take the nearest good value."""
        values, found = np.zeros((len(field.nodes), len(size))), np.zeros(len(size), dtype=bool)
        centres = points[0] + 1j * points[1]

        def ring(which: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
            distance = radius * size[which] + rounding(np.abs(centres[which]))
            around = centres[which, None] + distance[:, None] * _DIRECTIONS
            return around, self.layout.may_hold(material, around.real, around.imag)

        todo = np.flatnonzero(~ring(np.arange(len(size)), _RADII[0])[1].all(axis=1))
        for radius in _RADII:
            if not len(todo):
                break
            around, own = ring(todo, radius)
            normal = [np.broadcast_to(array[todo, None], around.shape) for array in points[2:]]
            trial = field(around.real, around.imag, *normal)
            good = own & check(trial)
            done = good.any(axis=1)
            values[:, todo[done]] = trial[:, np.flatnonzero(done), good.argmax(axis=1)[done]]
            found[todo[done]] = True
            todo = todo[~done]
        return values, found

    def beta(self, material: np.ndarray, x: np.ndarray, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        """The entries xx, xy, yy."""
        fields = [m.beta for m in self.materials]
        return self.evaluate(fields, material, (x, y), size, _positive_definite, _beta_fault)[[0, 1, 3]]

    def source(self, material: np.ndarray, x: np.ndarray, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        return self.evaluate([m.source for m in self.materials], material, (x, y), size)[0]

    def has_source(self, material: np.ndarray) -> bool:
        return not all(self.materials[index].source.is_zero for index in np.unique(material))

    def exact(
        self, material: np.ndarray, x: np.ndarray, y: np.ndarray, size: np.ndarray, check: Check = _finite
    ) -> np.ndarray:
        return self.evaluate([m.exact for m in self.materials if m.exact], material, (x, y), size, check)[0]

    def exact_with_gradient(self, material: np.ndarray, x: np.ndarray, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        fields = [m.exact_with_gradient for m in self.materials if m.exact_with_gradient]
        if len(fields) == len(self.materials):
            return self.evaluate(fields, material, (x, y), size)
        step = _DIFFERENCE_STEP * size
        slopes = [
            (self.exact(material, x + dx, y + dy, size) - self.exact(material, x - dx, y - dy, size)) / (2 * step)
            for dx, dy in ((step, 0 * step), (0 * step, step))
        ]
        return np.stack([self.exact(material, x, y, size), *slopes])
