"""`evolve`: from the user's terms to a model, and from each time to the method that suits it."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.evolution import linear
from fracpipe.evolution.model import Model
from fracpipe.evolution.reaction import Reaction
from fracpipe.families.family import FractionalFamily
from fracpipe.families.limit import FEW_ROUNDINGS
from fracpipe.families.models import Accumulation, Diffusion, Restart, mean_survival
from fracpipe.graph.graph import Graph, labels_of
from fracpipe.linalg.arrays import HUGE, Array
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import Answer, Task
from fracpipe.routes.resources import refuse_unless_it_fits, single_threaded_blas
from fracpipe.solver import arguments
from fracpipe.solver.misses import Misses, relative_to_result
from fracpipe.solver.results import Axes, Solution
from fracpipe.solver.steady import steady_state, trapped_nodes

_COPIES_OF_THE_RESULT = 4  # two runs, their difference, and the result in the user's order
# Krylov steps allow for the shrinking of their result themselves, so their first attempt needs little margin.
_FIRST_FRACTION_OF_KRYLOV_STEPS = 1 / 4


def posed(
    graph: Graph,
    engine: Engine,
    u0: Array,
    *,
    alpha: float,
    diffusivity: Any,
    decay: Any,
    source: Any,
    fixed: Any,
    reaction: Any,
) -> tuple[Model, Array]:
    """The model and its first state, from arguments that are yet to be checked."""
    state = u0.reshape(len(u0), -1).T.copy()
    rates = _by_species(diffusivity, "diffusivity", len(state))
    if reaction is not None and not callable(reaction):
        raise FracpipeError(f"reaction must be a function of t and u, but it is {reaction!r:.80}")
    held = _fixed_values(graph, fixed, len(state))
    for row, values in held.items():
        state[:, row] = values
    if not (rates.any() and engine.laplacian.entries):
        alpha = 1.0  # Nothing diffuses, so any power will do, and this one has the cheapest steps.
    model = Model(
        engine,
        alpha,
        diffusivity=rates,
        decay=_by_node(graph, decay, "decay", state.shape),
        source=_by_node(graph, source, "source", state.shape),
        held=np.array(sorted(held), dtype=int),
        reaction=None if reaction is None else Reaction(reaction, u0.shape, labels_of(graph)),
    )
    return model, state


def _fixed_values(graph: Graph, fixed: Any, species: int) -> dict[int, Array]:
    """Each fixed node's row and values, from a mapping or from a Series or DataFrame of pandas."""
    if fixed is None:
        return {}
    if not (isinstance(fixed, Mapping) or hasattr(fixed, "to_dict")):
        raise FracpipeError(f"fixed must map node labels to their values, but it is {fixed!r:.80}")
    items = fixed.iterrows() if hasattr(fixed, "iterrows") else fixed.items()
    return {graph.index(node): _by_species(value, f"fixed[{node!r}]", species) for node, value in items}


def _by_species(value: Any, name: str, species: int) -> Array:
    values = arguments.real_array(value, name)
    if values.ndim > 1 or values.size not in (1, species):
        raise FracpipeError(
            f"{name} has the shape {values.shape}, but u0 has {species} species: pass one, or one for each"
        )
    return np.broadcast_to(values, species)


def _by_node(graph: Graph, value: Any, name: str, shape: tuple[int, ...]) -> Array:
    if not np.iterable(value):
        return np.full(shape, arguments.real_array(value, name))
    values = arguments.start(graph, value, name).reshape(len(graph), -1).T
    if len(values) not in (1, shape[0]):
        raise FracpipeError(f"{name} has {len(values)} columns, but u0 has {shape[0]}")
    return np.broadcast_to(values, shape).copy()


