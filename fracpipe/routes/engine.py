"""f(L^T) B on one graph: from the user's problem to the one that the routes work on, and back.

A block of starts goes through these steps in turn, and its answer comes back through them:

1. Starts that are huge or tiny are scaled to about 1.
2. L^T becomes M, whose largest degree is near 1, and the family absorbs that scale.
3. A small problem is answered at once.
4. Nodes that the starts cannot reach are left out.
5. Cases that have reached the limit are answered by it.
6. A large graph is renumbered, so that neighbours lie close together in memory.
7. A `MethodSelector` computes the rest.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from fracpipe.errors import FracpipeError
from fracpipe.families.family import Family, FractionalFamily, Kind
from fracpipe.linalg.arrays import LANES, TINY, Array, inverse_permutation
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.locality import local_order, renumbered
from fracpipe.routes.interface import Answer, Expansion, Starts, Task, columns, parts
from fracpipe.routes.late_times import limit_as_answer
from fracpipe.routes.resources import refuse_unless_it_fits
from fracpipe.routes.selector import MethodSelector
from fracpipe.routes.workspace import Workspace

# Many starts are taken in blocks whose results have at most this many entries, which is 128 MiB.
ENTRIES_PER_BLOCK = 2**24
# Starts whose norms lie within a factor 2^160 of 1 leave room for squares, and for the products of a series.
_SAFE_EXPONENT = 160
# The nodes that the starts can reach are solved for alone if they are at most this fraction of all.
# `python -m benchmarks.heuristics` shows what that saves.
_LARGEST_REACHED_FRACTION = 0.7


class _Selectors(dict["Engine", MethodSelector]):
    """One task's selector for each graph that it meets: the whole, a part of it, or a renumbering.

    Each is made when it is first asked for, and lasts for all blocks of the task's starts.
    """

    def __init__(self, task: Task) -> None:
        self._task = task

    def __missing__(self, engine: "Engine") -> MethodSelector:
        family = self._task.family.scaled(engine.laplacian.scale)
        selector = MethodSelector(engine.workspace, replace(self._task, family=family))
        self[engine] = selector
        return selector


class _DerivedGraph(NamedTuple):
    """An engine for a part of the graph or for a renumbering. Its node i is `nodes[i]` of the original."""

    nodes: Array
    engine: "Engine"


class Engine:
    """f(L^T) B on one graph, or f(L) B if the Laplacian runs backward. It keeps all that calls can share.

    Its families are functions of L itself, and its vectors are the user's. Overflow and underflow are
    part of the work, so callers turn NumPy's floating-point errors off.
    """

    def __init__(self, laplacian: Laplacian, threads: int | None = None) -> None:
        self.laplacian = laplacian
        self.workspace = Workspace(laplacian, threads)
        self._latest_part: _DerivedGraph | None = None

    def sizes(self, starts: Starts) -> Array:
        """The norm of each start, which tolerances are relative to."""
        return self.laplacian.norm.unweighted(starts)

    def in_parts(self, task: Task) -> Iterator[slice]:
        """Divide the task's starts into blocks whose results take little memory."""
        width = ENTRIES_PER_BLOCK // (self.laplacian.n * len(task.family))
        if width >= LANES:
            width -= width % LANES  # A pass over the matrix serves LANES starts, so none is left half empty.
        return parts(task.count, max(width, 1))

    def estimated_cost(self, task: Task) -> float:
        """The cost of the candidate that would go first, in the units of `costs`. It solves nothing."""
        schedule = _Selectors(task)[self].schedule
        return schedule.choose(schedule.options()).cost

    def run(self, task: Task, starts: Starts) -> Answer:
        """The answer for all of the task's starts at once."""
        return next(self.run_each(task, [starts]))

    def run_each(self, task: Task, blocks: Iterable[Starts]) -> Iterator[Answer]:
        """The answer for each block of the task's starts. Later blocks gain from what earlier ones found."""
        selectors = _Selectors(task)
        for starts in blocks:
            refuse_unless_it_fits(len(task.family) * math.prod(starts.shape))
            sizes = self.sizes(starts)
            exponents = np.frexp(sizes)[1]
            if np.count_nonzero((abs(exponents) > _SAFE_EXPONENT) | (sizes == math.inf)):
                yield self._with_scaled_starts(selectors, task, columns(starts))
            else:
                yield self._with_scaled_operator(selectors, task, starts, sizes)

    def _with_scaled_starts(self, selectors: _Selectors, task: Task, starts: Array) -> Answer:
        """Step 1. Powers of two, which round nothing, bring the starts to where no square overflows."""
        exponents = np.frexp(abs(starts).max(axis=0))[1]
        starts = np.ldexp(starts, -exponents)
        answer = self._with_scaled_operator(selectors, task, starts, self.sizes(starts))
        values = np.ldexp(answer.values, exponents)
        if not np.isfinite(values).all():
            raise FracpipeError(
                "the result has an entry beyond 1.8e308, the largest double: scale the start down"
            )
        error = np.ldexp(answer.error, exponents)
        sizes = np.nan_to_num(np.ldexp(answer.sizes, exponents))
        expansion = answer.expansion and _rescaled(answer.expansion, np.ldexp(2.0, exponents[0] - 1))
        return replace(answer, values=values, error=error, expansion=expansion, sizes=sizes)

    def _with_scaled_operator(
        self, selectors: _Selectors, task: Task, starts: Starts, sizes: Array
    ) -> Answer:
        """Step 2. The routes see functions of M, and the vectors that M acts on.

        The symmetric Laplacian is held as a similar matrix, so its vectors are multiplied by `root`.
        """
        laplacian = self.laplacian
        root = laplacian.root
        if root is None:
            answer = self._solve(selectors, task, starts, sizes)
        else:
            answer = self._solve(selectors, task, columns(starts) * root[:, None], sizes)
            answer.values /= root[:, None]
        if answer.expansion:
            answer.expansion = _in_users_units(answer.expansion, laplacian)
        if task.family.kind is Kind.LAPLACE_STIELTJES:
            _keep_signs(answer.values, starts, keep_mass=root is None and not laplacian.backward)
        if task.progress:
            task.progress(answer.steps, float((answer.error / task.allowed(sizes)).max()))
        answer.sizes = sizes
        return answer

    def _solve(
        self, selectors: _Selectors, task: Task, starts: Starts, sizes: Array, *, all_reached: bool = False
    ) -> Answer:
        """Step 3, and then the first of the steps 4 to 6 that gives an answer."""
        if not self.laplacian.entries:
            return _without_edges(task.family, columns(starts))
        answer = selectors[self].quick_answer(starts, sizes)
        if answer:
            return answer

        def work() -> Answer:
            on_part = None if all_reached else self._on_reached_nodes(selectors, task, starts, sizes)
            return (
                on_part
                or self._without_late_cases(selectors, task, starts, sizes)
                or self._with_locality(selectors, starts, sizes)
            )

        return self.workspace.interruptibly(work)

    def _on_reached_nodes(
        self, selectors: _Selectors, task: Task, starts: Starts, sizes: Array
    ) -> Answer | None:
        """Step 4. Solve without the nodes at which the result is 0. None if those are few."""
        laplacian = self.laplacian
        if laplacian.irreducible or laplacian.root is not None:
            return None
        # Other blocks of starts would reach other nodes, and an expansion must cover all.
        if starts.shape[1] != task.count or task.expand:
            return None
        sources = np.flatnonzero(abs(starts).sum(axis=1))
        reached = laplacian.levels(sources, upstream=laplacian.backward) >= 0
        if not 0 < np.count_nonzero(reached) <= _LARGEST_REACHED_FRACTION * laplacian.n:
            return None
        nodes, engine = self._part(reached)
        added_sinks = engine.laplacian.n - len(nodes)
        inner_starts = np.pad(columns(starts[nodes]), ((0, added_sinks), (0, 0)))
        answer = engine._solve(selectors, task, inner_starts, sizes, all_reached=True)
        values = np.zeros((len(task.family), *starts.shape))
        values[:, nodes] = answer.values[:, : len(nodes)]
        return replace(answer, values=values)

    def _part(self, kept: Array) -> _DerivedGraph:
        """The graph on the nodes of this mask. The latest is kept, since time steps ask for it again."""
        nodes = np.flatnonzero(kept)
        part = self._latest_part
        if part is None or not np.array_equal(part.nodes, nodes):
            laplacian = self.laplacian.like(_with_a_sink(self.laplacian.adjacency, kept), nodes)
            part = _DerivedGraph(nodes, Engine(laplacian, self.workspace.chosen_threads))
            self._latest_part = part
        return part

    def _without_late_cases(
        self, selectors: _Selectors, task: Task, starts: Starts, sizes: Array
    ) -> Answer | None:
        """Step 5. Leave to the routes only the cases that have not reached the limit. None if none has."""
        limit = limit_as_answer(self.workspace, selectors[self].task, starts, sizes)
        if limit is None:
            return None
        moving = ~(limit.error <= task.allowed(sizes)).all(axis=1)
        if moving.all():
            return None
        if not moving.any():
            return limit
        assert isinstance(task.family, FractionalFamily)
        family = task.family.select(np.flatnonzero(moving))
        rest = replace(task, family=family, tolerance=task.tolerance[moving], count=len(sizes))
        answer = self._with_locality(_Selectors(rest), starts, sizes)
        limit.values[moving] = answer.values
        limit.error[moving] = answer.error
        return replace(answer, values=limit.values, error=limit.error)

    def _with_locality(self, selectors: _Selectors, starts: Starts, sizes: Array) -> Answer:
        """Steps 6 and 7. Finding a better numbering takes less time than any route but a shortcut."""
        if selectors[self].shortcut or not self.renumbered:
            return selectors[self].answer(starts, sizes)
        order, engine = self.renumbered
        answer = selectors[engine].answer(starts[order], sizes)
        position = inverse_permutation(order)
        inner = answer.expansion
        if inner:
            answer.expansion = Expansion(inner.offset[position], inner.vectors[:, position], inner.weigh)
        return replace(answer, values=answer.values.take(position, axis=1))

    @cached_property
    def renumbered(self) -> _DerivedGraph | None:
        """The graph in a better order, or None if its own is good."""
        order = local_order(self.laplacian)
        if order is None:
            return None
        laplacian = renumbered(self.laplacian, order)
        return _DerivedGraph(order, Engine(laplacian, self.workspace.chosen_threads))


