"""The diagonal of a sparse matrix's inverse, from its factors."""

import cython
import numpy as np

from fracpipe.linalg.kernels.native import ComplexVector, ConstIndices, ConstNodes
from fracpipe.linalg.kernels.team import Interrupt, current_interrupt


def invert_selectively(
    start: ConstIndices, row: ConstNodes, lower: ComplexVector, diagonal: ComplexVector
) -> None:
    """For the complex symmetric matrix L D L^T, turn `diagonal` from D into the diagonal of the inverse Z.

    `lower` has L by columns, without its unit diagonal, and becomes Z at the same places. By the equations of
    Takahashi, Fagan and Chen (1973), Z = D^-1 L^-1 + (I - L^T) Z. So each column of Z follows from the later
    ones, and takes none of their entries outside the pattern of L.
    """
    interrupt: Interrupt = current_interrupt.get()
    # Column j of L, and the later columns of Z times it. The second is only read at the rows of the first.
    column: ComplexVector = np.zeros(len(diagonal), complex)
    product: ComplexVector = np.zeros(len(diagonal), complex)
    with cython.nogil:
        for j in range(len(diagonal) - 1, -1, -1):
            if interrupt.is_set():
                break
            for p in range(start[j], start[j + 1]):
                column[row[p]] = lower[p]
                product[row[p]] = diagonal[row[p]] * lower[p]
            for p in range(start[j], start[j + 1]):
                k = row[p]
                # Each stored entry of Z stands for its mirror image too.
                of_mirror_images = product[k]
                for q in range(start[k], start[k + 1]):
                    product[row[q]] += lower[q] * lower[p]
                    of_mirror_images += lower[q] * column[row[q]]
                product[k] = of_mirror_images
            diagonal[j] = 1 / diagonal[j]
            for p in range(start[j], start[j + 1]):
                diagonal[j] += lower[p] * product[row[p]]
                lower[p] = -product[row[p]]
                column[row[p]] = 0
    interrupt.check()
