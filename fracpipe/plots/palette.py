"""The colours of methods and of groups, which are the same in every figure and on the report's page."""

import itertools
import zlib
from collections import Counter
from collections.abc import Hashable, Iterable
from functools import lru_cache
from typing import Any

from fracpipe.krylov.poles import POLE_RULES

# Okabe and Ito's palette for the paper's methods, and Tol's for others: colour-blind readers can tell them
# apart. Markers do the same in grey print.
_OF_THE_PAPER = list(zip(("#E69F00", "#56B4E9", "#009E73", "#CC79A7", "#0072B2"), "osDv^", strict=True))
_OF_OTHERS = list(
    zip(("#D55E00", "#882255", "#999933", "#332288", "#117733", "#EE3377", "#663300"), "X*h<>pd", strict=True)
)
GREY = "0.6"
NO_GROUP = "no group"
# From the palettes of Okabe and Ito and of Tol, which colour-blind readers can tell apart.
_GROUP_COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#999933")


def method_style(method: str, among: Iterable[str] = ()) -> dict[str, Any]:
    """The colour and marker that a method has everywhere.

    A user's own gets them by its name, or the next free ones if another `among` these has them. Once the
    colours are used up, they return with other markers.
    """
    color, marker = _styles(tuple(POLE_RULES), frozenset({method, *among}))[method]
    return {"color": color, "marker": marker}


@lru_cache
def _styles(built_in: tuple[str, ...], names: frozenset[str]) -> dict[str, tuple[str, str]]:
    styles = dict(zip(built_in, itertools.cycle(_OF_THE_PAPER + _OF_OTHERS))) | {"auto": ("#000000", "P")}
    uses = Counter(styles.values())
    for name in sorted(names - styles.keys()):
        first = zlib.crc32(name.encode(errors="replace")) % len(_OF_OTHERS)
        colors, markers = zip(*_OF_OTHERS[first:], *_OF_OTHERS[:first], strict=True)
        turns = (zip(colors, markers[k:] + markers[:k], strict=True) for k in range(len(markers)))
        styles[name] = min(itertools.chain(*turns), key=uses.__getitem__)
        uses[styles[name]] += 1
    return styles


def group_colors(groups: Iterable[Hashable]) -> dict[Any, str]:
    """In the order in which the groups are first named."""
    return dict(zip(dict.fromkeys(groups), itertools.cycle(_GROUP_COLORS))) | {NO_GROUP: GREY}
