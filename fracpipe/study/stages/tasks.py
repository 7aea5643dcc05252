"""The comparison on Dask's workers. Bases and iterates stay with them; only receipts travel back."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from fracpipe import experiment
from fracpipe.experiment.own_poles import as_rule
from fracpipe.graph.adjacency import is_symmetric
from fracpipe.graph.graph import Graph
from fracpipe.linalg.arrays import Nodes
from fracpipe.study import keys
from fracpipe.study.config.model import StudyCase
from fracpipe.study.config.plan import RunPlan, TableRow
from fracpipe.study.failures import reason_for
from fracpipe.study.stages.notices import collected_notices
from fracpipe.study.stages.own_methods import runs_of_code
from fracpipe.study.stages.point_source import diffuse_from_one_node, pictured_cases
from fracpipe.study.stages.starts import start_vector
from fracpipe.study.storage import comparison_store, graph_store, hdf5, run_store
from fracpipe.study.storage.comparison_store import References
from fracpipe.study.storage.layout import GraphFolder, case_label
from fracpipe.study.storage.machine import this_machine
from fracpipe.study.storage.receipts import Receipt, stamp
from fracpipe.study.storage.stored_task import Grid, StoredTask


@dataclass(frozen=True)
class Comparison:
    """The files of one graph's comparison. `key` is the problem's, and `runs_keys` has each method's."""

    folder: GraphFolder
    plan: RunPlan
    key: str
    runs_keys: dict[str, str]
    repeat: bool

    @property
    def references(self) -> StoredTask:
        return self._task(self.folder.references, self.key, self._cases)

    @property
    def set_up(self) -> StoredTask:
        return self._task(self.folder.set_up, keys.set_up_key(self.key, self.plan), {})

    @property
    def point_source(self) -> StoredTask:
        alphas, times = pictured_cases(self.plan)
        return self._task(self.folder.point_source, self.key, {"alpha": alphas, "t": times})

    def runs(self, case: StudyCase, method: str) -> StoredTask:
        return self._task(self.folder.runs(case.alpha, case.t, method), self.runs_keys[method], {})

    @property
    def _cases(self) -> Grid:
        return {"case": [case_label(case.alpha, case.t) for case in self.plan.cases]}

    def _task(self, path: Path, key: str, grid: Grid) -> StoredTask:
        return StoredTask(self.folder, "solve", path, key, grid, self.repeat)


@dataclass(frozen=True)
class Problem(Comparison):
    """All that a graph's tasks have in common. It is one Dask value, which reaches each worker once."""

    order: Nodes
    """For the references, which factor wherever they can. The methods have `terms.order`."""
    terms: experiment.Experiment
    notices: list[str]


def load_problem(comparison: Comparison) -> Problem:
    folder = comparison.folder
    plan = comparison.plan
    graph = graph_store.read_graph(folder.component)
    spectrum = comparison_store.read_spectrum(folder.spectrum)
    order = comparison_store.read_elimination_order(folder.spectrum)
    labels = graph_store.read_labels(folder.component, "nodes_in_file")
    whole = Graph(sp.csr_array((len(labels),) * 2), labels)
    with collected_notices() as notices:
        u0 = start_vector(folder, plan.start, graph, whole=whole)
    terms = experiment.Experiment(
        graph,
        spectrum,
        u0,
        experiment.choose_solver(graph, spectrum, order, plan.solver),
        tolerance=plan.tolerance,
        max_steps=plan.max_steps,
        keep=plan.keep_iterates,
        timings=plan.timings,
        time_limit=plan.time_limit,
    )
    return Problem(**vars(comparison), order=order, terms=terms, notices=notices)


def describe(problem: Problem) -> tuple[float, list[str]]:
    """The bytes that a task needs, and any notices about the start."""
    return experiment.memory_needed(
        problem.terms.graph, problem.order, problem.plan.max_steps
    ), problem.notices


def find_references(problem: Problem, cases: Sequence[StudyCase], stored: Path | None) -> References:
    """Those that the file `stored` lacks are computed."""
    pairs = [(case.alpha, case.t) for case in cases]
    # After a worker's death the task runs again, and by then a newer file may have superseded that one.
    known = dict(comparison_store.read_references(stored)[1]) if stored and stored.exists() else {}
    if missing := [pair for pair in pairs if pair not in known]:
        terms = problem.terms
        found = experiment.reference_solutions(
            terms.graph, terms.spectrum, terms.u0, missing, order=problem.order
        )
        known.update(zip(missing, found, strict=True))
    return {pair: known[pair] for pair in pairs}


def store_references(problem: Problem, *parts: References) -> Receipt:
    references = {pair: reference for part in parts for pair, reference in part.items()}
    comparison_store.write_references(problem.references.path, problem.terms.u0, references)
    return problem.references.finish()


