import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shapes.outline_checks import area_and_perimeter, assert_measures, corners_of

from iwg_par.errors import InputError
from iwg_par.shapes import Outline


def rectangle(left, bottom, right, top):
    return np.array([[left, bottom], [right, bottom], [right, top], [left, top]], dtype=float)


def flower(count, centre=(0.5, 0.5), radius=0.3, waviness=0.3):
    angle = np.arange(count) * 2 * np.pi / count
    reach = radius * (1 + waviness * np.sin(5 * angle))
    return np.column_stack([reach * np.cos(angle), reach * np.sin(angle)]) + centre


def brute_force(loops, x, y):
    """The signed distance, for loops that do not meet."""
    start = np.concatenate(loops) @ [1, 1j]
    end = np.concatenate([np.roll(loop, -1, axis=0) for loop in loops]) @ [1, 1j]
    local = ((x + 1j * y)[:, None] - start) / (end - start)
    distance = (np.abs(local - local.real.clip(0, 1)) * np.abs(end - start)).min(axis=1)
    turns = np.rint(np.angle((local - 1) / local).sum(axis=1) / (2 * np.pi))
    return np.where(turns % 2 == 1, -distance, distance)


LAYOUTS = {
    "square": [rectangle(0.25, 0.25, 0.75, 0.75)],
    "flower": [flower(1000)],
    "nested": [flower(50, radius=0.38), flower(40, radius=0.2)[::-1], flower(30, radius=0.1), flower(9, radius=0.03)],
    "many": [flower(7, (x, y), 0.02) for x in np.linspace(0, 1, 12) for y in np.linspace(0, 1, 12)],
    "long and short sides": [np.vstack([flower(1500, waviness=0)[:750], [[0.4, -100]]])],
    "thin layers": [rectangle(-1, y, 2, y + 1e-4) for y in np.linspace(0.4, 0.45, 100)],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_exact_near_the_sides_and_distance_like_elsewhere(layout):
    loops, random = LAYOUTS[layout], np.random.default_rng(0)
    shape = Outline(loops)
    start, end = np.concatenate(loops), np.concatenate([np.roll(loop, -1, axis=0) for loop in loops])
    side, share = random.integers(len(start), size=1000), random.uniform(-0.3, 1, (1000, 1)).clip(0)
    on_sides = start[side] + share * (end - start)[side]
    assert np.abs(shape(*on_sides.T)).max() < 1e-13
    x, y = (on_sides + random.normal(0, 1e-5, (1000, 2))).T
    np.testing.assert_allclose(shape(x, y), brute_force(loops, x, y), rtol=0, atol=1e-13)

    x, y = np.hstack([random.uniform(-3, 4, (2, 300)), random.random((2, 1500))])
    ratio = shape(x, y) / brute_force(loops, x, y)
    assert 1 - 1e-9 < ratio.min() <= ratio.max() < 2
    assert np.quantile(ratio, 0.9) < 1.1


def test_a_finely_drawn_circle_is_the_circle_and_a_point_meets_few_sides():
    shape = Outline(flower(30_000, waviness=0))
    random = np.random.default_rng(1)
    angle, distance = random.uniform(0, 7, 20_000), random.choice([-1, 1], 20_000) * np.geomspace(1e-7, 0.29, 20_000)
    x, y = 0.5 + (0.3 + distance) * np.cos(angle), 0.5 + (0.3 + distance) * np.sin(angle)
    ratio = shape(x, y) / distance
    assert 0.98 < ratio.min() <= ratio.max() < 2
    assert np.quantile(ratio, 0.95) < 1.1
    assert np.bincount(shape._candidates.leaf).max() < 25


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1e5, 0), (1, 1e6)])
def test_units_and_origin_do_not_matter(scale, offset):
    loops = [flower(200), flower(20, (0.8, 0.5), 0.15), rectangle(0.45, 0.45, 0.55, 0.55)]
    x, y = np.random.default_rng(2).random((2, 20_000))
    expected = Outline(loops)(x, y)
    moved = Outline([loop * scale + offset for loop in loops])(x * scale + offset, y * scale + offset) / scale
    near = np.abs(expected) < 1e-3
    np.testing.assert_allclose(moved[near], expected[near], atol=1e-9)
    assert ((moved < 0) == (expected < 0)).all()


