"""The state of a run in time, in one file that any number of ranks can take up.

After the first line, which gives the format's version and the length of the header, come the header as JSON, and two
tables: one for boxes that have only their means, and one for all other regions. Each lists its cells' numbers in the
whole mesh, and then its rows. A region's row holds its own basis, so it does not matter how a later run batches it.
"""

from __future__ import annotations

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.arrays.ragged import best_of_each, matching
from iwg_par.equations.patchwork import Patchwork, project
from iwg_par.equations.polynomials import Polynomials
from iwg_par.errors import InputError
from iwg_par.files.reading import read_errors
from iwg_par.output.shared_file import write_shared
from iwg_par.parallel.collective import start_of, together

FORMAT_VERSION = 1
_FIRST_LINE = re.compile(rb"iwg_par checkpoint, format (\d+), header (\d+)\n")
_IDS_AT_A_TIME = 1 << 20
ADVICE = "add --restart to discard it, or in Python delete it"


def _as_rows(patches: Patchwork) -> np.ndarray:
    columns = list(vars(patches).values())[1:]
    return np.hstack([one.reshape(len(patches), int(np.prod(one.shape[1:]))) for one in columns]).astype("<f8")


def _from_rows(cells: np.ndarray, rows: np.ndarray, like: Patchwork) -> Patchwork:
    shapes = [one.shape[1:] for one in list(vars(like).values())[1:]]
    columns = np.hsplit(rows, np.cumsum([int(np.prod(shape)) for shape in shapes])[:-1])
    return Patchwork(cells, *(column.reshape(len(rows), *shape) for column, shape in zip(columns, shapes, strict=True)))


def write_checkpoint(path: Path, header: dict[str, Any], space: Polynomials, states: np.ndarray) -> None:
    """Collective. The header must be the same on all ranks, but for its digits."""
    comm, cut = space.domain.comm, space.domain.cut
    with together(comm):
        boxes = [number for number, size in enumerate(space.sizes) if size == 1]
        others = [Patchwork.of_batch(space, n, states) for n in range(len(space.batches)) if n not in boxes]
        patches = Patchwork.joined([Patchwork.empty(space, len(states)), *others])
        cells = np.concatenate([np.zeros(0, dtype=int), *(space.batches[number].cells for number in boxes)])
        means = np.hstack([states[:, :0], *(space.parts(states)[number][:, :, 0] for number in boxes)]).T
        tables = [(cut.cell_ids(cells), means), (cut.cell_ids(patches.cells), _as_rows(patches))]
    shapes = [[comm.allreduce(len(rows)), rows.shape[1]] for _, rows in tables]
    text = comm.bcast(json.dumps(header | {"tables": shapes}).encode())
    text = b"iwg_par checkpoint, format %d, header %d\n" % (FORMAT_VERSION, len(text)) + text
    blocks, offset = [(0, np.frombuffer(text, np.uint8))] * (comm.rank == 0), len(text)
    for (ids, rows), (count, width) in zip(tables, shapes, strict=True):
        first = start_of(comm, len(rows))
        blocks.append((offset + 8 * first, np.ascontiguousarray(ids, "<i8")))
        blocks.append((offset + 8 * (count + first * width), np.ascontiguousarray(rows, "<f8")))
        offset += 8 * count * (1 + width)
    write_shared(comm, path, offset, blocks)


def read_header(path: Path) -> dict[str, Any]:
    """With the tables' `offset` in the file."""
    try:
        with path.open("rb") as file:
            if not (found := _FIRST_LINE.fullmatch(file.readline(100))):
                raise InputError(f"cannot resume: {path} is not a checkpoint; {ADVICE}")
            if int(found[1]) != FORMAT_VERSION:
                raise InputError(
                    f"cannot resume: {path} has format version {int(found[1])}; upgrade iwg_par, or {ADVICE}"
                )
            header = json.loads(file.read(min(int(found[2]), path.stat().st_size)))
            if path.stat().st_size != file.tell() + sum(8 * count * (1 + width) for count, width in header["tables"]):
                raise ValueError
            return header | {"offset": file.tell()}
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"cannot resume: {path} is damaged; {ADVICE}") from None


def _own_rows(path: Path, offset: int, shape: list[int], ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of a table, the cells and the rows that have these numbers."""
    count, width = shape
    if not count or not len(ids):
        return np.zeros(0, dtype=int), np.zeros((0, width))
    stored = np.memmap(path, "<i8", "r", offset, (count,))
    starts = range(0, count, _IDS_AT_A_TIME)
    own = np.concatenate(
        [start + np.flatnonzero(np.isin(stored[start : start + _IDS_AT_A_TIME], ids)) for start in starts]
    )
    return np.array(stored[own]), np.array(np.memmap(path, "<f8", "r", offset + 8 * count, (count, width))[own])


def read_states(path: Path, header: dict[str, Any], space: Polynomials) -> np.ndarray:
    """This rank's share. Each region takes the stored one of its cell and material that lies nearest."""
    (box_count, count), cut = header["tables"][0], space.domain.cut
    states = np.zeros((count, space.count))
    wanted = Patchwork.of(space, states[:0])
    ids = cut.cell_ids(wanted.cells)
    like = Patchwork.empty(space, count)
    if header["tables"][1][1] != _as_rows(like).shape[1]:
        raise InputError(f"cannot resume: {path} is of another order or dimension; {ADVICE}")
    with read_errors(path):
        box_ids, means = _own_rows(path, header["offset"], header["tables"][0], ids)
        offset = header["offset"] + 8 * box_count * (1 + count)
        stored = _from_rows(*_own_rows(path, offset, header["tables"][1], ids), like)
    order = np.argsort(ids, kind="stable")
    constants = np.pad(means[:, :, None], ((0, 0), (0, 0), (0, like.coefficients.shape[2] - 1)))
    boxes = replace(wanted[order[np.searchsorted(ids[order], box_ids)]], cells=box_ids, coefficients=constants)
    stored = Patchwork.joined([stored, boxes])
    stored = stored[np.argsort(stored.cells, kind="stable")]
    rows, found = matching(stored.cells, ids)
    distances = np.linalg.norm(stored.centres[found] - wanted.centres[rows], axis=1) / cut.mesh.typical_size
    sources = found[best_of_each(rows, distances + 1e3 * (stored.materials[found] != wanted.materials[rows]))]
    if len(sources) != len(wanted) or not np.isfinite(stored.coefficients).all():
        raise InputError(f"cannot resume: {path} is damaged, or is not of this mesh; {ADVICE}")
    is_copied, first = wanted.has_basis_of(stored[sources]), 0
    for part in space.parts(states):
        part[:] = stored.coefficients[sources[first : first + part.shape[1]], :, : part.shape[2]].swapaxes(0, 1)
        first += part.shape[1]
    project(space, ~is_copied, lambda rows, points: stored.values(sources[rows], points, cut.scheme.order), states)
    return states
