"""Today's reports against those of release 5729a88. These guard against change; other tests tell what is right."""

import json
import math
import runpy
from pathlib import Path

import pytest

RELEASED = runpy.run_path(str(Path(__file__).with_name("released_cases.py")))
OF_THE_RUN = ("ranks", "partition", "peak_memory_mb", "solver.iterations", "solver.relative_residual")
OF_THE_RUN += ("effective.iterations", "balance.relative_imbalance")
# In 3D, the range of u now includes the boundaries up to their corners.
WIDER_RANGE = ("jumps", "contact-on-faces", "neumann-wall", "robin-wall", "wall-on-faces", "floating")
WIDER_RANGE += ("exact", "dirichlet-wall")
# That release cut a ball into flat triangles, which lost 6% of it. The keys remain, and the volume is now the true one.
WITH_A_BALL = dict.fromkeys(
    [
        f"{name}-3d"
        for name in ("well", "periodic", "jumps", "contact", "dirichlet-wall", "neumann-wall", "robin-wall", "floating")
    ],
    4 / 3 * math.pi * 0.29**3,
) | {"coat-3d": 4 / 3 * math.pi * (0.292**3 - 0.288**3)}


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
    if name.endswith("-3d") and name.startswith(WIDER_RANGE) and name not in WITH_A_BALL:
        low, high = stored.pop("u_range")
        assert report["u_range"][0] <= low + 1e-7 and report["u_range"][1] >= high - 1e-7
    expected = {key: value for key, value in leaves(stored) if not key.startswith(OF_THE_RUN)}
    found = dict(leaves(report))
    if name in WITH_A_BALL:
        assert {key for key in expected if not key.startswith("warnings")} <= set(found)
        assert report["materials"]["in"]["volume"] == pytest.approx(WITH_A_BALL[name], rel=1e-4)
        assert report["boundary_flux"] == pytest.approx(stored["boundary_flux"], rel=0.06, abs=1e-8)
        return
    found = {
        key: value.removesuffix(" or raise the order") if name.endswith("-3d") and isinstance(value, str) else value
        for key, value in found.items()
    }
    for key, value in expected.items():
        close = pytest.approx(value, rel=2e-7, abs=2e-8) if isinstance(value, float) else value
        assert found.get(key, "missing") == close, key
