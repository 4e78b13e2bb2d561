"""The files of a sweep: its CSV, its ParaView series, and the record from which it resumes. Used on rank 0."""

from __future__ import annotations

import itertools
import json
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from iwg_par.errors import InputError
from iwg_par.files import writing
from iwg_par.files.reading import read_text
from iwg_par.output import files
from iwg_par.output.vtk import output_paths, write_series

FORMAT_VERSION = 1
_ADVICE = "add --restart to discard the finished steps, or choose another --csv"


class Series:
    def __init__(self, table: Path, index: Path | None, steps: Sequence[Mapping[str, Any]], dimension: int) -> None:
        self.table, self.index, self.steps, self._dimension = table, index, steps, dimension
        self.record = table.with_name(table.name + ".resume.json")
        self._rows: list[dict[str, Any]] = []
        self._fingerprint: Mapping[str, str] = {}
        first = [next(iter(step.values())) for step in steps]
        are_numbers = all(type(value) in (int, float) and math.isfinite(value) for value in first)
        is_time = are_numbers and all(a < b for a, b in itertools.pairwise(first))
        self._times = first if is_time else list(range(len(steps)))

    @property
    def rows(self) -> list[dict[str, Any]]:
        """Of the finished steps."""
        return self._rows

    def step_file(self, number: int) -> Path:
        assert self.index
        return self.index.with_name(f"{self.index.stem}_steps") / f"{number:05}.vtu"

    def _finished_rows(self) -> list[dict[str, Any]]:
        try:
            record = json.loads(read_text(self.record))
            version = record["format_version"]
            if version == FORMAT_VERSION:
                changed = [part for part, mark in self._fingerprint.items() if record["fingerprint"][part] != mark]
                rows = [dict(row) for row in record["rows"]]
                if not changed and [row["step"] for row in rows] != list(range(len(self.steps)))[: len(rows)]:
                    raise ValueError
        except (ValueError, KeyError, TypeError):
            raise InputError(f"cannot resume: {self.record} is damaged; {_ADVICE}") from None
        if version != FORMAT_VERSION:
            raise InputError(
                f"cannot resume: {self.record} has format version {version}; upgrade iwg_par, or {_ADVICE}"
            )
        if changed:
            raise InputError(f"cannot resume {self.table}: {changed[0]} has changed since it was started; {_ADVICE}")
        if not self.index:
            return rows
        if not self._owner_file().is_file() or read_text(self._owner_file()) != self._owner():
            return []
        return list(itertools.takewhile(lambda row: self.step_file(row["step"]).is_file(), rows))

    def _owner_file(self) -> Path:
        """Tells which sweep wrote the step files: another may have used the same --output since."""
        return self.step_file(0).with_name("sweep.json")

    def _owner(self) -> str:
        return json.dumps(self._fingerprint, sort_keys=True)

    def open(self, mark: Mapping[str, str], restart: bool) -> int:
        """The number of steps that are already finished."""
        self._fingerprint = mark
        for path in filter(None, [self.record, self.index]):
            if path.is_fifo():
                raise InputError(f"cannot write {path}: it is a pipe, and a sweep writes it again after each step")
        if self.record.is_file() and not restart:
            self._rows = self._finished_rows()
        if self.index:
            with writing.write_errors(self.step_file(0).parent):
                self.step_file(0).parent.mkdir(exist_ok=True)
            writing.require_writable(self.step_file(0))
        if self._rows:
            self._write()
        return len(self._rows)

    def discard_unfinished(self) -> None:
        """Called once there is a new step to write, so that a run that fails sooner leaves the earlier one whole."""
        if not self._rows:
            self._write_progress()
        if not self.index:
            return
        with writing.write_errors(self.index):
            for path in list(self.step_file(0).parent.iterdir()):
                found = re.fullmatch(
                    r"(\d{5})(?:\.surfaces)?\.vt[ui]|\.\d{5}(?:\.surfaces)?\.vt[ui]\.\w+\.tmp", path.name
                )
                if found and (not found[1] or int(found[1]) >= len(self._rows)):
                    path.unlink()
        files.write_text(self._owner_file(), self._owner())

    def add(self, results: Mapping[str, Any]) -> None:
        """The step's own file is already in place."""
        self._rows.append({"step": len(self._rows), **self.steps[len(self._rows)], **results})
        self._write()

    def _write(self) -> None:
        self._write_progress()
        files.write_csv(self.table, self._rows)

    def _write_progress(self) -> None:
        record = {"format_version": FORMAT_VERSION, "fingerprint": self._fingerprint, "rows": self._rows}
        files.write_text(self.record, json.dumps(record, default=str))
        if self.index:
            paths = (output_paths(self.step_file(number), self._dimension) for number in range(len(self._rows)))
            names = [[path.relative_to(self.index.parent).as_posix() for path in step] for step in paths]
            write_series(self.index, list(zip(self._times, names, strict=False)))
