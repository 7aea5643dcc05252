"""`evolve`: from the user's terms to a model, and from each time to the way that suits it."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.evolution.model import Model
from fracpipe.evolution.reaction import Reaction
from fracpipe.evolution.runs import integrate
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
    if fixed is not None and not (isinstance(fixed, Mapping) or hasattr(fixed, "to_dict")):
        raise FracpipeError(f"fixed must map node labels to their values, but it is {fixed!r:.80}")
    items = () if fixed is None else fixed.iterrows() if hasattr(fixed, "iterrows") else fixed.items()
    held = {graph.index(node): _by_species(value, f"fixed[{node!r}]", len(state)) for node, value in items}
    for row, values in held.items():
        state[:, row] = values
    model = Model(
        engine,
        alpha if rates.any() and engine.laplacian.entries else 1.0,
        rates,
        _by_node(graph, decay, "decay", state.shape),
        _by_node(graph, source, "source", state.shape),
        np.array(sorted(held), dtype=int),
        None if reaction is None else Reaction(reaction, u0.shape, labels_of(graph)),
    )
    return model, state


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
    times, position = np.unique(axes.parameters["t"].ravel(), return_inverse=True)
    refuse_unless_it_fits(_COPIES_OF_THE_RESULT * len(position) * u0.size)
    parts, estimated = _solved(model, backward, u0, times, breaks, tol, axes.nodes, progress)
    values, error = np.repeat(u0.T[None], len(times), axis=0), np.zeros((len(times), len(u0)))
    converged, misses = np.ones(error.shape, dtype=bool), Misses(tol)
    for cases, answer in parts:
        values[cases], error[cases] = answer.values, answer.error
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
    """By species. One that passes through 0, or dies away, is still known as well as at its other times."""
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
    finite, endless = (times > 0) & (times < math.inf), times == math.inf
    if model.reaction and endless.any():
        raise FracpipeError(
            "t=inf needs a linear model: a reaction may have many steady states or none, so take a long time"
        )
    uniform = not (model.reaction or len(model.held) or np.ptp(model.decay, axis=1).any())
    parts, stepping, trapping = [], bool(finite.any()) and not uniform, False
    for cases in filter(np.any, (finite, endless)):
        if uniform and (cases is finite or model.decay.min() > 0):
            answer = relative_to_result(partial(_in_closed_form, model, u0, times[cases], tol), len(u0), tol)
        elif cases is finite:
            with single_threaded_blas():
                answer = integrate(model, u0, times[cases], breaks, tol, progress)
        else:
            answer = _steady_states(model, backward(), u0, tol, labels)
            trapping = any(trapped_nodes(one).any() for one in _each_species(model))
        parts.append((cases, answer))
    if progress and (endless.any() or not stepping):
        progress(float(times[-1]), 1)
    return parts, stepping or trapping


def _in_closed_form(
    model: Model, u0: Array, times: Array, tol: float, fraction: float, which: Array
) -> Answer:
    """With the same decay at all nodes, the start and the source each take one function of the Laplacian."""
    model = _only(model, which)
    u0 = u0[which]
    values, error = np.zeros((len(times), *u0.T.shape)), np.zeros((len(times), len(u0)))
    kinds, answers = np.column_stack([model.diffusivity, model.decay[:, 0]]), []
    for rate, decay in np.unique(kinds, axis=0):
        species = (kinds == (rate, decay)).all(axis=1)
        # An exponential magnifies the rounding of its argument.
        rounding = FEW_ROUNDINGS * (1 + np.nan_to_num(abs(decay * times), posinf=0))[:, None]
        for given, mass, family in _terms(model, u0, times, rate, decay):
            if not (block := np.ascontiguousarray(given[species].T)).any():
                continue
            sizes = np.outer(mass, model.engine.sizes(block))
            if not (small := (sizes < HUGE).all(axis=1)).all():
                raise FracpipeError(
                    f"the solution blows up: it is beyond 1e300 by t = {times[small.argmin()]:g}"
                )
            task = Task(family, np.full(len(times), fraction * tol), block.shape[1])
            answers.append(model.engine.run(task, block) if rate else Answer(block[None], 0 * sizes, 0, ""))
            values[..., species] += mass[:, None, None] * answers[-1].values
            error[:, species] += mass[:, None] * answers[-1].error + rounding * sizes
    return _joined(model, answers, values, error)


def _terms(
    model: Model, u0: Array, times: Array, rate: float, decay: float
) -> list[tuple[Array, Array, FractionalFamily]]:
    """Of the closed form: a state, what is left of its mass at each time, and the family that spreads it."""
    alpha, loss = np.full(len(times), model.alpha), decay * times
    if times[0] == math.inf:
        return [(model.source, np.array([1 / decay]), Restart(alpha, np.array([decay]) / rate))]
    return [
        (u0, np.exp(-loss), Diffusion(alpha, rate * times)),
        (model.source, times * mean_survival(loss), Accumulation(alpha, rate * times, loss)),
    ]


def _only(model: Model, species: Array | list[int]) -> Model:
    """Without a reaction, each species is on its own."""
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
    values, error = np.dstack([one.values for one in answers]), np.hstack([one.error for one in answers])
    return _joined(model, answers, values, error)


def _joined(model: Model, answers: list[Answer], values: Array, error: Array) -> Answer:
    """The tolerance is relative to each species' own norm."""
    last = answers[-1] if answers else Answer(values, error, 0, "")
    return replace(
        last,
        values=values,
        error=error,
        steps=max((answer.steps for answer in answers), default=0),
        description="; ".join(dict.fromkeys(one.description for one in answers if one.description))
        or "nothing moves",
        sizes=model.norms(values.swapaxes(1, 2)),
    )
