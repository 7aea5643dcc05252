"""Threads that share the passes of one kernel, and the flag by which Ctrl-C stops a kernel.

One thread leads: it runs the kernel, and shares out each pass. Any number of others may help. The leader
waits only for work that a helper has begun. So a helper that is late, or has lost its core, holds nothing up.
"""

from contextvars import ContextVar

import cython
import numpy as np

from fracpipe.linalg.kernels.native import (
    Constant,
    ConstIndices,
    Flag,
    Index,
    Indices,
    Void,
    claim_count,
    increment_counter,
    read_counter,
    sched_yield,
    set_counter,
)

# The order in which a pass needs the stages.
FORWARD = cython.declare(Constant, 0)
BACKWARD = cython.declare(Constant, 1)
ANY_ORDER = cython.declare(Constant, 2)

# The counters of a crew. The last three count shares, through all stages.
_DISMISSED = cython.declare(Constant, 0)
_OPENED = cython.declare(Constant, 1)
_TAKEN = cython.declare(Constant, 2)
_FINISHED = cython.declare(Constant, 3)

# A thread looks for work so often before it offers its core to others: for about as long as a slice takes.
_SPINS = cython.declare(Constant, 20_000)


@cython.final
@cython.cclass
class Interrupt:
    """Set by the thread that hears Ctrl-C. A long kernel then returns at once, and its result is dropped."""

    flag: Indices

    def __init__(self) -> None:
        self.flag = np.zeros(1, np.int64)

    def set(self) -> None:
        set_counter(self.flag, 0, 1)

    def check(self) -> None:
        if self.is_set():
            raise KeyboardInterrupt

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def is_set(self) -> Flag:
        return read_counter(self.flag, 0) != 0


current_interrupt = ContextVar("current_interrupt", default=Interrupt())  # noqa: B039 (the default is never set)


@cython.cclass
class Job:
    """A kernel whose passes can be shared out. It knows which pass is under way."""

    @cython.cfunc
    @cython.nogil
    def run_slice(self, k: Index, first: Index, end: Index) -> Void:
        """Do that pass for slice k, which has the nodes from `first` to before `end`."""


@cython.final
@cython.cclass
class Crew:
    """Slice k begins at the node `first[k]`.

    Each `width` slices in a row are a stage, and may run side by side. A crew that is `helped` serves one
    call of a kernel. Any other can serve several at a time.
    """

    first: ConstIndices
    width: Index
    slices: Index
    helped: Flag
    counters: Indices
    stage_first: Index
    stage_end: Index

    def __init__(self, first: ConstIndices, width: Index, helped: Flag) -> None:
        self.first = first
        self.width = width
        self.slices = len(first) - 1
        self.helped = helped
        if helped:
            self.counters = np.zeros(_FINISHED + 1, np.int64)

    def help(self, job: Job) -> None:
        """Take shares of the leader's passes, until the crew is dismissed."""
        spins: Index = 0
        with cython.nogil:
            while not read_counter(self.counters, _DISMISSED):
                spins = self._take_a_share_or_wait(job, spins)

    def dismiss(self) -> None:
        set_counter(self.counters, _DISMISSED, 1)

    @cython.cfunc
    @cython.nogil
    def run_pass(self, job: Job, slices: Index, direction: Index) -> Void:
        """Return when the job's pass has been over the first `slices`."""
        if direction == ANY_ORDER:
            self._run_stage(job, 0, slices)
            return
        stages = slices // self.width
        for done in range(stages):
            stage = done if direction == FORWARD else stages - 1 - done
            self._run_stage(job, stage * self.width, (stage + 1) * self.width)

    @cython.cfunc
    @cython.nogil
    def _run_stage(self, job: Job, first: Index, end: Index) -> Void:
        """The slices are dealt out in as many shares as the crew is wide."""
        if not self.helped:
            for share in range(self.width):
                self._run_share(job, first + share, end)
            return
        # The leader keeps the first share, whose neighbourhood is in its cache from the stage before.
        shares = increment_counter(self.counters, _TAKEN) + self.width
        self.stage_first = first
        self.stage_end = end
        set_counter(self.counters, _OPENED, shares)
        self._run_share(job, first, end)
        increment_counter(self.counters, _FINISHED)
        spins: Index = 0
        while read_counter(self.counters, _FINISHED) < shares:
            spins = self._take_a_share_or_wait(job, spins)

    @cython.cfunc
    @cython.nogil
    def _take_a_share_or_wait(self, job: Job, spins: Index) -> Index:
        """Returns for how many `spins` in a row there has been nothing to take."""
        taken = read_counter(self.counters, _TAKEN)
        if taken < read_counter(self.counters, _OPENED):
            if claim_count(self.counters, _TAKEN, taken):
                self._run_share(job, self.stage_first + taken % self.width, self.stage_end)
                increment_counter(self.counters, _FINISHED)
            return 0
        if spins < _SPINS:
            return spins + 1
        sched_yield()
        return 0

    @cython.cfunc
    @cython.nogil
    def _run_share(self, job: Job, k: Index, end: Index) -> Void:
        while k < end:
            job.run_slice(k, self.first[k], self.first[k + 1])
            k += self.width
