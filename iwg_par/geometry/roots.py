"""Every root of many functions on [0, 1], also pairs that hide between samples."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

# The samples just inside the ends show which way a function leaves them.
SAMPLES = np.array([0, 1e-6, *np.arange(1, 8) / 8, 1 - 1e-6, 1])
_EVEN_SAMPLES = np.array([0, 2, 3, 4, 5, 6, 7, 8, 10])
_ZOOM = np.linspace(0, 1, 9)
_REACH = 1.5  # how much steeper than its samples show a dip may be
Along = Callable[[np.ndarray, np.ndarray], np.ndarray]  # (rows, fractions of shape (rows, k)) -> values


def bracketed_roots(
    along: Along, rows: np.ndarray, a: np.ndarray, b: np.ndarray, level: np.ndarray | float = 0.0
) -> np.ndarray:
    """Illinois iteration in each bracket; then bisection, for kinks and steps."""
    roots, active, level = np.empty(len(rows)), np.arange(len(rows)), np.broadcast_to(level, len(rows))
    if not len(rows):
        return roots
    at_a, at_b = along(rows, np.column_stack([a, b])).T - level
    smaller, nearer = np.minimum(np.abs(at_a), np.abs(at_b)), np.where(np.abs(at_a) < np.abs(at_b), a, b)
    for step in range(80):
        if not len(active):
            break
        with np.errstate(all="ignore"):
            t = b - at_b / (at_b - at_a) * (b - a) if step < 12 else (a + b) / 2
        is_stuck = (np.abs(t - b) < 2e-16) & (np.abs(at_b) < 1e-9 * smaller[active])
        t = np.where(is_stuck, b, np.where((t - a) * (t - b) < 0, t, (a + b) / 2))
        at_t = along(rows[active], t[:, None])[:, 0] - level[active]
        passed = np.sign(at_t) != np.sign(at_b)
        a, at_a, b, at_b = np.where(passed, b, a), np.where(passed, at_b, at_a / 2), t, at_t
        roots[active] = t
        going = (np.abs(at_t) > 1e-14 * smaller[active]) & (np.abs(b - a) > 4e-16) & ~is_stuck & (smaller[active] > 0)
        active, a, b, at_a, at_b = active[going], a[going], b[going], at_a[going], at_b[going]
    return np.where(smaller == 0, nearer, roots)


def _states(values: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's sign, and whether it counts: a zero does only where the function stays zero for a while."""
    states = np.sign(values) * (np.abs(values) > noise[:, None])
    zero = states[:, _EVEN_SAMPLES] == 0
    counts = states != 0
    counts[:, _EVEN_SAMPLES[1:]] |= zero[:, 1:] & zero[:, :-1]
    counts[:, _EVEN_SAMPLES[:-1]] |= zero[:, 1:] & zero[:, :-1]
    return states, counts


def _dips(along: Along, values: np.ndarray, states: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, ...]:
    """Zoom in on each dip toward zero while it could still reach it. Returns row, before, bottom and after."""
    sizes = np.abs(values)
    before, here, after = sizes[:, :-2], sizes[:, 1:-1], sizes[:, 2:]
    same = (states[:, :-2] * states[:, 2:] > 0) & (states[:, :-2] * states[:, 1:-1] >= 0)
    rows, index = np.nonzero(same & (here <= before) & (here < after))
    steps = np.diff(SAMPLES)
    with np.errstate(over="ignore"):
        slope = np.maximum((before - here)[rows, index] / steps[index], (after - here)[rows, index] / steps[index + 1])
        plausible = here[rows, index] <= _REACH * slope * steps.max()
    rows, index = rows[plausible], index[plausible]
    sign, low, high = states[rows, index], SAMPLES[index], SAMPLES[index + 2]
    bottoms, active = np.full(len(rows), np.nan), np.arange(len(rows))
    for _ in range(21):
        if not len(active):
            break
        t = low[:, None] + (high - low)[:, None] * _ZOOM
        heights = sign[active, None] * along(rows[active], t)
        each, best = np.arange(len(active)), heights.argmin(axis=1)
        left, right = np.maximum(best - 1, 0), np.minimum(best + 1, len(_ZOOM) - 1)
        lowest = heights[each, best]
        through = lowest < -noise[rows[active]]
        bottoms[active[through]] = t[each, best][through]
        going = ~through & (lowest <= _REACH * np.abs(np.diff(heights, axis=1)).max(axis=1))
        active, low, high = active[going], t[each, left][going], t[each, right][going]
    found = ~np.isnan(bottoms)
    return rows[found], SAMPLES[index[found]], bottoms[found], SAMPLES[index[found] + 2]


def all_roots(along: Along, values: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From the `values` at SAMPLES, of which those below `noise` count as zero: row, root, and whether it falls."""
    states, counts = _states(values, noise)
    row, index = np.nonzero(counts)
    state = states[counts]
    change = np.flatnonzero((row[1:] == row[:-1]) & (state[1:] != state[:-1]))
    level = noise[row[change]] * (state[change] + state[change + 1])  # not zero where a run of zeros ends
    dipped, before, bottom, after = _dips(along, values, states, noise)
    from_above = values[dipped, np.searchsorted(SAMPLES, before)] > 0
    rows = np.concatenate([row[change], dipped, dipped])
    low = np.concatenate([SAMPLES[index[change]], before, bottom])
    high = np.concatenate([SAMPLES[index[change + 1]], bottom, after])
    roots = bracketed_roots(along, rows, low, high, np.concatenate([level, np.zeros(2 * len(dipped))]))
    return rows, roots, np.concatenate([state[change] > state[change + 1], from_above, ~from_above])


def root_counts(along: Along, values: np.ndarray) -> np.ndarray:
    """For each row, about as many as `all_roots` finds, at a small part of its cost."""
    noise = 1e-12 * np.abs(values).max(axis=1)
    states, _ = _states(values, noise)
    changes = np.count_nonzero(states[:, 1:] * states[:, :-1] < 0, axis=1)
    return changes + 2 * np.bincount(_dips(along, values, states, noise)[0], minlength=len(values))
