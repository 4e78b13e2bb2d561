"""Areas of staircases, against those of the bodies that they sample."""

import itertools

import numpy as np
import pytest

from iwg_par.geometry import voxel_surface
from iwg_par.geometry.voxel_surface import MARGIN, area_shares


def surface_areas(labels, steps, count):
    return voxel_surface.surface_areas(labels, steps, count)[0].sum(axis=1)


def ball(radius, steps, shift):
    """With a margin."""
    along = [(np.arange(int(2 * radius / h) + 10) - 4 - s) * h - radius for h, s in zip(steps, shift, strict=False)]
    return (sum(x * x for x in np.ix_(*along)) < radius**2).astype(np.uint8)


@pytest.mark.parametrize("steps", [(1, 1, 1), (0.5, 1, 1), (1, 0.5, 0.7), (1, 1), (1, 0.5)])
@pytest.mark.parametrize("radius", [10, 10.5, 13.3, 25])
def test_a_ball_of_ten_voxels_or_more_is_within_three_percent(steps, radius):
    exact = 4 * np.pi * radius**2 if len(steps) == 3 else 2 * np.pi * radius
    for shift in [(0, 0, 0), (0.5, 0.5, 0.5), (0.13, 0.71, 0.38)]:
        areas = surface_areas(ball(radius, steps, shift), np.array(steps, dtype=float), 2)
        assert areas == pytest.approx([exact, exact], rel=0.03)


@pytest.mark.parametrize("normal", [(1, 0, 0), (1, 1, 0), (1, 1, 1), (1, 3, 0), (0, 1, 8), (1, 2, 3), (1, 1, 6)])
@pytest.mark.parametrize("thickness", [0.5, 0.2])
def test_layers_at_any_angle(normal, thickness):
    x = np.ix_(*[np.arange(-MARGIN, 60 + MARGIN)] * 3)
    labels = (sum(k * along for k, along in zip(normal, x, strict=True)) % 60 < 60 * thickness).astype(np.uint8)
    assert surface_areas(labels, np.ones(3), 2)[1] == pytest.approx(2 * 60**2 * np.linalg.norm(normal), rel=0.02)


def test_boxes_and_sheets_along_the_grid_are_exact():
    labels = np.zeros((24, 20, 20), dtype=np.uint8)
    labels[5:9, 5:12, 6:8], labels[16] = 1, 2
    steps = np.array([1, 2, 0.5])
    box, sheet = 2 * (4 * 14 + 4 * 1 + 14 * 1), 2 * 28 * 7
    assert surface_areas(labels, steps, 3).tolist() == [box + sheet, box, sheet]


def test_fins_and_rods_of_one_voxel_along_the_grid_are_exact():
    labels = np.zeros((24, 20, 20), dtype=np.uint8)
    labels[5, 5:12, 6:10], labels[9:15, 8, 8] = 1, 2
    assert surface_areas(labels, np.ones(3), 3)[1:].tolist() == [2 * (28 + 7 + 4), 4 * 6 + 2]


@pytest.mark.parametrize("order", ["C", "F"])
def test_blocks_slabs_and_single_faces_agree(monkeypatch, order):
    labels = np.array(ball(14, (1, 1, 1), (0.2, 0.4, 0.9)), order=order)
    labels[:, :17] *= 2
    steps = np.array([1, 1.5, 2])
    whole = surface_areas(labels, steps, 3)
    monkeypatch.setattr(voxel_surface, "_AT_A_TIME", 1)
    blocks = itertools.product([slice(0, 20 + MARGIN), slice(20 - MARGIN, None)], repeat=3)
    assert sum(surface_areas(labels[block], steps, 3) for block in blocks) == pytest.approx(whole, rel=1e-12)

    inner = labels[(slice(MARGIN, -MARGIN),) * 3]
    places = [np.argwhere(np.diff(inner, axis=axis)) for axis in range(3)]
    axes = np.repeat(np.arange(3), list(map(len, places)))
    shares = area_shares(labels, steps, axes, np.concatenate(places))
    assert 2 * shares @ (steps.prod() / steps)[axes] == pytest.approx(whole.sum(), rel=1e-12)
    # A face on a block's low side has the same share as within the whole.
    rows = np.flatnonzero((axes == 0) & (np.concatenate(places)[:, 0] == 7))
    beside = area_shares(labels[8:], steps, axes[rows], np.concatenate(places)[rows] - [8, 0, 0])
    assert len(rows) and beside == pytest.approx(shares[rows], rel=1e-12)