def _with_a_sink(adjacency: sp.csr_array, kept: Array) -> sp.csr_array:
    """The graph on the kept nodes. If edges lead to others, one further node stands for all those."""
    rows = adjacency[np.flatnonzero(kept)]
    inner = rows[:, kept]
    leaving = rows @ (~kept * 1.0)
    if not leaving.any():
        return inner
    to_the_sink = sp.csr_array(leaving[:, None])
    return sp.block_array([[inner, to_the_sink], [None, sp.csr_array((1, 1))]], format="csr")


def _keep_signs(values: Array, starts: Starts, *, keep_mass: bool) -> None:
    """Set negative entries to 0, in the results of starts that have none.

    A stochastic f(M) makes nothing negative, so this lowers the error by the mass that it adds. To keep the
    mass, the other entries give up as much, which raises the error by no more than that.
    """
    if not values.min() < 0:
        return
    nonnegative = (starts < 0).sum(axis=0) == 0
    if not nonnegative.any():
        return
    floor = np.where(nonnegative, 0, -math.inf)
    for case in values:
        added = -np.minimum(case - floor, 0).sum(axis=0)
        np.maximum(case, floor, out=case)
        if keep_mass:
            case *= 1 - np.fmin(added / (case.sum(axis=0) + TINY), 1)


