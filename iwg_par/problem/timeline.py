"""What a problem's data do in time: where they jump, how long a step may be to see them, and which parts vary."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from iwg_par.errors import InputError
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.formulas.expression import Node, Program, U, apply, in_order
from iwg_par.problem.formulas.fields import ANCHORS, COORDINATES, NORMALS
from iwg_par.problem.schedule import SAME_TIME

_SAMPLES = 4096  # over the whole run
_POINTS = 48  # at which data that also vary in space are followed; a Python function gets ten times as many
_MOST_PASSES = 12  # each finds one change between two samples
_MISS = 0.05  # of a signal's range: the most by which it may stray, within a step, from what the step sees
_STEPS = ("<", "<=", ">", ">=", "sign", "floor", "ceil", "round")


def _names(roots: Sequence[Node]) -> dict[Node, set[str]]:
    """The variables of each node, arguments first."""
    names: dict[Node, set[str]] = {}
    for node in in_order(roots):
        names[node] = {node.payload} if node.operation == "variable" else set().union(*map(names.get, node.arguments))  # type: ignore[arg-type]
    return names


class Dependence:
    """Of some formulas on t. Where two times have the same key, the formulas are the same."""

    def __init__(self, roots: Sequence[Node]) -> None:
        names = _names(roots)
        outermost = [*roots, *(part for node in names if names[node] != {"t"} for part in node.arguments)]
        self.factors = [node for node in dict.fromkeys(outermost) if names[node] == {"t"}]
        self._program = Program(self.factors)

    def key(self, t: float) -> list[float]:
        return [float(value) for value in self._program({"t": np.float64(t)})]


def _points(box: np.ndarray, count: int) -> dict[str, np.ndarray]:
    """All variables but t, as (points, 1). Some of the points lie on each side of the box."""
    random = np.random.RandomState(0)
    shares = np.clip(random.uniform(-0.15, 1.15, (count, box.shape[1])), 0, 1)
    points = (box[0] + shares * (box[1] - box[0])).T[:, :, None]
    variables = {name: np.full((count, 1), 0.6) for name in (*NORMALS, "u", "u scale")}
    return variables | dict(zip(COORDINATES, points, strict=False)) | dict(zip(ANCHORS, points, strict=False))


class _Signal:
    """A formula as a function of t alone: if it varies in space, a weighted mean over some points."""

    def __init__(self, node: Node, box: np.ndarray) -> None:
        names = _names([node])
        self.is_opaque = any(part.operation == "call" and "t" in own for part, own in names.items())
        self._program = Program([node])
        count = 1 if names[node] == {"t"} else _POINTS * (10 if self.is_opaque else 1)
        self._points = _points(box, count)
        self._weights = np.random.RandomState(1).uniform(0.5, 1.5, count) if count > 1 else np.ones(1)

    def _at(self, t: np.ndarray) -> np.ndarray:
        values = np.broadcast_to(self._program(self._points | {"t": t})[0], (len(self._weights), t.size))
        return self._weights @ np.nan_to_num(values, posinf=0, neginf=0).clip(-1e100, 1e100)

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """A Python function gets one time at a call."""
        parts = times if self.is_opaque else np.array_split(times, len(times) * len(self._weights) // 20_000 + 1)
        return np.concatenate([np.zeros(0), *map(self._at, parts)])


def _bisected(
    function: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Follows the greater change, down to this width. Returns the two ends, and the change between them."""
    at_low, at_high = function(low), function(high)
    while len(low) and (high - low > np.maximum(width, 2 * np.spacing(high))).any():
        middle = (low + high) / 2
        at_middle = function(middle)
        is_before = np.abs(at_middle - at_low) >= np.abs(at_high - at_middle)
        high, at_high = np.where(is_before, middle, high), np.where(is_before, at_middle, at_high)
        low, at_low = np.where(is_before, low, middle), np.where(is_before, at_low, at_middle)
    return low, high, at_high - at_low


