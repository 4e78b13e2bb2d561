"""Fixed interfaces: orders, the error in time, and where time meets the other features."""

import numpy as np
import pytest
from pytest import approx
from time_support import column, disc, run, strip

import iwg_par
from iwg_par import Boundary, ConvergenceError, InputError, Material, Mesh, PointSource, Problem, Scan, Time

INSULATED = [Boundary("all", neumann=0)]


@pytest.mark.parametrize("kind, order", [("square", 1), ("hexagon", 2), ("voronoi", 3)])
def test_order_in_space(kind, order):
    problem = disc(is_moving=False, tolerance=1e-5)
    errors = [run(Mesh.generate(kind, n), problem, order=order)["errors"]["l2"] for n in (8, 16)]
    assert np.log2(errors[0] / errors[1]) > order + 0.6


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_error_in_time_after_a_shock(tolerance):
    time = Time(0.5, outputs=[0.02, 0.1, 0.5], tolerance=tolerance)
    problem = Problem([Material("a", beta=1, capacity=1)], [Boundary("left", dirichlet=1)], time=time)
    x, waves = np.linspace(0, 1, 41), np.pi * (np.arange(50)[:, None] + 0.5)
    for solution in iwg_par.evolve(strip(24), problem, order=4):
        exact = 1 - (2 / waves * np.sin(waves * x) * np.exp(-(waves**2) * solution.t)).sum(axis=0)
        assert np.sqrt(np.mean((solution.u(x, 0.5) - exact) ** 2)) < 3 * tolerance
    counts = solution.report["time"]
    assert 4 * counts["matrices"] < counts["steps"] < 250


@pytest.mark.mpi
@pytest.mark.parametrize("dimension, order", [(2, 1), (3, 1), (3, 2)])
def test_patch_with_jumps_contact_and_data_of_t(dimension, order):
    """u is linear in x and t in each layer, and so is solved exactly."""
    materials = [
        Material(
            "a",
            beta=1e4,
            capacity=7,
            reaction=2,
            level_set="x - 0.3001",
            exact="t + x / 1e4",
            value_jump="t",
            flux_jump="2 * t",
        ),
        Material(
            "b",
            beta=2,
            capacity="3 + t",
            level_set="x - 0.62",
            exact="2 * t + 0.3001e-4 + (0.5 + t) * (x - 0.3001)",
            contact_resistance=0.1,
        ),
        Material("c", beta="1 + 2 * t", exact="2 * t + 0.3001e-4 + (0.5 + t) * (0.3199 + 0.2) + x - 0.62"),
    ]
    mesh = Mesh.generate("cube", [5, 2, 2]) if dimension == 3 else Mesh.generate("voronoi", 5)
    ends = [Boundary("left", neumann="exact"), Boundary("right", dirichlet="exact")]
    report = run(mesh, Problem(materials, ends, time=Time(1, outputs=2, tolerance=1e-6)), order=order)
    assert column(report, "errors", "l2").max() < 1e-7


@pytest.mark.mpi
@pytest.mark.parametrize("options", [None, {"pc_type": "gamg"}, {"pc_type": "jacobi"}])
def test_heat_balances_with_an_iterative_solver(options):
    materials = [
        Material("ball", beta=1e6, capacity=1e3, level_set="hypot(x, y - 0.5, z - 0.5) - 0.4"),
        Material("rest", beta=1, capacity=1, initial=300),
    ]
    ends = [
        Boundary("left", dirichlet="300 + sin(9 * t)"),
        Boundary("right", robin=(1e3, 290)),
        Boundary("top", neumann=4),
    ]
    if options == {"pc_type": "jacobi"}:
        materials = materials[1:]
    report = run(
        Mesh.generate("cube", 6),
        Problem(materials, ends, time=Time(0.3, outputs=2, tolerance=1e-3)),
        petsc_options=options,
    )
    assert options or report["time"]["preconditioners"] < report["time"]["matrices"]


@pytest.mark.mpi
def test_periodic_sides_and_a_point_source():
    material = Material("a", beta=1, capacity=2, initial="sin(2 * pi * x)")
    mesh = Mesh.generate("square", 6, periodic=True)
    report = run(mesh, Problem([material], time=Time(0.05, outputs=1)), order=3, probes=[[0.25, 0.5]])
    assert report["probes"] == approx([np.exp(-2 * np.pi**2 * 0.05)], abs=2e-3)
    well = PointSource(["0.2 + t / 2", 0.4], "3 * (t > 0.5)")
    assert run(mesh, Problem([material], point_sources=[well], time=Time(1, outputs=1, tolerance=1e-2)))["time"][
        "heat"
    ] == approx(1.5)


