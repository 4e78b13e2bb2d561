"""A printed bar holds all that the true one does, and little more."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from iwg_par.cli.bars import with_bar


@pytest.mark.parametrize(
    "value, bar, text",
    [
        (10.0000712, 3.04e-4, "10.00007 +- 0.00031"),
        (-3e-12, 2.5e-7, "(0.0 +- 2.6)e-07"),
        (123456.7, 1234, "(1.235 +- 0.013)e+05"),
        (9.0, 0.0, "9"),
        (float("nan"), 0.0, "nan"),
    ],
)
def test_texts(value, bar, text):
    assert with_bar(value, bar) == text


@given(st.floats(-1, 1), st.floats(-12, 1), st.integers(-30, 30))
def test_the_printed_interval_covers_the_true_one(mantissa, digits, exponent):
    value, bar = mantissa * 10.0**exponent, 10.0 ** (exponent + digits)
    middle, reach, power = re.fullmatch(r"\(?(\S+) \+- ([\d.]+)\)?(e.*)?", with_bar(value, bar)).groups("")
    middle, reach = float(middle + power), float(reach + power)
    assert abs(middle - value) + bar <= reach * 1.001
    assert reach <= 1.2 * bar
