"""Compare a text with the one that the docs store."""

import re
from decimal import Decimal

NUMBER = r"-?\d+(?:\.\d+(?:e[-+]\d+)?|e[-+]\d+)"


def assert_same_figures(fresh, stored):
    """Words and whole numbers must agree, and other numbers to one in their last digit."""
    assert re.sub(NUMBER, "", fresh).split() == re.sub(NUMBER, "", stored).split(), fresh
    for new, old in zip(*(map(Decimal, re.findall(NUMBER, text)) for text in (fresh, stored)), strict=True):
        assert abs(new - old) <= Decimal(10) ** old.as_tuple().exponent, fresh