@pytest.mark.mpi
@pytest.mark.parametrize("shape", [(4, 5), (3, 4, 5)])
def test_scan_whose_parts_are_cut_off_keeps_their_heat(shape):
    labels = np.zeros(shape, dtype=int)
    labels[..., 2] = 1
    labels[..., 3:] = 2
    materials = [
        Material("a", beta=1, capacity=1, label=0),
        Material("gap", beta=0, label=1),
        Material("island", beta=1, capacity=2, initial=5, source=4, label=2),
    ]
    scan = Scan(labels)
    mesh = Mesh.generate("cube" if len(shape) == 3 else "square", scan.n, scan.box)
    report = run(mesh, Problem(materials, [Boundary("left", dirichlet=1)], image=scan, time=Time(100, outputs=1)))
    assert [report["materials"][name]["mean_u"] for name in ("a", "island")] == approx([1, 205], abs=0.05)
    assert report["cut_off_parts"] == 0


def test_start_from_the_steady_state_and_an_output_at_zero():
    ends = [Boundary("left", dirichlet="2 * (t <= 0)"), Boundary("right", dirichlet=0)]
    problem = Problem([Material("a", beta=1, capacity=1)], ends, time=Time(0.1, outputs=[0], start="steady"))
    report = run(strip(8), problem, order=3)
    waves = np.pi * np.arange(1, 20, 2)
    assert column(report, "t").tolist() == [0, 0.1]
    assert column(report, "heat") == approx([1, (8 / waves**2 * np.exp(-(waves**2) * 0.1)).sum()], abs=3e-4)


def test_condition_that_switches_on():
    air = [Boundary("right", robin=("2 * (t > 1)", 0))]
    problem = Problem([Material("a", beta=1e8, capacity=1, initial=1)], air, time=Time(2, outputs=2))
    assert column(run(strip(2), problem), "heat") == approx([1, np.exp(-2)], abs=3e-4)


def test_source_that_switches_on_in_a_part_is_cut_along():
    material = Material("a", beta=1, capacity=1, source="where(x < 0.33 and t > 0.5, 2, 0)")
    report = run(strip(4), Problem([material], INSULATED, time=Time(1, outputs=2)))
    assert column(report, "heat") == approx([0, 0.33], abs=1e-12)


def test_source_far_narrower_than_a_cell_that_comes_on_later():
    spot = "exp(-((x - 0.37)^2 + (y - 0.61)^2) / 0.004^2) / (pi * 0.004^2)"
    material = Material("a", beta=1, capacity=1, source=f"x * t + (t > 0.5) * {spot}")
    report = run(Mesh.generate("square", 2), Problem([material], INSULATED, time=Time(1, outputs=1, tolerance=1e-2)))
    assert report["time"]["heat"] == approx(0.75, abs=0.01)


def test_table_with_a_spike_between_long_calms():
    rows = [[0, 0], [700, 0], [700.01, 100], [700.02, 0], [900, 0]]
    material = Material("a", beta=1, capacity=1, source="spike(t)")
    report = run(strip(2), Problem([material], INSULATED, tables={"spike": rows}, time=Time(1000, outputs=1)))
    assert report["time"]["heat"] == approx(1, abs=3e-3)
    assert ["table 'spike' goes from 0 to 900" in text for text in report["warnings"]] == [True]


def test_output_too_early_for_the_mesh_is_warned_of():
    problem = Problem(
        [Material("a", beta=1, capacity=1)], [Boundary("left", dirichlet=1)], time=Time(1, outputs=[1e-4])
    )
    (warning,) = run(Mesh.generate("square", 8), problem)["warnings"]
    assert warning.startswith("at t = 0.0001, the estimated error")


def test_keys_with_no_effect_are_warned_of():
    report = iwg_par.solve(strip(2), Problem([Material("a", beta=1, capacity=1, initial=3)])).report
    assert report["warnings"] == [
        f"material 'a': `{key}` has no effect without [time]" for key in ("capacity", "initial")
    ]
    report = run(strip(2), Problem([Material("a", beta=1)], [Boundary("left", dirichlet="t")], time=Time(2, outputs=1)))
    assert report["u_range"] == approx([2, 2]) and "no material has a `capacity`" in report["warnings"][0]


def test_blow_up_fails_at_its_time():
    material = Material("a", beta=1, capacity=1, initial=1, source="u^2")
    with pytest.raises(ConvergenceError, match=r"after t = (0\.9[5-9]|1\.0)") as caught:
        iwg_par.solve(strip(1), Problem([material], INSULATED, time=Time(2, outputs=4, tolerance=1e-3)))
    assert caught.value.report["time"]["outputs"][0]["heat"] == approx(2, rel=0.01)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"time": Time(0)}, "time.end must be positive"),
        ({"time": Time(1, outputs=[2])}, "between 0 and the end"),
        ({"time": Time(1, outputs=0.5)}, "a list of times, or their number"),
        ({"time": Time(1, start="stedy")}, "did you mean 'steady'"),
        ({"parameters": {"t": 1}}, "'t' is the time"),
        ({"boundaries": [Boundary("x < t", dirichlet=0)]}, "where cannot depend on t"),
        ({"tables": {"sin": [[0, 1], [1, 2]]}}, "it is a function already"),
        ({"tables": {"k": [[0, 1], [2, 2], [1, 3]]}}, "1 follows 2"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        iwg_par.solve(strip(2), Problem([Material("a", beta=1, capacity=1)], **{"time": Time(1)} | changes))
