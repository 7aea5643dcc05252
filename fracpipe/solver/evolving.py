"""`evolve`: from the user's terms to a model, and from each time to the way that suits it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.evolution.model import Model, Reaction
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
    if rates.min() < 0:
        raise FracpipeError(f"diffusivity must be at least 0, but it has {rates.min():g}")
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
    tol: float,
    progress: Callable[[float, int], None] | None,
) -> Solution:
    times, position = np.unique(axes.parameters["t"].ravel(), return_inverse=True)
    refuse_unless_it_fits(_COPIES_OF_THE_RESULT * len(position) * u0.size)
    if model.reaction and times[-1] == math.inf:
        raise FracpipeError(
            "t=inf needs a linear model: a reaction may have many steady states or none, so take a long time"
        )
    uniform = not (model.reaction or len(model.held) or np.ptp(model.decay, axis=1).any())
    values, error = np.repeat(u0.T[None], len(times), axis=0), np.zeros((len(times), len(u0)))
    finite, parts = (times > 0) & (times < math.inf), list[tuple[Any, Answer]]()
    if finite.any() and uniform:
        parts.append(
            (finite, relative_to_result(partial(_in_closed_form, model, u0, times[finite], tol), tol))
        )
    elif finite.any():
        if model.reaction and not np.isfinite(model.reaction(0, u0)).all():
            raise FracpipeError(model.reaction.fault)
        with single_threaded_blas():
            parts.append((finite, integrate(model, u0, times[finite], tol, progress)))
    estimated = bool(parts) and not uniform
    if times[-1] == math.inf and uniform and model.decay.min() > 0:
        parts.append(([-1], relative_to_result(partial(_in_closed_form, model, u0, times[-1:], tol), tol)))
    elif times[-1] == math.inf:
        parts.append(([-1], _steady_states(model, backward(), u0, tol, axes)))
        estimated |= any(trapped_nodes(one).any() for one in _each_species(model))
    converged, misses = np.ones(error.shape, dtype=bool), Misses(tol)
    for cases, answer in parts:
        values[cases], error[cases] = answer.values, answer.error
        converged[cases] = misses.note(answer.error, answer.sizes, answer.stop_reason)
    misses.warn()
    if not model.reaction and min(u0.min(), model.source.min()) >= 0:
        # The true solution has no negative entry, so this only lowers the error.
        np.maximum(values, 0, out=values)
    if progress and (uniform or not 0 < times[-1] < math.inf):
        progress(float(times[-1]), 1)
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


def _in_closed_form(model: Model, u0: Array, times: Array, tol: float, share: float) -> Answer:
    """With the same decay at all nodes, the start and the source each take one function of the Laplacian."""
    values, error = np.zeros((len(times), *u0.T.shape)), np.zeros((len(times), len(u0)))
    kinds, answers = np.column_stack([model.diffusivity, model.decay[:, 0]]), []
    for rate, decay in np.unique(kinds, axis=0):
        species, alpha = (kinds == (rate, decay)).all(axis=1), np.full(len(times), model.alpha)
        loss, spans = decay * times, rate * times
        terms: list[tuple[Array, Array, FractionalFamily]] = [
            (u0, np.exp(-loss), Diffusion(alpha, spans)),
            (model.source, times * mean_survival(loss), Accumulation(alpha, spans, loss)),
        ]
        if times[0] == math.inf:
            terms, loss = (
                [(model.source, np.array([1 / decay]), Restart(alpha, np.array([decay / rate])))],
                0 * alpha,
            )
        for given, mass, family in terms:
            if not (block := np.ascontiguousarray(given[species].T)).any():
                continue
            sizes = np.outer(mass, model.engine.sizes(block))
            if not (sizes < HUGE).all():
                late = times[np.argmin((sizes < HUGE).all(axis=1))]
                raise FracpipeError(f"the solution blows up: it has grown beyond 1e300 by t = {late:g}")
            answer = Answer(block[None], np.zeros((1, 1)), 0, "nothing moves")
            if rate:
                answer = model.engine.run(
                    Task(family, np.full(len(times), share * tol), block.shape[1]), block
                )
            values[..., species] += mass[:, None, None] * answer.values
            error[:, species] += (
                mass[:, None] * answer.error + FEW_ROUNDINGS * (1 + abs(loss))[:, None] * sizes
            )
            answers.append(answer)
    return _joined(answers, values, error)


def _each_species(model: Model) -> list[Model]:
    """Without a reaction, each is on its own."""
    terms = zip(model.diffusivity[:, None], model.decay[:, None], model.source[:, None], strict=True)
    return [replace(model, diffusivity=rate, decay=decay, source=source) for rate, decay, source in terms]


def _steady_states(model: Model, backward: Engine, u0: Array, tol: float, axes: Axes) -> Answer:
    with single_threaded_blas():
        pairs = zip(_each_species(model), u0, strict=True)
        answers = [steady_state(one, backward, start, tol, axes.nodes) for one, start in pairs]
    values, error = np.dstack([one.values for one in answers]), np.hstack([one.error for one in answers])
    return _joined(answers, values, error)


def _joined(answers: list[Answer], values: Array, error: Array) -> Answer:
    """The tolerance is relative to the norm of all species together."""
    last = answers[-1] if answers else Answer(values, error, 0, "")
    return replace(
        last,
        values=values,
        error=error,
        steps=max((answer.steps for answer in answers), default=0),
        description="; ".join(dict.fromkeys(answer.description for answer in answers)) or "nothing moves",
        sizes=abs(values).sum(axis=(1, 2))[:, None],
    )
