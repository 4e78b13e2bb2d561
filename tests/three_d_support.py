"""3D problems with solutions in closed form."""

import numpy as np

from iwg_par import Material, Mesh, Problem

# Simple cubic arrays of spheres by Rayleigh's multipole method: (fraction, beta, contact resistance) -> conductivity.
SPHERE_ARRAYS = {
    (0.3, 0, 0): 0.605661246498,
    (0.3, 10, 0): 1.88774005763,
    (0.3, 1e6, 0): 2.33287847287,
    (0.3, 10, 0.1): 1.40017290313,
    (0.4, 10, 1): 0.744341574299,
}


def cube(n, **settings):
    return Mesh.generate("cube", n, **settings)


def linear(vector, constant=0.0):
    return " + ".join(f"{float(a)!r} * {x}" for a, x in zip(vector, "xyz", strict=True)) + f" + {float(constant)!r}"


def layers(normal, offsets, betas, boundaries=(), value_jump=0.0, flux_jump=0.0, resistance=0.0):
    """Layers normal . x < offset, and a solution of size 1 that is linear in each."""
    length = np.linalg.norm(normal)
    n, along = np.divide(normal, length), np.array([0.3, -0.5, 0.7])
    along -= (along @ n) * n
    tensors = [np.array(beta, dtype=float) if np.ndim(beta) else beta * np.eye(3) for beta in betas]
    flux, value, at, materials = min(n @ tensor @ n for tensor in tensors), 0.3, offsets[0] / length, []
    for index, (beta, tensor) in enumerate(zip(betas, tensors, strict=True)):
        across = (flux - n @ tensor @ along) / (n @ tensor @ n)
        given = {"beta": beta, "exact": linear(along + across * n, value - across * at)}
        if index < len(offsets):
            given |= {"level_set": linear(normal, -offsets[index]), "value_jump": value_jump, "flux_jump": flux_jump}
            given["contact_resistance"] = resistance
            value += across * (offsets[index] / length - at) + value_jump + resistance * flux
            at, flux = offsets[index] / length, flux + flux_jump
        materials.append(Material(f"layer {index}", **given))
    return Problem(materials, boundaries)


def sphere_in_a_field(beta, radius=0.3, centre=(0.52, 0.47, 0.49)):
    """Maxwell's solution, for a unit gradient along x far away."""
    x, y, z = (f"({name} - {at})" for name, at in zip("xyz", centre, strict=True))
    r, dipole = f"hypot({x}, {y}, {z})", (1 - beta) / (2 + beta)
    inside = Material("in", beta=beta, level_set=f"{r} - {radius}", exact=f"{1 + dipole} * {x}", source=0)
    return Problem([inside, Material("out", beta=1, exact=f"{x} * (1 + {dipole} * ({radius} / {r})^3)", source=0)])


def radius_of(fraction):
    return (3 * fraction / (4 * np.pi)) ** (1 / 3)