class Timeline:
    """`jumps` are the last times before each jump. The four dependences tell what must be built again."""

    def __init__(self, problem: CompiledProblem, box: np.ndarray) -> None:
        materials, entries = problem.materials, problem.boundaries
        in_matrix = [node for one in materials for node in (*one.smooth_beta.nodes, *one.resistance.nodes)]
        in_matrix += [data.nodes[0] for entry in entries if entry.kind == "robin" for data in entry.data]
        in_mass = [node for one in materials for node in (*one.capacity.nodes, *one.reaction.nodes)]
        in_loads = [node for one in materials for node in (*one.source.nodes, *one.jumps.nodes)]
        in_loads += [node for entry in entries for data in entry.data for node in data.nodes]
        in_loads += [node for point in problem.points for node in point.nodes]
        self.geometry = Dependence(problem.geometry)
        self.matrix = Dependence(in_matrix)
        self.mass = Dependence(in_mass)
        self.loads = Dependence(in_loads)
        self.warnings: list[str] = []
        self._data = list(dict.fromkeys([*in_matrix, *in_mass, *in_loads, *(one.law.nodes[0] for one in materials)]))
        self._box = box
        self.jumps = self._kinks = np.zeros(0)
        self._times = np.zeros(1)
        self._signals = self._of_data = np.zeros((0, 1))
        if problem.schedule:
            self._end = problem.schedule.end
            self._tolerance = problem.schedule.tolerance
            self._follow(problem)

    def _follow(self, problem: CompiledProblem) -> None:
        velocities = [node for one in problem.materials for node in one.velocity.nodes]
        names = _names([*self._data, *problem.geometry, *velocities])
        in_time = [node for node, own in names.items() if own == {"t"} and node.arguments]
        self._times = np.linspace(0, self._end, _SAMPLES + 1)
        for node in in_time:
            self._add_changes(node)
        whole = [_Signal(node, self._box) for node in self._data if "t" in names[node]]
        for signal in [*whole, *(_Signal(node, self._box) for node in in_time if node.operation == "call")]:
            if signal.is_opaque:
                self._add_jumps_of(signal)
        self.jumps = np.unique(self.jumps[self.jumps > SAME_TIME * self._end])
        self.jumps = self.jumps[np.diff(self.jumps, prepend=-np.inf) > SAME_TIME * self.jumps]
        self._of_data = self._scaled(whole)
        # Beside a moving interface, a formula is sampled where it does not hold. There the steps are short anyway.
        parts = [_Signal(node, self._box) for node in in_time if node.operation not in (*_STEPS, "+", "-", "and", "or")]
        self._signals = np.vstack([self._scaled(parts), self._of_data[: 0 if problem.moves else None]])

    def _scaled(self, signals: list[_Signal]) -> np.ndarray:
        """At the samples, each once, and with a range of 1."""
        rows = {}
        for values in (signal(self._times) for signal in signals):
            if np.ptp(values) > 1e-12 * np.abs(values).max():
                scaled = (values - values[0]) / np.ptp(values)
                rows[np.abs(scaled).round(6).tobytes()] = scaled
        return np.reshape(list(rows.values()), (-1, len(self._times)))

    def _add_changes(self, node: Node) -> None:
        """The times at which one operation changes its branch join the samples, so that those around it see them."""
        a, b = node.arguments[0], node.arguments[-1]
        branches = dict.fromkeys(_STEPS, node) | {"abs": apply("sign", a), "mod": apply("floor", a / b)}
        branches |= dict.fromkeys(("min", "max"), apply("<", a, b))
        if node.operation == "table":
            argument, knots = _Signal(a, self._box), node.payload.knots
            doubled = knots[1:][np.diff(knots) == 0]
            self._add_steps(lambda times: np.searchsorted(doubled, argument(times), "right"), is_jump=True)
            self._add_knots(node, argument(self._times))
        elif node.operation in branches:
            self._add_steps(_Signal(branches[node.operation], self._box), node.operation in (*_STEPS, "mod"))

    def _add_steps(self, branch: Callable[[np.ndarray], np.ndarray], is_jump: bool) -> None:
        width = 1e-17 * self._end
        for _ in range(_MOST_PASSES):
            times = self._times
            at = np.flatnonzero(
                (np.diff(branch(times)) != 0) & (np.diff(times) > 4 * np.maximum(width, np.spacing(times[1:])))
            )
            if not len(at):
                return
            low, high, _ = _bisected(branch, times[at], times[at + 1], width)
            self._times = np.unique(np.concatenate([times, low, high]))
            self.jumps = np.append(self.jumps, low[: None if is_jump else 0])
        if is_jump:
            raise InputError(
                "the data jump too often in time; each jump costs about 50 steps, so give their mean instead"
            )

    def _add_jumps_of(self, signal: _Signal) -> None:
        """Of a Python function: changes between two samples that stand out, and do not shrink with the interval."""
        times = self._times
        changes = np.diff(values := signal(times))
        before, after = np.append(changes[1], changes[:-1]), np.append(changes[1:], changes[-2])
        excess = np.minimum(np.abs(changes - before), np.abs(changes - after))
        at = np.flatnonzero(excess > np.maximum(0.5 * np.abs(changes), 1e-9 * np.abs(values).max()))
        at = at[np.argsort(-excess[at])[:1000]]
        low, high, left = _bisected(signal, times[at], times[at + 1], 1e-17 * self._end)
        is_jump = np.abs(left) > 0.3 * excess[at]
        self._times = np.unique(np.concatenate([times, low[is_jump], high[is_jump]]))
        self.jumps = np.append(self.jumps, low[is_jump])

    def _add_knots(self, node: Node, arguments: np.ndarray) -> None:
        """Those at which a table bends by more than the tolerance."""
        table, times = node.payload, self._times
        knots, values = table.knots, table.values
        if arguments.min() < knots[0] - 1e-9 * np.ptp(knots) or arguments.max() > knots[-1] + 1e-9 * np.ptp(knots):
            self.warnings.append(_beyond_table(table.name, knots, arguments.min(), arguments.max()))
        shares = (knots[1:-1] - knots[:-2]) / np.maximum(knots[2:] - knots[:-2], 1e-300)
        bends = np.abs(values[1:-1] - values[:-2] - shares * (values[2:] - values[:-2]))
        knots = knots[np.pad(bends > self._tolerance * np.ptp(values), 1, constant_values=True)]
        first, stop = np.sort([np.searchsorted(knots, arguments[:-1]), np.searchsorted(knots, arguments[1:])], axis=0)
        at = np.repeat(np.arange(len(first)), stop - first)
        passed = knots[first[at] + np.arange(len(at)) - np.searchsorted(at, at)]
        kinks = times[at] + (passed - arguments[at]) / np.diff(arguments)[at] * np.diff(times)[at]
        self._times = np.union1d(times, kinks) if len(kinks) <= 4 * _SAMPLES else times
        self._kinks = np.union1d(self._kinks, kinks)
        self._kinks = self._kinks[np.diff(self._kinks, prepend=-np.inf) > 1e-9 * self._end]

    def sees(self, past: Sequence[float], t: float) -> bool:
        """Whether a step to t, after these times with the newest first, passes over nothing that the data do."""
        if np.diff(np.searchsorted(self._kinks, [past[0] + 1e-9 * t, t * (1 - 1e-9)]))[0] > 1:
            return False
        first, stop = np.searchsorted(self._times, [past[0] + 1e-9 * t, t * (1 - 1e-9)])
        if stop <= first or not len(self._signals):
            return True
        # The time before a jump stands for that after it.
        nodes = np.array([t, *past[:-1], past[-1] + 1e-9 * (t - past[0]) + 8 * np.spacing(past[-1])])
        seen = np.array([np.interp(nodes, self._times, signal) for signal in self._signals])
        weights = lagrange(nodes, self._times[first:stop])
        return bool(np.abs(seen @ weights - self._signals[:, first:stop]).max() <= _MISS)

    def busiest(self) -> tuple[float, float]:
        """When the data are furthest from those at the start, and how long they stay about that far. Or else zeros."""
        if not len(self._of_data):
            return 0.0, 0.0
        activity = np.abs(self._of_data).sum(axis=0)
        peak = int(activity.argmax())
        calm = np.flatnonzero(activity < activity[peak] / 2)
        start, stop = calm[calm < peak].max(), calm[calm > peak].min(initial=len(activity) - 1)
        return float(self._times[peak]), float(self._times[stop] - self._times[start])


