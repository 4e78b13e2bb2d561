"""A batch: regions that take one kind of element, with their geometry. What follows the cut sees only batches."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from iwg_par.arrays.dense import solve_definite
from iwg_par.arrays.double_double import DoubleDouble
from iwg_par.arrays.table import NONE, Table
from iwg_par.arrays.tensors import ALL, Index, Tensors
from iwg_par.cutmesh.sampling import Sampler, Sites
from iwg_par.element.polynomials import Basis, evaluated
from iwg_par.element.protocol import Elements, InnerSides, LocalCoefficients, LocalLoads, Recovered, Ties
from iwg_par.geometry.quadrature import Quadrature


@dataclass
class SideRule:
    """As (points, columns), with a coordinate more for the points and their outward normals."""

    points: np.ndarray
    normals: np.ndarray
    weights: np.ndarray


@dataclass
class Patches:
    """Images of the unit cube that cover some regions, for adaptive quadrature."""

    owners: np.ndarray
    mapped: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]  # as for `Integrand`
    holds: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None  # if they cover more: which points count


@dataclass
class Ridges(Table):
    """Where sides end that have a softer neighbour: points in 2D, and directed edges in 3D."""

    rows: np.ndarray
    keys: np.ndarray  # equal for those that coincide
    points: np.ndarray
    sizes: np.ndarray
    softer: np.ndarray  # log beta beyond the side


class Batch(ABC):
    """Never empty. `rows` count its regions. An array over the outer sides has the shape of `facets`."""

    regions: np.ndarray  # their numbers in the cut mesh, rising
    cells: np.ndarray
    materials: np.ndarray  # or one for all
    volumes: np.ndarray
    basis: Basis
    basis_means: np.ndarray  # (functions, regions)
    facets: np.ndarray
    side_rows: np.ndarray  # of each outer side
    columns: Index  # takes an array over the regions to one that broadcasts over the outer sides
    is_cut = False
    is_stretched = False  # whether its cells reach into the discs of the problem's stretch
    own_nodes = 0  # how many nodes it has besides the facets; they come first of all
    notable: Index = ALL  # the regions that are large enough for their values to mean something
    peaks: np.ndarray | None = None  # the regions in which the source is concentrated, if the cut has looked for them

    def __len__(self) -> int:
        return len(self.regions)

    def rows_of(self, regions: np.ndarray) -> np.ndarray:
        """NONE for those of other batches."""
        rows = np.searchsorted(self.regions, regions.astype(self.regions.dtype))
        return np.where(self.regions.take(rows, mode="clip") == regions, rows, NONE)

    def materials_of(self, rows: np.ndarray) -> np.ndarray:
        return np.broadcast_to(self.materials, len(self))[rows]

    def is_notable(self, rows: np.ndarray) -> np.ndarray:
        return np.ones(len(rows), dtype=bool) if isinstance(self.notable, slice) else np.isin(rows, self.notable)

    @abstractmethod
    def sites(self, rows: Index = ALL) -> Sites: ...

    @abstractmethod
    def origins(self, rows: Index = ALL) -> np.ndarray:
        """The points from which the basis measures x."""

    @abstractmethod
    def centres(self, rows: Index = ALL) -> np.ndarray: ...

    def chunks(self) -> Iterator[slice]:
        """Ranges of rows that are short enough to be sampled at once."""
        yield ALL

    @abstractmethod
    def quadrature(self, degree: int, chunk: slice = ALL) -> Quadrature: ...

    def beta_rule(self) -> Quadrature | None:
        """Where a varying beta is sampled, unless its value at the centres will do."""
        return None

    def corrected(self, beta: Tensors) -> Tensors:
        """beta, changed where that makes up for an error of the geometry."""
        return beta

    @property
    def inner(self) -> InnerSides:
        return InnerSides(*np.zeros((4, 0), dtype=int))

    def inner_rule(self) -> SideRule:
        raise NotImplementedError("whole cells have no inner sides")

    def inner_spots(self) -> np.ndarray:
        """As `CutMesh.inner_spots`, for the inner sides."""
        raise NotImplementedError("only needed where conditions hold on parts of walls")

    def inner_corners(self, sides: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Points (points, columns, d) that span these inner sides, with each column's sorted place among `sides`."""
        yield np.arange(len(sides)), self.inner_rule().points[:, sides]

    @abstractmethod
    def elements(self, given: LocalCoefficients, ties: Ties) -> Elements: ...

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The low and the high corner of a box around each region."""
        raise NotImplementedError("not needed where the cut finds the peaks")

    def patches(self, rows: np.ndarray) -> Patches:
        raise NotImplementedError("not needed where the source has no peaks")

    def projection(self, part: Part, mass: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """The element's function that is nearest in L2, from the basis's mass matrices and a function's moments."""
        return solve_definite(mass, moments)

    def error_on_sides(self, part: Part, projected: np.ndarray, sampler: Sampler) -> float:
        """What the facets add to the square of the discrete H1 error, given the projection of the regions' error."""
        return 0.0

    @abstractmethod
    def indicators(self, part: Part, sampler: Sampler) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the error estimate: each region's own terms; and on each outer side, the modes of u that its facet cannot
        see (modes, sides), signed so that two sides sum to their jump, and the inverse of that jump's weight.
        """

    def inner_indicators(self, part: Part, sampler: Sampler) -> tuple[np.ndarray | float, np.ndarray | float]:
        """What those leave out: each region's terms for the jumps within its cell, and for those to walls' values."""
        return 0.0, 0.0

    def variations(self, part: Part) -> np.ndarray | None:
        """(d, regions): the energy of the gradient's highest terms along each axis, if cells are split by axis."""
        return None

    @abstractmethod
    def ridges(self, log_beta: np.ndarray, beyond: np.ndarray, contrast: float) -> Iterator[Ridges]:
        """From log beta in the regions and beyond the outer sides. Softer means by more than `contrast` in those."""

    @abstractmethod
    def samples(self) -> Iterator[tuple[Index, np.ndarray]]:
        """Rows, and places (points, columns, d) from their origins, among which u takes about its extremes."""

    def plain_walls(self) -> Iterator[tuple[np.ndarray, ...]]:
        """The walls that are no facets, in chunks of parallel faces.

        Yields the rows, the voids beyond, the vector from a centre to its face, and the face's extent along each axis.
        """
        yield from ()

    def sampled(self, part: Part) -> Iterator[np.ndarray]:
        """u at the samples."""
        return (part.u_from_origins(*places) for places in self.samples())

    def means(self, recovered: Recovered) -> np.ndarray:
        return recovered.offsets + np.einsum("ap,ap->p", recovered.u, self.basis_means)

    def probed(self, part: Part, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        """u at a user's points (n, d), which may lie a little beside their regions."""
        return part.u_at(rows, points[None])[0]

    @abstractmethod
    def outlines(self, part: Part) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points that stand for each region: offsets, points, and the outflow through the side at each."""


@dataclass
class Part:
    """A solution in one batch."""

    batch: Batch
    given: LocalCoefficients
    ties: Ties
    loads: LocalLoads
    elements: Elements
    unknowns: DoubleDouble  # of all nodes
    recovered: Recovered

    def u_from_origins(self, rows: Index, x_local: np.ndarray) -> np.ndarray:
        """At places (points, columns, d) in the given region of each column."""
        u = evaluated(self.recovered.u[:, rows], self.batch.basis.values(rows, x_local))
        limits = self.recovered.limits
        return self.recovered.offsets[rows] + (u if limits is None else np.clip(u, *limits[:, rows]))

    def u_at(self, rows: Index, points: np.ndarray) -> np.ndarray:
        return self.u_from_origins(rows, points - self.batch.origins(rows))

    def means(self) -> np.ndarray:
        """Of u in each region. They may be a view of the unknowns."""
        return self.batch.means(self.recovered)

    def sources(self) -> np.ndarray:
        """The integral of f over each region."""
        return np.zeros(len(self.batch)) if self.loads.sources is None else self.loads.sources[0]

    def side_values(self) -> np.ndarray:
        """u_F as each outer side sees it, less its region's offset: (sides..., modes)."""
        seen = self.ties.seen(self.unknowns, self.loads)
        seen.values[..., 0] -= self.recovered.offsets[self.batch.columns]
        return seen.values + seen.remainders
