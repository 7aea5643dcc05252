"""The steps of a Newton series. Each multiplies the nodal function nu by gamma (x - node) / (x + shift)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fracpipe.linalg.arrays import Array
from fracpipe.linalg.kernels.steps import StepTable

_LARGEST_NODAL = 1e100  # It stands for an overflow, and a plan can still square it.


@dataclass(frozen=True)
class Steps:
    """An infinite shift is a product: its term is v. Otherwise the term is (M + shift)^-1 v.

    The solves of a round start from the same v, by partial fractions, so they can run side by side.
    `last` is the last step of each step's round. After a round of solves, the next v is v times the product
    of their `gamma`, less each term times its `residue`.
    """

    node: Array
    shift: Array
    gamma: Array
    residue: Array
    last: Array

    def __len__(self) -> int:
        return len(self.node)

    @classmethod
    def in_rounds(cls, node: Array, shift: Array, gamma: Array, last: Array) -> "Steps":
        """Finds the residues. The shifts of a round must be finite and distinct, unless it has one step."""
        residue = gamma * np.where(shift < math.inf, shift + node, 1)
        widest_gap = int((last - np.arange(len(last))).max(initial=0))
        for gap in range(1, widest_gap + 1):
            early = np.flatnonzero(last[:-gap] == last[gap:])
            late = early + gap
            for own, other in ((early, late), (late, early)):
                residue[own] *= gamma[other] * (shift[own] + node[other]) / (shift[own] - shift[other])
        return cls(node, shift, gamma, residue, last)

    def _arrays(self) -> tuple[Array, ...]:
        return self.node, self.shift, self.gamma, self.residue, self.last

    def then(self, more: "Steps") -> "Steps":
        more = replace(more, last=more.last + len(self))
        return Steps(*map(np.concatenate, zip(self._arrays(), more._arrays(), strict=True)))

    def before(self, step: int) -> "Steps":
        return Steps(*(values[:step] for values in self._arrays()))

    @cached_property
    def table(self) -> StepTable:
        """The same steps, for the kernels."""
        return StepTable(*self._arrays())

    def inverse_nodal(self, points: Array) -> Array:
        """1 / nu after all the steps. The points and the result have a real row and an imaginary row."""
        inverse = np.zeros(points.shape)
        inverse[0] = 1
        if len(self):
            self.table.divide(points, inverse)
        return inverse

    def nodal(self, points: Array) -> Array:
        """|nu| after all the steps, at complex points."""
        flat = points.ravel()
        real, imaginary = self.inverse_nodal(np.array([flat.real, flat.imag]))
        # At a node, the inverse is NaN.
        moduli = np.fmax(1 / np.hypot(real, imaginary), 0)
        return np.minimum(moduli, _LARGEST_NODAL).reshape(points.shape)

    @cached_property
    def term_size(self) -> Array:
        """A bound on the norm of each term, where v has the norm 1."""
        return np.where(np.isfinite(self.shift), 1 / self.shift, 1)


NO_STEPS = Steps.in_rounds(np.empty(0), np.empty(0), np.empty(0), np.empty(0, dtype=np.int64))
