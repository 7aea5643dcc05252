"""The diffusion at any alpha and time: for one start from one solve, or for many from the eigenvectors."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeAlias

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.families.models import Diffusion
from fracpipe.families.response import Response
from fracpipe.linalg.arrays import Array
from fracpipe.linalg.modes import Modes
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import Expansion, Task
from fracpipe.solver.fitting.data import Data
from fracpipe.solver.fitting.grid import Grid

# A quintic spline in log t with such knots gives the scan about three digits. An offset leaves only the
# small differences between nodes that have nearly mixed, which take two digits more.
_KNOT_SPACING, _KNOT_SPACING_WITH_OFFSET = 0.7, 0.3
_KNOTS_BEFORE_THE_GRID = 3  # in the log of the time, for the earlier snapshots
_SCAN_ACCURACY = 1e-4

GridRow: TypeAlias = tuple[Array, Array]
"""For one alpha: the coefficients by time, snapshot and term, and the error at each time."""


class Diffusions(Protocol):
    """`fits` has the number of each point's fit."""

    def at(self, points: Array, fits: Array, data: Data) -> Array:
        """By point, snapshot and node."""

    def errors(self, points: Array, fits: Array, data: Data) -> Array:
        """For each point, the largest bound of a snapshot."""


class OneStart:
    """From one solve, which serves the `cases` and those between them. Its `terms` are by term and node.

    A case is an alpha and the log of a time.
    """

    def __init__(self, engine: Engine, u0: Array, cases: Array, tol: float) -> None:
        self._scale = engine.laplacian.scale
        family = self._family(*cases.T)
        self.answer = engine.run(Task(family, np.full(len(family), tol), expand=True), u0[:, None])
        if not isinstance(self.answer.expansion, Expansion):
            raise FracpipeError(f"the diffusion could not be solved: {self.answer.stop_reason}")
        self._expansion = self.answer.expansion
        vectors = self._expansion.vectors
        self._is_complex = np.iscomplexobj(vectors)
        parts = [vectors.real, -vectors.imag] if self._is_complex else [vectors]
        self.terms = np.vstack([self._expansion.offset, *parts])
        self._splines: dict[float, Callable[[Array], GridRow]] = {}

    def coefficients(self, points: Array, data: Data) -> Array:
        """By point, snapshot and term."""
        return self._weigh(*_cases(points, data))[0].reshape(len(points), -1, len(self.terms))

    def at(self, points: Array, fits: Array, data: Data) -> Array:
        values = self.coefficients(points, data).reshape(-1, len(self.terms)) @ self.terms
        return values.reshape(len(points), *data.seen.shape)

    def errors(self, points: Array, fits: Array, data: Data) -> Array:
        return self._weigh(*_cases(points, data))[1].reshape(len(points), -1).max(axis=1)

    def on_grid(self, grid: Grid, data: Data) -> list[GridRow]:
        """Coefficients take long to find and are smooth, so they are interpolated in time."""
        for alpha in set(grid.alphas.tolist()) - self._splines.keys():
            spacing = _KNOT_SPACING_WITH_OFFSET if data.model.offset else _KNOT_SPACING
            first, last = grid.log_times[0] - _KNOTS_BEFORE_THE_GRID, grid.settled(alpha)
            knots = np.linspace(first, last, 2 + int((last - first) / spacing))
            self._splines[alpha] = self._interpolant(alpha, knots)
        log_times = grid.log_times[:, None] + data.log_time_fractions
        return [self._splines[alpha](log_times) for alpha in grid.alphas.tolist()]

    def _interpolant(self, alpha: float, knots: Array) -> Callable[[Array], GridRow]:
        from scipy.interpolate import make_interp_spline

        coefficients, errors = self._weigh(np.full(len(knots), alpha), knots)
        spline = make_interp_spline(knots, coefficients, k=5, check_finite=False)

        def row(log_times: Array) -> GridRow:
            within = np.clip(log_times, knots[0], knots[-1])
            return spline(within), np.interp(within, knots, errors).max(axis=1)

        return row

    def _family(self, alphas: Array, log_times: Array) -> Diffusion:
        return Diffusion(alphas, np.exp(log_times) / self._scale**alphas)

    def _weigh(self, alphas: Array, log_times: Array) -> tuple[Array, Array]:
        found, error = self._expansion.weigh(self._family(alphas, log_times))
        parts = [found.real, found.imag] if self._is_complex else [found.real]
        return np.column_stack([np.ones(len(alphas)), *parts]), error


