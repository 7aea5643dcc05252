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

# Nobody knows how many vectors will come, so the route is chosen as for one call with this many starts.
# Those would go eight to a pass, which makes it the cost of about a hundred single products.
_STARTS_EXPECTED = 256
# When they are used up, the route is chosen again for four times as many.
_GROWTH = 4


class Repeated:
    """Applies one function to block after block, as if they were the blocks of one long task.

    So the first block plans a series, and the others repeat its steps without planning. Each still has a
    bound of its own, and takes further steps if it needs them.
    """

    def __init__(
        self, engine: Engine, family: Family, tolerance: float, expected: int = _STARTS_EXPECTED
    ) -> None:
        self._engine = engine
        self._family = family
        self._tolerance = np.array([tolerance])
        self._expected = expected
        self._starts_left = expected
        self._answers: Iterator[Answer] | None = None
        """The running task. Each answer that is drawn from it takes its block out of `_inbox`."""
        self._inbox: list[Array] = []
        self._lock = threading.Lock()

    def __call__(self, block: Array) -> Answer:
        with self._lock:
            while self._starts_left <= block.shape[1]:
                self._expected *= _GROWTH
                self._starts_left = self._expected
                self._answers = None
            # A task that is interrupted cannot go on, so it is taken out now and put back at the end.
            answers = self._answers
            self._answers = None
            answer = None
            with Meter().running() as meter:
                if answers:
                    answer = self._next(answers, block)
            # An old task no longer tries the routes that have failed in it, so a miss deserves a new one.
            if answer is None or self._missed(answer):
                answers = self._new_task()
                answer = self._next(answers, block)
            # If a later block had to plan, the first was too easy to learn from, as a null vector would be.
            if not (meter.work.plans or self._missed(answer)):
                self._answers = answers
            return answer

    def _next(self, answers: Iterator[Answer], block: Array) -> Answer:
        self._inbox[:] = [block]
        self._starts_left -= block.shape[1]
        return next(answers)

    def _missed(self, answer: Answer) -> bool:
        return not (answer.error <= self._tolerance * answer.sizes).all()

    def _new_task(self) -> Iterator[Answer]:
        self._starts_left = self._expected
        # The generator must not refer to `self`: that cycle would keep the factors alive after the last use.
        inbox = self._inbox
        blocks = (inbox.pop() for _ in itertools.count())
        return self._engine.run_each(Task(self._family, self._tolerance, self._expected), blocks)
