"""The poles of the paper's Section 6. A pole -s is given by its shift s > 0, which may be infinite."""

import itertools
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ellipj, ellipkm1

from fracpipe.linalg.arrays import HUGE, Array
from fracpipe.linalg.kernels.greedy import GreedyChoice

# Beyond rounding's reach, a larger shift acts as infinity and a smaller one only loses more digits.
_LARGEST_LOG_SHIFT = 30
_LEAST_LOG_SHIFT = -40
# The paper's Section 6 widens the spectrum's interval by these factors.
_BELOW_LAMBDA_2 = 0.99
_ABOVE_LAMBDA_N = 1.01
# A pole would wipe out the demand at its own distance, but not that between the points where it is known.
_STRONGEST_DAMPING = 0.05


@dataclass(frozen=True)
class PoleContext:
    """What a rule may ask about. `interval` gives |lambda_2| and |lambda_n|, which cost something to find."""

    interval: Callable[[], tuple[float, float]]
    alpha: float
    t: float
    scale: float
    stride: float = 2**-0.5


def polynomial(_: PoleContext) -> Iterator[float]:
    return itertools.repeat(math.inf)


def si_spectral(context: PoleContext) -> Iterator[float]:
    return itertools.repeat(math.sqrt(math.prod(context.interval())))


def si_time(context: PoleContext) -> Iterator[float]:
    """The pole -t^(-2 / alpha) of Moret and Novati."""
    if not context.t:
        return itertools.repeat(math.inf)
    log_shift = -2 / context.alpha * math.log(context.t) - math.log(context.scale)
    if log_shift > _LARGEST_LOG_SHIFT:
        return itertools.repeat(math.inf)
    return itertools.repeat(math.exp(max(log_shift, _LEAST_LOG_SHIFT)))


def eds_laplace(context: PoleContext) -> Iterator[float]:
    """Equidistributed poles for Laplace-Stieltjes functions (Massei and Robol)."""
    a, b = _widened(context)
    return (a / d for d in _equidistributed(a / b, context.stride))


def eds_cauchy(context: PoleContext) -> Iterator[float]:
    """Equidistributed poles for Cauchy-Stieltjes functions, the ones behind the paper's plots."""
    a, b = _widened(context)
    ratio = a / (math.sqrt(b) + math.sqrt(b - a)) ** 2
    reach = b + math.sqrt(b * (b - a))
    return (reach * (d - ratio) / (1 - d) for d in _equidistributed(ratio, context.stride))


POLE_RULES: dict[str, Callable[[PoleContext], Iterator[float]]] = {
    "polynomial": polynomial,
    "si-spectral": si_spectral,
    "si-time": si_time,
    "eds-laplace": eds_laplace,
    "eds-cauchy": eds_cauchy,
}
# One basis serves every alpha and t, except under these rules.
DEPEND_ON_CASE = {"si-time"}
# Any other rule is taken to give a new finite pole at each step.
DISTINCT_POLES = {"polynomial": 0, "si-spectral": 1, "si-time": 1}


def predicted_eds_rate(lambda_2: float, lambda_n: float) -> float:
    """The factor by which the paper expects each EDS step to cut the error: the root of rho in (4.3)."""
    if not lambda_2 > 0:
        return 0.0
    width = math.log(4 * _ABOVE_LAMBDA_N * lambda_n / (_BELOW_LAMBDA_2 * lambda_2))
    return math.exp(-(math.pi**2) / width / 2)


def greedy_poles(
    r: Array,
    demand: Array,
    *,
    top: float,
    spacing: float,
    radius: float,
    new_pole: float,
    factored: Collection[complex],
) -> Iterator[float]:
    """Poles that each remove the most of the error bound for what they cost.

    `demand` of the bound arises at the distances r. The candidates are infinity and a fixed ladder down
    from `top` with the ratio `spacing`, so that factors get used again, by a series too.
    A shift s damps the residual by about |r - s| / (r + s). Its first step costs `new_pole` times as much
    as any other, unless it has been `factored`.
    """
    demand = np.nan_to_num(demand, posinf=HUGE)
    if not demand.max() > 0:
        demand = np.ones(len(r))
    demand = demand / demand.max()
    rungs = max(1, math.ceil(math.log(top / r.min()) / math.log(spacing)))
    ladder = top * spacing ** -(np.arange(rungs) + 0.5)
    by_solve = abs(r - ladder[:, None]) / (r + ladder[:, None])
    # A product damps as a step of Chebyshev's iteration does.
    beyond = r / radius + 1
    by_product = 1 / (beyond + np.sqrt(beyond**2 - 1))
    damping = np.maximum(np.vstack([by_solve, by_product]), _STRONGEST_DAMPING)
    shifts = [*ladder.tolist(), math.inf]
    is_ready = [shift == math.inf or shift in factored for shift in shifts]
    costs = np.where(is_ready, 1.0, new_pole)
    # The basis stays orthonormal, so no pole changes its energy.
    growth = np.ones((1, len(shifts)))
    choice = GreedyChoice(damping.T.copy(), growth, demand / demand.sum(), np.ones(1), costs)
    while True:
        yield shifts[choice.choose_one()]


def _widened(context: PoleContext) -> tuple[float, float]:
    lambda_2, lambda_n = context.interval()
    return _BELOW_LAMBDA_2 * lambda_2, _ABOVE_LAMBDA_N * lambda_n


def _equidistributed(ratio: float, stride: float) -> Iterator[float]:
    """dn(s K | m) for m = 1 - ratio^2, at the fractional parts s of the multiples of `stride`."""
    quarter = ellipkm1(ratio**2)
    for j in itertools.count(1):
        s = j * stride % 1
        # `ellipj` loses its digits beyond K / 2 when m is near 1, so that half comes by reflection.
        d = float(ellipj(min(s, 1 - s) * quarter, 1 - ratio**2)[2])
        if s > 0.5:
            d = ratio / d
        yield d
