"""Notices about results that are right, and yet not what a user expects."""

from typing import TYPE_CHECKING, Any

from fracpipe.cli.messages import say

if TYPE_CHECKING:
    from fracpipe.graph.graph import Graph

_NAMED = 3
_MOST_OF_THE_MASS = 0.5
_REMEDY = "--largest-component keeps only nodes that can all reach each other"


def of_trapped_mass(graph: "Graph", u0: Any, u: Any, alphas: list[float], times: list[float]) -> None:
    """If most of the mass has drained into sinks. `u` is by alpha, time and node."""
    import numpy as np

    traps = _outside_the_core(graph)
    gained = (u[..., traps].sum(axis=-1) - u0[traps].sum()) / (abs(u0).sum() or 1)
    if len(cases := np.argwhere(gained > _MOST_OF_THE_MASS)):
        row, column = min(cases.tolist(), key=lambda case: times[case[1]])
        heaviest = traps[np.argsort(-u[row, column, traps], kind="stable")]
        say(
            "notice",
            f"by t = {times[column]:g} at alpha = {alphas[row]:g}, {gained[row, column]:.0%} of the mass has "
            f"gone into sinks, which it never leaves: {_named(graph, heaviest)}; {_REMEDY}",
        )


def of_infinite_times(graph: "Graph", times: Any) -> None:
    import numpy as np

    if never := np.count_nonzero(np.isinf(times)):
        closed = _in_closed_components(graph)[0] & np.isinf(times)
        cause = "the walk may never arrive"
        if closed.any():
            # Those with the most weight coming in are the likeliest ends.
            sinks = np.flatnonzero(closed)[np.argsort(-graph.adjacency.sum(axis=0)[closed], kind="stable")]
            cause = f"the walk may end in a sink, from which no way leads to a target: {_named(graph, sinks)}"
        say("notice", f"the time is inf at {never:,} of {len(graph):,} nodes, since {cause}; {_REMEDY}")


def of_what_is_not_drawn(graph: "Graph", alphas: list[float], times: list[float], *, animated: bool) -> None:
    from fracpipe.plots.overview import MOST_PANELS_EACH_WAY
    from fracpipe.plots.positions import MOST_NODES_LAID_OUT, has_positions

    if not has_positions(graph):
        say(
            "notice",
            f"the picture has no map: the graph has no coordinates, and its {len(graph):,} nodes are more "
            f"than the {MOST_NODES_LAID_OUT:,} that are laid out; --nodes takes a table with coordinates",
        )
    if len(alphas) > MOST_PANELS_EACH_WAY:
        say("notice", f"the picture shows {MOST_PANELS_EACH_WAY} of the {len(alphas)} alphas")
    if len(times) > MOST_PANELS_EACH_WAY and not animated:
        say(
            "notice",
            f"the picture shows {MOST_PANELS_EACH_WAY} of the {len(times)} times; a .gif animates them all",
        )


def _in_closed_components(graph: "Graph") -> tuple[Any, Any]:
    """For each node: whether no edge leaves its strong component, and that component."""
    from fracpipe.linalg.laplacian import Laplacian

    laplacian = Laplacian(graph.adjacency)
    return laplacian.closed[laplacian.strong], laplacian.strong


def _outside_the_core(graph: "Graph") -> Any:
    """The nodes of the closed components, but for the largest strong component if that has edges."""
    import numpy as np

    if not graph.directed:
        return np.empty(0, dtype=int)
    closed, strong = _in_closed_components(graph)
    sizes = np.bincount(strong)
    return np.flatnonzero(closed & ((strong != sizes.argmax()) | (sizes.max() == 1)))


def _named(graph: "Graph", rows: Any) -> str:
    named = ", ".join(repr(graph.labels[row]) for row in rows[:_NAMED])
    return f"{named} and {len(rows) - _NAMED:,} more" if len(rows) > _NAMED else named
