"""On grids, our own coarse levels come ahead of GAMG. They must change no answer, at any contrast."""

import numpy as np
import pytest
from scipy import ndimage

import iwg_par
from iwg_par import Material, Mesh, Problem, Scan


def porous(shape, betas):
    field = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape), 1.5)
    scan = Scan(np.digitize(field, np.quantile(field, [0.2, 0.75])))
    materials = [Material(f"label {label}", beta=beta, label=label) for label, beta in enumerate(betas)]
    return Mesh.generate("square" if len(shape) == 2 else "cube", scan.n, scan.box), Problem(materials, image=scan)


@pytest.mark.mpi
@pytest.mark.parametrize("shape", [(48, 41), (13, 16, 18)])
@pytest.mark.parametrize(("betas", "periodic"), [((0, 1, 1e6), False), ((1e-6, 1, 30), True)])
def test_the_answer_is_that_of_gamg_alone(shape, betas, periodic):
    ours, plain = (
        iwg_par.effective(*porous(shape, betas), periodic=periodic, rtol=1e-10, petsc_options=options).report
        for options in ({}, {"pc_type": "gamg"})
    )
    assert (ours["solver"]["pc"], plain["solver"]["pc"]) == ("mg", "gamg")
    assert ours["effective"]["along"] == pytest.approx(plain["effective"]["along"], rel=1e-8)
    assert max(ours["effective"]["iterations"].values()) <= 30


def test_a_scans_looser_tolerance_keeps_the_digits_of_its_value():
    loose, tight = (iwg_par.effective(*porous((16, 16, 16), (0, 1, 4)), rtol=rtol).report for rtol in (None, 1e-12))
    assert loose["solver"]["iterations"] < tight["solver"]["iterations"]
    assert loose["effective"]["along"] == pytest.approx(tight["effective"]["along"], rel=1e-9)
    assert loose["boundary_flux"]["right"] == pytest.approx(tight["boundary_flux"]["right"], rel=1e-6)
