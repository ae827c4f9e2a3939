"""The metrics tables that srsUE, srsENB and the srsRAN gNB print, as saved from a terminal.

Whatever a logger put before a line is ignored by matching cells to the header from the right.
The header recurs, and changes when srsUE gains or loses a neighbour cell.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from carq_rt.errors import InputError
from carq_rt.recordings.notation import count_of, read_time, tidy
from carq_rt.recordings.sheet import PEEKED_ROWS, Chunk, Sheet, Texts, no_data, on_lines
from carq_rt.recordings.source import Source

_HEADER = re.compile(r"(?<![^\s|\]])(?:rat|cc|pci|rnti|rsrp) [ \w|%()]{20,400}$")
_VALUE = re.compile(r"[-+]?[\d.]+[a-z%]?|[0-9a-f]{1,4}|n/a|-?nan|-?inf|lte|nr|ovl|failed|-")
_ESCAPES = re.compile(r"\x1b\[[0-9;?]*[a-zA-Z]")
_STAMP = re.compile(r"(?:\d{4}-\d\d-\d\d[T ])?\d\d:\d\d:\d\d(?:[.,]\d+)?|\b1\d{9}(?:\.\d+)?\b")
_LONGEST_LINE = 1000
_BATCH = 20_000

Header = tuple[tuple[str, ...], ...]


class _Row(NamedTuple):
    line: int
    cells: dict[str, str]


def _clean(line: str) -> str:
    return tidy(_ESCAPES.sub("", line[-_LONGEST_LINE:])).replace("\t", " ")


def _header_in(line: str) -> Header | None:
    """The names in each group of columns. A name's second use is the uplink's."""
    if "mcs" not in line or not (match := _HEADER.search(line)):
        return None
    words = match[0].split()
    if words.count("mcs") != 2 or "brate" not in words:
        return None
    seen: set[str] = set()
    groups = []
    for group in (part.split() for part in match[0].split("|") if part.strip()):
        names = []
        for word in group:
            prefix = "neighbour_" if group == ["pci", "rsrp"] else "ul_"
            names.append(prefix + word if word in seen else word)
            seen.add(word)
        groups.append(tuple(names))
    return tuple(groups)


def recognises(source: Source) -> bool:
    return any(_headers(source.head_text))


def _headers(text: str) -> Iterator[Header]:
    lines = text.splitlines() if "brate" in text or "BRATE" in text else []
    found = (_header_in(_clean(line)) for line in lines if "brate" in line.lower())
    return (header for header in found if header)


def open_sheet(source: Source) -> Sheet:
    return ConsoleSheet(source)


class ConsoleSheet(Sheet):
    def __init__(self, source: Source) -> None:
        self._source = source
        headers = dict.fromkeys(
            header for block in source.blocks() for header in _headers("\n".join(block.lines()))
        )
        if not headers:
            raise InputError(
                f"{source.origin} has no srsRAN metrics table; press `t` in the console to start it"
            )
        self._first_header = next(iter(headers))
        names = dict.fromkeys(name for header in headers for group in header for name in group)
        super().__init__(source.origin, "srsRAN console log", list(names))
        self._peeked = list(islice(self._rows(), PEEKED_ROWS))
        if not self._peeked:
            raise no_data(source.origin)
        if "time" in self._peeked[0].cells:
            self.names.append("time")

    def _rows(self) -> Iterator[_Row]:
        # The table may start before its header does.
        header, damaged, disconnected = self._first_header, [], 0
        for block in self._source.blocks():
            for number, text in enumerate(block.lines(), block.first_line):
                line = _clean(text)
                if found := _header_in(line):
                    header = found
                elif cells := _cells(line, header):
                    yield _Row(number, cells)
                elif sum(bool(_VALUE.fullmatch(word)) for word in line.split()) >= 5:
                    damaged.append(number)
                disconnected += "--- disconnected ---" in line
        if damaged:
            self.warn(
                f"left out {count_of(len(damaged), 'row')} cut short or not matching the header, "
                f"the first on line {damaged[0]}"
            )
        if disconnected:
            self.warn(f"left out {count_of(disconnected, 'report')} saying `disconnected`")

    def peek(self, position: int) -> Texts:
        return Texts.of(row.cells.get(self.names[position], "") for row in self._peeked)

    def chunks(self, positions: Sequence[int], as_text: Collection[int] = ()) -> Iterator[Chunk]:
        rows = self._rows()
        while batch := list(islice(rows, _BATCH)):
            columns = {
                at: Texts.of(row.cells.get(self.names[at], "") for row in batch) for at in positions
            }
            yield Chunk(columns, on_lines([row.line for row in batch]))


def _cells(line: str, header: Header) -> dict[str, str] | None:
    parts = line.rstrip("| ").rsplit("|", len(header) - 1)
    if len(parts) != len(header):
        return None
    groups = [part.replace("]", "] ").split() for part in parts]
    start = max(0, len(groups[0]) - len(header[0]))
    prefix, groups[0] = " ".join(groups[0][:start]), groups[0][start:]
    if not all(_VALUE.fullmatch(word) for group in groups for word in group):
        return None
    if [len(group) for group in groups] != [len(names) for names in header]:
        return None
    cells = {
        name: word
        for names, group in zip(header, groups, strict=True)
        for name, word in zip(names, group, strict=True)
    }
    if stamp := _STAMP.search(prefix.upper()):
        cells["time"] = stamp[0] if read_time(stamp[0]) is not None else f"{stamp[0]} s"
    return cells
