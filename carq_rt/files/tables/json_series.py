"""JSON that holds many short series, such as a curve for each mode, as one row for each point.

In ``{"MCS": {"3": {"SNR": [0, 1], "BLER": [0.9, 0.1]}}}`` the key ``3`` is data, not a name. That
gives two rows, with the columns MCS, SNR and BLER. A value applies to all that nests beside it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from carq_rt.errors import InputError
from carq_rt.files.tables import limits
from carq_rt.files.tables.byte_source import Source
from carq_rt.files.tables.cell_notation import is_number, quote
from carq_rt.files.tables.column_names import NameTest
from carq_rt.files.tables.json_table import JsonTable, cell_text
from carq_rt.files.tables.memory_table import MemoryTable

Series = dict[str, Any]


def read_series(source: Source, known: NameTest, label: str) -> MemoryTable:
    """`known` tells the names of columns from keys that are data, which go in column `label`."""
    document = JsonTable(source)
    with document.nesting():
        found = [s for root in document.roots() for s in _walk(root, "", {}, known, label)]
    # Settings beside the curves have no arrays, or no known names.
    found = [series for series in found if any(map(known, series))] or found
    found = [s for s in found if any(type(s[k]) is list and known(k) for k in s)] or found
    columns: dict[str, list[str]] = {name: [] for series in found for name in series}
    rows = 0
    for series in found:
        arrays = {name: len(value) for name, value in series.items() if type(value) is list}
        arrays = {name: size for name, size in arrays.items() if known(name)} or arrays
        if len(set(arrays.values())) > 1:
            sizes = " and ".join(f"{quote(k)} has {n}" for k, n in list(arrays.items())[:4])
            raise InputError(f"{source.origin}: a curve's arrays differ in length: {sizes}")
        rows += (size := max(arrays.values(), default=1))
        if rows * len(columns) > limits.MAX_SERIES_CELLS:
            raise InputError(
                f"{source.origin} has over {limits.MAX_SERIES_CELLS:,} cells, the limit"
            )
        for name, column in columns.items():
            if type(value := series.get(name)) is not list:
                column += [cell_text(value)] * size
            else:
                column += map(cell_text, value) if len(value) == size else [""] * size
    cells = [(name, np.array(column, dtype=object)) for name, column in columns.items()]
    table = MemoryTable(source.origin, "JSON", cells)
    table.warnings = document.warnings
    return table


def _is_flat(node: Any) -> bool:
    return (
        {dict, list}.isdisjoint(map(type, node)) if type(node) is list else type(node) is not dict
    )


def _walk(node: Any, name: str, outer: Series, known: NameTest, label: str) -> Iterator[Series]:
    if _is_flat(node):
        yield outer | {name: node}
    elif type(node) is list:
        for number, item in enumerate(node):
            # The rows of a matrix are curves, known only by their place.
            place = {label: number} if type(item) is list else {}
            yield from _walk(item, name, outer | place, known, label)
    elif _has_data_as_keys(node, name, known):
        for key, item in node.items():
            numbered = name and is_number(key) and not _is_flat(item)
            column = name if numbered or (name and label in outer and not known(name)) else label
            yield from _walk(
                item, name if _is_flat(item) else "", outer | {column: key}, known, label
            )
    else:
        nested = {key: item for key, item in node.items() if not _is_flat(item)}
        own = outer | {key: item for key, item in node.items() if key not in nested}
        inner = [s for key, item in nested.items() for s in _walk(item, key, own, known, label)]
        # Objects with only settings add their values to this level's curve.
        if curves := [s for s in inner if any(known(k) for k in s.keys() - own.keys())]:
            yield from curves
        else:
            yield {key: value for series in [*inner, own] for key, value in series.items()}


def _has_data_as_keys(node: dict[str, Any], name: str, known: NameTest) -> bool:
    if any(map(known, node)) or not all(type(item) in (dict, list) for item in node.values()):
        return False
    several = len(node) > 1 and not any(map(_is_flat, node.values()))
    return several or known(name) or all(map(is_number, node))
