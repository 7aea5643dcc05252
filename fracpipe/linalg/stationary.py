"""The stationary vector of a chain whose modes are too slow, or whose states too rare, for doubles.

docs/methods/families.md describes the method.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from fracpipe.linalg.arrays import Array
from fracpipe.linalg.direct import Elimination
from fracpipe.linalg.kernels.stationary import balance_factors, substitute_widely
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.nullspace import ground, normalized
from fracpipe.linalg.shifted import solution


@dataclass(frozen=True)
class WideStationary:
    """z = `fraction` 2^`exponent`, up to a factor on each closed component.

    If `certain`, nothing underflowed in the factors, and every entry has a small relative error.
    """

    laplacian: Laplacian
    elimination: Elimination
    fraction: Array
    exponent: Array
    certain: bool

    def rounded(self) -> Array:
        """As `NullSpace.stationary`."""
        strong = self.laplacian.strong
        top = np.zeros(len(self.laplacian.closed), dtype=np.int64)
        np.maximum.at(top, strong, self.exponent)
        return normalized(_scaled(self.fraction, self.exponent - top[strong]), strong)

    def balanced(self) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """Products with Z^-1/2 M Z^1/2 and with its pseudoinverse, on a strongly connected graph."""
        laplacian = self.laplacian
        z = self.rounded()
        edges = self.laplacian.inflow.tocoo()
        exponent, odd = np.divmod(self.exponent, 2)
        fraction = np.sqrt(self.fraction * (1 + odd))
        null = np.sqrt(z)
        weights = edges.data * fraction[edges.col] / fraction[edges.row]
        weights = _scaled(weights, exponent[edges.col] - exponent[edges.row])
        flows = sp.csr_array((weights, edges.coords))
        # A leak that came earlier would underflow on its way to the last node.
        leak = ground(laplacian, z)
        order = self.elimination.order
        elimination = Elimination(laplacian, order[np.argsort(leak[order], kind="stable")])
        factors = elimination.factor(leak)
        order = elimination.order
        balance_factors(factors.factors, fraction[order], exponent[order])

        def pseudoinverse(b: Array) -> Array:
            x = solution(lambda b, x, _: factors.solve(b, x, transposed=False), b - null * (null @ b))
            return x - null * (null @ x)

        return lambda x: laplacian.degree * x - flows @ x, pseudoinverse


def wide_stationary(laplacian: Laplacian, elimination: Elimination) -> WideStationary | None:
    """By back substitution from the last node of each closed component. None if underflow cut one apart."""
    order = elimination.order
    n = laplacian.n
    backward = order[::-1]
    _, first_met = np.unique(laplacian.strong[backward], return_index=True)
    last = backward[first_met[laplacian.closed]]
    fraction = np.zeros(n)
    exponent = np.zeros(n, dtype=np.int64)
    fraction[last] = 1
    factors = elimination.factor(fraction)
    ordered = (fraction[order], exponent[order])
    underflows = substitute_widely(factors.factors, *ordered)
    fraction[order], exponent[order] = ordered
    if not (np.isfinite(fraction).all() and fraction[laplacian.closed[laplacian.strong]].all()):
        return None
    return WideStationary(laplacian, elimination, fraction, exponent, not underflows)


def _scaled(x: Array, exponent: Array) -> Array:
    """x 2^exponent. Doubles span 2,098 powers of two, so clipping the exponent changes no result."""
    return np.ldexp(x, np.clip(exponent, -4000, 4000).astype(np.int32))
