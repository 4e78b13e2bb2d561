"""What MkDocs needs beyond the pages: the README, the docstrings, linked files, and typeset formulas."""

from __future__ import annotations

import html
import inspect
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

import iwg_par

ROOT = Path(__file__).parents[1]
_BEYOND_THE_MANUAL = re.compile(r"(?<=\]\()\.\./([^)#]+)")
_EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)
_FORMULA = re.compile(r'<(div|span) class="arithmatex">\\[\[(](.*?)\\[\])]</\1>', re.DOTALL)


def _entry(level: str, name: str, thing: Any) -> str:
    """A function's or a class's signature and docstring."""
    try:
        parameters = [one.replace(annotation=one.empty) for one in inspect.signature(thing).parameters.values()]
        call = f"```python\n{name}{inspect.Signature([one for one in parameters if one.name != 'self'])}\n```\n\n"
    except (TypeError, ValueError):  # a property, or a built-in constructor
        call = ""
    text = _EXAMPLE.sub(lambda example: f"```pycon\n{example[0]}\n```", inspect.getdoc(thing) or "")
    return f"{level} {name}\n\n{call}{text}\n"


def _docstrings() -> str:
    entries = ["# Docstrings\n\n`iwg_par` exports these names. [Python API](api.md) shows how they fit together.\n"]
    for name in sorted(set(iwg_par.__all__) - {"__version__"}, key=str.lower):
        thing = getattr(iwg_par, name)
        entries.append(_entry("##", name, thing))
        members = vars(thing) if inspect.isclass(thing) else {}
        for member in (member for member in members if not member.startswith("_")):
            if inspect.isroutine(own := getattr(thing, member)) or isinstance(own, property):
                entries.append(_entry("###", f"{name}.{member}", own))
    return "\n".join(entries)


def on_files(files: Files, config: Any) -> Files:
    readme = re.sub(r"\]\((?!docs/|https?:|#)", "](../", (ROOT / "README.md").read_text(encoding="utf-8"))
    readme = re.sub(r'(\]\(|src=")docs/', r"\1", readme)
    texts = [readme, *(page.content_string for page in files.documentation_pages())]
    for name in {name for text in texts for name in _BEYOND_THE_MANUAL.findall(text)}:
        if (ROOT / name).is_file():  # else the link stays broken, and is told
            files.append(File.generated(config, f"project/{name}", abs_src_path=str(ROOT / name)))
    files.append(File.generated(config, "index.md", content=readme))
    files.append(File.generated(config, "docstrings.md", content=_docstrings()))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _BEYOND_THE_MANUAL.sub(r"project/\1", markdown)


def on_page_content(content: str, **_: Any) -> str:
    """Browsers typeset MathML by themselves, so the site needs no script from elsewhere."""
    return _FORMULA.sub(
        lambda found: convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline"), content
    )
