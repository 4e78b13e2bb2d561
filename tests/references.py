"""Known values that have no closed form, by methods that share no code with the solver."""

import functools
import math

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.linalg import spsolve
from scipy.special import lpmv


def cylinder_array(fraction, beta, resistance, terms=30):
    """Rayleigh's solution for a square array of cylinders in a matrix of beta 1."""
    radius, odd = math.sqrt(fraction / math.pi), np.arange(1, 2 * terms, 2)
    # The lattice sums follow from the first by the recurrence for the coefficients of Weierstrass's function.
    c = [0, math.pi, math.gamma(0.25) ** 8 / (320 * math.pi**2), 0]
    for k in range(4, 2 * terms):
        c.append(3 * sum(c[m] * c[k - m] for m in range(2, k - 1)) / ((2 * k + 1) * (k - 3)))
    pairs = [[math.comb(n + m - 1, n) * c[(n + m) // 2] / (n + m - 1) * radius ** (n + m) for m in odd] for n in odd]
    seen = beta / (1 + resistance * beta * odd / radius)  # by each multipole, from outside
    strengths = np.linalg.solve(np.diag((1 + seen) / (1 - seen)) + pairs, 1.0 * (odd == 1))
    return 1 - 2 * fraction * strengths[0]


@functools.cache
def sphere_array(fraction, beta, resistance, degree=39):
    """The same for a cubic array of spheres, up to a fraction of about 0.4.

    Outside the sphere of radius a, u is a sum of (r^l + t_l a^(2l+1) / r^(l+1)) P_l^m cos(m phi), each of which meets
    the conditions on the sphere. A least-squares fit gives u = 1/2 on top of the unit cell, and no flux through its
    sides. The conductivity is 1 - 4 pi times the dipole.
    """
    radius = (3 * fraction / (4 * math.pi)) ** (1 / 3)
    n, m = np.array([(n, m) for n in range(1, degree + 1, 2) for m in range(0, n + 1, 4)]).T[:, :, None]
    seen = beta / (1 + resistance * beta * n / radius)
    reflected = n * (1 - seen) / (n * seen + n + 1) * radius ** (2 * n + 1)

    def terms(x, y, z):
        r = np.sqrt(x * x + y * y + z * z)
        return (r**n + reflected / r ** (n + 1)) * lpmv(m, n, z / r) * np.cos(m * np.arctan2(y, x))

    s, t = (grid.ravel() for grid in np.meshgrid(*[np.sin(np.pi / 2 * (np.arange(24) + 0.5) / 24) / 2] * 2))
    step = 1e-4
    slopes = sum(w * terms(0.5 + k * step, s, t) for k, w in ((1, 8), (-1, -8), (2, -1), (-2, 1))) / (12 * step)
    matrix = np.hstack([terms(s, t, 0.5), slopes / degree]).T
    scales = np.linalg.norm(matrix, axis=0)
    strengths = np.linalg.lstsq(matrix / scales, np.repeat([0.5, 0], len(s)), rcond=None)[0] / scales
    return float(1 - 4 * math.pi * strengths[0] * reflected[0, 0])


def _graded(lines, count):
    """`count` cells between each two lines, which shrink towards both."""
    t = np.arange(count) / count
    return np.append(
        [a + (b - a) * t**2 / (t**2 + (1 - t) ** 2) for a, b in zip(lines, lines[1:], strict=False)], lines[-1]
    )


def _finite_volumes(x, y, beta):
    widths, heights = np.meshgrid(np.diff(x), np.diff(y), indexing="ij")
    betas = beta(*np.meshgrid((x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2, indexing="ij"))
    across, up = widths / (2 * betas * heights), heights / (2 * betas * widths)  # from a centre to a side
    count = betas.size
    cells = np.arange(count).reshape(betas.shape)
    left, right = np.full((2, len(y) - 1), [[count], [count + 1]])
    links = [(cells[1:], cells[:-1], across[1:] + across[:-1]), (cells[:, 1:], cells[:, :-1], up[:, 1:] + up[:, :-1])]
    links += [(cells[0], left, across[0]), (cells[-1], right, across[-1])]
    one, other, resistances = (
        np.concatenate([array.ravel() for array in column]) for column in zip(*links, strict=True)
    )
    rows = np.tile(np.arange(len(one)), 2)
    drops = coo_matrix((np.repeat([1.0, -1], len(one)), (rows, np.append(one, other)))).tocsr()
    matrix = (drops.T @ drops.multiply(1 / resistances[:, None])).tocsc()[:count, :count]
    u = np.append(np.zeros(count), [1, 0])
    for _ in range(2):  # the second time for the digits that the contrast takes
        u[:count] -= spsolve(matrix, (drops.T @ (drops @ u / resistances))[:count])
    return np.sum((drops @ u) ** 2 / resistances)


def fitted_grid(x_lines, y_lines, beta, count):
    """The flux through the unit square for a drop of 1 along x, where beta(x, y) steps only on these lines.

    It is extrapolated from finite volumes on three graded grids, with the order that they show.
    """
    lines = [sorted([0, *own, 1]) for own in (x_lines, y_lines)]
    a, b, c = (_finite_volumes(*(_graded(own, k * count) for own in lines), beta) for k in (1, 2, 4))
    return float(c + (c - b) ** 2 / ((b - a) - (c - b)))


def blocked_channel():
    """Of tests/cases/thin/blocked-channel.toml."""

    def beta(x, y):
        return np.where((np.abs(y - 0.53) < 0.01) & (np.abs(x - 0.535) > 0.005), 1, 1e-9)

    return fitted_grid([0.53, 0.54], [0.52, 0.54], beta, 32)


def fracture_network(in_fractures):
    """Of tests/cases/thin/fracture-network.toml."""
    half = 0.5e-4

    def is_across(x, y):
        along = np.abs(y - np.reshape([0.5, 0.75, 0.625], (3, 1, 1))) < half
        return along[0] | along[1] & (x > 0.5 - half) | along[2] & (np.abs(x - 0.625) < 0.125 + half)

    lines = [at + side for at in (0.5, 0.625, 0.75) for side in (-half, half)]
    return fitted_grid(lines, lines, lambda x, y: np.where(is_across(x, y) | is_across(y, x), in_fractures, 1), 6)
