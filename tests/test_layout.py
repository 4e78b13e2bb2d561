"""Imports go one way, and the numerical kernels know nothing of MPI."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "iwg_par"
HELPERS = ["version", "messages", "errors", "progress", "files", "arrays"]
LAYERS = ["parallel", "drawing", "mesh", "shapes", "problem", "geometry", "element", "linear", "cutmesh", "equations"]
LAYERS += ["results", "adaptivity", "output", "solution", "studies", "examples", "case", "cli", "__main__"]
ORDER = [*HELPERS, *LAYERS]
# The core sees only a CutMesh and its batches: neither cutter, and neither adapter.
CUTTERS = {"geometry.cut2d", "geometry.cut3d", "cutmesh.polygons", "cutmesh.grid"}
FORBIDDEN = {
    "shapes": {"parallel", "mesh", "mpi4py", "petsc4py"},
    "problem": {"parallel", "mesh", "mpi4py", "petsc4py"},
    "geometry": {"parallel", "mesh", "problem", "mpi4py", "petsc4py"},
    "element": {"parallel", "mesh", "problem", "mpi4py", "petsc4py"},
    "linear": {"mesh", "shapes", "problem", "geometry", "element"},
    "equations": CUTTERS,
    "results": CUTTERS,
    "studies": CUTTERS,
}
# Scripts that use the package as its users do, and the file that gathers the public names.
EXEMPT = {PACKAGE / "__init__.py", *(PACKAGE / "examples").glob("[!_]*.py")}


def imported(source):
    """Our own top-level modules and packages and what lies directly within those, and other libraries."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "imports are absolute"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                names = (prefix + alias.name).removeprefix("iwg_par.").split(".")
                yield from (names[0], ".".join(names[:2]))


def breaches(layer, source):
    return set(imported(source)) & {*ORDER[ORDER.index(layer) + 1 :], *FORBIDDEN.get(layer, ())}


def test_every_module_imports_only_from_earlier_layers():
    paths = [path.relative_to(PACKAGE) for path in set(PACKAGE.rglob("*.py")) - EXEMPT]
    found = {str(path): breaches(path.parts[0].removesuffix(".py"), (PACKAGE / path).read_text()) for path in paths}
    assert {path: names for path, names in found.items() if names} == {}


@pytest.mark.parametrize(
    "layer, source, expected",
    [
        ("mesh", "from iwg_par.problem.schema import Document", {"problem"}),
        ("results", "def f():\n    from iwg_par import output", {"output"}),
        ("equations", "from iwg_par.geometry.cut3d.solids import Solids", {"geometry.cut3d"}),
        ("studies", "from iwg_par.cutmesh import grid", {"cutmesh.grid"}),
        ("element", "import petsc4py.PETSc", {"petsc4py"}),
    ],
)
def test_breaches_are_seen(layer, source, expected):
    assert breaches(layer, source) == expected
