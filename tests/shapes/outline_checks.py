"""The area and the perimeter of an outline, from its sides."""

import numpy as np
import pytest


def area_and_perimeter(outline, step=1e-11):
    """The sign of the level set, a step to the left of each side, tells which way that side runs."""
    start, end = outline._sides.start @ [1, 1j], outline._sides.end @ [1, 1j]
    middle, across = (start + end) / 2, 1j * step * (end - start) / abs(end - start)
    left, right = (np.sign(outline(point.real, point.imag)) for point in (middle + across, middle - across))
    assert (left == -right).all(), "each side has material on one side only"
    return (right * ((start - start[0]).conj() * (end - start[0])).imag).sum() / 2, abs(end - start).sum()


def assert_measures(outline, area, perimeter, rel=1e-12):
    assert area_and_perimeter(outline) == pytest.approx((area, perimeter), rel=rel)


def corners_of(outline):
    return set(map(tuple, np.vstack([outline._sides.start, outline._sides.end]).tolist()))


def area_and_centre(outline):
    """By Green's formula. The centre is x + iy."""
    start, end = outline._sides.start @ [1, 1j], outline._sides.end @ [1, 1j]
    right = (start + end) / 2 - 1e-9j * (end - start) / abs(end - start)
    fan = np.sign(outline(right.real, right.imag)) * (start.conj() * end).imag / 2
    return fan.sum(), (fan * (start + end)).sum() / (3 * fan.sum())


def assert_shows(outline, area, centre=None, warning=None):
    """Curves are flattened, so four digits agree. There is no warning but the one that is named."""
    found, middle = area_and_centre(outline)
    assert found == pytest.approx(area, rel=5e-4)
    assert centre is None or middle == pytest.approx(complex(*centre), abs=0.01)
    assert [bool(warning) and warning in text for text in outline.warnings] == [True] * bool(warning), outline.warnings
