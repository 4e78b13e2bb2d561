"""Run many cells' searches side by side, so that the level sets are called on long arrays, and seldom."""

from __future__ import annotations

import itertools
from collections.abc import Generator, Sequence
from typing import TypeVar

import numpy as np

from iwg_par.geometry.layout import Layout

Result = TypeVar("Result")
Search = Generator[np.ndarray, list[int], Result]  # yields points, and is sent the material at each
_TOGETHER = 256  # searches at a time


def run_searches(layout: Layout, searches: Sequence[Search[Result]], ceilings: np.ndarray) -> list[Result]:
    """Each search's result. It is told of no material above its ceiling."""
    results: dict[int, Result] = {}
    for first in range(0, len(searches), _TOGETHER):
        answers: dict[int, list[int] | None] = dict.fromkeys(range(first, min(first + _TOGETHER, len(searches))))
        while answers:
            questions = {}
            for number, answer in answers.items():
                try:
                    questions[number] = next(searches[number]) if answer is None else searches[number].send(answer)
                except StopIteration as stop:
                    results[number] = stop.value
            answers = dict(zip(questions, _materials(layout, questions, ceilings), strict=True))
    return [results[number] for number in range(len(searches))]


def _materials(layout: Layout, questions: dict[int, np.ndarray], ceilings: np.ndarray) -> list[list[int]]:
    if not questions:
        return []
    counts = [len(points) for points in questions.values()]
    found = layout.materials(np.concatenate(list(questions.values())))
    materials = np.minimum(found, np.repeat(ceilings[list(questions)], counts)).tolist()
    return [materials[start:stop] for start, stop in itertools.pairwise([0, *itertools.accumulate(counts)])]
