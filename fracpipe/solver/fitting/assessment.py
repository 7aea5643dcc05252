"""How far to trust a fit: the standard error of alpha, and the caveats."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtri

from fracpipe.linalg.arrays import EPSILON, TINY, Array
from fracpipe.solver.fitting.data import NOISES
from fracpipe.solver.fitting.descent import FLAT, STEPS, Problem, descend
from fracpipe.solver.fitting.diffusions import LEAST_ALPHA, TIME_SPACING
from fracpipe.solver.fitting.scan import Scan

TOO_UNCERTAIN = 0.15
"""From this standard error on, the data cannot tell alpha. Such a fit never reports a smaller one."""
RIVAL_VARIANCES = 3**2
"""A fit whose sum of squares is within so many variances of the best one's is about as good."""
# The level of each F test; and that for a term which would raise alpha by `TOO_UNCERTAIN` or more.
_FALSE_ALARMS, _FALSE_ALARMS_IF_GRAVE = 1e-3, 0.03
_ERRORS_TO_REFIT = 2  # So many standard errors must reach the alpha that the likeliest noise gives.
# A derivative of which less than this fraction is its own holds nothing but the differences' error.
_LEAST_OWN_FRACTION = 1e-4

_FALLING = "the data fall where the model rises: fit their negative, with `offset=True`"
_LACKING = {
    "offset": "the residuals show a baseline that the model lacks: try `offset=True`",
    "growth": "the residuals show a growth or decay that the model lacks: try `growth=True`",
}
_RIVALS = "the data cannot tell alpha: others fit them about as well, each with its own rate"
_RATE_AT_AN_END = "the data cannot tell alpha: the best rate lies at an end of those that were tried"
_ALPHA_AT_AN_END = f"the best alpha lies at an end of its range, from {LEAST_ALPHA:g} to 1"


@dataclass(frozen=True)
class Assessment:
    """Each field has an entry for each start, in the data's own unit."""

    scale: Array
    offset: Array
    deviance: Array
    alpha_error: Array
    caveat: list[str]


def assess(problem: Problem, points: Array, errors: Array, scan: Scan) -> Assessment:
    """`problem` is on the nodes, and `errors` are the solves' bounds at the best `points`."""
    data, starts = problem.data, np.arange(len(points))
    linear = _Linearized(problem, points, errors)
    means, scales = linear.means, linear.scales
    # Least squares can end far from where the likeliest noise leads, and no linear model reaches that far.
    second, moved = linear, points.copy()
    if len(own := starts[linear.powers != data.power]):
        weighted = replace(problem, weights=linear.weights)
        moved[own] = descend(weighted, points[own], own, scan.grid.bounds)
        second = _Linearized(weighted, moved, errors)
    alpha_error = np.maximum(linear.standard_error() / scales, abs(moved - points)[:, 0] / _ERRORS_TO_REFIT)
    alpha_error = np.where((alpha_error >= 0) & (data.freedom > 0), alpha_error, np.inf)

    squares = np.square(scan.weights * (data.values - means)).sum(axis=1)
    variance = np.maximum(squares / max(data.freedom, EPSILON), np.square(scales * errors))
    far = abs(scan.grid.alphas - points[:, :1]) > 3 * TOO_UNCERTAIN
    rival = scan.squares.min(axis=2).min(axis=1, where=far, initial=np.inf)
    untold = ~(alpha_error < TOO_UNCERTAIN) | (rival < squares + RIVAL_VARIANCES * variance)
    ends = abs(points[:, None] - scan.grid.bounds).min(axis=1)
    doubts = np.select(
        [untold, ends[:, 1] < TIME_SPACING, ends[:, 0] < 1e-6],
        [_RIVALS, _RATE_AT_AN_END, _ALPHA_AT_AN_END],
        "",
    )
    falling = _is_falling(problem, scan, squares)
    caveats = [
        "; ".join(filter(None, [*([_FALLING] if falls else map(_LACKING.get, lacking)), doubt]))
        for falls, lacking, doubt in zip(falling, second.lacking(), doubts.tolist(), strict=True)
    ]
    alpha_error = np.where(untold, np.maximum(alpha_error, TOO_UNCERTAIN), alpha_error)
    return Assessment(scales, linear.offsets, data.deviance(means), alpha_error, caveats)


