"""A long table of plain numbers is read in bulk, and means the same as any other."""

import numpy as np
import pytest

from iwg_par import Discs, InputError
from iwg_par.arrays.sorting import distinct_rows
from iwg_par.shapes.tables.table import read_table

NAMES = ("x", "y", "radius")
DISCS = np.random.default_rng(0).uniform(0.1, 1, (1500, 3))


@pytest.mark.parametrize("separator", [",", ", ", " ", "\t", ";"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_named_columns_in_any_order(tmp_path, separator, newline):
    header = separator.join(["diameter", "y", "x"])
    rows = DISCS[:, ::-1] * [2, 1, 1]
    np.savetxt(tmp_path / "d.csv", rows, delimiter=separator, newline=newline, header=header, comments="")
    table = read_table(tmp_path / "d.csv", NAMES)
    assert np.array_equal(table.values, DISCS)
    assert table.lines == list(range(2, 1502))
    assert not table.after_gap.any()


def with_line(tmp_path, text):
    lines = [",".join(map(str, row)) for row in DISCS.tolist()]
    (tmp_path / "d.csv").write_text("\n".join([*lines[:1200], text, *lines[1200:]]))
    return tmp_path / "d.csv"


def test_a_late_gap_is_seen(tmp_path):
    table = read_table(with_line(tmp_path, ""), NAMES)
    assert np.flatnonzero(table.after_gap).tolist() == [1200]
    assert table.lines[-1] == 1501


@pytest.mark.parametrize("text", ["1,2", "1,2,-3", "1,2,1e999", "1,2,3.4.5"])
def test_a_late_fault_is_placed(tmp_path, text):
    with pytest.raises(InputError, match="line 1201"):
        Discs.read(with_line(tmp_path, text))


def test_distinct_rows_are_those_of_numpy():
    table = np.random.default_rng(0).integers(0, [300, 3, 2], (500, 3)).astype(float)
    assert np.array_equal(distinct_rows(table), np.unique(table, axis=0, return_index=True)[1])
