"""MATLAB's format for versions 5 to 7: tagged elements, nested, and often compressed.

SciPy's reader is not used: a damaged file can crash the interpreter, or make it allocate whatever is claimed.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from fracpipe.readers.input_file import InputFile
from fracpipe.readers.unpacking import check_unpacked_size

_HEADER_BYTES = 128
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_ARRAY, _COMPRESSED = 14, 15
_CELL_CLASS, _STRUCT_CLASS, _SPARSE_CLASS, _DENSE_CLASSES, _OBJECT_CLASS = 1, 2, 5, range(6, 16), 17
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200

_Element = tuple[int, memoryview]


def variables(file: InputFile) -> Iterator[tuple[str, Any]]:
    """Every matrix of numbers, with a name such as `Problem.A`; and what kind of thing may hide one."""
    order = "<" if file.data[126:128] == b"IM" else ">"
    unpacked = 0
    for kind, data in _elements(memoryview(file.data)[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            inflater = zlib.decompressobj()
            inflated = inflater.decompress(data, file.unpacking_limit - unpacked + 1)
            unpacked += len(inflated)
            check_unpacked_size(file, unpacked)
            if not inflater.eof:
                raise ValueError("a compressed variable ends early")
            kind, data = next(_elements(memoryview(inflated), order))
        if kind != _ARRAY:
            raise ValueError("an element is not a variable")
        yield from _array(data, order, "")


def _elements(data: memoryview, order: str) -> Iterator[_Element]:
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        start, step = position + 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind >> 16:
            # Up to four bytes share eight with their tag.
            kind, size, start, step = kind & 0xFFFF, kind >> 16, position + 4, 8
        if start + size > len(data):
            raise ValueError("an element runs past the end")
        yield kind, data[start : start + size]
        position += step


def _array(data: memoryview, order: str, name: str) -> Iterator[tuple[str, Any]]:
    if not data:
        return
    elements = list(_elements(data, order))
    flags = int(_numbers(elements[0], order)[0])
    if flags & 0xFF == _OBJECT_CLASS:
        # An object has no shape, but a name, a system of types and a class.
        own_name, _, kind = (bytes(text).decode("latin-1") for _, text in elements[1:4])
        yield name or own_name, f"{kind} object"
    if flags & 0xFF not in (_CELL_CLASS, _STRUCT_CLASS, _SPARSE_CLASS, *_DENSE_CLASSES):
        return
    shape = tuple(np.frombuffer(elements[1][1], f"{order}i4").tolist())
    name, content = name or bytes(elements[2][1]).decode("latin-1"), elements[3:]
    if flags & 0xFF == _SPARSE_CLASS:
        rows, starts = (_numbers(element, order) for element in content[:2])
        # MATLAB writes one byte for each logical entry, whatever the tag says.
        is_bytes = flags & _LOGICAL_FLAG and len(content[2][1]) == starts[-1]
        values = np.frombuffer(content[2][1], np.uint8) if is_bytes else _values(content[2:], order, flags)
        yield name, sp.csc_array((values[: starts[-1]], rows[: starts[-1]], starts), shape=shape)
    elif flags & 0xFF in _DENSE_CLASSES and name:
        yield name, _values(content, order, flags).reshape(shape, order="F")
    elif flags & 0xFF == _STRUCT_CLASS and shape == (1, 1):
        length, names = int(_numbers(content[0], order)[0]), bytes(content[1][1])
        for number, (_, field) in enumerate(content[2:]):
            field_name = names[number * length : (number + 1) * length].partition(b"\0")[0].decode("latin-1")
            yield from _array(field, order, f"{name}.{field_name}")
    elif name:
        yield name, "cell array" if flags & 0xFF == _CELL_CLASS else "struct array"


def _values(elements: list[_Element], order: str, flags: int) -> NDArray[Any]:
    real = _numbers(elements[0], order)
    return real + 1j * _numbers(elements[1], order) if flags & _COMPLEX_FLAG else real


def _numbers(element: _Element, order: str) -> NDArray[Any]:
    kind, data = element
    return np.frombuffer(data, order + _NUMBER_TYPES[kind]).astype(_NUMBER_TYPES[kind], copy=False)
