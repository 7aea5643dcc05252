"""The scalar functions f, as families: the members, or cases, of a family share all the work on a graph.

A family states a contract in three parts: its value at 0 (`at_zero`), where it is analytic (`sector`), and
what a bound may assume of it (`kind`). A route refuses a family whose contract is too weak for its bound.
docs/methods/families.md derives the bounds that follow from it.
"""

import math
from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import Any, ClassVar, Self

import numpy as np

from fracpipe.families.triangular import triangular_function
from fracpipe.linalg.arrays import HUGE, TINY, Array
from fracpipe.linalg.nullspace import VANISHING_SHIFT

# The most that |F'(0)| may be. The Mittag-Leffler function has 1 / Gamma(1 + beta), which is below 1.1292.
_STEEPEST = 1.13
# 2 / (1 - 1 / e), rounded up, since min(2, 2 y) is at most that times 1 - exp(-y).
_MOTION_FACTOR = 3.2
# The stationary vector is found at least this well, however little f moves a start. A margin.
_LOOSEST_ACCURACY = 1e-4
# F is checked against its kind at 0 and at one point in each decade. Its values may be off by a margin for
# rounding, which is far above that of any family here.
_CHECKED_AT = np.append(0, np.geomspace(1e-6, 1e3, 10))
_ROUNDING = 1e-11
# The check is made once for each class and each set of the parameters that shape F. The record of those is
# emptied when it is full, so that a long sweep does not fill the memory.
_checked: set[tuple[Any, ...]] = set()
_MOST_CHECKED = 1000


class Kind(Enum):
    """What a bound may assume of f(x) = F(rate x^alpha)."""

    LAPLACE_STIELTJES = auto()
    """F is completely monotone, with F(0) <= 1 and a slope of at most `_STEEPEST` (the paper's Section 4.1).
    So f(M) is f(0) times the mean of exp(-T M) over a random time T, and has no negative entry."""

    BERNSTEIN = auto()
    """F(0) = 0, and F' is completely monotone with F'(0) <= 1. So f(M) is an integral of I - exp(-s M)."""

    UNKNOWN = auto()
    """Only values are known, so an error can be estimated but not bounded."""


class Family(ABC):
    """Functions of a real matrix. Results have a row for each case."""

    kind: ClassVar[Kind] = Kind.UNKNOWN

    @abstractmethod
    def __len__(self) -> int:
        """The number of cases."""

    @abstractmethod
    def __call__(self, x: Array) -> Array:
        """The values at the points x, which may be complex."""

    @abstractmethod
    def scaled(self, scale: float) -> Self:
        """The functions f(scale x), which are to M what these are to L^T."""

    @abstractmethod
    def sensitivity(self, eigenvalues: Array) -> Array:
        """How many times as large as the residual of an eigenvector its error in f(M) can be."""

    def check_contract(self) -> None:
        """Raises if its values contradict its `kind`, on which every bound rests."""
        if self.kind is not Kind.UNKNOWN:
            raise TypeError(f"{type(self).__name__} states a kind, so it must be a FractionalFamily")

    def at_zero(self) -> Array:
        """f(0), by which the part of a start in the null space is multiplied."""
        return self(np.zeros(1))[:, 0].real

    def of_triangular(self, matrix: Array, b: Array) -> Array:
        """f(matrix) b, for an upper triangular matrix that may be defective."""
        return triangular_function(self, matrix, b)[0]

    def quadrature_error(self, matrix: Array, b: Array) -> Array | float:
        """An estimate of that of `of_triangular`, in the 2-norm. It is 0 where that has a closed form."""
        return triangular_function(self, matrix, b)[1]

    def accuracy_needed(self, error: Array) -> float:
        """The error that the stationary vector may have, so that it adds about `error` to each case."""
        return float(error.min())


