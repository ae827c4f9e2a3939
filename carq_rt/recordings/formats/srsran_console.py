"""The metrics tables that srsUE, srsENB and the srsRAN gNB print, as saved from a terminal.

Whatever a logger put before a line is ignored by matching cells to the header from the right.
The header recurs, and changes when srsUE gains or loses a neighbour cell.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from itertools import chain

from carq_rt.errors import InputError
from carq_rt.files.encoding import without_colours
from carq_rt.files.tables.byte_source import Block, Source
from carq_rt.files.tables.cell_notation import count_of, tidy
from carq_rt.files.tables.table import MemoryTable
from carq_rt.files.tables.time_stamps import split_stamp

_HEADER = re.compile(r"(?<![^\s|\]])(?:rat|cc|pci|rnti|rsrp) [ \w|%()]{20,400}$")
_VALUE = re.compile(r"[-+]?[\d.]+[a-z%]?|[0-9a-f]{1,4}|n/a|-?nan|-?inf|lte|nr|ovl|failed|-")
_LONGEST_LINE = 1000

Header = tuple[tuple[str, ...], ...]


def _clean(line: str) -> str:
    return tidy(without_colours(line[-_LONGEST_LINE:])).replace("\t", " ")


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


def _headers(text: str) -> Iterator[Header]:
    lines = text.splitlines() if "brate" in text or "BRATE" in text else []
    return filter(None, (_header_in(_clean(line)) for line in lines if "brate" in line.lower()))


def recognises(source: Source) -> bool:
    return any(_headers(source.head_text))


def open_table(source: Source) -> MemoryTable:
    blocks = ("\n".join(block.lines()) for block in source.blocks())
    if not (headers := [*dict.fromkeys(found for text in blocks for found in _headers(text))]):
        raise InputError(
            f"{source.origin} has no srsRAN metrics table; press `t` in the console to start it"
        )
    names = [name for header in headers for name in chain(*header)]
    columns: dict[str, list[str]] = {name: [] for name in [*names, "time"]}
    # The table may start before its header does.
    header, lines, damaged, disconnected = headers[0], [], [], 0
    for number, text in enumerate(chain.from_iterable(map(Block.lines, source.blocks())), 1):
        line = _clean(text)
        if found := _header_in(line):
            header = found
        elif cells := _cells(line, header):
            lines.append(number)
            for name, column in columns.items():
                column.append(sys.intern(cells.get(name, "")))
        elif sum(bool(_VALUE.fullmatch(word)) for word in line.split()) >= 5:
            damaged.append(number)
        disconnected += "--- disconnected ---" in line
    if not any(columns["time"][:1]):
        del columns["time"]
    table = MemoryTable(source.origin, "srsRAN console log", list(columns.items()), lines)
    if damaged:
        table.warn(
            f"left out {count_of(len(damaged), 'row')} cut short or not matching the header, "
            f"the first on line {damaged[0]}"
        )
    if disconnected:
        table.warn(f"left out {count_of(disconnected, 'report')} saying `disconnected`")
    return table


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
    cells = dict(zip(chain(*header), chain(*groups), strict=True))
    return cells | {"time": split_stamp(prefix.upper())[0]}
