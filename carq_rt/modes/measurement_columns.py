"""Which column of a table of error-rate measurements holds what."""

from __future__ import annotations

from collections.abc import Mapping

from carq_rt.errors import InputError, require_choice
from carq_rt.files.tables.cell_notation import quote
from carq_rt.files.tables.column_names import listing, stem
from carq_rt.files.tables.table import Table
from carq_rt.recordings.snr_column import names_snr

# Each role's usual names, without word breaks. An earlier group wins over a later one.
_NAMES = {
    "mode": ("mode modename", "mcs mcsindex modcod name"),
    "rate": (
        "bitspersymbol bitssymbol bitsymbol ratebitspersymbol ratebitssymbol spectralefficiency",
        "rate",
    ),
    "snr": ("snr",),
    "sent": ("sent transmitted", "tx total trials packets frames"),
    "failed": ("failed failures errors lost", "bad nack nacks crcerrors"),
    "received": ("received delivered", "ok good rx ack acks"),
    "per": ("per packeterrorrate", "fer bler frameerrorrate blockerrorrate errorrate"),
    "packet_bits": ("packetbits",),
}
_FILLERS = {"packets", "packet", "pkts", "frames", "frame", "n", "num", "number", "of", "count"}
_MEANINGS = {
    "rate": "the rate, in information bits per symbol",
    "snr": "the SNR per symbol",
    "sent": "the packets sent",
    "failed": "the packets failed, or the PER",
}
ROLES = tuple(_NAMES)


def find_columns(table: Table, chosen: Mapping[str, str]) -> dict[str, int]:
    """The position of each role's column, of those needed. `chosen` overrides the usual names."""
    for role in chosen:
        require_choice("column role", role, ROLES)
    columns = {role: table.find(name) for role, name in chosen.items()}
    if len(set(columns.values())) < len(columns):
        raise InputError("--column gives one column two roles")
    outcomes = ("failed", "received", "per")

    def look_for(*roles: str) -> None:
        for role in roles:
            if role not in columns and (found := _by_name(table, role, columns)) is not None:
                columns[role] = found

    look_for("mode", "rate", "snr", "sent", "packet_bits")
    if not any(role in columns for role in outcomes):
        # Counts say more than a rounded PER, but only beside the packets sent.
        for role in outcomes if "sent" in columns else outcomes[::-1]:
            look_for(role)
            if role in columns:
                break
    if "received" in columns and "sent" not in columns:
        look_for("failed")
    counts = [role for role in ("sent", "failed", "received") if role in columns]
    missing = [role for role in ("rate", "snr") if role not in columns]
    if "per" not in columns and len(counts) < 2:
        missing.append("failed" if counts in ([], ["sent"]) else "sent")
    if missing:
        raise InputError(
            f"{table.origin} has no column for {_MEANINGS[missing[0]]}; add one named "
            f"`{missing[0]}`, or choose with --column {missing[0]}=NAME from "
            + listing(table.names, range(len(table.names)))
        )
    return columns


def _by_name(table: Table, role: str, taken: Mapping[str, int]) -> int | None:
    free = {at: name for at, name in enumerate(table.names) if at not in taken.values()}
    groups = [
        [at for at, name in free.items() if _spellings(name).intersection(group.split())]
        for group in _NAMES[role]
    ]
    if role == "snr":
        groups.append([at for at, name in free.items() if names_snr(name)])
    found = next(filter(None, groups), [])
    if len(found) > 1:
        choices = ", ".join(f"{at + 1} for {quote(free[at])}" for at in found)
        raise InputError(
            f"{table.origin} has several columns that could be `{role}`; "
            f"choose with --column {role}=POSITION: {choices}"
        )
    return found[0] if found else None


def _spellings(name: str) -> set[str]:
    parts = stem(name)
    return {"".join(parts), "".join(part for part in parts if part not in _FILLERS)}
