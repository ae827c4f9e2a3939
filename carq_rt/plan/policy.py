"""One node's part of a plan: its table, and how feedback may steer it."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

from carq_rt.errors import InputError
from carq_rt.files.record import Record

MAX_SEGMENTS = 4096
MAX_RUNGS = 64


class Segment(Record, frozen=True, omit_defaults=True):
    """What to do from `from_db`, inclusive, up to the next segment.

    The power is `power_db`, or ``level_db - snr_db`` clipped to the radio's limits. Mode 0 is
    silence and has neither. `per` is the packet error rate that the plan expects here.
    """

    from_db: float
    mode: int
    power_db: float | None = None
    level_db: float | None = None
    per: float | None = None

    def __post_init__(self) -> None:
        self._number("from_db", -1000, 1000)
        self._integer("mode", 0, 255)
        self._number("power_db", -1000, 1000, optional=True)
        self._number("level_db", -1000, 1000, optional=True)
        self._number("per", 0, 1, optional=True)
        powers = (self.power_db is not None) + (self.level_db is not None)
        if self.mode == 0 and powers:
            raise InputError("`mode` 0 is silence and takes neither `power_db` nor `level_db`")
        if self.mode != 0 and powers != 1:
            raise InputError("a segment needs exactly one of `power_db` and `level_db`")


Table = tuple[Segment, ...]


class Steering(Record, frozen=True, kw_only=True, omit_defaults=True):
    """The closed loop's settings. A gain of 0 switches that loop off.

    Parameters
    ----------
    offset_gain_db
        How far the SNR offset falls for each failed packet beyond those expected.
    interval
        The loops act after this many frames, and at once on a frame that failed whole.
    loss_gain
        By what share the expected failures shrink for each lost packet beyond the target.
    max_allowance
        How many times the planned odds of failure the loop may allow while losses are few.
    power_gain
        Rungs climbed for each slot's worth of energy beyond the budget.
    gate_gain_db, willing_share
        The relay's silence threshold moves by this gain to stay willing in this share of slots.
    below_gate
        Segments for SNRs under the node's own table, used once the threshold has come down.
    ladder, home_rung
        Tables from lavish to thrifty. The node's own table goes in at position `home_rung`.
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
    """A node's table. Below its first segment the node is silent."""

    segments: Table
    steering: Steering | None = None

    def __post_init__(self) -> None:
        self._sequence("segments", Segment)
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
        if self.steering and not self.segments:
            raise InputError("`steering` needs a table in `segments`")
        below = self.steering.below_gate if self.steering else ()
        if below and below[-1].from_db >= self.segments[0].from_db:
            raise InputError("`steering.below_gate` must end below the first of `segments`")

    def _named_tables(self) -> Iterator[tuple[str, Table]]:
        yield "segments", self.segments
        if self.steering:
            yield "steering.below_gate", self.steering.below_gate
            for index, table in enumerate(self.steering.ladder):
                yield f"steering.ladder[{index}]", table
