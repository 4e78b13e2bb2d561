"""List the bundled examples, or print one to start from."""

from __future__ import annotations

import argparse
import json

from iwg_par import examples
from iwg_par.cli.console import Console
from iwg_par.errors import choice
from iwg_par.parallel.collective import Comm


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME")


def run(options: argparse.Namespace, comm: Comm, console: Console) -> None:
    texts = {name: path.read_text(encoding="utf-8") for name, path in examples.paths().items()}
    if options.name:
        name = choice(options.name.replace("_", "-"), texts, "example")
        solid = examples.paths()[name].with_suffix(".stl")  # the copy must find it from any folder
        console.say(texts[name].replace(f'"{solid.name}"', json.dumps(str(solid), ensure_ascii=False)).rstrip())
    else:
        console.say("\n".join(f"{name:18}{text.splitlines()[0].lstrip('# ')}" for name, text in texts.items()))
