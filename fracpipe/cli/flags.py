"""The flags that the computing commands share, and what their text means."""

import math
import os
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fracpipe.cli.graph_file import GraphFile
from fracpipe.errors import FracpipeError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from fracpipe.graph.graph import Graph


Alphas = Annotated[
    list[str],
    typer.Option("--alpha", metavar="LIST", help="Exponents above 0 and up to 1, as in 0.25,0.5,1."),
]
Times = Annotated[
    list[str],
    typer.Option(
        "--t", "-t", metavar="LIST", help="Times, as in 1,10; or 0.1:100:25 for 25 on a logarithmic scale."
    ),
]
Sources = Annotated[
    list[str] | None,
    typer.Option("--source", metavar="NODE", help="Start at this node. Several share a mass of 1."),
]
Uniform = Annotated[bool, typer.Option("--uniform", help="Start with a mass of 1 spread over all nodes.")]
StartFile = Annotated[
    Path | None,
    typer.Option(
        "--start", metavar="FILE", help="Start from rows of node and mass, or a number for each node."
    ),
]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", metavar="FILE", help="A .csv, .tsv, .xlsx or .h5 file. By default CSV is printed."
    ),
]
Plot = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Also draw a picture: .png, .pdf or .svg.")
]

_LONGEST_RANGE = 10_000


def alphas(texts: list[str]) -> list[float]:
    return _distinct(_numbers("--alpha", texts, lambda value: 0 < value <= 1, "above 0 and at most 1"))


def times(texts: list[str], *, distinct: bool = True) -> list[float]:
    values = _numbers("--t", texts, lambda value: 0 <= value < math.inf, "finite and not negative")
    return _distinct(values) if distinct else values


def real_alphas(texts: list[str]) -> list[float]:
    return _distinct(_numbers("--alpha", texts, math.isfinite, "finite"))


def times_or_infinity(texts: list[str]) -> list[float]:
    return _distinct(_numbers("--t", texts, lambda value: value >= 0, "at least 0"))


def rates(texts: list[str]) -> list[float]:
    return _distinct(_numbers("--rate", texts, lambda value: 0 < value < math.inf, "finite and above 0"))


def graphs_and_start(
    file: GraphFile, sources: list[str] | None, uniform: bool, start_file: Path | None
) -> tuple["Graph", "Graph", "NDArray[np.float64]"]:
    """The graph to work on, the whole graph of the file, and u0."""
    if bool(sources) + uniform + (start_file is not None) != 1:
        raise FracpipeError("give the start with exactly one of --source NODE, --uniform and --start FILE")
    import numpy as np

    from fracpipe.readers.start import read_start

    graph, whole = file.graphs()
    if start_file is not None:
        return graph, whole, read_start(start_file, graph, whole=whole)
    start = np.zeros(len(graph))
    start[rows_of(sources, graph, whole) if sources else slice(None)] = 1
    return graph, whole, start / start.sum()


def by_node(flag: str, texts: list[str], graph: "Graph", whole: "Graph") -> dict[Hashable, float]:
    """Each text is a number for all nodes, NODE=NUMBER, or a file. A later one overrides an earlier."""
    from fracpipe.readers.start import read_values

    values: dict[Hashable, float] = {}
    for text in texts:
        nodes, equals, number = text.rpartition("=")
        try:
            value = float(number)
        except ValueError:
            if not os.path.exists(text):  # noqa: PTH110 (Path.exists raises if the text is too long for a name.)
                raise FracpipeError(
                    f"{flag} takes a number such as 0.5, NODE=NUMBER or a file, but there is no file {text!r}"
                ) from None
            values |= read_values(text, graph, whole=whole)
            continue
        if not math.isfinite(value):
            raise FracpipeError(f"{flag} must be finite, not {number}")
        values |= dict.fromkeys(labels_of([nodes], graph, whole) if equals else graph.labels, value)
    return values


def labels_of(texts: list[str], graph: "Graph", whole: "Graph") -> list[Hashable]:
    return [graph.labels[row] for row in rows_of(texts, graph, whole)]


def rows_of(texts: list[str], graph: "Graph", whole: "Graph") -> list[int]:
    """The rows of the named nodes. A text is a list with commas, unless it is itself a label."""
    labels = []
    for text in texts:
        parts = [part.strip() for part in text.split(",")]
        labels += parts if text not in whole and any(part in whole for part in parts) else [text]
    for label in labels:
        if label not in graph and label in whole:
            raise FracpipeError(f"the node {label!r} lies outside the largest strong component")
    return list(dict.fromkeys(graph.index(label) for label in labels))


def _numbers(flag: str, texts: list[str], is_allowed: Callable[[float], bool], rule: str) -> list[float]:
    values: list[float] = []
    for item in ",".join(texts).split(","):
        try:
            values += _range(flag, item) if ":" in item else [float(item)]
        except FracpipeError:
            raise
        except ValueError:
            raise FracpipeError(
                f"{flag} takes numbers such as 0.5,1 or a range such as 0.1:1:10, not {item!r}"
            ) from None
    for value in values:
        if not is_allowed(value):
            hint = (
                "; a comma separates values, so write decimals with a point"
                if values[0] == 0 and len(values) > 1
                else ""
            )
            raise FracpipeError(f"{flag} must be {rule}, not {value:g}{hint}")
    return values


def _distinct(values: list[float]) -> list[float]:
    return list(dict.fromkeys(values))


def _range(flag: str, text: str) -> list[float]:
    first, last, count = text.split(":")
    low, high, steps = float(first), float(last), int(count) - 1
    if not (0 < low < high < math.inf and 0 < steps < _LONGEST_RANGE):
        raise FracpipeError(
            f"{flag} {text}: in FIRST:LAST:COUNT, 0 < FIRST < LAST and COUNT is from 2 to {_LONGEST_RANGE:,}"
        )
    # Rounding makes 0.1:100:4 pass through 1 and 10 exactly.
    return [float(f"{low ** (1 - step / steps) * high ** (step / steps):.12g}") for step in range(steps + 1)]
