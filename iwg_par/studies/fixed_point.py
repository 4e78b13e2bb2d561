"""Picard's iteration with Anderson's mixing, for data that depend on u. Each solve stays symmetric and definite."""

from __future__ import annotations

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from iwg_par import progress
from iwg_par.arrays.points import position_text
from iwg_par.cutmesh.sampling import BadIterate
from iwg_par.equations.domain import Domain
from iwg_par.equations.patchwork import first_rows
from iwg_par.equations.polynomials import Polynomials
from iwg_par.errors import ConvergenceError
from iwg_par.parallel.collective import reduced, together

_DEPTH = 5  # of the differences that are mixed
_MOST_CHANGE = 10  # the factor by which beta may change in one iteration
_MOST_HALVINGS = 30
_PATIENCE = 8  # solves without progress, before the updates are shortened
_QUICK = 0.3  # a miss that has fallen by this factor
_ROUNDING = 1e-12  # of u's size


class IterationFailure(ConvergenceError):
    """A shorter step in time may mend it."""


class _Mixer:
    """Fits the newest miss by the differences of the last ones, and takes the same combination off the result."""

    def __init__(self, space: Polynomials) -> None:
        self._space = space
        self._misses: list[np.ndarray] = []
        self._results: list[np.ndarray] = []
        self._iterates: list[np.ndarray] = []
        self.relaxation = 1.0

    def forget(self, everything: bool = False) -> None:
        older = slice(None if everything else -1)
        del self._misses[older], self._results[older], self._iterates[older]

    def mixed(self, iterate: np.ndarray, result: np.ndarray) -> np.ndarray:
        miss = np.concatenate([np.zeros(0), *(part.ravel() for part in self._space.whitened(result - iterate))])
        self._misses = [*self._misses[-_DEPTH:], miss]
        self._results = [*self._results[-_DEPTH:], result]
        self._iterates = [*self._iterates[-_DEPTH:], iterate]
        if len(self._misses) == 1:
            return iterate + self.relaxation * (result - iterate)
        differences = np.diff(self._misses, axis=0)
        products = reduced(self._space.domain.comm, np.column_stack([differences @ differences.T, differences @ miss]))
        sizes = np.sqrt(np.diag(products)) + 1e-300
        weights = np.linalg.lstsq(products[:, :-1] / sizes / sizes[:, None], products[:, -1] / sizes, rcond=1e-12)[0]
        start, end = (own[-1] - weights / sizes @ np.diff(own, axis=0) for own in (self._iterates, self._results))
        return start + self.relaxation * (end - start)


def _betas(space: Polynomials, domain: Domain, iterate: np.ndarray) -> tuple[np.ndarray, str]:
    """Collective. The conductances that depend on u, at the regions' means; and what is wrong with the data."""
    sampler = domain.at(domain.problem, space.iterate(iterate)).sampler
    sampler.takes_means = True
    laws = [material.law for material in sampler.materials]
    radiates = any(entry.radiation for entry in domain.problem.boundaries)
    traces = [np.abs(space.range(iterate)[1:] if radiates else np.zeros(0)) ** 3 + 1e-100]
    fault = ""
    with together(domain.comm):
        try:
            for batch in domain.batches:
                for chunk in batch.chunks():
                    where = batch.sites(chunk), batch.centres(chunk)
                    if any("u" in material.beta.variables for material in sampler.materials):
                        traces.append(np.trace(sampler.beta(*where)))
                    sampler.evaluate(laws, *where)
        except BadIterate as error:
            fault = str(error)
    return np.concatenate(traces), next(filter(None, domain.comm.allgather(fault)), "")


def _transformed(space: Polynomials, domain: Domain, start: np.ndarray, result: np.ndarray) -> np.ndarray:
    """Collective. From a uniform start that fits the boundary, the first solve gives Kirchhoff's transform of u.

    So with d = result - start, u is about start + s d, where the integral of beta / beta(start) from 0 to s is 1.
    """
    change = result - start
    count = sum(map(len, space.batches))
    first = (first := _betas(space, domain, start)[0])[len(first) - count :]
    shares = np.zeros(count)
    ratios = np.ones(count)
    integrals = np.zeros(count)
    before = 0.0
    for share in np.geomspace(1e-6, 1, 50):
        betas, fault = _betas(space, domain, start + share * change)
        if fault:
            break
        own = betas[len(betas) - count :] / first
        gains = (own + ratios) / 2 * (share - before)
        taken = np.clip((1 - integrals) / gains, 0, 1)
        shares += taken * (share - before)
        ratios += taken * (own - ratios)
        integrals += taken * gains
        before = share
        if not domain.comm.allreduce(int((taken == 1).any())):
            break
    rows = first_rows(space)
    for number, (part, means) in enumerate(zip(space.parts(change), space.means(change), strict=True)):
        own_shares, slopes = (
            array[rows[number] : rows[number + 1]] for array in (shares, np.minimum(1 / ratios, shares))
        )
        part *= slopes[:, None]
        part[:, 0] += (own_shares - slopes) * means
    return start + change


