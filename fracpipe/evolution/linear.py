"""Models without a reaction, by Krylov approximations of the exponential. One run gives its own error.

docs/methods/evolution.md derives that error from the residual.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import expm

from fracpipe.evolution.basis import FRACTION_OF_A_PRODUCT, Basis
from fracpipe.evolution.diffusion import RelaxedProducts
from fracpipe.evolution.model import Model
from fracpipe.families.limit import result_rounding
from fracpipe.families.models import mean_survival
from fracpipe.linalg.arrays import HUGE, TINY, Array
from fracpipe.routes.interface import Answer

# The products grow with the stiffness, which is the span times the fastest rate. Beyond these, implicit steps
# are the cheaper on the roads of `python -m benchmarks.survey`.
_MOST_STIFFNESS_IF_LOCAL = 2e4
_MOST_STIFFNESS_IF_FRACTIONAL = 2e3
# At alpha = 1 a check of the error takes longer than a product on a small graph.
_PRODUCTS_PER_CHECK_IF_LOCAL = 4
# A step is sampled once in each time scale of its fastest rate, within these limits. Both are powers of two,
# and the exponential of the second does not overflow.
_FEWEST_SAMPLES = 32
_MOST_SAMPLES = 512
# Over one sample, the later terms of the exponential's series are below rounding.
_TAYLOR_TERMS = 18
# About the relative error that rounding adds in each time scale of the fastest rate, with a margin.
_ROUNDING_PER_TIME_SCALE = 1e-13


def suits(model: Model, u0: Array, end: float, tol: float) -> bool:
    """Whether the model is linear, not too stiff, and unlikely to shrink into the rounding of its start."""
    if model.reaction:
        return False
    stiffness = end * (model.fastest_diffusion + abs(model.decay).max())
    if stiffness > (_MOST_STIFFNESS_IF_LOCAL if model.alpha == 1 else _MOST_STIFFNESS_IF_FRACTIONAL):
        return False
    reachable = _ROUNDING_PER_TIME_SCALE * (1 + stiffness)
    return bool(tol * _Sizes(model, u0, model.source).likely_fraction(end).min() > reachable)


def propagate(
    model: Model, u0: Array, times: Array, tolerance: float, report: Callable[[float], None]
) -> Answer:
    """The states at rising positive times, each with its error and its norm.

    The `tolerance` is relative to a guess at those norms, so the caller must check the result. The error is
    infinite or NaN at the times that the steps could not reach.
    """
    products = RelaxedProducts(model)
    states = np.zeros((len(times), *u0.shape))
    errors = np.full((len(times), len(u0)), math.inf)
    t = 0.0
    u = u0
    error = np.zeros(len(u0))
    steps = 0
    while t < times[-1] and model.norms(u).sum() < HUGE:
        left = times[-1] - t
        step = _Step(model, products, u, left, tolerance * (left / times[-1]))
        end = times[-1] if step.length == left else t + step.length
        if end == t:
            break
        inside = slice(*times.searchsorted([t, end], side="right"))
        offsets = np.append(times[inside] - t, step.length)
        found, added = step.at(offsets)
        carried = error * np.exp(-np.outer(offsets, model.least_decay)) + added
        states[inside] = found[:-1]
        errors[inside] = carried[:-1]
        t = end
        u = found[-1]
        error = carried[-1]
        steps += 1
        report(float(t))
    sizes = model.norms(states)
    errors = np.where(sizes < HUGE, errors + result_rounding(u0.shape[1]) * sizes, math.nan)
    return Answer(states.swapaxes(1, 2), errors, steps, "Krylov steps", sizes=sizes)


class _Sizes:
    """What each species' norm can become in a further time, from the state `u` and with this `source`."""

    def __init__(self, model: Model, u: Array, source: Array) -> None:
        self._model = model
        self._free = model.norms(u * model.free)[:, None]
        self._held = model.norms(u * ~model.free)[:, None]
        self._inflow = model.norms(source * model.free)
        self.is_forced = (self._inflow > 0) | (self._held[:, 0] > 0)
        """By species: whether a source or a held value feeds it."""

    def largest(self, times: Array) -> Array:
        """By species and time: about the norm if all nodes had the least decay."""
        return self._with_decay(self._model.least_decay, times)

    def likely_fraction(self, time: float) -> Array:
        """By species: about what is left of the largest norm, with the decays as they are."""
        times = np.array([time])
        likely = self._with_decay(self._model.mean_decay, times)
        return ((likely + TINY) / (self.largest(times) + TINY))[:, 0]

    def _with_decay(self, decay: Array, times: Array) -> Array:
        loss = np.outer(decay, times)
        return self._free * np.exp(-loss) + self._inflow[:, None] * times * mean_survival(loss) + self._held


