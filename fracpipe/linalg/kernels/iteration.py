"""Preconditioned conjugate gradients, and BiCGStab (van der Vorst, 1992).

The matrix is D - earlier - later, and the preconditioner is (P - earlier) P^-1 (P - later), with the pivots P
of an incomplete elimination. By Eisenstat's trick (1981), one pass over the matrix applies both.
"""

from collections.abc import Callable

import cython

from fracpipe.linalg.kernels.lanes import (
    add_multiple,
    any_above,
    dot,
    filled,
    load,
    node_by_node,
    plus,
    plus_product,
    plus_scaled,
    ratio,
    require_lanes,
    scaled,
    store,
    times,
    weighted_square,
)
from fracpipe.linalg.kernels.native import (
    EPSILON,
    LANES,
    Constant,
    ConstNodes,
    ConstVector,
    Flag,
    Index,
    Lanes,
    Matrix,
    Vector,
    Void,
)
from fracpipe.linalg.kernels.norms import Measure
from fracpipe.linalg.kernels.preconditioner import CoarseCorrection, IncompletePivots
from fracpipe.linalg.kernels.rows import STRIP, Rows
from fracpipe.linalg.kernels.team import ANY_ORDER, BACKWARD, FORWARD, Crew, Interrupt, Job, current_interrupt

_MOST_ROUNDS = cython.declare(Constant, 4)

# The passes, each of which is the method of that name.
_LOAD = cython.declare(Constant, 0)
_BEGIN = cython.declare(Constant, 1)
_SWEEP_BACK = cython.declare(Constant, 2)
_SWEEP_FORTH = cython.declare(Constant, 3)
_LOWER_RESIDUAL = cython.declare(Constant, 4)
_TURN_CONJUGATELY = cython.declare(Constant, 5)
_TAKE_HALF_STEP = cython.declare(Constant, 6)
_TURN_STABLY = cython.declare(Constant, 7)
_ADD_TO_TOTAL = cython.declare(Constant, 8)
_FIND_TRUE_RESIDUAL = cython.declare(Constant, 9)
_UNLOAD = cython.declare(Constant, 10)


@cython.final
@cython.cclass
class SplitSystem:
    """A matrix with its preconditioner, in the `order` of the sweeps, and the `measure` of its residuals.

    No row depends on the nodes from `iterated` on, which fill the last stage of the sweeps.
    """

    earlier: Rows
    later: Rows
    pivots: IncompletePivots
    coarse: CoarseCorrection
    measure: Measure
    order: ConstNodes
    iterated: Index

    def __init__(
        self,
        earlier: Rows,
        later: Rows,
        pivots: IncompletePivots,
        measure: Measure,
        order: ConstNodes,
        iterated: Index,
    ) -> None:
        self.earlier = earlier
        self.later = later
        self.pivots = pivots
        self.measure = measure
        self.order = order
        self.iterated = iterated
        self.coarse = None  # type: ignore[assignment]

    def add_coarse_correction(self, coarse: CoarseCorrection) -> None:
        """Only for a symmetric matrix."""
        self.coarse = coarse


