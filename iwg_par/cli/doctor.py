"""Show the versions, the MPI library and its launcher and PETSc's features, and try a small solve."""

from __future__ import annotations

import argparse
import importlib.util
import sys

import numpy as np

from iwg_par import Material, Mesh, Problem, solve
from iwg_par.cli.console import Console
from iwg_par.parallel import petsc
from iwg_par.parallel.collective import Comm, on_root
from iwg_par.parallel.launcher import matching_launcher
from iwg_par.results.report import versions

_PACKAGES = ("hypre", "mumps", "superlu_dist", "parmetis", "ptscotch")
_EXTRAS = {
    "meshes": ("h5py",),
    "images": ("PIL", "tifffile"),
    "volumes": ("h5py", "mrcfile", "nibabel", "nrrd", "vtkmodules"),
    "outlines": ("ezdxf", "cssselect2", "tinycss2"),
    "solids": ("trimesh", "lxml", "networkx"),
    "step": ("cascadio",),
    "plots": ("matplotlib",),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def run(options: argparse.Namespace, comm: Comm, console: Console) -> int:
    def show(label: str, text: object) -> None:
        console.say(f"{label:16}{text}")

    show("executable", sys.executable)
    show("ranks", comm.size)
    show("launcher", (on_root(comm, matching_launcher) or ["none on PATH matches the MPI library"])[0])
    petsc.start(comm, options.petsc)
    for name, version in versions().items():
        show(name, version)
    PETSc = petsc.library()
    show("PETSc numbers", f"{np.dtype(PETSc.ScalarType)} scalars, {np.iinfo(PETSc.IntType).bits}-bit indices")
    show("PETSc packages", ", ".join(name for name in _PACKAGES if PETSc.Sys.hasExternalPackage(name)) or "none")
    for extra, modules in _EXTRAS.items():
        is_complete = all(importlib.util.find_spec(module) for module in modules)
        show(f"extra {extra}", "installed" if is_complete else f"missing: pip install 'iwg_par[{extra}]'")
    soft = Material("soft", beta=1, level_set="x - 0.4", exact="x - 0.4")
    problem = Problem([soft, Material("stiff", beta=1000, exact="(x - 0.4) / 1000")])
    error = solve(Mesh.generate("hexagon", 16), problem, comm=comm).report["errors"]["l2"]
    show("patch test", f"{'passed' if error < 1e-8 else 'FAILED'}, error {error:.1e}")
    return 0 if error < 1e-8 else 1
