"""Writing the reports of a run as a CSV file that ``carq-rt replay`` reads."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from carq_rt.files.disk import FilePath, atomic_write
from carq_rt.testbed.wire._native import at_budget_db
from carq_rt.testbed.wire.messages import RELAY, Csi

OnCsi = Callable[[Csi], None]


@contextmanager
def recording_csi(path: FilePath) -> Iterator[OnCsi]:
    """A callback for each report. The file appears when the block ends."""
    # The relay's report for a slot comes one slot after the source's, so each row waits for it.
    rows: dict[int, list[str]] = {}

    def write(slot: int) -> None:
        file.write(f"{slot},{','.join(rows.pop(slot))}\n".encode())

    def record(csi: Csi) -> None:
        if csi.node > RELAY:
            return
        snr_db = at_budget_db(csi.snr_db, csi.tx_power_db)
        row = rows.setdefault(csi.slot, ["", ""])
        row[csi.node] = "" if math.isnan(snr_db) else repr(snr_db)
        if len(rows) > 2:
            write(next(iter(rows)))

    with atomic_write(path) as file:
        file.write(b"slot,sd_snr_db,rd_snr_db\n")
        yield record
        for slot in list(rows):
            if any(rows[slot]):
                write(slot)
