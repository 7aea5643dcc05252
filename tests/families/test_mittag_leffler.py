import math

import mpmath
import numpy as np
import pytest
from scipy.special import erfcx, rgamma, wofz

from fracpipe.families.mittag_leffler import mittag_leffler

BETAS = [0.05, 0.2, 0.5, 0.7, 0.95, 0.999999]


def power_series(w, beta):
    """With enough digits to outlast the cancellation, for |w|^(1 / beta) up to 50."""
    with mpmath.workdps(60):
        coefficients = [mpmath.rgamma(1 + mpmath.mpf(beta) * k) for k in range(int(200 / beta))]
        return np.array([complex(mpmath.fdot(coefficients, powers(z, len(coefficients)))) for z in w])


def powers(z, count):
    power = mpmath.mpc(1)
    for _ in range(count):
        yield power
        power *= z


@pytest.mark.parametrize("beta", BETAS)
def test_it_matches_the_power_series_wherever_the_pole_lies(beta):
    # The square root of the pole: next to the cut, on the path, on a node of either rule, and beyond.
    step = 2 * math.pi / 44
    roots = np.add.outer([1e-3, 0.12, 0.13, 0.6, 1, 2], 1j * step * np.array([0, 0.25, 0.5, -7, 20.5, 44]))
    without_pole = np.outer([0.1, 1, 40], 1) ** beta * np.exp(1j * math.pi * np.linspace(beta, 1, 3))
    w = np.append(roots ** (2 * beta), without_pole)
    expected = power_series(w, beta)
    # A rounding error in w moves the pole's term by |s| / beta times as much.
    pole_term = np.append(abs(np.exp(roots**2) * roots**2), np.zeros(9)) / beta**2
    assert (abs(mittag_leffler(w, beta) - expected) < 3e-15 * (1 + abs(expected) + pole_term)).all()


def test_order_one_half_is_the_faddeeva_function():
    w = np.outer(np.geomspace(1e-6, 1e12, 200), np.exp(1j * math.pi * np.linspace(0.3, 1.7, 51)))
    np.testing.assert_allclose(mittag_leffler(w, 0.5), wofz(-1j * w), rtol=3e-14)
    x = np.geomspace(1e-300, 1e300, 999)
    np.testing.assert_allclose(mittag_leffler(-x, 0.5), erfcx(x), rtol=2e-15, strict=True)


@pytest.mark.parametrize("beta", BETAS)
def test_it_leaves_one_at_the_right_slope(beta):
    assert mittag_leffler(np.zeros(1), beta) == 1
    slopes = mittag_leffler(np.array([1e-200j, -1e-20j]), beta).imag / [1e-200, -1e-20]
    np.testing.assert_allclose(slopes, rgamma(1 + beta), rtol=1e-14)


@pytest.mark.parametrize("beta", BETAS)
def test_it_decays_as_its_asymptotic_series(beta):
    w = np.outer([1e6, 1e40, 1e300], np.exp(1j * math.pi * np.array([0.51 * beta, beta, 1])))
    expected = -sum(rgamma(1 - k * beta) * (1 / w) ** k for k in range(1, 5))
    assert (abs((mittag_leffler(w, beta) - expected) * w) < 2e-15).all()
