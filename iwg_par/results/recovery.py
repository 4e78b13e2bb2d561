"""From the solved unknowns to the report's results."""

from __future__ import annotations

from typing import Any

from iwg_par.discrete.floating import Floating
from iwg_par.discrete.limits import limit_thin_pieces
from iwg_par.discrete.request import Request
from iwg_par.discrete.selection import Selection
from iwg_par.discrete.state import State
from iwg_par.results.estimate import Estimate
from iwg_par.results.probing import sample
from iwg_par.results.totals import totals


def recovered(
    state: State, floating: Floating, selection: Selection, request: Request, report: dict[str, Any]
) -> tuple[Estimate, list[str]]:
    """Adds the results to the report. Also returns warnings."""
    floating.remove_means(state)
    limit_thin_pieces(state)
    sums, breaches = totals(state, selection)
    estimate = Estimate(state, request.rtol)
    report |= sums | {"probes": sample(state, request.probes)[0].tolist(), "error_estimate": estimate.entry}
    report["missing_sides"] = [name for name, count in selection.edges.counts.items() if not count]
    return estimate, breaches
