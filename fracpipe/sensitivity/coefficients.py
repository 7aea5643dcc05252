"""The coefficients that turn the terms of two series into derivatives of f(x) = exp(-rate x^alpha).

With the factors p_a of the observable's series and q_b of the mass's, the pair of terms a and b has the
weight C_ab, which is Cauchy's integral of f p_a q_b. A limit is the term 0, with the factor 1 / s.
"""

import math
from typing import NamedTuple

import numpy as np

from fracpipe.families.models import Diffusion
from fracpipe.linalg.arrays import EPSILON, TINY, Array
from fracpipe.series.kept import KeptSeries
from fracpipe.series.quadrature import Arc, arc, integrals

# The arc is refined up to so many times, or until a series has this many factors on it (320 MB). These only
# limit the cost: whatever error is left goes into the estimate.
_MOST_REFINEMENTS = 8
_MOST_FACTORS = 2e7
# Two more levels must lower the error this many times, or else it is taken for rounding.
_LEAST_PROGRESS = 4
# The arc follows f down to where it has decayed, but no further than this, which doubles can still hold.
_DEEPEST = 1e-280


class Integrals(NamedTuple):
    """Some of Cauchy's integrals, with the estimated error of each."""

    values: Array
    errors: Array


class Coefficients(NamedTuple):
    """All but the pair of the two limits, which has the weight 0 here."""

    pairs: Integrals
    """By term of the observable and term of the mass."""
    of_mass: Integrals
    """For each step of the mass, in three rows: for f - `constant`, and its derivatives by alpha and t."""
    of_observable: Integrals
    """For each step of the observable, in one row: for f - `constant`."""

    def error(self, mass_sizes: Array, observable_sizes: Array) -> float:
        """The most that their errors add to the derivative by a weight, for terms of these sizes."""
        return float(observable_sizes @ self.pairs.errors @ mass_sizes)


class CoefficientRule:
    """For one diffusion on a Laplacian of this `scale` and `radius`. It serves all groups of starts."""

    def __init__(self, alpha: float, t: float, scale: float, radius: float) -> None:
        self._alpha = alpha
        self._scale = scale
        self._radius = radius
        self._family = Diffusion(np.array([alpha]), np.array([t])).scaled(scale)
        self.rate = float(self._family.rate[0]) if t else 0.0
        self.constant = 1.0 if self.rate < 1 else 0.0
        """What is taken off f. At an early time f is nearly 1, whose rounding would hide the rest."""
        self._refinements = 0

    def __call__(
        self, mass: KeptSeries, observable: KeptSeries, sizes: tuple[Array, Array], allowed: float
    ) -> Coefficients:
        """Refine the arc until the `error` for terms of these `sizes` is `allowed`, or falls no further."""
        decayed = float(self._family.rate[0] ** (-1 / self._alpha))
        lowest = min(mass.lowest, observable.lowest, max(decayed, _DEEPEST))
        steps = max(len(mass.steps), len(observable.steps))
        tried: list[tuple[float, int, Coefficients]] = []
        for refinements in range(self._refinements, _MOST_REFINEMENTS + 1):
            # Beside a limit, the integrand vanishes at 0 only as f - 1 does.
            rule = arc(self._family, self._radius, lowest, refinements, order=self._alpha)
            found = self._integrate(rule, mass, observable)
            error = np.nan_to_num(found.error(*sizes), nan=math.inf)
            has_stalled = len(tried) >= 2 and tried[-2][0] / _LEAST_PROGRESS < error < 1
            tried.append((error, refinements, found))
            if error <= allowed or has_stalled or steps * len(rule.points) > _MOST_FACTORS:
                break
        _, self._refinements, best = min(tried)
        return best

    def _integrate(self, rule: Arc, mass: KeptSeries, observable: KeptSeries) -> Coefficients:
        s = rule.points
        # A point that has underflowed lies on the cut.
        angle = np.where(abs(s) > TINY, abs(np.angle(s)), math.pi)
        logarithm = rule.log_moduli + 1j * angle
        power = np.exp(self._alpha * rule.log_moduli) * _turned(self._alpha, s, angle)
        z = self.rate * power
        f = np.exp(-z)
        weights = rule.weights * (np.expm1(-z) if self.constant else f)
        by_alpha = -z * (logarithm + math.log(self._scale)) * f * rule.weights
        by_t = -(self._scale**self._alpha) * power * f * rule.weights

        p = observable.factors(s)
        q = mass.factors(s)
        with_mass = _integrals(np.vstack([weights, weights * s * p]), q)
        with_observable = _integrals(np.array([weights, weights * s]), p)
        pairs = Integrals(*np.zeros((2, len(p) + 1, len(q) + 1)))
        for whole, right, left in zip(pairs, with_mass, with_observable, strict=True):
            whole[:, 1:] = right
            whole[1:, 0] = left[0]
        of_mass = _integrals(s * np.array([weights, by_alpha, by_t]), q)
        of_observable = Integrals(with_observable.values[1:], with_observable.errors[1:])
        return Coefficients(pairs, of_mass, of_observable)


def _turned(alpha: float, s: Array, angle: Array) -> Array:
    """exp(i alpha angle). Near the cut it goes by the gap, so that a tiny imaginary part stays right."""
    gap = np.where(abs(s) > TINY, abs(np.angle(-s)), 0)
    beside_the_cut = -np.exp(-1j * (math.pi * (1 - alpha) + alpha * gap))
    return np.where(angle > math.pi / 2, beside_the_cut, np.exp(1j * alpha * angle))


def _integrals(weights: Array, factors: Array) -> Integrals:
    """By row of the weights and row of the factors."""
    parts = np.stack([factors.imag, factors.real], axis=-1).reshape(len(factors), 2 * factors.shape[1])
    values, truncation, rounding = integrals(weights.view(np.float64), parts)
    return Integrals(values, truncation + rounding + EPSILON * abs(values))
