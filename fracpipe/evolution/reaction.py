"""The user's reaction: its checked values, and whether it looks at the time."""

import math
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike
from scipy.linalg.blas import dasum

from fracpipe.errors import FracpipeError
from fracpipe.linalg.arrays import Array


class _WatchedTime(NDArrayOperatorsMixin):
    """Stands in for a time, and notes whether its value was read. A subclass of float could not tell."""

    def __init__(self, t: float) -> None:
        self._t = t
        self.was_read = False

    def __float__(self) -> float:
        self.was_read = True
        return self._t

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.array(float(self), dtype=dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **options: Any) -> Any:
        numbers = [float(one) if isinstance(one, _WatchedTime) else one for one in inputs]
        return getattr(ufunc, method)(*numbers, **options)

    def __bool__(self) -> bool:
        return bool(float(self))

    def __hash__(self) -> int:
        return hash(float(self))

    def __format__(self, specification: str) -> str:
        return format(float(self), specification)

    def __repr__(self) -> str:
        return repr(float(self))


class Reaction:
    """The user's function, which takes and gives arrays with the `shape` of u0.

    A trial step may leave the function's domain, so a value that is not finite is only noted, as the `fault`.
    """

    def __init__(
        self,
        function: Callable[[float, Array], ArrayLike],
        shape: tuple[int, ...],
        labels: Sequence[Hashable],
    ) -> None:
        self._function = function
        self._shape = shape
        self._labels = labels
        self._has_read_the_time = False
        self.fault = ""
        self.window = (0.0, math.inf)
        """A call's time is moved into this interval, so that a step sees only its own side of a jump."""

    def __call__(self, t: float, u: Array) -> Array:
        earliest, latest = self.window
        return self.at(min(max(t, earliest), latest), u)

    def depends_on_time(self, t: float, u: Array) -> bool:
        """Whether the function reads its first argument in this state, or did in an earlier one."""
        if not self._has_read_the_time:
            watched: Any = _WatchedTime(float(t))
            self._has_read_the_time = True
            # A function that fails without a true float needs it. Any other error comes again with one.
            with suppress(Exception):
                self._function(watched, self._as_given(u))
                self._has_read_the_time = watched.was_read
        return self._has_read_the_time

    def at(self, t: float, u: Array) -> Array:
        """At this very time, whatever the `window`."""
        returned = self._function(float(t), self._as_given(u))
        try:
            values = np.asarray(returned).astype(np.float64, casting="same_kind", copy=False)
        except (TypeError, ValueError):
            raise FracpipeError(
                f"at t = {t:g} the reaction returned {returned!r:.80}, but it must return real numbers"
            ) from None
        if values.shape != self._shape:
            raise FracpipeError(
                f"at t = {t:g} the reaction returned the shape {values.shape}, but u has {self._shape}"
            )
        values = values.reshape(u.shape[::-1]).T
        # BLAS's sum is the quickest test that all values are finite.
        if math.isfinite(dasum(values.ravel(order="K"))):
            self.fault = ""
        elif np.isfinite(u).all() and not np.isfinite(values).all():
            species, node = np.argwhere(~np.isfinite(values))[0]
            column = f" in column {species}" if len(u) > 1 else ""
            self.fault = (
                f"at t = {t:g} the reaction returned {values[species, node]} at the node "
                f"{self._labels[node]!r}{column}, where u is {u[species, node]:g}"
            )
        return values

    def _as_given(self, u: Array) -> Array:
        """A state in the user's shape. It is a copy, since their function may change it."""
        return u.T.reshape(self._shape).copy()
