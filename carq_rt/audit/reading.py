"""From a file and its modes' rates to a `FrameLog`."""

from collections.abc import Iterable, Mapping

import numpy as np

from carq_rt.audit.frame_file import FrameFile
from carq_rt.audit.frame_log import FrameLog
from carq_rt.audit.plain_modes import table_of_rates
from carq_rt.deferred import Indices
from carq_rt.errors import InputError, require_number
from carq_rt.files.delimited.given_layout import NOTHING_GIVEN, GivenLayout
from carq_rt.files.disk import FilePath
from carq_rt.files.tables.cell_notation import is_number, some_of
from carq_rt.files.tables.selection import parse_where
from carq_rt.modes.measurements import (
    find_modes,
    match_modes,
    parse_rates,
    rated_modes,
    rates_by_number,
)
from carq_rt.modes.table import ModeTable


def read_log(
    path: FilePath,
    modes: ModeTable | str | None,
    columns: Mapping[str, str] | None = None,
    where: Iterable[str] = (),
    noise_dbm: float | None = None,
    layout: GivenLayout = NOTHING_GIVEN,
) -> tuple[FrameLog, list[str]]:
    """The log, and warnings.

    `modes` is a table, or the text of ``--rate``. If it is None, the file must give the rates.
    """
    if noise_dbm is not None:
        require_number("--noise-dbm", noise_dbm, -200, 100)
    file = FrameFile(path, columns or {}, parse_where(where), noise_dbm, layout)
    file.check_order()
    if isinstance(modes, str) and isinstance(named := parse_rates(modes), ModeTable):
        modes = named
    table, numbers = _numbered_modes(file, modes)
    kept = numbers > 0
    power_db = file.power_db(kept)
    budget_db = power_db.max() + 10 * np.log10(np.mean(10 ** ((power_db - power_db.max()) / 10)))
    # A report is for a power of 0 dB, and any other SNR for its own frame's.
    snr_db = file.logged_db[kept] + budget_db - (0 if file.has_reports else power_db)
    chosen_by = file.chosen_by()
    log = FrameLog(
        table=table,
        mode=numbers[kept],
        snr_db=snr_db,
        power_db=power_db - budget_db,
        sent=np.where(file.usable, file.sent, 0)[kept].astype(np.intp),
        failed=np.where(file.usable, file.failed, 0)[kept].astype(np.intp),
        has_curves=isinstance(modes, ModeTable),
        has_reports=file.has_reports,
        slot=file.slots(kept),
        chosen_by=None if chosen_by is None else chosen_by[kept],
    )
    return log, file.warnings


def _numbered_modes(file: FrameFile, given: ModeTable | str | None) -> tuple[ModeTable, Indices]:
    """The table, and each row's mode in it. That is 0 for a row that shows no frame."""
    found = find_modes([file], rates_given=given is not None)
    names = [mode.name for mode in found]
    listed = parse_rates(given) if isinstance(given, str) else []
    if isinstance(listed, list) and len(listed) > len(names) and all(map(is_number, names)):
        # The list is the radio's, and the log lacks some of its modes.
        given = table_of_rates(list(rates_by_number(listed, file.from_one)), listed)
    if isinstance(given, ModeTable):
        if not any(file.names.distinct):
            raise InputError(f"{file.origin} names no modes; choose with --column mode=NAME")
        table, places = match_modes(given, names, file.from_one)
        by_order = places == list(range(len(table.modes))) and not any(
            name.lower() == mode.name.lower() for name, mode in zip(names, table.modes, strict=True)
        )
    else:
        found, by_order = rated_modes([file], given, file.warnings), given is not None
        table = table_of_rates([mode.name for mode in found], [mode.rate for mode in found])
        places = list(range(len(found)))
    if by_order and not all(map(is_number, names)):
        pairs = zip(found, places, strict=True)
        rates = [f"{mode.name} = {table.modes[place].rate:g}" for mode, place in pairs]
        file.warnings.append(
            f"the modes took their rates in the order of their first frames: {some_of(rates, 12)}"
        )
    number_of_row = np.zeros(len(file.usable), np.intp)
    for mode, place in zip(found, places, strict=True):
        number_of_row[mode.parts[0][1]] = place + 1
    # A frame with no ACK has the mode of the other rows with its name.
    number_of_name = np.zeros(len(file.names.distinct), np.intp)
    number_of_name[file.names.codes[file.usable]] = number_of_row[file.usable]
    unanswered = number_of_name[file.names.codes] * file.names.map(bool, bool) * (file.sent != 0)
    return table, np.where(file.usable, number_of_row, unanswered)
