"""What people call the columns and attributes of edges."""

import re
from collections.abc import Sequence
from itertools import chain

from fracpipe.graph.weights import plain, words

_AFFIX = r"(?:node|vertex)?(?:id|name|label|code|index|airport|station|city)?"
# Surest first, since Gephi's `start` and `end` are times where `source` and `target` stand beside them.
_ENDS = [
    ("source|src", "target|tgt|trg|dst|sink"),
    ("from", "to"),
    ("origin|orig", "destination|dest"),
    ("source|src", "destination|dest"),
    ("sender", "receiver|recipient"),
    ("quelle|von", "ziel|nach"),
    ("origen|origem|origine", "destino|destinazione|destination"),
    ("source", "cible"),
    ("(?:node|vertex|id)1", "(?:node|vertex|id)2"),
    ("(?:node|vertex)a", "(?:node|vertex)b"),
    ("follower", "followee|followed|following"),
    ("citing", "cited"),
    ("caller", "callee"),
    ("parent", "child"),
    ("tail", "head"),
    ("start", "end"),
]
_ANY_END = re.compile(f"{_AFFIX}(?:{'|'.join(chain.from_iterable(_ENDS))}){_AFFIX}")
# Source and target are also what programs call the ends of an undirected edge, but these never are.
_ONE_WAY = ("sender", "follower", "citing", "caller")
# What people call the columns of a table of nodes, surest first.
NODE_WORDS = ("name", "label", "node", "region", "roi", "vertex", "id", "code", "index")
AXES = (("x", "y"), ("lon", "lat"), ("lng", "lat"), ("long", "lat"), ("longitude", "latitude"))


def end_columns(names: Sequence[str]) -> tuple[int, int] | None:
    """The source and target columns, if the names show them."""
    plain_names = [plain(name) for name in names]
    # One pass turns away the many labels of a matrix.
    candidates = list(filter(_ANY_END.fullmatch, plain_names))
    for patterns in _ENDS if candidates else ():
        source, target = (_shortest_match(pattern, candidates) for pattern in patterns)
        if source and target:
            return plain_names.index(source), plain_names.index(target)
    return None


def names_a_direction(source: str) -> bool:
    """Whether the name of the sources' column says that edges run one way."""
    return any(word in plain(source) for word in _ONE_WAY)


def stem_of_pair(first: str, second: str) -> str | None:
    """The word that names such as gene1 and gene2, or gene_a and gene_b, have in common."""
    found = re.fullmatch(r"(\D{2,})(?:0 \1[1]|1 \1[2]|a \1b)", f"{plain(first)} {plain(second)}")
    return found[1] if found else None


def direction_of_pair(first: str, second: str) -> int:
    """1 for names such as from_user and to_user, -1 for the reverse, and 0 for any others."""
    for sources, targets in _ENDS[:4]:
        pair = rf"(.*?)(?:{sources})(.*) \1(?:{targets})\2"
        for direction in (1, -1):
            if re.fullmatch(pair, " ".join([plain(first), plain(second)][::direction])):
                return direction
    return 0


def is_pair(first: str, second: str) -> bool:
    """Whether two names belong together, as those of an edge's ends do."""
    is_usual = (plain(first), plain(second)) in (("u", "v"), ("i", "j"))
    return bool(is_usual or stem_of_pair(first, second) or direction_of_pair(first, second))


def name_columns(names: Sequence[str]) -> list[int]:
    """The columns that may name a node, such as `label` or `ROI name`, surest first."""
    last_words = [words(name).removesuffix("s").rpartition(" ")[2] for name in names]
    ranks = {column: NODE_WORDS.index(last) for column, last in enumerate(last_words) if last in NODE_WORDS}
    return sorted(ranks, key=lambda column: (ranks[column], len(names[column])))


def coordinate_columns(names: Sequence[str]) -> list[int]:
    """The two columns that place a node, such as `x` and `y` or `stop_lon` and `stop_lat`; or none."""
    parts = [words(name).split() for name in names]
    for axes in AXES:
        found = [[column for column, own in enumerate(parts) if axis in own] for axis in axes]
        if all(found):
            return [min(columns, key=lambda column: len(parts[column])) for columns in found]
    return []


def _shortest_match(pattern: str, names: list[str]) -> str | None:
    matches = [name for name in names if re.fullmatch(f"{_AFFIX}(?:{pattern}){_AFFIX}", name)]
    return min(matches, key=len, default=None)
