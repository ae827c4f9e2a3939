"""MATLAB and Octave .mat files of versions 5 to 7. Fields of a struct get dotted names.

SciPy's reader is not used, because it trusts a file's structure and can crash the process.
"""

import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from carq_rt.errors import InputError
from carq_rt.files.tables import limits
from carq_rt.files.tables.byte_source import Source
from carq_rt.files.tables.table import MemoryTable
from carq_rt.recordings.formats.arrays import NamedArray, binary_parser, named_arrays

# The numbers of MathWorks' "MAT-File Format": types of data element, then classes of array.
_NUMBERS = {1: "b", 2: "B", 3: "h", 4: "H", 5: "i", 6: "I", 7: "f", 9: "d", 12: "q", 13: "Q"}
_COMPRESSED = 15
_WIDE_TEXTS = {4: "utf-16-{}", 17: "utf-16-{}", 18: "utf-32-{}"}
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_VERSION_5 = {b"\0\1IM": "<", b"\1\0MI": ">"}
_VERSION_7_3 = (b"\0\2IM", b"\2\0MI")


def recognises(source: Source) -> bool:
    marked = source.head[124:128] in (*_VERSION_5, *_VERSION_7_3)
    return marked or (source.suffix == ".mat" and source.encoding is None)


def open_table(source: Source) -> MemoryTable:
    origin = source.origin
    arrays: list[NamedArray] = []
    if not (order := _VERSION_5.get(source.head[124:128])):
        raise InputError(f"{origin} is not a MAT file of version 5 to 7; use `save(name, '-v7')`")
    data = memoryview(source.read_bytes(limits.MAX_ARRAY_BYTES))
    unpacked = 0
    most = min(limits.MAX_PACKING_RATIO * len(data), limits.MAX_ARRAY_BYTES)
    most = max(most, limits.FREELY_UNPACKED_BYTES) + 1
    with binary_parser(origin, "a MAT file"):
        for kind, body in _elements(data[128:], order):
            if kind == _COMPRESSED:
                inflated = zlib.decompressobj().decompress(body, most)
                unpacked += len(inflated)
                limits.check_unpacked_size(origin, len(data), unpacked, limits.MAX_ARRAY_BYTES)
                ((kind, body),) = _elements(memoryview(inflated), order)
            arrays += _arrays("", body, order, origin)
    if not arrays:
        raise InputError(f"{origin} has no plain array; save a vector, or use `writetable`")
    return named_arrays(origin, "MAT file", arrays)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        start = at + 8
        if kind >> 16:  # Up to four bytes are stored inside the tag.
            kind, size = kind & 0xFFFF, kind >> 16
            start = at + 4
            at += 8
        else:
            padding = 0 if kind == _COMPRESSED else -size % 8
            at = start + size + padding
        if start + size > min(at, len(data)):
            raise ValueError("an element runs past its end")
        yield kind, data[start : start + size]


def _arrays(name: str, body: memoryview, order: str, origin: str) -> Iterator[NamedArray]:
    """The numbers and texts in a matrix. Objects, tables and sparse matrices give none."""
    limits.check_nesting(origin, name.count("."))
    if not body:
        yield name, np.empty(0)
        return
    (_, flags), (_, sizes), (_, own_name), *parts = _elements(body, order)
    array_class = struct.unpack(f"{order}II", flags)[0] & 0xFF
    shape = np.frombuffer(sizes, f"{order}i")
    name = name or bytes(own_name).decode("latin-1")
    if not name:
        return  # The workspace of the file's objects.
    if array_class in _NUMERIC:
        real, *imaginary = (np.frombuffer(part, order + _NUMBERS[kind]) for kind, part in parts)
        yield name, (real + 1j * imaginary[0] if imaginary else real).reshape(shape, order="F")
    elif array_class == _CHAR:
        codec = _WIDE_TEXTS.get(parts[0][0], "utf-8").format("le" if order == "<" else "be")
        text = str(parts[0][1], codec, "replace")
        yield name, np.array([text[row :: shape[0]] for row in range(min(shape[0], len(text)))])
    elif array_class in (_CELL, _STRUCT):
        fields = [name]
        if array_class == _STRUCT:
            (_, length), (_, names), *parts = parts
            keys = np.frombuffer(names, f"S{struct.unpack(f'{order}i', length)[0]}")
            fields = [f"{name}.{key.decode('latin-1')}" for key in keys]
        places = np.arange(len(parts)).reshape((len(fields), *shape), order="F")
        for field, items in zip(fields, places, strict=True):
            yield from _cells(field, [parts[at][1] for at in items.flat], order, origin)


def _cells(name: str, bodies: list[memoryview], order: str, origin: str) -> list[NamedArray]:
    """The items of a cell array, or one field of a struct array, numbered if there are several."""
    names = [f"{name}.{at + 1}" for at in range(len(bodies))] if len(bodies) != 1 else [name]
    arrays = [x for item in zip(names, bodies, strict=True) for x in _arrays(*item, order, origin)]
    if len(bodies) == 1 or [found for found, array in arrays if array.size <= 1] != names:
        return arrays
    # One sample in each element; `[]` stands for none.
    return [(name, np.array([array.item() if array.size else math.nan for _, array in arrays]))]
