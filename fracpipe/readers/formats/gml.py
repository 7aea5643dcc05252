"""GML. A graph is undirected unless it says `directed 1`.

NetworkX's reader is not used: it refuses repeated edges, nodes without labels, and text that is not ASCII.
"""

import html
import re
from collections.abc import Iterator
from typing import NamedTuple

from fracpipe.readers.edges import Edges
from fracpipe.readers.input_file import InputFile, quoted
from fracpipe.readers.records import EdgeRecord, NodeRecord, from_records

_TOKEN = re.compile(r'\n|#[^\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_CHARACTER_REFERENCE = re.compile(r"&#?\w{1,10};")
_TRUTH = {"1": True, "true": True, "0": False, "false": False}


class _Block(NamedTuple):
    """What stands between a pair of brackets."""

    key: str
    line: int
    values: dict[str, str]
    blocks: list["_Block"]

    def inner(self, key: str) -> list["_Block"]:
        return [block for block in self.blocks if block.key == key]


def read(file: InputFile) -> Edges:
    graphs = {str(number): graph for number, graph in enumerate(_parse(file).inner("graph"), 1)}
    graph = file.pick("graph", graphs)
    nodes = [_node(block) for block in graph.inner("node")]
    edges = [_edge(file, block) for block in graph.inner("edge")]
    directed = bool(_truth(file, graph, "directed"))
    return from_records(
        file, nodes, edges, directed=directed, is_multigraph=_truth(file, graph, "multigraph")
    )


def _node(block: _Block) -> NodeRecord:
    drawn = {name: value for inner in block.inner("graphics") for name, value in inner.values.items()}
    name = block.values.get("label", block.values.get("name"))
    return NodeRecord(block.line, block.values.get("id"), name, drawn | block.values)


def _edge(file: InputFile, block: _Block) -> EdgeRecord:
    attributes = {
        name: value for name, value in block.values.items() if name not in ("source", "target", "directed")
    }
    return EdgeRecord(
        block.line,
        block.values.get("source"),
        block.values.get("target"),
        _truth(file, block, "directed"),
        attributes,
    )


def _truth(file: InputFile, block: _Block, key: str) -> bool | None:
    word = block.values.get(key)
    if word is not None and word.lower() not in _TRUTH:
        raise file.error(f"{key!r} must be 0 or 1, not {quoted(word)}", block.line)
    return None if word is None else _TRUTH[word.lower()]


def _parse(file: InputFile) -> _Block:
    open_blocks = [_Block("", 1, {}, [])]
    tokens = _tokens(file)
    for line, key in tokens:
        if key == "]" and len(open_blocks) > 1:
            open_blocks.pop()
            continue
        if not _KEY.fullmatch(key):
            raise file.error(f"expected a GML key, not {quoted(key)}", line)
        _, value = next(tokens, (line, "]"))
        if value == "]":
            raise file.error(f"{quoted(key)} has no value; the file may be cut short", line)
        if value == "[":
            open_blocks[-1].blocks.append(block := _Block(key.lower(), line, {}, []))
            open_blocks.append(block)
        else:
            text = _CHARACTER_REFERENCE.sub(lambda found: html.unescape(found[0]), value.strip('"'))
            open_blocks[-1].values[key.lower()] = text
    if len(open_blocks) > 1:
        raise file.error(
            f"the file is cut short: {quoted(open_blocks[-1].key)} is never closed", open_blocks[-1].line
        )
    return open_blocks[0]


def _tokens(file: InputFile) -> Iterator[tuple[int, str]]:
    line = 1
    for found in _TOKEN.finditer(file.text.decode()):
        token = found[0]
        if token[0] == '"' and token.count('"') == 1:
            raise file.error("a quotation mark is never closed", line)
        if token[0] not in "\n#":
            yield line, token
        line += token.count("\n")
