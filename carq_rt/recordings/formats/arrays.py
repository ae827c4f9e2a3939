"""Arrays as recordings: vectors, matrices whose longer axis is time, and structured arrays.

They come from a caller, or from NumPy's .npy and .npz files. Pickled objects are never loaded.
"""

import io
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from carq_rt.errors import InputError
from carq_rt.files.tables import limits
from carq_rt.files.tables.byte_source import Source
from carq_rt.files.tables.cell_notation import quote
from carq_rt.files.tables.table import Column, MemoryTable

NamedArray = tuple[str, NDArray[Any]]


def recognises(source: Source) -> bool:
    zipped = source.head.startswith(b"PK\x03\x04") and b".npy" in source.head[:512]
    return zipped or source.head.startswith(b"\x93NUMPY")


def open_table(source: Source) -> MemoryTable:
    data, origin = source.read_bytes(limits.MAX_ARRAY_BYTES), source.origin
    with binary_parser(origin, "a NumPy file without pickled objects"):
        loaded = np.load(io.BytesIO(data), allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return named_arrays(origin, "NumPy array", [("", loaded)])
        members = [item for item in loaded.zip.infolist() if item.filename.endswith(".npy")]
        unpacked = sum(member.file_size for member in members)
        limits.check_unpacked_size(origin, len(data), unpacked, limits.MAX_ARRAY_BYTES)
        arrays = [(item.filename[:-4], loaded[item.filename]) for item in members]
        return named_arrays(origin, "NumPy archive", arrays)


@contextmanager
def binary_parser(origin: str, kind: str) -> Iterator[None]:
    """Turn any exception of a library's reader into an `InputError`, and hide its warnings."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        cause = quote(str(error) or type(error).__name__)
        raise InputError(f"{origin} is damaged, cut short or not {kind} ({cause})") from None


def array_table(values: ArrayLike) -> MemoryTable:
    """The values that a caller passed in place of a path."""
    with binary_parser("the array", "an array of numbers"):
        masked = np.ma.isMaskedArray(values)
        array = np.ma.asarray(values, np.float64).filled(np.nan) if masked else np.asarray(values)
    if array.ndim == 0:
        raise InputError(f"a recording is a path or an array, not {type(values).__name__}")
    # A data frame names its columns.
    names = list(getattr(values, "columns", ()))
    if array.ndim == 2 and len(names) == array.shape[1]:
        return named_arrays("the array", "array", zip(map(str, names), array.T, strict=True))
    return named_arrays("the array", "array", [("", array)])


def named_arrays(origin: str, form: str, arrays: Iterable[NamedArray]) -> MemoryTable:
    """A workspace of arrays. One that cannot be a recording is skipped, with a warning."""
    columns: list[Column] = []
    faults = []
    for name, array in (field for named in arrays for field in _fields(*named)):
        what = quote(name) if name else "the array"
        if array.dtype.kind == "c":
            faults.append(f"{what} is complex; for gains h, save the linear abs(h)**2 / noise")
        elif array.ndim > 2:
            faults.append(f"{what} has {array.ndim} dimensions; save a vector or a matrix")
        elif array.ndim < 2 or not array.size:
            columns.append((name, array.reshape(-1)))
        else:
            slices = array.T if array.shape[0] >= array.shape[1] else array
            columns += [(name and f"{name}.{at}", part) for at, part in enumerate(slices, 1)]
    if faults and not any(len(array) > 1 for _, array in columns):
        raise InputError(f"{origin}: {faults[0]}")
    table = MemoryTable(origin, form, columns)
    table.warnings += [f"{fault.partition(';')[0]}, and was skipped" for fault in faults[:3]]
    return table


def _fields(name: str, array: NDArray[Any]) -> Iterator[NamedArray]:
    if not array.dtype.names:
        yield name, array.squeeze()
    for field in array.dtype.names or ():
        yield from _fields(f"{name}.{field}".lstrip("."), array[field])
