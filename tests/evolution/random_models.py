"""Seeded random models for `evolve`, each with a dense solution that owes nothing to fracpipe."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.sparse.csgraph import shortest_path

import fracpipe
from tests import exact

# The dense solutions are good to about this share of each species' norm, or of 1e-20 of its peak.
NOISE, DEPTH = 3e-9, 1e-20


@dataclass
class Terms:
    """`jumps` are the times at which the reaction is not smooth. `evolve` is told only the `options`."""

    u0: np.ndarray
    reaction: Callable
    end: float
    stiff: bool = False
    jumps: list = field(default_factory=list)
    options: dict = field(default_factory=dict)
    absolute_tolerance: float = 1e-30


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def at_one_node(rng, n):
    return np.eye(n)[rng.integers(n)]


def epidemic(rng, n):
    """From one case among up to 1e10 people, with or without a latent stage, seasons and a lockdown."""
    people, contacts = log_uniform(rng, 1e2, 1e10), rng.uniform(1.5, 4)
    latent, seasons = rng.choice([0, rng.uniform(1, 5)]), rng.choice([0, 0.3])
    end = rng.uniform(0.3, 2.5) * np.log(people) / (contacts - 1)
    lockdown = list(np.sort(rng.uniform(0, end, 2)) + np.array([0, end / 500])) if rng.random() < 0.3 else []

    def reaction(t, u):
        rate = contacts * (1 + seasons * np.sin(t)) if seasons else contacts
        if lockdown and lockdown[0] < t < lockdown[1]:
            rate /= 5
        cases = rate * u[:, 0] * u[:, 1] / people
        if latent:
            return np.column_stack([-cases, latent * u[:, 3] - u[:, 1], u[:, 1], cases - latent * u[:, 3]])
        return np.column_stack([-cases, cases - u[:, 1], u[:, 1]])

    u0 = np.zeros((n, 4 if latent else 3))
    u0[:, 0] = people * rng.uniform(0.7, 1.3, n)
    u0[:, 1] = at_one_node(rng, n)
    return Terms(u0, reaction, end, jumps=lockdown)


def doses(rng, n):
    """Into a depot, from which a drug is absorbed and cleared. The briefest doses are named in `breaks`."""
    end, shape = log_uniform(rng, 1, 400), rng.choice(["box", "box", "named", "bell", "tent", "purge"])
    starts = rng.uniform(0, end, rng.integers(1, 4))
    width = end * (log_uniform(rng, 1e-7, 1e-3) if shape == "named" else log_uniform(rng, 1e-3, 0.2))
    uptake, clearance = log_uniform(rng, 0.3, 30, 2) / end
    place = at_one_node(rng, n) * log_uniform(rng, 1e-3, 1e3) / width

    def reaction(t, u):
        x = (t - starts) / width
        if shape == "bell":
            level = np.exp(-((4 * x - 2) ** 2)).sum()
        elif shape == "tent":
            level = np.maximum(1 - abs(2 * x - 1), 0).sum()
        else:
            level = np.count_nonzero((x >= 0) & (x < 1))
        if shape == "purge":  # It acts only on the drug, of which there is none at first.
            return np.column_stack([-uptake * u[:, 0], uptake * u[:, 0] - level * u[:, 1] / width])
        return np.column_stack([level * place - uptake * u[:, 0], uptake * u[:, 0] - clearance * u[:, 1]])

    u0 = np.zeros((n, 2))
    u0[:, 0] = rng.random(n) * (shape == "purge" or rng.random() < 0.4)
    options = {"breaks": np.append(starts, starts + width)} if shape == "named" else {}
    jumps = [*starts, *starts + width / 2, *starts + width]
    return Terms(u0, reaction, end, False, jumps, options, absolute_tolerance=1e-18)


def kinetics(rng, n):
    """Robertson's reactions, an enzyme with its substrate, or a fast exchange beside slow growth."""
    kind, fast = rng.integers(3), log_uniform(rng, 1e2, 1e6)

    def robertson(t, u):
        slow, quick = 0.04 * u[:, 0] - 1e4 * u[:, 1] * u[:, 2], 3e7 * u[:, 1] ** 2
        return np.column_stack([-slow, slow - quick, quick])

    def enzyme(t, u):
        binding, turnover = fast * (u[:, 0] * u[:, 1] - u[:, 2]), 100 * u[:, 2]
        return np.column_stack([-binding, turnover - binding, binding - turnover, turnover])

    def exchange(t, u):
        flow = fast * (u[:, 0] / 1e3 - u[:, 1])
        return np.column_stack([u[:, 0] * (1 - u[:, 0]) - flow, flow])

    first = rng.uniform(0.1, 1, (n, 1))
    if kind == 0:
        return Terms(first * [1, 0, 0], robertson, log_uniform(rng, 1, 1e4), stiff=True)
    if kind == 1:
        return Terms(first * [1, 1e-3, 0, 0], enzyme, log_uniform(rng, 1, 100), stiff=True)
    return Terms(first * [log_uniform(rng, 1e-8, 1), 0], exchange, rng.uniform(1, 20), stiff=True)


