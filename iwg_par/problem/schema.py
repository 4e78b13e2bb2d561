"""The keys of a problem file, and the kinds of value that they take."""

from __future__ import annotations

import datetime
import os
import re
import reprlib
import sys
from pathlib import Path
from typing import Any

from iwg_par.errors import InputError, suggestion
from iwg_par.files.reading import plain_signs, read_text
from iwg_par.shapes.images.files import is_image
from iwg_par.shapes.solids.files import is_solid

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

FORMAT_VERSION = 1
SHAPE_KEYS = ("level_set", "outline", "discs", "spheres", "solid", "image", "region", "label")
LISTS = ("material", "boundary", "point_source")  # of tables
CONDITION_KEYS = ("dirichlet", "neumann", "robin", "power")
DYNAMIC_KEYS = ("capacity", "reaction", "initial", "velocity")
BETA_KEYS = ("file", "crop", "shape", "dtype", "dataset", "axis_order")
_DATA_KEYS = ("outline", "discs", "spheres", "solid", "image", "threshold", "inside", "layer", "scale")
_KEYS = {
    "": (
        "mesh",
        "image",
        "parameters",
        "shapes",
        "tables",
        *LISTS,
        "time",
        "method",
        "solver",
        "output",
        "format_version",
    ),
    "tables": ("file", "columns", "rows"),
    "time": ("end", "outputs", "tolerance", "start"),
    "radiation": ("emissivity", "value"),
    "mesh": ("kind", "n", "box", "seed", "periodic", "file"),
    "image": ("file", "pixel_size", "origin", "crop", "smooth", "shape", "dtype", "dataset", "axis_order", "outside"),
    "beta": BETA_KEYS,
    "shapes": _DATA_KEYS,
    "material": (
        "name",
        "beta",
        "source",
        "exact",
        "value_jump",
        "flux_jump",
        "contact_resistance",
        "internal_resistance",
        *DYNAMIC_KEYS,
        "level_set",
        "region",
        "label",
        *_DATA_KEYS,
    ),
    "boundary": ("where", "name", *CONDITION_KEYS, "radiation"),
    "point_source": ("at", "strength"),
    "robin": ("coefficient", "value"),
    "method": ("scheme", "order", "tolerance", "max_solves", "max_unknowns"),
    "solver": ("rtol", "max_iterations"),
    "output": ("probes",),
    "probes": ("file", "from", "to", "count"),
}
_TEXT_KEYS = ("name", "kind", "file", "scheme", "image", "inside", "layer", "crop", "dtype", "dataset", "axis_order")
_MAX_LIST_DEPTH = 3  # an outline's loops of points
Document = dict[str, Any]


def known_key(key: str, section: str, place: str) -> str:
    word = re.sub(r"[-\s]", "_", key.strip().lower())
    if word not in _KEYS[section]:
        raise InputError(f"unknown key '{key}' in {place}; {suggestion(word, _KEYS[section])}")
    return word


def setting_named(word: str) -> str | None:
    """The dotted key that a flag or an argument may be meant for, such as method.order for order."""
    word = word.lower().replace("-", "_")
    return next((f"{table}.{word}" for table in ("method", "solver", "mesh", "output") if word in _KEYS[table]), None)


def _table(value: Any, place: str) -> Document:
    if not isinstance(value, dict):
        raise InputError(f"{place} must be a table of keys, not {reprlib.repr(_value(value, place))}")
    return value


def _value(value: Any, place: str, depth: int = 0) -> Any:
    """Refuses what no key takes. Callables, which the Python API may set, pass."""
    if isinstance(value, list | tuple):
        if depth == _MAX_LIST_DEPTH:
            raise InputError(f"{place} has lists nested too deep")
        return [_value(entry, place, depth + 1) for entry in value]
    if isinstance(value, bool | dict | datetime.date | datetime.time):
        kind = (
            "true or false" if isinstance(value, bool) else "a table" if isinstance(value, dict) else "a date or time"
        )
        raise InputError(f"{place} cannot be {kind}; words and formulas go in quotes")
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise InputError(f"{place} is too large")
    if isinstance(value, str) and re.search("[\0\ud800-\udfff]", value):
        raise InputError(f"{place} holds a character that is not text: {reprlib.repr(value)}")
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _entry(word: str, value: Any, place: str) -> Any:
    if word in ("robin", "radiation") or word == "beta" and isinstance(value, dict):
        return _checked(value, word, f"{word} of {place}")
    if word == "probes" and isinstance(value, dict):
        return _checked(value, word, f"{word} of {place}")
    if word == "probes" and isinstance(value, list | tuple) and any(isinstance(entry, dict) for entry in value):
        return [_entry(word, entry, place) for entry in value]
    if word == "periodic" and isinstance(value, bool):
        return value
    if word == "smooth":
        if (truth := str(value).strip().lower()) not in ("true", "false"):
            raise InputError(f"`smooth` in {place} must be true or false, not {reprlib.repr(value)}")
        return truth == "true"
    value, place = _value(value, f"`{word}` in {place}"), f"`{word}` in {place}"
    if word in _TEXT_KEYS and not isinstance(value, str | int):
        raise InputError(f"{place} must be text in quotes, not {reprlib.repr(value)}")
    is_empty_list = word in ("region", "label", "outside") and isinstance(value, list) and not value
    if isinstance(value, str) and not value.strip() or is_empty_list:
        raise InputError(f"{place} is empty")
    return value


