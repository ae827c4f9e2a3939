"""GNU Radio's serialised polymorphic types (PMTs), as far as messages need them.

- A dict becomes a dict, without the entries whose key is not a symbol. Nil is the empty dict.
- A symbol becomes a str, and a u8vector becomes bytes.
- Any other vector, or a tuple, becomes a list.
- A pair becomes a `Pair`. A chain of pairs becomes one `Pair`, with a list of the later items.
"""

import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

from carq_rt.testbed.wire.drops import BadMessageError
from carq_rt.testbed.wire.messages import MAX_MESSAGE_BYTES

MAX_DEPTH = 8
MAX_ITEMS = 4096

_TRUE, _FALSE, _SYMBOL, _INT32, _REAL, _COMPLEX, _NIL, _PAIR, _VECTOR, _DICT = range(10)
_UNIFORM, _UINT64, _TUPLE, _INT64 = range(10, 14)
_NUMBERS = {_INT32: "i", _REAL: "d", _UINT64: "Q", _INT64: "q"}
# The element types of uniform vectors, by their code. The last two are complex numbers.
_ELEMENTS = "BbHhIiQqfdfd"
_FIRST_COMPLEX = 10


class Pair(NamedTuple):
    first: object
    second: object


def serialise(value: object) -> bytes:
    """The bytes that ``pmt.serialize_str`` gives. A list must hold unsigned integers."""
    if isinstance(value, bool):
        return bytes([_TRUE if value else _FALSE])
    if isinstance(value, int):
        wide_tag = _INT64 if value < 2**63 else _UINT64
        tag = _INT32 if -(2**31) <= value < 2**31 else wide_tag
        return struct.pack(">B" + _NUMBERS[tag], tag, value)
    if isinstance(value, float):
        return struct.pack(">Bd", _REAL, value)
    if isinstance(value, str):
        text = value.encode()
        return struct.pack(">BH", _SYMBOL, len(text)) + text
    if isinstance(value, Pair):
        return bytes([_PAIR]) + serialise(value.first) + serialise(value.second)
    if isinstance(value, Mapping):
        entries = (bytes([_DICT]) + serialise(Pair(*entry)) for entry in value.items())
        return b"".join(entries) + bytes([_NIL])
    if isinstance(value, bytes):
        return _uniform("B", len(value)) + value
    if isinstance(value, list | tuple):
        return _uniform("Q", len(value)) + struct.pack(f">{len(value)}Q", *value)
    raise TypeError(f"there is no PMT for a {type(value).__name__}")


def _uniform(element: str, count: int) -> bytes:
    return struct.pack(">BBIBx", _UNIFORM, _ELEMENTS.index(element), count, 1)


def deserialise(data: bytes) -> object:
    """The single PMT in `data`. Time and memory are bounded by its length, even if it is bad."""
    if len(data) > MAX_MESSAGE_BYTES:
        raise BadMessageError(f"{len(data):,} bytes in one frame", "oversized")
    reader = _Reader(data)
    try:
        value = reader.value(0)
    except (struct.error, UnicodeDecodeError):
        raise BadMessageError("a PMT that is cut short or damaged") from None
    if reader.at != len(data):
        raise BadMessageError("bytes after the end of the PMT")
    return value


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.data, self.at, self.items = data, 0, 0

    def take(self, layout: str) -> tuple[Any, ...]:
        values = struct.unpack_from(">" + layout, self.data, self.at)
        self.at += struct.calcsize(">" + layout)
        return values

    def value(self, depth: int) -> object:
        self.items += 1
        if depth > MAX_DEPTH or self.items > MAX_ITEMS:
            raise BadMessageError(f"a PMT over {MAX_DEPTH} levels deep or {MAX_ITEMS} items long")
        (tag,) = self.take("B")
        if tag in (_TRUE, _FALSE):
            return tag == _TRUE
        if tag in _NUMBERS:
            return self.take(_NUMBERS[tag])[0]
        if tag == _COMPLEX:
            return complex(*self.take("dd"))
        if tag == _SYMBOL:
            (length,) = self.take("H")
            return self.take(f"{length}s")[0].decode()
        if tag == _NIL:
            return {}
        if tag == _PAIR:
            first, *rest = self.chain(tag, depth)
            return Pair(first, rest[0] if len(rest) == 1 else rest)
        if tag == _DICT:
            *entries, end = self.chain(tag, depth)
            if end != {} or not all(isinstance(entry, Pair) for entry in entries):
                raise BadMessageError("a PMT dict that is not a list of pairs")
            # Of two entries with one key, the first counts.
            return {key: value for key, value in reversed(entries) if isinstance(key, str)}
        if tag in (_VECTOR, _TUPLE):
            return [self.value(depth + 1) for _ in range(self.take("I")[0])]
        if tag == _UNIFORM:
            return self.uniform()
        raise BadMessageError(f"a PMT of unknown type {tag}")

    def chain(self, tag: int, depth: int) -> list[Any]:
        """The items of a linked list, and its end. A loop reads them, so length adds no depth."""
        items = [self.value(depth + 1)]
        while self.data[self.at : self.at + 1] == bytes([tag]):
            self.at += 1
            items.append(self.value(depth + 1))
        return [*items, self.value(depth + 1)]

    def uniform(self) -> bytes | list[complex]:
        code, count, padding = self.take("BIB")
        if code >= len(_ELEMENTS):
            raise BadMessageError(f"a PMT vector of element type {code}")
        self.take(f"{padding}x")
        if code == 0:
            return bytes(self.take(f"{count}s")[0])
        if code < _FIRST_COMPLEX:
            return list(self.take(f"{count}{_ELEMENTS[code]}"))
        parts = self.take(f"{2 * count}{_ELEMENTS[code]}")
        return list(map(complex, parts[::2], parts[1::2]))
