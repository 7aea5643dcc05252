"""Keeps the best answer for each case and start, whichever route it came from."""

import math
import threading

import numpy as np

from fracpipe.linalg.arrays import Array, copy_columns
from fracpipe.linalg.stopping import Stop
from fracpipe.routes.interface import Answer, Starts, Task


class BestAnswers:
    """The state of one block of starts. Runs on several threads may record their answers at once."""

    def __init__(self, task: Task, starts: Starts, sizes: Array) -> None:
        self.starts = starts
        self.sizes = sizes
        self.unanswered = np.ones(len(sizes), dtype=bool)
        """By start: whether no run has given any answer yet."""
        self.unconverged = np.ones(len(sizes), dtype=bool)
        """By start: whether no run has yet met the tolerance in all cases."""
        self._allowed = task.allowed(sizes)
        # A broadcast takes no memory, and the first answer usually replaces it whole.
        zeros = np.broadcast_to(0.0, (len(task.family), *starts.shape))
        self.answer = Answer(zeros, self._allowed + math.inf, 0, "", Stop.BUDGET)
        self._lacks_factors = False
        self._lock = threading.Lock()

    def error_ratios(self) -> Array:
        """By start: the best error so far over what is allowed, in the case where that is largest."""
        return (self.answer.error / self._allowed).max(axis=0)

    def record(self, which: Array, answer: Answer) -> bool:
        """Take in a run's answer for the starts with these indices. Returns whether all of it converged."""
        diverged = ~(answer.error < math.inf)
        if diverged.any():
            # Those values mean nothing, and must not be taken for an overflow of the true ones.
            answer.values = np.where(diverged[:, None], 0, answer.values)
            answer.error = np.where(diverged, math.inf, answer.error)
        within = (answer.error <= self._allowed[:, which]).all(axis=0)
        converged = bool(within.all())
        with self._lock:
            better = (answer.error < self.answer.error[:, which]) | self.unanswered[which]
            if answer.series:
                # Its terms serve all starts together, so it is taken or left as a whole.
                within = np.full(len(which), converged)
                better[:] = converged or self.unanswered.any() or answer.error.max() < self.answer.error.max()
            if better.all() and len(which) == len(self.sizes):
                self.answer = answer
            elif better.any():
                self._merge(which, better, answer)
                if not converged:
                    self.answer.stop = answer.stop
            # If a run missed for want of factors, the user should hear that as the cause, even if another
            # route has come nearer without them.
            self._lacks_factors |= answer.stop is Stop.INEXACT_SOLVES and not converged
            if self._lacks_factors:
                self.answer.stop = Stop.INEXACT_SOLVES
            self.unanswered[which] = False
            self.unconverged[which[within]] = False
        return converged

    def _merge(self, which: Array, better: Array, answer: Answer) -> None:
        """Copy in the parts of an answer that are `better`, which is by case and start."""
        best = self.answer
        best.values = np.require(best.values, requirements=["C", "W"])
        span = slice(which[0], which[-1] + 1)
        if better.all() and span.stop - span.start == len(which):
            copy_columns(answer.values, best.values[..., span])
        else:
            best.values[..., which] = np.where(better[:, None], answer.values, best.values[..., which])
        best.error[:, which] = np.where(better, answer.error, best.error[:, which])
        if not best.description:
            best.description = answer.description
        elif answer.description not in best.description:
            best.description += f"; then {answer.description}"
        best.steps = max(best.steps, answer.steps)
        best.expansion = answer.expansion
