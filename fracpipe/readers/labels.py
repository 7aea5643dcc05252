"""From what a file calls its nodes to one label for each row of the matrix."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import chain, islice, takewhile
from typing import Any

import numpy as np

from fracpipe.graph.labels import as_text, as_whole_number
from fracpipe.readers.edges import Edges, Indices
from fracpipe.readers.formats import EXACT, MERGED
from fracpipe.readers.input_file import InputFile, quoted
from fracpipe.readers.numbers import MISSING, Cells, is_number

_WHOLE_NUMBER = re.compile(r"0|-?[1-9]\d{0,30}", re.ASCII)
_ROUNDED = re.compile(r"\d[.,]\d+[eE]\+\d\d")
_FLOAT = re.compile(r"(0|[1-9]\d{0,30})(\.\d{1,30})?([eE]\+\d\d)?", re.ASCII)
# Spreadsheets shorten numbers from twelve digits on.
_LEAST_ROUNDED_ID = 10**11
_FOOTNOTE = re.compile(r"(?i)(sources?|notes?|quelle): ")
_FINAL_POINT = re.compile(r"(?<!\.)\.++0*+(?![^\0])")
_LONGEST_TABLE_FOR_EACH_EDGE = 8
# For fewer, a dictionary takes less time than importing pandas.
_FEWEST_EDGES_FOR_PANDAS = 50_000


class NumberLabels(Sequence[str]):
    """Whole numbers as text. The strings are made when they are asked for, which saves a sixth of a load."""

    def __init__(self, numbers: Indices) -> None:
        self._numbers = numbers

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, row: Any) -> Any:
        return str(self._numbers[row])

    def __iter__(self) -> Iterator[str]:
        return map(str, self._numbers.tolist())


def number_nodes(sources: Cells, targets: Cells) -> tuple[Sequence[str], Indices, Indices]:
    """The labels, and each edge's two rows. Whole numbers go by size, other labels by first appearance."""
    first: Indices
    second: Indices
    if _are_compact_numbers(sources, targets):
        return _number_by_table(sources, targets)
    if (
        isinstance(sources, np.ndarray)
        and isinstance(targets, np.ndarray)
        and len(sources) >= _FEWEST_EDGES_FOR_PANDAS
    ):
        labels, first, second = _number_by_hashing(sources, targets)
    else:
        sources, targets = map(_as_text, (sources, targets))
        labels = list(dict.fromkeys(chain.from_iterable(zip(sources, targets, strict=True))))
        rows = dict(zip(labels, range(len(labels)), strict=True))
        first, second = (
            np.fromiter(map(rows.__getitem__, ends), np.int32, len(ends)) for ends in (sources, targets)
        )
    if all(map(_WHOLE_NUMBER.fullmatch, labels)):
        order = sorted(range(len(labels)), key=list(map(int, labels)).__getitem__)
        rank = np.argsort(order).astype(np.int32)
        return [labels[row] for row in order], rank[first], rank[second]
    return labels, first, second


def distinct_labels(file: InputFile, names: Sequence[str | None], ids: Sequence[str]) -> list[str]:
    """Each node's name, or its id if it has none. Nodes that share a name stay apart."""
    labels = [name or node for name, node in zip(names, ids, strict=True)]
    shared = {label for label, count in Counter(labels).items() if count > 1}
    if not shared:
        return labels
    example = next(row for row, label in enumerate(labels) if label in shared)
    distinct = [
        f"{label} ({node})" if label in shared else label for label, node in zip(labels, ids, strict=True)
    ]
    if len(set(distinct)) < len(distinct):
        distinct = list(ids)
    file.notice(
        f"several nodes are named {quoted(labels[example])}, so the first is {quoted(distinct[example])}"
    )
    return distinct


def given_labels(file: InputFile, names: Sequence[str], size: int) -> list[str]:
    """Labels from an array that has a name for each row."""
    if len(names) != size:
        raise file.error(f"it has {len(names)} labels for {size} nodes")
    return distinct_labels(file, names, list(map(str, range(size))))


def add_unlinked_nodes(file: InputFile, edges: Edges, size: int) -> bool:
    """Give a list the nodes that it declares but has no edge for, if it numbers them from 1 or from 0."""
    whole = list(map(as_whole_number, edges.labels))
    if None in whole:
        return False
    numbers = np.array(whole, dtype=np.int64)
    first = min(1, max(0, int(numbers.min())))
    if numbers.min() < first or numbers.max() >= first + size:
        return False
    file.check_shape(size, size)
    edges.labels = NumberLabels(np.arange(first, first + size))
    edges.sources = numbers[edges.sources] - first
    edges.targets = numbers[edges.targets] - first
    return True


