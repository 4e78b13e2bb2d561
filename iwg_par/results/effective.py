"""The report's entry `effective`: conductivities from the energies of solutions, with what theory says of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from iwg_par.arrays.axes import AXES
from iwg_par.mesh.block import Block
from iwg_par.mesh.local import LocalMesh
from iwg_par.parallel.collective import reduced
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.no_data import OUTSIDE, outside_label

_FILLED = 1e-6  # a mesh that leaves less of its box empty fills it


class Conductivities:
    """Collects the solutions in which u drops by 1 along an axis.

    The product of one's values with another's residual is their mutual energy. That equals a flux through the box,
    but its error is the square of the solver's.
    """

    def __init__(self, mesh: LocalMesh | Block) -> None:
        self._mesh = mesh
        self._sides = mesh.box[1] - mesh.box[0]
        self._has_tensor = len(mesh.periodic) == len(self._sides)
        self._values: dict[int, np.ndarray] = {}
        self._tensor = np.zeros((len(self._sides),) * 2)
        self._iterations: dict[int, int] = {}
        self._connected: dict[int, float] = {}
        self.share_of_box = 1.0  # that is the sample; `entry` finds it

    def add(self, axis: int, values: np.ndarray, residual: np.ndarray, iterations: int, connected: float) -> None:
        """Collective. From this rank's values on its nodes, its share of their residual, and the connected volume."""
        self._iterations[axis] = iterations
        self._connected[axis] = connected
        if not connected:
            return
        self._values[axis] = values.copy() if self._has_tensor else values  # recovery goes on to shift them
        for other, others in self._values.items():
            energy = -float(reduced(self._mesh.comm, np.vdot(others, residual)))
            entry = energy * self._sides[axis] * self._sides[other] / self._sides.prod()
            self._tensor[axis, other] = self._tensor[other, axis] = entry + 0.0
        if not self._has_tensor:
            self._values.clear()

    def entry(
        self,
        axes: Sequence[int],
        problem: CompiledProblem,
        sizes: Mapping[str, float],
        surfaces: Mapping[str, float] | None,
    ) -> dict[str, Any]:
        """`sizes` are the materials' areas or volumes."""
        kinds = {"periodic" if axis in self._mesh.periodic else "ends" for axis in axes}
        sizes = dict(sizes)
        box = float(self._sides.prod())
        sample = box if outside_label(problem.image) is None else box - sizes.pop(OUTSIDE)
        self.share_of_box = sample / box
        tensor = self._tensor / self.share_of_box
        along = {AXES[axis]: float(tensor[axis, axis]) for axis in axes}
        fractions = {name: size / sample for name, size in sizes.items()}
        entry: dict[str, Any] = {"conditions": kinds.pop() if len(kinds) == 1 else "mixed", "along": along}
        entry |= {"tensor": tensor.tolist()} if self._has_tensor else {}
        entry["fractions"] = fractions
        present = [material for material in problem.given_materials if fractions.get(material.name, 0) > 0]
        entry["conducting_fraction"] = most = sum(fractions[one.name] for one in present if not one.is_void)
        entry["connected_fraction"] = {AXES[axis]: min(self._connected[axis] / sample, most) for axis in axes}
        entry |= {} if surfaces is None else {"specific_surface": dict(surfaces)}
        if all(material.beta.is_constant and not material.has_tensor for material in present):
            phases = [(fractions[material.name], material.beta.nodes[0].payload) for material in present]
            holes = 1 - sum(fractions.values())
            entry["bounds"] = bounds(phases + [(holes, 0.0)] * (holes > _FILLED), len(self._sides))
            if any(material.has_contact for material in problem.materials):  # which can only lower the value
                entry["bounds"] = {name: [0.0, high] for name, (_, high) in entry["bounds"].items()}
            if len(conducting := [share * beta for share, beta in phases if beta > 0]) == 1:
                entry["tortuosity"] = {name: conducting[0] / value if value else None for name, value in along.items()}
        return entry | {"iterations": {AXES[axis]: count for axis, count in sorted(self._iterations.items())}}


def bounds(phases: Sequence[tuple[float, float]], dimension: int) -> dict[str, list[float]]:
    """From each phase's fraction and beta. Wiener's hold along any axis, Hashin and Shtrikman's if it is isotropic."""
    fractions, betas = np.transpose(phases)

    def around(host: float) -> float:
        shifted = betas + (dimension - 1) * host
        return float(np.average(betas, weights=fractions / shifted)) if shifted.all() else 0.0

    return {
        "wiener": [around(0.0), float(np.average(betas, weights=fractions))],
        "hashin_shtrikman": [around(betas.min()), around(betas.max())],
    }


def shown_axis(along: Mapping[str, float]) -> str:
    """The one whose flow is returned: the first that connects, or else the first."""
    return max(along, key=lambda axis: along[axis] != 0)
