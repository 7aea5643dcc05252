"""Threads that share the passes of one kernel, as kernels/team.py describes."""

from collections.abc import Callable
from typing import TypeVar, cast

from fracpipe.linalg.arrays import Array
from fracpipe.linalg.kernels.team import Crew, Job
from fracpipe.linalg.threads import side_by_side

R = TypeVar("R")


class Team:
    """Slice k begins at the node `first[k]`, and each `width` slices in a row may run side by side."""

    def __init__(self, first: Array, width: int = 1) -> None:
        self.first = first
        self.width = width
        self.slices = len(first) - 1
        self.alone = Crew(first, width, False)

    def run(self, job: Job, lead: Callable[[Crew], R], threads: int) -> R:
        """Call `lead`, while other threads help with the job. Its result does not depend on how many do."""
        threads = min(threads, self.width)
        if threads == 1:
            return lead(self.alone)
        crew = Crew(self.first, self.width, True)

        def work(member: int) -> R | None:
            try:
                if member == 0:
                    return lead(crew)
                crew.help(job)
                return None
            finally:
                crew.dismiss()

        return cast(R, side_by_side(work, range(threads), threads)[0])
