"""NumPy's .npy and .npz files. Pickled objects are never loaded."""

from __future__ import annotations

import io
import math
import zipfile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from carq_rt.errors import InputError
from carq_rt.recordings import limits
from carq_rt.recordings.sheet import Sheet, named_arrays
from carq_rt.recordings.source import Source, check_unpacked_size, foreign_parser

_MAGIC = b"\x93NUMPY"


def recognises(source: Source) -> bool:
    head = source.head
    return head.startswith(_MAGIC) or (head.startswith(b"PK\x03\x04") and b".npy" in head[:512])


def open_sheet(source: Source) -> Sheet:
    data = source.read_bytes(limits.MAX_ARRAY_BYTES)
    origin = source.origin
    with foreign_parser(origin, "a NumPy file"):
        if data.startswith(_MAGIC):
            return named_arrays(origin, "NumPy array", [("", _load(data, origin))])
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [item for item in archive.infolist() if item.filename.endswith(".npy")]
            unpacked = sum(member.file_size for member in members)
            check_unpacked_size(origin, len(data), unpacked, limits.MAX_ARRAY_BYTES)
            arrays = []
            for member in members:
                with archive.open(member) as file:
                    array = _load(file.read(member.file_size), origin)
                arrays.append((member.filename.removesuffix(".npy"), array))
        return named_arrays(origin, "NumPy archive", arrays)


def _load(data: bytes, origin: str) -> NDArray[Any]:
    """A view of the bytes: `np.load` would first allocate whatever the header claims."""
    stream = io.BytesIO(data)
    if np.lib.format.read_magic(stream) == (1, 0):
        shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
    else:
        shape, fortran_order, dtype = np.lib.format.read_array_header_2_0(stream)
    if dtype.hasobject:
        raise InputError(
            f"{origin} holds pickled objects, which are unsafe to load; "
            "save the SNRs as an array of floats"
        )
    flat = np.frombuffer(data, dtype, count=math.prod(shape), offset=stream.tell())
    return flat.reshape(shape, order="F" if fortran_order else "C")
