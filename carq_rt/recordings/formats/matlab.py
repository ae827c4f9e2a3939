"""MATLAB and Octave .mat files up to version 7. Fields of a struct get dotted names."""

from __future__ import annotations

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from carq_rt.errors import InputError
from carq_rt.files.tables import limits
from carq_rt.files.tables.byte_source import Source, foreign_parser
from carq_rt.files.tables.table import MemoryTable
from carq_rt.recordings.formats.arrays import named_arrays

# The numbers of MathWorks' "MAT-File Format": types of data element, then classes of array.
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _CHAR = 1, 2, 4
_NUMERIC = range(6, 16)
_COMPLEX_FLAG = 0x800
_HEADER_BYTES = 128
_VERSION_5, _VERSION_7_3 = (b"\0\1IM", b"\1\0MI"), (b"\0\2IM", b"\2\0MI")


def recognises(source: Source) -> bool:
    marked = source.head[124:128] in (*_VERSION_5, *_VERSION_7_3)
    return marked or (source.suffix == ".mat" and source.encoding is None)


def open_table(source: Source) -> MemoryTable:
    from scipy.io import loadmat

    if source.head[124:128] not in _VERSION_5:
        raise InputError(
            f"{source.origin} is not a MAT file of version 5 to 7; "
            "save it again with `save(name, '-v7')`"
        )
    with foreign_parser(source.origin, "a MAT file"):
        checked = _StructureCheck(source.read_bytes(limits.MAX_ARRAY_BYTES), source.origin)
        variables = loadmat(io.BytesIO(checked.readable_part()))  # type: ignore[arg-type]
        named = (item for item in variables.items() if not item[0].startswith("__"))
        arrays = [array for name, value in named for array in _arrays(name, value)]
        if checked.passed_over and not arrays:
            raise InputError(
                f"{source.origin} holds only tables, objects or sparse matrices; "
                "save the SNRs as a plain vector, or use `writetable`"
            )
        return named_arrays(source.origin, "MAT file", arrays)


def _arrays(name: str, value: NDArray[Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    if value.dtype.names:
        for field in value.dtype.names:
            yield from _arrays(f"{name}.{field}", value[field])
    elif value.dtype != object:
        yield name, value
    elif len(items := [item for item in value.flat if item is not None]) == 1:
        yield from _arrays(name, items[0])
    elif all(item.size <= 1 and not item.dtype.hasobject for item in items):
        # A struct array or cell array with one sample in each element; `[]` stands for none.
        yield name, np.array([item.item() if item.size else math.nan for item in items])
    else:
        for number, item in enumerate(items, 1):
            yield from _arrays(f"{name}.{number}", item)


class _StructureCheck:
    """Checks a file's structure first, as SciPy's reader trusts it and can crash the process."""

    def __init__(self, data: bytes, origin: str) -> None:
        self._data = data
        self._origin = origin
        self._order = "<" if data[126:128] == b"IM" else ">"
        self._unpacked = 0
        self.passed_over = False

    def readable_part(self) -> bytes:
        """The file, uncompressed, with only the variables that hold numbers, text and structs."""
        kept: list[bytes | memoryview] = [self._data[:_HEADER_BYTES]]
        for kind, body in self._elements(memoryview(self._data)[_HEADER_BYTES:]):
            if kind == _COMPRESSED:
                ((kind, body),) = self._elements(self._inflate(body))
            if kind != _MATRIX:
                raise ValueError("a variable is not a matrix")
            if self._is_readable(body, 1):
                kept += [struct.pack(f"{self._order}II", kind, len(body)), body]
            else:
                self.passed_over = True
        return b"".join(kept)

    def _inflate(self, body: memoryview) -> memoryview:
        inflater, pieces, rest = zlib.decompressobj(), [], bytes(body)
        while piece := inflater.decompress(rest, 16 << 20):
            self._unpacked += len(piece)
            sizes = len(self._data), self._unpacked
            limits.check_unpacked_size(self._origin, *sizes, limits.MAX_ARRAY_BYTES)
            pieces.append(piece)
            rest = inflater.unconsumed_tail
        if not inflater.eof:
            raise ValueError("a variable ends early")
        return memoryview(b"".join(pieces))

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(f"{self._order}II", data, at)
            if kind >> 16:  # Up to four bytes are stored inside the tag.
                kind, size, start, end = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            else:
                start = at + 8
                end = start + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > min(end, len(data)):
                raise ValueError("an element runs past its end")
            yield kind, data[start : start + size]
            at = end

    def _is_readable(self, body: memoryview, depth: int) -> bool:
        limits.check_nesting(self._origin, depth)
        if not body:
            return depth > 1
        (_, flags), (_, shape), *parts = self._elements(body)
        word, _ = struct.unpack(f"{self._order}II", flags)
        array_class = word & 0xFF
        if array_class not in (_CELL, _STRUCT, _CHAR, *_NUMERIC):
            return False
        size = math.prod(struct.unpack(f"{self._order}{len(shape) // 4}I", shape))
        plain = 1 + {_CELL: 0, _STRUCT: 2}.get(array_class, 1 + bool(word & _COMPLEX_FLAG))
        children = size if array_class == _CELL else 0
        if array_class == _STRUCT:
            children = size * (len(parts[2][1]) // struct.unpack(f"{self._order}I", parts[1][1])[0])
        kinds = [kind for kind, _ in parts]
        if (
            size > len(body)
            or len(kinds) != plain + children
            or not _PLAIN_TYPES.issuperset(kinds[:plain])
            or not {_MATRIX}.issuperset(kinds[plain:])
        ):
            raise ValueError("a matrix does not match its description")
        named = depth > 1 or bool(parts[0][1])
        return named and all(self._is_readable(child, depth + 1) for _, child in parts[plain:])
