"""Columns such as `IMSI` or `rnti`, which show that a recording holds several links."""

from __future__ import annotations

from carq_rt.files.tables.cell_notation import quote
from carq_rt.files.tables.column_names import words
from carq_rt.files.tables.column_values import as_texts
from carq_rt.files.tables.row_filter import MOST_LABELS, LabelTally, where_option
from carq_rt.files.tables.table import Table

# A second value in one of these is a second link.
_IDENTITIES = {
    *("imsi", "imei", "ue", "user", "link", "node", "device", "dev", "deveui", "sta", "mac"),
    *("src", "dst", "source", "destination", "sender", "receiver", "tx", "rx", "peer", "direction"),
    "linekind",
}
# These also change within one link, at a handover, so only frequent changes are a sign.
_ATTACHMENTS = {
    *("rnti", "crnti", "cell", "pci", "rat", "cc", "carrier", "channel", "station", "gateway"),
    *("antenna", "ant", "beam", "bssid", "ssid", "id", "port", "chain", "subcarrier"),
}
_MOST_WATCHED = 6


def _subject(name: str) -> str:
    joined = "".join(words(name.rpartition(".")[2]))
    return joined.removesuffix("id").removesuffix("addr").removesuffix("name") or joined


def watch_labels(table: Table, taken: list[int]) -> dict[int, LabelTally]:
    """A tally for each column, of those not `taken`, whose name says that it tells links apart."""
    subjects = {at: _subject(name) for at, name in enumerate(table.names) if at not in taken}
    named = [at for at, subject in subjects.items() if subject in _IDENTITIES | _ATTACHMENTS]
    return {
        at: LabelTally()
        for at in named[:_MOST_WATCHED]
        if table.lines_up(taken[0], at) and len(as_texts(table.peek(at)).distinct) <= MOST_LABELS
    }


def several_links(table: Table, tallies: dict[int, LabelTally]) -> str | None:
    """A warning, if the tallies show that the rows read are of more than one link."""
    for at, labels in tallies.items():
        name = table.names[at]
        # A column with ever new values numbers the rows, not the links.
        few = 1 < len(labels.seen) <= min(MOST_LABELS, labels.rows // 2)
        interleaved = labels.changes > max(len(labels.seen), labels.rows // 5)
        if few and (interleaved or _subject(name) in _IDENTITIES):
            example = where_option(name, next(iter(labels.seen)))
            return (
                f"{'the rows interleave' if interleaved else 'the file holds'} several links: "
                f"column {quote(name)} has {labels}; keep one, as with {example}"
            )
    return None