def test_a_side_through_the_centres_of_leaves_keeps_the_sign_right():
    frame = rectangle(0, 0, 1, 1)
    tree = Outline(frame)._candidates.tree
    _, height = tree.point(0, 30.5 * tree.span[0])
    loops = [frame, rectangle(0.2, height, 0.8, 0.9)]
    x, y = np.random.default_rng(3).uniform([0, height - 0.02], [1, height + 0.02], (2000, 2)).T
    np.testing.assert_array_equal(Outline(loops)(x, y) < 0, brute_force(loops, x, y) < 0)


def test_direction_closure_repeats_and_the_call_do_not_matter():
    loop = flower(40)
    x, y = np.random.default_rng(4).random((2, 100, 100))
    expected = Outline(loop)(x, y)
    for variant in (loop.tolist(), [loop], np.vstack([loop, loop[0] + 1e-16]), np.repeat(loop, 2, axis=0), loop[::-1]):
        values = Outline(variant)(x, y)
        np.testing.assert_allclose(values[np.abs(expected) < 2e-3], expected[np.abs(expected) < 2e-3], atol=1e-15)
        np.testing.assert_array_equal(values < 0, expected < 0)
    np.testing.assert_array_equal(Outline(loop)(x[3, ::9], y[3, ::9]), expected[3, ::9])
    assert Outline(loop)(x[:0], y[:0]).shape == (0, 100)


A, B = rectangle(0, 0, 2, 2), rectangle(1, 1, 3, 3)
A_AND_B = np.array([[0, 0], [2, 0], [2, 1], [3, 1], [3, 3], [1, 3], [1, 2], [0, 2]], dtype=float)
FRAME, SMALL = rectangle(-1, -1, 4, 4), rectangle(1.2, 1.2, 1.8, 1.8)
BARS = [rectangle(0, 0, 3, 1), rectangle(0, 2, 3, 3), rectangle(0, 0, 1, 3), rectangle(2, 0, 3, 3)]
UNIONS = {
    "overlap": ([A, B[::-1]], [A_AND_B]),
    "shared side": ([A, rectangle(2, 0, 3, 2)], [rectangle(0, 0, 3, 2)]),
    "copy": ([A, A[::-1]], [A]),
    "corners touch": ([A, rectangle(2, 2, 3, 3)], [A, rectangle(2, 2, 3, 3)]),
    "bars leave a window": (BARS, [rectangle(0, 0, 3, 3), rectangle(1, 1, 2, 2)]),
    "hole in an overlap": ([A, B, SMALL], [A_AND_B, SMALL]),
    "island in overlapping holes": ([SMALL, A, FRAME, B], [FRAME, A_AND_B, SMALL]),
    "hole at the rim": ([A, rectangle(0, 0, 2, 1)], [rectangle(0, 1, 2, 2)]),
}


@pytest.mark.parametrize("angle", [0, 0.7])
@pytest.mark.parametrize("case", UNIONS)
def test_loops_that_meet_have_only_their_joint_boundary(case, angle):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    loops, boundary = ([loop @ turn for loop in group] for group in UNIONS[case])
    x, y = (np.random.default_rng(5).uniform(-1.5, 4.5, (3000, 2)) @ turn).T
    np.testing.assert_allclose(Outline(loops)(x, y), brute_force(boundary, x, y), rtol=0.4)


RIM, HOLE = [[0, 0], [4, 0], [4, 4], [0, 4]], [[1, 1], [1, 2], [2, 2], [2, 1]]
TOUCHING_ITSELF = {
    "keyhole": ([[*RIM, [0, 0], *HOLE, [1, 1]]], 15, 20),
    "keyhole, same direction": ([[*RIM, [0, 0], [1, 1], *HOLE[::-1]]], 15, 20),
    "keyhole from mid-side": ([[*RIM, [0, 1], *HOLE, [1, 1], [0.5, 1], [0, 1]]], 15, 20),
    "keyhole, plugged": ([[*RIM, [0, 0], *HOLE, [1, 1]], rectangle(0.5, 0.5, 3, 3)], 16, 16),
    "squares at a corner": ([[[0, 0], [1, 0], [1, 1], [2, 1], [2, 2], [1, 2], [1, 1], [0, 1]]], 2, 8),
    "figure of eight": ([[[0, 0], [1, 0], [1, 1], [1, 2], [2, 2], [2, 1], [1, 1], [0, 1]]], 2, 8),
    "corner on a side": ([[[0, 0], [6, 0], [6, 4], [3, 0], [0, 4]]], 12, 24),
    "dumbbell": ([[*HOLE[2:], *HOLE[:3], [3, 3], [4, 3], [4, 4], [3, 4], [3, 3], [2, 2]]], 2, 8),
}


