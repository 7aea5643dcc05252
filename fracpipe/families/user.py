"""The family of the functions that a user gives to `apply`."""

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.families.family import Family
from fracpipe.linalg.arrays import Array

# Relative, of the difference that estimates a slope. Rounding then adds only 1e-10 of f.
_STEP = 1e-6


class UserFunctions(Family):
    """The user's own functions, of which only values are known."""

    def __init__(self, functions: Sequence[Callable[[Array], Array]], scale: float = 1.0) -> None:
        self._functions = functions
        self._scale = scale

    def __len__(self) -> int:
        return len(self._functions)

    def __call__(self, x: Array) -> Array:
        return np.array([self._checked(f, x * self._scale) for f in self._functions])

    def scaled(self, scale: float) -> Self:
        return type(self)(self._functions, self._scale * scale)

    def sensitivity(self, eigenvalues: Array) -> Array:
        """An estimate: the slope at each eigenvalue, and that of the chord from 0."""
        values = self(eigenvalues)
        slope = abs(self(eigenvalues * (1 + _STEP)) - values) / _STEP
        chord = abs(values - self.at_zero()[:, None])
        return (slope + chord) / abs(eigenvalues)

    @staticmethod
    def _checked(f: Callable[[Array], Array], x: Array) -> Array:
        """f(x), or an error that says what f has got wrong. f gets a copy, which it may change."""
        try:
            values = np.broadcast_to(f(x.copy()), x.shape)
            values = values.astype(complex if np.iscomplexobj(values) else float, casting="same_kind")
        except (TypeError, ValueError) as error:
            kind = "complex" if np.iscomplexobj(x) else "real"
            raise FracpipeError(f"f must map a {kind} NumPy array elementwise, but: {error}") from error
        if not np.iscomplexobj(x) and np.iscomplexobj(values) and values.imag.any():
            raise FracpipeError("f must be real for real x >= 0")
        if not np.isfinite(values).all():
            place = np.argmin(np.isfinite(values))
            raise FracpipeError(f"f must be finite, at 0 too, but f({x[place]:g}) is {values[place]}")
        return values if np.iscomplexobj(x) else values.real
