"""Makes `auto` take one route, so that each is tested where another would be cheaper."""

import warnings
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np

from fracpipe import FracpipeWarning
from fracpipe.routes import schedule, selector
from fracpipe.routes.candidates import Tier
from fracpipe.routes.series import PolynomialRoute
from fracpipe.solver import misses

# Those that serve a diffusion.
ROUTES = [name for name in selector.ROUTES if name != "resolvent" and not name.startswith("sampled")]
# By name: a route, and how it must solve its systems.
CANDIDATES = {
    "dense": ("dense", {}),
    "uniformization": ("uniformization", {}),
    "polynomial": ("polynomial", {}),
    **{
        f"{route} {solver}": (route, {solver: True})
        for route in ("resolvent", "rational", "krylov")
        for solver in ("iterating", "factoring")
    },
}


def suitable(alpha, mean_steps):
    """The routes that can run at all. `mean_steps` is t times the largest degree."""
    return [name for name in ROUTES if name != "uniformization" or (alpha == 1 and mean_steps < 1e4)]


@contextmanager
def only(route, *, iterating=False, factoring=False, most_products=3000):
    """A forced route may miss its tolerance, by any margin. With None, no route is forced."""
    with ExitStack() as stack:
        if route:
            stack.enter_context(warnings.catch_warnings(action="ignore", category=FracpipeWarning))
            stack.enter_context(patch.object(misses, "has_no_correct_digit", lambda *_: False))
            stack.enter_context(patch.object(PolynomialRoute, "most_steps", most_products))
            stack.enter_context(patch.object(selector, "ROUTES", {route: selector.ROUTES[route]}))
        if iterating or factoring:
            tier = Tier.FACTORING if factoring else Tier.ITERATING
            stack.enter_context(patch.object(schedule, "SOLVER_TIERS", (tier,)))
        yield


@contextmanager
def at_random(seed):
    """The candidates take short turns in a random order, so that runs pause and change solver anywhere."""
    rng = np.random.default_rng(seed)

    def choose(self, options):
        pausing = [option for option in options if option.candidate.tier is not Tier.EXACT]
        sensible = [option for option in pausing if not option.candidate.is_too_inexact] or options
        return sensible[rng.integers(len(sensible))]

    def budget(self, chosen, alternative):
        short = max(chosen.candidate.spent_per_run, 1e5)
        return schedule.Budget(turn=short, solve=short)

    with (
        warnings.catch_warnings(action="ignore", category=FracpipeWarning),
        patch.object(PolynomialRoute, "most_steps", 500),
        patch.object(selector.MethodSelector, "quick_answer", lambda *_: None),
        patch.multiple(schedule.Schedule, choose=choose, budget=budget),
    ):
        yield
