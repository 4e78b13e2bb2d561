"""The problem that a scan and a conductivity for each of its labels stand for."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from iwg_par.errors import CallError
from iwg_par.problem.model import Material, Problem
from iwg_par.shapes import Scan

REST = "rest"


def _scan(source: Any, **given: Any) -> Scan:
    given = {key: value for key, value in given.items() if value is not None}
    if not isinstance(source, Scan):
        return Scan.read(source, **given) if isinstance(source, str | os.PathLike) else Scan(source, **given)
    for key in given:
        raise CallError(f"a Scan has its own {key}; give it as Scan(array, {key}=...) or Scan.read(path, {key}=...)")
    return source


def _material(label: Any, beta: Any) -> Material:
    if isinstance(label, str) and label.strip().lower() == REST:
        return Material(REST, beta=beta)
    if isinstance(label, tuple):
        return Material(",".join(map(str, label)), beta=beta, label=list(label))
    return Material(str(label), beta=beta, label=label)


def problem_of_scan(source: Any, beta: Any, pixel_size: Any, outside: Any) -> Problem:
    """`source` is an array, a Scan or a path. The materials are named after their labels, as `--beta` names them."""
    if not isinstance(beta, Mapping) or not beta:
        raise CallError(f"beta must give each label its conductivity, as in {{0: 1, 255: 0}}, not {str(beta)[:60]}")
    materials = sorted((_material(*item) for item in beta.items()), key=lambda material: material.label is None)
    return Problem(materials, image=_scan(source, pixel_size=pixel_size, outside=outside))