def _checked(value: Any, section: str, place: str) -> Document:
    table: Document = {}
    for key, entry in _table(value, place).items():
        word = known_key(key, section, place)
        if word in table and word in LISTS:
            raise InputError(f"[[{word}]] is spelled in two ways, which hides the order of its entries; use one")
        if word in table:
            raise InputError(f"the key '{word}' stands twice in {place}")
        table[word] = _entry(word, entry, place) if section else entry
    return table


def normalised(raw: Document) -> Document:
    """A copy with every key known, and in lower case."""
    version = next((value for key, value in raw.items() if key.lower() == "format_version"), FORMAT_VERSION)
    if str(_value(version, "format_version")).strip() != str(FORMAT_VERSION):
        raise InputError(f"format_version is {version}, but this iwg_par reads version {FORMAT_VERSION}; upgrade it")
    document = _checked(raw, "", "the problem")
    for section, value in document.items():
        if section in LISTS:
            entries = value if isinstance(value, list) else [value]
            document[section] = [_checked(entry, section, f"[[{section}]] {i}") for i, entry in enumerate(entries)]
        elif section in ("shapes", "tables"):
            named = _table(value, f"[{section}]").items()
            document[section] = {name: _checked(entry, section, f"[{section}.{name}]") for name, entry in named}
        elif section == "parameters":
            document[section] = {
                name: _value(entry, f"parameters.{name}") for name, entry in _table(value, "[parameters]").items()
            }
        elif section != "format_version":
            document[section] = _checked(value, section, f"[{section}]")
    return document | {"format_version": FORMAT_VERSION}


def _parse_toml(text: str) -> Document:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:  # perhaps a word processor's signs
        text = re.sub(r"(?<=[\s=\[,eE])\W(?=\d)|[^\S\n]", lambda match: plain_signs(match.group()), text)
        return tomllib.loads(text.replace("“", '"').replace("”", '"'))


def _syntax_hint(text: str, error: Exception) -> str:
    found = re.search(r"line (\d+)", str(error))
    if not found:
        return "; is the file truncated?"
    line = text.split("\n")[int(found.group(1)) - 1].strip()[:120]
    if re.search(r"=\s*-?\d+,\d", line):
        return f": {line}; write a decimal point, not a decimal comma"
    if line.startswith("```"):
        return f": {line}; remove the lines with ```, which belong to Markdown"
    if "\\" in line:
        return f": {line}; write paths with / or in 'single quotes'"
    if re.match(r"\w+\s*=\s*[^\s\"'\[{]", line) and "overwrite" not in str(error):
        return f": {line}; words and formulas go in quotes, and numbers look like 0.5 or 1e-3"
    return f": {line}"


def read_document(path: Path) -> Document:
    if is_image(path):
        raise InputError(
            f"{path} is an image, not a problem file; `effective {path} --beta 0=1 255=0` finds its conductivity. "
            "For other conditions, name it in the [image] of a problem file, or in Python use Scan.read"
            + ". If it is a mesh, name it as `file` in [mesh]"
            * (path.suffix.lower() in (".h5", ".mat", ".vtk"))
        )
    if is_solid(path):
        raise InputError(
            f"{path} is a solid, not a problem file; give it to a [[material]] of one, as solid = '{path.name}'. "
            "The example heat-sink shows how"
        )
    text = read_text(path)
    # [[Material]] beside [[material]] must stay one list, in file order.
    text = re.sub(
        r"(?im)^[ \t]*\[\[?[ \t]*(material|boundary|point_source)\b", lambda match: match.group().lower(), text
    )
    try:
        return normalised(_parse_toml(text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_syntax_hint(text, error)}") from None


def parse_value(text: str) -> Any:
    """A TOML value if it is one, else the text itself."""
    try:
        (value,) = _parse_toml(f"value = {text}").values()
        return value
    except ValueError:
        return text.strip()
    except RecursionError:
        raise InputError(f"the value {text.strip()[:20]}... is nested too deeply") from None
