"""Makes `auto` take one route, so that each is tested where another would be cheaper."""

import warnings
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np

from fracpipe import FracpipeWarning
from fracpipe.routes import costs, schedule, selector
from fracpipe.routes.series import PolynomialRoute
from fracpipe.solver import misses

# Those that serve a diffusion. The route for a resolvent serves nothing else.
ROUTES = [name for name in selector.ROUTES if name != "resolvent"]
# By name: a route, and how it must solve its systems.
WAYS = {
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
            stack.enter_context(patch.object(schedule, "FACTORING", (factoring,)))
        yield


@contextmanager
def at_random(seed):
    """The ways take short turns in a random order, so that runs pause and change solver anywhere."""
    rng, offers = np.random.default_rng(seed), schedule.Schedule.offers

    def shuffled(self):
        found = offers(self)
        sensible = [
            offer for offer in found if not offer.way.job.has_exact_cost and not offer.way.inexact
        ] or found
        return [sensible[index] for index in rng.permutation(len(sensible))]

    with (
        warnings.catch_warnings(action="ignore", category=FracpipeWarning),
        patch.object(PolynomialRoute, "most_steps", 500),
        patch.object(selector.MethodSelector, "quick_answer", lambda *_: None),
        patch.object(schedule.Schedule, "offers", shuffled),
        patch.multiple(schedule, _FRACTION_OF_A_SOLVE=1e-3, _FIRST_TURN={False: 0, True: 0}),
        patch.object(costs, "SHORTEST_TURN", 1e5),
    ):
        yield