class FractionalFamily(Family):
    """F(rate x^alpha), for parallel arrays of alpha and rate. Their errors can be bounded.

    They are cut along the negative axis. A subclass gives F and states its `kind`, and keeps its parameters
    as arrays with an entry for each case. A function of any other form is a plain `Family`.
    """

    def __init_subclass__(cls) -> None:
        # The bounds read F through `outer`. If values came from elsewhere, they would bound another function.
        overridden = {"__call__", "argument", "at_zero"} & vars(cls).keys()
        if cls.kind is Kind.UNKNOWN or overridden:
            raise TypeError(f"{cls.__name__} must state its kind, and give its values through `outer` alone")

    def __init__(self, alpha: Array, rate: Array) -> None:
        self.alpha = alpha
        self.rate = rate

    @abstractmethod
    def outer(self, z: Array) -> Array:
        """F, on a row for each case."""

    def sector(self) -> Array:
        """Each case is analytic, and F does not grow exponentially, where |arg x| is less than this."""
        return np.full(len(self), math.pi)

    @abstractmethod
    def turning_points(self) -> Array:
        """Where a contour may leave the cut: values of rate r^alpha, with a row for each candidate.

        Up to there, |f(-r)| must not have grown much. The first row is the most cautious.
        """

    def series_length(self, degree: float, error: float) -> float:
        """How many terms of the series in `series_ratios` leave a tail below `error`.

        It is infinite if f has no such series, which keeps uniformization from taking the family.
        """
        return math.inf

    def series_ratios(self, degree: float, k: Array) -> Array:
        """For uniformization: the ratios c_k / c_(k-1), where f(x) is the sum of c_k (1 - x / degree)^k.

        They are by k and case, and must never rise with k.
        """
        raise NotImplementedError

    def pole(self) -> float | None:
        """The shift s, if there is one case and it is the resolvent s / (x + s)."""
        return None

    def check_contract(self) -> None:
        shape = (values.tobytes() for name, values in vars(self).items() if name not in ("alpha", "rate"))
        key = (type(self), *shape)
        if key in _checked:
            return
        fault = self._breach_of_contract()
        if fault:
            raise ValueError(f"{type(self).__name__} breaks the contract of its kind: {fault}")
        if len(_checked) >= _MOST_CHECKED:
            _checked.clear()
        _checked.add(key)

    def _breach_of_contract(self) -> str | None:
        """What F's values at a few points show to be wrong. This catches mistakes, and proves nothing."""
        values = self.outer(np.tile(_CHECKED_AT, (len(self), 1))).real
        gaps = np.diff(_CHECKED_AT)
        slopes = np.diff(values) / gaps
        slope_rounding = _ROUNDING / gaps
        steepest = 1.0
        highest = 0
        if self.monotone:
            slopes = -slopes
            steepest = _STEEPEST
            highest = 1
        at_zero = values[:, 0]
        if (at_zero < -_ROUNDING).any() or (at_zero > highest + _ROUNDING).any():
            return f"F(0) is not between 0 and {highest}"
        if (slopes > steepest + slope_rounding).any():
            return f"F is steeper than {steepest:g}"
        if (slopes < -slope_rounding).any() or (values[:, 1:] < -_ROUNDING).any():
            return "F is not monotone, or turns negative"
        if (np.diff(slopes) > slope_rounding[:-1]).any():
            return "F does not flatten"
        return None

    def __len__(self) -> int:
        return len(self.alpha)

    def __call__(self, x: Array) -> Array:
        return self.outer(self.argument(x))

    def at_zero(self) -> Array:
        return self.outer(np.zeros((len(self), 1)))[:, 0].real

    def argument(self, x: Array) -> Array:
        """rate x^alpha, by case and point."""
        if len(self) <= 1:
            return self.rate[:, None] * x ** self.alpha[:, None]
        # A sweep repeats each alpha, and powers are slow.
        is_new = np.append(True, self.alpha[1:] != self.alpha[:-1])
        powers = x ** self.alpha[is_new, None]
        return self.rate[:, None] * powers[is_new.cumsum() - 1]

    def scaled(self, scale: float) -> Self:
        return self._with(rate=np.minimum(self.rate * scale**self.alpha + TINY, HUGE))

    def no_later_than(self, time: float) -> Self:
        """The same, with each time scale rate^(1 / alpha) cut down to `time`."""
        return self._with(rate=np.minimum(self.rate, time**self.alpha))

    def select(self, cases: Array) -> Self:
        """The family of the cases with these indices."""
        return self._with(**{name: values[cases] for name, values in vars(self).items()})

    def _with(self, **parameters: Array) -> Self:
        """A copy with other parameters. It bypasses `__init__`, whose arguments differ between families."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), **parameters)
        return other

    @property
    def monotone(self) -> bool:
        """Whether it is completely monotone. If not, it is a Bernstein function."""
        return self.kind is Kind.LAPLACE_STIELTJES

    def gain(self) -> Array:
        """A bound on the norm of f(M) - f(0) I."""
        if self.monotone:
            return np.minimum(2 * _STEEPEST * self.rate, 2)
        return 2 * self.rate

    def motion(self, imbalance: float) -> Array:
        """A bound on |f(M) z - f(0) z|, where |z| = 1 and |M z| <= imbalance."""
        return _MOTION_FACTOR * self.change(np.array([imbalance / 2]))[:, 0]

    def sensitivity(self, eigenvalues: Array) -> Array:
        return self.change(eigenvalues.real) / eigenvalues.real

    def change(self, x: Array) -> Array:
        """A bound on |f(x) - f(0)|, for x >= 0."""
        z = self.argument(x)
        if self.monotone:
            return np.minimum(_STEEPEST * z, 1)
        return z

    def accuracy_needed(self, error: Array) -> float:
        gain = np.maximum(self.gain(), error / _LOOSEST_ACCURACY)
        return float((error / gain).min())

    def flat_below(self, error: Array) -> float:
        """The x below which every case is within `error` of f(0), so that slower modes hardly matter.

        It is no less than the shift by which the null space is found, since no slower mode can be seen.
        """
        by_case = (error / _STEEPEST / self.rate) ** (1 / self.alpha)
        return float(np.clip(by_case, VANISHING_SHIFT, 1).min())
