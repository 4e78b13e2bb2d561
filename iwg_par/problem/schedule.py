"""The table [time], checked."""

from __future__ import annotations

import numpy as np

from iwg_par.errors import InputError, choice
from iwg_par.problem.formulas.fields import Scope
from iwg_par.problem.model import Time

SAME_TIME = 1e-12  # relative
_MOST_OUTPUTS = 100_000


class Schedule:
    """The outputs rise, and the last is the end."""

    def __init__(self, time: Time, scope: Scope) -> None:
        self.end = scope.number(time.end, "time.end")
        if not 1e-100 < self.end < 1e100:
            raise InputError(f"time.end must be positive, not {self.end:g}; a run starts at t = 0")
        self.tolerance = scope.number(time.tolerance, "time.tolerance")
        if not 1e-10 <= self.tolerance <= 0.1:
            raise InputError(f"time.tolerance must lie between 1e-10 and 0.1, not {self.tolerance:g}")
        self.starts_steady = choice(time.start, ("initial", "steady"), "time.start") == "steady"
        given = time.outputs.tolist() if isinstance(time.outputs, np.ndarray) else time.outputs
        if isinstance(given, list | tuple | range):
            times = [scope.number(value, "time.outputs") for value in given]
        else:
            count = scope.number(given, "time.outputs")
            if count % 1 or not 1 <= count <= _MOST_OUTPUTS:
                raise InputError(
                    f"time.outputs must be a list of times, or their number from 1 to {_MOST_OUTPUTS:,}, not {count:g}"
                )
            times = [float(f"{self.end * k / count:.15g}") for k in range(1, int(count))]
        for t in times:
            if not 0 <= t <= self.end * (1 + SAME_TIME):
                raise InputError(f"time.outputs must lie between 0 and the end, {self.end:g}, but one is {t:g}")
        self.outputs = [*sorted({t for t in times if t < self.end * (1 - SAME_TIME)}), self.end]
