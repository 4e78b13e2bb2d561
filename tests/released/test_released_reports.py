"""Today's reports against those of release 5729a88. These guard against change; other tests tell what is right."""

import json
import runpy
from pathlib import Path

import pytest

RELEASED = runpy.run_path(str(Path(__file__).with_name("released_cases.py")))
OF_THE_RUN = ("ranks", "partition", "peak_memory_mb", "solver.iterations", "solver.relative_residual")
OF_THE_RUN += ("effective.iterations", "balance.relative_imbalance")
# In 3D, the range of u now includes the boundaries up to their corners.
WIDER_RANGE = ("jumps", "contact-on-faces", "neumann-wall", "robin-wall", "wall-on-faces", "floating")
WIDER_RANGE += ("exact", "dirichlet-wall")


def leaves(value, key=""):
    if isinstance(value, dict | list) and value:
        for name, entry in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(entry, f"{key}.{name}".lstrip("."))
    else:
        yield key, value


@pytest.mark.mpi
@pytest.mark.parametrize("name", RELEASED["CASES"])
def test_a_released_report_keeps_its_keys_and_values(name):
    stored = json.loads((RELEASED["REPORTS"] / f"{name}.json").read_text())
    report = RELEASED["CASES"][name]().report
    if name.endswith("-3d") and name.startswith(WIDER_RANGE):
        low, high = stored.pop("u_range")
        assert report["u_range"][0] <= low + 1e-7 and report["u_range"][1] >= high - 1e-7
    expected = {key: value for key, value in leaves(stored) if not key.startswith(OF_THE_RUN)}
    found = dict(leaves(report))
    for key, value in expected.items():
        close = pytest.approx(value, rel=2e-7, abs=2e-8) if isinstance(value, float) else value
        assert found.get(key, "missing") == close, key
