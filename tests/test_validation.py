"""The validation page holds what its script finds."""

import re
import runpy
from pathlib import Path

import pytest
from figures import assert_same_figures

DOCS = Path(__file__).parents[1] / "docs"
SCRIPT = runpy.run_path(str(DOCS / "validation.py"))
STORED = re.findall(r"(?:^\|.*\n)+", (DOCS / "validation.md").read_text(encoding="utf-8"), re.MULTILINE)


@pytest.mark.parametrize("number", range(len(SCRIPT["TABLES"])), ids=[table.__name__ for table in SCRIPT["TABLES"]])
def test_tables(number):
    assert_same_figures(SCRIPT["markdown"](SCRIPT["TABLES"][number]()), STORED[number])


def test_the_multipole_solution_tends_to_maxwells():
    assert SCRIPT["multipoles"](1e-3, 10, 0) == pytest.approx((11 + 9e-3) / (11 - 9e-3), rel=1e-11)
