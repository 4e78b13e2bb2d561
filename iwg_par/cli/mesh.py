"""Generate, convert or describe a mesh."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from iwg_par.arrays.axes import axis_numbers
from iwg_par.cli.common import add_view_arguments, require_outputs, require_plot_for, view_of, whole_number
from iwg_par.cli.console import Console
from iwg_par.drawing.picture import Picture
from iwg_par.errors import InputError, suggestion
from iwg_par.files import writing
from iwg_par.mesh import hdf5
from iwg_par.mesh.formats import WRITE_SUFFIXES, write_polygons
from iwg_par.mesh.local import LocalMesh
from iwg_par.mesh.plotting import plot_polygons
from iwg_par.mesh.polygons import PolygonMesh
from iwg_par.mesh.public import CUBE, KINDS, Mesh, local_part, whole_mesh
from iwg_par.mesh.slices import MeshSlice, distribute, slice_from_root
from iwg_par.messages import counted
from iwg_par.output import files
from iwg_par.parallel.collective import Comm, on_root, together
from iwg_par.results.mesh_summary import describe

_SUFFIXES = (*hdf5.SUFFIXES, *WRITE_SUFFIXES)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = ", ".join(kind for kind in KINDS if kind != CUBE)
    parser.add_argument("source", metavar="SOURCE", help=f"a mesh file, or a kind: {kinds}")
    parser.add_argument("--n", type=whole_number, nargs="+", help="for a kind: the cells along a side, or NX NY")
    parser.add_argument("--box", type=float, nargs=4, metavar=("XMIN", "YMIN", "XMAX", "YMAX"))
    parser.add_argument("--seed", type=whole_number, help="for voronoi (default: 0)")
    parser.add_argument("--periodic", nargs="+", default=[], metavar="AXIS", help="match the sides along these axes")
    parser.add_argument(
        "--output", type=Path, metavar="FILE", help=f"{' '.join(_SUFFIXES)}; ranks read .h5 in slices, with its groups"
    )
    parser.add_argument("--report", type=Path, metavar="FILE.json", help="write the description")
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="draw the cells")
    add_view_arguments(parser, has_planes=False)


def _source(options: argparse.Namespace) -> Mesh:
    if options.source.lower() == CUBE:
        raise InputError(
            "this verb is for 2D meshes. A cube mesh is a plain grid that needs no file: give its kind, n and box "
            "under [mesh] in a problem, whose materials `preview` draws"
        )
    if options.source.lower() in KINDS:
        if not options.n:
            raise InputError(f"a {options.source} mesh needs --n, the number of cells along a side")
        box = [options.box[:2], options.box[2:]] if options.box else None
        return Mesh.generate(
            options.source,
            options.n[0] if len(options.n) == 1 else options.n,
            box,
            seed=options.seed or 0,
            periodic=options.periodic,
        )
    if not Path(options.source).suffix:
        raise InputError(f"'{options.source}' is neither a mesh file nor a kind; {suggestion(options.source, KINDS)}")
    if options.n or options.box or options.seed is not None:
        raise InputError("--n, --box and --seed go with a kind of mesh, not with a file")
    return Mesh.read(options.source, periodic=options.periodic)


def _write(whole: MeshSlice, path: Path, console: Console) -> None:
    if path.suffix.lower() in hdf5.SUFFIXES:
        writing.write_whole(path, lambda temporary: hdf5.write_hdf5(whole, temporary))
        return
    polygons = PolygonMesh(whole.points, whole.offsets, whole.corners)
    writing.write_whole(path, lambda temporary: write_polygons(polygons, temporary, path.suffix.lower()))
    if whole.cell_groups.members or whole.corner_groups.members:
        console.warn(f"{path} does not keep the mesh's groups; an .h5 file does")


def _lines(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    def groups(counts: Mapping[str, int], noun: str) -> str:
        return ", ".join(f"{name} ({counted(count, noun)})" for name, count in counts.items()) or "none"

    shapes = ", ".join(f"{count:,} with {corners} corners" for corners, count in summary["cells_by_corners"].items())
    quality = summary["quality"]
    yield "cells", f"{summary['cells']:,}: {shapes}"
    yield "edges", f"{summary['edges']:,}, of which {summary['boundary_edges']:,} on the boundary"
    yield "box", "[{:.9g}, {:.9g}] x [{:.9g}, {:.9g}]".format(*(end[axis] for axis in (0, 1) for end in summary["box"]))
    yield "area", f"{summary['area']:.10g} in {counted(summary['components'], 'connected piece')}"
    yield "boundaries", groups(summary["boundary_groups"], "edge")
    yield "regions", groups(summary["cell_groups"], "cell")
    yield "cell areas", f"{quality['smallest_area']:.3g} to {quality['largest_area']:.3g}"
    yield "edge lengths", f"{quality['shortest_edge']:.3g} to {quality['longest_edge']:.3g}"
    yield (
        "quality",
        f"worst aspect {quality['worst_aspect']:.3g}, {counted(quality['non_convex_cells'], 'non-convex cell')}",
    )


def run(options: argparse.Namespace, comm: Comm, console: Console) -> None:
    mesh, output = _source(options), options.output
    if output and output.suffix.lower() not in _SUFFIXES:
        raise InputError(f"cannot write {output}: a mesh's name ends in one of {', '.join(_SUFFIXES)}")
    require_plot_for(options, "zoom")
    inputs = [Path(options.source)] if Path(options.source).suffix else []
    require_outputs(comm, inputs, [output, options.report], options.plot)
    console.status(0, 2, f"building {options.source}")
    if output:
        with together(comm):
            whole = whole_mesh(mesh) if comm.rank == 0 else None
            if whole:
                _write(whole, output, console)
        local = LocalMesh(
            comm, distribute(comm, slice_from_root(comm, whole)), axis_numbers(options.periodic, "--periodic")
        )
    else:
        local = local_part(mesh, comm)
    summary = describe(local)
    console.say("\n".join(f"{label:14}{text}" for label, text in _lines(summary)))
    if options.report:
        on_root(comm, lambda: files.write_json(options.report, summary))
    if options.plot:
        title = Path(options.source).name
        plot_polygons(local, Picture(comm, local.box, options.plot, None, title, **view_of(options)))
    if written := [str(path) for path in (output, options.plot) if path]:
        console.say(f"{'wrote':14}{', '.join(written)}")
