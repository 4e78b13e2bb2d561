"""Time ngsxfem on the example `inclusion`: ngsxfem_inclusion.py N ORDER BETA_IN BETA_OUT.

Nitsche CutFEM on isoparametric triangles, with harmonic weights and a ghost penalty; two threads, sparse Cholesky.
It runs in the peer's own environment, which scripts/compare makes, and prints one line of JSON.
"""

from __future__ import annotations

import json
import resource
import sys
import time
from typing import Any

import ngsolve as ng
import xfem as xf
from ngsolve.meshes import MakeStructured2DMesh
from xfem.lsetcurv import LevelSetMeshAdaptation


def main(n: int, order: int, beta: list[float]) -> None:
    ng.SetNumThreads(2)
    mesh = MakeStructured2DMesh(quads=False, nx=n, ny=n)
    started = time.perf_counter()
    with ng.TaskManager():
        x, y = ng.x - 0.5, ng.y - 0.5
        rho2, k = x * x + y * y, (beta[1] - beta[0]) / (beta[1] + beta[0])
        exact, level_set = [(1 + k) * x, x * (1 + k * 0.09 / rho2)], ng.sqrt(rho2) - 0.3
        if order > 1:
            geometry = LevelSetMeshAdaptation(mesh, order=order, levelset=level_set)
        else:
            geometry = xf.NoDeformation(mesh, level_set)
        cut = xf.CutInfo(mesh, geometry.lset_p1)
        active, band = [cut.GetElementsOfType(side) for side in (xf.HASNEG, xf.HASPOS)], cut.GetElementsOfType(xf.IF)
        base = ng.H1(mesh, order=order, dirichlet=".*", dgjumps=False)
        space = ng.FESpace([ng.Compress(base, xf.GetDofsOfElements(base, cells)) for cells in active], dgjumps=True)
        (u, v), normal = space.TnT(), ng.Normalize(ng.grad(geometry.lset_p1))
        harmonic = beta[0] * beta[1] / sum(beta)

        def flux(w: Any) -> Any:
            return harmonic * (ng.grad(w[0]) + ng.grad(w[1])) * normal

        def jump(w: Any) -> Any:
            return w[0] - w[1]

        def measure(part: Any, cells: Any) -> Any:
            return xf.dCut(geometry.lset_p1, part, deformation=geometry.deform, definedonelements=cells)

        volumes = [measure(xf.NEG, active[0]), measure(xf.POS, active[1])]
        facets = [xf.GetFacetsWithNeighborTypes(mesh, a=cells, b=band) for cells in active]
        both = ng.BitArray(facets[0])
        both |= facets[1]
        form = xf.RestrictedBilinearForm(space, facet_restriction=both, check_unused=False)
        for i in (0, 1):
            patches = xf.dFacetPatch(definedonelements=facets[i], deformation=geometry.deform)
            form += beta[i] * ng.grad(u[i]) * ng.grad(v[i]) * volumes[i]
            form += 0.1 * beta[i] * n * n * (u[i] - u[i].Other()) * (v[i] - v[i].Other()) * patches
        penalty = 40 * order**2 * harmonic * n * jump(u) * jump(v)
        form += (penalty - flux(u) * jump(v) - flux(v) * jump(u)) * measure(xf.IF, band)
        form.Assemble()
        solution = ng.GridFunction(space)
        solution.components[1].Set(exact[1], ng.BND)
        inverse = form.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
        solution.vec.data -= inverse * (form.mat * solution.vec).Evaluate()
        seconds = time.perf_counter() - started
        errors = [(solution.components[i] - exact[i]) ** 2 * volumes[i].order(2 * order + 2) for i in (0, 1)]
        l2 = sum(ng.Integrate(error, mesh) for error in errors) ** 0.5
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    print(json.dumps({"n": n, "order": order, "unknowns": space.ndof, "l2": l2, "seconds": seconds, "mb": peak_mb}))


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    main(int(sys.argv[1]), int(sys.argv[2]), [float(word) for word in sys.argv[3:]])
