"""Columns that tell links apart: keeping the rows of one link, and noticing when there are more."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from carq_rt.errors import InputError
from carq_rt.recordings.cells import as_texts, equal_to
from carq_rt.recordings.names import words
from carq_rt.recordings.notation import MARKERS, printable, quote, tidy
from carq_rt.recordings.sheet import Cells, Chunk, Mask, Sheet

# A second value in one of these is a second link.
_IDENTITIES = {
    *("imsi", "imei", "ue", "user", "link", "node", "device", "dev", "deveui", "sta", "mac"),
    *("src", "dst", "source", "destination", "sender", "receiver", "tx", "rx", "peer", "direction"),
}
# These also change within one link, at a handover, so only frequent changes are a sign.
_ATTACHMENTS = {
    *("rnti", "crnti", "cell", "pci", "rat", "cc", "carrier", "channel", "station", "gateway"),
    *("antenna", "ant", "beam", "bssid", "ssid", "id", "port", "chain", "subcarrier"),
}
_MOST_WATCHED = 6
_MOST_LINKS = 256
_SHOWN = 6


def _subject(name: str) -> str:
    joined = "".join(words(name.rpartition(".")[2]))
    return joined.removesuffix("id").removesuffix("addr").removesuffix("name") or joined


class _Labels:
    """The first few values of a column, and how often it changes from one row to the next."""

    def __init__(self) -> None:
        self.seen: dict[str, None] = {}
        self.rows = self.changes = 0

    def add(self, cells: Cells, keep: Mask | None = None) -> None:
        texts = as_texts(cells)
        codes = texts.codes if keep is None else texts.codes[keep]
        self.rows += len(codes)
        self.changes += int(np.count_nonzero(codes[1:] != codes[:-1]))
        for code in np.flatnonzero(np.bincount(codes)).tolist():
            if len(self.seen) > _MOST_LINKS:
                break
            if tidy(texts.distinct[code]) not in MARKERS:
                self.seen[texts.distinct[code].strip()] = None

    def __str__(self) -> str:
        shown = ", ".join(quote(text) for text in list(self.seen)[:_SHOWN])
        return shown + (", ..." if len(self.seen) > _SHOWN else "") or "no values"


class LinkFilter:
    """Keeps the rows that `where` asks for, and watches the other columns that name links."""

    def __init__(self, sheet: Sheet, where: Mapping[str | int, str], read: list[int]) -> None:
        self._sheet = sheet
        self._wanted = {sheet.find(column): value for column, value in where.items()}
        self._offered = {at: _Labels() for at in self._wanted}
        self._kept = 0
        named = [
            at
            for at, name in enumerate(sheet.names)
            if _subject(name) in _IDENTITIES | _ATTACHMENTS and at not in (*self._wanted, *read)
        ]
        self._watched = {
            at: _Labels()
            for at in named[:_MOST_WATCHED]
            if sheet.lines_up(read[0], at) and len(as_texts(sheet.peek(at)).distinct) <= _MOST_LINKS
        }
        self.positions = [*self._wanted, *self._watched]

    def keep(self, chunk: Chunk) -> Mask | None:
        keep: Mask | None = None
        for at, value in self._wanted.items():
            matches = equal_to(chunk.columns[at], value)
            keep = matches if keep is None else keep & matches
        self._kept += 1 if keep is None else int(keep.sum())
        if not self._kept:
            for at, labels in self._offered.items():
                labels.add(chunk.columns[at])
        for at, labels in self._watched.items():
            labels.add(chunk.columns[at], keep)
        return keep

    def __str__(self) -> str:
        names = self._sheet.names
        pairs = (f"{names[at] or at + 1}={value}" for at, value in self._wanted.items())
        return " and ".join(map(printable, pairs))

    def warning(self) -> str | None:
        """What shows that several links were read, if anything. No matching row is an error."""
        if self._wanted and not self._kept:
            held = (f"{self._sheet.label(at)} has {seen}" for at, seen in self._offered.items())
            raise InputError(
                f"{self._sheet.origin} has no row where {self}; {' and '.join(held)}; "
                "choose from those"
            )
        for at, labels in self._watched.items():
            name = self._sheet.names[at]
            # A column with ever new values numbers the rows, not the links.
            few = 1 < len(labels.seen) <= min(_MOST_LINKS, labels.rows // 2)
            interleaved = labels.changes > max(len(labels.seen), labels.rows // 5)
            if few and (interleaved or _subject(name) in _IDENTITIES):
                example = quote(f"--where {name}={next(iter(labels.seen))}")
                return (
                    f"{'the rows interleave' if interleaved else 'the file holds'} several links: "
                    f"column {quote(name)} has {labels}; keep one, as with {example}"
                )
        return None
