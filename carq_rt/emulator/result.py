"""From raw counts to goodput, loss and power, with their sampling error."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from carq_rt.deferred import Floats, np, special
from carq_rt.modes.table import ModeTable

BATCHES = 32
# Student's t at 97.5% for that many batches, so that a usual run need not load SciPy.
_T_QUANTILE = 2.0395134463964078
# The figures of a result, with their names in reports and on axes.
FIGURES = {
    "goodput": "goodput, bit/symbol",
    "plr": "packet loss rate",
    "bler": "first tries that fail",
    "mean_power": "mean power",
    "spectral_efficiency": "spectral efficiency*",
}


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
    values: dict[str, Any] = {}
    intervals, last = {}, snapshots[-1]
    for name, (top, bottom) in ratios.items():
        values[name] = value = float(top.sum() / bottom.sum()) if bottom.sum() else 0.0
        reach = _half_width(top - value * bottom, float(bottom.sum()))
        high = value + reach
        if name in ("plr", "bler"):
            # With few losses the spread says little. Allow for the loss of three more frames.
            high = min(max(high, value + 3 / max(min(last.slots, last.offered), 1)), 1.0)
        intervals[name] = (max(value - reach, 0.0), high)
    counts = ("slots", "offered", "delivered", "lost", "pending")
    return Result(
        **values,
        **{name: getattr(last, name) for name in counts},
        intervals=intervals,
        delay_slots=delay_slots or dict.fromkeys(("median", "p99", "worst")),
        learned=status if status and status["interference"] is not None else None,
    )


def _half_width(residuals: Floats, total: float) -> float:
    if (parts := residuals.size) < 2 or not total:
        return math.inf
    quantile = _T_QUANTILE if parts == BATCHES else float(special.stdtrit(parts - 1, 0.975))
    return quantile * math.sqrt(parts * residuals.var(ddof=1)) / total
