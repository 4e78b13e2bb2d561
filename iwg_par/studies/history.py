"""Backward differences of orders 1 to 5 with unequal steps, and the choice of the step and the order.

With P_j the polynomial in time through the newest j + 1 states, a step of order k and length dt to the time t has

    du/dt = sigma (u - z),        sigma = (1 + 1/2 + ... + 1/k) / dt,        z = P_k(t) - P_k'(t) / sigma

So the matrix changes only with dt or k, and those change seldom, and by powers of two.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from iwg_par.problem.timeline import lagrange

HIGHEST_ORDER = 5
_FIRST_STEPS = (
    16  # after a start, so many are not shortened below the first: the error of a shock does not fall with dt
)


class History:
    """The last states, in rows that are used in turn. Each has named parts, and a part of another size starts anew."""

    def __init__(self, most: int, t: float, **parts: np.ndarray) -> None:
        self._most = most
        self.parts: dict[str, np.ndarray] = {}
        self.times: list[float] = []  # the newest first
        self.rows: list[int] = []
        self.add(t, **parts)

    def add(self, t: float, **parts: np.ndarray) -> None:
        row = next(row for row in range(self._most) if row not in self.rows[: self._most - 1])
        self.times = [t, *self.times[: self._most - 1]]
        self.rows = [row, *self.rows[: self._most - 1]]
        for name, part in parts.items():
            if name not in self.parts or self.parts[name].shape[1] != part.size:
                self.parts[name] = np.tile(part.ravel(), (self._most, 1))
            self.parts[name][row] = part.ravel()

    def keep(self, count: int) -> None:
        del self.times[count:], self.rows[count:]

    def states(self, name: str) -> np.ndarray:
        """The newest first."""
        return self.parts[name][self.rows]

    def with_states(self, **parts: np.ndarray) -> History:
        """The same times, with only these parts."""
        other = History(self._most, self.times[-1], **{name: states[-1] for name, states in parts.items()})
        for index in reversed(range(len(self.times) - 1)):
            other.add(self.times[index], **{name: states[index] for name, states in parts.items()})
        return other

    def weights(self, order: int, t: float, sigma: float = math.inf) -> np.ndarray:
        """By row, of P(t) - P'(t) / sigma. With too few states, P has a lower degree."""
        nodes = np.array(self.times[: order + 1]) - t
        weights = np.zeros(self._most)
        weights[self.rows[: order + 1]] = lagrange(nodes, 0.0)
        if sigma < math.inf and len(nodes) > 1:
            step = 1e-30 * (nodes[0] - nodes[1])  # Im P(i step) / step is P'(0), with no cancellation
            weights[self.rows[: order + 1]] -= lagrange(nodes, 1j * step).imag / step / sigma
        return weights

    def combined(self, name: str, weights: np.ndarray) -> np.ndarray:
        return weights @ self.parts[name]


@dataclass
class Controller:
    """Errors are in units of the tolerance."""

    highest: int
    dt: float
    order: int = 1
    equal_steps: int = 0
    steps: int = 0  # since the start
    first_dt: float = 0.0

    def __post_init__(self) -> None:
        self.first_dt = self.first_dt or self.dt

    @property
    def is_starting(self) -> bool:
        return self.steps < _FIRST_STEPS

    @property
    def must_accept(self) -> bool:
        return self.is_starting and self.dt <= self.first_dt * (1 + 1e-9)

    def sigma(self) -> float:
        return sum(1 / j for j in range(1, self.order + 1)) / self.dt

    def change(self, dt: float) -> None:
        if abs(dt - self.dt) > 1e-9 * dt:
            self.dt = dt
            self.equal_steps = 0

    def reject(self, error: float) -> None:
        factor = 2.0 ** min(max(math.ceil(math.log2(2 * error) / (self.order + 1)), 1), 10)
        self.change(max(self.dt / factor, self.first_dt * self.is_starting))

    def accept(self, error_at: Callable[[int], float], states: int, is_free: bool) -> None:
        """`error_at(j)` is the step's error at the order j, which needs j + 1 of the `states` before it.

        The step `is_free` to change by any factor, and sooner, if each has a new matrix anyway.
        """
        self.steps += 1
        self.equal_steps += 1
        if self.equal_steps < self.order + 2 - is_free:
            return
        orders = range(max(self.order - 1, 1), min(self.order + 1, self.highest, states - 1) + 1)
        growth = {j: (2 * error_at(j) + 1e-30) ** (-1 / (j + 1)) for j in orders}
        best = max(growth, key=growth.__getitem__)
        is_bound = is_free and growth[orders[-1]] >= 1  # by the motion, and then the highest order is the most accurate
        best = orders[-1] if is_bound else best
        if best != self.order and (is_bound or growth[best] >= 2 or growth[best] > 1.2 * growth[self.order]):
            self.order = best
            self.equal_steps = 0
        factor = min(growth[self.order], 4)
        self.change(self.dt * (factor if is_free and factor > 1.1 else 2 ** math.floor(math.log2(max(factor, 1)))))