def evolve(
    model: Model,
    backward: Callable[[], Engine],
    u0: Array,
    axes: Axes,
    breaks: Array,
    tol: float,
    progress: Callable[[float, int], None] | None,
) -> Solution:
    """The model's states at the times in `axes`, which may come in any order.

    `backward` gives the engine for L, which only a steady state needs.
    """
    times, position = np.unique(axes.parameters["t"].ravel(), return_inverse=True)
    refuse_unless_it_fits(_COPIES_OF_THE_RESULT * len(position) * u0.size)
    parts, estimated = _solved(model, backward, u0, times, breaks, tol, axes.nodes, progress)
    # These stay as they are for the time 0.
    values = np.repeat(u0.T[None], len(times), axis=0)
    error = np.zeros((len(times), len(u0)))
    converged = np.ones(error.shape, dtype=bool)
    misses = Misses(tol)
    for cases, answer in parts:
        values[cases] = answer.values
        error[cases] = answer.error
        magnitudes = partial(_largest_norms, model, u0, answer)
        converged[cases] = misses.note(answer.error, answer.sizes, answer.stop_reason, magnitudes)
    misses.warn()
    if not model.reaction and min(u0.min(), model.source.min()) >= 0:
        # The true solution has no negative entry, so this only lowers the error.
        np.maximum(values, 0, out=values)
    shape = axes.shape(nodes=False)
    return Solution(
        values[position].reshape(axes.shape(nodes=True)),
        error[position].reshape(shape)[()],
        converged[position].reshape(shape)[()],
        max((answer.steps for _, answer in parts), default=0),
        "; ".join(answer.description for _, answer in parts) or "nothing moves",
        estimated,
        axes,
    )


def _largest_norms(model: Model, u0: Array, answer: Answer) -> Array:
    """Each species' largest norm at any time, against which an error is judged useless or not.

    One that passes through 0, or dies away, is still known as well as at its other times.
    """
    return np.maximum(model.norms(u0), model.norms(answer.values.swapaxes(1, 2)).max(axis=0))


def _solved(
    model: Model,
    backward: Callable[[], Engine],
    u0: Array,
    times: Array,
    breaks: Array,
    tol: float,
    labels: Sequence[Hashable],
    progress: Callable[[float, int], None] | None,
) -> tuple[list[tuple[Array, Answer]], bool]:
    """Answers for the positive times, each with the times that it is for; and whether any is an estimate."""
    finite = (times > 0) & (times < math.inf)
    endless = times == math.inf
    if model.reaction and endless.any():
        raise FracpipeError(
            "t=inf needs a linear model: a reaction may have many steady states or none, so take a long time"
        )
    # With the same decay at all nodes and nothing else, the model commutes with the Laplacian.
    has_closed_form = not (model.reaction or len(model.held) or np.ptp(model.decay, axis=1).any())
    takes_steps = bool(finite.any()) and not has_closed_form
    estimated = takes_steps

    def closed_form(cases: Array) -> Answer:
        return relative_to_result(partial(_in_closed_form, model, u0, times[cases], tol), len(u0), tol)

    parts = []
    if takes_steps:
        with single_threaded_blas():
            parts.append((finite, _by_steps(model, u0, times[finite], breaks, tol, progress)))
    elif finite.any():
        parts.append((finite, closed_form(finite)))
    if endless.any() and has_closed_form and model.decay.min() > 0:
        parts.append((endless, closed_form(endless)))
    elif endless.any():
        parts.append((endless, _steady_states(model, backward(), u0, tol, labels)))
        estimated |= any(trapped_nodes(one).any() for one in _each_species(model))
    if progress and (endless.any() or not takes_steps):
        progress(float(times[-1]), 1)
    return parts, estimated


def _by_steps(
    model: Model,
    u0: Array,
    times: Array,
    breaks: Array,
    tol: float,
    progress: Callable[[float, int], None] | None,
) -> Answer:
    """By Krylov steps where those suit the model and meet the tolerance, and otherwise by comparing runs."""
    attempts = 0

    def report(t: float, later_runs: int = 0) -> None:
        if progress:
            progress(t, attempts + later_runs)

    def attempt(fraction: float, which: Array) -> Answer:
        nonlocal attempts
        attempts += 1
        return linear.propagate(_only(model, which), u0[which], times, fraction * tol, report)

    if linear.suits(model, u0, times[-1], tol):
        first_fraction = _FIRST_FRACTION_OF_KRYLOV_STEPS / model.magnification
        answer = relative_to_result(attempt, len(u0), tol, first_fraction)
        if (answer.error <= tol * answer.sizes).all():
            return answer
    # Its explicit steps import scipy.integrate, which takes longer than most linear models do.
    from fracpipe.evolution.runs import integrate

    return integrate(model, u0, times, breaks, tol, report)


