"""The two series routes again, for functions of which only values are known. They serve `apply`.

Like the others, they take eight starts in one pass, and all starts follow the same steps.
docs/methods/series.md explains their estimate.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from fracpipe.families.family import FractionalFamily
from fracpipe.families.limit import FEW_ROUNDINGS, result_rounding
from fracpipe.linalg.arrays import TINY, Array, aligned, in_lanes
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.nullspace import VANISHING_SHIFT, NullSpace
from fracpipe.linalg.recurrence import Products, Recurrence
from fracpipe.linalg.shifted import DirectSolver
from fracpipe.linalg.stopping import Stop
from fracpipe.linalg.work import Work, count, passes_for
from fracpipe.routes.costs import Forecast
from fracpipe.routes.forecasts import rational_steps
from fracpipe.routes.interface import Answer, Route, Run, Task, columns, parts
from fracpipe.routes.workspace import Workspace
from fracpipe.series import sampled
from fracpipe.series.ladder import Ladder
from fracpipe.series.rim import on_rim
from fracpipe.series.sampled import SampledSeries

# The series itself gets this fraction of the tolerance, and so do inexact solves. The rest is for rounding.
_FRACTION_OF_THE_TOLERANCE = 1 / 4
_PRODUCTS_BETWEEN_PAUSES = 256
# Choosing one step on the samples costs as much as so many terms of a series with a bound.
_TERMS_PER_SAMPLED_STEP = 8
# The samples reach this many times below the rough lambda_2, which is an overestimate. A margin.
_MARGIN_BELOW_LAMBDA_2 = 4
# These are the points below the samples, as fractions of the lowest, at which an overlooked mode is weighed.
_BELOW_THE_SAMPLES = np.append(0, np.geomspace(1e-12, 0.5, 25))
# A series that takes this many times the forecast has met a function that is not smooth on the spectrum.
_STEPS_OVER_FORECAST = 6
_LOOSEST_SOLVE = 0.03
# On a directed graph v itself must shrink, which takes this many times the steps of a Krylov method.
_SLOWDOWN_IF_DIRECTED = 2.5
# Of the series' tolerance, for the error of one coefficient. That is judged by a rule with half the points,
# and so is far smaller in truth.
_FRACTION_OF_A_COEFFICIENT = 1 / 4


class SampledPolynomialRoute(Route):
    """Products alone. It needs a function that is smooth on the whole spectrum, at 0 too."""

    @classmethod
    def forecast(cls, workspace: Workspace, task: Task, starts: int) -> Forecast | None:
        if not _is_sampled(task):
            return None
        laplacian = workspace.laplacian
        tolerance = _tolerance_on_samples(laplacian, task)
        if laplacian.reversible:
            steps = sampled.degree_on_interval(task.family, workspace.region.high, tolerance)
        else:
            series = sampled.on_disc(task.family, laplacian.radius, tolerance)
            steps = len(series.node) if series else math.inf
        if steps == math.inf:
            return None
        terms = _TERMS_PER_SAMPLED_STEP * steps * laplacian.reversible * starts / task.count
        return Forecast(Work(products=steps * passes_for(starts), terms=terms))

    def run(self) -> Run:
        laplacian = self.workspace.laplacian
        starts = columns(self.starts)
        width = starts.shape[1]
        series = self.recorded = self.recorded or self._series()
        products = Products(laplacian, self.context.threads)
        recurrence = Recurrence(products, in_lanes(starts), len(self.task.family))
        sizes = [laplacian.norm(starts)[None]]
        for steps in parts(len(series.node), _PRODUCTS_BETWEEN_PAUSES):
            after = recurrence.multiply(series.node[steps], series.gamma[steps], series.coefficient[steps])
            sizes.append(after[:, :width])
            self.steps = steps.stop
            yield None
        # A change in v at one step grows by about the slope of the rest of the series, which by Markov's
        # and Bernstein's inequalities is some multiple of the degree. The powers of I - M / d never grow.
        growth = np.arange(1.0, self.steps + 2)[:, None] if laplacian.reversible else 1
        error = np.outer(series.error[-1], _reach(laplacian, starts))
        error += _error_of_changes(series, FEW_ROUNDINGS * growth * np.vstack(sizes))
        yield Answer(recurrence.sums()[..., :width], error, self.steps, "polynomial series")

    def _series(self) -> SampledSeries:
        laplacian = self.workspace.laplacian
        family = self.task.family
        tolerance = _tolerance_on_samples(laplacian, self.task)
        if not laplacian.reversible:
            series = sampled.on_disc(family, laplacian.radius, tolerance)
            assert series
            return series
        no_poles = np.array([math.inf])
        series = sampled.on_interval(
            family, 0, self.workspace.region.high, no_poles, tolerance, 2 * sampled.MOST_STEPS
        )
        count(terms=_TERMS_PER_SAMPLED_STEP * len(series.node))
        return series


class _RationalPlan(NamedTuple):
    series: SampledSeries
    spacing: float
    below: Array
    """By case: the error that a mode below the samples causes, for each unit of it in the last v."""


class _Split(NamedTuple):
    """The starts' parts in the null space, as from `NullSpace.limit_and_carrier`, with their error."""

    null: NullSpace
    limit: Array
    carrier: Array
    error: Array
    lambda_2: float


