"""Follows each case's error along a run, until it has converged."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fracpipe.experiment.basis import Basis, Case
from fracpipe.experiment.reference import Reference
from fracpipe.experiment.set_up import Need
from fracpipe.experiment.timing import clock
from fracpipe.linalg.arrays import EPSILON, Array

# Once the rounding of the zero eigenvalue is all of the error, a further step only rounds it anew.
STALLED_STEPS = 10
_ROUNDED_ZERO = 8 * EPSILON


def confirming_steps(desingularization: str) -> int:
    """For how many further steps the error must stay within the tolerance, for a run to have converged."""
    # Uncorrected, the error follows that rounding, and at alpha = 0.5 dips by chance at every other step.
    if desingularization == "none":
        return 20
    return 3


@dataclass
class Trace:
    """One run, step by step: the iterate's error, the time up to it, and any coordinates in a basis."""

    reference: Reference
    tolerance: float
    max_steps: int
    confirming_steps: int
    errors: list[float] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    coordinates: list[Array] = field(default_factory=list)
    timings: list[float] = field(default_factory=list)
    """The time up to `timed_step`, for each time that the run was timed."""
    saved: Array = field(default_factory=lambda: np.zeros(1))
    """How much sooner the latest timing reached each step than the pass that measured the errors."""
    steps_within: int = 0
    """How many of the latest steps are within the tolerance."""
    steps_stalled: int = 0
    """How many steps missed it by nothing but the mass that a rounded zero eigenvalue loses."""

    @property
    def goes_on(self) -> bool:
        """A run that meets the tolerance just before `max_steps` is followed further, to see if it stays."""
        if self.steps_within > self.confirming_steps or self.steps_stalled >= STALLED_STEPS:
            return False
        return len(self.errors) - self.steps_within < self.max_steps

    @property
    def stored_steps(self) -> int:
        return min(len(self.errors), self.max_steps)

    @property
    def steps_to_tolerance(self) -> int | None:
        """A trace ends within the tolerance only if it stayed there, or if its method had no further step."""
        if not self.steps_within:
            return None
        return len(self.errors) - self.steps_within + 1

    @property
    def timed_step(self) -> int:
        return self.steps_to_tolerance or self.stored_steps

    def seconds_by_step(self) -> Array:
        """Less what only the first pass had to pay, such as an import."""
        steps = np.arange(self.stored_steps)
        saved = self.saved.take(steps, mode="clip")
        return np.maximum.accumulate(np.array(self.seconds)[steps] - saved)

    def record(self, u: Array, seconds: float, null_vector: Array | None = None) -> None:
        """`null_vector` is given where H has an eigenvalue that is zero to rounding."""
        error = self.reference.error_of(u)
        self.errors.append(error)
        self.seconds.append(seconds)
        if error <= self.tolerance:
            self.steps_within += 1
            return
        self.steps_within = 0
        if null_vector is not None and error < np.inf:
            corrected = u - (u - self.reference.u).sum() * null_vector
            self.steps_stalled += self.reference.error_of(corrected) <= self.tolerance


@dataclass(frozen=True)
class TracedBasis:
    """`needs` is the set-up that its poles and its desingularization call for."""

    basis: Basis
    traces: Mapping[Case, Trace]
    needs: frozenset[Need]


def extend_traces(bases: Sequence[TracedBasis], stationary: Array) -> None:
    """Bring the traces up to the dimension of these bases, which have the same projected matrix H.

    Decomposing H costs more than all else in a step, so it is done once for all bases and cases.
    """
    running = [
        (traced.basis, case, trace)
        for traced in bases
        for case, trace in traced.traces.items()
        if trace.goes_on
    ]
    cases = list(dict.fromkeys(case for _, case, _ in running))
    first, _, first_trace = running[0]
    steps = range(len(first_trace.errors) + 1, len(first) + 1)
    if not steps:
        return

    coordinates = np.zeros((len(cases), len(steps), len(first)))
    seconds = []
    null_vectors: list[Array | None] = [None] * len(steps)
    for row, k in enumerate(steps):
        began = clock()
        small = first.decomposition(k)
        seconds.append(first.seconds[k - 1] + clock() - began)
        coordinates[:, row, :k] = first.coordinates(small, cases)
        if small and abs(small.eigenvalues).min() < _ROUNDED_ZERO:
            null_vectors[row] = stationary

    by_case = dict(zip(cases, coordinates, strict=True))
    for basis, case, trace in running:
        for row, u in enumerate(basis.iterates(by_case[case], case)):
            if trace.goes_on:
                trace.coordinates.append(by_case[case][row])
                trace.record(u, seconds[row], null_vectors[row])