class ManyStarts:
    """From each row of `starts`: the start plus right @ diag(f(eigenvalues) - 1) @ left @ start."""

    def __init__(self, engine: Engine, modes: Modes, starts: Array) -> None:
        root = np.ones(engine.laplacian.n) if engine.laplacian.root is None else engine.laplacian.root
        self._modes = modes
        self._starts = starts
        self._scaled_starts = (starts * root).T
        self._left = np.ascontiguousarray((modes.left @ self._scaled_starts).T)
        # With real and imaginary parts side by side, the real part takes one real product.
        self._right = _side_by_side(modes.right.conj() / root[:, None]).T

    def at(self, points: Array, fits: Array, data: Data) -> Array:
        weights = _changes(self._modes, points, data)
        weights *= self._left[fits, None]
        values = self._combined(weights)
        values += self._starts[fits, None]
        return values

    def errors(self, points: Array, fits: Array, data: Data) -> Array:
        alphas, log_times = _cases(points, data)
        response = Response(self._modes, Diffusion(alphas, np.exp(log_times)))
        errors = response.error(self._left.T, self._scaled_starts).reshape(len(points), -1, len(self._starts))
        return errors[np.arange(len(points)), :, fits].max(axis=1)

    def terms(self, basis: Array) -> Array:
        """By start, term and node, for the functions of `shared_basis`. The first term is the start."""
        moved = self._combined(basis * self._left[:, None])
        return np.concatenate([self._starts[:, None], moved], axis=1)

    def _combined(self, weights: Array) -> Array:
        return np.tensordot(_side_by_side(weights), self._right, 1)


def shared_basis(modes: Modes, grid: Grid, data: Data) -> tuple[Array, list[GridRow]]:
    """A basis of functions of the eigenvalues, and its coefficients on the grid, which all starts share.

    The functions exp(-t x^alpha) lie near a space of a few dozen dimensions, which an SVD finds.
    """
    points = np.stack(np.meshgrid(grid.alphas, grid.log_times, indexing="ij"), axis=-1).reshape(-1, 2)
    changes = _changes(modes, points, data)
    flat = _side_by_side(changes)
    weights = data.weights(data.values)
    accuracy = _SCAN_ACCURACY * weights.min() / weights.max()
    # Each time is near one of the last snapshot's, or earlier than all, so those span the rest.
    _, sizes, basis = np.linalg.svd(flat[:, data.t.argmax()], full_matrices=False)
    basis = np.ascontiguousarray(basis[sizes > accuracy])
    coefficients = np.insert(np.tensordot(flat, basis.T, 1), 0, 1, axis=-1)
    errors = np.full(len(grid.log_times), accuracy / data.seen.shape[1])
    return basis.view(changes.dtype), [(part, errors) for part in np.split(coefficients, len(grid.alphas))]


def _changes(modes: Modes, points: Array, data: Data) -> Array:
    """f(eigenvalues) - 1, by point and snapshot."""
    exponents = np.exp(points[:, :1] * np.log(modes.eigenvalues) + points[:, 1:2])
    changes = np.exp(exponents[:, None] * -data.time_fractions[:, None])
    changes -= 1
    return changes


def _cases(points: Array, data: Data) -> tuple[Array, Array]:
    """The alpha and the log of the time, for each point and snapshot."""
    return points[:, 0].repeat(len(data.t)), (points[:, 1:2] + data.log_time_fractions).ravel()


def _side_by_side(array: Array) -> Array:
    return np.ascontiguousarray(array).view(np.float64)
