"""Error bars. The error of a flux or a probe is a(u - u_h, z - z_h), where z solves its adjoint problem. So

    bar = sum over the cells K of eta_K(u) eta_K(z)

where eta_K^2 bounds the energy of the error in K. It has the terms of the estimate, weighted so that it holds also
where a cell has a corner or a junction of thin features.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from iwg_par.adaptivity.target import LEAST_BAR
from iwg_par.arrays.axes import AXES
from iwg_par.arrays.points import rounding
from iwg_par.arrays.ragged import add_at
from iwg_par.equations.adjoints import Walls, flux_loads, probe_loads
from iwg_par.equations.field import Field
from iwg_par.equations.loads import Loads
from iwg_par.equations.sources import quadrature_errors
from iwg_par.parallel.collective import reduced, start_of, together
from iwg_par.results.estimate import HIGHER_ORDERS, doubted_energies, indicators, noise_energy
from iwg_par.results.pinches import pinch_errors
from iwg_par.results.totals import has_drive, named_walls

_INSIDE_CELLS = 64  # the weight of the jumps there; those on the facets have 2 p
_DOUBTS = 2  # and that of the energy that a rough cut may have wrong
_SMALL_FLUX = 0.01  # of the throughflow: a smaller flux is measured against that
_SOLVER = 100  # times rtol: what the linear solver may leave


class Bars:
    """Collects the bars of the solves on one mesh. The methods that take a field are collective.

    `factors` multiply each cell's eta^2, and `modelling` is a relative error that no refinement removes. `roughness`
    is the relative error of the volumes and the areas in each cell.
    """

    def __init__(
        self, factors: np.ndarray | float, rtol: float, modelling: float, roughness: np.ndarray | None
    ) -> None:
        self.roughness = roughness
        self.factors = factors
        self.rtol = rtol
        self.modelling = modelling
        self.absolute: dict[str, float] = {}
        self.relative: dict[str, float] = {}
        self.reducible = 0.0  # the largest relative bar, without what no refinement removes
        self.shares: np.ndarray | float = 0.0  # each cell's largest part of a relative bar
        self.directions: np.ndarray | None = None  # (d, cells): how much of the error lies along each axis
        self.has_goals = False  # whether any result depends on the mesh

    @property
    def largest(self) -> tuple[str, float]:
        """The name and the size of the largest relative bar."""
        return max(self.relative.items(), key=lambda item: item[1], default=("", 0.0))

    def eta(self, field: Field) -> np.ndarray:
        order = field.domain.cut.scheme.order
        weight = 2 * max(order, 2)
        inside = _INSIDE_CELLS / weight
        squares = weight * indicators(field, inside_cells=inside, on_walls=inside)
        add_at(squares, *pinch_errors(field, between_pixels=True))
        cells, doubted = doubted_energies(field)
        add_at(squares, cells, _DOUBTS * doubted)
        energy = reduced(field.domain.comm, sum(part.recovered.energy for part in field.parts))
        is_noise = max(energy, reduced(field.domain.comm, squares.sum())) <= noise_energy(field, self.rtol)
        self._note_directions(field, squares / (float(reduced(field.domain.comm, squares.sum())) or 1))
        return np.sqrt(squares * self.factors * (HIGHER_ORDERS if order > 1 else 1)) * (not is_noise)

    def _note_directions(self, field: Field, shares: np.ndarray) -> None:
        for part in field.parts:
            if (variations := part.batch.variations(part)) is not None:
                if self.directions is None:
                    self.directions = np.zeros((len(variations), len(shares)))
                cells = part.batch.cells
                self.directions[:, cells] += shares[cells] * variations / (variations.sum(axis=0) + 1e-300)

    def add(self, field: Field, name: str, errors: np.ndarray, scale: float, noise: float = 0.0) -> None:
        """From each cell's part of the bar, and the size that the tolerance is relative to."""
        total = float(reduced(field.domain.comm, errors.sum()))
        bar = max(total, max(LEAST_BAR, _SOLVER * self.rtol) * scale) + self.modelling * scale
        self.absolute[name] = max(bar, noise)
        # Where nothing flows, a result is all noise, and that is no failure.
        self.relative[name] = (self.absolute[name] if total else bar) / (scale or 1)
        if total:
            self.reducible = max(self.reducible, total / scale)
            self.shares = np.maximum(self.shares, errors / scale)


def _source_errors(field: Field) -> list[np.ndarray | None]:
    with together(field.domain.comm):
        return [quadrature_errors(part.batch, part.loads, field.domain.sampler) for part in field.parts]


def _misplaced(field: Field, roughness: np.ndarray) -> np.ndarray:
    """For each cell: by how much wrong volumes and areas change its sources, and what passes its walls."""
    domain, amounts = field.domain, np.zeros(len(roughness))
    given = zip(field.parts, domain.inner, field.loads.inner_inflows, field.residual.inner_outflows, strict=True)
    for part, conditions, inflows, outflows in given:
        if (batch := part.batch).is_cut:
            add_at(amounts, batch.cells, np.abs(part.sources()))
            if inflows is not None:
                add_at(amounts, batch.cells[batch.inner.pieces], np.abs(inflows))
            if len(outflows):
                add_at(amounts, batch.cells[batch.inner.pieces], np.abs(outflows) * conditions.is_robin)
    return amounts * roughness