class _Course:
    """The coefficients of the solution in a basis, at the even `times` from 0 to at most `longest`.

    `coefficients` is by species, time and vector.
    """

    def __init__(self, basis: Basis, least_decay: Array, longest: float) -> None:
        size = basis.size
        self._projected = basis.hessenberg[:, :-1]
        self._decay = least_decay
        fastest = max(abs(self._projected).sum(axis=1).max(), abs(least_decay).max(), TINY)
        span = min(longest, _MOST_SAMPLES / fastest)
        doublings = math.ceil(math.log2(max(span * fastest, _FEWEST_SAMPLES)))
        self._spacing = span / 2**doublings
        self.times = self._spacing * np.arange(2**doublings + 1)
        advance = expm(-self._spacing * self._projected).swapaxes(1, 2)
        first = np.zeros((len(advance), 1, size))
        first[..., 0] = 1
        later = first @ advance
        for _ in range(doublings):
            later = np.concatenate([later, later @ advance], axis=1)
            advance = advance @ advance
        self.coefficients = np.concatenate([first, later], axis=1)

    def accumulated(self, rates: Array) -> Array:
        """By species and time: what the least decay leaves of errors that arise at these rates."""
        survival = np.exp(-np.outer(self._decay, self.times))
        undamped = rates / survival
        totals = np.zeros(rates.shape)
        totals[:, 1:] = np.maximum(undamped[:, :-1], undamped[:, 1:]).cumsum(axis=1)
        return self._spacing * totals * survival

    def coefficients_at(self, times: Array) -> Array:
        """Between the samples, by Taylor's series from the nearest one."""
        nearest = np.rint(times / self._spacing).astype(int)
        offsets = (times - self.times[nearest])[:, None]
        term = self.coefficients[:, nearest]
        total = term
        for power in range(1, _TAYLOR_TERMS if offsets.any() else 1):
            term = term @ self._projected.swapaxes(1, 2) * (-offsets / power)
            total = total + term
        return total


class _Step:
    """One basis from the state `u`, which serves for the time `length`. That is 0 if it serves for none.

    The step ends no later than the time that is `left`. If it gets that far, it adds an error of about
    `tolerance` times the norm that each species will have then, and otherwise less in proportion.
    Within the step, each species is measured in a unit that its norm exceeds only by growth.
    """

    def __init__(
        self, model: Model, products: RelaxedProducts, u: Array, left: float, tolerance: float
    ) -> None:
        self._model = model
        self._products = products
        self._unit = model.norms(u) + model.norms(model.source * model.free) * left + TINY
        start = u / self._unit[:, None]
        self._source = model.source / self._unit[:, None]
        sizes = _Sizes(model, start, self._source)
        tolerances = tolerance * sizes.likely_fraction(left)
        # A source counts as a part of the first vector's slope, so that vector's coefficient must stay at 1.
        self._basis = basis = Basis(model, start, apart=sizes.is_forced)
        # A defect acts for the whole step. Growth magnifies it as it does the result, and so allows no more.
        final_size = np.minimum(sizes.largest(np.array([left]))[:, 0], 1)
        allowed_defect = FRACTION_OF_A_PRODUCT * tolerances * final_size / left
        while True:
            self._extend(allowed_defect)
            course = _Course(basis, model.least_decay, left)
            allowed_error = np.outer(tolerances, course.times / left) * sizes.largest(course.times)
            # The residual is the newest vector, times its coupling to the last and that one's coefficient.
            coupling = basis.hessenberg[:, -1, -1]
            last_weight = course.accumulated(abs(course.coefficients[..., -1]))
            self._truncation = coupling[:, None] * last_weight
            is_within = np.logical_and.accumulate((self._truncation <= allowed_error).all(axis=0))
            if is_within[-1] or basis.size == basis.capacity:
                break
            # A vector whose coefficient stays small can have a large defect. This guess at it is Taylor's.
            next_weight = last_weight[:, -1] * np.minimum(coupling * course.times[-1] / basis.size, 1)
            allowed_defect = FRACTION_OF_A_PRODUCT * allowed_error[:, -1] / (next_weight + TINY)
        self._course = course
        self.length = float(course.times.max(where=is_within, initial=0))

    def at(self, times: Array) -> tuple[Array, Array]:
        """The states at these times after the step's start, and the errors that it has added by then."""
        basis = self._basis
        course = self._course
        states = course.coefficients_at(times) @ basis.vectors[:, :-1]
        rates = (abs(course.coefficients) @ basis.defect[..., None])[..., 0]
        at_samples = self._truncation + course.accumulated(rates)
        errors = np.column_stack([np.interp(times, course.times, row) for row in at_samples])
        return states.swapaxes(0, 1) * self._unit[:, None], errors * self._unit * self._model.magnification

    def _extend(self, allowed_defect: Array) -> None:
        """Add the vectors up to the next check of the error."""
        model = self._model
        basis = self._basis
        wanted = _PRODUCTS_PER_CHECK_IF_LOCAL if model.alpha == 1 else 1
        for _ in range(min(wanted, basis.capacity - basis.size)):
            image, error = self._products(basis.newest, allowed_defect)
            if basis.size == 0:
                image -= self._source
            image[:, model.held] = 0
            basis.extend(image, error, allowed_defect)
