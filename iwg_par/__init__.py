"""Solve -div(beta grad u) = f on meshes that ignore the interface, by Park and Kwak's immersed weak Galerkin.

Importing the package starts neither MPI nor PETSc.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from iwg_par.version import VERSION as __version__

if TYPE_CHECKING:
    from iwg_par.case import Case, load
    from iwg_par.errors import ConvergenceError, InputError, SolutionWarning
    from iwg_par.mesh.public import Mesh
    from iwg_par.problem.model import Boundary, Material, PointSource, Problem, Time
    from iwg_par.results.arrays import SolutionArrays
    from iwg_par.shapes import Discs, Image, Outline, Scan, Solid, Spheres
    from iwg_par.solution import Solution
    from iwg_par.studies.effective import effective
    from iwg_par.studies.preview import preview
    from iwg_par.studies.steady import solve
    from iwg_par.studies.transient import evolve

__all__ = [
    "Boundary",
    "Case",
    "ConvergenceError",
    "Discs",
    "Image",
    "InputError",
    "Material",
    "Mesh",
    "Outline",
    "PointSource",
    "Problem",
    "Scan",
    "Solid",
    "Solution",
    "SolutionArrays",
    "SolutionWarning",
    "Spheres",
    "Time",
    "__version__",
    "effective",
    "evolve",
    "load",
    "preview",
    "solve",
]
# Imported on first use, so that the command line can limit BLAS to one thread before NumPy loads.
_MODULES = (
    "errors",
    "problem.model",
    "shapes",
    "mesh.public",
    "results.arrays",
    "solution",
    "studies.steady",
    "studies.effective",
    "studies.preview",
    "case",
    "studies.transient",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module in _MODULES:
            if found := getattr(importlib.import_module(f"iwg_par.{module}"), name, None):
                return found
    raise AttributeError(f"module 'iwg_par' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
