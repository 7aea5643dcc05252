"""Calls into the compiled kernels. Every array's type and layout are checked against a signature."""

import ctypes
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from fracpipe.linalg.kernels.blas import gemm_address
from fracpipe.linalg.kernels.build import build

LANES = 8
OVER_BUDGET, MALFORMED = -3, -4
_OUT_OF_MEMORY = -2

# i: integer, f: double, s: struct; arrays of D: doubles, N: nodes, O: offsets; !: the `Stop` flag.
_SIGNATURES = {
    "help_team": "s",
    "survey": "siDDDO",
    "transpose": "sOND",
    "search": "siNN",
    "multiply_accurately": "sDDDD",
    "count_earlier": "sNN",
    "assign_slices": "ssNiNNOiiiNO",
    "split_rows": "ssNNsss",
    "incomplete_pivots": "ssiDDDD",
    "minimum_degree": "sffNO!",
    "postorder": "sN",
    "find_panels": "sNNNONi",
    "factor": "sssDsii!",
    "substitute_widely": "ssDO",
    "balance_factors": "ssDO",
    "divide_by_steps": "siDDDD",
    "choose_steps": "sDDDiifODO",
    "add_inner_products": "iiiDDD",
    "subtract_combinations": "iiiDDD",
} | {
    f"{name}_{kind}": signature
    for kind in ("one", "lanes")
    for name, signature in {
        "substitute": "sssNiDDD",
        "iterate": "sssiNfiDDDD!",
        "multiply_in_turn": "ssDfsiDDiDiiDDD!",
        "follow": "sssDfsDDfiDDDDDD!",
        "combine": "issiDiDDDDDD",
    }.items()
}
_ARRAY_TYPES: dict[str, np.dtype[Any]] = {
    "D": np.dtype(np.float64),
    "N": np.dtype(np.int32),
    "O": np.dtype(np.int64),
}

# Once it is set, the kernels that run on behalf of this context give up.
stop_flag: ContextVar[ctypes.c_int64] = ContextVar("stop_flag")
_address_of, _from_buffer = ctypes.addressof, ctypes.c_char.from_buffer
_NEVER = ctypes.c_int64()


def _load() -> ctypes.CDLL:
    libraries = build()
    library = ctypes.CDLL(str(libraries["plain"]))
    if "wide" in libraries and library.has_wide_vectors():
        library = ctypes.CDLL(str(libraries["wide"]))
    scalars = {"i": ctypes.c_int64, "f": ctypes.c_double}
    for name, signature in _SIGNATURES.items():
        kernel = getattr(library, name)
        kernel.restype = ctypes.c_int64
        kernel.argtypes = [scalars.get(code, ctypes.c_void_p) for code in signature]
    return library


_LIBRARY = _load()
GEMM = gemm_address(_LIBRARY)


class Struct:
    """A C struct of 64-bit integers and pointers, which keeps its arrays alive."""

    def __init__(self, signature: str, *fields: Any) -> None:
        self.fields = fields
        self._words = (ctypes.c_int64 * len(fields))(*_converted(signature, fields))
        self.address = ctypes.addressof(self._words)


def rows(matrix: sp.csr_array) -> Struct:
    """The `Rows` of a square CSR array that was derived from a surveyed one."""
    columns = np.ascontiguousarray(matrix.indices, np.int32)
    return Struct("iOND", matrix.shape[0], matrix.indptr.astype(np.int64), columns, matrix.data)


def triangles(
    edges: Struct, order: NDArray[Any], position: NDArray[Any], reverse: Struct | None = None
) -> list[Struct]:
    """With the nodes in this order: the entries below the diagonal, and those above it.

    With the `reverse` edges, a third has the products of the weights there and back, below the diagonal.
    """
    n, room = len(order), int(edges.fields[1][-1]) + 1
    # Pages that are never written cost nothing.
    found = [
        Struct("iOND", n, np.empty(n + 1, np.int64), np.empty(room, np.int32), np.empty(room))
        for _ in range(3 if reverse else 2)
    ]
    call("split_rows", edges, reverse, order, position, *found[:2], found[-1])
    return found


def call(name: str, *arguments: Any) -> int:
    signature, stop = _SIGNATURES[name], stop_flag.get(_NEVER)
    if signature[-1] == "!":
        arguments += (_address_of(stop),)
    status: int = getattr(_LIBRARY, name)(*_converted(signature, arguments))
    if stop.value:
        raise KeyboardInterrupt
    if status == _OUT_OF_MEMORY:
        raise MemoryError(f"no memory is left for {name}")
    return status


def variant(name: str, vectors: NDArray[Any]) -> str:
    """The kernel for one vector, of the shape (n, 1), or for LANES of them."""
    return name + {1: "_one", LANES: "_lanes"}[vectors.shape[-1]]


def address(array: Any) -> int:
    try:
        # Several times as fast as the other way, and it refuses an array with gaps.
        return _address_of(_from_buffer(array))
    except (TypeError, ValueError):
        if not array.flags.c_contiguous:
            raise TypeError(f"a kernel needs a contiguous array, not {array!r}") from None
        return int(array.ctypes.data)


def _converted(signature: str, values: tuple[Any, ...]) -> list[Any]:
    words = list(values)
    for place, dtype in _pointers(signature, len(values)):
        if (value := values[place]) is None:
            words[place] = 0
        elif dtype is None:
            words[place] = value.address
        elif value.dtype == dtype:
            words[place] = address(value)
        else:
            raise TypeError(f"a kernel needs a contiguous array of {dtype}, not {value!r}")
    return words


@cache
def _pointers(signature: str, count: int) -> list[tuple[int, np.dtype[Any] | None]]:
    """The places of the structs, and of the arrays with their types."""
    codes = zip(range(count), signature, strict=True)
    return [(place, _ARRAY_TYPES.get(code)) for place, code in codes if code in "sDNO"]
