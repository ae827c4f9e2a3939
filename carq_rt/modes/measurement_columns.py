"""Which column of a table of error-rate measurements holds what."""

from collections.abc import Mapping

from carq_rt.errors import InputError, require_choice
from carq_rt.files.tables.column_names import stem
from carq_rt.files.tables.table import Table
from carq_rt.recordings.snr_column import names_ebn0, names_power, names_snr

_EFFICIENCY = "bitspersymbol bitssymbol bitsymbol spectralefficiency"
_CRC = "crc crcok crcpass crcerror"
# Each role's usual names, without word breaks. An earlier group wins over a later one.
_NAMES = {
    "mode": ("mode modename modes", "mcs mcsindex modcod name"),
    "rate": (f"{_EFFICIENCY} ratebitspersymbol ratebitssymbol", "rate"),
    "snr": ("snr",),
    "ebn0": (),
    "sent": ("sent transmitted", "tx total trials packets frames fra trials0"),
    "failed": ("failed failures errors lost", "bad nack nacks crcerrors fe err0"),
    "received": ("received delivered", "ok good rx ack acks"),
    "per": ("per packeterrorrate", "fer bler frameerrorrate blockerrorrate errorrate"),
    "pdr": ("pdr prr psr packetdeliveryratio deliveryratio deliveryrate successratio successrate",),
    "outcome": (f"outcome success acked {_CRC}", "result status error decoded harq"),
    "packet_bits": ("packetbits",),
    "block_bits": ("cbs tbs blockbits",),
}
_FILLERS = {"packets", "packet", "pkts", "frames", "frame", "n", "num", "number", "of", "count"}
_MEANINGS = {
    "snr": "the SNR per symbol, or with --noise-dbm a received power",
    "sent": "the packets sent",
    "failed": "the packets failed, nor for `per`, `pdr` or a frame's `outcome`; a column "
    "for each mode must hold PERs up to 1, or have % in its name",
}
ERRORS = ("outcome", "failed", "received", "per", "pdr")


def names_axis(name: str) -> bool:
    return names_snr(name) or names_ebn0(name)


def names_role(name: str) -> bool:
    usual = " ".join(group for groups in _NAMES.values() for group in groups).split()
    return names_axis(name) or not _spellings(name).isdisjoint(usual)


def find_columns(table: Table, chosen: Mapping[str, str], *, in_dbm: bool) -> dict[str, int]:
    """The position of each role's column, of those needed. `chosen` overrides the usual names.

    A table that has an SNR and no role for its errors may have a column for each mode.
    """
    for role in chosen:
        require_choice("column role", role, _NAMES)
    columns = {role: table.find(name) for role, name in chosen.items()}
    if len(set(columns.values())) < len(columns):
        raise InputError("--column gives one column two roles")
    if table.names == ["", ""] and not columns:
        table.warnings.append("its columns have no names, and are read as SNR in dB, then PER")
        return {"snr": 0, "per": 1}

    def look_for(role: str) -> bool:
        if role not in columns and (found := _by_name(table, role, columns)) is not None:
            columns[role] = found
        return role in columns

    powers = [at for at, name in enumerate(table.names) if names_power(name)]
    if in_dbm and len(powers) == 1:
        columns.setdefault("snr", powers[0])
    if "snr" in columns and names_ebn0(table.names[columns["snr"]]):
        columns["ebn0"] = columns.pop("snr")
    axes = () if "ebn0" in columns else ("snr", "ebn0")
    for role in (*axes, "mode", "rate", "sent", "packet_bits", "block_bits"):
        look_for(role)
    # Counts say more than a rounded PER, but only beside the packets sent.
    order = ["failed", "received", "per"] if "sent" in columns else ["per", "received", "failed"]
    # Beside a frame's CRC, a rate or a count is a running figure.
    has_crc = any(_spellings(name).intersection(_CRC.split()) for name in table.names)
    if columns.keys().isdisjoint(ERRORS):
        order = [] if has_crc and "sent" not in columns else [*order, "pdr"]
        next(filter(look_for, [*order, "outcome"]), None)  # The first that is found.
    if "received" in columns and "sent" not in columns:
        look_for("failed")
    if "snr" not in columns and "ebn0" not in columns:
        raise lacking(table, "snr")
    return columns


def lacking(table: Table, role: str) -> InputError:
    why = f"has no column for {_MEANINGS[role]}"
    return table.choice_needed(why, f"choose with --column {role}=NAME")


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
    if len(found) > 1 and role != "block_bits":
        why = f"has several columns that could be `{role}`"
        raise table.choice_needed(why, f"choose with --column {role}=POSITION", found)
    return found[0] if len(found) == 1 else None


def _spellings(name: str) -> set[str]:
    parts = stem(name)
    return {"".join(parts), "".join(part for part in parts if part not in _FILLERS)}
