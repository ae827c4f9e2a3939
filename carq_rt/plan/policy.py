"""One node's part of a plan: its tables, and how feedback may steer them."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

from carq_rt.errors import InputError
from carq_rt.files.record import Record
from carq_rt.plan.learning import Learning

MAX_SEGMENTS = 4096
MAX_RUNGS = 64
# In the kernel's order.
TABLES = ("segments", "last_try", "via_relay", "via_relay_last_try")


class Segment(Record, frozen=True, omit_defaults=True):
    """What to do from `from_db`, inclusive, up to the next segment.

    The power is `power_db`, or ``level_db - snr_db`` clipped to the radio's limits. Mode 0 is
    silence and has neither. `per` is the packet error rate that the plan expects here.
    `value` is what the action gains over silence, at the plan's prices, in bits per symbol.
    """

    from_db: float
    mode: int
    power_db: float | None = None
    level_db: float | None = None
    per: float | None = None
    value: float | None = None

    def __post_init__(self) -> None:
        self._number("from_db", -1000, 1000)
        self._integer("mode", 0, 255)
        self._number("power_db", -1000, 1000, optional=True)
        self._number("level_db", -1000, 1000, optional=True)
        self._number("per", 0, 1, optional=True)
        self._number("value", -1e12, 1e12, optional=True)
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
        The loop acts after this many frames, and at once on a frame that failed whole.

    The other fields are found in ``optimal`` plans of format version 1. Such a plan's controllers
    learn instead, starting from its tables and `willing_share`.
    """

    offset_gain_db: float
    interval: int = 1
    loss_gain: float = 0.0
    max_allowance: float = 1.0
    power_gain: float = 0.0
    gate_gain_db: float = 0.0
    willing_share: float = 1.0
    home_rung: int = 0
    below_gate: Table = ()
    ladder: tuple[Table, ...] = ()

    def __post_init__(self) -> None:
        self._number("offset_gain_db", 0, 10)
        self._integer("interval", 1, 32)
        self._number("max_allowance", 1, 100)
        for name in ("loss_gain", "power_gain", "gate_gain_db", "willing_share"):
            self._number(name, 0, 1)
        self._sequence("below_gate", Segment)
        self._sequence("ladder", tuple)
        if len(self.ladder) >= MAX_RUNGS:
            raise InputError(f"`ladder` must hold fewer than {MAX_RUNGS} tables")
        self._integer("home_rung", 0, len(self.ladder))


class Policy(Record, frozen=True, omit_defaults=True):
    """A node's tables. Below a table's first segment the node is silent.

    Parameters
    ----------
    segments
        By the report of the node's link to the destination.
    last_try
        In its place, if given, for a frame with a packet's last transmission.
    via_relay, via_relay_last_try
        For the source, by the S-R report: frames meant for a relay. The second is for packets
        that would leave the relay one transmission. The segment with the higher `value` is used.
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
        for name in TABLES:
            if name == "segments" or getattr(self, name) is not None:
                self._sequence(name, Segment)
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

    def _named_tables(self) -> Iterator[tuple[str, Table]]:
        for name in TABLES:
            if (table := getattr(self, name)) is not None:
                yield name, table
        if self.steering:
            yield "steering.below_gate", self.steering.below_gate
            for index, table in enumerate(self.steering.ladder):
                yield f"steering.ladder[{index}]", table