def unequal_species(rng, n):
    """Predators and prey, or the Brusselator, with each species in a unit of its own."""
    units, feed, hunting = log_uniform(rng, 1e-12, 1e12, 2), rng.uniform(1, 4), rng.random() < 0.5

    def reaction(t, u):
        x, y = (u / units).T
        if hunting:
            return units * np.column_stack([x * (feed - y), y * (x - 1)])
        return units * np.column_stack([1 + x * x * y - (feed + 1) * x, feed * x - x * x * y])

    return Terms(units * rng.uniform(0.2, 2, (n, 2)), reaction, rng.uniform(1, 12))


def seeds(rng, n):
    """Logistic growth from seeds of many sizes, at times after a decline; or a slow escape from u = 1."""
    rates, kind = rng.uniform(0.5, 2, (n, 1)), rng.integers(3)
    u0 = log_uniform(rng, 1e-10, 1, (n, 1)) * (rng.random((n, 1)) < 0.5)
    u0[0] = rng.choice([1, 1e-9])
    end, turn = rng.uniform(3, 30), rng.uniform(0, 10)
    if kind == 0:
        return Terms(u0, lambda t, u: rates * u * (1 - u), end)
    if kind == 1:

        def seasons(t, u):
            return (3 if t > turn else -3) * rates * u * (1 - u / 2)

        return Terms(u0, seasons, end, jumps=[turn], absolute_tolerance=1e-55)
    u0 = 1 - at_one_node(rng, n)[:, None] * log_uniform(rng, 1e-4, 1e-2)
    return Terms(u0, lambda t, u: -rates * u * (1 - u), end / 4, options={"diffusivity": np.zeros(1)})


def pattern(rng, n):
    """Schnakenberg's model, just off a uniform state that is stable without diffusion."""

    def reaction(t, u):
        made = u[:, 0] ** 2 * u[:, 1]
        return np.column_stack([0.1 - u[:, 0] + made, 0.9 - made])

    u0 = [1, 0.9] + log_uniform(rng, 1e-5, 1e-2) * rng.normal(size=(n, 2))
    diffusivity = log_uniform(rng, 0.02, 0.3) * np.array([1, 30])
    return Terms(u0, reaction, rng.uniform(5, 30), options={"diffusivity": diffusivity})


def chain(rng, n):
    """Each stage feeds the next, so the last ones rise from 0 as high powers of t."""
    stages = rng.integers(2, 8)
    rates = log_uniform(rng, 0.05, 10, stages)
    flows = np.diag(rates[:-1], 1) - np.diag(rates)
    u0 = np.outer(at_one_node(rng, n), np.eye(stages)[0])
    return Terms(u0, lambda t, u: u @ flows, log_uniform(rng, 0.3, 10))


KINDS = [epidemic, doses, kinetics, unequal_species, epidemic, doses, kinetics, seeds, pattern, chain]


