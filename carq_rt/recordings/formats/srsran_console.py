"""The metrics tables that srsUE, srsENB and the srsRAN gNB print, as saved from a terminal.

Whatever a logger put before a line is ignored by matching cells to the header from the right.
The header recurs, and changes when srsUE gains or loses a neighbour cell.
"""

import re
import sys
from collections.abc import Iterator
from itertools import chain

from carq_rt.errors import InputError
from carq_rt.files.encoding import without_colours
from carq_rt.files.tables.byte_source import Source
from carq_rt.files.tables.cell_notation import count_of, tidy
from carq_rt.files.tables.table import MemoryTable
from carq_rt.files.tables.time_stamps import split_stamp

_HEADER = re.compile(r"(?<![^\s|\]])(?:rat|cc|pci|rnti|rsrp) [ \w|%()]{20,400}$")
_VALUE = re.compile(r"[-+]?[\d.]+[a-z%]?|[0-9a-f]{1,4}|n/a|-?nan|-?inf|lte|nr|ovl|failed|-")
_LONGEST_LINE = 1000


def _clean(line: str) -> str:
    return tidy(without_colours(line[-_LONGEST_LINE:])).replace("\t", " ")


def _header_in(line: str) -> list[list[str]]:
    """The names in each group of columns, if any. A name's second use is the uplink's."""
    match = _HEADER.search(_clean(line)) if "brate" in line.lower() else None
    if not match or match[0].split().count("mcs") != 2 or "brate" not in match[0].split():
        return []
    groups: list[list[str]] = []
    for group in filter(None, map(str.split, match[0].split("|"))):
        prefix = "neighbour_" if group == ["pci", "rsrp"] else "ul_"
        groups.append([])
        for word in group:
            groups[-1].append(prefix + word if word in chain(*groups) else word)
    return groups


def recognises(source: Source) -> bool:
    return any(map(_header_in, source.head_text.splitlines()))


def _lines(source: Source) -> Iterator[str]:
    return (line for block in source.blocks() for line in block.lines().values())


def open_table(source: Source) -> MemoryTable:
    if not (headers := list(filter(None, map(_header_in, _lines(source))))):
        raise InputError(f"{source.origin} has no srsRAN metrics; `t` in the console starts them")
    columns: dict[str, list[str]] = {name: [] for name in chain(*chain(*headers), ["time"])}
    # The table may start before its header does.
    header, lines, damaged, disconnected = headers[0], [], [], []
    for number, line in enumerate(map(_clean, _lines(source)), 1):
        header = _header_in(line) or header
        if cells := _cells(line, header):
            lines.append(number)
            for name, column in columns.items():
                column.append(sys.intern(cells.get(name, "")))
        elif "--- disconnected ---" in line:
            disconnected.append(number)
        elif sum(bool(_VALUE.fullmatch(word)) for word in line.split()) >= 5:
            damaged.append(number)
    if not any(columns["time"][:1]):
        del columns["time"]
    table = MemoryTable(source.origin, "srsRAN console log", list(columns.items()), lines)
    for why, found in {"cut short or damaged": damaged, "`disconnected`": disconnected}.items():
        if found:
            rows = count_of(len(found), "row")
            table.warnings.append(f"left out {rows} {why}, the first on line {found[0]}")
    return table


def _cells(line: str, header: list[list[str]]) -> dict[str, str] | None:
    parts = line.rstrip("| ").rsplit("|", len(header) - 1)
    first, *rest = (part.replace("]", "] ").split() for part in parts)
    prefix, groups = first[: -len(header[0])], [first[-len(header[0]) :], *rest]
    if [*map(len, groups)] != [*map(len, header)] or not all(map(_VALUE.fullmatch, chain(*groups))):
        return None
    cells = dict(zip(chain(*header), chain(*groups), strict=True))
    return cells | {"time": split_stamp(" ".join(prefix).upper())[0]}
