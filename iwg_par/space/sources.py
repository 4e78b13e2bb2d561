"""The loads: integrals of the source over plain cells, and against 1 and x - centre over pieces."""

from __future__ import annotations

import itertools

import numpy as np

from iwg_par.arrays.points import position_text
from iwg_par.discrete.sampling import Sampler, Sites, any_value
from iwg_par.errors import InputError
from iwg_par.geometry.adaptive_quadrature import PEAK, Integrand, adapted
from iwg_par.geometry.cut3d.solids import spread_points
from iwg_par.geometry.cut3d.surfaces import CORNERS
from iwg_par.parallel.collective import reduced, together
from iwg_par.space.cutting import CutBlock
from iwg_par.space.locating import bodies_in, cells_at, locate
from iwg_par.space.parts import Parts

_SAMPLES = np.vstack([(CORNERS - 0.5) / np.sqrt(3), np.zeros(3)])  # Gauss's eight points, and the centre
_AT_A_TIME, _ADAPTED_AT_A_TIME = 1 << 14, 16


class Sources:
    """Collective. A cell whose source is concentrated is `peaked`: it needs the general element to tell where."""

    def __init__(self, cut: CutBlock, sampler: Sampler) -> None:
        self._cut, self._sampler, block = cut, sampler, cut.mesh
        self._fields = [material.source for material in sampler.materials]
        self.in_cells, self._total = np.broadcast_to(0.0, block.cell_count), 0.0
        self._narrow = self.peaked = np.zeros(0, dtype=int)
        if not all(field.is_zero for field in self._fields):
            with together(block.comm):
                has_source = np.array([*(not field.is_zero for field in self._fields), False])
                whole, pieces = (np.flatnonzero(has_source[m]) for m in (cut.cell_materials, cut.piece_materials))
                self.in_cells = np.zeros(block.cell_count)
                self.in_cells[whole], doubts = self._over_cells(whole, whole)
                cells = np.concatenate([whole, cut.pieces.cells[pieces]])
                doubts = np.append(doubts, self._over_cells(cells[len(whole) :], block.cell_count + pieces)[1])
                total = np.abs(self.in_cells).sum() + np.abs(self._over_pieces(pieces)[:, 0]).sum()
            self._total = float(reduced(block.comm, total))
            self._narrow = np.unique(cells[doubts > PEAK * self._total])
        self.peaked = np.union1d(self._narrow, cells_at(block, sampler.problem.point_sources[0])[1])

    def _sites(self, bodies: np.ndarray) -> Sites:
        return Sites(self._cut.materials_of(bodies), self._cut.centres_of(bodies, of_data=True))

    def _largest(self, sites: Sites, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        if any(self._fields[material].has_calls for material in sites.present):
            return np.zeros((1, len(low)))
        return np.minimum(self._sampler.largest(self._fields, sites, low, high), 1e200)

    def _over_cells(self, cells: np.ndarray, bodies: np.ndarray) -> np.ndarray:
        """With these bodies' formulas: the integrals, and how much they may have missed."""
        block, result = self._cut.mesh, np.zeros((2, len(cells)))
        term_sizes = [material.source_terms for material in self._sampler.materials]
        for rows in (slice(start, start + _AT_A_TIME) for start in range(0, len(cells), _AT_A_TIME)):
            sites, centres = self._sites(bodies[rows]), block.centres(cells[rows])
            points = centres + _SAMPLES[:, None] * block.steps
            with np.errstate(all="ignore"):  # a piece's formula may fail elsewhere in its cell
                values = self._sampler.evaluate(self._fields, sites, points, check=any_value)[0]
            if bodies[0] < block.cell_count and not np.isfinite(values[:-1]).all():
                values[:-1] = self._sampler.evaluate(self._fields, sites, points[:-1])[0]
            values = np.nan_to_num(values, posinf=1e200, neginf=-1e200)
            means, largest = (
                values[:-1].mean(axis=0),
                self._largest(sites, centres - block.steps / 2, centres + block.steps / 2),
            )
            # Where the terms of a derived source cancel, their bounds do not, and that is no peak.
            terms = np.nan_to_num(self._sampler.evaluate(term_sizes, sites, centres, check=any_value)[0])
            unseen = largest[0] - 3 * np.maximum(np.abs(values).max(axis=0), terms)
            result[:, rows] = means, np.maximum(np.abs(means - values[-1]) - 1e-9 * terms, unseen)
        return result * block.cell_volume

    def _over_pieces(self, pieces: np.ndarray) -> np.ndarray:
        cut, loads = self._cut, np.zeros((len(pieces), 4))
        for rows in (slice(start, start + _AT_A_TIME) for start in range(0, len(pieces), _AT_A_TIME)):
            own = cut.pieces[pieces[rows]]
            arms, sites = spread_points(0 * own.centres, own.spreads), self._sites(cut.mesh.cell_count + pieces[rows])
            values = self._sampler.evaluate(self._fields, sites, cut.origins(pieces[rows]) + own.centres + arms)[0]
            values *= own.volumes / 6
            loads[rows] = np.column_stack([values.sum(axis=0), np.einsum("qn,qni->ni", values, arms)])
        return loads

    def _add(self, loads: np.ndarray, bodies: np.ndarray, points: np.ndarray, amounts: np.ndarray) -> None:
        is_piece = bodies >= self._cut.mesh.cell_count
        arms = np.column_stack([np.ones(len(bodies)), points - self._cut.centres_of(bodies)])
        for column, values in zip(loads.T, (arms[is_piece] * amounts[is_piece, None]).T, strict=True):
            column += np.bincount(bodies[is_piece] - self._cut.mesh.cell_count, values, len(loads))

    def _integrate_again(self, loads: np.ndarray, pieces: np.ndarray) -> None:
        """Each piece's formula over its whole cell, adaptively. Of the points, its own then count."""
        cut, block = self._cut, self._cut.mesh
        origins, sites = cut.origins(pieces), self._sites(block.cell_count + pieces)

        def values(rows: np.ndarray, points: np.ndarray) -> np.ndarray:
            found = self._sampler.evaluate(self._fields, sites[rows], points, check=any_value)
            return np.nan_to_num(found, posinf=0, neginf=0)

        integrand = Integrand(
            lambda rows, places: (origins[rows] + places * block.steps, np.full(len(rows), block.cell_volume)),
            values,
            lambda rows, low, high: self._largest(sites[rows], low, high),
        )
        rule = adapted(integrand, len(pieces), 3, 3, 1e3 * self._total)
        points, own = rule.points.reshape(-1, 3), np.broadcast_to(pieces[rule.patches], rule.weights.shape).ravel()
        is_own = bodies_in(cut, cut.pieces.cells[own], points, cut.layout.materials(points)) == block.cell_count + own
        loads[pieces] = 0
        self._add(loads, block.cell_count + own[is_own], points[is_own], (rule.values * rule.weights).ravel()[is_own])

    def in_pieces(self, parts: Parts) -> np.ndarray:
        """Collective. (pieces, 4)."""
        cut, comm, (points, strengths) = self._cut, self._cut.mesh.comm, self._sampler.problem.point_sources
        loads = np.zeros((len(cut.pieces), 4))
        with together(comm):
            has_source = np.array([not field.is_zero for field in self._fields])
            pieces = np.flatnonzero(has_source[cut.piece_materials] & (parts.of_pieces >= 0))
            loads[pieces] = self._over_pieces(pieces)
            narrow = pieces[np.isin(cut.pieces.cells[pieces], self._narrow)]
            for start, stop in itertools.pairwise([*range(0, len(narrow), _ADAPTED_AT_A_TIME), len(narrow)]):
                self._integrate_again(loads, narrow[start:stop])
        if len(points):
            rows, bodies = locate(parts, points)
            with together(comm):
                for point in points[rows[bodies < 0]]:
                    raise InputError(
                        f"the point source at {position_text(*point)} lies in a void, or is cut off by voids"
                    )
                self._add(loads, bodies, points[rows], strengths[rows])
        return loads
