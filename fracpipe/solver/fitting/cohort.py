"""The fits of many subjects, of whom those on one graph share one solve."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from fracpipe.errors import FracpipeError, warn
from fracpipe.graph.graph import Graph
from fracpipe.graph.labels import LabelIndex
from fracpipe.linalg.arrays import Array
from fracpipe.routes.engine import Engine
from fracpipe.solver import arguments
from fracpipe.solver.fitting import shapes
from fracpipe.solver.fitting.data import Data, NothingObservedError
from fracpipe.solver.fitting.groups import EVERYONE, Evidence, compare_groups
from fracpipe.solver.fitting.model import Model
from fracpipe.solver.fitting.search import COLUMNS, Found, FromOneStart, batches
from fracpipe.solver.fitting.single import data_of, one_start
from fracpipe.solver.misses import Misses
from fracpipe.solver.prepared import PreparedGraph
from fracpipe.solver.results import CohortFit

_MOST_NAMED = 5

_SubjectFit = tuple[dict[str, Any], Array]
"""A subject's `COLUMNS`, and its `Evidence` by field and alpha."""


def fit_cohort(
    graphs: Any,
    prepare: Callable[[Any], PreparedGraph],
    u0: arguments.Start,
    observed: Any,
    groups: Any,
    t: Any,
    backward: bool,
    model: Model,
) -> CohortFit:
    """`graphs` is one that `prepare` takes, or a mapping from each subject to its own."""
    shared = None if isinstance(graphs, Mapping) else prepare(graphs)
    if isinstance(graphs, Mapping) and not graphs:
        raise FracpipeError("the mapping of graphs is empty")
    by_subject = shapes.by_subject((shared or prepare(next(iter(graphs.values())))).graph, observed)
    subjects = list(by_subject)
    memberships, order = _memberships(groups, subjects)
    times = _of_each(t, subjects, "t") if isinstance(t, Mapping) else dict.fromkeys(subjects, t)
    misses = Misses(model.tol)
    found: dict[Hashable, _SubjectFit] = {}
    for prepared, own in [(shared, subjects)] if shared else _own_graphs(graphs, subjects, prepare):
        data = {}
        for subject in own:
            with _about(subject):
                data[subject] = data_of(prepared.graph, by_subject[subject], times[subject], model)
        found |= _on_one_graph(prepared.engine(backward), prepared.graph, u0, data, misses)
    if not found:
        raise NothingObservedError
    if empty := [subject for subject in subjects if subject not in found]:
        warn(f"there is no fit for {_some_of(empty)}, where nothing but 0 was observed")
    misses.warn()
    subjects = [subject for subject in subjects if subject in found]
    index = pd.Index(subjects, name="subject", tupleize_cols=False)
    fits = pd.DataFrame([found[subject][0] for subject in subjects], index, list(COLUMNS))
    fits.insert(0, "group", [memberships[subject] for subject in subjects])
    evidence = np.array([found[subject][1] for subject in subjects])
    return CohortFit(fits, *compare_groups(fits, evidence, order), evidence)


def _on_one_graph(
    engine: Engine, graph: Graph, u0: arguments.Start, data: dict[Hashable, Data], misses: Misses
) -> Iterator[tuple[Hashable, _SubjectFit]]:
    """Subjects with the same times and gaps are fitted side by side."""
    fitting = FromOneStart(engine, one_start(graph, u0), misses)
    alike: dict[tuple[bytes, bytes], list[Hashable]] = {}
    for subject, own in data.items():
        alike.setdefault((own.t.tobytes(), own.seen.tobytes()), []).append(subject)
    for subjects in alike.values():
        for part in batches(len(subjects), data[subjects[0]]):
            found = fitting.search(Data.joined([data[subject] for subject in subjects[part]]))[0]
            fits = zip(found.rows(), np.stack(_evidence(found), axis=1), strict=True)
            yield from zip(subjects[part], fits, strict=True)


def _evidence(found: Found) -> Evidence:
    profile = found.profile
    deviations = np.sqrt(found.assessment.variance)[:, None]
    scores, information = profile.regressions()
    return Evidence(
        alphas=profile.alphas,
        scores=scores / deviations,
        precisions=np.sqrt(information) / deviations,
        log_rates=np.log(found.rates(profile.alphas, profile.points[..., 1])),
    )


def _own_graphs(
    graphs: Mapping[Hashable, Any], subjects: list[Hashable], prepare: Callable[[Any], PreparedGraph]
) -> Iterator[tuple[PreparedGraph, list[Hashable]]]:
    """One at a time, lest all their factors fill the memory."""
    for subject, graph in _of_each(graphs, subjects, "graph").items():
        with _about(subject):
            prepared = prepare(graph)
        yield prepared, [subject]


def _memberships(groups: Any, subjects: list[Hashable]) -> tuple[dict[Hashable, Hashable], list[Hashable]]:
    """Each subject's group, and the groups in the order in which they are first given."""
    if groups is None:
        return dict.fromkeys(subjects, EVERYONE), [EVERYONE]
    if not isinstance(groups, Mapping | pd.Series):
        if np.shape(groups) != (len(subjects),):
            raise FracpipeError(
                f"groups must map each subject to its group, or list {len(subjects)} in order"
            )
        groups = dict(zip(subjects, groups, strict=True))
    order = dict.fromkeys(group for _, group in groups.items() if not pd.isna(group))
    return _of_each(groups, subjects, "groups"), list(order)


def _of_each(given: Any, subjects: list[Hashable], name: str) -> dict[Hashable, Any]:
    """The entries of a mapping or a Series, by the subjects of the observations."""
    items = list(given.items())
    if len(dict(items)) < len(items):
        raise FracpipeError(f"{name} has a subject twice")
    places = LabelIndex([key for key, _ in items]).match(subjects)
    if missing := [subject for subject, place in zip(subjects, places, strict=True) if place is None]:
        raise FracpipeError(
            f"{name} has no entry for {_some_of(missing)}, but for {_some_of(list(dict(items)))}"
        )
    return {
        subject: items[place][1] for subject, place in zip(subjects, places, strict=True) if place is not None
    }


@contextmanager
def _about(subject: Hashable) -> Iterator[None]:
    """An error names the subject. One of whom nothing was observed is passed over."""
    try:
        yield
    except NothingObservedError:
        pass
    except FracpipeError as error:
        raise FracpipeError(f"the subject {subject!r}: {error}") from None


def _some_of(subjects: list[Hashable]) -> str:
    more = f" and {len(subjects) - _MOST_NAMED} more" * (len(subjects) > _MOST_NAMED)
    return ", ".join(map(repr, subjects[:_MOST_NAMED])) + more
