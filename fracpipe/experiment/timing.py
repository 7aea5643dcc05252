"""The clock of a run, and what becomes of its repeated timings."""

import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.linalg.arrays import TINY, Array

Clock = Callable[[], float]

# A run has one thread, whose processor time other work hardly changes. Windows counts it too coarsely.
clock: Clock = time.perf_counter if sys.platform == "win32" else time.thread_time


@dataclass(frozen=True)
class Timing:
    """`seconds` is the time up to each step, and includes `setup_seconds`.

    `spread` is the distance from the quickest timing to the slowest. It is None if there was only one.
    """

    seconds: Array
    setup_seconds: float
    spread: float | None


def combine_timings(by_step: Array, step: int, timings: Sequence[float], set_up: Array) -> Timing:
    """`timings` all end at `step`. The one course `by_step` is stretched to pass through their median."""
    setup_seconds = float(np.median(set_up))
    stretch = np.median(timings) / (by_step[step - 1] + TINY)
    spread = None
    if len(timings) > 1:
        spread = float(np.ptp(timings) + np.ptp(set_up))
    return Timing(setup_seconds + stretch * by_step, setup_seconds, spread)


def past_the_limit(time_limit: float) -> FracpipeError:
    return FracpipeError(f"it was stopped at the time_limit of {time_limit:g} s")
