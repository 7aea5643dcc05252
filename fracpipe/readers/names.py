"""What people call the columns and attributes of edges."""

import re
from collections.abc import Sequence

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
# Surest first.
WEIGHTS = ("weight", "weights", "edgeweight", "gewicht", "poids", "peso", "w", "wt", "value")
# Numbers under these names say nothing of an edge's strength. The patterns are for words between spaces.
_MOMENT = r"(start|end|birth|unix|pub|event)?(date|timestamp|datetime)s?|epoch"
_NO_WEIGHT = re.compile(
    r"|unnamed \d+|index|no|nr|row|t|ts|label|name|type|kind|class|group|layer|colou?r|start|end|year|month"
    rf"|week|day|(created|(last ?)?updated)( .*)?"
    rf"|(.* )?((edge|row|link|osm|uu?|gu|su|pm|object)?(id|key)|{_MOMENT})"
)
# Nor do these, but the user may think so.
_MEASURE = re.compile(rf"dist(ance)?|length|km|sign|(.* )?(\w*time(step|point)?|{_MOMENT})( .*)?")
# What people call the columns of a table of nodes, surest first.
_NODE_WORDS = ("name", "label", "node", "region", "roi", "vertex", "id", "code", "index")
AXES = (("x", "y"), ("lon", "lat"), ("lng", "lat"), ("long", "lat"), ("longitude", "latitude"))


def plain(name: str) -> str:
    """A name without its case, its punctuation or a unit in brackets."""
    return re.sub(r"(?<=.)[(\[].*[)\]]|[\W_]", "", name.casefold())


def end_columns(names: Sequence[str]) -> tuple[int, int] | None:
    """The source and target columns, if the names show them."""
    plain_names = [plain(name) for name in names]
    for patterns in _ENDS:
        sources, targets = (_shortest_match(pattern, plain_names) for pattern in patterns)
        if sources is not None and targets is not None:
            return sources, targets
    return None


def names_an_end(name: str) -> bool:
    """Whether a name can only be that of a source or a target, whatever its partner is called."""
    return any(_shortest_match(pattern, [plain(name)]) is not None for pair in _ENDS[:4] for pattern in pair)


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


def weight_name(names: Sequence[str]) -> str | None:
    by_plain_name = {plain(name): name for name in reversed(names)}
    return next((by_plain_name[name] for name in WEIGHTS if name in by_plain_name), None)


def name_columns(names: Sequence[str]) -> list[int]:
    """The columns that may name a node, such as `label` or `ROI name`, surest first."""
    words = [_words(name).removesuffix("s").split()[-1:] for name in names]
    ranks = {
        column: _NODE_WORDS.index(last)
        for column, ends in enumerate(words)
        for last in ends
        if last in _NODE_WORDS
    }
    return sorted(ranks, key=lambda column: (ranks[column], len(names[column])))


def coordinate_columns(names: Sequence[str]) -> list[int]:
    """The two columns that place a node, such as `x` and `y` or `stop_lon` and `stop_lat`; or none."""
    words = [_words(name).split() for name in names]
    for axes in AXES:
        found = [[column for column, own in enumerate(words) if axis in own] for axis in axes]
        if all(found):
            return [min(columns, key=lambda column: len(words[column])) for columns in found]
    return []


def is_no_weight(name: str) -> bool:
    return any(pattern.fullmatch(_words(name)) for pattern in (_NO_WEIGHT, _MEASURE))


def numbers_edges(name: str) -> bool:
    return bool(re.fullmatch(r"(link|edge|arc|branch|segment|pipe|trip)(id|no|nr|num|number)?", plain(name)))


def might_be_weight(name: str) -> bool:
    """Whether to tell the user that numbers under this name were left out."""
    return not _NO_WEIGHT.fullmatch(_words(name))


def _words(name: str) -> str:
    """The words of a name such as `timesCited`, `times_cited` or `Times cited (2020)`."""
    spaced = re.sub(r"(?<=.)[(\[].*[)\]]|[\W_]|(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(spaced.casefold().split())


def _shortest_match(pattern: str, names: list[str]) -> int | None:
    matches = [name for name in names if re.fullmatch(f"{_AFFIX}(?:{pattern}){_AFFIX}", name)]
    return names.index(min(matches, key=len)) if matches else None
