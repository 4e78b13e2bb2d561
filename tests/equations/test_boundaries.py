import numpy as np
import pytest
from support import KINDS, LEFT_TO_RIGHT, assert_exact, gathered, laminate, report, two_phase

import iwg_par
from iwg_par import Boundary, InputError, Material, Mesh, Problem

pytestmark = pytest.mark.mpi
SQUARES = Mesh.generate("square", 8)
TWO_SQUARES = Mesh.from_arrays(
    [(i / 3 + shift, j / 3) for shift in (0, 2) for j in range(4) for i in range(4)],
    [[k, k + 1, k + 5, k + 4] for base in (0, 16) for j in range(3) for k in base + 4 * j + np.arange(3)],
)


def uniform(*boundaries, source=0):
    return Problem([Material("all", beta=2, source=source)], boundaries)


@pytest.mark.parametrize("kind", KINDS)
def test_neumann_where_the_interface_meets_the_boundary(kind):
    boundaries = [Boundary("all", neumann="exact"), Boundary("x < 0.001", dirichlet="exact")]
    assert_exact(Mesh.generate(kind, 8), laminate((0.8, 0.6), [0.71], (1, 1000), boundaries=boundaries))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scheme", ["split", "published"])
def test_robin_adds_its_resistance(kind, scheme):
    problem = uniform(Boundary("left", robin=(4, 300)), Boundary("right", robin=(0.5, 280)))
    result = report(Mesh.generate(kind, 6), problem, scheme=scheme, probes=[[0.5, 0.3]])
    flux = 20 / (1 / 4 + 1 / 2 + 1 / 0.5)
    assert result["boundary_flux"] == pytest.approx({"left": -flux, "right": flux, "bottom": 0, "top": 0}, rel=1e-8)
    assert result["probes"] == pytest.approx([300 - flux / 4 - flux / 4], abs=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_robin_where_the_interface_meets_the_boundary(kind):
    """u = 1 - x in both layers; each is cooled at the rate that it conducts."""
    boundaries = [Boundary("left", dirichlet=1), Boundary("right", robin=(5, "where(y < 0.43, -100, -1) / 5"))]
    result = report(Mesh.generate(kind, 8), two_phase("y - 0.43", 100, 1, boundaries))
    assert result["boundary_flux"]["right"] == pytest.approx(43.57, rel=1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("betas", [(1e6, 1), (1, 1e6)])
def test_flux_through_a_stiff_material_keeps_its_digits(kind, betas):
    result = report(Mesh.generate(kind, 40), two_phase("x - 0.43", *betas))
    flux = 1 / (0.43 / betas[0] + 0.57 / betas[1])
    assert [-result["boundary_flux"]["left"], result["boundary_flux"]["right"]] == pytest.approx([flux] * 2, rel=1e-6)


def test_first_entry_wins_but_all_waits():
    boundaries = [Boundary("all", neumann=0), *LEFT_TO_RIGHT, Boundary(["x > 0.999"], dirichlet=5)]
    result = report(SQUARES, uniform(*boundaries))
    assert result["boundary_flux"]["right"] == pytest.approx(2)
    assert len(result["warnings"]) == 1
    assert "boundary 3" in result["warnings"][0]


@pytest.mark.parametrize("where", ["inlet", "x > 2"])
def test_where_that_selects_nothing_lists_the_names(where):
    with pytest.raises(InputError, match="left, right, bottom, top"):
        report(SQUARES, uniform(Boundary(where, dirichlet=1)))


@pytest.mark.parametrize("kind", KINDS)
def test_pure_neumann_has_zero_mean(kind):
    boundaries = [Boundary("left", neumann=1), Boundary("right", neumann=-1)]
    result = report(Mesh.generate(kind, 8), two_phase("x - 0.4", 1, 10, boundaries), probes=[[0, 0.5], [1, 0.2]])
    mean_drop = 0.4 * 0.2 + 0.6 * (0.4 + 0.03)
    assert result["probes"] == pytest.approx([mean_drop, mean_drop - 0.46], abs=1e-8)
    assert result["warnings"] == []


def test_pure_neumann_with_smooth_data_converges():
    problem = Problem(
        [Material("all", beta=1, exact="exp(x) * cos(pi * y) + x^3 - 1/4")], [Boundary("all", neumann="exact")]
    )
    coarse, fine = (report(Mesh.generate("voronoi", n), problem)["errors"]["l2"] for n in (12, 24))
    assert 3.3 < coarse / fine < 4.7


@pytest.mark.parametrize("inflow", [0, -0.9])
def test_pure_neumann_that_does_not_balance(inflow):
    with pytest.raises(
        InputError, match=f"do not balance: the source integrates to 1 and the boundary inflow to {inflow}"
    ):
        report(SQUARES, uniform(Boundary("left", neumann=inflow), source=1))


def test_floating_piece_of_a_disconnected_mesh():
    flow = [Boundary("left", dirichlet=7), Boundary("x == 2", neumann=2), Boundary("right", neumann=-2)]
    solution = iwg_par.solve(TWO_SQUARES, uniform(*flow))
    assert solution.u([[0.5, 0.5], [2, 0.5], [2.9, 0.1]]) == pytest.approx([7, 0.5, -0.4], abs=1e-8)
    with pytest.raises(InputError, match=r"the piece of the mesh at \(2, 0\)"):
        report(TWO_SQUARES, uniform(*flow[:2]))


@pytest.mark.parametrize("kind", KINDS)
def test_fluxes_balance_each_piece_and_agree_between_neighbours(kind):
    core = Material("core", beta=1000, level_set="hypot(x - 0.5, y - 0.5) - 0.27", source=5)
    coat = Material("coat", beta=0.1, level_set="hypot(x - 0.5, y - 0.5) - 0.3", source=-2)
    solution = iwg_par.solve(
        Mesh.generate(kind, 12), Problem([core, coat, Material("out", beta=1, source=1)], LEFT_TO_RIGHT)
    )
    arrays, sides = solution.arrays(), []
    for piece, (start, stop) in enumerate(zip(arrays.offsets[:-1], arrays.offsets[1:], strict=True)):
        source = [5, -2, 1][arrays.material[piece]] * arrays.area[piece]
        assert arrays.side_flux[start:stop].sum() == pytest.approx(source, abs=1e-10)
        corners = arrays.points[start:stop]
        sides.append(np.column_stack([corners, np.roll(corners, -1, axis=0), arrays.side_flux[start:stop]]))
    fluxes = {tuple(row[:4]): row[4] for row in gathered(np.vstack([np.zeros((0, 5)), *sides])).tolist()}
    for ends, flux in fluxes.items():
        on_boundary = ends[0] == ends[2] in (0, 1) or ends[1] == ends[3] in (0, 1)
        assert on_boundary or flux == pytest.approx(-fluxes[ends[2:] + ends[:2]], abs=1e-7)
    assert solution.report["balance"]["relative_imbalance"] < 1e-8
