import json
import math

import matplotlib.image
import numpy as np
import pytest
from support import WORLD, laminate
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader, vtkXMLUnstructuredGridReader

import iwg_par
from iwg_par import InputError, Material, Mesh, Problem

pytestmark = pytest.mark.mpi
NAME = 'a <&"> é'
PROBLEM = Problem(
    [
        Material(NAME, beta=1, level_set="x - 0.3", exact="x + y"),
        Material("b", beta=10, exact="0.3 + (x - 0.3) / 10 + y"),
    ]
)


def exact(x, y):
    return np.minimum(x, 0.3 + (x - 0.3) / 10) + y


def read(path):
    reader = vtkXMLPUnstructuredGridReader() if path.suffix == ".pvtu" else vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    sizes = vtkCellSizeFilter()
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    return sizes.GetOutput()


@pytest.mark.parametrize("n", [1, 8])
@pytest.mark.parametrize("name, written", [("u.vtu", "u.vtu"), ("u.pvtu", "u.pvtu"), ("u", "u.vtu")])
def test_vtk_reads_the_parallel_output(shared_path, name, written, n):
    solution = iwg_par.solve(Mesh.generate("square", n), PROBLEM)
    solution.write(shared_path / name)
    grid = read(shared_path / written)
    cells = {
        key: vtk_to_numpy(grid.GetCellData().GetArray(key))
        for key in ("Area", "material", "beta", "flux", "rank", "cell")
    }
    points = vtk_to_numpy(grid.GetPoints().GetData())
    assert grid.GetNumberOfCells() == n * n + n  # each cut cell in two parts
    assert np.bincount(cells["material"], cells["Area"]) == pytest.approx([0.3, 0.7])
    assert np.bincount(cells["cell"], cells["Area"]) == pytest.approx(np.full(n * n, 1 / n**2))
    assert vtk_to_numpy(grid.GetPointData().GetArray("u")) == pytest.approx(exact(*points.T[:2]), abs=1e-8)
    assert np.abs(vtk_to_numpy(grid.GetPointData().GetArray("error"))).max() < 1e-8
    assert cells["beta"] == pytest.approx(np.array([1, 10])[cells["material"]])
    assert cells["flux"] == pytest.approx(np.array([[-1, -1, 0], [-1, -10, 0]])[cells["material"]], abs=1e-7)
    assert len(set(cells["rank"])) == min(WORLD.size, n * n)
    assert bytes(vtk_to_numpy(grid.GetFieldData().GetArray("material_names"))).decode() == f"{NAME}\0b\0"
    assert grid.GetFieldData().GetArray(f"material:{NAME}").GetValue(0) == 0
    assert not list(shared_path.glob(".*"))


def test_vtk_holds_tensors(shared_path):
    iwg_par.solve(Mesh.generate("hexagon", 4), laminate((1, 0), [0.3], [[[3, 1], [1, 2]], 5])).write(
        shared_path / "u.vtu"
    )
    tensors = vtk_to_numpy(read(shared_path / "u.vtu").GetCellData().GetArray("beta_tensor"))
    assert set(map(tuple, tensors)) == {(3, 1, 2), (5, 0, 5)}


def test_values_at_points():
    solution = iwg_par.solve(Mesh.generate("voronoi", 7), PROBLEM)
    points = np.random.RandomState(0).uniform(size=(40, 50, 2))
    points[0, :4] = [0, 0], [1, 1], [0.5, 0], [1, 0.5]
    assert solution.u(points) == pytest.approx(exact(points[..., 0], points[..., 1]), abs=1e-8)
    assert solution.flux([[0.1, 0.5], [0.9, 0.5]]) == pytest.approx(np.array([[-1, -1], [-1, -10]]), abs=1e-7)
    assert math.isnan(solution.u([1.001, 0.5]))
    with pytest.raises(InputError, match=r"the probe \(1.001, 0.5\) lies outside"):
        iwg_par.solve(Mesh.generate("square", 3), PROBLEM, probes=[[0.5, 0.5], [1.001, 0.5]])


def test_plot_shows_the_interface_where_it_is(shared_path):
    iwg_par.solve(Mesh.generate("hexagon", 6), PROBLEM).plot(shared_path / "u.png", title="$ not maths")
    red, green, blue, _ = matplotlib.image.imread(shared_path / "u.png").transpose(2, 0, 1)
    is_coloured = (np.ptp([red, green, blue], axis=0) > 0.1).mean(axis=0) > 0.5
    left = is_coloured.argmax()
    width = np.convolve(is_coloured[left:], np.ones(8), "valid").argmin()
    crimson = ((red > 0.75) & (green < 0.2) & (blue < 0.35)).sum(axis=0).argmax()
    assert (crimson - left) / width == pytest.approx(0.3, abs=0.01)


def test_report_holds_the_released_keys(shared_path):
    solution = iwg_par.solve(Mesh.generate("square", 4), PROBLEM, probes=[[0.1, 0.2]])
    solution.write_report(shared_path / "report.json")
    report = json.loads((shared_path / "report.json").read_text())
    assert [report[key] for key in ("format_version", "ranks", "cells", "cut_cells", "unknowns")] == [
        1,
        WORLD.size,
        16,
        4,
        27,
    ]
    assert set(report["solver"]) >= {"converged", "iterations", "relative_residual", "ksp", "pc", "mat_type"}
    assert set(report["errors"]) >= {"l2", "gradient", "l2_discrete", "h1_discrete"}
    assert set(report["seconds"]) >= {"mesh", "cut", "assemble", "solve", "recover", "errors", "output", "total"}
    assert report["materials"][NAME]["area"] == pytest.approx(0.3)
    assert report["boundary_flux"] == pytest.approx({"left": 1, "right": -1, "bottom": 7.3, "top": -7.3})
    assert report["probes"] == pytest.approx([0.3])
    assert report["problem"]["material"][0]["level_set"] == "x - 0.3"
    assert (len(report["peak_memory_mb"]), report["warnings"]) == (WORLD.size, [])
    assert report["versions"]["iwg_par"] == iwg_par.__version__


def test_unwritable_output_fails_on_every_rank(shared_path):
    solution = iwg_par.solve(Mesh.generate("square", 4), PROBLEM)
    for write, name in ((solution.write, "u.vtu"), (solution.plot, "u.png"), (solution.write_report, "u.json")):
        with pytest.raises(InputError, match="cannot write"):
            write(shared_path / "missing" / name)
