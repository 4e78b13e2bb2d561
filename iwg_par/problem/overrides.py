"""Set dotted keys of a problem file, as `--set` does."""

from __future__ import annotations

import os
import re
from typing import Any

from iwg_par.errors import InputError, at_place, suggestion
from iwg_par.problem.schema import BETA_KEYS, CONDITION_KEYS, LISTS, SHAPE_KEYS, Document, known_key, normalised

# Setting one of these drops the keys that it cannot stand beside.
_REPLACES = (
    {"file": ("kind", "n", "box", "seed", "rows"), "kind": ("file",), "rows": ("file", "columns")}
    | dict.fromkeys(SHAPE_KEYS, (*SHAPE_KEYS, "threshold", "inside", "layer", "scale"))
    | {"image": (*SHAPE_KEYS, "layer", "scale"), "outline": (*SHAPE_KEYS, "threshold", "inside", "scale")}
    | {"solid": (*SHAPE_KEYS, "threshold", "inside", "layer")}
    | dict.fromkeys(CONDITION_KEYS, CONDITION_KEYS)
)
_FILE_KEYS = ("file", "outline", "discs", "spheres", "solid", "image", "probes")


def _member(name: str, names: list[str], what: str) -> str:
    alike = [other for other in names if other.lower() == name.lower()]
    if name not in names and len(alike) != 1:
        raise InputError(f"unknown {what} '{name}'; {suggestion(name, names) if names else 'the problem has none'}")
    return name if name in names else alike[0]


def _entry(entries: list[Document], label: str, section: str) -> Document:
    labels = {str(index): entry for index, entry in enumerate(entries)}
    for index, entry in reversed(list(enumerate(entries))):
        default = {"name": f"material_{index}"} if section == "material" else {}
        labels |= {str(value): entry for key, value in (default | entry).items() if key in ("name", "where")}
    return labels[_member(label, list(labels), section)]


def _set_key(table: Document, section: str, words: list[str], value: Any) -> None:
    key = known_key(words[0], section, f"[{section}]")
    for other in _REPLACES.get(key, ()):
        if other != key:
            table.pop(other, None)
    if len(words) == 2 or key == "beta" and isinstance(value, dict):
        inner = table[key] if len(words) == 2 and isinstance(table.get(key), dict) else {}
        for word, entry in ({words[1]: value} if len(words) == 2 else value).items():
            _set_key(inner, key, [word], entry)
        value = inner
    is_local_file = key in _FILE_KEYS and isinstance(value, str | os.PathLike) and os.path.isfile(value)
    table[key] = os.path.join(os.getcwd(), value) if is_local_file else value


def _is_inner_key(section: str, outer: str, inner: str) -> bool:
    if section == "material":
        return outer.lower() == "beta" and inner.lower() in BETA_KEYS
    return section == "boundary" and outer.lower() in ("robin", "radiation")


def _set(document: Document, first: str, words: list[str], value: Any) -> None:
    section = known_key(first, "", "the problem")
    if not words:
        document[section] = value
    elif section == "parameters" and len(words) == 1:
        name = _member(words[0], list(document.get(section, {})), "parameter")
        document[section][name] = value
    elif section in LISTS and len(words) >= 2:
        # A name or a condition may hold dots of its own.
        end = -2 if len(words) > 2 and _is_inner_key(section, *words[-2:]) else -1
        _set_key(_entry(document.get(section, []), ".".join(words[:end]), section), section, words[end:], value)
    elif section in ("shapes", "tables") and len(words) == 2:
        name = _member(words[0], list(document.get(section, {})), section[:-1])
        _set_key(document[section][name], section, words[1:], value)
    elif section in ("mesh", "image", "time", "method", "solver", "output") and len(words) == 1:
        _set_key(document.setdefault(section, {}), section, words, value)
    else:
        raise InputError("keys look like mesh.n, parameters.NAME, material.NAME.beta or boundary.0.dirichlet")


def overridden(document: Document, key: str, value: Any) -> Document:
    """A copy with one dotted key set."""
    with at_place(f"cannot set {key}"):
        document = normalised(document)
        first, *words = re.sub(r"\[(\d+)\]", r".\1", key.strip()).split(".")
        _set(document, first, words, value)
        return normalised(document)
