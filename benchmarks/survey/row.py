"""What a row of the survey states."""

from collections.abc import Callable
from typing import Any, NamedTuple

from benchmarks.survey.inputs import SPARSE, Given


class Row(NamedTuple):
    """`name` begins with the public name or the command that it times. A variant follows a colon.

    Without a `peer`, the cost is counted in calls of `diffuse`. The small graph has about `nodes` nodes,
    and the large one ten times as many. The job itself then grows by the factor `needs`. One that
    `runs_a_study` is timed once and by the clock, since nobody collects its workers' processor time.
    """

    name: str
    own: Callable[[Given], Any]
    peer: Callable[[Given], Any] | None = None
    kinds: tuple[str, ...] = SPARSE
    nodes: int = 2000
    needs: int = 10
    runs_a_study: bool = False
