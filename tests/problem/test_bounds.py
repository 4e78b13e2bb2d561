"""Bounds over a box hold at every point of it, and the smooth parts of a level set cover its zeros."""

import numpy as np
import pytest

from iwg_par.problem.formulas.branches import smooth_parts
from iwg_par.problem.formulas.fields import Formula, Scope

UNARY = (
    "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp log log10 log2 sqrt erf abs sign floor ceil round"
)
FORMS = [f"{name}({{}})" for name in UNARY.split()] + ["(-{})", "({})^2", "({})^3", "({})^-2", "({})^0.5", "(not {})"]
FORMS += [f"{name}({{}}, {{}})" for name in ("atan2", "hypot", "min", "max", "mod", "pow")] + [
    "where({} < 0.3, {}, {})"
]
FORMS += [f"({{}} {sign} {{}})" for sign in ["+", "-", "*", "/", "+", "-", "*", "/", "<", "<=", ">", ">=", "and", "or"]]


def random_formula(random, depth):
    if depth == 0:
        return random.choice(["x", "y", "(x - 0.3)", "(2 * y)", "(0.7 - x * y)"])
    form = random.choice(FORMS)
    return form.format(*(random_formula(random, random.randint(depth)) for _ in range(form.count("{}"))))


def breaches(text, random):
    field, low = Scope({}).field(text, "f"), random.uniform(-3, 3, (60, 2))
    low[:20] = low[:20].round()
    high = low + 10 ** random.uniform(-3, 0.7, low.shape)
    values = field(low + random.uniform(0, 1, (50, *low.shape)) * (high - low))[0]
    (least,), (most,) = field.bounds(low, high)
    with np.errstate(all="ignore"):
        slack = 1e-9 * (1 + np.abs(values))
        return np.count_nonzero((values < least - slack) | (values > most + slack))


@pytest.mark.parametrize("form", sorted(set(FORMS)))
def test_bounds_of_each_operation(form):
    assert breaches(form.format("x", "y", "(x * y)"), np.random.RandomState(0)) == 0


def test_bounds_of_random_formulas():
    random = np.random.RandomState(0)
    assert [text for text in (random_formula(random, 3) for _ in range(600)) if breaches(text, random)] == []


def test_bounds_close_in_on_a_narrow_peak():
    field = Scope({}).field("exp(-((x - 0.3)^2 + (y - 0.6)^2) / 1e-12)", "f")
    low = np.array([[0.25, 0.5], [0.5, 0.5]])
    assert field.bounds(low, low + 0.25)[1].tolist() == [[1, 0]]


@pytest.mark.parametrize(
    "text",
    [
        "max(abs(x) - 0.4, abs(y) - 0.3)",
        "min(hypot(x, y) - 0.5, abs(x - y) - 0.1)",
        "where(x < y, x * y - 0.1, -1)",
        "sign(x) * y",
    ],
)
def test_smooth_parts_change_sign_wherever_the_level_set_does(text):
    node, points = Scope({}).node(text, "f"), np.random.RandomState(0).uniform(-1, 1, (20000, 2))
    whole, *parts = (
        Formula([node, *smooth_parts(node)], "f")(np.array([points, points + [0.002, 0.001]])) < 0
    ).swapaxes(1, 2)
    changes = whole[:, 0] != whole[:, 1]
    assert changes.any()
    assert np.any([part[:, 0] != part[:, 1] for part in parts], axis=0)[changes].all()
