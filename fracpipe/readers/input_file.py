"""A file on its way to a graph: its bytes, the user's options, and what there is to say about it."""

import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePosixPath
from typing import TypeVar

from fracpipe.errors import FracpipeError
from fracpipe.graph.weights import is_no_strength, weight_among
from fracpipe.readers import limits
from fracpipe.readers.decoding import to_utf8
from fracpipe.readers.questions import Choice, Question

_Part = TypeVar("_Part")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The options of `read_graph`, which describes them."""

    directed: bool | None = None
    weighted: bool = True
    format: str | None = None
    columns: Sequence[str | int] | None = None
    weight: str | int | None = None
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    part: str | int | None = None
    labels: str | None = None
    loops: bool = True
    nodes: str | os.PathLike[str] | None = None
    repeats: str | None = None

    def __post_init__(self) -> None:
        for name in ("directed", "weighted", "header", "loops"):
            if getattr(self, name) not in (None, True, False):
                raise FracpipeError(f"`{name}=` takes True or False, not {getattr(self, name)!r}")
        if self.columns is not None and (isinstance(self.columns, str) or len(self.columns) != 2):
            raise FracpipeError("`columns=` takes two columns, source and target; `weight=` names the weight")
        if self.weight is not None and not self.weighted:
            raise FracpipeError("`weight=` and `weighted=False` contradict each other")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise FracpipeError(f"`delimiter=` takes one character, not {self.delimiter!r}")
        if not isinstance(self.labels, str | None):
            raise FracpipeError(
                f"`labels=` takes the name of an attribute, not a {type(self.labels).__name__}"
            )
        if not isinstance(self.nodes, str | os.PathLike | None):
            raise FracpipeError(f"`nodes=` takes the path of a file, not a {type(self.nodes).__name__}")
        if self.repeats not in (None, "count", "once"):
            raise FracpipeError(f"`repeats=` takes 'count' or 'once', not {self.repeats!r}")
        if self.decimal not in (None, ".", ","):
            raise FracpipeError(f"`decimal=` takes '.' or ',', not {self.decimal!r}")


@dataclass
class InputFile:
    """`name` is the file as messages call it, and `siblings` are the other members of its archive."""

    name: str
    data: bytes
    options: ReadOptions = field(default_factory=ReadOptions)
    filename: PurePosixPath = field(default_factory=PurePosixPath)
    siblings: dict[str, bytes] = field(default_factory=dict)
    # What a table has shown of its writer's habits, on which the decimal mark depends.
    delimiter: str = ""
    is_workbook: bool = False
    takes_options: bool = True
    questions: list[Question] = field(default_factory=list)
    # For display only.
    facts: dict[str, str] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    credit: str = ""
    # Set by the file's size on disk, so that layers of packing cannot multiply it.
    unpacking_limit: int = limits.BYTES_ANY_FILE_MAY_UNPACK_TO

    @cached_property
    def text(self) -> bytes:
        """The content as UTF-8, every line ended by a plain newline."""
        try:
            text, self.facts["encoding"] = to_utf8(self.data, self.options.encoding)
        except FracpipeError as error:
            raise self.error(str(error)) from None
        return text

    def release(self) -> None:
        """Let go of the content, which takes as much memory as the matrix that is built from it."""
        self.data, self.siblings = b"", {}
        vars(self).pop("text", None)

    def error(self, cause: str, line: int | None = None) -> FracpipeError:
        return FracpipeError(self._placed(cause, line))

    def notice(self, message: str, line: int | None = None) -> None:
        """Inform of something that is certain. A doubt is for `ask`."""
        self.notices.append(self._placed(message, line))

    def ask(self, cause: str, choices: Sequence[Choice], line: int | None = None) -> None:
        """Note an open question, for which the file will be refused. Read on with the first choice."""
        if not self.takes_options:
            raise self.error(f"{cause}; save the file so that it leaves no doubt", line)
        question = Question(cause, choices, line)
        if all(question.options != earlier.options for earlier in self.questions):
            self.questions.append(question)

    def ask_about_weights(self, cause: str, names: Sequence[str | int], line: int | None = None) -> None:
        """Ask which of these columns or attributes is the weight, if any. Read on without weights."""
        if self.options.weighted:
            self.ask(cause, [{"weighted": False}, *({"weight": name} for name in names)], line)

    def weight_among(self, kind: str, names: Sequence[str]) -> str | None:
        """The weight, if the names of an edge's numbers settle it. `kind` says what they name."""
        name, possible = weight_among(names)
        if possible:
            self.ask_about_weights(f"no {kind} is clearly a strength, as a weight must be", possible)
        return name

    def check_shape(self, rows: int, columns: int, line: int | None = None) -> None:
        """Refuse a declared size that is no graph's, or is past the limit."""
        if rows != columns:
            raise self.error(f"the matrix is not square: it has {rows} rows and {columns} columns", line)
        if rows < 1:
            raise self.error("the graph has no nodes", line)
        limit = limits.most_nodes(len(self.data))
        if rows > limit:
            raise self.error(f"it declares {rows} nodes; the limit for a file of its size is {limit:,}", line)

    def choose(self, kind: str, names: Collection[str], likely: Sequence[str]) -> str:
        """The part of the file to read: the one that the user named, or else the only likely one."""
        wanted = None if self.options.part is None else str(self.options.part)
        if wanted is not None:
            likely = [name for name in names if wanted in (name, name.rpartition("/")[2])]
        if not names:
            raise self.error(f"it has no {kind} that could hold a graph")
        if wanted is not None and len(likely) != 1:
            known = listing(likely or names)
            raise self.error(f"it has no single {kind} {wanted!r}; set `part=` to one of {known}")
        if len(likely) != 1:
            likely = likely or list(names)
            self.ask(f"it is unclear which {kind} is the graph", [{"part": name} for name in likely])
        elif wanted is None and kind in ("variable", "array") and is_no_strength(likely[0]):
            self.ask(f"the name {quoted(likely[0])} is not that of a strength", [{"part": likely[0]}])
        self.facts[kind] = likely[0]
        return likely[0]

    def pick(self, kind: str, parts: dict[str, _Part]) -> _Part:
        """The only part, or else the one that the user named."""
        return parts[next(iter(parts)) if len(parts) == 1 else self.choose(kind, parts, list(parts))]

    @contextmanager
    def parsing(self, kind: str) -> Iterator[None]:
        """Turn a failure to parse binary data into a refusal. Libraries raise every kind of exception."""
        try:
            yield
        except (FracpipeError, MemoryError):
            raise
        except Exception as error:
            raise self.error(f"the {kind} is damaged or cut short ({error})") from error

    def _placed(self, message: str, line: int | None) -> str:
        return f"{self.name}: {message}" if not line else f"{self.name}, line {line}: {message}"


def quoted(text: object) -> str:
    """A piece of a file, fit to stand in a message."""
    shown = str(text)
    return repr(shown if len(shown) <= 60 else shown[:57] + "...")


def listing(names: Collection[object]) -> str:
    return ", ".join(map(quoted, list(names)[:12])) + (", ..." if len(names) > 12 else "")
