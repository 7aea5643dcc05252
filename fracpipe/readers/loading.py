"""From a file to its graph, or to a refusal that lists all its open questions."""

import os
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.graph.graph import Graph, counted_loops
from fracpipe.readers.assembly import assemble
from fracpipe.readers.edges import Edges
from fracpipe.readers.formats import EXACT, FORMATS, MERGED, SIDES, SPECIFIC_OPTIONS
from fracpipe.readers.input_file import InputFile, ReadOptions
from fracpipe.readers.node_table import describe_nodes
from fracpipe.readers.questions import Choice, Question, refusal
from fracpipe.readers.recognition import format_named, format_of
from fracpipe.readers.unpacking import load_file, unpack

# A refusal tries the other choices too, up to these limits, which keep it within a few seconds.
_LARGEST_FILE_EXPLORED = 2**20
_MOST_CHOICES_TRIED = 4


@dataclass(frozen=True)
class LoadedGraph:
    """A graph, with how its file was read, the notices that this gave, and the credit in its header."""

    graph: Graph
    facts: dict[str, str]
    notices: list[str]
    credit: str


@dataclass(frozen=True)
class Attempt:
    """One reading of a file, which took the first choice of each of its `questions`."""

    outcome: LoadedGraph | FracpipeError
    questions: list[Question]


class GraphReader:
    """Reads one file under the user's options, and under further choices."""

    def __init__(self, path: str | os.PathLike[str], **options: Any) -> None:
        self._path = path
        self._options = ReadOptions(**{name: value for name, value in options.items() if value is not None})
        # A small file's bytes are kept, since a pipe can be read only once.
        self._small: InputFile | None = None

    def read(self) -> LoadedGraph:
        first = self.attempt({})
        if questions := self.open_questions(first):
            raise refusal(str(self._path), questions)
        if isinstance(first.outcome, FracpipeError):
            raise first.outcome
        return first.outcome

    def attempt(self, choice: Choice) -> Attempt:
        file = load_file(self._path) if self._small is None else self._small
        if len(file.data) <= _LARGEST_FILE_EXPLORED:
            self._small = file
        file = InputFile(file.name, file.data, replace(self._options, **choice), file.filename)
        try:
            return Attempt(_read(file), file.questions)
        except FracpipeError as error:
            return Attempt(error, file.questions)

    def open_questions(self, first: Attempt) -> list[Question]:
        """Those of the first attempt, and those to which its other choices lead.

        There are none if all the choices give the same graph.
        """
        if self._small is None or not first.questions:
            return first.questions
        questions = {question.options: question for question in first.questions}
        all_agree = True
        for place, question in enumerate(first.questions):
            all_agree &= 1 < len(question.choices) <= _MOST_CHOICES_TRIED
            for choice in question.choices[1:_MOST_CHOICES_TRIED]:
                other = self.attempt(choice)
                all_agree &= _are_equal(first.outcome, other.outcome)
                for new in other.questions:
                    questions.setdefault(new.options, replace(new, premise=choice))
                asked = {one.options for one in other.questions}
                for later in first.questions[place + 1 :]:
                    if later.options not in asked and not questions[later.options].premise:
                        questions[later.options] = replace(later, premise=question.choices[0])
        return [] if all_agree and len(questions) == len(first.questions) else list(questions.values())


def read_graph_file(path: str | os.PathLike[str], **options: Any) -> LoadedGraph:
    """As `read_graph`, but the notices are returned, with all else that is known of the file."""
    return GraphReader(path, **options).read()


def _read(file: InputFile) -> LoadedGraph:
    options = file.options
    named = None if options.format is None else format_named(options.format)
    unpack(file)
    name = named or format_of(file)
    edges = _edges_in(file, name)
    if edges is None:
        if file.filename.suffix.lower() in FORMATS[name].suffixes:
            file.notice(f"it was read as a table, since it does not fit the format {name}")
        name = "table"
        edges = _edges_in(file, name)
    assert edges is not None
    heeded = FORMATS[name].options
    if options.labels in (EXACT, MERGED) or (options.labels in SIDES and file.facts["format"] == "adjacency"):
        heeded += ("labels",)
    if options.nodes is not None:
        describe_nodes(file, edges, options.nodes, None if "labels" in heeded else options.labels)
        heeded += ("labels",)
    for option in SPECIFIC_OPTIONS:
        if getattr(options, option) is not None and option not in heeded:
            file.notice(f"`{option}=` has no effect on the format {name}")
    return LoadedGraph(assemble(file, edges), file.facts, file.notices, file.credit)


def _edges_in(file: InputFile, name: str) -> Edges | None:
    file.facts["format"] = name
    return import_module(f"fracpipe.readers.formats.{FORMATS[name].module}").read(file)


def _are_equal(one: LoadedGraph | FracpipeError, other: LoadedGraph | FracpipeError) -> bool:
    if isinstance(one, FracpipeError) or isinstance(other, FracpipeError):
        return False
    return (
        one.graph.labels == other.graph.labels
        and not (one.graph.adjacency != other.graph.adjacency).nnz
        and np.array_equal(np.asarray(counted_loops(one.graph)), np.asarray(counted_loops(other.graph)))
    )