def _is_falling(problem: Problem, scan: Scan, squares: Array) -> Array:
    """Whether a negative scale explains the data, and better than the fit that left these `squares`.

    The scan's own errors can mirror a shape, so its point is computed again.
    """
    data, starts = problem.data, np.arange(len(squares))
    shapes = problem.diffuse(scan.opposed, starts)
    basis = _orthonormal([np.ones(shapes.shape), shapes], scan.weights)[0]
    along, left = basis[1] @ (scan.weights * data.values), _without(scan.weights * data.values, basis)
    left = np.square(left).sum(axis=1)
    return (
        (along < 0)
        & (along**2 > FLAT + _critical(data.freedom) * left / max(data.freedom, 1))
        & (left < squares)
    )


class _Linearized:
    """The model near each start's best point, as a linear regression of the residuals on the `slopes`.

    Alpha's slope is the last. `absent` has those of the terms that the model was not given, and `errors`
    the least noise that can be told from the solves' own. The likeliest noise has a variance of `factors`
    times `sizes` to the `powers`, and gives the `weights`.
    """

    def __init__(self, problem: Problem, points: Array, errors: Array) -> None:
        data, starts = problem.data, np.arange(len(points))
        shapes = problem.nearby(points, starts)
        _, self.scales, self.offsets = problem.project(shapes[0], starts)
        self.means = self.scales[:, None] * shapes[0] + self.offsets[:, None]
        by_alpha, by_time = (shapes[1:3] - shapes[0]) / STEPS[:2, None, None]
        self._absent = {"offset": np.ones(self.means.shape), "growth": shapes[0] * problem.time_fractions}
        asked = [self._absent.pop(name) for name in list(self._absent) if getattr(data, name)]
        if not data.has_several_times:
            del self._absent["growth"]
        self._data, self._slopes = data, [shapes[0], *asked, by_time, by_alpha]
        self._residuals, self._sizes = data.values - self.means, abs(self.means) + data.floor
        self._errors = np.maximum(self.scales * errors, EPSILON)
        self._freedom = max(data.freedom - len(self._absent), 0)
        self.powers, self._factors = self._likeliest_noise()
        self.weights = self._sizes ** (-self.powers[:, None] / 2)

    def _likeliest_noise(self) -> tuple[Array, Array]:
        """The power and the factor for each start: the stated power, unless that is the default.

        A fit passes through a source's value, so no residual shows that value's noise. The others show how
        the noise grows with the mean. The choice is by restricted maximum likelihood, with the absent
        terms included, lest they pass for noise.
        """
        chosen = self._data.power or not self._freedom
        powers = np.array([self._data.power] if chosen else sorted(NOISES.values()))
        logs, factors, scores = np.log(self._sizes).sum(axis=1), [], []
        for power in powers:
            weights = self._sizes ** (-power / 2)
            basis, lengths = _orthonormal([*self._slopes, *self._absent.values()], weights)
            squares = np.square(_without(self._residuals * weights, basis)).sum(axis=1)
            # The floor only tempers the weights: a mean far below it has next to no noise.
            noisy = np.mean((1 - self._data.floor / self._sizes) ** power, axis=1)
            factors.append(squares / (self._freedom * noisy + TINY) * bool(self._freedom))
            scores.append(
                self._freedom * np.log(squares + TINY) + power * logs + 2 * np.log(lengths).sum(axis=0)
            )
        best = np.argmin(scores, axis=0)
        return powers[best], np.choose(best, factors)

    def standard_error(self) -> Array:
        """Of alpha times the scale: the largest of those for the stated noise, for the likeliest, and for
        noise of each residual's own size (HC2)."""
        weights = self._sizes ** (-self._data.power / 2)
        basis, lengths = _orthonormal(self._slopes, weights)
        squares, freedom = np.square(weights * self._residuals), 1 - sum(map(np.square, basis))
        variances = (
            squares.sum(axis=1, keepdims=True) / max(self._data.freedom, 1),
            self._factors[:, None] * self._sizes ** (self.powers[:, None] - self._data.power),
            squares / np.maximum(freedom, 1e-6),
        )
        noise = np.sqrt(np.max([(np.square(basis[-1]) * each).sum(axis=1) for each in variances], axis=0))
        noise = np.maximum(noise, self._errors * weights.max(axis=1))
        return np.where(basis[-1].any(axis=1), noise / lengths[-1], np.inf)

    def lacking(self) -> list[list[str]]:
        """For each start, the absent terms that an F test asks for: the clearer, and the other beside it."""
        names, weights = list(self._absent), self.weights
        basis = _orthonormal(self._slopes, weights)[0]
        residuals = _without(self._residuals * weights, basis)

        def gain(*slopes: Array) -> Array:
            directions = _orthonormal(list(slopes), weights, basis)[0][len(basis) :]
            return np.square([(one * residuals).sum(axis=1) for one in directions]).sum(axis=0)

        def shift(slope: Array) -> Array:
            """What this term changes in alpha times the scale."""
            wider, lengths = _orthonormal([*self._slopes[:-1], slope, self._slopes[-1]], weights)
            return (wider[-1] * residuals).sum(axis=1) / lengths[-1]

        if not names:
            return [[] for _ in weights]
        # Under other weights than the fit's, the regression moves the means. A relative move d leaves about
        # d^2 / 2 that a linear model cannot follow, and that must not pass for an absent term.
        moves = self._residuals * weights - residuals
        curvature = np.linalg.norm(moves**2 / (2 * weights * self._sizes), axis=1)
        noise = np.maximum(np.sqrt(self._factors), self._errors * weights.max(axis=1))
        needed = _critical(self._freedom) * noise**2 + curvature**2
        gains = np.array([gain(slope) for slope in self._absent.values()])
        first = gains.max(axis=0)
        # On a dense graph a baseline passes for long jumps, so a faint trace of it may hide a large bias.
        shifts = [shift(slope) for slope in self._absent.values()]
        is_grave = np.choose(gains.argmax(axis=0), shifts) >= TOO_UNCERTAIN * self.scales
        enough = _critical(self._freedom, np.where(is_grave, _FALSE_ALARMS_IF_GRAVE, _FALSE_ALARMS))
        second = gain(*self._absent.values()) - first if len(names) > 1 else 0
        counts = np.where(second > needed, 2, first > enough * noise**2 + curvature**2)
        return [
            [names[k] for k in order[:count]]
            for order, count in zip(np.argsort(-gains.T), counts, strict=True)
        ]


def _critical(freedom: int, level: Array | float = _FALSE_ALARMS) -> Array:
    """What one more term must explain, in variances. It is NaN, and so never reached, without freedom."""
    return np.asarray(fdtri(1, freedom, 1 - level))


def _orthonormal(
    slopes: list[Array], weights: Array, given: Sequence[Array] = ()
) -> tuple[list[Array], Array]:
    """Gram-Schmidt for each start: the basis, and the length of what each weighted slope adds to it.

    A slope that adds nothing of its own gets a row of zeros, which a QR factorization would not give it.
    """
    basis, lengths = list(given), []
    for slope in (weights * slope for slope in slopes):
        least, own = _LEAST_OWN_FRACTION * np.linalg.norm(slope, axis=1) + TINY, _without(slope, basis)
        lengths.append(np.maximum(np.linalg.norm(own, axis=1), least))
        basis.append(own / np.where(lengths[-1] > least, lengths[-1], np.inf)[:, None])
    return basis, np.array(lengths)


def _without(rows: Array, basis: list[Array]) -> Array:
    for direction in basis:
        rows = rows - np.einsum("...i,...i->...", rows, direction)[:, None] * direction
    return rows