def check_labels(file: InputFile, edges: Edges) -> None:
    """Join the spellings of one node, and ask about labels that their author hardly meant."""
    if isinstance(edges.labels, NumberLabels) or file.options.labels == EXACT:
        return
    labels = list(map(str, edges.labels))
    joined = "".join(labels)
    if joined.isascii() and joined.isdecimal():
        return
    numbers = list(takewhile(bool, map(_as_plain_number, labels)))
    if len(numbers) == len(labels):
        relabel(edges, numbers)
        return
    _ask_about_stray_words(file, edges, labels)
    if rounded := next((label for label in labels if "+" in label and _ROUNDED.fullmatch(label)), None):
        cause = f"the label {quoted(rounded)} was saved as a number, so ids that lost digits may have merged"
        file.ask(cause, [{"labels": EXACT}])
    if _FOOTNOTE.match(last := labels[edges.sources[-1]]):
        file.ask(f"{quoted(last)} may begin a footnote: delete the row if so", [{"labels": EXACT}])
    if spellings := _one_spelling_each(file, labels):
        relabel(edges, spellings)


def relabel(edges: Edges, labels: list[str]) -> Indices:
    """Give each node its new label, and add nodes for any further ones. Returns the row of each label."""
    edges.labels, rows, _ = number_nodes(labels, labels)
    edges.sources = rows[edges.sources]
    edges.targets = rows[edges.targets]
    return rows


def _as_plain_number(label: str) -> str:
    """7 for 7, 7.0 and 7.000e+00, as programs write an id that passed through a float; or else nothing."""
    if _WHOLE_NUMBER.fullmatch(label):
        return label
    if not _FLOAT.fullmatch(label):
        return ""
    number = Decimal(label)
    has_all_digits = number < _LEAST_ROUNDED_ID or int(number.as_tuple().exponent) <= 0
    return str(int(number)) if has_all_digits and number == int(number) else ""


def _ask_about_stray_words(file: InputFile, edges: Edges, labels: list[str]) -> None:
    """Among numbered nodes, NA is rather a missing id, and a single row of words one of units or a footer."""
    words = list(islice((row for row, label in enumerate(labels) if not is_number(label)), 3))
    if not 0 < len(words) < 3 or edges.lines is None or edges.sources.size < 3:
        return
    from_word = np.isin(edges.sources, words)
    to_word = np.isin(edges.targets, words)
    is_one_row = np.array_equal(from_word, to_word) and np.count_nonzero(from_word) == 1
    if is_one_row or all(labels[word].lower() in MISSING for word in words):
        cause = f"{quoted(labels[words[0]])} stands among numbered nodes: delete the row if it is no edge"
        file.ask(cause, [{"labels": EXACT}], int(edges.lines[int((from_word | to_word).argmax())]))


def _one_spelling_each(file: InputFile, labels: list[str]) -> list[str] | None:
    """What each label becomes, if some differ only by a slip: in case, or in a final point."""
    # One pass over the joined text is many times faster than one for each label.
    folded = unicodedata.normalize("NFKC", "\0".join(labels)).casefold()
    keys = _FINAL_POINT.sub("", folded).split("\0")
    if len(set(keys)) == len(keys):
        return None
    first_spellings: dict[str, str] = {}
    spellings = [first_spellings.setdefault(key, label) for key, label in zip(keys, labels, strict=True)]
    twins = [pair for pair in zip(spellings, labels, strict=True) if as_text(pair[0]) != as_text(pair[1])]
    if twins and file.options.labels != MERGED:
        cause = f"{quoted(twins[0][0])} and {quoted(twins[0][1])} may be one node or two"
        file.ask(cause, [{"labels": MERGED}, {"labels": EXACT}])
    return spellings


def _are_compact_numbers(*ends: Any) -> bool:
    longest = _LONGEST_TABLE_FOR_EACH_EDGE * len(ends[0])
    are_whole = all(isinstance(end, np.ndarray) and end.dtype.kind == "i" for end in ends)
    return are_whole and all(end.min() >= 0 and end.max() < longest for end in ends)


def _as_text(cells: Cells) -> Sequence[str]:
    return list(map(str, cells.tolist())) if isinstance(cells, np.ndarray) else cells


def _number_by_table(sources: Any, targets: Any) -> tuple[NumberLabels, Indices, Indices]:
    present = np.zeros(max(sources.max(), targets.max()) + 1, dtype=bool)
    present[sources] = True
    present[targets] = True
    labels = NumberLabels(np.flatnonzero(present))
    if present.all():
        return labels, sources, targets
    rows = np.cumsum(present, dtype=np.int32) - 1
    return labels, rows[sources], rows[targets]


def _number_by_hashing(sources: Any, targets: Any) -> tuple[list[str], Indices, Indices]:
    import pandas as pd

    if sources.dtype != targets.dtype:
        sources, targets = (np.array(_as_text(ends), dtype=object) for ends in (sources, targets))
    rows, labels = pd.factorize(np.column_stack([sources, targets]).ravel())
    return list(map(str, labels.tolist())), rows[::2], rows[1::2]
