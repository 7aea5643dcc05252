"""The linear system of a steady state, solved by flexible GMRES with inexact products."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dnrm2

from fracpipe.evolution.basis import FRACTION_OF_A_PRODUCT, Basis
from fracpipe.evolution.diffusion import FINEST_ACCURACY, DiffusionOperator, Linear, RelaxedProducts
from fracpipe.evolution.model import Model
from fracpipe.families.limit import FEW_ROUNDINGS
from fracpipe.linalg.arrays import TINY, Array

# These three only limit the cost: the bound comes from the true residual.
# The iteration starts anew up to this many times, while each time lowers the residual to this fraction.
_CYCLES = 24
_LEAST_PROGRESS = 0.9
# Most solves end within this many steps, which seldom repay a factorization. From `benchmarks.survey`.
_STEPS_EXPECTED = 16
# Of a vector of norm 1. Errors beyond this would stall the iteration.
_LOOSEST_PRODUCT = 1e-2


class System:
    """T = diffusivity (L^T)^alpha + decay, for one species, on the nodes that are not held.

    Its vectors are states. `steps` counts its products.
    """

    def __init__(self, model: Model) -> None:
        self.steps = 0
        self._model = model
        self._products = RelaxedProducts(model)
        self._fraction_of_a_product = FRACTION_OF_A_PRODUCT
        self._rough = DiffusionOperator(model, 1, _STEPS_EXPECTED)

    def outflow(self, x: Array, allowed: float) -> tuple[Array, float]:
        """T x, at the held nodes too, and a bound on its error. It aims at the error that is `allowed`."""
        self.steps += 1
        image, error = self._products(x, allowed)
        return image, error.item() + FEW_ROUNDINGS * self._norm(image)

    def solve(self, b: Array, x: Array, relative: float, absolute: float = 0.0) -> tuple[Array, float]:
        """Solve T x = b from a guess with the held values. Returns x and a bound on its residual's norm.

        It aims at a residual of `relative` times the norm of x, or of `absolute`. That residual is followed
        through the corrections, whose sum is rounded only once.
        """
        model = self._model

        def allowed(change: Array | float) -> float:
            """The residual that this change of the present x may leave. One below the products' errors so far
            would not lower the bound."""
            return max(relative * self._norm(x + change), absolute, product_error)

        product_error = 0.0
        residual = b * model.free
        if x.any():
            image, product_error = self.outflow(x, FRACTION_OF_A_PRODUCT * allowed(0))
            residual = (b - image) * model.free
        last_length = math.inf
        for _ in range(_CYCLES):
            # The iteration lowers the 2-norm, and the other norm may rise for a while.
            length = dnrm2(residual[0])
            if not (allowed(0) < self._norm(residual) and length < _LEAST_PROGRESS * last_length):
                break
            last_length = length
            change, image, error = self._cycle(residual, allowed)
            if not np.isfinite(change).all():
                break
            excess = error / (allowed(change) + TINY)
            if excess > 1:
                image, error = self.outflow(change, FRACTION_OF_A_PRODUCT * allowed(change))
                if error <= allowed(change):
                    # The rough products had larger coefficients than expected, and may have undone the
                    # progress. The next cycle takes more care.
                    self._fraction_of_a_product *= FRACTION_OF_A_PRODUCT / excess
                    last_length = math.inf
            x = x + change
            residual = residual - image * model.free
            product_error += error
        return x, self._norm(residual) + product_error

    def _cycle(self, residual: Array, allowed: Callable[[Array], float]) -> tuple[Array, Array, float]:
        """A correction from one basis, its image, and a bound on that image's error.

        `allowed` gives the norm of the residual that may be left by a correction.
        """
        size = self._norm(residual)
        basis = Basis(self._model, residual / size)
        directions = np.empty((basis.capacity, residual.size))
        inverse = self._inverse(allowed(residual / (self._model.mean_decay + TINY)) / size)
        left = size
        wanted = 0.0
        while left > wanted and basis.size < basis.capacity and basis.newest.any():
            direction = inverse(basis.newest[None])[0]
            directions[basis.size] = direction
            wanted = wanted or allowed(size * direction)
            # The newest vector's coefficient will be about as large as the residual is now.
            allowed_defect = self._fraction_of_a_product * min(wanted / left, _LOOSEST_PRODUCT)
            image, error = self.outflow(direction, allowed_defect)
            if not math.isfinite(error):
                return direction + math.nan, image, error
            basis.extend(image * self._model.free, np.array([error]), 0)
            coefficients = size * _least_squares(basis)
            change = coefficients[None] @ directions[: basis.size]
            image = (basis.hessenberg @ coefficients) @ basis.vectors[0]
            left = self._norm(residual - image)
            wanted = max(allowed(change), FEW_ROUNDINGS * size)
        return change, image, (basis.defect @ abs(coefficients)).item()

    def _inverse(self, reduction: float) -> Linear:
        """The preconditioner. At alpha = 1 without growth it is exact, and does the whole `reduction`."""
        model = self._model
        accuracy = max(reduction, FINEST_ACCURACY) if model.least_decay.item() >= 0 else 1
        return self._rough.inverse(model.decay[None], 0.0, accuracy)

    def _norm(self, state: Array) -> float:
        return self._model.norms(state).item()


def _least_squares(basis: Basis) -> Array:
    """The coefficients whose image is nearest to the first vector, in the 2-norm."""
    lengths = np.sqrt(basis.squared_lengths[0])
    first = np.zeros(len(lengths))
    first[0] = lengths[0]
    return np.linalg.lstsq(lengths[:, None] * basis.hessenberg[0], first)[0]
