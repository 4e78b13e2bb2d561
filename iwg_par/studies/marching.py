"""Step through time. The steps choose themselves, land on each jump of the data, and start anew after it."""

from __future__ import annotations

import functools
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par import progress
from iwg_par.arrays.points import position_text
from iwg_par.cutmesh.cutting import cut_mesh
from iwg_par.equations.transfer import Transfer
from iwg_par.errors import ConvergenceError, InputError
from iwg_par.mesh.block import Block
from iwg_par.mesh.local import LocalMesh
from iwg_par.output.checkpoint import read_states
from iwg_par.parallel.collective import together
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.schedule import SAME_TIME
from iwg_par.problem.timeline import Timeline
from iwg_par.studies.fixed_point import IterationFailure
from iwg_par.studies.history import HIGHEST_ORDER, Controller, History
from iwg_par.studies.implicit import RATES, Implicit, Step, new_counts
from iwg_par.studies.run import Run
from iwg_par.studies.varying_loads import VaryingLoads

GAINS = (*RATES, "change_of_material", "throughput")  # since the start; the last is the others' scale
_FIRST_STEP = 1 / 4  # of the time to the next output, times the square root of the tolerance
_SHORTEST = 1e-13  # of the time reached
_ROUNDING = 1e-11  # of u's size: no error is asked to be smaller
_TRAVEL = 0.4  # the share of a cell that may change its material in one step; twice as much rejects the step
_IN_A_WAKE = 4  # so many times less, where conduction does not mend a step's error
_CREEP = 1 / 64  # with less travel, an error that does not fall with the step comes from the new cut
_SUDDEN = 1 / 16  # of the first step: a shape that still travels too far in it appears at once
_FEWEST_MOVING = 32  # steps in a run, so that a body that enters later is seen
_NOISE = 0.3  # times (h / L)^(p + 1): about what a new cut changes in u, however short the step


