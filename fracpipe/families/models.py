"""The families of the models that fracpipe offers."""

import math

import numpy as np

from fracpipe.families.family import FractionalFamily, Kind
from fracpipe.families.mittag_leffler import mittag_leffler
from fracpipe.families.triangular import triangular_expm1, triangular_power
from fracpipe.linalg.arrays import EPSILON, Array

# The candidates for log |f| where a contour leaves the cut. Any gives a valid bound, and the least is taken.
_LOG_GROWTHS = np.array([[0.6], [3.0], [15.0]])
# On the cut, |1 / (1 + z)| is at most 1 / sin(pi alpha), which is 1.7 at this alpha. Above it, a contour
# leaves the cut at this |z|, short of the pole, up to where the modulus is at most 1 / (1 - |z|).
_NEAR_POLE_ALPHA = 0.8
_SHORT_OF_POLE = 0.7


class Diffusion(FractionalFamily):
    """exp(-t x^alpha), the paper's (3.3); or E_beta(-t^beta x^alpha), with the Mittag-Leffler function."""

    kind = Kind.LAPLACE_STIELTJES

    def __init__(self, alpha: Array, t: Array, beta: Array | None = None) -> None:
        self.beta = np.ones(len(t)) if beta is None else beta
        super().__init__(alpha, t**self.beta)

    def outer(self, z: Array) -> Array:
        values = -z
        np.exp(values, out=values)
        for case in (self.beta < 1).nonzero()[0]:
            values[case] = mittag_leffler(-z[case], float(self.beta[case]))
        return values

    def sector(self) -> Array:
        """E_beta(-z) is bounded where |arg z| < pi (1 - beta / 2), and arg z is alpha arg x."""
        return math.pi * np.minimum((1 - self.beta / 2) / self.alpha, 1)

    def of_triangular(self, matrix: Array, b: Array) -> Array:
        if self.beta.min() < 1:
            return super().of_triangular(matrix, b)
        roots = {alpha: triangular_power(matrix, alpha) for alpha in set(self.alpha)}
        cases = zip(self.alpha, self.rate, strict=True)
        return np.array([b + triangular_expm1(-rate * roots[alpha]) @ b for alpha, rate in cases])

    def quadrature_error(self, matrix: Array, b: Array) -> Array | float:
        if self.beta.min() < 1:
            return super().quadrature_error(matrix, b)
        return 0.0

    def turning_points(self) -> Array:
        # On the cut, log |F(z)| is about this growth times |z|^(1 / beta).
        growth = np.cos(np.minimum(np.pi * (1 - self.alpha) / self.beta, np.pi / 2))
        return (_LOG_GROWTHS / growth) ** self.beta

    def series_length(self, degree: float, error: float) -> float:
        if (self.alpha * self.beta).min() < 1:
            return math.inf
        # Bernstein's inequality: a Poisson tail beyond mean + x is below exp(-x^2 / (2 mean + 2 x / 3)).
        mean = degree * float(self.rate.max())
        log_tail = -math.log(error)
        return mean + log_tail / 3 + math.sqrt(log_tail**2 / 9 + 2 * mean * log_tail)

    def series_ratios(self, degree: float, k: Array) -> Array:
        """The weights are Poisson's, with the mean degree * t."""
        return degree * self.rate / k[:, None]


class Restart(FractionalFamily):
    """1 / (1 + x^alpha / rate): the diffusion at a time that is exponentially distributed.

    The argument `rate` is that of the restarts. The attribute is its reciprocal, the factor on x^alpha.
    """

    kind = Kind.LAPLACE_STIELTJES

    def __init__(self, alpha: Array, rate: Array) -> None:
        super().__init__(alpha, 1 / rate)

    def outer(self, z: Array) -> Array:
        return 1 / (1 + z)

    def pole(self) -> float | None:
        if self.alpha.tolist() != [1]:
            return None
        return 1 / float(self.rate[0])

    def turning_points(self) -> Array:
        return np.where(self.alpha > _NEAR_POLE_ALPHA, _SHORT_OF_POLE, math.inf)[None]

    def series_length(self, degree: float, error: float) -> float:
        if self.alpha.min() < 1:
            return math.inf
        return -math.log(error) * (1 + degree * float(self.rate.max()))

    def series_ratios(self, degree: float, k: Array) -> Array:
        """The weights are geometric, so the ratio is the same for every k."""
        return np.ones((len(k), 1)) - 1 / (1 + degree * self.rate)


class Power(FractionalFamily):
    """x^alpha, which gives the fractional Laplacian of the paper's Section 3."""

    kind = Kind.BERNSTEIN

    def __init__(self, alpha: Array) -> None:
        super().__init__(alpha, np.ones(len(alpha)))

    def outer(self, z: Array) -> Array:
        return z

    def of_triangular(self, matrix: Array, b: Array) -> Array:
        return self.rate[:, None] * np.array([triangular_power(matrix, alpha) @ b for alpha in self.alpha])

    def quadrature_error(self, matrix: Array, b: Array) -> Array | float:
        return 0.0

    def turning_points(self) -> Array:
        return np.full((1, len(self)), math.inf)


class InversePower(FractionalFamily):
    """(1 + x / shift)^-order: the diffusion at alpha = 1, at a time with a gamma distribution."""

    kind = Kind.LAPLACE_STIELTJES

    def __init__(self, order: Array, shift: float) -> None:
        # The rate takes up a large order, so that F is no steeper than 1. Its singularity is then at -reach.
        self.order = order
        self.reach = np.maximum(order, 1)
        super().__init__(np.ones(len(order)), self.reach / shift)

    def outer(self, z: Array) -> Array:
        return (1 + z / self.reach[:, None]) ** -self.order[:, None]

    def sector(self) -> Array:
        """It narrows to that of exp(-x), to which F tends as the order grows."""
        return math.pi / 2 * (1 + 1 / self.reach)

    def pole(self) -> float | None:
        if self.order.tolist() != [1]:
            return None
        return 1 / float(self.rate[0])

    def turning_points(self) -> Array:
        """Where |F| has grown by each candidate's factor, but short of its singularity."""
        return self.reach * np.minimum(-np.expm1(-_LOG_GROWTHS / self.order), _SHORT_OF_POLE)


class Accumulation(FractionalFamily):
    """The mean of exp(-s x^alpha) over the times s up to t, with weights exp(-decay s).

    It is what a steady source has built up by the time t, for each unit of the mass that is left of it.
    """

    kind = Kind.LAPLACE_STIELTJES

    def __init__(self, alpha: Array, t: Array, decay_times_t: Array) -> None:
        self.loss = decay_times_t
        super().__init__(alpha, t)

    def outer(self, z: Array) -> Array:
        return mean_survival(z + self.loss[:, None]) / mean_survival(self.loss[:, None])

    def sector(self) -> Array:
        return Diffusion(self.alpha, self.rate).sector()

    def turning_points(self) -> Array:
        return Diffusion(self.alpha, self.rate).turning_points()


def mean_survival(loss: Array) -> Array:
    """(1 - exp(-loss)) / loss, which is the function phi_1 of exponential integrators at -loss."""
    return np.divide(-np.expm1(-loss), loss, out=np.ones_like(loss), where=abs(loss) > EPSILON)