def _worst_place(space: Polynomials, miss: np.ndarray, result: np.ndarray) -> str:
    """Collective."""
    found = []
    for batch, misses, means in zip(space.batches, space.means(miss), space.means(result), strict=True):
        sizes = np.nan_to_num(np.abs(misses) * np.sqrt(batch.volumes), nan=np.inf)
        row = sizes.argmax(keepdims=True)
        found.append((sizes[row[0]], batch.centres(row)[0].tolist(), means[row[0]], batch.materials_of(row)[0]))
    _, point, u, material = max(sum(space.domain.comm.allgather(found), []))
    return f"near {position_text(*point)} in {space.domain.problem.materials[material].place}, where u = {u:.6g}"


def _fail(cause: str, count: int) -> NoReturn:
    summary = {"converged": False, "nonlinear_iterations": count}
    raise IterationFailure(f"the iteration for the data that depend on u failed: {cause}", {"solver": summary})


def fixed_point(
    space: Polynomials,
    domain: Domain,
    solve: Callable[[np.ndarray, float], np.ndarray],
    iterate: np.ndarray,
    scale: float,
    tolerance: float,
    most: int,
    is_at_rest: bool,
) -> int:
    """Collective. Calls `solve(iterate, u's range)` until it changes the iterate by `tolerance` of that range.

    Returns the number of solves. The last one stands, since it conserves heat. An iterate `is_at_rest` if it is
    uniform, and equals all given values.
    """
    mixer = _Mixer(space)
    betas, fault = _betas(space, domain, iterate)
    if fault:
        _fail(f"at its start, {fault}; `initial` sets the first guess", 0)
    least_scale = scale
    obstacle = ""
    before = np.inf
    misses: list[float] = []
    is_newtons = not any("u" in material.beta.variables for material in domain.problem.materials)
    for count in range(1, most + 1):
        result = solve(iterate, scale)
        low, high = space.range(result)
        scale = max(high - low, least_scale)
        miss = space.rms(result - iterate)
        if miss <= tolerance * scale + _ROUNDING * max(-low, high):
            return count
        if not domain.problem.schedule:
            share = np.log(miss / (scale + miss)) / np.log(tolerance)
            progress.tell(f"solve {count}, change {miss / (scale + miss):.1e}", share)
        if count == most or not miss < 1e90:
            break
        if is_newtons and miss < _QUICK * before:  # then older iterates would only slow it down
            mixer.forget(everything=True)
        before = miss
        misses.append(miss)
        if len(misses) > _PATIENCE and min(misses[-_PATIENCE:]) > 0.7 * min(misses[:-_PATIENCE]):  # as on a steep table
            mixer.relaxation = max(mixer.relaxation / 3, 0.03)
            mixer.forget(everything=True)
            misses.clear()
        if count == 1 and is_at_rest and not is_newtons:
            trial, fault = _betas(space, domain, transformed := _transformed(space, domain, iterate, result))
            if not fault:
                iterate = transformed
                betas = trial
                continue
        update = mixer.mixed(iterate, result) - iterate
        for _ in range(_MOST_HALVINGS):
            trial, fault = _betas(space, domain, iterate + update)
            obstacle = fault or obstacle
            if not fault and reduced(domain.comm, np.abs(np.log(trial / betas)).max(initial=0), "MAX") < np.log(
                _MOST_CHANGE
            ):
                break
            update /= 2
            mixer.forget()
        else:
            if fault:
                _fail(f"after {count} solve(s), u cannot go on, since {fault}; there may be no solution", count)
        iterate = iterate + update
        betas = trial
    cause = f"On the way, {obstacle}" if obstacle else "There may be no solution, as when a source runs away with u"
    _fail(
        f"after {count} solves, u still changes by {miss / (scale or 1):.1e} of its range, most "
        f"{_worst_place(space, result - iterate, result)}. {cause}; or else smooth the law, or give a better `initial`",
        count,
    )
