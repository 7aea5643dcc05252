"""Threads that share the passes of one kernel, as kernels/team.h describes."""

import numpy as np

from fracpipe.linalg.arrays import Array, aligned
from fracpipe.linalg.kernels.bindings import LANES, Struct, call
from fracpipe.linalg.threads import side_by_side


class Team:
    """Slice k begins at the node `first[k]`, and each `width` slices in a row may run side by side."""

    def __init__(self, first: Array, width: int = 1) -> None:
        self.first, self.width, self.slices = first, width, len(first) - 1
        self._alone = Struct("iiOO", width, self.slices, first, None)

    def run(self, kernel: str, *arguments: object, threads: int) -> int:
        """A kernel whose first argument is a `Team`. Its result does not depend on the number of threads."""
        if (threads := min(threads, self.width)) == 1:
            return call(kernel, self._alone, *arguments)
        (board := aligned(LANES).view(np.int64))[:] = 0
        team = Struct("iiOO", self.width, self.slices, self.first, board)

        def work(member: int) -> int:
            try:
                return call("help_team", team) if member else call(kernel, team, *arguments)
            finally:
                board[0] = 1  # The helpers are dismissed.

        return side_by_side(work, range(threads), threads)[0]
