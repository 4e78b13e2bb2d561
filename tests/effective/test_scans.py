"""What is asked of a scan: one call from an array, fields in its shape, surfaces, cores and crops."""

import csv

import numpy as np
import pytest
from mpi4py import MPI
from scipy import ndimage

from iwg_par import Boundary, InputError, Material, Mesh, Problem, Scan, effective, solve
from iwg_par.cli.main import main


def distances(shape, centre=0.0):
    """From the middle, in pixels."""
    return np.sqrt(sum((x - (n - 1) / 2 - centre) ** 2 for x, n in zip(np.indices(shape), shape, strict=True)))


def mesh_of(scan, n=None):
    return Mesh.generate("square" if len(scan.n) == 2 else "cube", n or scan.n, scan.box)


@pytest.mark.mpi
@pytest.mark.parametrize("shape", [(4, 6), (3, 4, 6)])
@pytest.mark.parametrize("cells", [1, 3])
def test_the_fields_come_back_in_the_shape_of_the_array(shape, cells):
    labels = np.zeros(shape, dtype=np.uint8)
    labels[0], labels[1] = 9, 5
    steps = [0.5, 2, 3][: len(shape)]
    if cells == 1:
        solution = effective(labels, beta={0: 1, (5, 6): 4, "rest": 0}, axes="x", pixel_size=steps)
    else:
        scan = Scan(labels, pixel_size=steps)
        materials = [Material("a", beta=1, label=0), Material("b", beta=4, label=5), Material("c", beta=0)]
        solution = effective(mesh_of(scan, [cells * n for n in scan.n]), Problem(materials, image=scan), axes="x")
    beta = np.select([labels == 0, labels == 5], [1, 4], np.nan)
    assert solution.report["effective"]["along"] == pytest.approx({"x": np.nan_to_num(beta).mean()})
    fields = solution.grid()
    assert (fields is None) == (MPI.COMM_WORLD.rank > 0)
    if fields:
        assert fields["u"] == pytest.approx(0 * beta + 1 - (np.arange(6) + 0.5) / 6, nan_ok=True, abs=1e-6)
        assert fields["flux"] == pytest.approx(beta[..., None] / 3 * np.eye(len(shape))[0], nan_ok=True, abs=1e-6)


def test_calls_that_mix_the_two_forms_are_refused():
    scan = Scan([[0, 1]])
    for arguments, keywords, words in [
        ([[[0, 1]]], {}, "beta={0: 1"),
        ([[[0, 1]]], {"beta": 3}, "each label"),
        ([scan], {"beta": {0: 1}, "pixel_size": 2}, "its own pixel_size"),
        ([mesh_of(scan), Problem([Material("a", beta=1)])], {"beta": {0: 1}}, "image alone"),
        ([[[0, 1]]], {"beta": {0: 1, 1: 2}, "outside": 1}, "outside the sample"),
    ]:
        with pytest.raises(InputError, match=words):
            effective(*arguments, **keywords)


@pytest.mark.mpi
@pytest.mark.parametrize("shape, share", [((30, 26), 0.62), ((12, 11, 13), 0.36)])
def test_the_connected_fraction_is_that_of_the_clusters_that_touch_both_ends(shape, share):
    pores = np.random.default_rng(3).random(shape) < share
    clusters = ndimage.label(pores)[0]
    found = effective(pores, beta={1: 1, 0: 0}).report["effective"]
    for axis, name in enumerate("zyx"[-len(shape) :]):
        spanning = np.intersect1d(clusters.take(0, axis), clusters.take(-1, axis))
        assert found["connected_fraction"][name] == pytest.approx((np.isin(clusters, spanning) & pores).mean())
    assert 0 < max(found["connected_fraction"].values()) < found["conducting_fraction"] == pytest.approx(pores.mean())


@pytest.mark.mpi
def test_in_a_periodic_cell_only_what_winds_around_is_connected():
    pores = np.zeros((5, 6, 7), dtype=bool)
    pores[1, 1], pores[1, 2, 3], pores[3, 4, [0, -1]] = True, True, True
    found = effective(pores, beta={1: 1, 0: 0}, periodic=True).report["effective"]
    assert found["connected_fraction"] == pytest.approx({"x": 8 / pores.size, "y": 0, "z": 0})


@pytest.mark.mpi
@pytest.mark.parametrize("d, area", [(2, 2 * np.pi * 10), (3, 4 * np.pi * 100)])
def test_a_ball_has_its_true_surface_also_across_a_seam(d, area):
    ball = distances([23] * d, 0.2) < 10
    whole = effective(ball, beta={1: 2, 0: 1}, periodic=True, pixel_size=0.1).report["effective"]["specific_surface"]
    assert whole == pytest.approx(dict.fromkeys("10", area / 23**d / 0.1), rel=0.03)
    moved = np.roll(ball, 7, range(d))
    found = effective(moved, beta={1: 2, 0: 1}, periodic=True, pixel_size=0.1).report["effective"]
    assert found["specific_surface"] == pytest.approx(whole, rel=1e-12)


