"""Fractional diffusion as a differentiable function of PyTorch's. It needs the extra `torch`."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from fracpipe.errors import FracpipeError
from fracpipe.graph.graph import Graph
from fracpipe.linalg.arrays import Array
from fracpipe.options import DEFAULT_LAPLACIAN, LAPLACIANS, LaplacianKind
from fracpipe.solver import arguments
from fracpipe.solver.cases import diffusions
from fracpipe.solver.gradient import Wanted, gradient
from fracpipe.solver.prepared import PreparedGraph

try:
    import torch
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "fracpipe.torch needs PyTorch: run `pip install torch`", name="torch"
    ) from error

__all__ = ["diffuse"]

_TOLERANCE_IN_DOUBLE = 1e-10
_TOLERANCE_IN_SINGLE = 1e-6
# As between the defaults of `fracpipe.gradient` and `fracpipe.diffuse`.
_GRADIENT_OVER_RESULT = 100
# Enough for the graphs of training, validation and test, and one more.
_FIXED_GRAPHS_KEPT = 4


def diffuse(
    edge_index: torch.Tensor,
    edge_weight: torch.Tensor | None,
    x: torch.Tensor,
    *,
    alpha: torch.Tensor | float,
    t: torch.Tensor | float,
    laplacian: LaplacianKind = DEFAULT_LAPLACIAN,
    backward: bool = False,
    tol: float | None = None,
) -> torch.Tensor:
    """exp(-t (L^T)^alpha) x, with gradients by `edge_weight`, `x`, `alpha` and `t`.

    The work is done on the CPU in double precision, whatever the tensors' device and type. A graph's set-up
    is kept for later calls with equal edges and weights.

    Parameters
    ----------
    edge_index : Tensor of integers, of shape (2, edges)
        The sources in the first row and the targets in the second, as in PyTorch Geometric. Mass flows from
        source to target. An undirected edge is listed both ways, and the weights of repeated edges add up.
    edge_weight : Tensor of shape (edges,), or None
        Finite and not negative. None makes them all 1.
    x : Tensor of shape (nodes,) or (nodes, features)
        Of a floating type.
    alpha : float or Tensor with one element
        Above 0 and at most 1.
    t : float or Tensor with one element
        The time, from 0.
    laplacian : {"combinatorial", "random-walk", "symmetric"}, optional
        As for `fracpipe.diffuse`. The last needs equal weights in both directions.
    backward : bool, optional
        Give exp(-t L^alpha) x, in which each node takes a mean over where its edges lead.
    tol : float, optional
        As for `fracpipe.diffuse`: by default 1e-10 for doubles, and otherwise 1e-6. The gradients get
        100 times that, as the `tol` of `fracpipe.gradient`.

    Returns
    -------
    Tensor
        With the shape, type and device of `x`. It can be differentiated once.

    See Also
    --------
    fracpipe.gradient : It says when a weight of 0 has no finite derivative.

    Examples
    --------
    >>> import torch
    >>> from fracpipe.torch import diffuse
    >>> weight = torch.tensor([4.0], requires_grad=True)
    >>> u = diffuse(torch.tensor([[0], [1]]), weight, torch.tensor([1.0, 0.0]), alpha=0.5, t=1)
    >>> u[0].backward()  # of exp(-sqrt(weight))
    >>> weight.grad
    tensor([-0.0338])
    """
    _require_tensor(x, "x", floating=True)
    if x.ndim not in (1, 2) or not x.numel():
        raise FracpipeError(f"x must have a row for each node, but its shape is {tuple(x.shape)}")
    if tol is None:
        tol = _TOLERANCE_IN_DOUBLE if x.dtype == torch.float64 else _TOLERANCE_IN_SINGLE
    kind = arguments.choice(laplacian, "laplacian", LAPLACIANS)
    call = _Call(
        _graph_for(edge_index, edge_weight, len(x), kind),
        arguments.one_alpha(_on_the_cpu(alpha)),
        arguments.single(arguments.times(_on_the_cpu(t)), "t"),
        arguments.flag(backward, "backward"),
        arguments.single(arguments.positives(tol, "tol"), "tol"),
    )
    tensors = (value if isinstance(value, torch.Tensor) else None for value in (edge_weight, x, alpha, t))
    return _Diffusion.apply(call, *tensors)


class _Edges(NamedTuple):
    """A graph's set-up, and for each of the user's edges its place among the stored entries."""

    prepared: PreparedGraph
    entry: Array


class _Call(NamedTuple):
    graph: _Edges
    alpha: float
    t: float
    backward: bool
    tol: float

    def diffused(self, x: Array, *, transposed: bool = False) -> Array:
        with np.errstate(all="ignore"):
            cases = diffusions(self.alpha, self.t)
            return self.graph.prepared.solve(cases, x, "x", self.backward != transposed, self.tol).u

    def derivatives(self, x: Array, w: Array, wanted: list[bool]) -> list[Any]:
        """By the weights, x, alpha and t. Only the `wanted` ones are sure to be right."""
        by_weights, _, by_alpha, by_t = wanted
        if not np.isfinite(w).all():  # Mixed precision counts on an overflow being passed on.
            return [np.full(len(self.graph.entry), math.nan), x * math.nan, math.nan, math.nan]
        if not (by_weights or by_alpha or by_t):
            return [None, self.diffused(w, transposed=True), None, None]
        with np.errstate(all="ignore"):
            found = gradient(
                self.graph.prepared,
                x,
                w,
                self.alpha,
                self.t,
                backward=self.backward,
                tol=_GRADIENT_OVER_RESULT * self.tol,
                wanted=Wanted(by_weights, by_alpha),
            )
        return [found.weights.data[self.graph.entry] if by_weights else None, found.u0, found.alpha, found.t]


class _Diffusion(torch.autograd.Function):
    """Its inputs after the call are the weights, x, alpha and t, each a tensor or None."""

    @staticmethod
    def forward(context: Any, call: _Call, *inputs: Any) -> torch.Tensor:
        context.call = call
        context.save_for_backward(*inputs)
        x = inputs[1]
        return _like(x, call.diffused(_on_the_cpu(x)))

    @staticmethod
    def backward(context: Any, *by_result: torch.Tensor) -> tuple[Any, ...]:
        wanted = list(context.needs_input_grad[1:])
        return None, *_Gradient.apply(context.call, wanted, *by_result, *context.saved_tensors)


class _Gradient(torch.autograd.Function):
    """A function of its own, so that a second derivative is refused and never taken for 0."""

    @staticmethod
    def forward(context: Any, call: _Call, wanted: list[bool], w: torch.Tensor, *inputs: Any) -> Any:
        found = call.derivatives(_on_the_cpu(inputs[1]), _on_the_cpu(w), wanted)
        return tuple(
            _like(tensor, derivative) if is_wanted else None
            for tensor, derivative, is_wanted in zip(inputs, found, wanted, strict=True)
        )

    @staticmethod
    def backward(context: Any, *_: Any) -> Any:
        raise FracpipeError("fracpipe.torch.diffuse has no second derivative")


def _graph_for(edge_index: torch.Tensor, edge_weight: torch.Tensor | None, nodes: int, kind: str) -> _Edges:
    """A set-up is found again by the contents of the tensors, so no change in place can meet a stale one."""
    _require_tensor(edge_index, "edge_index", floating=False)
    if edge_index.ndim != 2 or len(edge_index) != 2:
        raise FracpipeError(f"edge_index must have the shape (2, edges), not {tuple(edge_index.shape)}")
    if edge_weight is None:
        edge_weight = torch.ones(edge_index.shape[1], device="cpu")
    if not isinstance(edge_weight, torch.Tensor) or edge_weight.shape != edge_index.shape[1:]:
        raise FracpipeError(f"edge_weight must be None or a tensor of the shape ({edge_index.shape[1]},)")
    ends = edge_index.cpu().numpy().astype(np.int64)
    set_up = _learnt_graph if edge_weight.requires_grad else _fixed_graph
    return set_up(ends.tobytes(), _on_the_cpu(edge_weight).tobytes(), nodes, kind)


def _set_up(index_bytes: bytes, weight_bytes: bytes, nodes: int, kind: str) -> _Edges:
    sources, targets = ends = np.frombuffer(index_bytes, dtype=np.int64).reshape(2, -1)
    weights = np.frombuffer(weight_bytes)
    outside = (ends < 0) | (ends >= nodes)
    if outside.any():
        raise FracpipeError(f"edge_index names the node {ends[outside][0]}, but x has only {nodes} rows")
    # Each is checked before repeats add up, and so are loops, which a Graph would let pass.
    invalid = np.flatnonzero(~((weights >= 0) & (weights < math.inf)))
    if len(invalid):
        edge = invalid[0]
        raise FracpipeError(
            f"edge_weight[{edge}], from {sources[edge]} to {targets[edge]}, is {weights[edge]:g}: "
            "weights must be finite and not negative, so learn them through softplus or exp"
        )
    places, entry = np.unique(sources * nodes + targets, return_inverse=True)
    row_starts = places.searchsorted(nodes * np.arange(nodes + 1))
    sums = np.bincount(entry, weights).astype(np.float64)
    matrix = sp.csr_array((sums, places % nodes, row_starts), shape=(nodes, nodes))
    # A tiny step in one weight must count. Only the symmetric Laplacian may take it for rounding.
    graph = Graph(matrix, directed=None if kind == "symmetric" else True)
    prepared = PreparedGraph(graph, kind)
    prepared.given = matrix
    return _Edges(prepared, entry)


_fixed_graph = functools.lru_cache(_FIXED_GRAPHS_KEPT)(_set_up)
# Weights that are learnt never come back after a step, but the layers of one step may share them.
_learnt_graph = functools.lru_cache(1)(_set_up)


def _require_tensor(value: Any, name: str, *, floating: bool) -> None:
    wanted = f"{name} must be a dense tensor of {'a floating' if floating else 'an integer'} type"
    if not isinstance(value, torch.Tensor):
        raise FracpipeError(f"{wanted}, but it is a {type(value).__name__}")
    is_integer = not (value.is_floating_point() or value.is_complex() or value.dtype == torch.bool)
    if value.layout != torch.strided or not (value.is_floating_point() if floating else is_integer):
        raise FracpipeError(f"{wanted}, but it has {value.dtype} and {value.layout}")


def _on_the_cpu(value: Any) -> Any:
    """A tensor as an array of doubles. Some devices have no doubles, so it is copied first."""
    if not isinstance(value, torch.Tensor):
        return value
    if value.is_complex():
        raise FracpipeError(f"fracpipe.torch.diffuse takes real tensors, but one has {value.dtype}")
    return value.detach().cpu().double().numpy(force=True)


def _like(tensor: torch.Tensor, values: Any) -> torch.Tensor:
    result = torch.as_tensor(np.reshape(values, tensor.shape), dtype=tensor.dtype, device="cpu")
    return result.to(tensor.device)
