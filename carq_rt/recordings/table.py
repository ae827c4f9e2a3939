"""A small delimited table, as people save it, read by the same rules as recordings."""

from __future__ import annotations

from collections.abc import Collection

from carq_rt.files.disk import FilePath
from carq_rt.recordings.cells import NumberReader
from carq_rt.recordings.formats.delimited import DelimitedSheet, recognises
from carq_rt.recordings.formats.foreign import refuse_foreign
from carq_rt.recordings.layout import find_layout
from carq_rt.recordings.notation import UNITS
from carq_rt.recordings.sheet import Chunk, Floats, Texts, no_data, on_lines
from carq_rt.recordings.source import open_source


class Table:
    """Columns by position from 0.

    `names` has an empty name where the file gives none, `lines` the line of each row, and
    `warnings` what was left out, such as a last line cut short.
    """

    def __init__(self, sheet: DelimitedSheet) -> None:
        self._sheet = sheet
        self._rows: list[list[str]] = []
        self.lines: list[int] = []
        for rows in sheet.rows():
            self.lines += rows.lines
            self._rows += rows.fields
        if not self._rows:
            raise no_data(sheet.origin)
        self.origin = sheet.origin
        self.names = tuple(sheet.names)
        self.warnings = tuple(sheet.warnings)
        self._groupings = [sheet.grouping(at) for at in range(len(self.names))]

    def find(self, column: str | int) -> int:
        """The position of a column that a user gave by name, or by position from 1."""
        return self._sheet.find(column)

    def texts(self, position: int) -> list[str]:
        return [fields[position].strip() for fields in self._rows]

    def quantities(self, position: int, units: Collection[str] = UNITS) -> tuple[Floats, str]:
        """The numbers as written, NaN where missing, and their unit in lower case, or "".

        The unit is the one after the numbers or in the header, and must be among `units`.
        """
        grouping = self._groupings[position]
        reader = NumberReader(self._sheet, position, units=units, grouping=grouping)
        chunk = Chunk({position: Texts.of(self.texts(position))}, on_lines(self.lines))
        return reader.read(chunk), reader.unit

    def numbers(self, position: int, units: Collection[str] = UNITS) -> Floats:
        """The numbers, NaN where missing. Percentages become fractions."""
        values, unit = self.quantities(position, units)
        return values / 100 if unit == "%" else values


def read_table(path: FilePath) -> Table:
    """The table in a file, or on standard input for ``-``."""
    with open_source(path) as source:
        if not recognises(source):
            raise refuse_foreign(source)
        first = next(source.blocks())
        return Table(DelimitedSheet(source, first, find_layout(first.lines())))
