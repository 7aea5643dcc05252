"""A model of where in the spectrum the remainder v of a Newton series has its energy.

It only guides the choice of steps. No bound rests on it. docs/methods/series.md explains it.
"""

import math
from dataclasses import dataclass

import numpy as np

from fracpipe.linalg.arrays import TINY, Array
from fracpipe.series.region import Region
from fracpipe.series.steps import Steps

# The modes of a directed graph lie on rays at these angles. At the start, each ray has e^-6 times the energy
# of the one before it. So it matters only once the steps have magnified it, and the plan then damps it again.
_RAYS = np.array([0, 0.8, 1.3, math.pi / 2])
_FALL_FROM_RAY_TO_RAY = 6
# A node would wipe out a real mode, but not the true eigenvalues beside it. So even the first ray leaves the
# axis, by this fraction of the gap between two modes.
_LEAST_ANGLE = 0.2
# This fraction of the energy is spread over all modes, whatever the model says, so that none is magnified for
# long.
_UNEXPLAINED = 3e-3
# A fraction of the energy is measured no better than this, and one solve changes a weight by this factor at
# most.
_LEAST_FRACTION = 1e-9
_LARGEST_SURPRISE = 1000
_LEAST_WEIGHT = -200  # The weights are logarithms, which must not overflow when a mode is magnified.


@dataclass(frozen=True)
class EnergyModel:
    """`modes` has a row for each ray from 0, which bends along the disc, and a column for each modulus.

    The start had the energy exp(`weights`) in each mode.
    """

    modes: Array
    weights: Array

    @classmethod
    def over(cls, region: Region, lowest: float, gap: float, before: "EnergyModel | None") -> "EnergyModel":
        """With moduli from `lowest` up, whose logarithms are `gap` apart."""
        logarithms = np.arange(0, math.log(lowest / region.high), -gap)[::-1]
        rays = _RAYS[:1] if region.real else _RAYS
        edge_of_disc = np.arccos(np.exp(logarithms))
        angles = np.minimum(rays[:, None], edge_of_disc)
        modes = region.high * np.exp(logarithms + 1j * np.maximum(angles, _LEAST_ANGLE * gap))
        if before is None:
            return cls(modes, _prior(modes))
        known = np.log(abs(before.modes[0]) / region.high)
        return cls(modes, np.array([np.interp(logarithms, known, row) for row in before.weights]))

    def reweighed(self, steps: Steps, low_pass_energy: Array, low: float) -> "EnergyModel":
        """A solve lets through the modes below its shift, and so shows how much of v they are.

        `low_pass_energy` is as in `Observation`, for the last of the steps.
        """
        first = len(steps) - len(low_pass_energy)
        modes = self.modes.ravel()
        shifts = steps.shift[first:, None]
        energy = self._after(steps.before(first), low).ravel()
        below = np.where(shifts < math.inf, abs(modes + shifts), 1)
        factors = np.square(abs(modes - steps.node[first:, None]) / below)
        weights = self.weights.ravel()
        transmitted = np.square(shifts / below)
        for seen, through, factor in zip(low_pass_energy.tolist(), transmitted, factors, strict=True):
            if not math.isnan(seen):
                expected = float(energy @ through)
                slow = _surprise(seen, expected)
                fast = _surprise(1 - seen, 1 - expected)
                change = fast + (slow - fast) * through
                weights = weights + change
                factor = factor * np.exp(change)
            energy = energy * factor / (energy @ factor)
        weights = np.maximum(weights - weights.max(), _LEAST_WEIGHT)
        return EnergyModel(self.modes, weights.reshape(self.modes.shape))

    def energy(self, steps: Steps, low: float) -> Array:
        """The fraction of each mode after these steps. Those below `low` have none."""
        anywhere = (abs(self.modes[0]) >= low) * np.exp(_prior(self.modes) / 2)
        return (1 - _UNEXPLAINED) * self._after(steps, low) + _UNEXPLAINED * anywhere / anywhere.sum()

    def _after(self, steps: Steps, low: float) -> Array:
        energy = np.square(steps.nodal(self.modes)) * np.exp(self.weights) + TINY
        energy *= abs(self.modes[0]) >= low
        return energy / energy.sum()


def _prior(modes: Array) -> Array:
    return np.zeros(modes.shape) - _FALL_FROM_RAY_TO_RAY * np.arange(len(modes))[:, None]


def _surprise(seen: float, expected: float) -> float:
    ratio = (abs(seen) + _LEAST_FRACTION) / (abs(expected) + _LEAST_FRACTION)
    return math.log(min(max(ratio, 1 / _LARGEST_SURPRISE), _LARGEST_SURPRISE))
