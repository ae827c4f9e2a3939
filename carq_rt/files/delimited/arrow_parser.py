"""Parsing a block of regular rows with PyArrow. `plain_parser` gives the same without it."""

from collections.abc import Mapping, Sequence

import pyarrow as pa
from pyarrow import csv

from carq_rt.files.arrow import arrow_floats, arrow_texts
from carq_rt.files.tables.cell_notation import MARKER_SPELLINGS
from carq_rt.files.tables.table import Cells

_TEXT = pa.dictionary(pa.int32(), pa.string())


def parse(
    data: bytes, delimiter: str, width: int, positions: Sequence[int], marks: Mapping[int, str]
) -> dict[int, Cells] | None:
    """The columns at `positions`, or None unless every row has `width` fields."""
    reading = csv.ReadOptions(column_names=[str(at) for at in range(width)], block_size=1 << 18)
    parsing = csv.ParseOptions(delimiter=delimiter, newlines_in_values=b'"' in data)
    mark = next(iter(marks.values()), ".")
    numeric = [at for at in marks if marks[at] == mark]
    # If a cell is not a plain number, the second try takes every column as text.
    for floats in (numeric, []):
        types = {str(at): pa.float64() if at in floats else _TEXT for at in positions}
        converting = csv.ConvertOptions(
            column_types=types,
            include_columns=list(types),
            null_values=MARKER_SPELLINGS,
            decimal_point=mark,
        )
        try:
            table = csv.read_csv(pa.BufferReader(data), reading, parsing, converting)
        except pa.ArrowInvalid:
            continue
        columns: dict[int, Cells] = {}
        for at in positions:
            array = table[str(at)].combine_chunks()
            columns[at] = arrow_floats(array) if at in floats else arrow_texts(array)
        return columns
    return None
