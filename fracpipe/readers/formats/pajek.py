"""Pajek networks (.net) and projects (.paj).

NetworkX's reader is not used: it takes only the first section of edges, and no lists.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracpipe.readers.edges import Edges
from fracpipe.readers.input_file import InputFile, quoted
from fracpipe.readers.labels import distinct_labels
from fracpipe.readers.numbers import is_number, to_indices, to_number, to_numbers

# NetworkX writes quotation marks inside a label as they are, so those that open a word are paired off.
_WORD = re.compile(r'"((?:[^"]|"[^"\s][^"]*")*)"(?!\S)|(\S+)')
_OTHER_OBJECTS = {"*partition", "*vector", "*permutation", "*cluster", "*hierarchy"}
# What may follow an edge's two nodes where it has no weight: drawing parameters, or times in brackets.
_NO_WEIGHT = re.compile(r"[wcpsal]|ap|l[prc]|lphi|la|fos|font|[hak][12]|\[.*", re.IGNORECASE)


class _Entry(NamedTuple):
    line: int
    source: str
    target: str
    weight: str | None = None


@dataclass
class _Section:
    keyword: str
    arguments: list[str]
    line: int
    rows: list[tuple[int, list[str]]] = field(default_factory=list)


def read(file: InputFile) -> Edges:
    vertices, *links = _network(file)
    size, first_mode = _sizes(file, vertices)
    if not links:
        raise file.error("it has no *Arcs, *Edges or *Matrix section; the file may be cut short")
    found = [list(_entries(file, section, size, first_mode)) for section in links]
    edges = _numbered(file, [entry for entries in found for entry in entries], size)
    two_way = ("*edges", "*edgeslist", "*matrix") if first_mode else ("*edges", "*edgeslist")
    edges.two_way = np.repeat([section.keyword in two_way for section in links], list(map(len, found)))
    edges.is_matrix = all(section.keyword == "*matrix" for section in links)
    if not edges.is_matrix:
        edges.directed = any(section.keyword not in two_way for section in links)
    if len({section.arguments[0] for section in links if section.rows and section.arguments}) > 1:
        file.notice("the network has several relations, which were joined into one graph")
    if vertices.rows:
        edges.labels, edges.coordinates = _vertices(file, vertices, size)
    return edges


def _numbered(file: InputFile, entries: list[_Entry], size: int) -> Edges:
    lines = [entry.line for entry in entries]
    sources = to_indices(file, [entry.source for entry in entries], lines, size)
    targets = to_indices(file, [entry.target for entry in entries], lines, size)
    edges = Edges(range(1, size + 1), sources, targets, lines=lines)
    if any(entry.weight for entry in entries):
        edges.weights = to_numbers(file, [entry.weight or "1" for entry in entries], lines)
    return edges


def _network(file: InputFile) -> list[_Section]:
    """The *Vertices section of the chosen network, and the sections of its edges."""
    networks: dict[str, list[_Section]] = {}
    current: list[_Section] | None = None
    for section in _sections(file):
        if section.keyword == "*network" or (section.keyword == "*vertices" and current is None):
            name = " ".join(section.arguments) if section.keyword == "*network" else ""
            current = networks.setdefault(
                name if name and name not in networks else str(len(networks) + 1), []
            )
        if section.keyword in _OTHER_OBJECTS:
            current = []
        elif section.keyword != "*network":
            if current is None:
                raise file.error(f"{quoted(section.keyword)} comes before *Vertices", section.line)
            current.append(section)
    if not networks:
        raise file.error("it has no *Vertices line; if it lists edges, set `format='edgelist'`", 1)
    sections = file.pick("network", networks)
    if not sections or sections[0].keyword != "*vertices":
        raise file.error("the network does not begin with *Vertices")
    return sections


def _sections(file: InputFile) -> list[_Section]:
    sections: list[_Section] = []
    for number, line in enumerate(file.text.decode().split("\n"), 1):
        if line.lstrip().startswith(("%", "#", "/*")):
            continue
        words = [within or bare for within, bare in _WORD.findall(line)] if '"' in line else line.split()
        if line.lstrip().startswith("*"):
            keyword, _, relation = words[0].lower().partition(":")
            sections.append(_Section(keyword, [f":{relation}"] * bool(relation) + words[1:], number))
        elif words and sections:
            sections[-1].rows.append((number, words))
    return sections


def _sizes(file: InputFile, vertices: _Section) -> tuple[int, int]:
    """The number of nodes, and of those in the first mode of a two-mode network, or 0."""
    counts = re.match(r"([0-9]{1,30})(?: ([0-9]{1,30}))?(?: |$)", " ".join(vertices.arguments))
    if not counts or int(counts[2] or 0) > int(counts[1]):
        raise file.error("*Vertices must be followed by the number of nodes", vertices.line)
    file.check_shape(int(counts[1]), int(counts[1]), vertices.line)
    return int(counts[1]), int(counts[2] or 0)


def _vertices(file: InputFile, section: _Section, size: int) -> tuple[list[str], NDArray[np.float64] | None]:
    lines = [line for line, _ in section.rows]
    rows = to_indices(file, [words[0] for _, words in section.rows], lines, size).tolist()
    described: dict[int, list[str]] = {}
    for row, (line, words) in zip(rows, section.rows, strict=True):
        if described.setdefault(row, words) is not words:
            raise file.error(f"node {row + 1} is described twice; is an *Arcs or *Edges line missing?", line)
        if any(word.startswith('"') for word in words[1:2]):
            raise file.error("a quotation mark is never closed", line)
    names = [described[row][1] if len(described.get(row, ())) > 1 else None for row in range(size)]
    labels = distinct_labels(file, names, [str(row + 1) for row in range(size)])
    if len(described) < size or any(len(words) < 4 for words in described.values()):
        return labels, None
    x, y = np.transpose([[to_number(word) for word in described[row][2:4]] for row in range(size)])
    # Pajek's y runs downward, from 0 to 1.
    return labels, np.column_stack([x, 1 - y])


def _entries(file: InputFile, section: _Section, size: int, first_mode: int) -> Iterator[_Entry]:
    if section.keyword == "*matrix":
        yield from _matrix_entries(file, section, size, first_mode)
    elif section.keyword in ("*arcslist", "*edgeslist"):
        # Pajek ignores the sign of a number in a list.
        for line, (first, *others) in section.rows:
            yield from (_Entry(line, first.lstrip("-"), other.lstrip("-")) for other in others)
    elif section.keyword in ("*arcs", "*edges"):
        for line, words in section.rows:
            words = words[1:] if words[0].endswith(":") else words
            if len(words) < 2:
                raise file.error("the edge has no target", line)
            has_weight = len(words) > 2 and (is_number(words[2]) or not _NO_WEIGHT.fullmatch(words[2]))
            yield _Entry(line, words[0], words[1], words[2] if has_weight else None)
    else:
        raise file.error(f"{quoted(section.keyword)} is not a section of a Pajek network", section.line)


def _matrix_entries(file: InputFile, section: _Section, size: int, first_mode: int) -> Iterator[_Entry]:
    """A two-mode matrix has a row for each node of the first mode and a column for each of the second."""
    height, width = first_mode or size, size - first_mode
    count = sum(len(words) for _, words in section.rows)
    if count != height * width:
        cause = "the file is cut short" if count < height * width else "the matrix is too large"
        raise file.error(
            f"{cause}: {height} by {width} entries are declared, and there are {count}", section.line
        )
    cells = ((line, word) for line, words in section.rows for word in words)
    for position, (line, word) in enumerate(cells):
        if word != "0":
            yield _Entry(line, str(position // width + 1), str(position % width + first_mode + 1), word)
