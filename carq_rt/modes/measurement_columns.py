"""Which column of a table of error-rate measurements holds what."""

from __future__ import annotations

from collections.abc import Mapping

from carq_rt.errors import InputError, require_choice
from carq_rt.files.tables.cell_notation import quote
from carq_rt.files.tables.column_names import listing, stem
from carq_rt.files.tables.table import Table
from carq_rt.recordings.snr_column import names_ebn0, names_snr

# Each role's usual names, without word breaks. An earlier group wins over a later one.
_NAMES = {
    "mode": ("mode modename modes", "mcs mcsindex modcod name"),
    "rate": (
        "bitspersymbol bitssymbol bitsymbol ratebitspersymbol ratebitssymbol spectralefficiency",
        "rate",
    ),
    "snr": ("snr",),
    "ebn0": (),
    "sent": ("sent transmitted", "tx total trials packets frames fra trials0"),
    "failed": ("failed failures errors lost", "bad nack nacks crcerrors fe err0"),
    "received": ("received delivered", "ok good rx ack acks"),
    "per": ("per packeterrorrate", "fer bler frameerrorrate blockerrorrate errorrate"),
    "packet_bits": ("packetbits",),
    "block_bits": ("cbs tbs blockbits",),
}
_FILLERS = {"packets", "packet", "pkts", "frames", "frame", "n", "num", "number", "of", "count"}
_MEANINGS = {
    "snr": "the SNR per symbol",
    "sent": "the packets sent",
    "failed": "the packets failed, or the PER",
}
ROLES = tuple(_NAMES)


def names_axis(name: str) -> bool:
    return names_snr(name) or names_ebn0(name)


def names_role(name: str) -> bool:
    usual = " ".join(group for groups in _NAMES.values() for group in groups).split()
    return names_axis(name) or not _spellings(name).isdisjoint(usual)


def find_columns(table: Table, chosen: Mapping[str, str]) -> dict[str, int]:
    """The position of each role's column, of those needed. `chosen` overrides the usual names."""
    for role in chosen:
        require_choice("column role", role, ROLES)
    columns = {role: table.find(name) for role, name in chosen.items()}
    if len(set(columns.values())) < len(columns):
        raise InputError("--column gives one column two roles")
    if table.names == ["", ""] and not columns:
        table.warn("the columns have no names, so they are read as the SNR in dB, then the PER")
        return {"snr": 0, "per": 1}
    outcomes = ("failed", "received", "per")

    def look_for(*roles: str) -> None:
        for role in roles:
            if role not in columns and (found := _by_name(table, role, columns)) is not None:
                columns[role] = found

    if "snr" in columns and names_ebn0(table.names[columns["snr"]]):
        columns["ebn0"] = columns.pop("snr")
    elif "ebn0" not in columns:
        look_for("snr", "ebn0")
    look_for("mode", "rate", "sent", "packet_bits", "block_bits")
    if not any(role in columns for role in outcomes):
        # Counts say more than a rounded PER, but only beside the packets sent.
        for role in outcomes if "sent" in columns else outcomes[::-1]:
            look_for(role)
            if role in columns:
                break
    if "received" in columns and "sent" not in columns:
        look_for("failed")
    counts = [role for role in ("sent", "failed", "received") if role in columns]
    missing = [] if "snr" in columns or "ebn0" in columns else ["snr"]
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
    if role in ("snr", "ebn0"):
        axes = [at for at, name in free.items() if names_axis(name)]
        groups.append([at for at in axes if names_ebn0(free[at]) == (role == "ebn0")])
    found = next(filter(None, groups), [])
    if len(found) > 1 and role == "block_bits":
        return None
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
