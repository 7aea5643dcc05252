"""Each group's alpha and rate from all its subjects together, and the differences between groups.

A subject's alpha is taken as its group's plus a deviation of its own. docs/methods/fits.md has the method.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from fracpipe.linalg.arrays import TINY, Array

GROUPS = (
    *("subjects", "alpha", "alpha_low", "alpha_high", "alpha_spread", "p_ordinary"),
    *("rate", "rate_low", "rate_high"),
)
DIFFERENCES = (
    *("group", "reference", "difference", "difference_low", "difference_high", "p_equal"),
    *("rate_ratio", "rate_ratio_low", "rate_ratio_high"),
)
EVERYONE = "all"
"""The one group of a cohort that has none."""

_TAIL = 0.025  # on each side of an interval
_MOST_ERRORS = 1e12  # A difference that lies further from 0 gets the p-value of this one.
_MOST_GROUPS_IN_PAIRS = 5  # Beyond so many, each is compared with the first alone.
_MEANS_TRIED = 96  # They lie 0.01 apart, and the score is near a line between them.
_ROUNDS = 12  # of estimating the mean and the spread in turn; they settle in three or four
_FIRST_SPREAD = 0.1
_WIDEST_SPREAD = 0.5  # No numbers between 0 and 1 have a larger standard deviation.
# The variance between subjects is taken to be known to within this at worst. It is half of the variance of
# alphas that are scattered evenly over their whole range.
_DOUBT_IN_THE_VARIANCE = 1 / 24
_SPREADS_TRIED, _DECADES_OF_SPREADS, _ZOOMS = 41, 10, 3
_TRIMMED = 0.2  # of the rates at each end, as Wilcox advises for Yuen's interval


class Evidence(NamedTuple):
    """What subjects' data say, by subject and by alpha of their profiles. All is in units of their noise.

    `scores` has the standard errors by which the data ask for a larger alpha, and `precisions` the inverse of
    that error. `log_rates` has the log of the best rate at each alpha.
    """

    alphas: Array
    scores: Array
    precisions: Array
    log_rates: Array

    def at(self, alphas: Array) -> "Evidence":
        """Interpolated, at a row of alphas for each subject."""
        subjects = np.arange(len(alphas))[:, None]
        after = np.sum(self.alphas[:, None, :-1] < alphas[..., None], axis=2).clip(min=1)
        low, high = self.alphas[subjects, after - 1], self.alphas[subjects, after]
        fraction = np.clip((alphas - low) / np.maximum(high - low, TINY), 0, 1)
        return Evidence(
            *((1 - fraction) * one[subjects, after - 1] + fraction * one[subjects, after] for one in self)
        )


@dataclass(frozen=True)
class _Estimate:
    """`limits` gives the interval of so many standard errors, which follow Student's distribution."""

    value: float
    limits: Callable[[float], tuple[float, float]]
    freedom: float

    def with_interval(self) -> tuple[float, float, float]:
        if math.isnan(self.freedom):
            return self.value, math.nan, math.nan
        return self.value, *self.limits(-stdtrit(self.freedom, _TAIL))

    @property
    def variance(self) -> float:
        low, high = self.limits(1)
        return ((high - low) / 2) ** 2


