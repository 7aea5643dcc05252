"""The scalar work of a Newton series, which would take NumPy longer than a small graph's solves take."""

import cython

from fracpipe.linalg.kernels.native import (
    INFINITY,
    ConstIndices,
    ConstMatrix,
    ConstVector,
    Index,
    Matrix,
    Pair,
    Void,
    fabs,
    sqrt,
)


@cython.final
@cython.cclass
class StepTable:
    """The arrays of `series.steps.Steps`.

    Points and values of 1 / nu have a real row and an imaginary row.
    """

    count: Index
    node: ConstVector
    shift: ConstVector
    gamma: ConstVector
    residue: ConstVector
    last: ConstIndices

    def __init__(
        self,
        node: ConstVector,
        shift: ConstVector,
        gamma: ConstVector,
        residue: ConstVector,
        last: ConstIndices,
    ) -> None:
        self.count = len(node)
        self.node = node
        self.shift = shift
        self.gamma = gamma
        self.residue = residue
        self.last = last

    def widest_round(self) -> int:
        """Its number of steps."""
        widest: Index = 0
        for step in range(self.count):
            widest = max(widest, self.last[step] + 1 - step)
        return widest

    def divide(self, points: ConstMatrix, inverse: Matrix) -> None:
        """Take `inverse`, which is 1 / nu at the points, through the steps."""
        with cython.nogil:
            for step in range(self.count):
                self._divide(step, points, inverse)

    def find_integrands(self, points: ConstMatrix, inverse: Matrix, integrands: Matrix) -> None:
        """As `divide`. Each step's row of `integrands` gets the imaginary and the real part at each point.

        A coefficient's integrand is residue / (nu (s + shift)), with nu after the step's round.
        """
        with cython.nogil:
            first: Index = 0
            while first < self.count:
                end = self._divide_by_round(first, points, inverse)
                for step in range(first, end):
                    slope, offset = self._denominator(step)
                    residue = self.residue[step]
                    for k in range(points.shape[1]):
                        real, imag = _integrand(residue, slope, offset, points, inverse, k)
                        integrands[step, 2 * k] = imag
                        integrands[step, 2 * k + 1] = real
                first = end

    def find_moduli(
        self, points: ConstMatrix, inverse: Matrix, of_inverse: Matrix, of_integrand: Matrix
    ) -> None:
        """As `divide`.

        Each step gets a row with the moduli of 1 / nu after its round, and one for its integrand.
        """
        with cython.nogil:
            first: Index = 0
            while first < self.count:
                end = self._divide_by_round(first, points, inverse)
                for step in range(first, end):
                    slope, offset = self._denominator(step)
                    residue = self.residue[step]
                    for k in range(points.shape[1]):
                        real, imag = _integrand(residue, slope, offset, points, inverse, k)
                        of_inverse[step, k] = sqrt(
                            inverse[0, k] * inverse[0, k] + inverse[1, k] * inverse[1, k]
                        )
                        of_integrand[step, k] = sqrt(real * real + imag * imag)
                first = end

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _denominator(self, step: Index) -> Pair:
        """The slope and the offset of s + shift, or of the constant 1 for a product."""
        if self.shift[step] < INFINITY:
            return 1.0, self.shift[step]
        return 0.0, 1.0

    @cython.cfunc
    @cython.nogil
    def _divide_by_round(self, first: Index, points: ConstMatrix, inverse: Matrix) -> Index:
        """Returns the first step of the next round."""
        end = self.last[first] + 1
        for step in range(first, end):
            self._divide(step, points, inverse)
        return end

    @cython.cfunc
    @cython.nogil
    def _divide(self, step: Index, points: ConstMatrix, inverse: Matrix) -> Void:
        """Multiply 1 / nu by (s + shift) / (gamma (s - node))."""
        slope, offset = self._denominator(step)
        node = self.node[step]
        numerator = 1 / self.gamma[step]
        for k in range(points.shape[1]):
            x = points[0, k]
            y = points[1, k]
            factor = _complex_product(
                (slope * x + offset, slope * y), _complex_quotient(numerator, x - node, y)
            )
            inverse[0, k], inverse[1, k] = _complex_product((inverse[0, k], inverse[1, k]), factor)


# Complex numbers are pairs of doubles here, since C's own arithmetic on them is not vectorized.


@cython.cfunc
@cython.inline
@cython.nogil
def _integrand(
    residue: float, slope: float, offset: float, points: ConstMatrix, inverse: ConstMatrix, k: Index
) -> Pair:
    factor = _complex_quotient(residue, slope * points[0, k] + offset, slope * points[1, k])
    return _complex_product((inverse[0, k], inverse[1, k]), factor)


@cython.cfunc
@cython.inline
@cython.nogil
def _complex_product(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@cython.cfunc
@cython.inline
@cython.nogil
def _complex_quotient(numerator: float, real: float, imag: float) -> Pair:
    """The denominator is scaled first, since the points span more than the squares of doubles can."""
    scale = 1 / (fabs(real) + fabs(imag))
    real *= scale
    imag *= scale
    factor = numerator * scale / (real * real + imag * imag)
    return real * factor, -imag * factor
