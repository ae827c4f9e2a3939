"""Which column of a table of error-rate measurements holds what."""

import re
import shlex
from collections.abc import Mapping
from itertools import chain

import numpy as np

from carq_rt.errors import InputError, require_choice
from carq_rt.files.tables.cell_notation import tidy
from carq_rt.files.tables.column_names import stem
from carq_rt.files.tables.table import Rows, Table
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
_MODULATION_NAMES = {"mod", "modulation", "modtype", "modscheme", "modulationscheme"}
_MODULATION_NAMES |= {"modulationtype", "constellation", "scheme"}
_MODULATION = re.compile(r"[pfam]sk|qam|pam|ook")
# A column is skipped if another candidate has ten times as many values on the rows with errors.
_STRAY_SHARE = 0.1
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

    candidates: dict[str, list[list[int]]] = {}

    def look_for(role: str) -> bool:
        if role not in columns:
            candidates[role] = _by_name(table, role, columns)
            if (found := _best(table, role, candidates[role])) is not None:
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
    # Counts are more exact than a rounded PER, but they need the number of packets sent.
    order = ["failed", "received", "per"] if "sent" in columns else ["per", "received", "failed"]
    # If each row has a frame's CRC, an error rate or a count is a running average or total.
    has_crc = any(_spellings(name).intersection(_CRC.split()) for name in table.names)
    if columns.keys().isdisjoint(ERRORS):
        order = [] if has_crc and "sent" not in columns else [*order, "pdr"]
        next(filter(look_for, [*order, "outcome"]), None)  # The first that is found.
    if "received" in columns and "sent" not in columns:
        look_for("failed")
    if "snr" not in columns and "ebn0" not in columns:
        raise lacking(table, "snr")
    _skip_rare_columns(table, columns, candidates)
    return columns


def lacking(table: Table, role: str) -> InputError:
    why = f"has no column for {_MEANINGS[role]}"
    return table.choice_needed(why, f"choose with --column {role}=NAME")


def modulation_column(rows: Rows, roles: Mapping[str, int]) -> int | None:
    """The column that tells modes apart by their modulation, in a file where nothing else does."""
    if roles.keys() & {"mode", "rate"} or roles.keys() >= {"snr", "ebn0"}:
        return None
    for at, name in enumerate(rows.table.names):
        if at not in roles.values() and _spellings(name) & _MODULATION_NAMES:
            values = set(map(tidy, rows.texts(at).distinct))
            if len(values) > 1 and all(map(_MODULATION.search, values)):
                return at
    return None


def _by_name(table: Table, role: str, taken: Mapping[str, int]) -> list[list[int]]:
    """The free columns with a name for `role`, in groups. An earlier group has the better names."""
    free = {at: name for at, name in enumerate(table.names) if at not in taken.values()}
    groups = [
        [at for at, name in free.items() if _spellings(name).intersection(group.split())]
        for group in _NAMES[role]
    ]
    if role in ("snr", "ebn0"):
        axes = [at for at, name in free.items() if names_axis(name)]
        groups.append([at for at in axes if names_ebn0(free[at]) == (role == "ebn0")])
    return groups


def _best(table: Table, role: str, groups: list[list[int]]) -> int | None:
    found = next(filter(None, groups), [])
    if len(found) > 1 and role != "block_bits":
        why = f"has several columns that could be `{role}`"
        raise table.choice_needed(why, f"choose with --column {role}=POSITION", found)
    return found[0] if len(found) == 1 else None


def _beside_errors(table: Table, role: str, groups: list[list[int]], errors: int) -> int | None:
    """The best column of those that have values on the rows with `errors`.

    A better name does not count if it appears only on a few stray lines.
    """
    rows = table.filled(errors)
    counts = {}
    for at in chain(*groups):
        filled = table.filled(at)
        counts[at] = int(np.sum(filled & rows)) if len(filled) == len(rows) else 0
    least = _STRAY_SHARE * max(counts.values())
    return _best(table, role, [[at for at in group if counts[at] >= least] for group in groups])


def _skip_rare_columns(
    table: Table, columns: dict[str, int], candidates: Mapping[str, list[list[int]]]
) -> None:
    errors = next((columns[role] for role in ERRORS if role in columns), None)
    for role in ("snr", "ebn0", "mode", "rate"):
        if errors is None or role not in columns or role not in candidates:
            continue
        found = _beside_errors(table, role, candidates[role], errors)
        if found is not None and found not in columns.values():
            stray = columns[role]
            option = shlex.quote(f"{role}={table.option_name(stray)}")
            table.warnings.append(
                f"{table.label(found)} was read as `{role}`, since {table.label(stray)} is seldom "
                f"on a {table.row_word} with {table.label(errors)}; for that one, give "
                f"`--column {option}`"
            )
            columns[role] = found


def _spellings(name: str) -> set[str]:
    parts = stem(name)
    return {"".join(parts), "".join(part for part in parts if part not in _FILLERS)}