def compare_groups(
    fits: pd.DataFrame, evidence: Array, groups: Sequence[Hashable]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A table of the `GROUPS`, and one of their `DIFFERENCES`.

    `fits` has a row for each subject, with its ``group``, ``alpha`` and ``alpha_error``. `evidence` is by
    subject, field of `Evidence` and alpha. The first of the `groups` is the reference.
    """
    estimates = {}
    for name in groups:
        if (own := (fits.group == name).to_numpy()).any():
            estimates[name] = _Group(fits[own], Evidence(*evidence[own].swapaxes(0, 1)))
    table = pd.DataFrame(
        [group.row() for group in estimates.values()],
        pd.Index(list(estimates), name="group", tupleize_cols=False),
        list(GROUPS),
    )
    pairs = list(combinations(estimates, 2))
    if len(estimates) > _MOST_GROUPS_IN_PAIRS:
        pairs = pairs[: len(estimates) - 1]
    rows = [(second, first, *_differences(estimates[second], estimates[first])) for first, second in pairs]
    return table, pd.DataFrame(rows, columns=list(DIFFERENCES))


class _Group:
    """The estimates of one group.

    A mean is tested by its score. Each subject's model is linearized where the subject would most likely
    lie in such a group: at its own alpha if that is precise, and at the mean if it is vague.
    """

    def __init__(self, fits: pd.DataFrame, evidence: Evidence) -> None:
        self._evidence = evidence
        self._own = fits.alpha.to_numpy()[:, None]
        self._own_variances = np.square(fits.alpha_error.to_numpy())[:, None]
        self.is_held = not np.ptp(evidence.alphas)
        self.spread = 0.0 if self.is_held else _FIRST_SPREAD
        self.p_ordinary = math.nan
        if self.is_held:
            held = float(evidence.alphas[0, 0])
            self.alpha = _Estimate(held, lambda _: (held, held), math.inf)
        else:
            self.alpha = self._estimate_alpha()
        self.log_rate = self._estimate_log_rate()

    def row(self) -> tuple[float, ...]:
        # The least spread that is tried stands for none.
        spread = round(self.spread, _DECADES_OF_SPREADS - 2) if len(self._own) > 1 else math.nan
        rates = np.exp(self.log_rate.with_interval())
        return len(self._own), *self.alpha.with_interval(), spread, self.p_ordinary, *rates

    def _estimate_alpha(self) -> _Estimate:
        tried = np.linspace(self._evidence.alphas.min(), 1, _MEANS_TRIED)
        mean = float(self._own.mean())
        for _ in range(_ROUNDS):
            self.spread = _likeliest_spread(*self._departures(np.array([mean])))
            means = np.union1d(tried, mean)
            departures, precisions = self._departures(means)
            weights = _weights(precisions, self.spread)
            scores = np.sum(departures * precisions / (1 + np.square(self.spread * precisions)), axis=0)
            mean = _summit(means, scores)
        deviations = scores / np.sqrt(weights.sum(axis=0) + TINY)
        freedom = _freedom(precisions[:, abs(means - mean).argmin()], self.spread)
        self.p_ordinary = float(stdtr(freedom, math.inf if mean == 1 else deviations[-1]))
        # Where the data ask for a mean beyond the range, the interval must not shrink to its end.
        deviations -= np.interp(mean, means, deviations)
        deviations = _without_false_returns(means, scores, deviations, mean)
        # The deviations fall as the mean rises. Where they waver, the interval takes in all that it might.
        from_below = -np.minimum.accumulate(deviations)
        from_above = -np.maximum.accumulate(deviations[::-1])[::-1]

        def limits(errors: float) -> tuple[float, float]:
            return float(np.interp(-errors, from_below, means)), float(np.interp(errors, from_above, means))

        return _Estimate(mean, limits, freedom)

    def _estimate_log_rate(self) -> _Estimate:
        """A trimmed mean, since a rate that the data cannot tell may be decades off.

        Weights by precision would favour the subjects whose noise has raised their rate. A vague subject's
        rate also moves with alpha, so the interval spans the means at both ends of alpha's.
        """
        count = len(self._own)
        cut = int(_TRIMMED * count)
        kept = count - 2 * cut

        def middle(means: list[float]) -> Array:
            return np.sort(self._near(np.array(means)).log_rates, axis=0)[cut : count - cut]

        log_rates = middle([self.alpha.value])[:, 0]
        # Yuen's standard error takes each trimmed value as the nearest that was kept.
        error = math.sqrt(count * np.pad(log_rates, cut, mode="edge").var() / max(kept * (kept - 1), 1))

        def limits(errors: float) -> tuple[float, float]:
            means = middle([self.alpha.value, *self.alpha.limits(errors)]).mean(axis=0)
            return float(means.min() - errors * error), float(means.max() + errors * error)

        return _Estimate(float(log_rates.mean()), limits, kept - 1 or math.nan)

    def _near(self, means: Array) -> Evidence:
        """By subject and mean: the evidence where the subject would most likely lie."""
        own_fraction = self.spread**2 / (self.spread**2 + self._own_variances + TINY)
        return self._evidence.at(means + own_fraction * (self._own - means))

    def _departures(self, means: Array) -> tuple[Array, Array]:
        """By subject and mean: by how many standard errors its data lie above, and that error's inverse.

        The error is the one at the mean. A subject's own would favour those whose noise has led them to
        where alpha is easier to tell.
        """
        near = self._near(means)
        precisions = self._evidence.at(np.broadcast_to(means, near.alphas.shape)).precisions
        steps = near.scores / (near.precisions + TINY)
        return precisions * (near.alphas + steps - means), precisions


def _weights(precisions: Array, spread: Array | float) -> Array:
    """One over the sum of a subject's own variance and that between subjects."""
    return np.square(precisions) / (1 + np.square(spread * precisions))


def _freedom(precisions: Array, spread: float) -> float:
    """Satterthwaite's degrees of freedom for the variance of a mean, of which only the spread is in doubt.

    They are Kish's effective number of subjects, less 1. But where every subject's noise outweighs any
    spread that alphas can have, that doubt matters little, and they are more.
    """
    if len(precisions) < 2:
        return math.nan
    weights = _weights(precisions, spread)
    effective = weights.sum() ** 2 / (weights @ weights + TINY)
    information = np.square(precisions)
    typical_noise = information.sum() / (information @ information + TINY)
    return float(max(effective - 1, 2 * min(typical_noise / _DOUBT_IN_THE_VARIANCE, _MOST_ERRORS) ** 2, 1))


def _likeliest_spread(departures: Array, precisions: Array) -> float:
    """The standard deviation between subjects, by restricted maximum likelihood. Both arrays are columns.

    The likelihood can have several peaks, so it is scanned, and then again around the highest.
    """
    if len(departures) < 2:
        return 0.0
    spreads = _WIDEST_SPREAD * np.logspace(-_DECADES_OF_SPREADS, 0, _SPREADS_TRIED)
    for _ in range(_ZOOMS):
        variances = 1 + np.square(spreads * precisions)
        total = np.sum(np.square(precisions) / variances, axis=0) + TINY
        mean = np.sum(departures * precisions / variances, axis=0) / total
        squares = np.square(departures - mean * precisions) / variances
        best = np.argmin(np.sum(squares + np.log(variances), axis=0) + np.log(total))
        likeliest = float(spreads[best])
        around = spreads[max(best - 1, 0) : best + 2]
        spreads = np.geomspace(around[0], around[-1], _SPREADS_TRIED)
    return likeliest


def _log_likelihood(means: Array, scores: Array) -> Array:
    """The integral of the scores, which is the logarithm of the likelihood but for a constant."""
    return np.r_[0, np.cumsum(np.diff(means) * (scores[1:] + scores[:-1]) / 2)]


def _without_false_returns(means: Array, scores: Array, deviations: Array, best: float) -> Array:
    """Far from the `best` mean, the likelihood can level out at a height that the data rule out.

    The score then returns to 0, as if such a mean fitted again. So a deviation that has once been reached,
    on the way out from the best, may fall back only as far as the likelihood ratio allows.
    """
    heights = _log_likelihood(means, scores)
    by_ratio = np.sqrt(2 * (heights.max() - heights))
    result = deviations.copy()
    for sign, outwards in ((1, np.flatnonzero(means < best)[::-1]), (-1, np.flatnonzero(means > best))):
        own = sign * deviations[outwards]
        reached = np.maximum.accumulate(own)
        result[outwards] = sign * np.maximum(own, np.minimum(reached, by_ratio[outwards]))
    return result


def _summit(means: Array, scores: Array) -> float:
    """The mean at which the integral of the scores is greatest: an end, or where they fall through 0."""
    best = int(_log_likelihood(means, scores).argmax())
    first = best if scores[best] > 0 else best - 1
    if not 0 <= first < len(means) - 1:
        return float(means[best])
    return float(np.interp(0, -scores[first : first + 2], means[first : first + 2]))


def _differences(group: _Group, reference: _Group) -> tuple[float, ...]:
    """The numbers of `DIFFERENCES`."""
    alpha = _difference(group.alpha, reference.alpha)
    log_rate = _difference(group.log_rate, reference.log_rate)
    p_equal = math.nan if group.is_held else _p_value(alpha)
    return *alpha.with_interval(), p_equal, *np.exp(log_rate.with_interval())


def _difference(first: _Estimate, second: _Estimate) -> _Estimate:
    """Welch's interval, but each side has its own margins, since an interval near an end is lopsided."""
    value = first.value - second.value

    def limits(errors: float) -> tuple[float, float]:
        first_low, first_high = first.limits(errors)
        second_low, second_high = second.limits(errors)
        below = math.hypot(first.value - first_low, second_high - second.value)
        above = math.hypot(first_high - first.value, second.value - second_low)
        return value - below, value + above

    fraction = first.variance / (first.variance + second.variance + TINY)
    freedom = 1 / (fraction**2 / first.freedom + (1 - fraction) ** 2 / second.freedom + TINY)
    return _Estimate(value, limits, freedom)


def _p_value(difference: _Estimate) -> float:
    """That of the interval which just reaches 0."""

    def clearance(errors: float) -> float:
        low, high = difference.limits(errors)
        return max(low, -high)

    if clearance(0) <= 0:
        errors = 0.0
    elif clearance(_MOST_ERRORS) > 0:
        errors = _MOST_ERRORS
    else:
        from scipy.optimize import brentq  # A report needs only this module's names.

        errors = brentq(clearance, 0, _MOST_ERRORS, maxiter=500)
    return float(2 * stdtr(difference.freedom, -errors))
