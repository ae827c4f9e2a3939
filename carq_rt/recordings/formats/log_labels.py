"""The labelled values in one line of a log."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from carq_rt.files.encoding import plain_characters, without_colours
from carq_rt.files.tables.cell_notation import is_number
from carq_rt.files.tables.column_names import stem
from carq_rt.files.tables.time_stamps import split_stamp
from carq_rt.recordings.snr_column import names_power, names_snr

KIND = "line_kind"
TEXT = "line_text"

_QUALIFIER = "[ud]l|uplink|downlink|p[ud][sc]ch|avg|average|mean|min|max|target"
_QUALIFIER += "|signal.to.noise|signal|noise"
_NUMBER = r"[-+]?\.?\d(?:[\w/]|[.,:]\d|(?<=\de)[-+])*+(?: ?(?:dBm?|mW|lin|linear|[mu]?s)\b)?"
_LABEL = (
    rf"(?<![\w./-])(?P<label>(?:(?:{_QUALIFIER}) )?[a-z_][\w./-]{{0,60}}+(?:\[\d\d?\])?"
    r"(?: ?[(\[](?:dBm?|mW|lin|linear)[)\]])?)[\"']?"
)
_PAIR = re.compile(
    rf"{_LABEL}"
    # Any word may follow `=` or `:`, unless it is the next label. Else only a number or a marker.
    rf"(?:(?P<sign>[ \t]*+[:=][ \t]*+)|[ \t]++(?:is |of |\. )?)[(\"']?(?P<value>{_NUMBER}"
    r"|(?:-?nan|-?inf|n/a)\b|(?(sign)[^\s,;\"'():=]++(?![:=]|[ \t]++[-+]?\d)|(?!)))",
    re.IGNORECASE,
)
# A label, then a dictionary or a list that holds no other.
_GROUP = re.compile(
    rf"{_LABEL}[ \t]*+[:=][ \t]*+"
    r"(?:\{(?P<members>[^{}\[\]]++)\}|\[(?P<items>[^{}\[\]]++)\])",
    re.IGNORECASE,
)
_LEVELS = {"trace", "debug", "info", "notice", "warn", "warning", "error"}
_LONGEST_PHRASE = 100

# A line's values by label, in lower case.
Record = dict[str, str]


class Pair(NamedTuple):
    """A label as it is spelled, and where it starts in the line."""

    start: int
    label: str
    value: str
    percent: bool = False


def find_pairs(text: str) -> list[Pair]:
    """Each label and its value. Several SNRs or powers under one label get a label each.

    >>> [pair.label for pair in find_pairs("ue=7 SNR:{'1': 12.2, '2': 3.2} rssi=[-70, -72]")]
    ['ue', 'SNR.1', 'SNR.2', 'rssi[0]', 'rssi[1]']
    """
    pairs = []
    for found in _PAIR.finditer(text):
        percent = text.startswith(("%", " %"), found.end())
        pairs.append(Pair(found.start(), found["label"], found["value"], percent))
    if "{" not in text and "[" not in text:
        return pairs
    for group in _GROUP.finditer(text):
        members = list(_members(group)) if _names_level(group["label"]) else []
        if any(is_number(member.value) for member in members):
            pairs = [pair for pair in pairs if pair.start != group.start()] + members
    return sorted(pairs, key=lambda pair: pair.start)


@lru_cache(maxsize=1024)
def _names_level(label: str) -> bool:
    return names_snr(label) or names_power(label)


def _members(group: re.Match[str]) -> Iterator[Pair]:
    label = group["label"]
    if items := group["items"]:
        values = re.split(r"[,;]" if "," in items or ";" in items else r"\s+", items.strip())
        for at, value in enumerate(values):
            yield Pair(group.start(), f"{label}[{at}]", value.strip(" \t\"'"))
        return
    members = re.findall(r"([\w.:-]{1,40})[\"']?\s*+[:=]\s*+[\"']?([^,;\"']++)", group["members"])
    # A key such as `avg_snr` is a label in its own right.
    if not any(_names_level(key) for key, _ in members):
        for key, value in members:
            yield Pair(group.start(), f"{label}.{key}", value.strip())


def read_record(line: str, phrases: Sequence[str] = ()) -> Record:
    """A line's kind is the words before its first label, such as `PUSCH`.

    Each of `phrases` is a label too, where it is one of the line's labels and the words before it.
    """
    line = plain_characters(without_colours(line))
    stamp, rest = split_stamp(line)
    pairs = find_pairs(rest)
    record: Record = {}
    uses: Counter[str] = Counter()
    for pair in pairs:
        label = pair.label.lower()
        uses[label] += 1
        record[label if uses[label] == 1 else f"{label} #{uses[label]}"] = pair.value
        for phrase in phrases:
            if _ends_phrase(pair, rest, stem(phrase)):
                record.setdefault(phrase, pair.value)
    if stamp:
        record["time"] = stamp
    lead = re.findall(r"\b[a-zA-Z_]{2,}\b", rest[: pairs[0].start] if pairs else "")
    record[KIND] = " ".join(word for word in lead if word.lower() not in _LEVELS)
    record[TEXT] = line
    return record


def _ends_phrase(pair: Pair, text: str, phrase: list[str]) -> bool:
    own = stem(pair.label)
    if len(own) >= len(phrase) or own != phrase[-len(own) :]:
        return False
    before = text[max(pair.start - _LONGEST_PHRASE, 0) : pair.start]
    return stem(before + pair.label)[-len(phrase) :] == phrase