def store_set_up(problem: Problem) -> Receipt:
    """It is timed once for all methods, so that those with the same needs are charged the same."""
    terms = problem.terms
    seconds = experiment.time_set_up(terms.graph, terms.order, terms.timings)
    comparison_store.write_set_up(problem.set_up.path, seconds)
    return problem.set_up.finish(machine=this_machine())


def read_set_up(problem: Problem, _stored: Receipt) -> experiment.SetUp:
    seconds = comparison_store.read_set_up(problem.set_up.path)
    return experiment.SetUp(seconds, symmetric=is_symmetric(problem.terms.graph.adjacency))


def store_point_source(problem: Problem) -> Receipt:
    task = problem.point_source
    comparison_store.write_point_source(task.path, diffuse_from_one_node(problem.terms.graph, problem.plan))
    return task.finish()


def build_bases(
    problem: Problem, method: str, cases: Sequence[StudyCase], references: References
) -> experiment.Bases:
    """The bases that serve all these cases, for a method by name or with a list of poles."""
    plan = problem.plan
    own = {(case.alpha, case.t): references[case.alpha, case.t] for case in cases}
    if method not in plan.variants:
        return experiment.build_bases(problem.terms, method, plan.desingularizations, own)
    rule = partial(as_rule, plan.variants[method].method.pole_values())
    return experiment.build_bases(problem.terms, rule, plan.desingularizations, own)


def run_case(
    case: StudyCase,
    *,
    problem: Problem,
    method: str,
    references: References,
    set_up: experiment.SetUp,
    bases: experiment.Bases | None,
) -> Receipt:
    """The task for one (graph, alpha, t, method): it stores a run for each desingularization."""
    plan = problem.plan
    folder = problem.folder
    terms = replace(problem.terms, set_up=set_up)
    pair = case.alpha, case.t
    reference = references[pair]
    variant = plan.variants.get(method)
    runs: Iterable[tuple[str, experiment.Run | Exception]]
    if variant and variant.method.file:
        runs = runs_of_code(
            folder, terms, variant, plan.desingularizations_of(method), pair, reference
        ).items()
    else:
        runs = _traced_runs(terms, bases or build_bases(problem, method, [case], references), pair)

    task = problem.runs(case, method)
    place = task.path.relative_to(folder.root).as_posix()
    rows = []
    with hdf5.writing(task.path) as file:
        hdf5.write_nodes(file, terms.graph.labels)
        hdf5.write_array(file, "u0", terms.u0)
        for name, run in runs:
            row = plan.row(case, method, name)
            if isinstance(run, Exception):
                rows.append(row | {"status": "failed", "reason": reason_for(run, folder.root)})
                continue
            row |= _circumstances(run, reference)
            run_store.write_run(file, name, _stored(run, plan, row))
            rows.append(row | _measures(run) | {"file": place, "group": name})
    facts = {"rows": rows, "machine": this_machine()}
    if any(row["status"] == "failed" for row in rows):
        return Receipt(stamp(folder, [task.path]), facts)
    return task.finish(**facts)


def _traced_runs(
    terms: experiment.Experiment, bases: experiment.Bases, case: tuple[float, float]
) -> Iterator[tuple[str, experiment.Run | Exception]]:
    """One at a time, since a run's iterates may be large."""
    for name, basis in bases.items():
        try:
            yield name, experiment.trace_run(terms, basis, case)
        except Exception as error:
            yield name, error


def _circumstances(run: experiment.Run, reference: experiment.Reference) -> TableRow:
    return {
        "status": "converged" if run.steps_to_tolerance else "not-converged",
        "reference_kind": reference.kind,
        "reference_error": reference.error,
        "solver": run.solver,
        "setup_seconds": run.timing.setup_seconds,
    }


def _stored(run: experiment.Run, plan: RunPlan, row: TableRow) -> run_store.StoredRun:
    return run_store.StoredRun(
        parameters=row | {"tolerance": plan.tolerance, "max_steps": plan.max_steps},
        u=run.iterates[-1],
        iterates=run.iterates,
        steps=run.kept_steps,
        error=run.errors,
        seconds=run.timing.seconds,
        mass_drift=run.mass_drift,
        poles=run.poles,
    )


def _measures(run: experiment.Run) -> TableRow:
    steps = len(run.errors)
    return {
        "steps_to_tolerance": run.steps_to_tolerance,
        "final_error": float(run.errors[-1]),
        "seconds": float(run.timing.seconds[(run.steps_to_tolerance or steps) - 1]),
        "seconds_spread": run.timing.spread,
        "steps": steps,
        "mass_drift": float(np.abs(run.mass_drift).max()),
    }