class RandomModel:
    def __init__(self, seed, most_nodes=9):
        rng = np.random.default_rng(seed)
        n, directed = rng.integers(2, most_nodes + 1), rng.random() < 0.5
        self.adjacency = exact.random_graph(
            n,
            seed=seed,
            degree=rng.choice([0.7, 1.5]),
            decades=rng.choice([0, 3]),
            directed=directed,
            connected=rng.random() < 0.6,
        )
        self.kind = KINDS[seed % len(KINDS)].__name__
        self.terms = KINDS[seed % len(KINDS)](rng, n)
        end, species = self.terms.end, self.terms.u0.shape[1]
        self.times = end * np.linspace(0, 1, rng.choice([2, 2, 4, 31]))[1:]
        self.tol = rng.choice([1e-2, 1e-3, 1e-4, 1e-6, 1e-6, 1e-7])
        self.options = {
            "alpha": rng.choice([rng.uniform(0.2, 1), 0.5, 1]),
            # A normalized directed Laplacian is often defective, which the dense power cannot take.
            "laplacian": "combinatorial" if directed else str(rng.choice(list(exact.NORMALIZATIONS))),
            "backward": rng.random() < 0.25,
            "diffusivity": log_uniform(rng, 0.1, 100, species) / end * (rng.random(species) < 0.9),
        } | self.terms.options

    def solved(self, tol=None):
        terms = self.terms
        return fracpipe.evolve(
            self.adjacency,
            terms.u0,
            t=self.times,
            reaction=terms.reaction,
            tol=tol or self.tol,
            **self.options,
        )

    def dense_solution(self):
        terms, options = self.terms, self.options
        matrix = exact.dense(self.adjacency, lambda x: x ** options["alpha"], options["laplacian"])
        matrix *= np.isfinite(shortest_path(self.adjacency)).T
        matrix = matrix.T if options["backward"] else matrix

        def slope(t, y, first, last):
            u = y.reshape(terms.u0.shape)
            return (terms.reaction(min(max(t, first), last), u) - matrix @ u * options["diffusivity"]).ravel()

        y, found = terms.u0.ravel(), []
        if terms.stiff:  # In one piece, since LSODA can stall if it starts anew in a stiff state.
            span = (0, terms.end)
            whole = solve_ivp(slope, span, y, "LSODA", self.times, args=span, rtol=1e-12, atol=1e-30)
            assert whole.success
            return whole.y.T.reshape(-1, *terms.u0.shape)
        stops = np.unique([0, *self.times, *(t for t in terms.jumps if t < terms.end)])
        for start, end in pairwise(stops):
            inner = (start + 1e-14 * end, end - 1e-14 * end)
            # The clock starts anew, since the first steps after a jump may be shorter than a rounding of t.
            piece = solve_ivp(
                lambda s, y, start=start, inner=inner: slope(start + s, y, *inner),
                (0, end - start),
                y,
                "DOP853",
                rtol=2e-13,
                atol=terms.absolute_tolerance,
                first_step=1e-9 * (end - start),
            )
            assert piece.success
            y = piece.y[:, -1]
            found += [y] * (end in self.times)
        return np.reshape(found, (-1, *terms.u0.shape))

    def compared(self):
        """The solution, and the largest ratio of a species' error to its estimate and to the tolerance."""
        with warnings.catch_warnings(action="ignore", category=fracpipe.FracpipeWarning):
            found = self.solved()
        expected, order = self.dense_solution(), np.inf if self.options["backward"] else 1
        sizes = np.linalg.norm(expected, order, axis=1)
        noise = NOISE * np.maximum(sizes, DEPTH * sizes.max(axis=0)) + 1e3 * self.terms.absolute_tolerance
        error = np.maximum(np.linalg.norm(found.u - expected, order, axis=1) - noise, 0)
        over_estimate = (error / (found.error_bound + 1e-300)).max()
        return (
            found,
            over_estimate,
            (error / (self.tol * sizes + 1e-300)).max(where=found.converged, initial=0),
        )