class SampledRationalRoute(Route):
    """With solves. The null space is left out, so f need not be smooth at 0.

    On an undirected graph the series' error falls from step to step. On a directed one it is v that shrinks.
    """

    @classmethod
    def forecast(cls, workspace: Workspace, task: Task, starts: int) -> Forecast | None:
        if not _is_sampled(task):
            return None
        tolerance = _tolerance_on_samples(workspace.laplacian, task)
        steps, bits, pole_range = rational_steps(task.family, tolerance, workspace.region)
        planned = steps
        if not workspace.laplacian.reversible:
            planned = _STEPS_OVER_FORECAST * steps
            steps *= _SLOWDOWN_IF_DIRECTED
        passes = passes_for(starts)
        # NumPy's sums of a step take about as long as two products.
        work = Work(
            products=2 * steps * passes, terms=_TERMS_PER_SAMPLED_STEP * planned * starts / task.count
        )
        null_space = not workspace.has_null_space(task.accuracy_of_null_space)
        return Forecast(work, steps, passes, bits, pole_range, null_space)

    def run(self) -> Run:
        split = yield from self.with_null_space(self._split)
        answer = None
        while not answer:
            # Poles that were free while iterating would each take a factorization, so the plan starts anew.
            if not self.recorded or self.recorded.spacing != self.context.costs.spacing:
                self.recorded = self._plan(split.lambda_2)
            if not self.recorded:
                answer = self.no_answer("rational series", Stop.STALLED)
                break
            answer = yield from self._follow(self.recorded, split)
        yield answer

    def _split(self, null: NullSpace) -> _Split:
        starts = columns(self.starts)
        laplacian = null.laplacian
        limit, carrier = null.limit_and_carrier(starts)
        # Factors leave no imbalance to speak of, and the distance would take another factorization.
        distance = null.distance() if null.imbalance > 2 * VANISHING_SHIFT else 0.0
        error = (null.rounding + distance) * laplacian.norm(starts) + null.projection_error(limit)
        return _Split(
            null, limit, carrier, error, self.workspace.estimate_lambda_2(null, self.context.solver)
        )

    def _plan(self, lambda_2: float) -> _RationalPlan | None:
        if not lambda_2 > TINY:
            return None
        self.slowest_mode = lambda_2
        low = lambda_2 / _MARGIN_BELOW_LAMBDA_2
        family = self.task.family
        laplacian = self.workspace.laplacian
        region = self.workspace.region.down_to(low)
        spacing = self.context.costs.spacing
        tolerance = _tolerance_on_samples(laplacian, self.task)
        most_steps = int(_STEPS_OVER_FORECAST * rational_steps(family, tolerance, region).steps)
        shifts = Ladder(region, spacing, low).shifts
        if laplacian.reversible:
            series = sampled.on_interval(family, low, region.high, shifts, tolerance, most_steps)
            count(terms=_TERMS_PER_SAMPLED_STEP * len(series.node))
            if (series.error[-1] * _stretch(laplacian) > self.task.tolerance).any():
                return None
            return _RationalPlan(series, spacing, series.remainder(family, low * _BELOW_THE_SAMPLES))
        count(terms=_TERMS_PER_SAMPLED_STEP * most_steps)
        found = on_rim(
            family, laplacian.radius, low, shifts, _FRACTION_OF_A_COEFFICIENT * tolerance, most_steps
        )
        # The rim runs through 0, so no mode lies below its samples.
        return found and _RationalPlan(found, spacing, np.zeros(len(family)))

    def _follow(self, plan: _RationalPlan, split: _Split) -> Generator[Stop | None, None, Answer | None]:
        """Sum the series. Returns None if the solver has changed to one that the plan does not suit."""
        series = plan.series
        laplacian = self.workspace.laplacian
        starts = columns(self.starts)
        width = starts.shape[1]
        v = in_lanes(starts - split.limit)
        term = aligned(*v.shape)
        sums = np.zeros((len(self.task.family), *v.shape))
        changes = np.zeros((len(series.error), width))
        first_reach = _reach(laplacian, starts - split.limit)
        self.steps = 0
        while True:
            step = self.steps
            sizes = laplacian.norm(v)[:width]
            truncation = np.outer(series.error[step], first_reach if laplacian.reversible else sizes)
            self.error_ratio = float((truncation / (_FRACTION_OF_THE_TOLERANCE * self.allowed)).max())
            if self.error_ratio <= 1 or step == len(series.node):
                break
            changes[step] = yield from self._solve(series, step, v, sizes, term)
            if plan.spacing != self.context.costs.spacing:
                return None
            sums += series.coefficient[step, :, None, None] * term
            term *= series.shift[step] + series.node[step]
            v -= term
            v *= series.gamma[step]
            self.steps += 1
        values = sums[..., :width]
        at_zero = self.task.family.at_zero()
        for case, factor in zip(values, at_zero, strict=True):
            case += factor * split.limit - split.null.conserved(case, split.carrier)
        # No mode among the samples has grown. So whatever v has beyond its reach lies below them.
        rest = v[:, :width]
        overlooked = laplacian.norm(rest - split.null.conserved(rest, split.carrier)) - first_reach
        error = truncation + _error_of_changes(series, changes)
        error += np.outer(plan.below, np.maximum(overlooked, 0))
        error += np.outer(abs(at_zero) + series.error[0], split.error)
        error += np.outer(abs(at_zero), result_rounding(laplacian.n) * laplacian.norm(starts))
        return Answer(values, error, self.steps, f"rational series, {self.context}")

    def _solve(
        self, series: SampledSeries, step: int, v: Array, sizes: Array, term: Array
    ) -> Generator[Stop | None, None, Array]:
        """Put (M + shift)^-1 v into `term`. Returns its error, as a change in each v of these norms."""
        width = self.starts.shape[1]
        shift = float(series.shift[step])
        # The errors of the steps are added as squares, and each counts twice: in the term, and in the next v.
        weight = 2 * math.sqrt(len(series.node)) * series.error[step, :, None] + TINY
        allowed = (_FRACTION_OF_THE_TOLERANCE * self.allowed / weight).min(axis=0)
        tolerance = min(float((allowed / (sizes + TINY)).min()), _LOOSEST_SOLVE)
        while True:
            solver = self.context.solver
            residual = solver.prepare(shift)(v, term, tolerance)
            if isinstance(solver, DirectSolver):
                yield None
                return 2 * solver.rounding(shift) * sizes
            assert residual is not None
            if solver.cut_short:
                yield Stop.BUDGET
            elif (residual[:width] > 2 * allowed).any() and not self.accepts_inexact_solves:
                yield Stop.INEXACT_SOLVES
            else:
                yield None
                return 2 * residual[:width]


