"""Meshes whose opposite sides are joined, and shapes that wrap around them."""

import numpy as np
import pytest
from support import KINDS, LEFT_TO_RIGHT, WORLD, area, report, two_phase

from iwg_par import Boundary, Discs, InputError, Material, Mesh, Outline, Problem


@pytest.mark.parametrize(
    ("kind", "order"), [*zip(KINDS, (1, 2, 3, 4), strict=True), pytest.param("hexagon", 1, marks=pytest.mark.mpi)]
)
def test_a_wave_with_no_boundary_converges_at_full_order(kind, order):
    wave = Problem([Material("all", beta=2, exact="sin(pi * x + 1) * cos(2 * pi * y + 2)")])
    meshes = (Mesh.generate(kind, [2 * n, n], [[-1, 3], [1, 4]], periodic=["x", "y"]) for n in (6, 12))
    coarse, fine = (report(mesh, wave, order=order) for mesh in meshes)
    assert np.log2(coarse["errors"]["l2"] / fine["errors"]["l2"]) == pytest.approx(order + 1, abs=0.35)
    assert fine["boundary_flux"] == {}


@pytest.mark.mpi
def test_an_interface_on_the_seam_carries_its_jump():
    """Around the period, u rises by 1 at each of the layer's two faces, and falls by 2 within the materials."""
    layer = Material("layer", beta=1, level_set="x - 0.25", value_jump="nx")
    rest = Material("rest", beta=3)
    result = report(
        Mesh.generate("triangle", 5, periodic=True), Problem([layer, rest]), probes=[[0.1, 0.5], [0.7, 0.5]]
    )
    assert result["probes"][1] - result["probes"][0] == pytest.approx(-0.6 + 1 - 0.6)


def test_shapes_wrap_around_from_any_period():
    mesh, square = Mesh.generate("square", 7, periodic="y"), np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    frame = Outline([0.3 * square + [0.5, 3.1], 0.15 * square + [0.5, 3.1]])
    assert area(report(mesh, two_phase(frame, 3, 1))) == pytest.approx(0.27)
    with_copies = Discs([[0.5, 0.1, 0.3], [0.5, 1.1, 0.3], [0, -2, 0.1]])
    assert area(report(mesh, two_phase(with_copies, 3, 1), order=3)) == pytest.approx(np.pi * 0.095, rel=1e-4)
    coated = Problem(two_phase("core - 0.25", 3, 1).materials, LEFT_TO_RIGHT, {"core": Discs([[0.5, 0.1, 0.05]])})
    assert area(report(mesh, coated, order=3)) == pytest.approx(np.pi * 0.09, rel=1e-4)


@pytest.mark.mpi
def test_pieces_of_a_mesh_that_meet_on_the_seam_are_one():
    """The source's heat must cross the seam, and u at the far end is 1/2 for the length 1."""
    points = [(x, y) for y in (0, 1) for x in (0, 0.5, 1.5, 2)]
    mesh = Mesh.from_arrays(points, [[0, 1, 5, 4], [2, 3, 7, 6]], periodic="x")
    problem = Problem([Material("all", beta=1, source=1)], [Boundary("abs(x - 0.5) < 1e-9", dirichlet=0)])
    assert report(mesh, problem, order=2, probes=[[1.5, 0.5]])["probes"] == pytest.approx([0.5])


@pytest.mark.mpi
def test_a_file_with_seven_digits_is_joined(shared_path):
    if WORLD.rank == 0:
        points = "".join(f"{x} {y} 0\n" for x, y in [(0, 0), (1, 0), (1, 0.3333334), (1, 1), (0, 1), (0, 0.3333333)])
        (shared_path / "cell.off").write_text(f"OFF\n6 2 0\n{points}4 0 1 2 5\n4 5 2 3 4\n")
    WORLD.Barrier()
    problem = two_phase("y - 0.5", 1, 4, [Boundary("bottom", dirichlet=1), Boundary("top", dirichlet=0)])
    fluxes = report(Mesh.read(shared_path / "cell.off", periodic=["x"]), problem)["boundary_flux"]
    assert fluxes == pytest.approx({"bottom": -1.6, "top": 1.6})


@pytest.mark.mpi
def test_what_cannot_be_joined_is_refused():
    problem = Problem([Material("all", beta=1)])
    mesh = Mesh.from_arrays([(0, 0), (1, 0), (1, 0.4), (1, 1), (0, 1)], [[0, 1, 2, 4], [2, 3, 4]], periodic="x")
    with pytest.raises(InputError, match=r"point \(1, 0.4\) on the right side has no partner on the left"):
        report(mesh, problem)
    with pytest.raises(InputError, match="0 and 0 edges"):
        report(Mesh.from_arrays([(1, 0), (2, 1), (1, 2), (0, 1)], [[0, 1, 2, 3]], periodic="y"), problem)
    with pytest.raises(InputError, match="joins this side to the opposite one"):
        report(Mesh.generate("square", 2, periodic="x"), two_phase("x - 0.5", 1, 2))
    with pytest.raises(InputError, match="unknown axis in mesh.periodic: 'z'"):
        Mesh.generate("square", 2, periodic=["z"])
    with pytest.raises(InputError, match="periods wide"):
        report(Mesh.generate("square", 2, periodic="y"), two_phase(Discs([[0, 0, 99]]), 1, 2))
