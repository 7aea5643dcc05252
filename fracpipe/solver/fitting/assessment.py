"""How far to trust a fit: the standard error of alpha, the test of alpha = 1, and the caveats."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtri, stdtr

from fracpipe.linalg.arrays import EPSILON, TINY, Array
from fracpipe.solver.fitting.descent import descend
from fracpipe.solver.fitting.grid import LEAST_ALPHA, TIME_SPACING
from fracpipe.solver.fitting.model import NOISES
from fracpipe.solver.fitting.problem import FLAT, STEPS, Problem, dot
from fracpipe.solver.fitting.profile import Profile
from fracpipe.solver.fitting.scan import Scan

TOO_UNCERTAIN = 0.15
"""From this standard error on, the data cannot tell alpha."""
RIVAL_DEVIATIONS = 3
"""A fit whose sum of squares exceeds the best one's by less than this, squared, in variances, is as good."""
_FALSE_ALARMS = 1e-3  # The level of the F test for data that fall.
_ERRORS_TO_REFIT = 2  # So many standard errors must reach the alpha that the likeliest noise gives.
# A derivative of which less than this fraction is its own holds nothing but the differences' error.
_LEAST_OWN_FRACTION = 1e-4
_AT_AN_END = 1e-6  # of the range of alpha

_FALLING = "the data fall where the model rises: fit their negative"
_RIVALS = "the data cannot tell alpha: others fit them about as well, each with its own rate"
_RATE_AT_AN_END = "the data cannot tell {}: the best rate lies at an end of those that were tried"
_ALPHA_AT_AN_END = f"the best alpha lies at an end of its range, from {LEAST_ALPHA:g} to 1"


@dataclass(frozen=True)
class Assessment:
    """Each field has an entry for each fit, in the data's own unit.

    `variance` is the unit in which the profile's sums of squares count.
    """

    scale: Array
    offset: Array
    deviance: Array
    variance: Array
    alpha_error: Array
    p_ordinary: Array
    caveat: list[str]


def assess(problem: Problem, points: Array, errors: Array, profile: Profile, scan: Scan) -> Assessment:
    """`problem` is on the nodes, `errors` are the solves' bounds at the best `points`, and the `profile`
    includes those points."""
    data, bounds = problem.data, scan.grid.bounds
    linear = _Linearized(problem, points, errors)
    variance, linear_error = linear.variance_and_error()
    distances_to_ends = abs(points[:, None] - bounds).min(axis=1)
    is_rate_at_an_end = distances_to_ends[:, 1] < TIME_SPACING
    if data.model.alpha is None:
        rises = profile.squares - profile.squares.min(axis=1, keepdims=True)
        deviations = np.sqrt(rises / variance[:, None])
        alpha_error = np.maximum.reduce(
            [
                linear_error,
                _error_that_reaches_rivals(profile.alphas, deviations, points[:, :1]),
                _error_that_reaches_a_refit(problem, linear, points, bounds),
            ]
        )
        alpha_error = np.where((alpha_error >= 0) & (data.freedom > 0), alpha_error, np.inf)
        p_ordinary = _p_ordinary(points[:, 0], deviations[:, -1], data.freedom)
        doubts = np.select(
            [alpha_error >= TOO_UNCERTAIN, is_rate_at_an_end, distances_to_ends[:, 0] < _AT_AN_END],
            [_RIVALS, _RATE_AT_AN_END.format("alpha"), _ALPHA_AT_AN_END],
            "",
        )
    else:
        alpha_error = np.zeros(len(points))
        p_ordinary = np.full(len(points), np.nan)
        doubts = np.where(is_rate_at_an_end, _RATE_AT_AN_END.format("the rate"), "")
    falling = np.where(_is_falling(problem, linear.means, scan.opposed), _FALLING, "")
    caveats = ["; ".join(filter(None, own)) for own in zip(falling.tolist(), doubts.tolist(), strict=True)]
    deviance = data.deviance(linear.means)
    return Assessment(linear.scales, linear.offsets, deviance, variance, alpha_error, p_ordinary, caveats)


def _error_that_reaches_rivals(alphas: Array, deviations: Array, best: Array) -> Array:
    """The least error of which three reach every alpha that fits within three standard deviations.

    A valley can be far longer than its curvature at the bottom says. Between the last alpha within and the
    first beyond, the deviations are taken to grow in proportion to the distance.
    """
    is_within = np.pad(deviations <= RIVAL_DEVIATIONS, ((0, 0), (1, 1)))
    is_near = is_within[:, :-2] | is_within[:, 1:-1] | is_within[:, 2:]
    errors = abs(alphas - best) / np.maximum(deviations, RIVAL_DEVIATIONS)
    return np.max(errors, axis=1, where=is_near, initial=0)


def _error_that_reaches_a_refit(
    problem: Problem, linear: "_Linearized", points: Array, bounds: Array
) -> Array:
    """Least squares can end far from where the likeliest noise leads, and no linear model reaches so far."""
    errors = np.zeros(len(points))
    fits = np.flatnonzero(linear.powers != problem.data.power)
    if len(fits):
        moved = descend(replace(problem, weights=linear.likeliest_weights), points[fits], fits, bounds)[0]
        errors[fits] = abs(moved - points[fits])[:, 0] / _ERRORS_TO_REFIT
    return errors


def _p_ordinary(alphas: Array, deviations: Array, freedom: int) -> Array:
    """One-sided, since 1 is the end of the range: half of all ordinary data have their fit there."""
    if freedom <= 0:
        return np.ones(len(alphas))
    return np.where((alphas < 1 - _AT_AN_END) & (deviations > 0), stdtr(freedom, -deviations), 1)


