"""f(L^T) B on one graph: from the user's units and nodes to those that the routes work in, and back."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from fracpipe.errors import FracpipeError
from fracpipe.families.family import Family, FractionalFamily, Kind
from fracpipe.linalg.arrays import TINY, Array, Nodes, inverse_permutation
from fracpipe.linalg.kernels.bindings import LANES
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.locality import local_order, renumbered
from fracpipe.routes.interface import Answer, Expansion, Starts, Task, columns, parts
from fracpipe.routes.resources import refuse_unless_it_fits
from fracpipe.routes.selector import MethodSelector
from fracpipe.routes.settling import settled
from fracpipe.routes.workspace import Workspace

_ENTRIES_AT_ONCE = 2**24
# Starts whose norms lie within 2^160 of 1 leave room for squares, and for the products of a series.
_SAFE_EXPONENT = 160
# The nodes that the starts can reach are solved for alone, if they are at most this fraction of all.
_LARGEST_PART = 0.7


class Selectors(dict["Engine", MethodSelector]):
    """One task's contest on each engine's graph. It lasts for all parts of the starts."""

    def __init__(self, task: Task) -> None:
        self._task = task

    def __missing__(self, engine: "Engine") -> MethodSelector:
        family = self._task.family.scaled(engine.laplacian.scale)
        return self.setdefault(engine, MethodSelector(engine.workspace, replace(self._task, family=family)))


class Engine:
    """f(L^T) B on one graph, or f(L) B if the Laplacian runs backward. It keeps all that calls can share.

    Its families are functions of L itself, and its vectors are the user's. Overflow and underflow are
    part of the work, so callers turn NumPy's floating-point errors off.
    """

    def __init__(self, laplacian: Laplacian, threads: int | None = None) -> None:
        self.laplacian, self.workspace = laplacian, Workspace(laplacian, threads)
        self._part: tuple[Array, Engine] | None = None

    def sizes(self, starts: Starts) -> Array:
        """The norm that tolerances are relative to."""
        return self.laplacian.norm.unweighted(starts)

    def in_parts(self, task: Task) -> Iterator[slice]:
        """Shares of the task's starts whose results take little memory."""
        fitting = _ENTRIES_AT_ONCE // (self.laplacian.n * len(task.family))
        return parts(task.count, max(1, fitting if fitting < LANES else fitting // LANES * LANES))

    def price(self, task: Task) -> float:
        """Of the way that looks cheapest, in the units of `costs`."""
        return Selectors(task)[self].schedule.offers()[0].price

    def run(self, task: Task, starts: Starts) -> Answer:
        return next(self.run_each(task, [starts]))

    def run_each(self, task: Task, blocks: Iterable[Starts]) -> Iterator[Answer]:
        """For the parts of the task's starts, in turn."""
        selectors = Selectors(task)
        for starts in blocks:
            refuse_unless_it_fits(len(task.family) * math.prod(starts.shape))
            sizes = self.sizes(starts)
            if np.count_nonzero((abs(np.frexp(sizes)[1]) > _SAFE_EXPONENT) | (sizes == math.inf)):
                yield self._at_unit_size(selectors, task, columns(starts))
            else:
                yield self._in_own_units(selectors, task, starts, sizes)

    def _at_unit_size(self, selectors: Selectors, task: Task, starts: Array) -> Answer:
        """Powers of two bring the starts to where no square overflows or underflows."""
        exponents = np.frexp(abs(starts).max(axis=0))[1]
        starts = np.ldexp(starts, -exponents)
        answer = self._in_own_units(selectors, task, starts, self.sizes(starts))
        values, error, sizes = (np.ldexp(x, exponents) for x in (answer.values, answer.error, answer.sizes))
        if not np.isfinite(values).all():
            raise FracpipeError(
                "the result has an entry beyond 1.8e308, the largest double: scale the start down"
            )
        expansion = answer.expansion and _rescaled(answer.expansion, np.ldexp(2.0, exponents[0] - 1))
        return replace(answer, values=values, error=error, expansion=expansion, sizes=np.nan_to_num(sizes))

    def _in_own_units(self, selectors: Selectors, task: Task, starts: Starts, sizes: Array) -> Answer:
        """The routes see functions of M, and the vectors that M acts on."""
        laplacian, root, family = self.laplacian, self.laplacian.root, task.family
        answer = self._solved(
            selectors, task, starts if root is None else columns(starts) * root[:, None], sizes
        )
        if root is not None:
            answer.values /= root[:, None]
        if own := answer.expansion:
            offset, vectors = (x if root is None else x / root for x in (own.offset, own.vectors))
            answer.expansion = Expansion(
                offset, vectors, lambda other: own.weigh(other.scaled(laplacian.scale))
            )
        if family.kind is Kind.LAPLACE_STIELTJES:
            _keep_signs(answer.values, starts, keep_mass=root is None and not laplacian.backward)
        if task.progress:
            task.progress(answer.steps, float((answer.error / task.allowed(sizes)).max()))
        answer.sizes = sizes
        return answer

    def _solved(
        self, selectors: Selectors, task: Task, starts: Starts, sizes: Array, *, trim: bool = True
    ) -> Answer:
        laplacian = self.laplacian
        if not laplacian.entries:
            return _at_rest(task.family, columns(starts))
        if answer := selectors[self].quick_answer(starts, sizes):
            return answer

        def work() -> Answer:
            trimmed = self._trimmed(selectors, task, starts, sizes) if trim else None
            answer = trimmed or self._without_settled(selectors, task, starts, sizes)
            return answer or self._with_locality(selectors, starts, sizes)

        return self.workspace.watched(work)

    def _without_settled(
        self, selectors: Selectors, task: Task, starts: Starts, sizes: Array
    ) -> Answer | None:
        """If some cases have reached the limit, only the others are left to the routes."""
        limit = settled(self.workspace, selectors[self].task, starts, sizes)
        if limit is None or (moving := ~(limit.error <= task.allowed(sizes)).all(axis=1)).all():
            return None
        if not moving.any():
            return limit
        assert isinstance(task.family, FractionalFamily)
        rest = replace(
            task,
            family=task.family.select(np.flatnonzero(moving)),
            tolerance=task.tolerance[moving],
            count=len(sizes),
        )
        answer = self._with_locality(Selectors(rest), starts, sizes)
        limit.values[moving] = answer.values
        limit.error[moving] = answer.error
        return replace(answer, values=limit.values, error=limit.error)

    def _trimmed(self, selectors: Selectors, task: Task, starts: Starts, sizes: Array) -> Answer | None:
        """Without the nodes at which the result is 0, if they are many."""
        laplacian, whole = self.laplacian, starts.shape[1] == task.count and not task.expand
        if not whole or laplacian.root is not None or laplacian.irreducible:
            return None
        reached = laplacian.levels(np.flatnonzero(abs(starts).sum(axis=1)), upstream=laplacian.backward) >= 0
        if not 0 < len(nodes := np.flatnonzero(reached)) <= _LARGEST_PART * laplacian.n:
            return None
        if (part := self._part) is None or not np.array_equal(part[0], nodes):
            inner = laplacian.like(_with_a_sink(laplacian.adjacency, reached), nodes)
            part = self._part = nodes, Engine(inner, self.workspace.chosen_threads)
        engine, values = part[1], np.zeros((len(task.family), *starts.shape))
        inside = np.pad(columns(starts[nodes]), ((0, engine.laplacian.n - len(nodes)), (0, 0)))
        answer = engine._solved(selectors, task, inside, sizes, trim=False)
        values[:, nodes] = answer.values[:, : len(nodes)]
        return replace(answer, values=values)

    def _with_locality(self, selectors: Selectors, starts: Starts, sizes: Array) -> Answer:
        """Under a better numbering, if there is one. Finding it takes less time than any unsure way."""
        if selectors[self].brief or not self._renumbered:
            return selectors[self].answer(starts, sizes)
        order, engine = self._renumbered
        answer, position = selectors[engine].answer(starts[order], sizes), inverse_permutation(order)
        if own := answer.expansion:
            answer.expansion = Expansion(own.offset[position], own.vectors[:, position], own.weigh)
        return replace(answer, values=answer.values.take(position, axis=1))

    @cached_property
    def _renumbered(self) -> tuple[Nodes, "Engine"] | None:
        if (order := local_order(self.laplacian)) is None:
            return None
        return order, Engine(renumbered(self.laplacian, order), self.workspace.chosen_threads)


def _with_a_sink(adjacency: sp.csr_array, kept: Array) -> sp.csr_array:
    """The graph on the kept nodes. If edges lead to others, one further node stands for all those."""
    rows = adjacency[np.flatnonzero(kept)]
    inner, leaving = rows[:, kept], rows @ (~kept * 1.0)
    if not leaving.any():
        return inner
    return sp.block_array(
        [[inner, sp.csr_array(leaving[:, None])], [None, sp.csr_array((1, 1))]], format="csr"
    )


def _keep_signs(values: Array, starts: Starts, *, keep_mass: bool) -> None:
    """A stochastic f(M) makes nothing negative, so taking such entries as zeros lowers the error.

    To keep the mass, the other entries give up what the zeros have added, which costs as much again.
    """
    if values.min() < 0 and (floor := np.where((starts < 0).sum(axis=0) == 0, 0, -math.inf)).max() == 0:
        for case in values:
            added = -np.minimum(case - floor, 0).sum(axis=0)
            np.maximum(case, floor, out=case)
            if keep_mass:
                case *= 1 - np.fmin(added / (case.sum(axis=0) + TINY), 1)


def _at_rest(family: Family, starts: Array) -> Answer:
    def weigh(other: Family) -> tuple[Array, Array]:
        return np.zeros((len(other), 0)), np.zeros(len(other))

    values, error = family.at_zero()[:, None, None] * starts, np.zeros((len(family), starts.shape[1]))
    return Answer(values, error, 0, "no edges", expansion=Expansion(starts[:, 0], starts.T[:0], weigh))


def _rescaled(expansion: Expansion, factor: float) -> Expansion:
    def weigh(family: Family) -> tuple[Array, Array]:
        coefficients, error = expansion.weigh(family)
        return coefficients * factor, error * factor

    return Expansion(expansion.offset * factor, expansion.vectors, weigh)