class _Adjoints:
    """Of one solution. A cell's error is eta(u) eta(z), plus z times what the quadrature of the source has missed."""

    def __init__(self, field: Field, eta: np.ndarray, solve: Callable[[Loads], Field], bars: Bars) -> None:
        self._field = field
        self._eta = eta
        self._solve = solve
        self._bars = bars
        self._missed = _source_errors(field)
        operator = field.operator
        self._held = Walls(operator.is_held, [conditions.is_held for conditions in field.domain.inner]).flat
        first = start_of(operator.comm, len(self._held))
        self._tags = np.random.default_rng(first).integers(1, 2**62, len(self._held)).astype(object) * self._held
        self._known: dict[int, np.ndarray] = {0: 0 * eta}
        self.misplaced = 0 * eta if bars.roughness is None else _misplaced(field, bars.roughness)
        self._offer_the_solution()

    def _key(self, mask: np.ndarray) -> int:
        """Equal for two masks that hold the same values."""
        return int(self._field.domain.comm.allreduce(int(self._tags[mask].sum())))

    def _offer_the_solution(self) -> None:
        """Where two values drive it all, z is u itself, scaled to lie between 0 and 1."""
        field, comm = self._field, self._field.domain.comm
        minus_low, high = reduced(comm, field.loads.value_range, "MAX")
        if has_drive(field) or not high > -minus_low:
            return
        given = [np.where(field.loads.values[:, 1:].any(axis=1), np.nan, field.loads.values[:, 0])]
        for conditions, local in zip(field.domain.inner, field.loads.local, strict=True):
            values = np.zeros((1, len(conditions))) if local.inner_values is None else local.inner_values
            given.append(np.where(np.ptp(values, axis=0) > 0, np.nan, values[0]))
        keys = [self._key(np.concatenate(given) == value) for value in (-minus_low, high)]
        if sum(keys) == self._key(self._held):
            self._known |= dict.fromkeys(keys, self._eta**2 / (high + minus_low))

    def errors(self, loads: Loads, is_probe: bool = False) -> np.ndarray:
        adjoint = self._solve(loads)
        errors = self._eta * self._bars.eta(adjoint)
        for part, missed in zip(adjoint.parts, self._missed, strict=True):
            if missed is not None:
                add_at(errors, part.batch.cells, missed * np.abs(part.means()))
            if is_probe and part.batch.is_cut:
                add_at(errors, part.batch.cells, self.misplaced[part.batch.cells] * np.abs(part.means()))
        return errors

    def holds_some_values(self, walls: Walls) -> bool:
        """If they hold none, their flux is given. If they hold all, it is what the sources feed in."""
        return 0 < self._key(walls.flat) < self._key(self._held)

    def of_flux(self, walls: Walls) -> np.ndarray:
        key = self._key(walls.flat)
        if key not in self._known:
            self._known[key] = self.errors(flux_loads(self._field.operator, walls))
        return self._known[key]


def add_conductivities(bars: Bars, field: Field, entry: dict[str, Any], etas: Mapping[int, np.ndarray]) -> None:
    """Collective. For the report's `effective`, from eta of the solution along each axis; 0 if that does not connect.

    An entry of the tensor is the mutual energy of two solutions, so each is the other's adjoint.
    """
    sides = np.ptp(field.domain.cut.mesh.box, axis=0)
    values = np.diag(entry["tensor"]) if "tensor" in entry else [entry["along"].get(axis, 0) for axis in AXES]
    for i, j in itertools.combinations_with_replacement(sorted(etas), 2):
        errors = etas[i] * etas[j] * sides[i] * sides[j] / sides.prod()
        scale = math.sqrt(abs(values[i] * values[j]))
        if i == j and AXES[i] in entry["along"]:
            bars.add(field, f"effective.along.{AXES[i]}", errors, scale)
        if "tensor" in entry:
            bars.add(field, f"effective.tensor.{AXES[i]}{AXES[j]}", errors, scale)
    for axis, tortuosity in entry.get("tortuosity", {}).items():
        if tortuosity:  # it goes as 1 / the conductivity
            share = bars.relative[f"effective.along.{axis}"]
            bars.absolute[f"effective.tortuosity.{axis}"] = tortuosity * share / (1 - share) if share < 1 else np.inf
    bars.has_goals = True


def add_fluxes_and_probes(
    bars: Bars,
    field: Field,
    eta: np.ndarray,
    results: dict[str, Any],
    probes: np.ndarray,
    solve: Callable[[Loads], Field],
) -> None:
    """Collective. `results` are the solution's entries of the report. `solve` gives the solution for other loads."""
    adjoints = _Adjoints(field, eta, solve, bars)
    residual = field.residual
    least = _SMALL_FLUX * residual.size / 2
    for name, walls in named_walls(field.domain).items():
        flux = results["boundary_flux"][name]
        errors = adjoints.of_flux(walls)
        bars.has_goals |= adjoints.holds_some_values(walls)
        is_insulated = not (flux or reduced(field.domain.comm, errors.sum()))
        errors = errors + adjoints.misplaced * (not is_insulated)  # a flux's z is at most 1
        scale = 0.0 if is_insulated else max(abs(flux), least, 1e-300)
        bars.add(field, f"boundary_flux.{name}", errors, scale, abs(residual.source - residual.outflow) * bool(scale))
    low, high = results["u_range"]
    for index, (point, value) in enumerate(zip(probes, results["probes"], strict=True)):
        if np.isnan(value):  # in a void
            bars.absolute[f"probes.{index}"] = np.nan
        else:
            bars.has_goals = True
            errors = adjoints.errors(probe_loads(field.operator, point), is_probe=True)
            bars.add(field, f"probes.{index}", errors, max(high - low, 1e-300), float(rounding(abs(value))))