def table_warnings(problem: CompiledProblem, low: float, high: float) -> list[str]:
    """For the tables of u that end within this range."""
    roots = [node for one in problem.materials for node in (*one.beta.nodes, one.law.nodes[0])]
    roots += [data.nodes[1] for entry in problem.boundaries for data in entry.data if "u" in data.variables]
    tables = {
        node.payload.name: node.payload.knots
        for node in in_order(roots)
        if node.operation == "table" and node.arguments[0] is U
    }
    slack = 0.02 * (high - low)
    return [
        _beyond_table(name, knots, low, high)
        for name, knots in tables.items()
        if low + slack < knots[0] or high - slack > knots[-1]
    ]


def _beyond_table(name: str, knots: np.ndarray, low: float, high: float) -> str:
    return (
        f"table '{name}' goes from {knots[0]:g} to {knots[-1]:g}, but is read from {low:.6g} to {high:.6g}; "
        "beyond its ends it keeps their values"
    )


def lagrange(nodes: np.ndarray, at: np.ndarray | complex) -> np.ndarray:
    """The weights (nodes, ...) of the polynomial through these nodes."""
    others = (np.delete(nodes, j) for j in range(len(nodes)))
    return np.array(
        [
            np.prod(np.subtract.outer(at, rest) / (node - rest), axis=-1)
            for node, rest in zip(nodes, others, strict=True)
        ]
    )
