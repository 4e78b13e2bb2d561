"""Imports go one way, and the numerical kernels know nothing of MPI."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "iwg_par"
HELPERS = ["version", "errors", "progress", "files", "arrays"]
LAYERS = ["parallel", "drawing", "mesh", "shapes", "problem", "geometry", "element", "linear", "discrete", "results"]
LAYERS += ["adaptivity", "space", "output", "models"]
ORDER = [
    *HELPERS,
    *LAYERS,
    "solution",
    "driver",
    "effective_driver",
    "previewing",
    "examples",
    "case",
    "cli",
    "__main__",
]
FORBIDDEN = {
    "shapes": {"parallel", "mesh", "mpi4py", "petsc4py"},
    "problem": {"parallel", "mesh", "mpi4py", "petsc4py"},
    "geometry": {"parallel", "mesh", "problem", "mpi4py", "petsc4py"},
    "element": {"parallel", "mesh", "problem", "mpi4py", "petsc4py"},
    "linear": {"mesh", "shapes", "problem", "geometry", "element"},
}
# Scripts that use the package as its users do, and the file that gathers the public names.
EXEMPT = {PACKAGE / "__init__.py", *(PACKAGE / "examples").glob("[!_]*.py")}


def imported(source):
    """Our own top-level modules and packages, and other libraries."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "imports are absolute"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                yield (prefix + alias.name).removeprefix("iwg_par.").split(".")[0]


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
        ("element", "import petsc4py.PETSc", {"petsc4py"}),
    ],
)
def test_breaches_are_seen(layer, source, expected):
    assert breaches(layer, source) == expected
