"""The frames that a system sent, in order of time."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from carq_rt.deferred import Floats, Indices
from carq_rt.files.tables.cell_notation import is_number, printable
from carq_rt.files.tables.table import Mask, Texts
from carq_rt.modes.table import ModeTable

# Long passes take this many frames at a time, which keeps their memory small.
BLOCK_FRAMES = 20_000


@dataclass(frozen=True)
class FrameLog:
    """Each array has an entry for each frame.

    `mode` counts from 1 in `table`. `sent` and `failed` count packets, and are 0 for a frame that
    had no ACK. `power_db` is relative to the log's mean power, and `snr_db` is at that mean power,
    or NaN. `has_reports` says that each SNR was certainly known before its frame was sent.
    """

    table: ModeTable
    mode: Indices
    snr_db: Floats
    power_db: Floats
    sent: Indices
    failed: Indices
    has_curves: bool = True
    has_reports: bool = False
    slot: Floats | None = None
    chosen_by: Texts | None = None

    def __len__(self) -> int:
        return len(self.mode)

    def __getitem__(self, frames: slice | Indices) -> Self:
        columns: dict[str, Any] = {
            name: value[frames]
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray | Texts)
        }
        return replace(self, **columns)

    @property
    def answered(self) -> Mask:
        return self.sent > 0

    @property
    def mode_labels(self) -> list[str]:
        """Each mode's number, with its name if that says more."""
        names = (printable(mode.name) for mode in self.table.modes)
        return [
            name if name == str(number) else f"{number}: {'logged as ' * is_number(name)}{name}"
            for number, name in enumerate(names, 1)
        ]

    @property
    def rates(self) -> Floats:
        """By mode number. Mode 0 is silence."""
        return np.array([0.0, *(mode.rate for mode in self.table.modes)])

    @property
    def delivery(self) -> Floats:
        """The share of each frame's packets that got through, or 0 if it had no ACK."""
        return np.asarray((self.sent - self.failed) / np.maximum(self.sent, 1))

    @property
    def bits(self) -> Floats:
        """The bits per symbol that each frame delivered."""
        return np.asarray(self.rates[self.mode] * self.delivery)

    @property
    def goodput(self) -> float:
        return float(self.bits.sum() / max(self.answered.sum(), 1))

    def sum_by_mode(self, values: NDArray[Any]) -> Floats:
        """Indexed by mode number."""
        return np.bincount(self.mode, values, len(self.table.modes) + 1).astype(np.float64)

    def share_by_mode(self) -> Floats:
        return self.sum_by_mode(np.ones(len(self))) / len(self)

    def delivery_by_mode(self) -> Floats:
        """The mean over a mode's frames that have an outcome, or NaN."""
        frames = self.sum_by_mode(self.answered)
        return self.sum_by_mode(self.delivery) / np.where(frames > 0, frames, np.nan)

    def failing_modes(self) -> Mask:
        """By mode number: tried often, with almost no success."""
        return self.sum_by_mode(self.delivery) < 0.1 * (self.sum_by_mode(self.answered) - 10)
