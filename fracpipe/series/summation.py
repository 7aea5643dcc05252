"""Sums a Newton series for one group of starts, and keeps account of every error.

docs/methods/series.md has the derivation.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from fracpipe.families.family import Family, FractionalFamily
from fracpipe.families.limit import FEW_ROUNDINGS, limit_error
from fracpipe.linalg.arrays import EPSILON, TINY, Array, in_lanes
from fracpipe.linalg.nullspace import NullSpace
from fracpipe.linalg.recurrence import Limits, Products, Recurrence
from fracpipe.linalg.shifted import DirectSolver, ShiftedSolver
from fracpipe.linalg.stopping import Stop
from fracpipe.linalg.threads import side_by_side
from fracpipe.series.newton import NewtonSeries, Terms
from fracpipe.series.plan import Observation
from fracpipe.series.quadrature import ROUNDING_FLOOR
from fracpipe.series.steps import NO_STEPS

# An error below this fraction of what is allowed, or of the floor, is not worth any more work.
_NEGLIGIBLE = 1 / 30
_LOOSEST_SOLVE = 0.03
# Inexact solves may use this fraction of the error that is allowed. The rest is for the steps after them.
_FRACTION_OF_THE_RESIDUALS = 0.75
# A ratio whose square is found as a difference of squares is no more accurate than this.
_LEAST_RATIO = EPSILON**0.25


class StepErrors(NamedTuple):
    """By step and start: the norm of v before the step, its rounding error, and its solve's residual."""

    size: Array
    rounding: Array
    residual: Array