@cython.final
@cython.cclass
class IterativeSolve(Job):
    """One solve, for one vector or for LANES.

    The hottest passes first take their vectors into local names, which the compiler can keep in registers.
    """

    system: SplitSystem
    earlier: Rows
    later: Rows
    pivots: IncompletePivots
    lanes: Index
    b: ConstVector
    solution: Vector
    crew: Crew
    interrupt: Interrupt

    # In the order of the sweeps: b, and the solution so far.
    given: Vector
    total: Vector
    # The methods' vectors, under their usual names. `image` is that of r, and `t` serves the sweeps.
    x: Vector
    r: Vector
    p: Vector
    q: Vector
    t: Vector
    image: Vector
    shadow: Vector
    # By aggregate: what r holds there, for each member of the crew, and the coarse solution.
    held: Vector
    correction: Vector
    coarse_scratch: Vector
    # What a pass finds in each slice: the sizes of a residual and of the diagonal's term in it, and inner
    # products.
    sizes: Vector
    diagonal_sizes: Vector
    squares: Vector
    products: Vector

    # The pass under way, the slices that it covers, and its arguments.
    current_pass: Index
    slices: Index
    rounds: Index
    source: Vector
    target: Vector
    against: Vector
    step: Lanes
    turn: Lanes

    def __init__(self, system: SplitSystem, b: ConstVector, solution: Vector, lanes: Index) -> None:
        require_lanes(len(b), system.earlier.n, lanes)
        require_lanes(len(solution), system.earlier.n, lanes)
        self.system = system
        self.earlier = system.earlier
        self.later = system.later
        self.pivots = system.pivots
        self.lanes = lanes
        self.b = b
        self.solution = solution
        self.interrupt = current_interrupt.get()

    def run(self, scratch: Callable, tolerance: float, most_passes: Index, norms: Matrix, crew: Crew) -> int:
        """Lower the residual to `tolerance` times b, unless rounding or the limit on passes prevents it.

        Returns the number of passes over the matrix. The rows of `norms` get those of b, of the residual, and
        of the diagonal's term in the residual, which sets its rounding. `scratch` gives working space of a
        length.
        """
        self.crew = crew
        self._lay_out(scratch)
        with cython.nogil:
            passes = self._refine(tolerance, most_passes, norms)
        self.interrupt.check()
        return passes

    def _lay_out(self, scratch: Callable) -> None:
        size = len(self.b)
        by_slice = self.crew.slices * self.lanes
        by_aggregate = 0 if self.system.coarse is None else self.system.coarse.count * self.lanes
        space: Vector = scratch(9 * size + 4 * by_slice + (3 + self.crew.width) * by_aggregate)
        self.given = space[:size]
        self.total = space[size : 2 * size]
        self.x = space[2 * size : 3 * size]
        self.r = space[3 * size : 4 * size]
        self.p = space[4 * size : 5 * size]
        self.q = space[5 * size : 6 * size]
        self.t = space[6 * size : 7 * size]
        self.image = space[7 * size : 8 * size]
        self.shadow = space[8 * size : 9 * size]
        space = space[9 * size :]
        self.sizes = space[:by_slice]
        self.diagonal_sizes = space[by_slice : 2 * by_slice]
        self.squares = space[2 * by_slice : 3 * by_slice]
        self.products = space[3 * by_slice : 4 * by_slice]
        space = space[4 * by_slice :]
        self.correction = space[:by_aggregate]
        self.coarse_scratch = space[by_aggregate : 3 * by_aggregate]
        self.held = space[3 * by_aggregate : (3 + self.crew.width) * by_aggregate]

    @cython.cfunc
    @cython.nogil
    def _refine(self, tolerance: float, most_passes: Index, norms: Matrix) -> Index:
        """The methods see only a preconditioned residual.

        So the true one is checked, and solved for again.
        """
        iterated_slices = self.crew.slices
        if self.system.iterated < self.earlier.n:
            iterated_slices -= self.crew.width
        self.slices = self.crew.slices
        self._run(_LOAD, ANY_ORDER)
        of_b = self._norm(self.sizes)
        wanted = scaled(tolerance, of_b)
        passes: Index = 0
        for done in range(_MOST_ROUNDS):
            self.rounds = done
            self.slices = iterated_slices
            reduction = ratio(wanted, self._norm(self.sizes))
            self._run(_BEGIN, FORWARD)
            # After a miss, the two residuals are known to differ, so it aims lower.
            goal = scaled(1.0 / (1 + 3 * done), times(reduction, self._norm(self.sizes)))
            if self.pivots.symmetric:
                passes += self._conjugate_gradients(goal, most_passes - passes)
            else:
                passes += self._bicgstab(goal, most_passes - passes)
            self._run(_ADD_TO_TOTAL, BACKWARD)

            self.slices = self.crew.slices
            self._run(_FIND_TRUE_RESIDUAL, ANY_ORDER)
            passes += 2
            wanted = plus_scaled(scaled(tolerance, of_b), 2 * EPSILON, self._norm(self.diagonal_sizes))
            if passes >= most_passes or not any_above(self._norm(self.sizes), wanted):
                break
        self._run(_UNLOAD, ANY_ORDER)
        store(norms[0], 0, of_b, self.lanes)
        store(norms[1], 0, self._norm(self.sizes), self.lanes)
        store(norms[2], 0, self._norm(self.diagonal_sizes), self.lanes)
        return passes

    @cython.cfunc
    @cython.nogil
    def _conjugate_gradients(self, goal: Lanes, most_passes: Index) -> Index:
        """Returns the number of passes. The last `step` along p has yet to be added to x."""
        self.step = filled(0)
        energy_before = filled(0)
        passes: Index = 0
        while True:
            self.held[:] = 0
            self._run(_LOWER_RESIDUAL, ANY_ORDER)
            if passes >= most_passes or self._has_ended(goal):
                return passes
            energy = self._sum(self.squares)
            if self.system.coarse is not None:
                energy = plus(energy, self._solve_coarsely(self.system.coarse))
            self.turn = ratio(energy, energy_before)
            self._run(_TURN_CONJUGATELY, ANY_ORDER)
            self._apply(self.p, self.q, self.p)
            self.step = ratio(energy, self._sum(self.products))
            energy_before = energy
            passes += 1

    @cython.cfunc
    @cython.nogil
    def _bicgstab(self, goal: Lanes, most_passes: Index) -> Index:
        """Returns the number of passes, of which a step takes two."""
        passes: Index = 0
        while passes < most_passes and not self._has_ended(goal):
            rho = self._sum(self.products)
            self._apply(self.p, self.q, self.shadow)
            slope = self._sum(self.products)
            self.step = ratio(rho, slope)
            self._run(_TAKE_HALF_STEP, ANY_ORDER)
            passes += 1
            if passes == most_passes or self._has_ended(goal):
                break
            self._apply(self.r, self.image, self.r)
            self.step = ratio(self._sum(self.products), self._sum(self.squares))
            self._run(_TAKE_HALF_STEP, ANY_ORDER)
            self.turn = ratio(self._sum(self.products), times(slope, self.step))
            self._run(_TURN_STABLY, ANY_ORDER)
            passes += 1
        self.step = filled(0)
        return passes

    @cython.cfunc
    @cython.nogil
    def _has_ended(self, goal: Lanes) -> Flag:
        return self.interrupt.is_set() or not any_above(self._norm(self.sizes), goal)

    @cython.cfunc
    @cython.nogil
    def _apply(self, source: Vector, target: Vector, against: Vector) -> Void:
        """target = P (P - earlier)^-1 matrix (P - later)^-1 source.

        It finds the `squares` of the target, and its `products` with `against`. For conjugate gradients, they
        are in the inner product of P^-1.
        """
        self.source = source
        self.target = target
        self.against = against
        self._run(_SWEEP_BACK, BACKWARD)
        self._run(_SWEEP_FORTH, FORWARD)

    @cython.cfunc
    @cython.nogil
    def _solve_coarsely(self, coarse: CoarseCorrection) -> Lanes:
        """Find the `correction` for what is `held` in the aggregates.

        Returns the inner product of the two.
        """
        size = len(self.correction)
        for member in range(1, self.crew.width):
            for k in range(size):
                self.held[k] += self.held[member * size + k]
        coarse.factors.substitute(self.held, self.correction, self.coarse_scratch, self.lanes)
        if self.lanes == 1:
            return dot(self.held, self.correction, 0, coarse.count, 1)
        return dot(self.held, self.correction, 0, coarse.count, LANES)

    @cython.cfunc
    @cython.nogil
    def _norm(self, sizes: ConstVector) -> Lanes:
        return self.system.measure.of_parts(sizes, self.slices, self.lanes)

    @cython.cfunc
    @cython.nogil
    def _sum(self, by_slice: ConstVector) -> Lanes:
        """In the order of the slices, so that the result does not depend on which thread took which."""
        total = filled(0)
        for k in range(self.slices):
            total = plus(total, load(by_slice, k, self.lanes))
        return total

    @cython.cfunc
    @cython.nogil
    def _run(self, which: Index, direction: Index) -> Void:
        self.current_pass = which
        self.crew.run_pass(self, self.slices, direction)

    @cython.cfunc
    @cython.nogil
    def run_slice(self, k: Index, first: Index, end: Index) -> Void:
        if self.lanes == 1:
            self._run_slice(k, first, end, 1)
        else:
            self._run_slice(k, first, end, LANES)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _run_slice(self, k: Index, first: Index, end: Index, lanes: Index) -> Void:
        if self.current_pass == _LOAD:
            self._load(k, first, end, lanes)
        elif self.current_pass == _BEGIN:
            self._begin(k, first, end, lanes)
        elif self.current_pass == _SWEEP_BACK:
            self._sweep_back(self.source, first, end, lanes)
        elif self.current_pass == _SWEEP_FORTH:
            self._sweep_forth(k, first, end, lanes)
        elif self.current_pass == _LOWER_RESIDUAL:
            self._lower_residual(k, first, end, lanes)
        elif self.current_pass == _TURN_CONJUGATELY:
            self._turn_conjugately(first, end, lanes)
        elif self.current_pass == _TAKE_HALF_STEP:
            self._take_half_step(k, first, end, lanes)
        elif self.current_pass == _TURN_STABLY:
            self._turn_stably(first, end, lanes)
        elif self.current_pass == _ADD_TO_TOTAL:
            self._add_to_total(first, end, lanes)
        elif self.current_pass == _FIND_TRUE_RESIDUAL:
            self._find_true_residual(k, first, end, lanes)
        elif self.current_pass == _UNLOAD:
            self._unload(first, end, lanes)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _load(self, k: Index, first: Index, end: Index, lanes: Index) -> Void:
        for i in range(first, end):
            entry = load(self.b, self.system.order[i], lanes)
            store(self.given, i, entry, lanes)
            store(self.r, i, entry, lanes)
        store(self.sizes, k, self.system.measure.size(self.r, first, end, lanes), lanes)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _begin(self, k: Index, first: Index, end: Index, lanes: Index) -> Void:
        """r becomes P (P - earlier)^-1 r, which is the first direction."""
        for i in range(first, end):
            self.earlier.look_ahead(i, 1, True)
            entry = self.earlier.add_product(load(self.r, i, lanes), i, self.t, lanes)
            store(self.r, i, entry, lanes)
            store(self.p, i, entry, lanes)
            store(self.t, i, scaled(self.pivots.inverse[i], entry), lanes)
            store(self.x, i, filled(0), lanes)
            store(self.q, i, filled(0), lanes)
        store(self.sizes, k, self.system.measure.size(self.r, first, end, lanes), lanes)
        if not self.pivots.symmetric:
            # Against a sparse shadow such as r, a one-way flow would soon give BiCGStab a zero product.
            for i in range(first, end):
                store(self.shadow, i, filled(_pseudorandom(i)), lanes)
            store(self.products, k, dot(self.shadow, self.r, first, end, lanes), lanes)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _sweep_back(self, source: ConstVector, first: Index, end: Index, lanes: Index) -> Void:
        """t = (P - later)^-1 source"""
        t = self.t
        for i in range(end - 1, first - 1, -1):
            self.later.look_ahead(i, -1, True)
            inflow = self.later.add_product(load(source, i, lanes), i, t, lanes)
            store(t, i, scaled(self.pivots.inverse[i], inflow), lanes)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _sweep_forth(self, k: Index, first: Index, end: Index, lanes: Index) -> Void:
        """The second half of `_apply`. It overwrites t with (P - earlier)^-1 (source - (2 P - D) t)."""
        t = self.t
        source = self.source
        target = self.target
        against = self.against
        square = filled(0)
        product = filled(0)
        for i in range(first, end):
            self.earlier.look_ahead(i, 1, True)
            back = load(t, i, lanes)
            inflow = plus_scaled(load(source, i, lanes), -self.pivots.surplus[i], back)
            inflow = self.earlier.add_product(inflow, i, t, lanes)
            forth = scaled(self.pivots.inverse[i], inflow)
            entry = plus_scaled(inflow, self.pivots.pivot[i], back)
            store(t, i, forth, lanes)
            store(target, i, entry, lanes)
            dual = plus(forth, back) if self.pivots.symmetric else entry
            square = plus_product(square, dual, entry)
            product = plus_product(product, dual, load(against, i, lanes))
        store(self.squares, k, square, lanes)
        store(self.products, k, product, lanes)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _lower_residual(self, k: Index, first: Index, end: Index, lanes: Index) -> Void:
        """CG's next residual, its square in the inner product of P^-1, and what the aggregates hold."""
        size = filled(0)
        square = filled(0)
        while first < end:
            last = min(first + STRIP, end)
            add_multiple(self.r, scaled(-1, self.step), self.q, first, last, lanes)
            size = self.system.measure.join(size, self.system.measure.size(self.r, first, last, lanes))
            square = plus(square, weighted_square(self.r, self.pivots.inverse, first, last, lanes))
            if self.system.coarse is not None:
                self._restrict(self.system.coarse, k % self.crew.width, first, last, lanes)
            first = last
        store(self.sizes, k, size, lanes)
        store(self.squares, k, square, lanes)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _restrict(
        self, coarse: CoarseCorrection, member: Index, first: Index, end: Index, lanes: Index
    ) -> Void:
        for i in range(first, end):
            place = member * coarse.count + coarse.aggregate[i]
            weight = coarse.weight[i] * self.pivots.inverse[i]
            store(
                self.held,
                place,
                plus_scaled(load(self.held, place, lanes), weight, load(self.r, i, lanes)),
                lanes,
            )

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _turn_conjugately(self, first: Index, end: Index, lanes: Index) -> Void:
        """Take CG's step along p, and make p the next direction."""
        x = self.x
        r = self.r
        p = self.p
        step = self.step
        turn = self.turn
        for i in range(first, end):
            node_by_node(lanes)
            direction = load(p, i, lanes)
            residual = load(r, i, lanes)
            if self.system.coarse is not None:
                correction = load(self.correction, self.system.coarse.aggregate[i], lanes)
                residual = plus_scaled(residual, self.system.coarse.weight[i], correction)
            store(x, i, plus_product(load(x, i, lanes), step, direction), lanes)
            store(p, i, plus_product(residual, turn, direction), lanes)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _take_half_step(self, k: Index, first: Index, end: Index, lanes: Index) -> Void:
        """Either half of a step of BiCGStab, along the `source` of the last `_apply`."""
        size = filled(0)
        rho = filled(0)
        while first < end:
            last = min(first + STRIP, end)
            add_multiple(self.x, self.step, self.source, first, last, lanes)
            add_multiple(self.r, scaled(-1, self.step), self.target, first, last, lanes)
            size = self.system.measure.join(size, self.system.measure.size(self.r, first, last, lanes))
            rho = plus(rho, dot(self.shadow, self.r, first, last, lanes))
            first = last
        store(self.sizes, k, size, lanes)
        store(self.products, k, rho, lanes)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _turn_stably(self, first: Index, end: Index, lanes: Index) -> Void:
        """BiCGStab's next direction: p = r + turn (p - step q)."""
        r = self.r
        p = self.p
        q = self.q
        back = scaled(-1, self.step)
        turn = self.turn
        for i in range(first, end):
            node_by_node(lanes)
            direction = plus_product(load(p, i, lanes), back, load(q, i, lanes))
            store(p, i, plus_product(load(r, i, lanes), turn, direction), lanes)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _add_to_total(self, first: Index, end: Index, lanes: Index) -> Void:
        """Add the last step to x, undo the preconditioning, and add the result to the solution so far."""
        x = self.x
        r = self.r
        p = self.p
        step = self.step
        for i in range(first, end):
            node_by_node(lanes)
            # Adding the residual is one more step of the plain iteration.
            change = plus_product(load(r, i, lanes), step, load(p, i, lanes))
            store(x, i, plus(load(x, i, lanes), change), lanes)
        self._sweep_back(x, first, end, lanes)
        for entry in range(first * lanes, end * lanes):
            self.total[entry] = self.total[entry] + self.t[entry] if self.rounds else self.t[entry]

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _find_true_residual(self, k: Index, first: Index, end: Index, lanes: Index) -> Void:
        """Put it into r, and the diagonal's term into q.

        The nodes that were not iterated are solved for on the way.
        """
        for i in range(first, end):
            inflow = plus(load(self.given, i, lanes), self.earlier.product(i, self.total, True, lanes))
            if i < self.system.iterated:
                inflow = plus(inflow, self.later.product(i, self.total, True, lanes))
            else:
                store(self.total, i, scaled(self.pivots.inverse[i], inflow), lanes)
            outflow = scaled(self.pivots.diagonal[i], load(self.total, i, lanes))
            store(self.q, i, outflow, lanes)
            store(self.r, i, plus_scaled(inflow, -1, outflow), lanes)
        store(self.sizes, k, self.system.measure.size(self.r, first, end, lanes), lanes)
        store(self.diagonal_sizes, k, self.system.measure.size(self.q, first, end, lanes), lanes)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _unload(self, first: Index, end: Index, lanes: Index) -> Void:
        for i in range(first, end):
            store(self.solution, self.system.order[i], load(self.total, i, lanes), lanes)


@cython.cfunc
@cython.inline
@cython.nogil
def _pseudorandom(i: Index) -> float:
    """A number in [-1, 1), by Knuth's multiplicative hash of a quadratic, modulo 2^32."""
    low_bits: Index = 0xFFFF_FFFF
    quadratic = ((i + 1) * (i + 7)) & low_bits
    # The multiplier is taken less 2^32, so that the product fits 63 bits.
    hashed = (quadratic * -1_640_531_535 + (low_bits + 1) // 2) & low_bits
    return hashed / 2_147_483_648.0 - 1
