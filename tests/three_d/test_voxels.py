"""Each rank's window of a 3D scan: its labels, its betas and its smoothed interfaces."""

import numpy as np
import pytest
import tifffile
from three_d_support import cube

from iwg_par import InputError, Material, Problem, Scan, effective
from iwg_par.cutmesh.grid.voxels import load_voxels
from iwg_par.geometry.material_map import MaterialMap
from iwg_par.mesh.block import Block
from iwg_par.parallel.collective import on_root, world_unless
from iwg_par.problem.compiled import CompiledProblem
from iwg_par.shapes.images import smoothing, tiff

LABELS = np.random.default_rng(0).integers(0, 3, (16, 5, 7)).astype(np.uint8)
COUNTS = np.bincount(LABELS.ravel())


def labelled(*labels, **first):
    return [Material(f"m{i}", **{"beta": 1} | ({} if i else first), label=label) for i, label in enumerate(labels)]


def loaded(scan, materials, n=None, box=None, periodic=(), comm=None):
    block = Block(world_unless(comm), n or scan.n, scan.box if box is None else np.array(box, dtype=float), periodic)
    problem = CompiledProblem(Problem(materials, image=scan), 3)
    return load_voxels(problem, block), problem, block


def alone():
    from mpi4py import MPI

    return MPI.COMM_SELF


def points_in(block, margin=0, count=2000):
    return np.random.default_rng(1).uniform(*(block.own_box + np.outer([-margin, margin], block.steps)), (count, 3))


def at(values, points):
    """Of voxels [z, y, x] of size 1."""
    return values[tuple(points.astype(int).T[::-1])]


@pytest.mark.mpi
@pytest.mark.parametrize("n", [None, (1, 1, 2), (9, 20, 3)])
def test_each_rank_has_the_labels_of_its_block_and_the_counts_of_all(n, shared_path):
    on_root(world_unless(None), lambda: tifffile.imwrite(shared_path / "a.tif", LABELS))
    scan = Scan.read(shared_path / "a.tif")
    voxels, problem, block = loaded(scan, labelled(2, [0, 9], None), n)
    points = points_in(block)
    assert voxels.owners(*points.T).tolist() == np.array([1, 2, 0])[at(LABELS, points)].tolist()
    assert voxels.owners.values.dtype == np.uint8 and not voxels.level_sets
    if n is None:
        assert (np.array(voxels.owners.values.shape) <= np.add(block.shape, 4)).all()
    held = ", ".join(f"{label} ({count} pixels)" for label, count in enumerate(COUNTS))
    assert problem.warnings == [f"material 'm1': no pixel of a.tif has the label 9; it holds {held}"]


@pytest.mark.mpi
@pytest.mark.parametrize("dtype", ["u1", "i8", "f4"])
def test_a_label_that_one_rank_holds_is_reported_by_all(dtype):
    labels = LABELS.astype(dtype)
    labels[-1, -1, -1] = 77
    with pytest.raises(InputError, match=r"no material takes these labels of the image: 77 \(1 pixel\);"):
        loaded(Scan(labels), labelled(0, 1, 2))
    assert loaded(Scan(labels), labelled(77, None))[1].warnings == []


def test_the_mesh_must_lie_within_the_scan():
    with pytest.raises(InputError, match="the mesh reaches beyond the pixels"):
        loaded(Scan(LABELS), labelled(0, None), box=[[0, 0, 0], [7, 5, 17]])
    voxels, problem, _ = loaded(Scan(LABELS), labelled(0, None), (4, 4, 4), [[0, 0, 8], [2, 2, 10]], comm=alone())
    assert "only 1.4% of the pixels are used" in problem.warnings[0]
    assert voxels.owners.grid.box.tolist() == [[0, 0, 7], [3, 3, 11]]


def test_a_problem_needs_no_scan():
    voxels, _, _ = loaded(None, [Material("all", beta=1)], (2, 2, 2), [[0, 0, 0], [1, 1, 1]])
    assert (voxels.owners, voxels.level_sets) == (None, {})


@pytest.mark.mpi
def test_betas_are_extended_alike_on_any_number_of_ranks():
    labels = np.ones((24, 5, 7), dtype=int)
    labels[:3], labels[12, 2, 3] = 0, 0
    betas = np.where(labels == 0, np.random.default_rng(2).uniform(1, 2, labels.shape), np.nan)
    materials = labelled(0, 1, beta=Scan(betas), contact_resistance=1)
    _, problem, block = loaded(Scan(labels), materials)
    beta, whole = (one.materials[0].pixel_beta for one in (problem, loaded(Scan(labels), materials, comm=alone())[1]))
    points = points_in(block, margin=2)
    assert beta(*points.T).tolist() == whole(*points.T).tolist()
    assert (whole.values.T[:5] == betas[[0, 1, 2, 2, 2]]).all()
    assert (whole.values.T[11:14, 1:4, 2:5] == betas[12, 2, 3]).all() and (whole.values >= 1).all()


