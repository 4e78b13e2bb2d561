"""Our own mesh file, when it is damaged."""

import h5py
import pytest

from iwg_par import InputError, Material, Mesh, Problem, solve
from iwg_par.mesh.hdf5 import read_hdf5, write_hdf5
from iwg_par.mesh.public import whole_mesh


@pytest.mark.parametrize(
    ("name", "shape", "cause"),
    [
        ("offsets", (10**12 + 1,), r"'offsets' announces the size \(1000000000001,\)"),
        ("corners", (10**12,), "'corners' announces the size"),
        ("points", (9, 10**12), "'points' announces the size"),
        ("components", (3,), "components has the wrong length"),
        ("offsets", (0,), "no cells"),
    ],
)
def test_wrong_sizes_are_bad_input(tmp_path, name, shape, cause):
    path = tmp_path / "square.h5"
    write_hdf5(whole_mesh(Mesh.generate("square", 2)), path)
    with h5py.File(path, "r+") as file:
        file.pop(name, None)
        file.create_dataset(name, shape=shape, dtype="i8")
    with pytest.raises(InputError, match=f"square.h5 is damaged.*{cause}"):
        solve(Mesh.read(path), Problem([Material("all", beta=1)]))
    with pytest.raises(InputError, match=cause):
        read_hdf5(path, rank=2, size=3)