class Marching:
    """All is collective. `implicit` and `history` are those of the time reached."""

    def __init__(self, run: Run, mesh: LocalMesh | Block, problem: CompiledProblem) -> None:
        assert problem.schedule
        self._run = run
        self._mesh = mesh
        self._problem = problem
        self._schedule = problem.schedule
        with together(run.comm):
            self.timeline = Timeline(problem, mesh.box)
        self._is_carried = problem.carries
        self._moves = problem.moves or self._is_carried
        order = run.settings.scheme.order
        self._highest = min(order + 1, 3) if self._moves else HIGHEST_ORDER
        self._tolerance = self._schedule.tolerance
        if self._moves:
            noise = _NOISE * (mesh.typical_size / np.ptp(mesh.box, axis=0).max()) ** (order + 1)
            self._tolerance = max(self._tolerance, min(noise, 1e-3))
        self._leeway = 1.0  # the factor by which new cuts have lately disturbed u more than that
        self._rejected_error = math.inf
        self.counts = new_counts() | {"steps": 0, "rejected": 0, "nonlinear_iterations": 0}
        self.range = np.array([np.inf, -np.inf])  # of u so far
        self._loads = VaryingLoads()
        self.peclet = 0.0
        self.first_heat = 0.0
        self._least_scale = 0.0
        self._last = 1, 0.0  # the last step's order and sigma
        self._longest = self._schedule.end / _FEWEST_MOVING if self._moves else math.inf

    @property
    def t(self) -> float:
        return self.history.times[0]

    @property
    def _scale(self) -> float:
        rounding = _ROUNDING * np.abs(self.range).max() / self._tolerance
        return max(self.range[1] - self.range[0], self._least_scale, rounding)

    def _implicit_at(self, t: float, announce: bool = False) -> Implicit:
        # On a grid, the cut looks for peaks of the source, so that must be on.
        t = t if self._problem.moves else self.timeline.busiest()[0]
        with self._run.phase("cut", announce):
            cut = cut_mesh(self._mesh, self._problem.at(t), self._run.settings.scheme)
        with self._run.phase("assemble", announce=False):
            return Implicit(self._run, cut, self.timeline, self.counts, self._loads)

    def _widened(self, implicit: Implicit, u: np.ndarray, is_solved: bool = True) -> np.ndarray:
        ranges = [self.range, implicit.space.range(u), *([implicit.fixed_range()] if is_solved else [])]
        return np.array([min(low for low, _ in ranges), max(high for _, high in ranges)])

    def start(self) -> None:
        self.implicit = implicit = self._implicit_at(0.0, announce=True)
        self._volumes = implicit.cell_volumes()
        u = implicit.steady().u if self._schedule.starts_steady else implicit.initial()
        implicit.require_kelvin(0.0, u)
        self.range = self._widened(implicit, u, is_solved=False)
        self.first_heat = float(implicit.heats(0.0, u[None])[0])
        self.history = History(self._highest + 1, 0.0, u=u, gains=np.zeros(len(GAINS)))
        self._start_anew()
        if self.range[1] - self.range[0] <= 1e-9 * np.abs(self.range).max():
            self._foresee_scale(u)

    def _foresee_scale(self, u: np.ndarray) -> None:
        """A uniform start gives no scale, and data that set in gently would be followed through all their decades."""
        t, duration = self.timeline.busiest()
        if duration and not self._moves:
            try:
                with progress.listening(lambda *_: None):
                    trial = self.implicit.solve(t, 1 / duration, u, u, None, 0.0, 1e-2)
            except (ConvergenceError, InputError):  # then the steps will tell
                return
            self._least_scale = 0.1 * float(np.ptp(self._widened(self.implicit, trial.u)))

    def state(self) -> dict[str, Any]:
        """All but the polynomials, for a checkpoint."""
        own = {
            "times": self.history.times,
            "gains": self.history.states("gains").tolist(),
            "range": self.range.tolist(),
        }
        own |= {"controller": asdict(self.controller), "counts": self.counts, "first_heat": self.first_heat}
        return own | {
            "last": self._last,
            "least_scale": self._least_scale,
            "peclet": self.peclet,
            "longest": self._longest,
        }

    def resume(self, path: Path, header: dict[str, Any]) -> None:
        state = header["marching"]
        self.counts |= state["counts"]
        self.range = np.array(state["range"])
        self.first_heat = state["first_heat"]
        self.peclet = state["peclet"]
        self._least_scale = state["least_scale"]
        self._longest = state["longest"]
        self._last = tuple(state["last"])
        self.controller = Controller(**state["controller"])
        self.implicit = self._implicit_at(state["times"][0], announce=True)
        self._volumes = self.implicit.cell_volumes()
        with together(self._run.comm):
            states = read_states(path, header, self.implicit.space)
        self.history = History(self._highest + 1, 0.0)
        self.history.times = state["times"]
        self.history = self.history.with_states(u=states, gains=np.array(state["gains"]))

    def _next(self, times: Any) -> float:
        """The first that lies ahead."""
        index = np.searchsorted(times, self.t * (1 + SAME_TIME), "right")
        return float(times[index]) if index < len(times) else math.inf

    def _start_anew(self) -> None:
        span = min(self._next(self._schedule.outputs), self._next(self.timeline.jumps)) - self.t
        self.history.keep(1)
        self.controller = Controller(
            self._highest, max(span * _FIRST_STEP * self._tolerance**0.5, 10 * SAME_TIME * self.t)
        )

    def _before_jump(self, t: float) -> float:
        """A time at a jump stands for the last before it."""
        jumps = self.timeline.jumps
        near = jumps[slice(*np.searchsorted(jumps, [t * (1 - SAME_TIME), t * (1 + SAME_TIME)]))]
        return float(near[0]) if len(near) else t

    def _choose_time(self) -> float:
        """Sets the step, and returns where it ends."""
        controller = self.controller
        stop = min(
            self._next(self._schedule.outputs) if self._moves else self._schedule.end, self._next(self.timeline.jumps)
        )
        controller.dt = min(controller.dt, self._longest)
        while True:
            left = stop - self.t
            count = math.ceil(left / controller.dt * (1 - 1e-9))
            if self._moves:  # where each step has a matrix of its own
                controller.dt = left / count if count <= 4 else controller.dt
            elif count <= 2:
                controller.change(left / count)
            t = self._before_jump(stop) if count == 1 else self.t + controller.dt
            if self.timeline.sees(self.history.times[: controller.order + 1], t):
                return t
            controller.change(controller.dt / 2)
            controller.first_dt = min(controller.first_dt, controller.dt)

    def _require_same_voids(self, implicit: Implicit, t: float) -> None:
        changes = np.abs(implicit.cell_volumes() - self._volumes) / self._mesh.typical_size**self._problem.dimension
        with together(self._run.comm):
            if changes.max(initial=0) > 0.02 or (self._volumes[implicit.cell_volumes() > 0] == 0).any():
                place = position_text(*implicit.domain.cut.centres(changes.argmax(keepdims=True))[0])
                raise InputError(
                    f"at t = {t:.6g} the wall of a void has moved near {place}; moving voids are not built"
                )

    def _moved(self, t: float) -> tuple[Implicit, History, float]:
        """The equations and the states on the cut of this time, and how far the materials have travelled."""
        old = self.implicit
        history = self.history
        is_cut_again = self.timeline.geometry.key(t) != self.timeline.geometry.key(self.t)
        if not (is_cut_again or self._is_carried or self.timeline.mass.key(t) != self.timeline.mass.key(self.t)):
            return old, history, 0.0
        states = moved = history.states("u")
        heats = old.heats(self.t, states)
        new = old
        travel = 0.0
        if is_cut_again:
            old.close()
            new = self._implicit_at(t)
            if not self._problem.conducts[:-1].all():
                self._require_same_voids(new, t)
        if is_cut_again or self._is_carried:
            transfer = Transfer(old.space, new.space, states, self.t, t, old.properties(self.t, states[0]))
            moved = transfer.states(states)
            travel = transfer.travel * (_IN_A_WAKE if transfer.leaves_a_wake else 1)
            self.peclet = max(self.peclet, transfer.peclet)
        gains = history.states("gains")
        gains[:, GAINS.index("change_of_material")] += new.heats(t, moved) - heats
        nodes = {"nodes": history.states("nodes")} if new is old and "nodes" in history.parts else {}
        return new, history.with_states(u=moved, gains=gains, **nodes), travel

    def _solved(
        self, implicit: Implicit, history: History, t: float, order: int, sigma: float, tolerance: float
    ) -> tuple[Step, np.ndarray, np.ndarray]:
        """The solution, its gains, and the polynomial's prediction."""
        ahead = history.weights(order, t)
        known = history.weights(order, t, sigma)
        predicted, z = history.combined("u", np.array([ahead, known]))
        nodes = history.combined("nodes", ahead) if "nodes" in history.parts else None
        with progress.listening(lambda *_: None):
            step = implicit.solve(t, sigma, z, predicted, nodes, self._scale, tolerance)
        self.counts["nonlinear_iterations"] += step.iterations
        rates = np.append(step.rates, [0, implicit.throughput(step)])
        return step, history.combined("gains", known) + rates / sigma, predicted

    def _try(self, t: float) -> str:
        """Takes the step, or else shortens it and tells why."""
        controller = self.controller
        dt = t - self.t
        implicit, history, travel = self._moved(t)
        if self._moves:
            longest = min(dt * _TRAVEL / (travel or 1e-300), self._schedule.end / _FEWEST_MOVING)
            self._longest = max(longest, _SUDDEN * controller.first_dt)
            if travel > 2 * _TRAVEL and dt > _SUDDEN * controller.first_dt * (1 + 1e-6):
                return "an interface moves too fast"
        try:
            step, gains, predicted = self._solved(
                implicit, history, t, controller.order, controller.sigma(), self._tolerance
            )
        except IterationFailure as failure:
            controller.change(controller.dt / 4)
            controller.first_dt = min(controller.first_dt, controller.dt)
            if implicit is not self.implicit:
                implicit.close()
            return str(failure)
        widened = self._widened(implicit, step.u)
        if self._scale < 1e-4 * (widened[1] - widened[0]):  # u leaves its rest, and no step is short against nothing
            self._least_scale = 0.1 * (widened[1] - widened[0])
        allowed = (
            self._tolerance * self._leeway * max(self._scale, widened[1] - widened[0])
            + _ROUNDING * np.abs(widened).max()
            + 1e-300
        )
        has_capacity = [own[:, 0, 0] > 0 for own in implicit.masses(t)]
        if not self._run.comm.allreduce(int(any(map(np.any, has_capacity)))):
            has_capacity = [np.ones(1, dtype=bool)] * len(has_capacity)

        @functools.cache
        def error_at(order: int) -> float:
            guess = predicted if order == controller.order else history.combined("u", history.weights(order, t))
            return implicit.space.rms(step.u - guess, has_capacity) * dt / (t - history.times[order]) / allowed

        if not np.abs(widened).max() < 1e90:
            raise ConvergenceError("u grows without bound")
        error = 0.0 if controller.must_accept else error_at(min(controller.order, len(history.times) - 1))
        is_noise = (
            0 < travel < _CREEP and error > self._rejected_error / 2 and error * self._leeway * self._tolerance < 0.01
        )
        self._rejected_error = error if error > 1 and not is_noise else math.inf
        self._leeway = max(self._leeway * (4 * error if is_noise else 0.9 if error < 1 else 1), 1)
        if error > 1 and not is_noise:
            controller.reject(error)
            if implicit is not self.implicit:
                implicit.close()
            return (
                f"u, which has reached {widened[np.abs(widened).argmax()]:.6g}, changes too fast, as when it blows up"
            )
        self._last = controller.order, controller.sigma()
        controller.accept(error_at, len(history.times), is_free=self._problem.moves)
        history.add(t, u=step.u, gains=gains, nodes=step.nodes.values)
        self.implicit = implicit
        self.history = history
        self.range = widened
        return ""

    def step(self) -> None:
        if len(self.history.times) > 1 and len(self.timeline.jumps) and self._next_is_after_a_jump():
            self._start_anew()
        for _ in range(40):
            if not (trouble := self._try(self._choose_time())):
                self.counts["steps"] += 1
                progress.tell(f"t = {self.t:.6g}, step {self.counts['steps']:,}", self.t / self._schedule.end)
                return
            self.counts["rejected"] += 1
            if self.controller.dt < max(_SHORTEST * self.t, 1e-20 * self._schedule.end):
                break
        raise ConvergenceError(f"the step has shrunk to {self.controller.dt:.1e}: {trouble}")

    def _next_is_after_a_jump(self) -> bool:
        return bool((np.abs(self.timeline.jumps - self.t) <= SAME_TIME * self.t).any())

    def has_reached(self, t: float) -> bool:
        return t <= self.t * (1 + 2 * SAME_TIME)

    def can_give(self, t: float) -> bool:
        """Whether this time lies within the last step, or later."""
        return t >= self.history.times[: 1 if self._moves else 2][-1] * (1 - 2 * SAME_TIME)

    def output(self, t: float) -> tuple[Step, np.ndarray, float]:
        """The solution, its gains and its heat at a time within the last step, by a step with the same matrix.

        An interpolated solution would not fit the data of its time, which in a stiff material spoils the fluxes.
        """
        order, sigma = self._last if self.t else (1, 1e3 / self.controller.dt)
        t = self.t if self._moves else min(self._before_jump(t), self.t)
        tolerance = self._tolerance * (0.1 if self._problem.is_nonlinear else 1e-4)
        implicit, history, _ = (self.implicit, self.history, 0) if self._moves else self._moved(t)
        step, gains, _ = self._solved(implicit, history, t, order, sigma, tolerance)
        return step, gains, float(implicit.heats(t, step.u[None])[0])
