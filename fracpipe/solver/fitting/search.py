"""The search for the best point, which is the same for one fit, for many sources and for many subjects."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.linalg.arrays import Array
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import parts
from fracpipe.solver.fitting.assessment import Assessment, assess
from fracpipe.solver.fitting.data import Data
from fracpipe.solver.fitting.descent import descend, lowest_bottoms, reweigh
from fracpipe.solver.fitting.diffusions import Diffusions, ManyStarts, OneStart, shared_basis
from fracpipe.solver.fitting.grid import Grid
from fracpipe.solver.fitting.problem import Problem
from fracpipe.solver.fitting.profile import Profile
from fracpipe.solver.fitting.scan import Compressed, Scan, compress, scan
from fracpipe.solver.misses import Misses

COLUMNS = ("alpha", "alpha_error", "rate", "scale", "offset", "growth", "residual", "caveat", "p_ordinary")

_SCAN_TOLERANCE = 1e-7
# A source on its own takes as long as a decomposition with n^3 of about this size. With the eigenvectors it
# takes some hundred products with them, which is less up to about so many nodes. Both are rough estimates.
_CUBE_PER_SOURCE, _MOST_NODES_DECOMPOSED = 2e8, 2500
# Over all fits, snapshots and nodes. A profile holds some fifty times as many.
_VALUES_AT_ONCE = 2**15
# A second solve has cases so far apart in the log of the time, and reaches so far beyond the snapshots.
_NEAR_SPACING, _NEAR_MARGIN = 2, 0.1


@dataclass(frozen=True)
class Found:
    """The best `points` of a batch of fits, for a start of the given `mass`."""

    engine: Engine
    data: Data
    diffusions: Diffusions
    mass: float
    points: Array
    profile: Profile
    assessment: Assessment

    def rows(self) -> list[dict[str, Any]]:
        """The `COLUMNS` for each fit, in the user's units."""
        data, found = self.data, self.assessment
        columns = (
            self.points[:, 0].tolist(),
            found.alpha_error.tolist(),
            self.rates(self.points[:, 0], self.points[:, 1]).tolist(),
            (found.scale * data.unit / self.mass).tolist(),
            (found.offset * data.unit).tolist(),
            (self.points[:, 2] / data.t.max()).tolist(),
            (np.sqrt(found.deviance) * data.unit_of_residuals).tolist(),
            found.caveat,
            found.p_ordinary.tolist(),
        )
        return [dict(zip(COLUMNS, row, strict=True)) for row in zip(*columns, strict=True)]

    def rates(self, alphas: Array, log_times: Array) -> Array:
        return np.exp(log_times) / self.engine.laplacian.scale**alphas / self.data.t.max()

    def fitted(self) -> Array:
        """By fit, snapshot and node."""
        shapes = self.diffusions.at(self.points, np.arange(len(self.points)), self.data)
        shapes *= np.exp(self.points[:, 2:] * self.data.time_fractions)[..., None]
        means = self.assessment.offset[:, None, None] + self.assessment.scale[:, None, None] * shapes
        return means * self.data.unit[:, None, None]


class FromOneStart:
    """Fits from the start `u0`. One solve serves all, and a second any best points for which it is too rough.

    `misses` learns of those that stay beyond the tolerance.
    """

    def __init__(self, engine: Engine, u0: Array, misses: Misses) -> None:
        if not (engine.laplacian.entries and u0.any()):
            raise FracpipeError("a fit needs an edge, and a start that is not 0")
        self._engine = engine
        self._mass = float(abs(u0).max())
        self._u0 = u0 / self._mass
        self._misses = misses
        self._start: OneStart | None = None

    def search(self, data: Data) -> tuple[Found, Callable[[], Scan]]:
        """And what makes a fine scan, under the fits' own weights, for a picture."""
        grid, tol = Grid.of(self._engine, data), data.model.tol
        if self._start is None:
            self._start = OneStart(self._engine, self._u0, grid.cases_to_solve(), max(tol, _SCAN_TOLERANCE))
        start = near = self._start
        first = _Weighted(start, start.terms, data, data.weights(data.values))
        coarse = grid.coarse()
        scanned = scan(first.groups, start.on_grid(coarse, data), coarse, data, first.weights)
        own, points, profile = _best_points(first, scanned)
        problem, fits = own.on_nodes, np.arange(len(data))
        errors = start.errors(points, fits, data)
        is_rough = ~(errors <= tol * start.answer.sizes)
        if is_rough.any():
            near = OneStart(self._engine, self._u0, _cases_near(points, data), tol / 10)
            problem = Problem.on_nodes(near, data, own.weights)
            problem, points = reweigh(problem, descend(problem, points, fits, grid.bounds)[0], grid.bounds)
            errors = near.errors(points, fits, data)
        self._misses.note(errors, near.answer.sizes, near.answer.stop_reason)
        assessment = assess(problem, points, errors, profile, scanned)
        found = Found(self._engine, data, near, self._mass, points, profile, assessment)
        return found, lambda: scan(own.groups, start.on_grid(grid, data), grid, data, own.weights)


