"""Arrays as recordings: vectors, matrices whose longer axis is time, and structured arrays."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from carq_rt.errors import InputError
from carq_rt.files.tables import limits
from carq_rt.files.tables.cell_notation import quote
from carq_rt.files.tables.table import Column, MemoryTable


def array_table(values: ArrayLike) -> MemoryTable:
    """The values that a caller passed in place of a path."""
    try:
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan)
        array = np.asarray(values)
    except (TypeError, ValueError):
        array = np.empty(())
    if array.ndim == 0:
        raise InputError(
            f"a recording is a path or an array of numbers, not {type(values).__name__}"
        )
    columns = _split_array("", array, "the array")
    # A data frame names its columns.
    if array.ndim == 2 and len(names := list(getattr(values, "columns", ()))) == array.shape[1]:
        columns = list(zip(map(str, names), array.T, strict=True))
    return MemoryTable("the array", "array", columns)


def _split_array(name: str, array: NDArray[Any], origin: str) -> list[Column]:
    """The columns in an array: its fields, or its slices along the longer of two axes."""
    if array.dtype.names:
        return [
            column
            for field in array.dtype.names
            for column in _split_array(f"{name}.{field}".lstrip("."), array[field], origin)
        ]
    what = f"{origin}: {quote(name)}" if name else origin
    if array.dtype.kind == "c":
        raise InputError(
            f"{what} holds complex samples, not SNRs; for channel gains h, save abs(h)**2 / noise "
            "and give --unit linear"
        )
    array = np.atleast_1d(array.squeeze())
    if array.ndim > 2:
        raise InputError(f"{what} has {array.ndim} dimensions; save a vector or a matrix")
    if array.ndim == 1 or not array.size:
        return [(name, array.reshape(-1))]
    slices = array.T if array.shape[0] >= array.shape[1] else array
    limits.check(origin, len(slices), limits.MAX_COLUMNS, "columns")
    return [(name and f"{name}.{number}", part) for number, part in enumerate(slices, 1)]


def named_arrays(origin: str, form: str, arrays: Iterable[tuple[str, NDArray[Any]]]) -> MemoryTable:
    """A workspace of arrays. One that cannot be a recording is passed over, with a warning."""
    columns: list[Column] = []
    refusals: list[InputError] = []
    for name, array in arrays:
        try:
            columns += _split_array(name, array, origin)
        except InputError as refusal:
            refusals.append(refusal)
    if refusals and not any(len(array) > 1 for _, array in columns):
        raise refusals[0]
    table = MemoryTable(origin, form, columns)
    table.warnings += [f"passed over {refusal}".partition(";")[0] for refusal in refusals[:3]]
    return table
