"""Parse formulas against a whitelist. Nothing here is handed to Python's own parser or `eval`."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, NoReturn

from iwg_par.errors import InputError, suggestion
from iwg_par.files.reading import plain_signs
from iwg_par.problem.formulas.expression import OPERATIONS, Node, apply, looked_up, number

MAX_LENGTH = 50_000
MAX_DEPTH = 60
KEYWORDS = ("and", "or", "not")
_ALIASES = {"ln": "log", "pow": "^", "minimum": "min", "maximum": "max", "arctan2": "atan2"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
}
FUNCTIONS = [name for name in OPERATIONS if name.isalnum() and name not in (*KEYWORDS, "negative")]
_ARGUMENT_COUNTS = {"atan2": 2, "hypot": 2, "mod": 2, "^": 2, "where": 3}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_BINDING = {"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "%": 6, "^": 8} | dict.fromkeys(_COMPARISONS, 4)
_SPELLINGS = {"**": "^", "×": "*", "·": "*", "≤": "<=", "≥": ">="}
_LOGIC = {"&": "and", "|": "or", "~": "not", "!": "not"}
_MODULES = ("np", "numpy", "math")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[<>=!]=|\S)"
)


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def _tokens(text: str) -> list[_Token]:
    tokens = []
    for match in _TOKEN.finditer(plain_signs(text)):
        word = match.group()
        if word.lower() in KEYWORDS:
            tokens.append(_Token("sign", word.lower(), match.start()))
        else:
            tokens.append(_Token(str(match.lastgroup), _SPELLINGS.get(word, word), match.start()))
    return [*tokens, _Token("end", "", len(text))]


class UnknownName(Exception):
    """Raised by a name lookup; the parser adds the position."""


class _Parser:
    def __init__(self, text: str, place: str, lookup: Callable[[str], Node], tables: Mapping[str, Any]) -> None:
        self.tables = tables
        self.text, self.place, self.lookup = text, place, lookup
        self.tokens = _tokens(text)
        self.index = 0

    @property
    def token(self) -> _Token:
        return self.tokens[self.index]

    def take(self) -> _Token:
        self.index += 1
        return self.tokens[self.index - 1]

    def fail(self, cause: str, token: _Token) -> NoReturn:
        start, end = max(token.position - 40, 0), token.position + 40
        excerpt = "..." * (start > 0) + " ".join(self.text[start:end].split()) + "..." * (end < len(self.text))
        raise InputError(f'{self.place}: at position {token.position + 1} of "{excerpt}": {cause}')

    def at_decimal_comma(self) -> bool:
        if self.token.text != ",":
            return False
        before, comma, after = self.tokens[self.index - 1 : self.index + 2]
        touching = before.position + len(before.text) == comma.position == after.position - 1
        return touching and before.text.isdigit() and after.kind == "number" and "." not in after.text

    def fail_on_decimal_comma(self, comma: _Token) -> NoReturn:
        self.fail("this looks like a decimal comma; write 0.5 with a point, and a space after a real comma", comma)

    def fail_on_sign(self, token: _Token) -> NoReturn:
        advice = f"; write `{_LOGIC[token.text]}`: conditions take and, or and not" if token.text in _LOGIC else ""
        self.fail(f"unexpected '{token.text}'{advice}", token)

    def expect(self, text: str) -> None:
        if self.token.text == text:
            self.take()
        elif self.at_decimal_comma():
            self.fail_on_decimal_comma(self.token)
        elif self.token.kind == "end":
            self.fail(f"'{text}' is missing", self.token)
        elif self.token.kind != "sign" or self.token.text == "(":
            self.fail(f"an operator such as * is missing before '{self.token.text}'", self.token)
        else:
            self.fail_on_sign(self.token)

    def finite(self, node: Node, token: _Token) -> Node:
        if node.constant is not None and not math.isfinite(node.constant):
            self.fail(f"'{token.text}' gives a number that is not finite (too large, or undefined)", token)
        return node

    def expression(self, binding: int, depth: int) -> Node:
        if depth > MAX_DEPTH:
            self.fail(f"the formula is nested more than {MAX_DEPTH} deep", self.token)
        left = self.operand(depth)
        compared = None
        while _BINDING.get(self.token.text, 0) > binding:
            token = self.take()
            right = self.expression(_BINDING[token.text] - (token.text == "^"), depth + 1)
            if token.text in ("/", "%") and right.constant == 0:
                self.fail("division by zero is not finite", token)
            if token.text in _COMPARISONS and compared is not None:  # a < b < c
                left = apply("and", left, apply(token.text, compared, right))
            else:
                left = self.finite(apply(token.text.replace("%", "mod"), left, right), token)
            compared = right if token.text in _COMPARISONS else None
        return left

    def operand(self, depth: int) -> Node:
        token = self.take()
        if token.kind == "number":
            return self.finite(number(float(token.text)), token)
        if token.kind == "name":
            if token.text.lower() in _MODULES and self.token.text == ".":
                self.fail(f"drop '{token.text}.'; a formula has plain names, such as exp(x) and pi", token)
            if self.token.text == "(":
                return self.call(token, depth)
            try:
                return self.lookup(token.text)
            except UnknownName as error:
                self.fail(str(error), token)
        if token.text == "(":
            inner = self.expression(0, depth + 1)
            self.expect(")")
            return inner
        if token.text in ("+", "-"):
            inner = self.expression(7, depth + 1)
            return -inner if token.text == "-" else inner
        if token.text == "not":
            return apply("not", self.expression(3, depth + 1))
        if token.kind == "end":
            self.fail("the formula ends too early", token)
        self.fail_on_sign(token)

    def call(self, name: _Token, depth: int) -> Node:
        function = _ALIASES.get(name.text.lower(), name.text.lower())
        table = self.tables.get(name.text.lower())
        if function not in (*FUNCTIONS, "^") and table is None:
            self.fail(f"unknown function '{name.text}'; {suggestion(name.text, [*self.tables, *FUNCTIONS])}", name)
        self.take()
        arguments, doubtful = [self.expression(0, depth + 1)], []
        while self.token.text == ",":
            if self.at_decimal_comma():
                doubtful.append(self.token)
            self.take()
            arguments.append(self.expression(0, depth + 1))
        self.expect(")")
        variadic = function in ("min", "max")
        wanted = 2 if variadic else _ARGUMENT_COUNTS.get(function, 1)
        if doubtful and len(arguments) > wanted:
            self.fail_on_decimal_comma(doubtful[0])
        if function == "hypot" and len(arguments) == 3:
            x, y, z = (argument * argument for argument in arguments)
            return self.finite(apply("sqrt", x + y + z), name)
        if len(arguments) < wanted or len(arguments) > wanted and not variadic:
            self.fail(f"{name.text} takes {'at least ' * variadic}{wanted} argument(s), not {len(arguments)}", name)
        if table is not None:
            return looked_up(table, arguments[0])
        if variadic:
            return functools.reduce(lambda a, b: apply(function, a, b), arguments)
        return self.finite(apply(function, *arguments), name)


def is_function(name: str) -> bool:
    return name.lower() in (*FUNCTIONS, *_ALIASES, *KEYWORDS)


def parse(text: str, place: str, lookup: Callable[[str], Node], tables: Mapping[str, Any] | None = None) -> Node:
    """`place` starts every message; `lookup` gives the meaning of a name, or raises UnknownName."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"{place}: the formula is {len(text)} characters long; the limit is {MAX_LENGTH}")
    parser = _Parser(text, place, lookup, tables or {})
    result = parser.expression(0, 0)
    parser.expect("")
    return result
