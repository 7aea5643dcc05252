"""What a study asks for on one graph: the runs of the comparison, and the calls of `compute`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

from fracpipe.study.config import quantities
from fracpipe.study.config.methods import OwnMethod, Variant, variants_of
from fracpipe.study.config.model import GraphEntry, Start, Study, StudyCase
from fracpipe.study.config.types import Settings
from fracpipe.study.storage.layout import STAGES, GraphFolder, Layout

TableRow = dict[str, Any]


class RunPlan(Settings):
    """Exactly the settings that a graph's runs depend on."""

    graph: str
    cases: list[StudyCase]
    methods: list[str]
    own_methods: list[OwnMethod]
    desingularizations: list[str]
    start: Start
    tolerance: float
    max_steps: int
    keep_iterates: int
    solver: str | None
    timings: int
    time_limit: float

    @classmethod
    def of(cls, study: Study, graph: GraphEntry) -> Self:
        shared = study.model_dump(include=cls.model_fields.keys() - {"start"})
        shared |= {"methods": study.method_names, "own_methods": study.own_methods}
        return cls(graph=graph.name, cases=study.cases_of(graph), start=study.start_of(graph), **shared)

    @cached_property
    def variants(self) -> dict[str, Variant]:
        return variants_of(self.own_methods)

    def desingularizations_of(self, method: str) -> list[str]:
        """A rival takes a sparse matrix, which `shift` and `projection` lack. It gets `implicit` for them."""
        if method not in self.variants or not self.variants[method].method.run:
            return self.desingularizations
        replaced = {"shift": "implicit", "projection": "implicit"}
        return list(dict.fromkeys(replaced.get(name, name) for name in self.desingularizations))

    def row(self, case: StudyCase, method: str, desingularization: str, **outcome: Any) -> TableRow:
        run = {"alpha": case.alpha, "t": case.t, "method": method, "desingularization": desingularization}
        return {"graph": self.graph, **run, **outcome}

    def failed_rows(self, case: StudyCase, method: str, reason: str) -> list[TableRow]:
        return [
            self.row(case, method, name, status="failed", reason=reason)
            for name in self.desingularizations_of(method)
        ]


@dataclass(frozen=True)
class Call:
    """A call of a method of `Solver`. A parameter that the method lacks is named by the empty string.

    `files` has the paths of the arguments that are in files, and `one_at_a_time` the axes of `grid` for which
    the method takes no array.
    """

    quantity: str
    method: str
    grid: dict[str, list[float]]
    arguments: dict[str, Any]
    start_parameter: str
    split_parameter: str
    starts: list[str] | Literal["all"] | None
    files: dict[str, str]
    one_at_a_time: list[str]


def calls_of(study: Study, graph: GraphEntry) -> list[Call]:
    """A graph's own cases stand for every pair of their alphas and times."""
    alphas = list(dict.fromkeys(case.alpha for case in graph.cases)) if graph.cases else study.alphas
    times = list(dict.fromkeys(case.t for case in graph.cases)) if graph.cases else study.times
    calls = []
    for quantity, own in study.compute.items():
        method = quantities.method_of(quantity, own)
        parameters = quantities.PARAMETERS[method]
        given: dict[str, Any] = {"alpha": alphas, "t": times, "tol": study.tolerance}
        given |= own.model_dump(exclude_none=True, exclude=set(own.files()))
        if own.observed:
            # A fit finds alpha, and its times are those of the data. It is one call, with no axes.
            arguments = own.model_dump(exclude_none=True, exclude={"observed"})
            arguments |= {"alpha": own.alpha[0]} if own.alpha else {}
            calls.append(Call(quantity, method, {}, arguments, "u0" * ("u0" in parameters), "", None, {}, []))
            continue
        arguments = {name: value for name, value in given.items() if name in parameters}
        grid = {name: arguments.pop(name) for name in quantities.SWEPT_PARAMETERS if name in arguments}
        start = next((name for name in quantities.START_PARAMETERS if name in parameters), "")
        split = next((name for name in quantities.SPLIT_PARAMETERS if name in arguments), "")
        starts = arguments.pop(split, None)
        single = ["alpha"] if method in quantities.TAKE_ONE_ALPHA else []
        if "keep" in arguments:
            # The result is then a sparse array, which has room for only one case.
            single = list(grid)
        calls.append(Call(quantity, method, grid, arguments, start, split, starts, own.files(), single))
    return calls


def is_fetched_alone(study: Study, graph: GraphEntry) -> bool:
    """Whether the graph has a `fetch` job. If not, `read` copies its file."""
    return study.compare or bool(graph.url or graph.suitesparse)


def stages_of(study: Study, layout: Layout) -> Iterator[tuple[GraphFolder | Layout, str]]:
    """Every stage of a study whose receipt lists its files."""
    for graph in study.graphs:
        stages = STAGES if study.compare else STAGES[: is_fetched_alone(study, graph)]
        yield from ((layout.graph(graph.name), stage) for stage in stages)
    if study.compute:
        yield layout, "read"
        yield layout, "compute"
    yield layout, "tables"
