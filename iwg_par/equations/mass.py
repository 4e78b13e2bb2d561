"""The term (w u_K, v_K), for a reaction or a step in time. It leaves the elements and their factors as they are.

An element gives u = U v + G b + u_0, from its facets' values v, the moments b of its source, and its other loads. With
the mass matrix W, it sees the source b = f - W u, and so

    b = H (f - W u_0) - K v,        H = (I + W G)^-1,        K = H W U

The matrix gains U^T K, which is positive semidefinite. So a constant's energy is never the small difference of large
entries, the elements' own residual stays one of differences, and all that follows a solve sees a steady problem.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.arrays.terms import Blocks, Couplings, Diagonal, Term
from iwg_par.element.protocol import Responses
from iwg_par.equations.loads import Loads
from iwg_par.equations.operator import Operator, Residual
from iwg_par.equations.polynomials import Polynomials, times
from iwg_par.parallel.collective import reduced, together

_NOISE = 1e-3  # the imbalance counts this share of the gross source, against which w u may cancel


@dataclass
class _Group:
    """Cells of one shape. Its vectors are (cells, pieces * functions)."""

    number: int  # of the batch
    responses: Responses
    rows: np.ndarray | slice
    weight: np.ndarray  # W
    to_seen: np.ndarray  # H
    to_loss: np.ndarray  # K

    @classmethod
    def of(cls, number: int, responses: Responses, weights: np.ndarray) -> _Group:
        """`weights` are those of the batch's regions, or one for all."""
        cells, pieces = responses.rows.shape
        size = responses.to_sources.shape[1] // pieces
        blocks = weights[responses.rows if len(weights) > 1 else np.zeros((1, pieces), dtype=int), :size, :size]
        weight = np.einsum("cpab,pq->cpaqb", blocks, np.eye(pieces)).reshape(len(blocks), pieces * size, -1)
        if responses.to_sources.any():
            to_seen = np.linalg.inv(np.eye(pieces * size) + weight @ responses.to_sources)
        else:
            to_seen = np.eye(pieces * size)[None]
        rows = responses.rows.ravel()
        is_range = rows[-1] - rows[0] + 1 == len(rows)
        taken = slice(rows[0], rows[-1] + 1) if is_range else rows
        return cls(number, responses, taken, weight, to_seen, to_seen @ weight @ responses.to_values)

    def taken(self, of_regions: np.ndarray) -> np.ndarray:
        """From (regions, functions)."""
        return of_regions[self.rows].reshape(len(self.responses.rows), -1)

    def put(self, vectors: np.ndarray, of_regions: np.ndarray) -> None:
        of_regions[self.rows, : vectors.size // self.responses.rows.size] = vectors.reshape(
            self.responses.rows.size, -1
        )

    def values(self, nodes: np.ndarray) -> np.ndarray:
        v = nodes.take(self.responses.unknowns)
        return v if self.responses.signs is None else v * self.responses.signs

    def terms(self) -> Iterator[Term]:
        unknowns = self.responses.unknowns
        signs = self.responses.signs
        matrices = self.responses.to_values.swapaxes(1, 2) @ self.to_loss
        matrices = (matrices + matrices.swapaxes(1, 2)) / 2
        yield Diagonal(unknowns, np.broadcast_to(np.einsum("cii->ci", matrices), unknowns.shape))
        i, j = np.triu_indices(unknowns.shape[1], 1)
        if len(matrices) > 1 and len(i) > 30 and signs is None:
            yield Blocks(unknowns, matrices)
        elif len(i):
            entries = matrices[:, i, j] * (np.ones((len(unknowns), 1)) if signs is None else signs[:, i] * signs[:, j])
            yield Couplings(unknowns[:, i].ravel(), unknowns[:, j].ravel(), entries.ravel())


def responses_of(operator: Operator) -> list[list[Responses]]:
    """Collective. By batch."""
    with together(operator.comm):
        return [list(elements.responses()) for elements in operator.elements]