def _without_edges(family: Family, starts: Array) -> Answer:
    """M is 0, so f(M) B is exactly f(0) B."""

    def weigh(other: Family) -> tuple[Array, Array]:
        return np.zeros((len(other), 0)), np.zeros(len(other))

    values = family.at_zero()[:, None, None] * starts
    error = np.zeros((len(family), starts.shape[1]))
    no_vectors = np.empty((0, len(starts)))
    return Answer(values, error, 0, "no edges", expansion=Expansion(starts[:, 0], no_vectors, weigh))


def _in_users_units(expansion: Expansion, laplacian: Laplacian) -> Expansion:
    """From an expansion for functions of M to one for functions of L."""

    def weigh(family: Family) -> tuple[Array, Array]:
        return expansion.weigh(family.scaled(laplacian.scale))

    root = laplacian.root
    if root is None:
        return Expansion(expansion.offset, expansion.vectors, weigh)
    return Expansion(expansion.offset / root, expansion.vectors / root, weigh)


def _rescaled(expansion: Expansion, factor: float) -> Expansion:
    """The expansion for `factor` times the start."""

    def weigh(family: Family) -> tuple[Array, Array]:
        coefficients, error = expansion.weigh(family)
        return coefficients * factor, error * factor

    return Expansion(expansion.offset * factor, expansion.vectors, weigh)
