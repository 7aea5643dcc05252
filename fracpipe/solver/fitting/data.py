"""The observations of a batch of fits, with the terms that are fitted and the kind of their noise."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.linalg.arrays import Array
from fracpipe.solver.fitting.model import NOISES, Model

# No value is known exactly, not even 0. So the variance is taken at the mean plus a floor, which is this
# fraction of the least positive observation, and at least so many times the solves' tolerance: two margins.
_FRACTION_OF_THE_LEAST, _TOLERANCES = 0.1, 100
_EARLIEST_FRACTION = 1e-30  # of the last time: it stands for t = 0 on a logarithmic scale


class NothingObservedError(FracpipeError):
    """In a cohort this costs only the one subject."""

    def __init__(self, message: str = "a fit needs an observation that is not 0") -> None:
        super().__init__(message)


@dataclass(frozen=True)
class Data:
    """The fits of a batch share their times `t`, and the places that were `seen`, by snapshot and node.

    `values` has a row of observations for each fit, in that fit's `unit`, and `floor` a row of one entry.
    """

    model: Model
    t: Array
    seen: Array
    values: Array
    unit: Array
    floor: Array
    growth: bool

    @classmethod
    def of(cls, observed: Array, t: Array, model: Model) -> Data:
        """For one fit. `observed` has a row for each time, with NaN for gaps."""
        if not t.any():
            raise FracpipeError("a fit needs a time above 0")
        if not np.nan_to_num(observed).any():
            raise NothingObservedError
        seen = ~np.isnan(observed)
        has_several_times = bool(np.ptp(t[seen.any(axis=1)]))
        if model.growth and not has_several_times:
            raise FracpipeError(
                "`growth=True` needs observations at two or more times: at one, it is part of the scale"
            )
        unit = np.nanmax(abs(observed))
        values = observed[seen] / unit
        if NOISES[model.noise] and not values.max() > 0:
            raise FracpipeError(f"`noise={model.noise!r}` is for positive observations, and there is none")
        least = values.min(where=values > 0, initial=1)
        # A negative observation shows that the noise at 0 has its size.
        floor = max(_FRACTION_OF_THE_LEAST * least, _TOLERANCES * model.tol, -2 * values.min())
        growth = has_several_times and model.growth is not False
        return cls(model, t, seen, values[None], np.array([unit]), np.array([[floor]]), growth)

    @staticmethod
    def joined(batch: list[Data]) -> Data:
        """They must have the same times and gaps."""
        return replace(
            batch[0],
            values=np.concatenate([one.values for one in batch]),
            unit=np.concatenate([one.unit for one in batch]),
            floor=np.concatenate([one.floor for one in batch]),
        )

    def __len__(self) -> int:
        return len(self.values)

    def take(self, fits: Array) -> Data:
        return replace(self, values=self.values[fits], unit=self.unit[fits], floor=self.floor[fits])

    @property
    def power(self) -> int:
        return NOISES[self.model.noise]

    @property
    def freedom(self) -> int:
        """The observations, less the rate, the scale and the other parameters that are fitted."""
        return self.values.shape[1] - 2 - (self.model.alpha is None) - self.model.offset - self.growth

    @property
    def time_fractions(self) -> Array:
        """Each snapshot's time, as a fraction of the last."""
        return np.asarray(self.t / self.t.max())

    @property
    def log_time_fractions(self) -> Array:
        return np.log(np.maximum(self.time_fractions, _EARLIEST_FRACTION))

    @property
    def log_span(self) -> float:
        """The log of the last time over the first that is not 0."""
        return float(-self.log_time_fractions[self.t > 0].min())

    @property
    def snapshot(self) -> Array:
        """Of each value."""
        return np.nonzero(self.seen)[0]

    @property
    def unit_of_residuals(self) -> Array:
        return self.unit ** (1 - self.power / 2)

    def weights(self, means: Array) -> Array:
        """One over the noise's standard deviation, but for a factor."""
        return (abs(means) + self.floor) ** (-self.power / 2) if self.power else np.ones(means.shape)

    def deviance(self, means: Array) -> Array:
        """For each fit's row of means: what it minimizes. For constant noise it is the sum of squares.

        The others are those of the Poisson and the gamma distribution, as in a generalized linear model.
        """
        if not self.power:
            return np.square(means - self.values).sum(axis=-1)
        values = self.values + self.floor
        means = np.maximum(means, 0) + self.floor
        excess = values / means - 1
        logs = np.log1p(excess)
        terms = values * logs - means * excess if self.power == 1 else excess - logs
        return 2 * np.maximum(terms, 0).sum(axis=-1)
