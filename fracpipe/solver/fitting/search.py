"""The fit from one start, and from each of many sources."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fracpipe.errors import FracpipeError, warn
from fracpipe.linalg.arrays import Array
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import parts
from fracpipe.solver.fitting.assessment import RIVAL_VARIANCES, assess
from fracpipe.solver.fitting.data import Data
from fracpipe.solver.fitting.descent import Problem, descend, reweigh
from fracpipe.solver.fitting.diffusions import Diffusions, Grid, OneStart, PointSources
from fracpipe.solver.fitting.scan import Scan, compress, scan
from fracpipe.solver.misses import Misses
from fracpipe.solver.results import Fit

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("alpha", "alpha_error", "rate", "scale", "offset", "growth", "residual", "caveat")

_SCAN_TOLERANCE = 1e-7
# A source on its own takes as long as a decomposition with n^3 of about this size. With the eigenvectors it
# takes some hundred products with them, which is less up to about so many nodes. Both are rough estimates.
_CUBE_PER_SOURCE, _MOST_NODES_DECOMPOSED = 2e8, 2500
_VALUES_AT_ONCE = 2**17  # over all sources, snapshots and nodes; the scan holds a few dozen times as many
_FIRST = np.zeros(1, dtype=int)


def fit(engine: Engine, u0: Array, data: Data) -> Fit:
    """Its `fitted` is by snapshot and node."""
    if not (engine.laplacian.entries and u0.any()):
        raise FracpipeError("a fit needs an edge, and a start that is not 0")
    mass, misses, grid = abs(u0).max(), Misses(data.tol), Grid.of(engine, data)
    row, start, point, scanned = _from_one_start(engine, u0 / mass, data, grid, misses)
    misses.warn()
    if row["caveat"]:
        warn(row["caveat"])
    growths = np.exp(point[0, 2] * data.time_fractions)[:, None]
    fitted = row["offset"] + row["scale"] * growths * start.at(point, _FIRST)[0]
    row["scale"] /= float(mass)
    return Fit(
        **row,
        alphas=grid.alphas,
        rates=_rates(engine, data, grid.alphas[:, None], grid.log_times),
        residuals=np.sqrt(scanned.squares[0]) * data.unit_of_residuals,
        fitted=fitted,
        _pairs=np.array(
            [fitted[data.seen], data.values * data.unit, data.time_fractions[data.snapshot] * data.last_time]
        ),
    )


def fit_sources(engine: Engine, rows: Array, labels: Sequence[Hashable], data: Data) -> pd.DataFrame:
    import pandas as pd

    if not engine.laplacian.entries:
        raise FracpipeError("a fit needs an edge")
    found, misses, grid = dict(_by_eigenvectors(engine, rows, data)), Misses(data.tol), Grid.of(engine, data)
    for row in set(rows.tolist()) - found.keys():
        found[row] = _from_one_start(engine, np.eye(1, len(labels), row)[0], data, grid, misses)[0]
    sources = pd.Index([labels[row] for row in rows.tolist()], name="source", tupleize_cols=False)
    table = pd.DataFrame([found[row] for row in rows.tolist()], sources, list(COLUMNS))
    table = table.sort_values("residual", kind="stable")
    squares, caveats = (table.residual.to_numpy() / data.unit_of_residuals) ** 2, table.caveat.tolist()
    margin = RIVAL_VARIANCES * max(squares[0] / max(data.freedom, 1), data.tol**2)
    if rivals := np.count_nonzero(squares[1:] <= squares[0] + margin):
        doubt = f"the data cannot tell the source: {rivals + 1} fit them about as well"
        caveats[0] = "; ".join(filter(None, [caveats[0], doubt]))
    if misses.any:
        misses.warn()
    elif caveats[0]:
        warn(caveats[0])
    return table.assign(caveat=caveats)


def _from_one_start(
    engine: Engine, u0: Array, data: Data, grid: Grid, misses: Misses
) -> tuple[dict[str, Any], OneStart, Array, Scan]:
    """One solve serves the scan, and if that is too rough, a second the neighbourhood of the best point."""
    spans = (
        (row, np.linspace(0, grid.settled[row], 2 + int(grid.settled[row] / 4))) for row in (0, 7, 15, -1)
    )
    cases = np.array([(grid.alphas[row], log_time) for row, span in spans for log_time in span])
    start = OneStart(engine, u0, data, cases, max(data.tol, _SCAN_TOLERANCE))
    weights, on_grid = data.weights(data.values), start.on_grid(grid)
    groups = compress(start.terms[None], data, weights)
    scanned = scan(groups, on_grid, grid, data, weights)
    point = descend(Problem.compressed(start, groups, data), *scanned.valleys(), grid.bounds)
    problem, point = reweigh(_on_nodes(start, data), point, grid.bounds)
    if data.power:
        # The observations gave the first weights. With the fit's own, the scan is lowest where the fit lies.
        weights = data.weights(problem.means(point, _FIRST)[0])
        groups = compress(start.terms[None], data, weights)
        scanned = scan(groups, on_grid, grid, data, weights)
    if not (errors := start.errors(point, _FIRST)) <= data.tol * start.answer.sizes:
        first = data.log_time_fractions[data.time_fractions > 0].min()
        span = point[0, 1] + np.linspace(first - 0.1, 0.1, 2 + int(-first / 2))
        start = OneStart(
            engine, u0, data, np.column_stack(np.broadcast_arrays(point[0, 0], span)), data.tol / 10
        )
        problem = replace(_on_nodes(start, data), weights=problem.weights)
        problem, point = reweigh(problem, descend(problem, point, _FIRST, grid.bounds), grid.bounds)
        errors = start.errors(point, _FIRST)
    misses.note(errors, start.answer.sizes, start.answer.stop_reason)
    return _rows(engine, problem, point, errors, scanned)[0], start, point, scanned


def _by_eigenvectors(engine: Engine, rows: Array, data: Data) -> Iterator[tuple[int, dict[str, Any]]]:
    """The fits for which one decomposition is cheap and accurate enough, by the row of the source."""
    n = engine.laplacian.n
    pays = n <= _MOST_NODES_DECOMPOSED and n**3 <= _CUBE_PER_SOURCE * len(rows)
    if not (modes := pays and engine.workspace.decompose()) or not modes.mismatch.max() <= data.tol:
        return
    grid, weights = Grid.of(engine, data, stride=2), data.weights(data.values)
    with engine.workspace.dense_blas():
        basis, on_grid = PointSources(engine, modes, rows[:1], data).on_grid(grid, weights)
        for part in parts(len(rows), max(1, _VALUES_AT_ONCE // data.seen.size)):
            sources = PointSources(engine, modes, rows[part], data)
            scanned = scan(compress(sources.terms(basis), data, weights), on_grid, grid, data, weights)
            problem = _on_nodes(sources, data)
            problem, points = reweigh(problem, descend(problem, *scanned.valleys(), grid.bounds), grid.bounds)
            errors = sources.errors(points, np.arange(sources.count))
            found = zip(
                rows[part].tolist(), _rows(engine, problem, points, errors, scanned), errors, strict=True
            )
            yield from [(row, fit) for row, fit, error in found if error <= data.tol]


def _on_nodes(diffusions: Diffusions, data: Data) -> Problem:
    """With the weights that the observations themselves suggest."""
    weights = np.tile(data.weights(data.values), (diffusions.count, 1)) if data.power else None
    return replace(Problem.on_nodes(diffusions, data), weights=weights)


def _rows(
    engine: Engine, problem: Problem, points: Array, errors: Array, scanned: Scan
) -> list[dict[str, Any]]:
    """The `COLUMNS` for each start, in the user's units."""
    data, found = problem.data, assess(problem, points, errors, scanned)
    numbers = (
        points[:, 0],
        found.alpha_error,
        _rates(engine, data, points[:, 0], points[:, 1]),
        found.scale * data.unit,
        found.offset * data.unit,
        points[:, 2] / data.last_time,
        np.sqrt(found.deviance) * data.unit_of_residuals,
    )
    rows = zip(*(column.tolist() for column in numbers), found.caveat, strict=True)
    return [dict(zip(COLUMNS, row, strict=True)) for row in rows]


def _rates(engine: Engine, data: Data, alphas: Array, log_times: Array) -> Array:
    return np.exp(log_times) / engine.laplacian.scale**alphas / data.last_time
