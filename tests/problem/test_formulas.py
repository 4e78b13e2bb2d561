import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from iwg_par import InputError, Material, Problem
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.problem.formulas.derivative import derivative
from iwg_par.problem.formulas.fields import Formula, Scope
from iwg_par.problem.formulas.parser import FUNCTIONS, MAX_DEPTH, MAX_LENGTH

X, Y = 0.3, 0.7
SAME_IN_MATH = "sin cos tan asin acos atan sinh cosh tanh asinh atanh exp log log10 log2 sqrt erf floor ceil"
CALLS = {f"{name}(x * y)": getattr(math, name)(X * Y) for name in SAME_IN_MATH.split()} | {
    "acosh(1 + x * y)": math.acosh(1.21),
    "abs(x - y)": 0.4,
    "sign(x - y)": -1,
    "round(x + 2 * y)": 2,
    "atan2(y, -x)": math.atan2(Y, -X),
    "hypot(x, y)": math.sqrt(0.58),
    "mod(-y, x)": 0.2,
    "min(y, 2, x * x)": 0.09,
    "max(x, -1, y * y)": 0.49,
    "where(x > y, x, y^3)": 0.343,
    "pow(x, y)": X**Y,
    "LN(x) + ArcTan(y)": math.log(X) + math.atan(Y),
    "x^2.5 / y^5 - 2^x": X**2.5 / Y**5 - 2**X,
}


def at(node, x=X, y=Y):
    return Formula([node], "f")(np.array([[x, y]]))[0, 0]


def value(text, **parameters):
    return at(Scope(parameters).node(text, "f"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3", 7),
        ("10 - 4 - 3", 3),
        ("24 / 4 / 2", 3),
        ("2 ^ 3 ^ 2", 512),
        ("2 ** 3 ** 2", 512),
        ("-2 ^ 2", -4),
        ("-x ^ 2", -0.09),
        ("2 ^ -1 * 4", 2),
        ("2 * -3 - -1", -5),
        ("1 + 7 % 4 * 2", 7),
        (".5 + 1. + 1E-1", 1.6),
        ("0 < x < 0.2", 0),
        ("0 < x < y <= 1", 1),
        ("x < 1 or x > 1 and y > 1", 1),
        ("not x > 1 and y > 1", 0),
        ("x == 0.1 + 0.2", 1),
        ("x != 0.1 + 0.2", 0),
        ("\u22122 × X + PI - e", -0.6 + math.pi - math.e),
        *CALLS.items(),
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-14)


def test_every_function_has_a_case():
    assert set(FUNCTIONS) <= {text.split("(")[0] for text in CALLS}


@pytest.mark.parametrize("text", CALLS)
def test_first_and_second_derivatives_match_differences(text):
    node, step = Scope({}).node(text, "f"), 1e-6
    for function in (node, derivative(node, "x")):
        for variable, dx, dy in (("x", step, 0), ("y", 0, step)):
            difference = (at(function, X + dx, Y + dy) - at(function, X - dx, Y - dy)) / (2 * step)
            assert at(derivative(function, variable)) == pytest.approx(difference, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize(
    ("beta", "exact", "source"),
    [
        (3, "sin(pi * x) * sin(pi * y)", 6 * math.pi**2 * math.sin(math.pi * X) * math.sin(math.pi * Y)),
        ("1 + x", "x^2 + y^2", -(4 + 6 * X)),
        ([[2, 0.5], [0.5, 3]], "x^2 + x * y + y^2", -11),
        (1, "hypot(x, y)^3", -9 * math.hypot(X, Y)),
        (1, "(x - 1)^5", -20 * (X - 1) ** 3),
    ],
)
def test_derived_sources(beta, exact, source):
    (material,) = CompiledProblem(Problem([Material("m", beta=beta, exact=exact)])).materials
    assert at(material.source.nodes[0]) == pytest.approx(source, rel=1e-13)


@pytest.mark.parametrize(
    ("text", "position", "cause"),
    [
        ("x + * y", 5, "unexpected '\\*'"),
        ("sin(x", 6, "'\\)' is missing"),
        ("x)", 2, "unexpected"),
        ("2x", 2, "operator such as"),
        ("x +", 4, "ends too early"),
        ("1 + sine(x)", 5, "did you mean 'sin'"),
        ("x - radus", 5, "did you mean 'Radius'"),
        ("atan2(x)", 1, "takes 2"),
        ("x / (1 - 1)", 3, "division by zero"),
        ("x % 0", 3, "division by zero"),
        ("x + log(0)", 5, "not finite"),
        ("9**9**9**9", 5, "not finite"),
        ("1e999", 1, "not finite"),
        ("x - 0,5", 6, "decimal comma"),
        ("hypot(x - 0,5, y)", 12, "decimal comma"),
        ("min(x, 0,5)", 9, "decimal comma"),
        ("Radius - RADIUS", 10, "only 'Radius' is defined"),
    ],
)
def test_messages_give_position_and_cause(text, position, cause):
    with pytest.raises(InputError, match=f"^f: at position {position} of .*{cause}"):
        value(text, Radius=1)


@pytest.mark.parametrize(
    "text",
    ["open('ran', 'w')", "__import__('os').mkdir('ran')", "x.real", "[x][0]", "(lambda: 1)()", "x if y else 1", "x; y"],
)
def test_python_is_not_run(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="at position"):
        value(text)
    assert not list(tmp_path.iterdir())


@given(st.lists(st.sampled_from([*"xy019.,()+-*/^%<= e_'", "min(", "sin(", " and ", "not ", "²"]), max_size=12))
def test_any_text_parses_or_gets_a_message(words):
    try:
        value("".join(words))
    except InputError as error:
        assert "at position" in str(error)


def test_limits():
    assert value("(" * MAX_DEPTH + "x" + ")" * MAX_DEPTH) == X
    for text in ("(" * 5000 + "x", "-" * 5000 + "x", "x^" * 5000 + "x", "sin(" * 5000, "not " * 5000):
        with pytest.raises(InputError, match=f"more than {MAX_DEPTH} deep"):
            value(text)
    longest = "+x" * (MAX_LENGTH // 2)
    assert at(derivative(Scope({}).node(longest, "f"), "x")) == MAX_LENGTH // 2
    with pytest.raises(InputError, match=f"the limit is {MAX_LENGTH}"):
        value(longest + " ")


def test_union_of_400_discs():
    centres = np.random.default_rng(0).random((400, 2))
    text = "min(" + ", ".join(f"hypot(x - {a}, y - {b}) - r" for a, b in centres.tolist()) + ")"
    assert value(text, r=0.01) == pytest.approx(np.hypot(*(centres - (X, Y)).T).min() - 0.01)


def test_parameters_refer_to_each_other_in_any_order():
    assert value("a", a="b * c", b="c + x", c=2) == pytest.approx(4.6)
    assert value("r - R + e", r=1, R=3, e=10) == 8
    assert value("p0", **{f"p{i}": f"p{i + 1} + p{i + 1}" for i in range(100)}, p100="x") == X * 2.0**100


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"a": "b", "b": "a + 1"}, "a -> b -> a"),
        ({"x": 1}, "reserved"),
        ({"OR": 1}, "reserved"),
        ({"a": "nx"}, "normal"),
    ],
)
def test_bad_parameters(parameters, cause):
    with pytest.raises(InputError, match=cause):
        value("a", **parameters)
