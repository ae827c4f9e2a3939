"""From raw counts to goodput, loss and power, with their sampling error."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from carq_rt.modes.table import ModeTable

if TYPE_CHECKING:
    import numpy as np

BATCHES = 32
FIGURES = ("goodput", "spectral_efficiency", "plr", "mean_power")


class Counters(NamedTuple):
    """Running sums of a link. Airtime is in slots; energy is slots times linear power."""

    slots: int = 0
    offered: int = 0
    delivered: int = 0
    lost: int = 0
    pending: int = 0
    airtime: float = 0.0
    energy: float = 0.0
    eta_sum: float = 0.0
    first_sent: int = 0
    first_failed: int = 0


def add_up(parts: Iterable[Counters]) -> Counters:
    """A link's counters, from the shares that its parts keep."""
    return Counters._make(map(sum, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Result:
    """What a link did. Always, ``offered == delivered + lost + pending``.

    Attributes
    ----------
    goodput, spectral_efficiency, plr, mean_power, bler
        As in a plan's prediction.
    intervals
        The 95% confidence interval of each of those five, by name. It comes from the spread
        between 32 consecutive parts of the run, so it allows for bursts of loss.
    delay_slots
        The `median`, `p99` and `worst` delay of delivered packets. With a full queue, a packet
        arrives as it is first sent.
    learned
        The source's last `Controller.explain`, if it learned its link.
    """

    goodput: float
    spectral_efficiency: float
    plr: float
    mean_power: float
    slots: int
    offered: int
    delivered: int
    lost: int
    pending: int
    intervals: dict[str, tuple[float, float]]
    delay_slots: dict[str, int | None]
    learned: dict[str, Any] | None
    bler: float


def batch_ends(slots: int) -> list[int]:
    """The slot counts at which to take the snapshots that `summarise` wants."""
    return sorted({slots * batch // BATCHES for batch in range(1, BATCHES + 1)} - {0})


def summarise(
    snapshots: Sequence[Counters],
    modes: ModeTable,
    delay_slots: dict[str, int | None] | None = None,
    status: dict[str, Any] | None = None,
) -> Result:
    """The result of a run, given its counters at the end of each of some equal parts.

    `status` holds the fields of the source's last `Controller.explain`.
    """
    # Not at the top: every command imports this module, and a node must start within a second.
    import numpy as np

    slots, offered, delivered, lost, _, airtime, energy, eta_sum, first_sent, first_failed = (
        np.diff(np.array([Counters(), *snapshots], dtype=np.float64), axis=0).T
    )
    ratios = {
        "goodput": (delivered * modes.packet_bits / modes.slot_symbols, airtime),
        "spectral_efficiency": (eta_sum, slots),
        "plr": (lost, offered),
        "mean_power": (energy, airtime),
        "bler": (first_failed, first_sent),
    }
    values, intervals = {}, {}
    for name, (top, bottom) in ratios.items():
        values[name] = value = float(top.sum() / bottom.sum()) if bottom.sum() else 0.0
        reach = _half_width(top - value * bottom, float(bottom.sum()))
        intervals[name] = (max(value - reach, 0.0), value + reach)
    last = snapshots[-1]
    # With few losses the spread says little. Allow for three more frames being lost whole.
    unseen = 3 / max(min(last.slots, last.offered), 1)
    for name in ("plr", "bler"):
        low, high = intervals[name]
        intervals[name] = (low, min(max(high, values[name] + unseen), 1.0))
    return Result(
        **values,
        slots=last.slots,
        offered=last.offered,
        delivered=last.delivered,
        lost=last.lost,
        pending=last.pending,
        intervals=intervals,
        delay_slots=delay_slots or dict.fromkeys(("median", "p99", "worst")),
        learned=status if status and status["interference"] is not None else None,
    )


def _half_width(residuals: np.typing.NDArray[np.float64], total: float) -> float:
    if residuals.size < 2 or not total:
        return math.inf
    from scipy.special import stdtrit

    error = math.sqrt(residuals.size * residuals.var(ddof=1)) / total
    return float(stdtrit(residuals.size - 1, 0.975) * error)
