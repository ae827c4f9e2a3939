"""SNRs as a software radio saves its samples: bare little-endian float32 values, or SigMF."""

import os
import re
from importlib.util import find_spec

import numpy as np
from numpy.typing import NDArray

from carq_rt.errors import InputError
from carq_rt.files.tables import limits
from carq_rt.files.tables.byte_source import Source
from carq_rt.files.tables.table import Column, MemoryTable
from carq_rt.recordings.formats.arrays import binary_parser

_NOT_SNRS = "complex I/Q samples, not SNRs; record the output of an SNR estimator, as floats"
_SUFFIXES = (".f32", ".float32", ".rf32")
_COMPLEX_SUFFIXES = (".cfile", ".cf32", ".fc32", ".c64", ".iq", ".complex")
_TEXT_BYTES = b"\t\n\r" + bytes(range(32, 127))
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".json", ".jsonl", ".log")


def is_float32(source: Source) -> bool:
    if source.encoding is None:
        return not source.foreign and source.suffix not in _TEXT_SUFFIXES
    # A few floats can happen to look like text.
    return source.suffix in _SUFFIXES and not (source.head.isascii() and b"\n" in source.head)


def open_float32(source: Source) -> MemoryTable:
    """The values as a GNU Radio file sink writes them."""
    if source.suffix in _COMPLEX_SUFFIXES:
        raise InputError(f"{source.origin} is named like {_NOT_SNRS}")
    data = source.read_bytes(limits.MAX_ARRAY_BYTES)
    values = np.frombuffer(data, "<f4", count=len(data) // 4)
    start = values[: 1 << 16][np.isfinite(values[: 1 << 16])]
    head = source.head
    nearly_text = len(head) >= 32 and len(head.translate(None, _TEXT_BYTES)) < len(head) // 10
    if nearly_text or not _is_plausible(start):
        raise InputError(
            f"{source.origin} is neither text nor little-endian float32 values; "
            "if it holds float64, integers or a header, convert it to .npy or CSV"
        )
    table = MemoryTable(source.origin, "raw float32", [("", values)])
    if len(data) % 4:
        table.warnings.append("left out the last value because it is cut short")
    if len(start) >= 30 and -2 < start.min() < 0 < start.max() < 2:
        table.warnings.append(f"the values swing about 0 like {_NOT_SNRS}")
    return table


def _is_plausible(values: NDArray[np.float32]) -> bool:
    """Bytes of any other type, read as float32, give many values of absurd size."""
    size = np.abs(values)
    wild = (size > 1e12) | ((size > 0) & (size < 1e-20))
    # The low half of a float64 that has few digits is zero.
    halves = len(size) >= 8 and not size[::2].any() and bool(size[1::2].any())
    # One wild value may be a sentinel, however often it occurs.
    return not halves and len(np.unique(size[wild])) <= 1 + len(np.unique(size)) // 20


def is_sigmf(source: Source) -> bool:
    return bool(re.search(r"\.sigmf(?:-meta|-data|\.gz)?$", source.origin, re.IGNORECASE))


def open_sigmf(source: Source) -> MemoryTable:
    """A recording of real-valued samples: a pair of files, or an archive."""
    origin = source.origin
    if find_spec("sigmf") is None:
        raise InputError(f"{origin} is a SigMF recording; to read it, pip install sigmf")
    import sigmf

    if origin.endswith(".sigmf-data") and not os.path.isfile(meta := f"{origin[:-4]}meta"):
        raise InputError(f"{origin} needs {meta} beside it, or else `--trace-format float32`")
    if source.packed:
        source.read_bytes(limits.MAX_ARRAY_BYTES)  # The library unpacks without a limit.
    with binary_parser(origin, "a SigMF recording"):
        recording = sigmf.fromfile(origin, autoscale=False)
        datatype = recording.get_global_field("core:datatype")
        if datatype.startswith("c"):
            raise InputError(f"{origin} holds {_NOT_SNRS}")
        if recording.data_file is None and recording.data_buffer is None:
            raise InputError(f"{origin} has no samples; put its .sigmf-data file beside it")
        size = recording.sample_count * recording.get_sample_size() * recording.num_channels
        limits.check_unpacked_size(origin, size, size, limits.MAX_ARRAY_BYTES)
        captures = recording.get_captures()
        if any(capture.get("core:header_bytes") for capture in captures[1:]):
            parts = [recording.read_samples_in_capture(at) for at in range(len(captures))]
        else:
            parts = [recording.read_samples()]
        samples = np.concatenate(parts).reshape(-1, recording.num_channels)
        columns: list[Column] = [("", channel) for channel in samples.T[:64]]
        if rate := recording.get_global_field("core:sample_rate"):
            columns.append(("time (s)", np.arange(len(samples)) / float(rate)))
    return MemoryTable(origin, f"SigMF recording of {datatype}", columns)
