"""Cauchy's integral by quadrature, on a conformally mapped contour: Hale, Higham and Trefethen's method 1."""

import math

import numpy as np
from scipy.special import ellipj, ellipk


def quadrature(problem, growth=1.5, most_nodes=200):
    """It begins with as many nodes as the theory calls for, and each further step starts over with more.

    The contour winds around [lambda_2, lambda_n] and avoids the negative axis. It leaves out the zero
    eigenvalue, so it needs the desingularization. Eigenvalues far from the real axis may lie outside it too.
    """
    low = problem.lambda_2 / 1.1
    high = problem.lambda_n * 1.1
    nodes = math.ceil(-math.log(problem.tolerance) * (math.log(high / low) + 3) / math.pi**2)
    while nodes <= most_nodes:
        u = 0
        for z, weight in zip(*upper_half(low, high, nodes), strict=True):
            f = np.exp(-problem.t * z**problem.alpha)
            # The lower half of the contour is the mirror image of the upper, which leaves an imaginary part.
            u += (weight * f * problem.solve(z, problem.u0)).imag / math.pi
        yield u
        nodes = math.ceil(growth * nodes)


def upper_half(low, high, nodes):
    """The midpoint rule's points and weights, from left to right."""
    root = math.sqrt(high / low)
    k = (root - 1) / (root + 1)
    quarter = ellipk(k**2)
    spacing = 2 * quarter / nodes
    sn, cn, dn, _ = ellipj(spacing * (np.arange(nodes) + 0.5) - quarter, k**2)
    # w is sn at half its imaginary quarter period above those arguments, and dw its derivative.
    below = math.sqrt(k) * (1 + k * sn**2)
    w = ((1 + k) * sn + 1j * cn * dn) / below
    dw = ((1 + k - 2 * k**1.5 * sn * w) * cn * dn - 1j * sn * (dn**2 + k**2 * cn**2)) / below
    centre = math.sqrt(low * high)
    z = centre * (1 + k * w) / (1 - k * w)
    return z, spacing * centre * 2 * k * dw / (1 - k * w) ** 2
