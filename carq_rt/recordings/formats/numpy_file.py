"""NumPy's .npy and .npz files. Pickled objects are never loaded."""

from __future__ import annotations

import io

import numpy as np

from carq_rt.errors import InputError
from carq_rt.files.tables import limits
from carq_rt.files.tables.byte_source import Source, foreign_parser
from carq_rt.files.tables.table import Table
from carq_rt.recordings.formats.arrays import named_arrays

_MAGIC = b"\x93NUMPY"


def recognises(source: Source) -> bool:
    head = source.head
    return head.startswith(_MAGIC) or (head.startswith(b"PK\x03\x04") and b".npy" in head[:512])


def open_table(source: Source) -> Table:
    data, origin = source.read_bytes(limits.MAX_ARRAY_BYTES), source.origin
    with foreign_parser(origin, "a NumPy file"):
        try:
            loaded = np.load(io.BytesIO(data), allow_pickle=False)
            if isinstance(loaded, np.ndarray):
                return named_arrays(origin, "NumPy array", [("", loaded)])
            members = [item for item in loaded.zip.infolist() if item.filename.endswith(".npy")]
            unpacked = sum(member.file_size for member in members)
            limits.check_unpacked_size(origin, len(data), unpacked, limits.MAX_ARRAY_BYTES)
            arrays = [(item.filename[:-4], loaded[item.filename]) for item in members]
        except ValueError as error:
            if "Object arrays" not in str(error):
                raise
            raise InputError(
                f"{origin} holds pickled objects, which are unsafe to load; "
                "save the SNRs as an array of floats"
            ) from None
        return named_arrays(origin, "NumPy archive", arrays)
