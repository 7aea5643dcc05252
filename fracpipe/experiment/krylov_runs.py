"""The runs of a rational Krylov method: its bases, the true error of every iterate, and its timings."""

import itertools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from fracpipe.experiment.basis import Case
from fracpipe.experiment.growth import Growth, process_of
from fracpipe.experiment.inner_solver import workspace_of
from fracpipe.experiment.own_poles import Rule
from fracpipe.experiment.reference import Reference
from fracpipe.experiment.runs import Experiment, Run, needs_of
from fracpipe.experiment.set_up import Need
from fracpipe.experiment.timing import clock, past_the_limit
from fracpipe.experiment.tracing import TracedBasis, extend_traces
from fracpipe.krylov.poles import DEPEND_ON_CASE
from fracpipe.routes.resources import single_threaded_blas

Bases = dict[str, TracedBasis]
"""One method's bases, by desingularization."""

_STEPS_BETWEEN_CHECKS = 4
# Iterates are formed in blocks of about so many entries, so that only the kept ones add up.
_ENTRIES_PER_BLOCK = 2**20


def depends_on_case(method: str) -> bool:
    return method == "auto" or method in DEPEND_ON_CASE


def build_bases(
    experiment: Experiment,
    method: str | Callable[[], Rule],
    desingularizations: Sequence[str],
    references: Mapping[Case, Reference],
    *,
    warm_up: bool = False,
) -> Bases:
    """Each is grown until all the cases have converged, stalled or taken `max_steps`, and is then timed.

    `method` is a name, or makes a rule afresh for each timing. With `warm_up`, the pass that measures the
    errors is not one of the timings, since it pays for whatever a rule imports or compiles on first use.
    """

    def new_growth(names: Sequence[str]) -> Growth:
        return Growth(
            workspace,
            experiment.spectrum,
            experiment.u0,
            names,
            method=method if isinstance(method, str) else method(),
            case=next(iter(references)),
            time_limit=experiment.time_limit,
        )

    bases: Bases = {}
    with single_threaded_blas(), np.errstate(all="ignore"):
        workspace = workspace_of(experiment.graph, experiment.order)
        workspace.laplacian.multiply(experiment.u0)  # The first product prepares the matrix for all.
        while len(bases) < len(desingularizations):
            names = [name for name in desingularizations if name not in bases]
            traced = _grow_and_trace(experiment, new_growth(names), names, references)
            bases |= traced
            repeats = experiment.timings
            if not warm_up:
                _time_iterates(traced, None)
                repeats -= 1
            for _ in range(repeats):
                _time_again(experiment, new_growth(list(traced)), traced)
    return {name: bases[name] for name in desingularizations}


def _grow_and_trace(
    experiment: Experiment, growth: Growth, names: Sequence[str], references: Mapping[Case, Reference]
) -> Bases:
    """The bases of those `names` that the growth does not abandon."""
    traces = {
        name: {case: experiment.new_trace(reference, name) for case, reference in references.items()}
        for name in names
    }
    bases: Bases = {}
    growing = list(names)
    for dimension in itertools.count(_STEPS_BETWEEN_CHECKS, _STEPS_BETWEEN_CHECKS):
        for _ in range(min(_STEPS_BETWEEN_CHECKS, dimension - 1)):
            growth.step(growing)
        for name in growing:
            bases[name] = TracedBasis(
                growth.basis(name), traces[name], frozenset(growth.needs | needs_of(name))
            )
        for process in dict.fromkeys(map(process_of, growing)):
            alike = [bases[name] for name in growing if process_of(name) == process]
            extend_traces(alike, experiment.spectrum.stationary)
        # A basis that is shorter than it should be has stopped growing.
        growing = [name for name in growing if len(bases[name].basis) == dimension]
        growing = [name for name in growing if any(trace.goes_on for trace in traces[name].values())]
        if not growing:
            break
    return {name: traced for name, traced in bases.items() if process_of(name) not in growth.abandoned}


def _time_again(experiment: Experiment, growth: Growth, bases: Bases) -> None:
    """The errors are known by now, so each basis grows only as far as its runs are timed."""
    dimensions = {}
    for name, traced in bases.items():
        steps = [trace.timed_step for trace in traced.traces.values()]
        in_time = [k for k in steps if traced.basis.seconds[k - 1] <= experiment.time_limit]
        dimensions[name] = max(in_time, default=1)
    for k in range(1, max(dimensions.values())):
        growth.step([name for name in bases if k < dimensions[name]])
    _time_iterates(bases, growth)


def _time_iterates(bases: Bases, regrown: Growth | None) -> None:
    """Add a timing to each trace: for the basis up to its timed step, and for that one iterate."""
    decompositions = {}
    for name, traced in bases.items():
        basis = traced.basis
        if regrown:
            basis = regrown.basis(name)
        for case, trace in traced.traces.items():
            k = min(trace.timed_step, len(basis))
            key = process_of(name), k
            if key not in decompositions:
                began = clock()
                small = basis.decomposition(k)
                decompositions[key] = small, clock() - began
            small, decomposing = decompositions[key]
            began = clock()
            basis.iterates(basis.coordinates(small, [case]), case)
            trace.timings.append(basis.seconds[k - 1] + decomposing + clock() - began)
            trace.saved = traced.basis.seconds[:k] - basis.seconds[:k]


def trace_run(experiment: Experiment, traced: TracedBasis, case: Case) -> Run:
    """One of a basis's cases."""
    basis = traced.basis
    trace = traced.traces[case]
    if basis.seconds[len(trace.errors) - 1] > experiment.time_limit:
        raise past_the_limit(experiment.time_limit)
    k = trace.stored_steps
    coordinates = np.zeros((k, k))
    for row, y in zip(coordinates, trace.coordinates, strict=False):
        row[: len(y)] = y[:k]

    n = len(experiment.u0)
    kept = experiment.kept_steps(k)
    iterates = np.empty((len(kept), n))
    masses = np.empty(k)
    blocks = min(k, 1 + k * n // _ENTRIES_PER_BLOCK)
    with single_threaded_blas(), np.errstate(all="ignore"):
        for rows in np.array_split(np.arange(k), blocks):
            block = basis.iterates(coordinates[rows], case)
            masses[rows] = block.sum(axis=1)
            is_here = (rows[0] < kept) & (kept <= rows[-1] + 1)
            iterates[is_here] = block[kept[is_here] - 1 - rows[0]]

    needs = set(traced.needs)
    if np.isfinite(basis.poles[: trace.timed_step - 1]).any():
        needs.add(Need.SOLVER)
    return Run(
        iterates=iterates,
        kept_steps=kept,
        errors=np.array(trace.errors[:k]),
        mass_drift=abs(masses - experiment.u0.sum()),
        poles=basis.poles[: k - 1],
        steps_to_tolerance=trace.steps_to_tolerance,
        timing=experiment.timing(trace, needs),
        solver=experiment.solver,
    )
