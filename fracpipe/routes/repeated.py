"""One function of the Laplacian for vectors that come one after another, as in an iteration."""

import itertools
import threading
from collections.abc import Iterator

import numpy as np

from fracpipe.families.family import Family
from fracpipe.linalg.arrays import Array
from fracpipe.linalg.work import Meter
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import Answer, Task

# The route is chosen as for one call with so many starts. Since those would go eight to a pass, that is the
# price of about a hundred single products. When they are used up, it is chosen for so many times as many.
_STARTS_EXPECTED, _GROWTH = 256, 4


class Repeated:
    """The blocks are the parts of one task: the first plans a series, and the others follow its steps.

    Each still has a bound of its own, and takes further steps if it needs them.
    """

    def __init__(
        self, engine: Engine, family: Family, tolerance: float, expected: int = _STARTS_EXPECTED
    ) -> None:
        self._engine, self._family, self._tolerance, self._expected = (
            engine,
            family,
            np.array([tolerance]),
            expected,
        )
        self._answers: Iterator[Answer] | None = None
        self._waiting: list[Array] = []
        self._left, self._lock = expected, threading.Lock()

    def __call__(self, block: Array) -> Answer:
        with self._lock:
            while self._left <= block.shape[1]:
                self._left = self._expected = _GROWTH * self._expected
                self._answers = None
            # A task that was interrupted cannot go on, so it is put back only at the end.
            kept, self._answers = self._answers, None
            with Meter().running() as meter:
                answer = self._next(kept, block) if kept else None
            # After a miss, a task would no longer try the routes that have failed in it.
            if answer is None or self._missed(answer):
                answer = self._next(kept := self._new_task(), block)
            # A follower that had to plan shows that the leader was too easy a vector, such as a null vector.
            self._answers = None if meter.work.plans or self._missed(answer) else kept
            return answer

    def _next(self, answers: Iterator[Answer], block: Array) -> Answer:
        self._waiting[:], self._left = [block], self._left - block.shape[1]
        return next(answers)

    def _missed(self, answer: Answer) -> bool:
        return not (answer.error <= self._tolerance * answer.sizes).all()

    def _new_task(self) -> Iterator[Answer]:
        waiting, self._left = self._waiting, self._expected
        task = Task(self._family, self._tolerance, self._expected)
        return self._engine.run_each(task, (waiting.pop() for _ in itertools.count()))
