"""Arrays of d x d tensors, stored without their repeated entries."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

Index = np.ndarray | slice
ALL = slice(None)


def times(tensors: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The products (d, ...) of tensors (d, d, ...) and vectors (d, ...)."""
    return np.einsum("ij...,j...->i...", tensors, vectors)


def along(tensors: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """n . T n, for tensors (d, d, ...) and directions (d, ...)."""
    return (directions * times(tensors, directions)).sum(axis=0)


@dataclass
class Tensors:
    """The last axis counts the tensors. If it has one entry, that stands for all, and the results broadcast."""

    entries: np.ndarray  # along the first axis: one number if they are isotropic, d if they are diagonal, or else d^2
    dimension: int

    @classmethod
    def of(cls, full: np.ndarray) -> Tensors:
        """From (d, d, ...)."""
        d = len(full)
        entries = full.reshape(d * d, *full.shape[2:])
        if np.delete(entries, np.s_[:: d + 1], axis=0).any():
            return cls(entries, d)
        diagonal = entries[:: d + 1]
        return cls(diagonal[: 1 if (diagonal == diagonal[0]).all() else d].copy(), d)

    @classmethod
    def joined(cls, parts: Sequence[Tensors]) -> Tensors:
        d = parts[0].dimension
        widest = max(len(part.entries) for part in parts)
        arrays = [part.full().reshape(d * d, -1) if widest > d else part.diagonal()[:widest] for part in parts]
        return cls(np.concatenate(arrays, axis=-1), d)

    @property
    def is_uniform(self) -> bool:
        return self.entries.shape[-1] == 1

    def _taken(self, rows: Index) -> np.ndarray:
        return self.entries if self.is_uniform else self.entries[..., rows]

    def diagonal(self, rows: Index = ALL) -> np.ndarray:
        """(d, ...)."""
        d = self.dimension
        entries = self._taken(rows)
        return entries[:: d + 1] if len(entries) > d else np.broadcast_to(entries, (d, *entries.shape[1:]))

    def full(self, rows: Index = ALL) -> np.ndarray:
        """(d, d, ...)."""
        d = self.dimension
        entries = self._taken(rows)
        if len(entries) > d:
            return entries.reshape(d, d, *entries.shape[1:])
        full = np.zeros((d, d, *entries.shape[1:]))
        full[range(d), range(d)] = entries
        return full

    def mean(self, rows: Index = ALL) -> np.ndarray:
        """The trace over d."""
        return self._taken(rows)[0] if len(self.entries) == 1 else self.diagonal(rows).mean(axis=0)