def _is_falling(problem: Problem, means: Array, opposed: Array) -> Array:
    """Whether a negative scale at the `opposed` points explains the data, and better than these `means`.

    The scan's own errors can mirror a shape, so its point is computed again.
    """
    data = problem.data
    weights = data.weights(data.values)
    shapes = problem.diffuse(opposed, np.arange(len(opposed)))
    basis = _orthonormal([np.ones(shapes.shape), shapes], weights)[0]
    along = dot(basis[1], weights * data.values)
    left = np.square(_without(weights * data.values, basis)).sum(axis=1)
    # Without freedom this is NaN, and so is never reached.
    needed = fdtri(1, data.freedom, 1 - _FALSE_ALARMS) * left / max(data.freedom, 1)
    is_better = left < np.square(weights * (data.values - means)).sum(axis=1)
    return (along < 0) & (along**2 > FLAT + needed) & is_better


class _Linearized:
    """The model near each fit's best point, as a linear regression of the residuals on the `slopes`.

    Alpha's slope is the last, unless it is held and the time's is. `errors` are the least noise that can be
    told from the solves' own. The likeliest noise has a variance of `factors` times `sizes` to the `powers`.
    """

    def __init__(self, problem: Problem, points: Array, errors: Array) -> None:
        data, fits = problem.data, np.arange(len(points))
        shapes = problem.nearby(points, fits)
        _, self.scales, self.offsets = problem.project(shapes[0], fits)
        self.means = self.scales[:, None] * shapes[0] + self.offsets[:, None]
        by_alpha, by_time = (shapes[1:3] - shapes[0]) / STEPS[:2, None, None]
        slopes = [
            (shapes[0], True),
            (np.ones(self.means.shape), data.model.offset),
            (shapes[0] * problem.time_fractions, data.growth),
            (by_time, True),
            (by_alpha, data.model.alpha is None),
        ]
        self._slopes = [slope for slope, is_fitted in slopes if is_fitted]
        self._data = data
        self._residuals = data.values - self.means
        self._sizes = abs(self.means) + data.floor
        self._errors = np.maximum(self.scales * errors, EPSILON)
        self.powers, self._factors = self._likeliest_noise()
        self.likeliest_weights = self._sizes ** (-self.powers[:, None] / 2)

    def _likeliest_noise(self) -> tuple[Array, Array]:
        """The power and the factor for each fit: the stated power, unless that is the default.

        A fit passes through a source's value, so no residual shows that value's noise. The others show how
        the noise grows with the mean. The choice is by restricted maximum likelihood.
        """
        data = self._data
        freedom = max(data.freedom, 0)
        powers = np.array([data.power] if data.power or not freedom else sorted(NOISES.values()))
        logs = np.log(self._sizes).sum(axis=1)
        factors, scores = [], []
        for power in powers:
            weights = self._sizes ** (-power / 2)
            basis, lengths = _orthonormal(self._slopes, weights)
            squares = np.square(_without(self._residuals * weights, basis)).sum(axis=1)
            # The floor only tempers the weights: a mean far below it has next to no noise.
            noisy = np.mean((1 - data.floor / self._sizes) ** power, axis=1)
            factors.append(squares / (freedom * noisy + TINY) * bool(freedom))
            scores.append(freedom * np.log(squares + TINY) + power * logs + 2 * np.log(lengths).sum(axis=0))
        best = np.argmin(scores, axis=0)
        return powers[best], np.choose(best, factors)

    def variance_and_error(self) -> tuple[Array, Array]:
        """The variance of the weighted noise along the last slope, and the standard error of its parameter.

        It is the largest of those for the stated noise, for the likeliest, and for noise of each residual's
        own size (HC2).
        """
        weights = self._sizes ** (-self._data.power / 2)
        basis, lengths = _orthonormal(self._slopes, weights)
        squares = np.square(weights * self._residuals)
        stated = squares.sum(axis=1) / max(self._data.freedom, 1)
        likeliest = self._factors[:, None] * self._sizes ** (self.powers[:, None] - self._data.power)
        own = squares / np.maximum(1 - sum(map(np.square, basis)), 1e-6)
        along = np.square(basis[-1])
        of_solves = np.square(self._errors * weights.max(axis=1))
        variance = np.maximum.reduce([stated, dot(along, likeliest), dot(along, own), of_solves])
        return variance, np.where(along.any(axis=1), np.sqrt(variance) / (lengths[-1] * self.scales), np.inf)


def _orthonormal(slopes: list[Array], weights: Array) -> tuple[list[Array], Array]:
    """Gram-Schmidt for each fit: the basis, and the length of what each weighted slope adds to it.

    A slope that adds nothing of its own gets a row of zeros, which a QR factorization would not give it.
    """
    basis: list[Array] = []
    lengths = []
    for slope in (weights * slope for slope in slopes):
        least = _LEAST_OWN_FRACTION * np.linalg.norm(slope, axis=1) + TINY
        own = _without(slope, basis)
        lengths.append(np.maximum(np.linalg.norm(own, axis=1), least))
        basis.append(own / np.where(lengths[-1] > least, lengths[-1], np.inf)[:, None])
    return basis, np.array(lengths)


def _without(rows: Array, basis: list[Array]) -> Array:
    for direction in basis:
        rows = rows - dot(rows, direction)[:, None] * direction
    return rows
