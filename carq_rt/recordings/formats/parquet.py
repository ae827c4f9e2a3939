"""Apache Parquet, read by PyArrow some rows at a time. A struct's field is named ``rx.snr``."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from carq_rt.errors import InputError
from carq_rt.files.arrow import INSTALL_ARROW, arrow_floats, arrow_texts, has_arrow
from carq_rt.files.tables import limits
from carq_rt.files.tables.byte_source import Source
from carq_rt.files.tables.table import PEEKED_ROWS, Cells, Rows, Table, Texts, no_data
from carq_rt.recordings.formats.arrays import binary_parser

_BATCH_ROWS = 1 << 16
_KIND = "a Parquet file"


def recognises(source: Source) -> bool:
    # The fifth byte starts a Thrift structure, and tells the file from text that starts `PAR1`.
    return source.head.startswith(b"PAR1\x15")


class ParquetTable(Table):
    """The file is held in memory as it is stored, and only the columns in use are unpacked."""

    row_word = "row"

    def __init__(self, source: Source) -> None:
        if not has_arrow():
            raise InputError(f"{source.origin} is Parquet; {INSTALL_ARROW}, or export it as CSV")
        import pyarrow
        import pyarrow.parquet

        data = source.read_bytes(limits.MAX_ARRAY_BYTES)
        with binary_parser(source.origin, _KIND):
            self._file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
            self._paths = list(_leaves(self._file.schema_arrow))
        if not self._file.metadata.num_rows:
            raise no_data(source.origin)
        super().__init__(source.origin, "Parquet", [".".join(path) for path in self._paths])

    @cached_property
    def _first_rows(self) -> Any:
        return next(self._file.iter_batches(PEEKED_ROWS))

    def peek(self, position: int) -> Texts:
        with binary_parser(self.origin, _KIND):
            return _texts(self._array(self._first_rows, position))

    def chunks(self, positions: Sequence[int], labels: Collection[int]) -> Iterator[Rows]:
        names = list(dict.fromkeys(self._paths[at][0] for at in positions))
        batches = self._file.iter_batches(_BATCH_ROWS, columns=names)
        done = 0
        while True:
            with binary_parser(self.origin, _KIND):
                batch = next(batches, None)
                if batch is None:
                    return
                columns = {at: _cells(self._array(batch, at), at in labels) for at in positions}
            yield Rows(self, columns, done + 1 + np.arange(len(batch)))
            done += len(batch)

    def _array(self, batch: Any, position: int) -> Any:
        name, *fields = self._paths[position]
        array = batch.column(name)
        for field in fields:
            # Unlike `field`, `flatten` gives null where the whole struct is null.
            array = array.flatten()[array.type.get_field_index(field)]
        return array


def _leaves(fields: Any) -> Iterator[tuple[str, ...]]:
    """The path to each column, through any structs."""
    import pyarrow

    for field in fields:
        if pyarrow.types.is_struct(field.type):
            yield from ((field.name, *path) for path in _leaves(field.type))
        else:
            yield (field.name,)


def _cells(array: Any, as_text: bool) -> Cells:
    from pyarrow import types

    if as_text or not (types.is_integer(array.type) or types.is_floating(array.type)):
        return _texts(array)
    return arrow_floats(array.cast("float64", safe=False))


def _texts(array: Any) -> Texts:
    import pyarrow

    if pyarrow.types.is_duration(array.type):
        counts = array.cast("int64").to_pylist()
        return Texts.of("" if n is None else f"{n} {array.type.unit}" for n in counts)
    try:
        strings = array.cast("string")
    except (pyarrow.ArrowNotImplementedError, pyarrow.ArrowInvalid):
        return Texts.of(["[...]"] * len(array))  # A list, a map or bytes: no single value.
    return arrow_texts(strings.fill_null("").dictionary_encode())
