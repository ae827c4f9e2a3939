"""A file of measurements whose rows are frames, with the columns that only an audit needs."""

import os
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from carq_rt.deferred import Floats
from carq_rt.errors import InputError
from carq_rt.files.delimited.given_layout import NOTHING_GIVEN, GivenLayout
from carq_rt.files.disk import FilePath
from carq_rt.files.tables.byte_source import open_source
from carq_rt.files.tables.cell_notation import count_of
from carq_rt.files.tables.column_names import names_time, stem
from carq_rt.files.tables.selection import Where
from carq_rt.files.tables.table import Mask, Texts
from carq_rt.files.tables.time_stamps import read_time
from carq_rt.modes.measurement_columns import find_columns
from carq_rt.modes.measurement_file import SNR_LIMIT_DB, MeasurementFile
from carq_rt.modes.table import MAX_FRAME_PACKETS
from carq_rt.recordings.alignment import held
from carq_rt.recordings.formats import open_table

# Each further role's usual names, without word breaks or a unit.
_NAMES = {
    "report": ("report", "reportedsnr", "reportedsinr", "snrreport"),
    "power": ("power", "txpower", "transmitpower"),
    "slot": ("slot",),
    "chosen_by": ("chosenby",),
}
_POWER_RANGE_DB = 60


def has_outcomes(path: str, given: GivenLayout = NOTHING_GIVEN) -> bool:
    """Whether a text file has columns for modes and outcomes. A pipe is not examined."""
    with suppress(InputError):
        if os.path.isfile(path):
            with open_source(path) as source:
                table = open_table(source, None, None, given) if source.is_text else None
                roles = find_columns(table, {}, in_dbm=True) if table else {}
            return "mode" in roles and not {"outcome", "failed", "received"}.isdisjoint(roles)
    return False


class FrameFile(MeasurementFile):
    """A frame needs no SNR here. `logged_db` has each row's, or its report, and else NaN."""

    _unusable = "from both goodputs for lack of an outcome"

    def __init__(
        self,
        path: FilePath,
        chosen: Mapping[str, str],
        where: Where,
        noise_dbm: float | None,
        given: GivenLayout = NOTHING_GIVEN,
    ) -> None:
        self._chosen = chosen
        shared = {role: name for role, name in chosen.items() if role not in _NAMES}
        if "report" in chosen:
            shared.setdefault("snr", chosen["report"])
        super().__init__(path, shared, where, noise_dbm, given)
        if not self._roles.keys().isdisjoint({"per", "pdr"}) or self.per_bit:
            raise InputError(
                f"{self.origin} holds error rates or Eb/N0, as a sweep does; audit needs a row for "
                "each frame, with its SNR and outcome. `carq-rt modes fit` takes a sweep"
            )
        complaint = "is too many packets for one frame; audit needs a row for each frame"
        self.refuse(self.sent > MAX_FRAME_PACKETS, "sent", complaint)
        report = self._position("report")
        self.has_reports = report is not None
        if report is not None and report != self._roles["snr"]:
            self._roles["report"] = report
            self._decibels("report", noise_dbm)
        if self._absurd:
            self.warnings.append(
                f"{count_of(self._absurd, 'SNR')} beyond ±{SNR_LIMIT_DB} dB counted as no report"
            )

    def _within_limits(self, values: Floats, role: str) -> Floats:
        """A radio may report a value such as 127 for no measurement. That is not an error."""
        absurd = np.abs(values) > SNR_LIMIT_DB
        if 2 * absurd.sum() > np.sum(~np.isnan(values)):
            super()._within_limits(values, role)
        if role != "ebn0":
            self.logged_db, self._absurd = np.where(absurd, np.nan, values), int(absurd.sum())
        return np.nan_to_num(held(np.where(absurd, np.nan, values)))

    def _position(self, role: str) -> int | None:
        table = self._rows.table
        if role in self._chosen:
            return table.find(self._chosen[role])
        found = [at for at, name in enumerate(table.names) if "".join(stem(name)) in _NAMES[role]]
        if len(found) > 1:
            why = f"has several columns that could be `{role}`"
            raise table.choice_needed(why, f"choose with --column {role}=POSITION", found)
        # A column named `power` may have been taken for the received power.
        is_free = found and (role == "report" or found[0] not in self._roles.values())
        return found[0] if is_free else None

    def power_db(self, frames: Mask) -> Floats:
        """Each frame's transmit power, on any scale in dB."""
        if (at := self._position("power")) is None:
            return np.zeros(frames.sum())
        values, unit = self._numbers(at, "db", "dbm")
        if not unit and "power" not in self._chosen:
            self.warnings.append(
                f"column {self._rows.table.label(at)} has no unit, and was not used; "
                f"if it is the transmit power in dB, give --column power={at + 1}"
            )
            return np.zeros(frames.sum())
        self._rows.refuse(frames & ~np.isfinite(values), at, "is not a power; each frame needs one")
        complaint = f"is over {_POWER_RANGE_DB} dB under the highest power; correct that row"
        self._rows.refuse(frames & (values < values[frames].max() - _POWER_RANGE_DB), at, complaint)
        return values[frames]

    def slots(self, frames: Mask) -> Floats | None:
        """Each frame's slot, if those rise. A counter that wraps is of no use."""
        if (at := self._position("slot")) is not None:
            with suppress(InputError):
                slots = self._numbers(at)[0][frames]
                if np.inf > slots[-1] - slots[0] > 0 and np.all(np.diff(slots) >= 0):
                    return slots
        return None

    def chosen_by(self) -> Texts | None:
        at = self._position("chosen_by")
        return None if at is None else self._rows.texts(at)

    def check_order(self) -> None:
        """The rows must be in order of time: each outcome is explained by its neighbours."""
        table = self._rows.table
        for at, name in enumerate(table.names):
            if names_time(name) or at == self._position("slot"):
                times = self._rows.texts(at)[:1000]
                changes = np.diff([_seconds(text) for text in times])
                if np.sum(changes < 0) > np.sum(changes > 0):
                    raise InputError(
                        f"{self.origin}: column {table.label(at)} falls from row to row; "
                        "put the oldest frame first"
                    )
        modes = self.names.codes[self.usable]
        if (
            2 <= np.count_nonzero(np.diff(modes)) < len(np.unique(modes))
            and self.slots(self.usable) is None
        ):
            self.warnings.append(
                "the rows are grouped by mode, as in a sweep or a sorted table; "
                "the gain is right only if the rows are frames in order of time"
            )


def _seconds(text: str) -> float:
    """NaN for what is neither a time nor a number."""
    with suppress(ValueError):
        seconds = read_time(text)
        return float(text) if seconds is None else seconds
    return np.nan
