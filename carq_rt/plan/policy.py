"""One node's part of a plan: its tables, and how feedback may steer them."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated

from carq_rt.errors import InputError
from carq_rt.plan.learning import Learning
from carq_rt.record import Record, Within

MAX_SEGMENTS = 4096
MAX_RUNGS = 64
# In the kernel's order.
TABLES = ("segments", "last_try", "via_relay", "via_relay_last_try")
Share = Annotated[float, Within(0, 1)]
_Decibels = Annotated[float, Within(-1000, 1000)]


class Segment(Record, frozen=True, omit_defaults=True):
    """What to do from `from_db`, inclusive, up to the next segment.

    The power is `power_db`, or ``level_db - snr_db`` clipped to the radio's limits. Mode 0 is
    silence and has neither. `per` is the packet error rate that the plan expects here.
    `value` is what the action gains over silence, at the plan's prices, in bits per symbol.
    """

    from_db: _Decibels
    mode: Annotated[int, Within(0, 255)]
    power_db: _Decibels | None = None
    level_db: _Decibels | None = None
    per: Share | None = None
    value: Annotated[float, Within(-1e12, 1e12)] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        powers = (self.power_db is not None) + (self.level_db is not None)
        if self.mode == 0 and powers:
            raise InputError("`mode` 0 is silence and takes neither `power_db` nor `level_db`")
        if self.mode != 0 and powers != 1:
            raise InputError("a segment needs exactly one of `power_db` and `level_db`")


Table = tuple[Segment, ...]


class Steering(Record, frozen=True, kw_only=True, omit_defaults=True):
    """The settings of an outer loop, which shifts the table by an SNR offset.

    Parameters
    ----------
    offset_gain_db
        How far the SNR offset falls for each failed packet beyond those expected.
    interval
        The loop acts after this many frames, and at once if all packets of a frame failed.

    The other fields are found in ``optimal`` plans of format version 1. Such a plan's controllers
    learn instead, starting from its tables and `willing_share`.
    """

    offset_gain_db: Annotated[float, Within(0, 10)]
    interval: Annotated[int, Within(1, 32)] = 1
    loss_gain: Share = 0.0
    max_allowance: Annotated[float, Within(1, 100)] = 1.0
    power_gain: Share = 0.0
    gate_gain_db: Annotated[float, Within(0, 1)] = 0.0
    willing_share: Share = 1.0
    home_rung: Annotated[int, Within(0, MAX_RUNGS)] = 0
    below_gate: Table = ()
    ladder: tuple[Table, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.home_rung <= len(self.ladder) < MAX_RUNGS:
            raise InputError(f"`ladder` must hold from `home_rung` to {MAX_RUNGS - 1} tables")


class Policy(Record, frozen=True, omit_defaults=True):
    """A node's tables. Below a table's first segment the node is silent.

    Parameters
    ----------
    segments
        The usual table, indexed by the report of the node's link to the destination.
    last_try
        If given, it replaces `segments` for a frame with a packet's last transmission.
    via_relay, via_relay_last_try
        The source's tables for frames meant for a relay, indexed by the S-R report. The second is
        for packets that would leave the relay one transmission. The segment with the higher `value`
        is used.
    steering, learning
        At most one of them: an outer loop's settings, or where the learner starts.
    """

    segments: Table
    steering: Steering | None = None
    last_try: Table | None = None
    via_relay: Table | None = None
    via_relay_last_try: Table | None = None
    learning: Learning | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.steering and self.learning:
            raise InputError("a node takes `steering` or `learning`, not both")
        for name, table in self._named_tables():
            if len(table) > MAX_SEGMENTS:
                raise InputError(f"`{name}` must hold at most {MAX_SEGMENTS} segments")
            for index, (low, high) in enumerate(pairwise(table), start=1):
                if low.from_db >= high.from_db:
                    raise InputError(
                        f"`{name}[{index}].from_db` ({high.from_db:g}) must be above "
                        f"the one before it ({low.from_db:g})"
                    )
            for index, segment in enumerate(table if self.steering else ()):
                if segment.mode and (segment.per is None or segment.power_db is None):
                    raise InputError(
                        f"with `steering`, `{name}[{index}]` needs `power_db` and `per`"
                    )
            if self.via_relay is not None and any(s.mode and s.value is None for s in table):
                raise InputError(f"with `via_relay`, each segment of `{name}` needs `value`")
        if self.steering and not self.segments:
            raise InputError("`steering` needs a table in `segments`")
        below = self.steering.below_gate if self.steering else ()
        if below and below[-1].from_db >= self.segments[0].from_db:
            raise InputError("`steering.below_gate` must end below the first of `segments`")

    def _tables(self) -> dict[str, Table]:
        """Those of `TABLES` that the node has."""
        return {name: table for name in TABLES if (table := getattr(self, name)) is not None}

    def _named_tables(self) -> Iterator[tuple[str, Table]]:
        yield from self._tables().items()
        if self.steering:
            yield "steering.below_gate", self.steering.below_gate
            for index, table in enumerate(self.steering.ladder):
                yield f"steering.ladder[{index}]", table
