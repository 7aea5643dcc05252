"""Sums a Newton series for one group of starts, and keeps account of every error.

docs/methods/series.md has the derivation.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from fracpipe.families.family import Family, FractionalFamily
from fracpipe.families.limit import FEW_ROUNDINGS, limit_error
from fracpipe.linalg.arrays import EPSILON, TINY, Array, in_lanes
from fracpipe.linalg.kernels.batch import Batch
from fracpipe.linalg.nullspace import NullSpace
from fracpipe.linalg.recurrence import Products, Recurrence
from fracpipe.linalg.shifted import DirectSolver, IterativeSolver, ShiftedSolver
from fracpipe.linalg.stopping import Stop
from fracpipe.linalg.threads import side_by_side
from fracpipe.series.kept import KeptSeries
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
        self._null = null
        self._family = family
        self._allowed = allowed
        self._norm = null.laplacian.norm
        self._count = starts.shape[1]
        self._limit, self._carrier = null.limit_and_carrier(starts)
        self.start_size = self._norm(starts)
        self._projection_error = null.projection_error(self._limit)
        self._products = Products(null.laplacian, threads)
        self._recurrence = Recurrence(self._products, in_lanes(starts - self._limit), len(family), keep=keep)
        self._rounding_of_a_product = FEW_ROUNDINGS * null.laplacian.radius

        self.taken = NO_STEPS
        self.floor = self._error_of_limit(family)
        # By case: the remainder is at most this times the norm of v.
        self._gain = family.gain() + family.at_zero()
        self._spent_on_residuals = np.zeros(allowed.shape)
        self._settled: list[StepErrors] = []
        self._low_pass_energy = np.zeros(0)
        self._slowest = math.inf
        self._measure()

    def error_ratio(self) -> Array:
        """By case: how many times too large the remainder is."""
        return (self._gain[:, None] * self._size / self._spare).max(axis=1)

    def begin(self, terms: Terms, margin: float, most_growth: float) -> None:
        """It ends once the remainder is `margin` times smaller than it must be, or v has grown too much."""
        self._terms = terms
        self.done = 0
        """The steps of the batch so far."""
        self._solves = np.flatnonzero(np.isfinite(terms.steps.shift)).tolist()
        self._errors = StepErrors(*np.zeros((3, len(terms.steps), self._count)))
        self._overlaps = np.zeros((len(terms.steps), 3))
        # The solves of a batch share half of what is left, and less in a series that has gone on for long.
        per_share = max(2 * len(self._solves), len(self.taken), 1) / self._spare
        # By step and start: how many shares an error of 1 takes, in the case that can bear it least.
        self._shares_of_residual = (terms.residual[:, :, None] * per_share).max(axis=1)
        shares_of_rounding = (terms.rounding[:, :, None] * per_share).max(axis=1)
        enough = (self._spare / terms.remainder[:, :, None]).min(axis=1) / margin
        self._batch = Batch(shares_of_rounding, enough, most_growth, self._overlaps)

    def batch_has_ended(self) -> bool:
        """Whether the rest of the batch is needless, or was planned for another spectrum."""
        return self._batch.ends_after(self.done - 1, self._size)

    def take_round(self, solver: ShiftedSolver, threads: int, accept_inexact: bool) -> Stop | None:
        """A round of solves, or all the products up to the next. A round whose solves fall short is left."""
        steps = self._terms.steps
        first = self.done
        if first in self._solves:
            end = int(steps.last[first]) + 1
            stop = self._solve(slice(first, end), solver, threads, accept_inexact)
            if stop:
                return stop
        else:
            end = next((step for step in self._solves if step > first), len(steps))
            self._multiply(slice(first, end))
        self._advance_to(end)
        return None

    def take_batch(self, solver: DirectSolver) -> None:
        """Rounds in one call of a kernel, which is quicker on a small graph and lets other threads run.

        It stops where the batch ends, or before a solve that must be refined.
        """
        steps = self._terms.steps
        shifts = steps.shift[self._solves].tolist()
        if self._recurrence.waits or len(set(shifts)) > solver.kept:
            return
        rounding = np.full(len(steps), self._rounding_of_a_product)
        rounding[self._solves] = [solver.rounding(shift) for shift in shifts]
        norms = np.zeros((len(steps) + 1, self._recurrence.v.shape[1]))
        norms[0, : self._count] = self._size
        done = self._recurrence.take_batch(
            steps.table, steps.shift, solver, rounding, self._terms.coefficient, self._batch, norms
        )
        if done == 0:
            return
        first_of_round = steps.last.searchsorted(steps.last[:done])
        before = norms[first_of_round, : self._count]
        self._errors.size[:done] = before
        self._errors.rounding[:done] = rounding[:done, None] * before
        self._size = norms[done, : self._count]
        self._advance_to(done)

    def settle(self) -> Terms:
        """Account for the steps of the batch that were taken, and return their terms."""
        terms = self._terms.before(self.done)
        errors = StepErrors(*(values[: self.done] for values in self._errors))
        self._settled.append(errors)
        self.floor = self.floor + _error_of_steps(terms, errors)
        self.taken = self.taken.then(terms.steps)
        self._measure()
        self._observe(terms.steps.shift, *self._overlaps[: self.done].T)
        return terms

    def observation(self, error_ratio: Array) -> Observation:
        v = self._recurrence.v
        length = self._norm.length(v) + TINY
        if len(self._low_pass_energy) and not self._solves:
            # Products show no eigenvalue as solves do. But v tends to its slowest mode, which one more shows.
            image = self._products.shifted(v, 0.0)
            self._slowest = min(self._slowest, self._norm.length(image) / length)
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

    def kept_series(self) -> KeptSeries:
        """It must follow `result`, and takes the terms over."""
        limit = in_lanes(self._limit)
        vectors = np.vstack([limit.reshape(1, -1), *self._recurrence.terms]).reshape(-1, *limit.shape)
        self._recurrence.terms.clear()
        nothing = np.empty((0, self._count))
        return KeptSeries(
            self.taken,
            vectors,
            remainder=self._size,
            residual=np.vstack([nothing, *(errors.residual for errors in self._settled)]),
            rounding=np.vstack([nothing, *(errors.rounding for errors in self._settled)]),
            error_of_limit=(self._null.rounding + FEW_ROUNDINGS) * self.start_size + self._projection_error,
            imbalance=self._null.imbalance * self.start_size,
        )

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

    def _advance_to(self, step: int) -> None:
        self.done = step
        self._gain = self._terms.remainder[step - 1]

    def _measure(self) -> None:
        """Mass that rounding has put into v is taken out first, as it is from the result."""
        v = self._recurrence.v
        in_use = v[:, : self._count]
        in_use -= self._null.conserved(in_use, self._carrier)
        self._size = self._norm(v)[: self._count]
        negligible = _NEGLIGIBLE * np.maximum(self._allowed, self.floor)
        self._spare = np.maximum(self._allowed - self.floor, negligible)

    def _error_of_limit(self, family: FractionalFamily) -> Array:
        negligible = _NEGLIGIBLE * (self._allowed / (self.start_size + TINY)).min()
        gain = family.gain()
        error = limit_error(family, self._null, negligible, gain)
        return error[:, None] * self.start_size + gain[:, None] * self._projection_error

    def _multiply(self, part: slice) -> None:
        steps = self._terms.steps
        norms = self._recurrence.multiply(steps.node[part], steps.gamma[part], self._terms.coefficient[part])
        before = self._errors.size[part]
        before[0] = self._size
        before[1:] = norms[:-1, : self._count]
        self._errors.rounding[part] = self._rounding_of_a_product * before
        self._size = norms[-1, : self._count]

    def _solve(self, part: slice, solver: ShiftedSolver, threads: int, accept_inexact: bool) -> Stop | None:
        terms = self._terms
        solutions = self._recurrence.space_for(part.stop - part.start)
        self._errors.size[part] = self._size

        def solve(step: int) -> None:
            x = solutions[step - part.start]
            if isinstance(solver, DirectSolver):
                self._solve_directly(step, solver, x)
            else:
                self._solve_iteratively(step, solver, x)

        side_by_side(solve, range(part.start, part.stop), threads)
        if solver.cut_short:
            return Stop.BUDGET
        if not isinstance(solver, DirectSolver):
            spent = self._spent_on_residuals + terms.residual[part].T @ self._errors.residual[part]
            most = _FRACTION_OF_THE_RESIDUALS * np.maximum(self._allowed, self.floor)
            if not accept_inexact and (spent > most).any():
                return Stop.INEXACT_SOLVES
            self._spent_on_residuals = spent
        norms = self._recurrence.combine(terms.steps.table, part, terms.coefficient, self._batch)
        self._size = norms[: self._count]
        return None

    def _solve_directly(self, step: int, solver: DirectSolver, x: Array) -> None:
        v = self._recurrence.v
        shift = float(self._terms.steps.shift[step])
        solver.prepare(shift)(v, x, 0.0)
        rounding = solver.rounding(shift)
        if self._batch.must_refine(step, rounding, self._size):
            self._errors.rounding[step] = solver.refine(shift, v, x)[: self._count]
        else:
            self._errors.rounding[step] = rounding * self._size
        self._errors.residual[step] = 0

    def _solve_iteratively(self, step: int, solver: IterativeSolver, x: Array) -> None:
        """To a residual that takes no more than its share of the error."""
        shares = self._size * self._shares_of_residual[step]
        tolerance = 1 / max(1 / _LOOSEST_SOLVE, *shares.tolist())
        solve = solver.prepare(float(self._terms.steps.shift[step]))
        residual = cast(Array, solve(self._recurrence.v, x, tolerance))
        self._errors.residual[step] = residual[: self._count]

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
