"""SigMF recordings whose real-valued samples are SNRs: a pair of files, or an archive."""

from __future__ import annotations

import os
import re
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

from carq_rt.errors import InputError
from carq_rt.files.tables import limits
from carq_rt.files.tables.byte_source import Source, foreign_parser
from carq_rt.files.tables.table import Column, MemoryTable

_NAME = re.compile(r"\.sigmf(?:-meta|-data|\.gz)?$", re.IGNORECASE)


def recognises(source: Source) -> bool:
    return bool(_NAME.search(source.origin))


def open_table(source: Source) -> MemoryTable:
    origin = source.origin
    if find_spec("sigmf") is None:
        raise InputError(f"{origin} is a SigMF recording; to read it, pip install sigmf")
    import sigmf

    if origin.endswith(".sigmf-data") and not os.path.isfile(meta := f"{origin[:-4]}meta"):
        raise InputError(
            f"{origin} needs {meta} beside it; if it is float32, give --trace-format float32"
        )
    if source.packed:
        source.read_bytes(limits.MAX_ARRAY_BYTES)  # The library unpacks without a limit.
    with foreign_parser(origin, "a SigMF recording"):
        recording = sigmf.fromfile(origin, autoscale=False)
        datatype = recording.get_global_field("core:datatype")
        if datatype.startswith("c"):
            raise InputError(
                f"{origin} holds complex I/Q samples ({datatype}), not SNRs; "
                "record the output of an SNR estimator, as rf32_le"
            )
        if recording.data_file is None and recording.data_buffer is None:
            raise InputError(f"{origin} has no samples; put its .sigmf-data file beside it")
        size = recording.sample_count * recording.get_sample_size() * recording.num_channels
        limits.check_unpacked_size(origin, size, size, limits.MAX_ARRAY_BYTES)
        samples = _samples(recording).reshape(-1, recording.num_channels)
        columns: list[Column] = [("", channel) for channel in samples.T[:64]]
        if rate := recording.get_global_field("core:sample_rate"):
            columns.append(("time (s)", np.arange(len(samples)) / float(rate)))
    return MemoryTable(origin, f"SigMF recording of {datatype}", columns)


def _samples(recording: Any) -> NDArray[Any]:
    captures = recording.get_captures()
    if any(capture.get("core:header_bytes") for capture in captures[1:]):
        return np.concatenate([recording.read_samples_in_capture(n) for n in range(len(captures))])
    return np.asarray(recording.read_samples())