@pytest.mark.parametrize("angle", [0, 0.7])
@pytest.mark.parametrize("case", TOUCHING_ITSELF)
def test_a_loop_may_touch_itself(case, angle):
    loops, area, perimeter = TOUCHING_ITSELF[case]
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    assert_measures(Outline([np.array(loop) @ turn for loop in loops]), area, perimeter)


@pytest.mark.parametrize("angle", [0, 0.7])
def test_a_union_keeps_thin_features_and_every_bit_of_its_corners(angle):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    thin = 1e-9
    plate, beyond_a_gap = rectangle(0.1, 0.1, 0.7, 0.7), rectangle(0.7 + thin, 0.1, 0.9, 0.7)
    fin, slit = rectangle(-0.3, 1 / 3, 0.2, 1 / 3 + thin), rectangle(0.3, 0.4, 0.6, 0.4 + thin)
    loops = [loop @ turn for loop in (plate, beyond_a_gap, fin, slit)]
    outline = Outline(loops)
    area, perimeter = area_and_perimeter(outline)
    assert (area - 0.48) / thin == pytest.approx(-0.6 + 0.4 - 0.3, rel=1e-5)
    assert perimeter == pytest.approx(2.4 + 1.6 + 0.8 + 0.6, abs=1e-13)
    given = set(map(tuple, np.vstack(loops).tolist()))
    assert given - corners_of(outline) == set(map(tuple, loops[2][1:3].tolist()))  # the root of the fin


CORNER = st.tuples(st.integers(0, 4), st.integers(0, 4))
TRIANGLE = st.tuples(CORNER, st.sampled_from([(2, 0, 0, 2), (2, 0, 2, 2), (0, 2, -2, 0), (1, 0, 0, 4), (2, 1, 0, 2)]))


@settings(max_examples=40, derandomize=True, database=None, deadline=None)
@given(st.lists(TRIANGLE, min_size=2, max_size=8), st.floats(0, 6))
def test_triangles_of_equal_area_form_their_union(triangles, angle):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    loops = [(np.reshape((0, 0, *legs), (3, 2)) + corner) / 10 @ turn for corner, legs in triangles]
    x, y = (np.random.default_rng(6).uniform(-0.3, 0.9, (2000, 2)) @ turn).T
    separate = np.min([brute_force([loop], x, y) for loop in loops], axis=0)
    joint = Outline(loops)(x, y)
    np.testing.assert_array_equal(joint < 0, separate < 0)
    assert (np.abs(joint) > np.abs(separate) - 1e-12).all()


@pytest.mark.parametrize(
    ("loops", "message"),
    [
        ([A, [[5, 5], [7, 7], [7, 5], [5, 7]]], r"loop 2 crosses or touches itself at \(6, 6\)"),
        ([[0, 0], [2, 0], [3, 0], [2, 0], [0, 2]], r"loop 1 crosses or touches itself at \(2, 0\)"),
        ([*RIM, [0, 0], [1, 1], [1, 2], [5, 2], [5, 1], [1, 1]], r"loop 1 crosses or touches itself at \(4, [12]\)"),
        ([[1, 2], [3, 4], [3, 4], [1, 2]], r"loop 1, at \(1, 2\), has fewer than 3 distinct"),
        ([A, [[5, 5], [6, 6], [8, 8]]], r"loop 2, at \(5, 5\), has zero area"),
        ([[0, 0], [1, np.inf], [1, 1]], "loop 1: point 2"),
        ([A, rectangle(0, 0, 1, 2), rectangle(1, 0, 2, 2)], "enclose nothing"),
        ([[0, 0, 0], [1, 0, 0], [1, 1, 0]], r"shape \(3, 3\)"),
        ([[0, 0], [1], [1, 1]], "loop 1 is not a list of points"),
        ([], "must be a loop"),
        (3, "must be a loop"),
        ("shape.csv", "Outline.read"),
        (5, "must be a loop"),
    ],
)
def test_bad_loops_are_refused(loops, message):
    with pytest.raises(InputError, match=message):
        Outline(loops)
