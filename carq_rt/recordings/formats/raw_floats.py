"""Bare little-endian float32 values, as a GNU Radio file sink writes them."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from carq_rt.errors import InputError
from carq_rt.files.tables import limits
from carq_rt.files.tables.byte_source import Source
from carq_rt.files.tables.cell_notation import count_of
from carq_rt.files.tables.table import MemoryTable

_SUFFIXES = (".f32", ".float32", ".rf32")
_COMPLEX_SUFFIXES = (".cfile", ".cf32", ".fc32", ".c64", ".iq", ".complex")
_TEXT_BYTES = b"\t\n\r" + bytes(range(32, 127))
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".json", ".jsonl", ".log")


def recognises(source: Source) -> bool:
    if source.encoding is None:
        return not source.foreign and source.suffix not in _TEXT_SUFFIXES
    # A few floats can pass for text by chance.
    return source.suffix in _SUFFIXES and not (source.head.isascii() and b"\n" in source.head)


def open_table(source: Source) -> MemoryTable:
    if source.suffix in _COMPLEX_SUFFIXES:
        raise InputError(
            f"{source.origin} is named like a file of complex I/Q samples, not SNRs; "
            "record the output of an SNR estimator with a file sink of type float"
        )
    data = source.read_bytes(limits.MAX_ARRAY_BYTES)
    values = np.frombuffer(data, "<f4", count=len(data) // 4)
    start = values[: 1 << 16]
    start = start[np.isfinite(start)]
    if _is_nearly_text(data[: 1 << 16]) or not _is_plausible(start):
        raise InputError(
            f"{source.origin} is neither text nor little-endian float32 values; "
            "if it holds float64, integers or a header, convert it to .npy or CSV"
        )
    table = MemoryTable(source.origin, "raw float32", [("", values)])
    if spare := len(data) % 4:
        table.warn(f"left out {count_of(spare, 'byte')} at the end: the last value is cut short")
    if len(start) >= 30 and -2 < start.min() < 0 < start.max() < 2:
        table.warn(
            "the values swing about 0 like I/Q samples, not SNRs; "
            "check that the file sink records an SNR estimator's output"
        )
    return table


def _is_nearly_text(data: bytes) -> bool:
    return len(data) >= 32 and len(data.translate(None, _TEXT_BYTES)) < len(data) // 10


def _is_plausible(values: NDArray[np.float32]) -> bool:
    """Bytes of any other type, read as float32, give many values of absurd size."""
    size = np.abs(values)
    wild = (size > 1e12) | ((size > 0) & (size < 1e-20))
    # The low half of a float64 that has few digits is zero.
    halves = len(size) >= 8 and not size[::2].any() and bool(size[1::2].any())
    # One wild value may be a sentinel, however often it occurs.
    return not halves and len(np.unique(size[wild])) <= 1 + len(np.unique(size)) // 20
