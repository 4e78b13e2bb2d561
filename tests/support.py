"""Problems with solutions in closed form, and awkward meshes."""

import functools
import json
import re
from pathlib import Path

import numpy as np
from mpi4py import MPI

import iwg_par
from iwg_par import Boundary, Material, Mesh, Problem

WORLD = MPI.COMM_WORLD
KINDS = ["square", "triangle", "hexagon", "voronoi"]
LEFT_TO_RIGHT = [Boundary("left", dirichlet=1), Boundary("right", dirichlet=0)]


def laminate(normal, offsets, betas, value_jump=(0, 0), flux_jump=0, boundaries=(), tangential=0.7):
    """Layers n.x < offset, and a solution that is linear in each and of size 1.

    Across each interface u jumps by value_jump[0] + value_jump[1] t.x and its normal flux by flux_jump.
    """
    n = np.array(normal, dtype=float)
    length = np.hypot(*n)
    n, t = n / length, np.array([-n[1], n[0]]) / length
    tensors = [np.array(beta, dtype=float) if np.ndim(beta) else beta * np.eye(2) for beta in betas]
    flux, slope, value, at = min(n @ tensor @ n for tensor in tensors), tangential, 0.3, offsets[0] / length
    jump = f"{value_jump[0]} + {value_jump[1]} * ({t[0]} * x + {t[1]} * y)"
    materials = []
    for index, (beta, tensor) in enumerate(zip(betas, tensors, strict=True)):
        across = (flux - slope * (n @ tensor @ t)) / (n @ tensor @ n)
        exact = f"{value} + {slope} * ({t[0]} * x + {t[1]} * y) + {across} * ({n[0]} * x + {n[1]} * y - {at})"
        given = {"beta": beta, "exact": exact}
        if index < len(offsets):
            level_set = f"{normal[0]} * x + {normal[1]} * y - {offsets[index]}"
            given |= {"level_set": level_set, "value_jump": jump, "flux_jump": flux_jump}
            value += across * (offsets[index] / length - at) + value_jump[0]
            at, slope, flux = offsets[index] / length, slope + value_jump[1], flux + flux_jump
        materials.append(Material(f"layer {index}", **given))
    return Problem(materials, boundaries)


def two_phase(level_set, inside, outside, boundaries=LEFT_TO_RIGHT):
    return Problem([Material("in", beta=inside, level_set=level_set), Material("out", beta=outside)], boundaries)


def report(mesh, problem, **settings):
    return iwg_par.solve(mesh, problem, **settings).report


def example(name, **overrides):
    """Keys are written with __ for dots."""
    return iwg_par.load(name, {key.replace("__", "."): value for key, value in overrides.items()})


def area(result, name="in"):
    return result["materials"][name]["area"]


def assert_exact(mesh, problem, tolerance=1e-8, **settings):
    result = report(mesh, problem, **settings)
    assert result["errors"]["l2"] < tolerance
    assert result["unresolved_cells"] == 0
    return result


def order(errors, sizes):
    return -np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def tiled(tile, n):
    """The unit square as n x n copies of a list of polygons."""
    polygons = [(np.array(cell) + (i, j)) / n for j in range(n) for i in range(n) for cell in tile]
    ends = np.cumsum([len(polygon) for polygon in polygons])
    return Mesh.from_arrays(np.vstack(polygons), np.split(np.arange(ends[-1]), ends[:-1]))


def u_cells(n):
    """U-shaped cells, which are not star-shaped, each around a square plug. Their neighbours get straight angles."""
    notch = [(0.75, 1), (0.75, 0.25), (0.25, 0.25), (0.25, 1)]
    return tiled([[(0, 0), (1, 0), (1, 1), *notch, (0, 1)], notch[::-1]], n)


def darts(n):
    """A non-convex and a convex quadrilateral in each square."""
    return tiled([[(0, 0), (1, 0), (1, 1), (0.75, 0.25)], [(0, 0), (0.75, 0.25), (1, 1), (0, 1)]], n)


def gathered(values):
    return np.concatenate(WORLD.allgather(values))


def case(name, kind="square", **overrides):
    """A problem in tests/cases, on a mesh of this kind with about as many cells as its own."""
    path = Path(__file__).parent / "cases" / f"{name}.toml"
    n = np.array(json.loads(re.search(r"^n = (.*)", path.read_text(), re.MULTILINE)[1]))
    n = np.rint(n / np.sqrt(2)).astype(int) if kind == "triangle" else n
    return example(path, **{"mesh__kind": kind, "mesh__n": n.tolist()} | overrides)


@functools.cache
def mesh_of(kind, n):
    """With about n x n cells. Also "u" and "darts", whose cells are not convex."""
    if kind in ("u", "darts"):
        return {"u": u_cells, "darts": darts}[kind](round(n / 2**0.5))
    return Mesh.generate(kind, round(n / 2**0.5) if kind == "triangle" else n)


def assert_balanced(solution, tolerance=1e-9):
    """In every piece, relative to the greatest flux through a side."""
    arrays = solution.arrays()
    outflow = np.add.reduceat(arrays.side_flux, arrays.offsets[:-1]) if len(arrays.area) else np.zeros(0)
    assert np.abs(gathered(outflow - arrays.source)).max() <= tolerance * np.abs(gathered(arrays.side_flux)).max()
    assert solution.report["balance"]["relative_imbalance"] < 1e-7