class WithMass(Operator):
    """An operator with these mass matrices added, which go by batch. Construction is collective."""

    def __init__(self, plain: Operator, responses: Sequence[list[Responses]], weights: Sequence[np.ndarray]) -> None:
        vars(self).update(vars(plain))
        self.plain = plain
        with together(self.comm):
            self._groups = [_Group.of(n, one, weights[n]) for n, own in enumerate(responses) for one in own]
        self._sizes = [own[0].to_sources.shape[1] // own[0].rows.shape[1] for own in responses]
        self._loads: Loads | None = None

    def elimination_order(self) -> None:
        """A mass couples all the facets of a cell."""

    def terms(self) -> Iterator[Term]:
        yield from self.plain.terms()
        for group in self._groups:
            if group.weight.any():
                yield from group.terms()

    def _driven(self, number: int, loads: Loads) -> np.ndarray | None:
        """u_0, as (regions, functions)."""
        local = loads.local[number]
        given = (local.jumps, local.inflows, local.inner_values, local.inner_inflows)
        if self.domain.batches[number].own_nodes or not any(one is not None and one.any() for one in given):
            return None
        recovered = self.elements[number].recover(DoubleDouble.of(self.zeros()), replace(local, sources=None))
        recovered.u[0] += recovered.offsets  # which may be the value on a wall
        return recovered.u.T

    def _take(self, loads: Loads) -> None:
        """What does not depend on v."""
        if loads is self._loads:
            return
        driven = [self._driven(number, loads) for number in range(len(self.elements))]
        self._loads = loads
        self._gross = sum(np.abs(own.sources[0]).sum() for own in loads.local if own.sources is not None)
        self._fixed: list[tuple[np.ndarray, np.ndarray | None]] = []  # for each group: b at v = 0, and u_0
        for group in self._groups:
            sources = loads.local[group.number].sources
            own = driven[group.number]
            shape = len(group.responses.rows), group.weight.shape[1]
            f = np.zeros(shape) if sources is None else group.taken(sources.T)
            u_0 = None if own is None else group.taken(own)
            self._fixed.append((times(group.to_seen, f if u_0 is None else f - times(group.weight, u_0)), u_0))

    def seen(self, u: DoubleDouble, loads: Loads) -> Loads:
        """The loads with the source that the elements see."""
        self._take(loads)
        sources = [np.empty((size, len(batch))) for batch, size in zip(self.domain.batches, self._sizes, strict=True)]
        for group, (fixed, _) in zip(self._groups, self._fixed, strict=True):
            group.put(fixed - times(group.to_loss, group.values(u.values)), sources[group.number].T)
        local = [replace(own, sources=b) for own, b in zip(loads.local, sources, strict=True)]
        return replace(loads, local=local)

    def residual(self, u: DoubleDouble, loads: Loads) -> Residual:
        with together(self.comm):
            seen = self.seen(u, loads)
        residual = self.plain.residual(u, seen)
        leak = abs(residual.source - residual.outflow)
        noise = _NOISE * float(reduced(self.comm, self._gross))
        return replace(residual, imbalance=leak / (leak / residual.imbalance + noise) if leak else 0.0)

    def polynomials(self, space: Polynomials, u: DoubleDouble, loads: Loads) -> np.ndarray:
        """u in each region."""
        self._take(loads)
        vector = np.empty(space.count)
        parts = space.parts(vector)
        for group, (fixed, u_0) in zip(self._groups, self._fixed, strict=True):
            v = group.values(u.values)
            own = times(group.responses.to_values, v) + times(
                group.responses.to_sources, fixed - times(group.to_loss, v)
            )
            group.put(own if u_0 is None else own + u_0, parts[group.number])
        for number, part in enumerate(parts):
            if part.shape[1] > self._sizes[number]:  # the slopes of boxes
                part[:, 1:] = self.elements[number].recover(u, loads.local[number]).u[1:].T
        return vector
