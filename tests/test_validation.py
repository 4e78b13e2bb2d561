"""The validation page holds what its script finds."""

import re
import runpy
from pathlib import Path

import pytest
from figures import assert_same_figures
from references import cylinder_array, fitted_grid, sphere_array
from three_d_support import SPHERE_ARRAYS

DOCS = Path(__file__).parents[1] / "docs"
SCRIPT = runpy.run_path(str(DOCS / "validation.py"))
STORED = re.findall(r"(?:^\|.*\n)+", (DOCS / "validation.md").read_text(encoding="utf-8"), re.MULTILINE)


@pytest.mark.parametrize("number", range(len(SCRIPT["TABLES"])), ids=[table.__name__ for table in SCRIPT["TABLES"]])
def test_tables(number):
    assert_same_figures(SCRIPT["markdown"](SCRIPT["TABLES"][number]()), STORED[number])


def test_the_multipole_solution_tends_to_maxwells():
    assert cylinder_array(1e-3, 10, 0) == pytest.approx((11 + 9e-3) / (11 - 9e-3), rel=1e-11)
    assert sphere_array(1e-3, 10, 0) == pytest.approx((12 + 18e-3) / (12 - 9e-3), rel=1e-9)


def test_the_fitted_grids_find_kellers_value_for_a_checkerboard():
    found = fitted_grid([0.5], [0.5], lambda x, y: 1 + 1.0 * ((x < 0.5) == (y < 0.5)), 8)
    assert found == pytest.approx(2**0.5, rel=1e-4)


def test_the_stored_values_of_sphere_arrays_are_those_of_the_multipoles():
    assert {case: sphere_array(*case) for case in SPHERE_ARRAYS} == pytest.approx(SPHERE_ARRAYS, rel=1e-8)