class Summation:
    """The error, by case and start, is the `floor` plus the remainder. More steps lower only the second.

    It is given a batch of terms by `begin`, takes as many rounds of them as it is told to, and accounts for
    those in `settle`. With `keep`, it keeps the vectors of the terms.
    """

    _size: Array
    _spare: Array

    def __init__(
        self,
        null: NullSpace,
        family: FractionalFamily,
        starts: Array,
        allowed: Array,
        threads: int,
        keep: bool,
    ) -> None:
        self._null, self._family, self._allowed, self._norm = null, family, allowed, null.laplacian.norm
        (self._limit, self._carrier), self._count = null.limit_and_carrier(starts), starts.shape[1]
        self.start_size, self._projection_error = self._norm(starts), null.projection_error(self._limit)
        self._products = Products(null.laplacian, threads)
        self._recurrence = Recurrence(self._products, in_lanes(starts - self._limit), len(family), keep=keep)
        self.floor, self._gain = self._error_of_limit(family), family.gain() + family.at_zero()
        self._spent_on_residuals, self._low_pass_energy, self._slowest = (
            np.zeros(allowed.shape),
            np.zeros(0),
            math.inf,
        )
        self._settled: list[StepErrors] = []
        self.taken = NO_STEPS
        self._measure()

    def error_ratio(self) -> Array:
        """By case: how many times too large the remainder is."""
        return (self._gain[:, None] * self._size / self._spare).max(axis=1)

    def begin(self, terms: Terms) -> None:
        self._terms, self._solves = terms, np.flatnonzero(np.isfinite(terms.steps.shift)).tolist()
        self._errors = StepErrors(*(np.zeros((len(terms.steps), self._count)) for _ in StepErrors._fields))
        self._overlaps = np.zeros((len(terms.steps), 3))  # as the kernels' `Overlap`
        # The solves of a batch share half of what is left, and less in a series that has gone on for long.
        per_share = max(2 * len(self._solves), len(self.taken), 1) / self._spare
        # By step and start: how many shares an error of 1 takes, in the case that can bear it least.
        self._of_residual, self._of_rounding = (
            (factors[:, :, None] * per_share).max(axis=1) for factors in (terms.residual, terms.rounding)
        )
        self.done = 0
        """The steps of the batch so far."""

    def take_round(self, solver: ShiftedSolver, threads: int, accept_inexact: bool) -> Stop | None:
        """A round of solves, or all the products up to the next. A round whose solves fall short is left."""
        steps, first = self._terms.steps, self.done
        if first in self._solves:
            part = slice(first, int(steps.last[first]) + 1)
            if stop := self._solve(part, solver, threads, accept_inexact):
                return stop
        else:
            self._multiply(part := slice(first, next((j for j in self._solves if j > first), len(steps))))
        self.done, self._gain = part.stop, self._terms.remainder[part.stop - 1]
        return None

    def take_batch(self, solver: DirectSolver, margin: float, most_growth: float) -> None:
        """Rounds in one call of a kernel, which is quicker on a small graph and lets other threads run.

        It ends where the remainder is `margin` times smaller than it must be, where v has grown too much, or
        before a solve that must be refined.
        """
        terms, steps, solves = self._terms, self._terms.steps, self._solves
        if self._recurrence.waits or len(set(shifts := steps.shift[solves].tolist())) > solver.kept:
            return
        rounding = np.full((len(steps), 1), FEW_ROUNDINGS * self._null.laplacian.radius)
        rounding[solves, 0] = list(map(solver.rounding, shifts))
        most = np.where(steps.shift[:, None] < math.inf, 1 / (rounding * self._of_rounding), math.inf)
        enough = (self._spare / terms.remainder[:, :, None]).min(axis=1) / margin
        limits = Limits(most, enough, most_growth)
        after = self._recurrence.follow(steps.struct, solver, limits, terms.coefficient, self._overlaps)
        if done := len(after):
            sizes = np.vstack([self._size, after[:, : self._count]])
            self._errors.size[:done] = before = sizes[steps.last.searchsorted(steps.last[:done])]
            self._errors.rounding[:done] = rounding[:done] * before
            self.done, self._gain, self._size = done, terms.remainder[done - 1], sizes[-1]

    def growth(self) -> float:
        """How many times the 2-norm of v has grown, from the batch's first solve to its latest."""
        squares = [square for square in self._overlaps[:, 0].tolist() if square > 0]
        return math.sqrt(squares[-1] / squares[0]) if squares else 1.0

    def settle(self) -> Terms:
        """Returns the terms that it took."""
        terms = self._terms.before(self.done)
        self._settled.append(errors := StepErrors(*(values[: self.done] for values in self._errors)))
        self.floor, self.taken = self.floor + _error_of_steps(terms, errors), self.taken.then(terms.steps)
        self._measure()
        self._observe(terms.steps.shift, *self._overlaps[: self.done].T)
        return terms

    def observation(self, error_ratio: Array) -> Observation:
        length = self._norm.length(v := self._recurrence.v) + TINY
        if len(self._low_pass_energy) and not self._solves:
            # Products show no eigenvalue as solves do. But v tends to its slowest mode, which one more shows.
            self._slowest = min(self._slowest, self._norm.length(self._products.shifted(v, 0.0)) / length)
        return Observation(error_ratio, length, self._slowest, self._low_pass_energy)

    def quadrature_error_allowed(self) -> Array:
        """For `NewtonSeries.extend`."""
        floor = ROUNDING_FLOOR * np.outer(self._family.gain(), self.start_size)
        return (np.maximum(_NEGLIGIBLE * self._spare, floor) / (self._size + TINY)).min(axis=1)

    def result(self) -> tuple[Array, Array]:
        """The values by case, node and start; and their errors."""
        sums = self._recurrence.sums()[..., : self._count]
        for case, at_zero in zip(sums, self._family.at_zero(), strict=True):
            case += at_zero * self._limit - self._null.conserved(case, self._carrier)
        return sums, self.floor + np.outer(self._gain, self._size)

    def kept_vectors(self) -> tuple[Array, Array]:
        """For a single start: its limit, and the terms' vectors as rows. It must follow `result`."""
        vectors = np.vstack([np.empty((0, len(self._limit))), *self._recurrence.terms]).T
        return self._limit[:, 0], (vectors - self._null.conserved(vectors, self._carrier)).T

    def weigh(self, lowest: float, family: Family) -> tuple[Array, Array]:
        """The coefficients of those vectors for another family, and its errors."""
        assert isinstance(family, FractionalFamily)
        error = self._error_of_limit(family)[:, 0]
        if not len(self.taken):
            return np.zeros((len(family), 0)), error + (family.gain() + family.at_zero()) * self._size
        errors = StepErrors(*map(np.vstack, zip(*self._settled, strict=True)))
        allowed = _NEGLIGIBLE * self._allowed.min() / 2 / max(errors.size[0, 0], self.start_size[0])
        series = NewtonSeries(family, self._null.laplacian.radius, lowest)
        terms = series.extend(self.taken, np.maximum(allowed, ROUNDING_FLOOR * family.gain()))
        error += _error_of_steps(terms, errors)[:, 0] + terms.remainder[-1] * self._size
        return terms.coefficient.T, error

    def _measure(self) -> None:
        """Mass that rounding has put into v is taken out first, as it is from the result."""
        v, allowed = self._recurrence.v, self._allowed
        v[:, : self._count] -= self._null.conserved(v[:, : self._count], self._carrier)
        self._size = self._norm(v)[: self._count]
        self._spare = np.maximum(allowed - self.floor, _NEGLIGIBLE * np.maximum(allowed, self.floor))

    def _error_of_limit(self, family: FractionalFamily) -> Array:
        negligible = _NEGLIGIBLE * (self._allowed / (self.start_size + TINY)).min()
        error = limit_error(family, self._null, negligible, gain := family.gain())
        return error[:, None] * self.start_size + gain[:, None] * self._projection_error

    def _multiply(self, part: slice) -> None:
        steps, before = self._terms.steps, self._errors.size[part]
        sizes = self._recurrence.multiply(steps.node[part], steps.gamma[part], self._terms.coefficient[part])
        before[0], before[1:], self._size = self._size, sizes[:-1, : self._count], sizes[-1, : self._count]
        self._errors.rounding[part] = FEW_ROUNDINGS * self._null.laplacian.radius * before

    def _solve(self, part: slice, solver: ShiftedSolver, threads: int, accept_inexact: bool) -> Stop | None:
        terms, errors, v, count = self._terms, self._errors, self._recurrence.v, self._count
        solutions = self._recurrence.space_for(part.stop - part.start)
        errors.size[part] = size = self._size

        def solve(step: int) -> None:
            shift, x = float(terms.steps.shift[step]), solutions[step - part.start]
            if isinstance(solver, DirectSolver):
                solver.prepare(shift)(v, x, 0.0)
                rounding = solver.rounding(shift) * size
                too_large = max((rounding * self._of_rounding[step]).tolist()) > 1
                errors.rounding[step] = solver.refine(shift, v, x)[:count] if too_large else rounding
                errors.residual[step] = 0
            else:
                allowed = 1 / max(1 / _LOOSEST_SOLVE, *(size * self._of_residual[step]).tolist())
                errors.residual[step] = cast(Array, solver.prepare(shift)(v, x, allowed))[:count]

        side_by_side(solve, range(part.start, part.stop), threads)
        if solver.cut_short:
            return Stop.BUDGET
        if not isinstance(solver, DirectSolver):
            spent = self._spent_on_residuals + terms.residual[part].T @ errors.residual[part]
            most = _FRACTION_OF_THE_RESIDUALS * np.maximum(self._allowed, self.floor)
            if not accept_inexact and (spent > most).any():
                return Stop.INEXACT_SOLVES
            self._spent_on_residuals = spent
        sizes = self._recurrence.combine(terms.steps.struct, part, terms.coefficient, self._overlaps)
        self._size = sizes[:count]
        return None

    def _observe(self, shift: Array, square: Array, low_pass_energy: Array, along: Array) -> None:
        low_pass_energy = np.where(low_pass_energy > 0, low_pass_energy, math.nan)
        # For a mode with the eigenvalue m and x = (M + shift)^-1 v, |v - shift x| / |shift x| is |m| / shift.
        ratio = np.sqrt(np.maximum(1 + (square - 2 * along) / low_pass_energy, _LEAST_RATIO**2))
        self._low_pass_energy = low_pass_energy / square
        self._slowest = float(np.fmin.reduce(shift * ratio, initial=self._slowest))


def _error_of_steps(terms: Terms, errors: StepErrors) -> Array:
    """By case and start: all of the error but the remainder. The steps' roundings are independent."""
    of_coefficients = terms.quadrature_error + EPSILON * abs(terms.coefficient)
    of_terms = of_coefficients.T @ (terms.steps.term_size[:, None] * errors.size)
    rounding = np.sqrt(np.square(terms.rounding).T @ np.square(errors.rounding))
    return of_terms + terms.residual.T @ errors.residual + rounding
