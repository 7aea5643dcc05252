"""Every family through every route: a route gives the right answer within its bound, or refuses."""

import numpy as np
import pytest

import fracpipe
from fracpipe.families.family import Family, FractionalFamily, Kind
from fracpipe.families.models import Accumulation, Diffusion, InversePower, Power, Restart
from fracpipe.families.user import UserFunctions
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.stopping import Stop
from fracpipe.routes import selector
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import Task
from tests import exact
from tests.forcing import only

ONE = np.ones(1)


class Halved(FractionalFamily):
    """Completely monotone, but with f(0) = 1/2."""

    kind = Kind.LAPLACE_STIELTJES

    def outer(self, z):
        return np.exp(-z) / 2

    def sector(self):
        return np.minimum(np.pi / 2 / self.alpha, np.pi)

    def turning_points(self):
        return np.full((1, len(self)), 0.6)


class Decaying(Family):
    """exp(-(x + 1)^0.5), which is no function of x^alpha."""

    def __init__(self, scale=1.0):
        self._scale = scale

    def __len__(self):
        return 1

    def __call__(self, x):
        return np.exp(-np.sqrt(self._scale * x + 1))[None]

    def scaled(self, scale):
        return Decaying(self._scale * scale)

    def sensitivity(self, eigenvalues):
        return np.full((1, len(eigenvalues)), self._scale)


ANY = {"dense", "krylov", "sampled polynomial", "sampled rational"}
SERIES = {"dense", "krylov", "polynomial", "rational"}
FAMILIES = {
    "diffusion": (Diffusion(0.6 * ONE, 2 * ONE), SERIES),
    "heat": (Diffusion(ONE, 2 * ONE), SERIES | {"uniformization"}),
    "fractional in time": (Diffusion(ONE, 2 * ONE, 0.7 * ONE), SERIES),
    "restart": (Restart(0.6 * ONE, 0.3 * ONE), SERIES),
    "pagerank": (Restart(ONE, 0.3 * ONE), SERIES | {"resolvent", "uniformization"}),
    "power": (Power(0.4 * ONE), SERIES),
    "inverse root": (InversePower(0.4 * ONE, 0.3), SERIES),
    "steep inverse power": (InversePower(7.5 * ONE, 3.0), SERIES),
    "inverse": (InversePower(ONE, 0.3), SERIES | {"resolvent"}),
    "source with decay": (Accumulation(0.6 * ONE, 2 * ONE, 3 * ONE), SERIES),
    "source with growth": (Accumulation(ONE, 2 * ONE, -3 * ONE), SERIES),
    "halved": (Halved(0.6 * ONE, 2 * ONE), SERIES),
    "decaying": (Decaying(), ANY),
    "user": (UserFunctions([lambda x: 3 + np.cos(x / 4)]), ANY),
}


@pytest.mark.parametrize("route", selector.ROUTES)
@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("directed", [False, True])
def test_a_route_serves_a_family_rightly_or_refuses_it(name, route, directed):
    (family, served), adjacency = FAMILIES[name], exact.random_graph(50, seed=2, degree=8, directed=directed)
    with only(route), np.errstate(all="ignore"):
        answer = Engine(Laplacian(adjacency), 1).run(Task(family, 1e-9 * ONE), np.eye(50, 1))
    expected = exact.dense(adjacency, lambda x: family(x)[0])[:, 0]
    if route in served:
        assert abs(answer.values[0, :, 0] - expected).sum() <= answer.error[0, 0] + 1e-12 <= 1e-9 + 1e-12
    else:
        assert answer.error[0, 0] == np.inf


def test_every_family_of_the_package_is_in_that_test():
    def below(kind):
        return {kind, *(other for sub in kind.__subclasses__() for other in below(sub))}

    own = {
        kind for kind in below(Family) - {Family, FractionalFamily} if kind.__module__.startswith("fracpipe")
    }
    assert own <= {type(family) for family, _ in FAMILIES.values()}


@pytest.mark.parametrize("members", [{}, {"kind": Kind.LAPLACE_STIELTJES, "argument": lambda self, x: x + 1}])
def test_a_fractional_family_must_state_its_kind_and_keep_its_form(members):
    with pytest.raises(TypeError, match="must state its kind"):
        type("Trial", (FractionalFamily,), members)


@pytest.mark.parametrize(
    ("kind", "outer", "fault"),
    [
        (Kind.LAPLACE_STIELTJES, lambda z: np.exp(-1e8 * z), "steeper"),
        (Kind.LAPLACE_STIELTJES, lambda z: np.exp(-1.2 * z), "steeper"),
        (Kind.LAPLACE_STIELTJES, lambda z: 2 / (1 + z / 2), "between 0 and 1"),
        (Kind.LAPLACE_STIELTJES, lambda z: 1 - z, "negative"),
        (Kind.LAPLACE_STIELTJES, lambda z: np.exp(-(z**2)), "flatten"),
        (Kind.BERNSTEIN, lambda z: 5 * z, "steeper"),
        (Kind.BERNSTEIN, lambda z: 1 + z, "between 0 and 0"),
    ],
)
def test_a_family_that_breaks_its_contract_gets_no_bound(kind, outer, fault):
    family = type("Broken", (Halved,), {"kind": kind, "outer": staticmethod(outer)})(ONE, ONE)
    with pytest.raises(ValueError, match=fault):
        Engine(Laplacian(exact.ring(5))).run(Task(family, 1e-9 * ONE), np.eye(5, 1))


@pytest.mark.parametrize("report", [None, Stop.BUDGET])
def test_a_sure_route_may_yield_before_its_answer(report, monkeypatch):
    class Reporting(selector.ROUTES["dense"]):
        def run(self):
            yield report
            yield from super().run()

    monkeypatch.setattr(selector, "ROUTES", {"reporting": Reporting})
    found = fracpipe.diffuse(exact.ring(5), {0: 1}, alpha=0.5, t=1)
    np.testing.assert_allclose(found.u, exact.ring_solution(np.eye(5)[0], 0.5, 1), atol=1e-10)
