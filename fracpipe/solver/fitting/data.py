"""The observations, with the model's options and the kind of their noise."""

from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.linalg.arrays import Array

Noise: TypeAlias = Literal["constant", "relative", "poisson"]
NOISES = {"constant": 0, "relative": 2, "poisson": 1}
"""The variance is proportional to this power of the mean."""

# No value is known exactly, not even 0. So the variance is taken at the mean plus a floor, which is this
# share of the least positive observation, and at least so many times the solves' tolerance. Both are margins.
_FRACTION_OF_THE_LEAST, _TOLERANCES = 0.1, 100
_EARLIEST_FRACTION = 1e-30  # of the last time: it stands for t = 0 on a logarithmic scale


class Data:
    """`observed` has a row for each time, with NaN for gaps. `values` lists the rest, in units of `unit`."""

    def __init__(
        self, observed: Array, t: Array, *, offset: bool, growth: bool, noise: str, tol: float
    ) -> None:
        if not (t.any() and np.nan_to_num(observed).any()):
            raise FracpipeError("a fit needs a time above 0, and an observation that is not 0")
        self.offset, self.growth, self.power, self.tol = offset, growth, NOISES[noise], tol
        self.seen, self.unit = ~np.isnan(observed), float(np.nanmax(abs(observed)))
        self.values, self.last_time = observed[self.seen] / self.unit, float(t.max())
        self.time_fractions = t / self.last_time
        self.log_time_fractions = np.log(np.maximum(self.time_fractions, _EARLIEST_FRACTION))
        self.snapshot = np.nonzero(self.seen)[0]
        """Of each value."""
        self.has_several_times = bool(np.ptp(t[self.seen.any(axis=1)]))
        self.freedom = len(self.values) - 3 - offset - growth
        if growth and not self.has_several_times:
            raise FracpipeError(
                "`growth=True` needs observations at two or more times: at one, it is part of the scale"
            )
        if self.power and not self.values.max() > 0:
            raise FracpipeError(f"`noise={noise!r}` is for positive observations, and there is none")

    @cached_property
    def floor(self) -> float:
        """A negative observation shows that the noise at 0 has its size."""
        least = self.values.min(where=self.values > 0, initial=1)
        return float(max(_FRACTION_OF_THE_LEAST * least, _TOLERANCES * self.tol, -2 * self.values.min()))

    def weights(self, means: Array) -> Array:
        """One over the noise's standard deviation, but for a factor."""
        return (abs(means) + self.floor) ** (-self.power / 2) if self.power else np.ones(means.shape)

    def deviance(self, means: Array) -> Array:
        """For each row of means: what a fit minimizes. For constant noise it is the sum of squares.

        The others are those of the Poisson and the gamma distribution, as in a generalized linear model.
        """
        if not self.power:
            return np.square(means - self.values).sum(axis=-1)
        values, means = self.values + self.floor, np.maximum(means, 0) + self.floor
        excess = values / means - 1
        logs = np.log1p(excess)
        terms = values * logs - means * excess if self.power == 1 else excess - logs
        return 2 * np.maximum(terms, 0).sum(axis=-1)

    @property
    def unit_of_residuals(self) -> float:
        return self.unit ** (1 - self.power / 2)
