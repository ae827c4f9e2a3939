"""The per-slot record of a run: kept in memory, then written as CSV or .npz."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from carq_rt.emulator.channel import ChannelBlock
from carq_rt.errors import InputError
from carq_rt.files.delimited.writing import write_csv
from carq_rt.files.disk import FilePath, atomic_write

Columns = dict[str, NDArray[Any]]


class SlotLog:
    """An observer for `drive` that fills `columns`, one row for each of `slots` slots.

    `phy_loss_db` is added back to the SNRs, so that the log shows the links and not the receivers.
    With several relays, the log has the SNRs of the first.
    """

    def __init__(self, slots: int, phy_loss_db: float = 0.0) -> None:
        self._phy_loss_db = phy_loss_db
        self.columns: Columns = {"slot": np.arange(slots)}
        self._filled = 0

    def __call__(self, block: ChannelBlock, log: NDArray[np.void]) -> None:
        links = {"sd_snr_db": block.sd_db}
        reports = {"sd_report_db": block.sd_report_db}
        if len(block.rd_db):
            links["rd_snr_db"] = block.rd_db[0]
            reports["rd_report_db"] = block.rd_report_db[0]
            if not np.isposinf(block.sr_db[0, 0]):
                links["sr_snr_db"] = block.sr_db[0]
        snrs = {name: db + self._phy_loss_db for name, db in links.items()} | reports
        rows: Columns = {name: db.astype(np.float32) for name, db in snrs.items()}
        rows |= {name: log[name] for name in log.dtype.names or ()}
        for name, values in rows.items():
            if name not in self.columns:
                self.columns[name] = np.empty(self.columns["slot"].size, values.dtype)
            self.columns[name][self._filled : self._filled + log.size] = values
        self._filled += log.size


def check_log_path(path: FilePath) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".npz"):
        raise InputError(f"cannot write the log {path}: its name must end in .csv or .npz")
    return suffix


def write_log(columns: Columns, path: FilePath) -> None:
    suffix = check_log_path(path)
    with atomic_write(path) as file:
        if suffix == ".npz":
            np.savez(file, **columns)  # type: ignore[arg-type]
        else:
            write_csv(columns, file)
