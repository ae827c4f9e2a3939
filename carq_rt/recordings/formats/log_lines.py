"""Logs that are not tables: lines such as ``UE 17: SNR 14.5 dB`` or ``snr=12`` among other text.

Each label is a column, and the lines that hold the label being read are the rows.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from carq_rt.errors import InputError
from carq_rt.files.delimited.line_splitting import COMMENT
from carq_rt.files.delimited.text_table import open_text
from carq_rt.files.tables import limits
from carq_rt.files.tables.byte_source import Source
from carq_rt.files.tables.cell_notation import MARKERS, is_number, tidy
from carq_rt.files.tables.column_names import matching, stem
from carq_rt.files.tables.table import PEEKED_ROWS, Mask, Rows, Table, Texts
from carq_rt.recordings.formats.log_labels import TEXT, Record, find_pairs, read_record
from carq_rt.recordings.snr_column import names_snr, wanted_name

_HINTS = r"snr|sinr|snir|cinr|es[/_]?n[o0]|signal|rss|rsrp|rscp|power|level"


def _records(
    lines: Iterable[tuple[int, str]], hints: str, phrases: Sequence[str] = ()
) -> Iterator[tuple[int, Record]]:
    """Only lines that match `hints` are parsed, because most of a log is about other things."""
    hinted = re.compile(hints).search
    for number, line in lines:
        if hinted(line.lower()) and not COMMENT.match(line):
            yield number, read_record(line[: limits.MAX_LOG_LINE], phrases)


def _hint(label: str) -> str:
    return re.escape(max(stem(label), key=len, default=""))


def is_log(source: Source, column: str | int | None) -> bool:
    """Whether lines label the values wanted, and no table has a column of them."""
    if not source.is_text or str(column).strip().lstrip("-").isdecimal():
        return False
    wanted = wanted_name(column)

    def is_wanted(label: str, value: str) -> bool:
        # `SNR` also matches `SNR.1` and `SNR.2`. The user must then choose one of them.
        group = re.split(r"[.\[]", label)[0]
        return (wanted(label) or wanted(group)) and is_number(value)

    lines = enumerate(source.head_text.splitlines())
    if column is None:
        records = _records(lines, _HINTS)
    else:
        records = _records(lines, _hint(str(column)), [str(column)])
    if sum(any(map(is_wanted, r, r.values())) for _, r in islice(records, 300)) < 2:
        return False
    with suppress(InputError):
        table = open_text(source, names_snr)
        for at in (at for at, name in enumerate(table.names) if wanted(name)):
            cells = table.peek(at).distinct[:20]
            if all(is_number(text) or tidy(text) in MARKERS for text in cells):
                return False
    return True


class LogTable(Table):
    """A label that never shares a line with the one being read keeps its value until it recurs."""

    def __init__(self, source: Source) -> None:
        self._source = source
        head = list(enumerate(source.head_text.splitlines()))
        start = _records(head[:PEEKED_ROWS], "")
        later = islice(_records(head[PEEKED_ROWS:], _HINTS), PEEKED_ROWS)
        self._peeked = [record for _, record in (*start, *later)]
        self._keys = list(dict.fromkeys(key for record in self._peeked for key in record))
        self._phrases: list[str] = []
        if not any(is_number(value) for record in self._peeked for value in record.values()):
            raise InputError(f"{source.origin} has no labelled numbers, such as `SNR 14.5 dB`")
        pairs = [pair for record in self._peeked for pair in find_pairs(record[TEXT])]
        spelled = {pair.label.lower(): pair.label for pair in pairs}
        self._percentages = {pair.label.lower() for pair in pairs if pair.percent}
        super().__init__(source.origin, "log", [spelled.get(key, key) for key in self._keys])
        self.whole_line = self._keys.index(TEXT)

    def find(self, wanted: str | int) -> int:
        """A label may be given with the words that stand before it, as in ``antenna B SNR``."""
        if isinstance(wanted, str) and not matching(self.names, wanted):
            phrases = [*self._phrases, wanted]
            peeked = [read_record(record[TEXT], phrases) for record in self._peeked]
            if any(wanted in record for record in peeked):
                self._phrases = phrases
                self._peeked = peeked
                self._keys.append(wanted)
                self.names.append(wanted)
        return super().find(wanted)

    def unit(self, position: int) -> str:
        return "%" if self._keys[position] in self._percentages else super().unit(position)

    def filled(self, position: int) -> Mask:
        return np.array([self._keys[position] in record for record in self._peeked])

    def peek(self, position: int) -> Texts:
        key = self._keys[position]
        return Texts.of(record[key] for record in self._peeked if key in record)

    def lines_up(self, position: int, other: int) -> bool:
        key = self._keys[position]
        beside = self._keys[other]
        return all(beside in record for record in self._peeked if key in record)

    def chunks(self, positions: Sequence[int], labels: Collection[int]) -> Iterator[Rows]:
        keys = [self._keys[at] for at in positions]
        main, *others = keys
        carried = {k: "" for k in others if not any(main in r and k in r for r in self._peeked)}
        hints = "|".join(map(_hint, [main, *carried]))
        taken = 0
        for block in self._source.blocks():
            rows = {}
            lines = block.lines()
            for number, record in _records(lines.items(), hints, self._phrases):
                place = f"{self.origin}, line {number}"
                length = len(lines[number])
                limits.check(place, length, limits.MAX_LOG_LINE, "characters", "remove that line")
                carried |= {key: record[key] for key in carried if key in record}
                if main in record:
                    rows[number] = carried | record
            if block.open_line in rows and self._is_cut(rows[block.open_line], main):
                self.warnings.append(f"line {rows.popitem()[0]}: left out because it is cut short")
            taken += len(rows)
            self.remark = f" ({taken:,} of {max(lines):,} lines have it)"
            cells = (Texts.of(row.get(key, "") for row in rows.values()) for key in keys)
            yield Rows(self, dict(zip(positions, cells, strict=True)), np.array(list(rows), int))

    def _is_cut(self, last: Record, key: str) -> bool:
        """Whether the last line ends at its number, although the first line has more after it."""
        first = next(record for record in self._peeked if key in record)
        ends = [r[TEXT].rstrip().endswith(r[key]) and r[key][-1].isdigit() for r in (first, last)]
        return ends == [False, True]
