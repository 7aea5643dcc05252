"""Telling times from weights, in a column that has no name."""

import numpy as np
from numpy.typing import NDArray

from fracpipe.readers.edges import Indices

# Unix times from 1979 to 2049, in seconds down to nanoseconds.
_CLOCKS = [(3e8 * scale, 2.5e9 * scale) for scale in (1, 1e3, 1e6, 1e9)]
_YEARS = (1800, 2100)
# Weights rise so often in a row once in 40,000 files, unless they were sorted.
_MANY_RISES = 7
# A weighted list has each pair once, but for a slip or two. A margin.
_MANY_REPEATS = 3
_LEAST_TICK = 5
_ROWS_SAMPLED = 10_000


def may_be_times(values: NDArray[np.float64], sources: Indices, targets: Indices) -> bool:
    """Whether the values are clock readings or years, keep rising, or tell repeated contacts apart."""
    spread = values[:: 1 + values.size // _ROWS_SAMPLED]
    is_whole = bool((spread == spread.round()).all())
    if _are_clock_readings(spread).mean() > 0.5:
        return True
    if is_whole and _YEARS[0] <= spread.min() and spread.max() <= _YEARS[1]:
        return True
    pairs = sources[:_ROWS_SAMPLED].astype(np.int64) << 32 | targets[:_ROWS_SAMPLED]
    repeats = pairs.size - np.unique(pairs).size
    rises = np.count_nonzero(spread[1:] > spread[:-1])
    if (spread[1:] >= spread[:-1]).all():
        # A clock often starts at 0, which as a weight is no edge, or ticks every few seconds.
        has_ticks = (
            is_whole and abs(spread).max() < 2**53 and np.gcd.reduce(spread.astype(np.int64)) >= _LEAST_TICK
        )
        return bool(rises >= _MANY_RISES or (rises > 1 and (repeats > 0 or spread[0] == 0 or has_ticks)))
    return is_whole and repeats >= _MANY_REPEATS


def _are_clock_readings(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Only seconds have fractions, and a weight such as 1e9 or 2e12 is too round for a clock."""
    values = np.where((values >= 1) & (values < np.inf), values, 1)
    is_clock = np.any([(low <= values) & (values <= high) for low, high in _CLOCKS], axis=0)
    is_clock |= _are_dates(values) | _are_dates(values // 10**6)
    is_round = values % 10 ** np.floor(np.log10(values)) == 0
    return np.asarray(is_clock & ~is_round & ((values % 1 == 0) | (values <= _CLOCKS[0][1])))


def _are_dates(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Written like 20240131."""
    year, month, day = values // 10**4, values // 100 % 100, values % 100
    return (year >= 1900) & (year <= _YEARS[1]) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