def by_eigenvectors(engine: Engine, sources: list[Array], data: Data) -> Iterator[tuple[int, dict[str, Any]]]:
    """The fits for which one decomposition is cheap and accurate enough, by their places among the `sources`.

    A source is the rows that share a mass of 1.
    """
    n, tol = engine.laplacian.n, data.model.tol
    if n > _MOST_NODES_DECOMPOSED or n**3 > _CUBE_PER_SOURCE * len(sources):
        return
    modes = engine.workspace.decompose()
    if not (modes and modes.mismatch.max() <= tol):
        return
    grid = Grid.of(engine, data).coarse()
    with engine.workspace.dense_blas():
        basis, on_grid = shared_basis(modes, grid, data)
        for part in batches(len(sources), data):
            fits = np.arange(len(sources[part]))
            alike = data.take(np.zeros_like(fits))
            starts = ManyStarts(engine, modes, np.array([start_at(rows, n) for rows in sources[part]]))
            first = _Weighted(starts, starts.terms(basis), alike, alike.weights(alike.values))
            scanned = scan(first.groups, on_grid, grid, alike, first.weights)
            own, points, profile = _best_points(first, scanned)
            errors = starts.errors(points, fits, alike)
            assessment = assess(own.on_nodes, points, errors, profile, scanned)
            rows = Found(engine, alike, starts, 1, points, profile, assessment).rows()
            yield from [(part.start + fit, rows[fit]) for fit in fits[errors <= tol].tolist()]


def batches(count: int, data: Data) -> list[slice]:
    """Of so many fits, each of which has the size of `data`'s."""
    return list(parts(count, max(1, _VALUES_AT_ONCE // data.seen.size)))


def start_at(rows: Array, n: int) -> Array:
    """A mass of 1, shared equally."""
    start = np.zeros(n)
    start[rows] = 1 / len(rows)
    return start


@dataclass(frozen=True)
class _Weighted:
    """A batch of fits under fixed `weights`. The `terms` are those that a scan combines."""

    diffusions: Diffusions
    terms: Array
    data: Data
    weights: Array

    @cached_property
    def groups(self) -> list[Compressed]:
        return compress(self.terms, self.data, self.weights)

    @cached_property
    def on_nodes(self) -> Problem:
        return Problem.on_nodes(self.diffusions, self.data, self.weights)

    @cached_property
    def cheapest(self) -> Problem:
        """On a large graph a batch is one fit, and its terms are far fewer than its nodes."""
        if isinstance(self.diffusions, OneStart) and len(self.data) == 1:
            return Problem.compressed(self.diffusions, self.groups, self.data)
        return self.on_nodes


def _best_points(weighted: _Weighted, scanned: Scan) -> tuple[_Weighted, Array, Profile]:
    """From the weights that the observations suggest: the fits' own weights, their points and profiles."""
    bounds = scanned.grid.bounds
    profile = Profile.traced(weighted.cheapest, scanned.lowest_by_alpha(), bounds)
    points = lowest_bottoms(weighted.cheapest, *profile.valleys(), bounds)
    if weighted.data.power:
        problem, points = reweigh(weighted.on_nodes, points, bounds)
        assert problem.weights is not None
        weighted = replace(weighted, weights=problem.weights)
        profile = Profile.traced(weighted.cheapest, profile.points, bounds)
    return weighted, points, profile.with_points(weighted.cheapest, points)


def _cases_near(points: Array, data: Data) -> Array:
    """Alphas and logs of times, which span each point's snapshots."""
    span = np.linspace(-data.log_span - _NEAR_MARGIN, _NEAR_MARGIN, 2 + int(data.log_span / _NEAR_SPACING))
    return np.column_stack([points[:, 0].repeat(len(span)), (points[:, 1:2] + span).ravel()])