@pytest.mark.mpi
def test_a_round_core_is_measured_along_its_length_and_by_its_own_section():
    labels = np.where(distances((20, 20)) < 9.5, np.arange(8)[:, None, None] // 4, 7)
    solution = effective(labels, beta={0: 1, 1: 4}, outside=7)
    found = solution.report["effective"]
    assert found["along"] == pytest.approx({"z": 1.6}) and found["fractions"] == pytest.approx({"0": 0.5, "1": 0.5})
    assert found["bounds"]["wiener"] == pytest.approx([1.6, 2.5]) and found["connected_fraction"] == pytest.approx(
        {"z": 1}
    )
    assert found["specific_surface"] == pytest.approx({"0": 1 / 8, "1": 1 / 8}, rel=0.1)
    assert not solution.report["warnings"]
    warnings = effective(labels, beta={0: 1, 1: 4}, outside=7, axes="x").report["warnings"]
    assert any("along x, the cross-section" in warning for warning in warnings)


@pytest.mark.parametrize("shape", [(24, 32), (8, 12, 16)])
def test_each_crop_has_the_value_of_that_part_of_the_array(shape, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    labels = (np.random.default_rng(0).random(shape) < 0.3).astype(np.uint8)
    labels[: shape[0] // 2, ..., :8] = 1  # so that some crops hold only voids
    np.save("scan.npy", labels)
    command = "converge scan.npy --beta 0=1 1=0 --axes x --crops 4 8 --csv crops.csv --plot crops.png"
    assert main(command.split()) == 0
    assert "samples like this one scatter" in capsys.readouterr().out and (tmp_path / "crops.png").exists()
    rows = list(csv.DictReader((tmp_path / "crops.csv").read_text().splitlines()))
    assert [row["side"] for row in rows] == ["4"] * 8 + ["8"] * 8 + [str(shape[-1])]
    for row in rows[::4]:
        part = labels[tuple(slice(*map(int, text.split(":"))) for text in row["crop"].split(","))]
        value = 0 if part.all() else effective(part, beta={0: 1, 1: 0}, axes="x").report["effective"]["along"]["x"]
        assert float(row["effective.along.x"]) == pytest.approx(value)
        assert float(row["conducting_fraction"]) == pytest.approx(1 - part.mean())
    assert main(["converge", "scan.npy", "--beta", "0=1", "1=0", "--crops", "99"]) == 2
    assert main(["converge", "inclusion", "--crops"]) == 2


def test_a_contact_acts_on_the_true_area_of_a_scanned_sphere():
    """By multipoles, a cubic array with the fraction 0.3, beta 100 and the resistance 0.5 has 0.94481."""
    errors = []
    for n in (24, 48):
        scan = Scan(distances([n] * 3) / n < (0.9 / 4 / np.pi) ** (1 / 3), pixel_size=1 / n)
        materials = [Material("ball", beta=100, label=1, contact_resistance=0.5), Material("rest", beta=1)]
        found = effective(mesh_of(scan), Problem(materials, image=scan), axes="x").report["effective"]
        errors.append(abs(found["along"]["x"] / 0.94481 - 1))
    assert errors[1] < min(0.02, errors[0])


@pytest.mark.mpi
@pytest.mark.parametrize("d, n, order", [(2, None, 1), (2, 52, 2), (2, 17, 1), (3, None, 1), (3, [26, 26, 39], 1)])
def test_fluxes_and_robin_walls_act_on_the_true_area(d, n, order):
    scan = Scan(distances([26] * d, 0.3) < 10)
    area = 2 * np.pi * 10 if d == 2 else 4 * np.pi * 100
    held = Boundary("left", dirichlet=0)

    def source(hole, *walls):
        problem = Problem([Material("hole", label=1, **hole), Material("rest", beta=1)], [held, *walls], image=scan)
        return solve(mesh_of(scan, n), problem, order=order).report["boundary_flux"]["left"]

    assert source({"beta": 0}, Boundary("hole", neumann=1)) == pytest.approx(area, rel=0.03)
    assert source({"beta": 0}, Boundary("hole", robin=(1e-6, 1e6))) == pytest.approx(area, rel=0.03)
    if n is None:
        assert source({"beta": 1, "flux_jump": -1}) == pytest.approx(area, rel=0.03)
        # A flow with the divergence 1 carries the hole's volume through its wall, whatever the steps.
        flow = source({"beta": 0}, Boundary("hole", neumann="-x * nx"))
        assert flow == pytest.approx((distances([26] * d, 0.3) < 10).sum(), rel=1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize("d, area", [(2, 2 * np.pi * 10), (3, 4 * np.pi * 100)])
@pytest.mark.parametrize("walls", [[], [Boundary("hole", robin=(2, 1))]])
def test_the_report_has_the_true_size_of_a_wall(d, area, walls):
    scan = Scan(distances([26] * d, 0.3) < 10)
    materials = [Material("hole", label=1, beta=0), Material("rest", beta=1)]
    report = solve(mesh_of(scan), Problem(materials, [Boundary("left", dirichlet=0), *walls], image=scan)).report
    wall = report["boundaries"]["hole"]
    assert wall["size"] == pytest.approx(area, rel=0.03)
    assert report["boundary_flux"]["hole"] == pytest.approx(2 * len(walls) * wall["size"] * (wall["mean_u"] - 1))


def test_a_flat_contact_keeps_its_value_whatever_lies_on_it():
    labels = np.where(np.arange(12)[:, None] < 6, 0, 1 + (distances((12, 12)) < 4))
    scan = Scan(labels)
    materials = [Material("plate", beta=1, label=0, contact_resistance=3), Material("a", beta=1, label=1)]
    found = effective(mesh_of(scan), Problem([*materials, Material("b", beta=1)], image=scan), axes="y")
    assert found.report["effective"]["along"]["y"] == pytest.approx(12 / 15, rel=1e-9)
