"""Solve sigma c (u - z) - div(beta grad u) + r u = f on one cut: a step in time or, with sigma = 0, a steady state.

Each part of the equations is built again only when something that it depends on has changed.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.arrays.points import position_text
from iwg_par.cutmesh.cut_mesh import CutMesh
from iwg_par.cutmesh.sampling import Sites
from iwg_par.equations.coefficients import coefficients_of
from iwg_par.equations.domain import Domain
from iwg_par.equations.field import Field, recovered
from iwg_par.equations.floating import balanced
from iwg_par.equations.loads import Loads
from iwg_par.equations.mass import WithMass, responses_of
from iwg_par.equations.operator import Operator, Residual
from iwg_par.equations.polynomials import Polynomials, times
from iwg_par.equations.transfer import Properties
from iwg_par.errors import InputError
from iwg_par.parallel.collective import reduced, together
from iwg_par.problem.compiled_boundary import require_radiation
from iwg_par.problem.formulas.fields import Formula
from iwg_par.problem.timeline import Timeline
from iwg_par.studies.fixed_point import fixed_point
from iwg_par.studies.run import Run
from iwg_par.studies.step_solver import StepSolver
from iwg_par.studies.varying_loads import VaryingLoads

# Of the error that is allowed. Runs on different ranks differ by about ten times this, and only a large one saves much.
_SOLVER_SHARE = 1e-4
_LARGE_SOLVER_SHARE = 1e-2
_LARGE = 100_000  # cells
_MOST_ITERATIONS = 200
_MOST_IN_A_STEP = 12
_STEADY_TOLERANCE = 1e-8
RATES = ("source", "reaction", "outflow")


@dataclass
class Step:
    """A solution, before its recovery."""

    u: np.ndarray  # the polynomials
    nodes: DoubleDouble
    operator: WithMass
    loads: Loads
    residual: Residual
    rates: np.ndarray  # as in RATES
    iterations: int = 0  # for data that depend on u


def new_counts() -> dict[str, int]:
    return dict.fromkeys(("solves", "iterations", "matrices", "preconditioners"), 0)


def _places_of(domain: Domain, index: int) -> Iterator[tuple[Sites, np.ndarray, np.ndarray]]:
    """The sites, points and normals at which a boundary entry holds."""
    if len(sides := domain.sides[domain.entries == index]):
        shapes = domain.cut.side_shapes(sides)
        yield Sites(sides.materials, shapes.middles, sides.regions), shapes.middles, shapes.normals
    for batch, conditions in zip(domain.batches, domain.inner, strict=True):
        if len(at := np.flatnonzero(conditions.entries == index)):
            rule = batch.inner_rule()
            yield batch.sites(batch.inner.pieces[at]), rule.points[0, at], rule.normals[0, at]


class Implicit:
    """All is collective. A solver is kept between the solves, until `close`."""

    def __init__(self, run: Run, cut: CutMesh, timeline: Timeline, counts: dict[str, int], loads: VaryingLoads) -> None:
        self._run = run
        self._timeline = timeline
        self._counts = counts
        self._loads = loads
        self._general = problem = cut.problem.general
        self._comm = run.comm
        self.domain = Domain(cut, cut.problem)
        with together(self._comm):
            self.space = Polynomials(self.domain, problem.is_nonlinear or problem.moves or problem.carries)
        self._has_tangents = any("u" in entry.data[0].variables for entry in problem.boundaries)
        self._has_beta_of_u = any("u" in material.beta.variables for material in problem.materials)
        self._has_law = not all(material.law.is_zero for material in problem.materials)
        self._keys: dict[str, Any] = {}
        self._solver: StepSolver | None = None
        self._ranking: list[Any] | None = None
        self.notes: list[str] = []

    def __enter__(self) -> Implicit:
        return self

    def __exit__(self, *failure: Any) -> None:
        if self._solver:
            self._solver.__exit__(*failure)
        self.close()

    def close(self) -> None:
        if self._solver:
            self._solver.close()
        self._solver = None
        self._keys.pop("weights", None)

    @property
    def report(self) -> dict[str, Any]:
        """The sizes, and the entry `solver` of the last solve."""
        return dict(self._report)

    def _is_new(self, name: str, *key: Any) -> bool:
        is_new = self._keys.get(name) != key
        self._keys[name] = key
        return is_new

    def masses(self, t: float) -> list[np.ndarray]:
        """The capacity's matrices at this time, by batch. Also makes the reaction's."""
        if self._is_new("mass", self._timeline.mass.key(t)):
            with together(self._comm):
                sampler = self.domain.at(self._general.at(t)).sampler
                numbers = range(len(self.space.batches))
                self.capacity, self._reaction = (
                    [self.space.weighted(n, sampler, [getattr(one, key) for one in sampler.materials]) for n in numbers]
                    for key in ("capacity", "reaction")
                )
        return self.capacity

    def _integral(self, matrices: list[np.ndarray], u: np.ndarray) -> float:
        pairs = zip(matrices, self.space.parts(u), strict=True)
        return float(sum(times(own[:, :1], part).sum() for own, part in pairs if own.any()))

    def heats(self, t: float, states: np.ndarray) -> np.ndarray:
        """The integral of c u, for each of some functions."""
        capacity = self.masses(t)
        return reduced(self._comm, [self._integral(capacity, u) for u in states])

    def capacity_in_all(self) -> float:
        pairs = zip(self.space.batches, self.capacity, strict=True)
        return float(reduced(self._comm, sum(np.broadcast_to(own[:, 0, 0], len(batch)).sum() for batch, own in pairs)))

    def cell_volumes(self) -> np.ndarray:
        """Of the conductor in each cell."""
        count = self.domain.cut.mesh.cell_count
        return sum((np.bincount(batch.cells, batch.volumes, count) for batch in self.space.batches), np.zeros(count))

    def properties(self, t: float, u: np.ndarray) -> Properties:
        capacities = [
            own[:, 0, 0] / batch.volumes for batch, own in zip(self.space.batches, self.masses(t), strict=True)
        ]
        if not hasattr(self, "_plain"):
            self._update_operator(self._at_iterate(t, u, 0.0), t, self.capacity, None)
        pairs = zip(self.space.batches, self._plain.coefficients.local, strict=True)
        betas = [np.broadcast_to(local.beta.mean(), len(batch)) for batch, local in pairs]
        return Properties(np.concatenate([np.zeros(0), *capacities]), np.concatenate([np.zeros(0), *betas]))

    def _at_iterate(self, t: float, iterate: np.ndarray | None, scale: float) -> Domain:
        if iterate is None:
            return self.domain.at(self._general.at(t))
        low, high = self.space.range(iterate)
        problem = self._general.at(t, (low + high) / 2, max(scale, high - low, 1e-3 * abs(high)) or 1.0)
        return self.domain.at(problem, self.space.iterate(iterate))

    def initial(self) -> np.ndarray:
        sampler = self.domain.at(self._general.at(0)).sampler
        formulas = [material.initial for material in sampler.materials]
        with together(self._comm):
            return self.space.projected(lambda sites, points: sampler.evaluate(formulas, sites, points)[0])

    def first_guess(self) -> tuple[np.ndarray, float]:
        """For a steady state: `initial` where it is given, and else the middle of the outer values. And their range."""
        domain = self.domain.at(self._general.at(0))
        greatest = np.full(2, -np.inf)
        with together(self._comm):
            for index, entry in enumerate(domain.problem.boundaries):
                is_plain = entry.holds_a_value and "u" not in entry.data[0].variables
                formulas = entry.data if is_plain else [entry.ambient] * len(entry.data) if entry.ambient else []
                for where in _places_of(domain, index) if formulas else ():
                    values = domain.sampler.evaluate(formulas, *where)[-1]
                    greatest = np.maximum(greatest, [-values.min(), values.max()])
        minus_low, high = np.nan_to_num(reduced(self._comm, greatest, "MAX"), neginf=0)
        guess = self.space.constant((high - minus_low) / 2)
        has_initial = np.array([material.has_initial for material in domain.problem.materials])
        if has_initial.any():
            for batch, part, given in zip(domain.batches, *map(self.space.parts, (guess, self.initial())), strict=True):
                part[:] = np.where(has_initial[batch.materials][:, None], given, part)
        return guess, float(high + minus_low)

    def require_kelvin(self, t: float, u: np.ndarray) -> None:
        """On the sides that radiate."""
        if not any(entry.radiation for entry in self._general.boundaries):
            return
        iterate = self.space.iterate(u)
        domain = self.domain.at(self._general.at(t), iterate)
        with together(self._comm):
            for index, entry in enumerate(domain.problem.boundaries):
                for sites, points, normals in _places_of(domain, index) if entry.radiation else ():
                    assert entry.radiation and sites.regions is not None
                    formulas: list[Formula] = [entry.radiation] * len(entry.data)
                    require_radiation(entry.radiation.place, domain.sampler.evaluate(formulas, sites, points, normals))
                    if (own := iterate(sites.regions, None)).min() <= 0:
                        raise InputError(
                            f"{entry.radiation.place}: u is {own.min():g} at {position_text(*points[own.argmin()])}, "
                            "so it is probably not in kelvin; with radiation, `initial` and all given values must be"
                        )

    def _law(self, domain: Domain, iterate: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each batch, the tangent of a source that depends on u: its mass matrices, and its moments at u = 0."""
        formulas = [material.law for material in domain.problem.materials]
        tangents = []
        for number, (batch, part) in enumerate(zip(domain.batches, self.space.parts(iterate), strict=True)):
            moments = np.zeros(part.shape)
            dampings = np.zeros(len(batch))
            for one in (
                self.space.samples(number, 1) if any(not formulas[k].is_zero for k in set(batch.materials)) else ()
            ):
                values, slopes = domain.sampler.evaluate(formulas, one.sites, one.rule.points)
                moments[one.chunk] = one.rule.integrals(one.functions * values).T
                sizes = np.abs(one.rule.weights)
                dampings[one.chunk] = one.rule.per_piece((slopes * sizes).sum(0)) / one.rule.per_piece(sizes.sum(0))
            gram = self.space.grams[number]
            weights = gram * dampings[:, None, None] if dampings.any() else 0 * gram[:1]
            tangents.append((weights, moments + times(weights, part)))
        return tangents

    def _update_operator(self, domain: Domain, t: float, weights: list[np.ndarray], version: Any) -> None:
        """`version` stands for the iterate."""
        has_mass = [
            np.broadcast_to(own[:, 0, 0] > 0, len(batch)) for batch, own in zip(domain.batches, weights, strict=True)
        ]
        extent = self._comm.allreduce(sum(map(np.count_nonzero, has_mass)))  # which tells what floats
        if self._is_new("operator", self._timeline.matrix.key(t), version, extent):
            coefficients = coefficients_of(domain)
            if self._has_beta_of_u:  # the softer side of an interface must not change from one iterate to the next
                self._ranking = self._ranking or [local.beta for local in coefficients.local]
                for beta, *both in zip(self._ranking, coefficients.local, coefficients.local_in_matrix, strict=True):
                    both[0].ranking = both[1].ranking = beta
            regions = [batch.regions[mask] for batch, mask in zip(domain.batches, has_mass, strict=True)]
            self._plain = Operator(domain, coefficients, regions)
            self._responses = responses_of(self._plain)

    def _linear(self, t: float, sigma: float, z: np.ndarray, iterate: np.ndarray | None, scale: float) -> Loads:
        """Brings the operator and the solver up to date, and returns the loads."""
        run = self._run
        space = self.space
        version = None if iterate is None else object()
        domain = self._at_iterate(t, iterate, scale)
        capacity = self.masses(t)
        with together(self._comm):
            tangents = self._law(domain, iterate) if iterate is not None and self._has_law else []
        of_law = version if tangents else None
        of_iterate = version if self._has_beta_of_u or self._has_tangents else None
        if self._is_new("weights", sigma, self._keys["mass"], of_law, self._timeline.matrix.key(t), of_iterate):
            weights = [sigma * c + r for c, r in zip(capacity, self._reaction, strict=True)]
            weights = (
                [own + tangent[0] for own, tangent in zip(weights, tangents, strict=True)] if tangents else weights
            )
            self._update_operator(domain, t, weights, of_iterate)
            self._operator = WithMass(self._plain, self._responses, weights)
            if self._solver and self._solver.can_follow(self._operator):
                self._solver.follow(self._operator, sigma)
            else:
                if self._solver:
                    self._solver.close()
                self._solver = StepSolver(self._operator, run, sigma, self._counts)
        if self._is_new("loads", factors := self._timeline.loads.key(t), version if self._has_tangents else None):
            self._given = self._loads.of(domain, self._plain.coefficients, factors)
        self._now = domain
        self._tangents = tangents
        local = []
        for number, (own, known) in enumerate(zip(self._given.local, space.parts(z), strict=True)):
            moments = sigma * times(capacity[number], known)
            moments += tangents[number][1] if tangents else 0
            sources = moments.T[: 1 if domain.batches[number].own_nodes else None]
            local.append(replace(own, sources=sources if own.sources is None else sources + own.sources))
        loads, notes = balanced(domain, self._plain.is_floating, replace(self._given, local=local))
        self.notes = self.notes or notes
        return loads

    def _solved(
        self, loads: Loads, guess: np.ndarray | None, level: float, accuracy: float, share: float = 0.0
    ) -> Step:
        assert self._solver
        operator = self._operator
        space = self.space
        if guess is None or self._comm.allreduce(int(guess.size != operator.count * operator.modes)):
            guess = operator.zeros()
            guess[:, 0] = level
        nodes = operator.with_given_values(guess.reshape(-1, operator.modes), loads)
        residual = self._solver.improve(loads, nodes, accuracy, share)
        self._report = self._solver.report
        with together(self._comm):
            u = operator.polynomials(space, nodes, loads)
        if operator.is_floating.any():
            self._centre(u, operator.is_floating)
        fed = [amounts * np.logical_not(is_outer) for _, amounts, is_outer in self._given.gains(self.domain)]
        source = sum(map(np.sum, fed)) + sum(moments[:, 0].sum() for _, moments in self._tangents)
        source -= self._integral([weights for weights, _ in self._tangents], u) if self._tangents else 0
        rates = reduced(self._comm, [source, self._integral(self._reaction, u), 0]) + [0, 0, residual.outflow]
        return Step(u, nodes, operator, loads, residual, rates)

    def _centre(self, u: np.ndarray, is_floating: np.ndarray) -> None:
        """Floating components get a mean of zero."""
        components = [self.domain.components.of(batch.regions) for batch in self.space.batches]
        sums = np.zeros((2, len(is_floating)))
        for batch, own, means in zip(self.space.batches, components, self.space.means(u), strict=True):
            sums += [np.bincount(own, values, len(is_floating)) for values in (batch.volumes * means, batch.volumes)]
        integrals, volumes = reduced(self._comm, sums)
        for part, own in zip(self.space.parts(u), components, strict=True):
            part[:, 0] -= (integrals / volumes * is_floating)[own]

    def solve(
        self,
        t: float,
        sigma: float,
        z: np.ndarray,
        guess: np.ndarray,
        nodes: np.ndarray | None,
        scale: float,
        tolerance: float,
    ) -> Step:
        """From guesses of the polynomials, and perhaps of the nodes. The error is `tolerance` times u's range."""
        level = 0.0 if nodes is not None and not self._general.is_nonlinear else float(self.space.range(guess).mean())
        is_large = sigma and self.domain.cut.mesh.global_cell_count > _LARGE
        share = min((_LARGE_SOLVER_SHARE if is_large else _SOLVER_SHARE) * tolerance, 1e-5)
        if not self._general.is_nonlinear:
            with self._run.phase("assemble", announce=False):
                loads = self._linear(t, sigma, z, None, scale)
            return self._solved(loads, nodes, level, share * scale, share if sigma else 0.0)
        steps: list[Step] = []

        def solve(iterate: np.ndarray, scale: float) -> np.ndarray:
            with self._run.phase("assemble", announce=False):
                loads = self._linear(t, sigma, z, iterate, scale)
            steps[:] = [self._solved(loads, steps[0].nodes.values if steps else nodes, level, share * scale)]
            return steps[0].u

        self._ranking = None
        domain = self.domain.at(self._general.at(t, level, scale or 1.0))
        most = _MOST_IN_A_STEP if sigma else _MOST_ITERATIONS
        is_at_rest = not (sigma or scale or np.ptp(self.space.range(guess)) > 1e-12 * abs(level))
        iterations = fixed_point(self.space, domain, solve, guess, scale if sigma else 0.0, tolerance, most, is_at_rest)
        self.require_kelvin(t, steps[0].u)
        return replace(steps[0], iterations=iterations)

    def steady(self) -> Step:
        """At t = 0."""
        guess, scale = self.first_guess()
        return self.solve(0.0, 0.0, guess, guess, None, scale if self._general.is_nonlinear else 0.0, _STEADY_TOLERANCE)

    def field(self, step: Step) -> Field:
        """Of the last solve. Its source is what the elements see: f, less the reaction and what is stored."""
        plain = step.operator.plain
        field = recovered(plain, step.operator.seen(step.nodes, step.loads), step.nodes, step.residual)
        return replace(field, domain=self._now)

    def throughput(self, step: Step) -> float:
        """The sum of all flows. Where nothing flows, it is still far above their rounding."""
        betas = (local.beta.mean().min() for local in step.operator.coefficients.local)
        own = [-min(betas, default=np.inf), np.abs(step.nodes.values[-1000:, 0]).max(initial=0)]
        minus_beta, size = reduced(self._comm, own, "MAX")
        conductance = -minus_beta * self.domain.cut.mesh.typical_size ** (self._general.dimension - 2)
        return float(np.abs(step.rates[:2]).sum() + step.residual.size + 1e-6 * conductance * size)

    def balance(self, step: Step, is_steady: bool) -> dict[str, float]:
        """The report's entry. What the elements see of the source tells what is stored."""
        source, reaction, outflow = step.rates.tolist()
        storage = {} if is_steady else {"storage": source - reaction - step.residual.source}
        own = {"source": source, "reaction": reaction, **storage, "outflow": outflow}
        return own | {"relative_imbalance": step.residual.imbalance}

    def fixed_range(self) -> np.ndarray:
        """The least and the greatest value that the last solve was given on a side."""
        values = self._given.values[self.domain.is_fixed, 0]
        return reduced(self._comm, [-values.min(initial=np.inf), values.max(initial=-np.inf)], "MAX") * [-1, 1]
