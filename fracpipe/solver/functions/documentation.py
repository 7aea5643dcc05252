"""Shared parameters are described once, and a function and its method share one docstring."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

from fracpipe.solver.solver import Solver

Function = TypeVar("Function", bound=Callable[..., Any])

_SHARED_PARAMETERS = """
graph : Graph, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
    ``A[i, j]`` is the weight of the edge from ``i`` to ``j``, and ``D = diag(A 1)``.
u0 : array_like, mapping, Series or DataFrame
    A vector, a block with a start in each column, or masses by node label.
b : array_like, mapping, Series or DataFrame
    A vector, a block with one in each column, or values by node label.
alpha : float or array_like
    Above 0 and at most 1. At 1 mass moves along edges; below it, it also jumps far.
t : float or array_like
    Times, from 0.
beta : float or array_like, optional
    Above 0 and at most 1. Below 1 the time derivative is fractional too (Caputo), and exp(-t x) becomes
    the Mittag-Leffler function E_beta(-t^beta x). An array adds its shape after that of `t`.
laplacian : {"combinatorial", "random-walk", "symmetric"}, optional
    L is ``D - A``, ``D^-1 (D - A)`` or ``D^-1/2 (D - A) D^-1/2``. The last needs an undirected graph.
backward : bool, optional
    Take L in place of L^T. The bound and `tol` are then in the maximum norm.
tol : float, optional
    The error allowed in the 1-norm, relative to the start's. A `FracpipeWarning` tells of a miss.
observed : array_like, mapping, Series or DataFrame
    A value for each node, with NaN or no entry for those that were not observed. For several times, a
    sequence of such snapshots, as `diffuse` returns them, or a DataFrame with a column for each.
offset : bool, optional
    Also fit a baseline, which is the same at all nodes and times.
growth : bool, optional
    Also fit a rate at which the whole mass grows or decays. It needs snapshots at two or more times.
noise : {"constant", "relative", "poisson"}, optional
    Whether the noise's standard deviation is the same everywhere, or in proportion to the value, or to its
    root, as for counts. Its size is estimated from the residuals.
seed : int, optional
    Of the random samples.
samples : int, optional
    At least 16. Four times as many halve the standard error, and as many as nodes make it exact.
"""
_HEADING = "Parameters\n----------\n"


def also_a_method(function: Function) -> Function:
    """Complete the docstring, and give it to `Solver`'s method of the same name.

    A docstring describes only the parameters that are its own, or that mean something else there. The others
    come from `_SHARED_PARAMETERS`, and all stand in the order of the signature.
    """
    if function.__doc__ is None:  # Python's -OO strips docstrings.
        return function
    name, text = function.__name__, inspect.cleandoc(function.__doc__)
    if _HEADING not in text:
        text = text.replace("Returns\n---", f"{_HEADING}\nReturns\n---", 1)
    before, own, after = re.split(rf"(?<={_HEADING})((?:.+\n)*)", text, maxsplit=1)
    entries, parameters = _entries(_SHARED_PARAMETERS + own), inspect.signature(function).parameters

    def without(*left_out: str) -> str:
        listed = (entries.get(parameter, "") for parameter in parameters if parameter not in left_out)
        return before + "".join(dict.fromkeys(listed)) + after

    function.__doc__ = without()
    call = rf"fracpipe\.{name}\((\w+), (.*?)(, laplacian=\"[\w-]+\")?\)(?=(\.\w+.*)?$)"
    getattr(Solver, name).__doc__ = re.sub(
        call, rf"fracpipe.Solver(\1\3).{name}(\2)", without("graph", "laplacian"), flags=re.MULTILINE
    )
    return function


def _entries(section: str) -> dict[str, str]:
    """By parameter. One entry may describe several, and a later one replaces an earlier."""
    found = re.finditer(r"^(\w[\w, ]*) :.*\n(?: .*\n)*", section, flags=re.MULTILINE)
    return {name: entry[0] for entry in found for name in entry[1].split(", ")}