def test_a_second_solve_neither_reads_nor_smooths_again(tmp_path, monkeypatch):
    tifffile.imwrite(tmp_path / "a.tif", LABELS)
    scan = Scan.read(tmp_path / "a.tif", smooth=True)
    centres = np.indices(LABELS.shape).reshape(3, -1).T[:, ::-1] + 0.5
    first = loaded(scan, labelled(0, None))[0].level_sets[0].function(centres)
    monkeypatch.setattr(tiff, "decoded", None)
    assert np.corrcoef(first, loaded(scan, labelled([1, 2], None))[0].level_sets[0].function(centres))[0, 1] < -0.9
    monkeypatch.setattr(smoothing, "_Fit", None)
    assert loaded(scan, labelled([1, 2], None, beta=5))[0].level_sets


def sphere(count, radius):
    return 1 * (np.linalg.norm(np.indices([count] * 3).T + 0.5 - count / 2 - [0.2, 0.1, 0.35], axis=-1) > radius)


def smoothed(labels, points):
    count = labels.max() + 1
    voxels, _, _ = loaded(Scan(labels, smooth=True), labelled(*range(count)))
    assert voxels.owners is None
    return MaterialMap(voxels.level_sets, {}, count).materials(points)


def even_points(low, high, count):
    return low + np.multiply.outer(np.arange(count), 1.2207440846 ** -np.arange(1.0, 4)) % 1 * np.subtract(high, low)


def test_a_smoothed_sphere_keeps_its_volume_and_is_rounder():
    labels, points = sphere(16, 5.6), even_points(0, 16, 400_000)
    is_inside, volume = smoothed(labels, points) == 0, (labels == 0).sum()
    assert 16**3 * is_inside.mean() == pytest.approx(volume, rel=2e-3)
    truth = np.linalg.norm(points - [8.2, 8.1, 8.35], axis=1) < np.cbrt(0.75 * volume / np.pi)
    assert (is_inside != truth).sum() < ((at(labels, points) == 0) != truth).sum() / 2.5


def test_smoothing_keeps_a_sheet_a_line_and_a_dot_of_one_voxel():
    labels = np.full((12, 12, 12), 3)
    labels[2], labels[8, 3], labels[8, 9, 6] = 0, 1, 2
    volumes = 12**3 * np.bincount(smoothed(labels, even_points(0, 12, 500_000))) / 500_000
    assert volumes[:3] == pytest.approx([144, 12, 1], rel=0.01, abs=0.2)


@pytest.mark.mpi
@pytest.mark.parametrize("n, periodic", [(None, (0, 2)), ((1, 2, 1), ())])
def test_smoothing_is_the_same_on_any_number_of_ranks(n, periodic):
    (shared, _, block), (whole, _, _) = (
        loaded(Scan(LABELS, smooth=True), labelled(0, 1, 2), n, periodic=periodic, comm=comm)
        for comm in (None, alone())
    )
    points = points_in(block, margin=2)
    for index in (0, 1):
        assert shared.level_sets[index].function(points).tolist() == whole.level_sets[index].function(points).tolist()


def test_smoothing_wraps_around_a_periodic_cell():
    (here, _, block), (moved, _, _) = (
        loaded(Scan(np.roll(LABELS, shift, axis=0), smooth=True), labelled(0, None), periodic=(2,)) for shift in (0, 5)
    )
    points = points_in(block, margin=2)
    there = np.column_stack([points[:, :2], (points[:, 2] + 5) % 16])
    assert moved.level_sets[0].function(there) == pytest.approx(here.level_sets[0].function(points), abs=1e-12)


@pytest.mark.parametrize("options", [{}, {"pc_type": "lu"}])
def test_a_diffusivity_in_si_units(options):
    """The matrix's entries, beta times h, lie below what PETSc takes for a zero pivot."""
    scan = Scan(np.arange(8)[:, None, None] % 2 * np.ones((8, 8, 8), dtype=int), pixel_size=1e-6)
    problem = Problem([Material("slow", beta=1e-12, label=0), Material("fast", beta=3e-12, label=1)], image=scan)
    report = effective(cube(8, box=scan.box), problem, axes=["x", "z"], petsc_options=options).report
    assert report["effective"]["along"] == pytest.approx({"x": 2e-12, "z": 1.5e-12}, rel=1e-6, abs=0)
