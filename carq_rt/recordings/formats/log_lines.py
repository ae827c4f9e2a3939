"""Logs that are not tables: lines such as ``UE 17: SNR 14.5 dB`` or ``snr=12`` among other text.

Each label is a column, and the lines that hold the label being read are the rows.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from carq_rt.errors import InputError
from carq_rt.files.delimited.line_splitting import COMMENT
from carq_rt.files.delimited.text_table import open_text
from carq_rt.files.encoding import plain_characters, without_colours
from carq_rt.files.tables import limits
from carq_rt.files.tables.byte_source import Source
from carq_rt.files.tables.cell_notation import MARKERS, is_number, tidy
from carq_rt.files.tables.column_names import stem
from carq_rt.files.tables.table import PEEKED_ROWS, Rows, Table, Texts
from carq_rt.files.tables.time_stamps import split_stamp
from carq_rt.recordings.snr_column import names_power, names_snr

_QUALIFIER = "[ud]l|uplink|downlink|p[ud][sc]ch|avg|average|mean|min|max|target"
_QUALIFIER += "|signal.to.noise|signal|noise"
_NUMBER = r"[-+]?\.?\d(?:[\w/]|[.,:]\d|(?<=\de)[-+])*+(?: ?(?:dBm?|mW|lin|linear|[mu]?s)\b)?"
_PAIR = re.compile(
    rf"(?<![\w./-])(?P<label>(?:(?:{_QUALIFIER}) )?[a-z_][\w./-]{{0,60}}+(?:\[\d\d?\])?"
    r"(?: ?[(\[](?:dBm?|mW|lin|linear)[)\]])?)[\"']?"
    # Any word may follow `=` or `:`, unless it is the next label. Else only a number or a marker.
    rf"(?:(?P<sign>[ \t]*+[:=][ \t]*+)|[ \t]++(?:is |of |\. )?)[(\"']?(?P<value>{_NUMBER}"
    r"|(?:-?nan|-?inf|n/a)\b|(?(sign)[^\s,;\"'():=]++(?![:=]|[ \t]++[-+]?\d)|(?!)))",
    re.IGNORECASE,
)
_LEVELS = {"trace", "debug", "info", "notice", "warn", "warning", "error"}
_HINTS = r"snr|sinr|snir|cinr|es[/_]?n[o0]|signal|rss|rsrp|rscp|power|level"
_KIND, _TEXT = "line_kind", "line_text"

Record = dict[str, str]


def _record(line: str) -> Record:
    """A line's values by label. Its kind is the words before its first label, such as `PUSCH`."""
    stamp, rest = split_stamp(line := plain_characters(without_colours(line)))
    pairs = list(_PAIR.finditer(rest))
    record: Record = {}
    uses: Counter[str] = Counter()
    for pair in pairs:
        uses[label := pair["label"].lower()] += 1
        record[label if uses[label] == 1 else f"{label} #{uses[label]}"] = pair["value"]
    lead = re.findall(r"\b[a-zA-Z_]{2,}\b", rest[: pairs[0].start()] if pairs else "")
    kind = " ".join(word for word in lead if word.lower() not in _LEVELS)
    return record | ({"time": stamp} if stamp else {}) | {_KIND: kind, _TEXT: line}


def _records(lines: Iterable[tuple[int, str]], hints: str) -> Iterator[tuple[int, Record]]:
    """Only lines that match `hints` are parsed, as most of a log is about other things."""
    hinted = re.compile(hints).search
    for number, line in lines:
        if hinted(line.lower()) and not COMMENT.match(line):
            yield number, _record(line[: limits.MAX_LOG_LINE])


def _hint(label: str) -> str:
    return re.escape(max(stem(label), key=len, default=""))


def is_log(source: Source, column: str | int | None) -> bool:
    """Whether lines label the values wanted, and no table has a column of them."""
    if not source.is_text or str(column).strip().lstrip("-").isdecimal():
        return False

    def wanted(name: str) -> bool:
        if column is None:
            return names_snr(name) or names_power(name)
        return "".join(stem(name)).endswith("".join(stem(str(column))))

    lines = enumerate(source.head_text.splitlines())
    records = islice(_records(lines, _HINTS if column is None else _hint(str(column))), 300)
    if sum(any(wanted(k) and is_number(v) for k, v in r.items()) for _, r in records) < 2:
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
        start, rest = head[:PEEKED_ROWS], head[PEEKED_ROWS:]
        found = [*_records(start, ""), *islice(_records(rest, _HINTS), PEEKED_ROWS)]
        self._peeked = [record for _, record in found]
        self._keys = list(dict.fromkeys(key for record in self._peeked for key in record))
        if not any(is_number(value) for record in self._peeked for value in record.values()):
            raise InputError(f"{source.origin} has no labelled numbers, such as `SNR 14.5 dB`")
        spelled = {
            p["label"].lower(): p["label"] for r in self._peeked for p in _PAIR.finditer(r[_TEXT])
        }
        super().__init__(source.origin, "log", [spelled.get(key, key) for key in self._keys])
        self.whole_line = self._keys.index(_TEXT)

    def peek(self, position: int) -> Texts:
        key = self._keys[position]
        return Texts.of(record[key] for record in self._peeked if key in record)

    def lines_up(self, position: int, other: int) -> bool:
        key, beside = self._keys[position], self._keys[other]
        return all(beside in record for record in self._peeked if key in record)

    def chunks(self, positions: Sequence[int], labels: Collection[int]) -> Iterator[Rows]:
        main, *others = keys = [self._keys[at] for at in positions]
        carried = {k: "" for k in others if not any(main in r and k in r for r in self._peeked)}
        hints, taken = "|".join(map(_hint, [main, *carried])), 0
        for block in self._source.blocks():
            rows, lines = {}, block.lines()
            for number, record in _records(lines.items(), hints):
                place, length = f"{self.origin}, line {number}", len(lines[number])
                limits.check(place, length, limits.MAX_LOG_LINE, "characters", "remove that line")
                carried |= {key: record[key] for key in carried if key in record}
                if main in record:
                    rows[number] = carried | record
            if block.open_line in rows and self._is_cut(rows[block.open_line], main):
                self.warnings.append(f"line {rows.popitem()[0]}: left out, as it is cut short")
            self.remark = f" ({(taken := taken + len(rows)):,} of {max(lines):,} lines have it)"
            cells = (Texts.of(row.get(key, "") for row in rows.values()) for key in keys)
            yield Rows(self, dict(zip(positions, cells, strict=True)), np.array(list(rows), int))

    def _is_cut(self, last: Record, key: str) -> bool:
        """Whether the file ends in a bare number, where the first line goes on after its own."""
        first = next(record for record in self._peeked if key in record)
        ends = [r[_TEXT].rstrip().endswith(r[key]) and r[key][-1].isdigit() for r in (first, last)]
        return ends == [False, True]