def _is_sampled(task: Task) -> bool:
    return not isinstance(task.family, FractionalFamily) and not task.expand


def _stretch(laplacian: Laplacian) -> float:
    """How many times its largest value on the spectrum a function of M can lengthen a vector.

    A reversible M is symmetric in a weighted 2-norm, and this is the price of going there and back. On a
    directed graph the series' error is already that in the Laplacian's norm.
    """
    if not laplacian.reversible:
        return 1.0
    if laplacian.balance is None or laplacian.root is not None:
        return math.sqrt(laplacian.n)
    return math.sqrt(laplacian.balance.sum() / laplacian.balance.min())


def _reach(laplacian: Laplacian, starts: Array) -> Array:
    """The largest norm that a function of M can give each start, if its modulus is at most 1."""
    if laplacian.root is not None:
        # The norm of the symmetric Laplacian is a 2-norm that has the stretch in it already.
        return laplacian.norm(starts)
    return _stretch(laplacian) * laplacian.norm(starts)


def _tolerance_on_samples(laplacian: Laplacian, task: Task) -> Array:
    return _FRACTION_OF_THE_TOLERANCE * task.tolerance / _stretch(laplacian)


def _error_of_changes(series: SampledSeries, changes: Array) -> Array:
    """By case and start: the error from independent `changes` in v, by step and start."""
    return np.sqrt(np.square(series.error[: len(changes)]).T @ np.square(changes))
