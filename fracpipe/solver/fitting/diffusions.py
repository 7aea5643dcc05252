"""The diffusion at any alpha and time: for one start from one solve, or for many from the eigenvectors."""

import math
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.families.models import Diffusion
from fracpipe.families.response import Response
from fracpipe.linalg.arrays import Array
from fracpipe.linalg.modes import Modes
from fracpipe.routes import auxiliary_solves
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import Expansion, Task
from fracpipe.solver.fitting.data import Data

LEAST_ALPHA, _ALPHAS = 0.05, 20
TIME_SPACING = math.log(10) / 8
_EARLIEST, _SLOWEST_MODE = 1e-5, 1e-13
_SETTLED = 30  # exp(-30) is 1e-13.
_MOST_GROWTH = 40  # From t = 0 to the last snapshot, that is a factor of 2e17.
# A quintic spline in log t with such knots gives the scan about three digits. An offset leaves only the
# small differences between nodes that have nearly mixed, which take two digits more.
_KNOT_SPACING, _KNOT_SPACING_WITH_OFFSET = 0.7, 0.3
_SCAN_ACCURACY = 1e-4


@dataclass(frozen=True)
class Grid:
    """The points of a scan, and the `bounds` of all points. Nothing moves after an alpha's `settled` time."""

    alphas: Array
    log_times: Array
    settled: Array
    bounds: Array

    @classmethod
    def of(cls, engine: Engine, data: Data, *, stride: int = 1) -> Self:
        slowest = min(max(auxiliary_solves.lambda_2(engine.workspace, data.tol), _SLOWEST_MODE), 1)
        alphas = np.linspace(LEAST_ALPHA, 1, _ALPHAS // stride)
        settled = np.log(_SETTLED / slowest**alphas)
        first = data.log_time_fractions[data.time_fractions > 0].min()
        log_times = np.arange(math.log(_EARLIEST), settled[-1] - first, TIME_SPACING)
        bounds = np.array([[LEAST_ALPHA, log_times[0], -_MOST_GROWTH], [1, log_times[-1], _MOST_GROWTH]])
        return cls(alphas, log_times[::stride], settled, bounds)


class Diffusions(Protocol):
    count: int
    """Of the starts."""

    def at(self, points: Array, starts: Array) -> Array:
        """By point, snapshot and node. `starts` has the number of each point's start."""

    def errors(self, points: Array, starts: Array) -> Array:
        """For each point, the largest bound of a snapshot."""


class OneStart:
    """From one solve, which serves the `points` and those between them. Its `terms` are by term and node."""

    count = 1

    def __init__(self, engine: Engine, u0: Array, data: Data, points: Array, tol: float) -> None:
        self._scale, self._data = engine.laplacian.scale, data
        family = self._family(*points.T)
        self.answer = engine.run(Task(family, np.full(len(family), tol), expand=True), u0[:, None])
        if not isinstance(self.answer.expansion, Expansion):
            raise FracpipeError(f"the diffusion could not be solved: {self.answer.stop_reason}")
        self._expansion, vectors = self.answer.expansion, self.answer.expansion.vectors
        self._is_complex = np.iscomplexobj(vectors)
        parts = [vectors.real, -vectors.imag] if self._is_complex else [vectors]
        self.terms = np.vstack([self._expansion.offset, *parts])

    def coefficients(self, points: Array) -> Array:
        """By point, snapshot and term."""
        return self._weigh(self._snapshots(points))[0].reshape(len(points), -1, len(self.terms))

    def at(self, points: Array, starts: Array) -> Array:
        values = self.coefficients(points).reshape(-1, len(self.terms)) @ self.terms
        return values.reshape(len(points), *self._data.seen.shape)

    def errors(self, points: Array, starts: Array) -> Array:
        return self._weigh(self._snapshots(points))[1].reshape(len(points), -1).max(axis=1)

    def on_grid(self, grid: Grid) -> list[tuple[Array, Array]]:
        """For each alpha: the coefficients by time, snapshot and term, and the error at each time.

        Coefficients take long to find and are smooth, so they are interpolated in time.
        """
        from scipy.interpolate import make_interp_spline

        rows, spacing = [], _KNOT_SPACING_WITH_OFFSET if self._data.offset else _KNOT_SPACING
        for alpha, last in zip(grid.alphas, grid.settled, strict=True):
            wanted = np.clip(
                grid.log_times[:, None] + self._data.log_time_fractions, grid.log_times[0] - 3, last
            )
            knots = np.linspace(wanted.min(), last, 2 + int((last - wanted.min()) / spacing))
            coefficients, error = self._weigh(self._family(np.full(len(knots), alpha), knots))
            spline = make_interp_spline(knots, coefficients, k=5, check_finite=False)
            rows.append((spline(wanted), np.interp(wanted, knots, error).max(axis=1)))
        return rows

    def _family(self, alphas: Array, log_times: Array) -> Diffusion:
        return Diffusion(alphas, np.exp(log_times) / self._scale**alphas)

    def _snapshots(self, points: Array) -> Diffusion:
        return self._family(*_cases(points, self._data))

    def _weigh(self, family: Diffusion) -> tuple[Array, Array]:
        found, error = self._expansion.weigh(family)
        parts = [found.real, found.imag] if self._is_complex else [found.real]
        return np.column_stack([np.ones(len(family)), *parts]), error


class PointSources:
    """From a mass of 1 at each of the `rows`: the start plus right @ diag(f(eigenvalues) - 1) @ left."""

    def __init__(self, engine: Engine, modes: Modes, rows: Array, data: Data) -> None:
        self.count, self._rows, self._modes, self._data = len(rows), rows, modes, data
        root = np.ones(engine.laplacian.n) if engine.laplacian.root is None else engine.laplacian.root
        self._starts = np.zeros((len(root), len(rows)))
        self._starts[rows, np.arange(len(rows))] = root[rows]
        self._left = np.ascontiguousarray((modes.left[:, rows] * root[rows]).T)
        # With real and imaginary parts side by side, the real part takes one real product.
        self._right = _side_by_side(modes.right.conj() / root[:, None]).T
        self._logs = np.log(modes.eigenvalues)

    def at(self, points: Array, starts: Array) -> Array:
        weights = self._changes(points)
        weights *= self._left[starts, None]
        values = self._combined(weights)
        values[np.arange(len(points)), :, self._rows[starts]] += 1
        return values

    def errors(self, points: Array, starts: Array) -> Array:
        alphas, log_times = _cases(points, self._data)
        response = Response(self._modes, Diffusion(alphas, np.exp(log_times)))
        errors = response.error(self._left.T, self._starts).reshape(len(points), -1, self.count)
        return errors[np.arange(len(points)), :, starts].max(axis=1)

    def on_grid(self, grid: Grid, weights: Array) -> tuple[Array, list[tuple[Array, Array]]]:
        """A basis of functions for `terms`; and its coefficients, which all starts share, as `OneStart`'s.

        The functions exp(-t x^alpha) lie near a space of a few dozen dimensions, which an SVD finds.
        """
        points = np.stack(np.meshgrid(grid.alphas, grid.log_times, indexing="ij"), axis=-1).reshape(-1, 2)
        changes = self._changes(points)
        flat, accuracy = _side_by_side(changes), _SCAN_ACCURACY * weights.min() / weights.max()
        # Each time is near one of the last snapshot's, or earlier than all, so those span the rest.
        _, sizes, basis = np.linalg.svd(flat[:, self._data.time_fractions.argmax()], full_matrices=False)
        basis = np.ascontiguousarray(basis[sizes > accuracy])
        coefficients = np.insert(np.tensordot(flat, basis.T, 1), 0, 1, axis=-1)
        errors = np.full(len(grid.log_times), accuracy / len(self._starts))
        return basis.view(changes.dtype), [
            (part, errors) for part in np.split(coefficients, len(grid.alphas))
        ]

    def terms(self, basis: Array) -> Array:
        """By start, term and node. The first term is the start itself."""
        moved = self._combined(basis * self._left[:, None])
        return np.concatenate([(self._starts.T > 0)[:, None], moved], axis=1)

    def _changes(self, points: Array) -> Array:
        exponents = np.exp(points[:, :1] * self._logs + points[:, 1:2])
        changes = np.exp(exponents[:, None] * -self._data.time_fractions[:, None])
        changes -= 1
        return changes

    def _combined(self, weights: Array) -> Array:
        return np.tensordot(_side_by_side(weights), self._right, 1)


def _cases(points: Array, data: Data) -> tuple[Array, Array]:
    """The alpha and the log of the time, for each point and snapshot."""
    return points[:, 0].repeat(len(data.time_fractions)), (points[:, 1:2] + data.log_time_fractions).ravel()


def _side_by_side(array: Array) -> Array:
    return np.ascontiguousarray(array).view(np.float64)
