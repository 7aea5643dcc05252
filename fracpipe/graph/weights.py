"""Which of the numbers on an edge is its weight, by their names. Files and libraries share these rules.

A weight is a strength: the more of it, the more flows. A distance or a cost means the opposite.
"""

import re
from collections.abc import Sequence

# Surest first.
_WEIGHTS = ("weight", "weights", "edgeweight", "gewicht", "poids", "peso", "w", "wt", "value")
# Each pattern is for the words of a name, with spaces between them.
_MOMENT = r"(start|end|birth|unix|pub|event)?(date|timestamp|datetime)s?|epoch"
_IDENTIFIER = re.compile(
    r"|unnamed \d+|index|no|nr|row|t|ts|label|name|type|kind|class|group|layer|colou?r|start|end|year|month"
    r"|week|day|directed|(link|edge|arc|branch|line|segment|pipe|trip)( ?(no|nr|num|number))?|"
    r"(created|(last ?)?updated)( .*)?"
    rf"|(.* )?((edge|row|link|osm|uu?|gu|su|pm|object)?(id|key)|{_MOMENT})"
)
_NO_STRENGTH = re.compile(
    r"\b(dist|distances?|lengths?|km|miles|hops?|stops?|transfers?|days|hours|minutes|seconds"
    r"|costs?|price|fare|resistance|duration|delay|latency|rank|sign"
    rf"|[pq] ?val(ue)?|fdr|error|inverse|log|\w*time(step|point)?|{_MOMENT})\b"
)
_STRENGTH = re.compile(
    r"^(n|num|number of|rate|prob|probability)$|^(n|num|number of) "
    r"|\b(weights?|strengths?|counts?|anzahl|freq|frequency|flows?|flux|volume|capacity|amount|traffic|intensity"
    r"|similarity|affinity|conductance|connectivity|passengers|seats|trips|commuters|migrants|flights|calls"
    r"|messages|emails|contacts|interactions|citations|cited|synapses|streamlines|fibers|fibres)( \d+)?$"
)
_BETWEEN_WORDS = re.compile(r"(?<=.)[(\[].*[)\]]|[\W_]|(?<=[a-z])(?=[A-Z])")
_LONGEST_NAME = 200


def weight_among(names: Sequence[str]) -> tuple[str | None, list[str]]:
    """From the names of an edge's numbers: the weight, if they settle it, or else those that may be it.

    It is the one that is called a weight; or the only strength or count, if no other could be one.
    """
    if name := weight_name(names):
        return name, []
    measures = [name for name in names if not is_identifier(name)]
    possible = [name for name in measures if not is_no_weight(name)]
    if len(possible) == 1 and _STRENGTH.search(words(possible[0])):
        return possible[0], []
    return None, measures


def weight_name(names: Sequence[str]) -> str | None:
    """The name that is a word for weight."""
    by_plain_name = {plain(name): name for name in reversed(names)}
    return next((by_plain_name[name] for name in _WEIGHTS if name in by_plain_name), None)


def is_identifier(name: str) -> bool:
    """Whether numbers under this name are ids, kinds or dates, which nobody means as weights."""
    return bool(_IDENTIFIER.fullmatch(words(name)))


def is_no_weight(name: str) -> bool:
    """Whether the name is that of an identifier, or of a measure that is known to be no strength."""
    return is_identifier(name) or is_no_strength(name)


def is_no_strength(name: str) -> bool:
    return bool(_NO_STRENGTH.search(words(name)))


def words(name: str) -> str:
    """The words of a name such as `timesCited`, `times_cited` or `Times cited (2020)`, without its unit."""
    spaced = _BETWEEN_WORDS.sub(" ", name[:_LONGEST_NAME])
    return " ".join(spaced.casefold().split())


def plain(name: str) -> str:
    """A name without its case, its punctuation or its unit."""
    return words(name).replace(" ", "")