def _in_closed_form(
    model: Model, u0: Array, times: Array, tol: float, fraction: float, which: Array
) -> Answer:
    """An attempt for `relative_to_result`, on the species with the indices `which`.

    With the same decay at all nodes, the start and the source each take one function of the Laplacian.
    Species with the same diffusivity and decay share it.
    """
    model = _only(model, which)
    u0 = u0[which]
    values = np.zeros((len(times), *u0.T.shape))
    error = np.zeros((len(times), len(u0)))
    answers = []
    kinds = np.column_stack([model.diffusivity, model.decay[:, 0]])
    for rate, decay in np.unique(kinds, axis=0):
        species = (kinds == (rate, decay)).all(axis=1)
        # An exponential magnifies the rounding of its argument.
        rounding = FEW_ROUNDINGS * (1 + np.nan_to_num(abs(decay * times), posinf=0))[:, None]
        for given, mass, family in _terms(model, u0, times, rate, decay):
            block = np.ascontiguousarray(given[species].T)
            if not block.any():
                continue
            sizes = np.outer(mass, model.engine.sizes(block))
            _refuse_blow_up(sizes, times)
            if rate:
                task = Task(family, np.full(len(times), fraction * tol), block.shape[1])
                answer = model.engine.run(task, block)
            else:
                answer = Answer(block[None], np.zeros(sizes.shape), 0, "")
            values[..., species] += mass[:, None, None] * answer.values
            error[:, species] += mass[:, None] * answer.error + rounding * sizes
            answers.append(answer)
    return _joined(model, answers, values, error)


def _refuse_blow_up(sizes: Array, times: Array) -> None:
    in_range = (sizes < HUGE).all(axis=1)
    if not in_range.all():
        raise FracpipeError(f"the solution blows up: it is beyond 1e300 by t = {times[in_range.argmin()]:g}")


def _terms(
    model: Model, u0: Array, times: Array, rate: float, decay: float
) -> list[tuple[Array, Array, FractionalFamily]]:
    """The closed form's terms: each a state, the factor on its mass by time, and the family for it."""
    alpha = np.full(len(times), model.alpha)
    loss = decay * times
    if times[0] == math.inf:
        return [(model.source, np.array([1 / decay]), Restart(alpha, np.array([decay]) / rate))]
    return [
        (u0, np.exp(-loss), Diffusion(alpha, rate * times)),
        (model.source, times * mean_survival(loss), Accumulation(alpha, rate * times, loss)),
    ]


def _only(model: Model, species: Array | list[int]) -> Model:
    """The model of some species alone. Without a reaction, none depends on another."""
    return replace(
        model,
        diffusivity=model.diffusivity[species],
        decay=model.decay[species],
        source=model.source[species],
    )


def _each_species(model: Model) -> list[Model]:
    return [_only(model, [species]) for species in range(len(model.decay))]


def _steady_states(
    model: Model, backward: Engine, u0: Array, tol: float, labels: Sequence[Hashable]
) -> Answer:
    with single_threaded_blas():
        pairs = zip(_each_species(model), u0, strict=True)
        answers = [steady_state(one, backward, start, tol, labels) for one, start in pairs]
    values = np.dstack([one.values for one in answers])
    error = np.hstack([one.error for one in answers])
    return _joined(model, answers, values, error)


def _joined(model: Model, answers: list[Answer], values: Array, error: Array) -> Answer:
    """One answer with these values and errors, which came from the `answers`.

    Its tolerance is relative to each species' own norm.
    """
    descriptions = dict.fromkeys(one.description for one in answers if one.description)
    last = answers[-1] if answers else Answer(values, error, 0, "")
    return replace(
        last,
        values=values,
        error=error,
        steps=max((answer.steps for answer in answers), default=0),
        description="; ".join(descriptions) or "nothing moves",
        sizes=model.norms(values.swapaxes(1, 2)),
    )
