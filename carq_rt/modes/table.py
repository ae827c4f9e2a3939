"""Modulation and coding modes, and their packet error rates."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any

from msgspec.structs import replace

from carq_rt.deferred import Floats, np
from carq_rt.errors import InputError, require_integer, require_number
from carq_rt.record import Record, Within

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

MAX_MODES = 63
MAX_FRAME_PACKETS = 1024
MAX_SLOT_SYMBOLS = 1 << 30
# Shorter LDPC blocks fail by their few low-weight codewords, which the model leaves out.
MIN_LDPC_PACKET_BITS = 100
SNR_LIMIT_DB = 200.0
SnrDb = Annotated[float, Within(-SNR_LIMIT_DB, SNR_LIMIT_DB)]


def whole_packets(symbols: Any, rate: Any, packet_bits: int) -> Any:
    """How many packets fit in `symbols` at `rate`, for numbers or arrays."""
    # A rate such as 2/3 is written with a few digits; it must not cost a whole packet.
    return (symbols * rate / packet_bits + 1e-3) // 1


class Mode(Record, frozen=True, kw_only=True, omit_defaults=True):
    """One modulation and coding mode, with an exponential or a tabulated error curve.

    Parameters
    ----------
    name
        A label for reports.
    rate
        Information bits per symbol. A controller with no plan takes any unit, such as bit/s.
    a, g
        ``PER = min(1, a * exp(-g * snr))`` with `snr` linear: equation (1).
    snr_db, per
        Points of a tabulated curve, joined by straight lines in log PER. Below the first point
        the PER is 1. Past the last, the final slope continues.
    measured_db
        The lowest and highest SNR that measurements cover, if the curve comes from any.
    group
        A name or number for modes that work or fail together, such as those of two streams. A
        learning controller applies what it learns about one of them to all.

    Examples
    --------
    >>> mode = Mode(name="QPSK", rate=1.0, snr_db=(2.0, 4.0), per=(1e-1, 1e-3))
    >>> round(float(mode.error_rate(3.0)), 6)
    0.01
    """

    name: str
    rate: Annotated[float, Within(1e-300, 1e300)]
    a: Annotated[float, Within(1e-12, 1e300)] | None = None
    g: Annotated[float, Within(1e-12, 1e12)] | None = None
    snr_db: tuple[SnrDb, ...] = ()
    per: tuple[Annotated[float, Within(1e-300, 1)], ...] = ()
    measured_db: tuple[SnrDb, SnrDb] | None = None
    group: int | str | None = None

    def __post_init__(self) -> None:
        self._store("name", str(self.name))
        if 0 in self.per:
            raise InputError("`per` cannot be 0; leave that point out, or use `carq-rt modes fit`")
        if not (self.group is None or isinstance(self.group, str)):
            self._store("group", require_integer("group", self.group, 0, 1 << 30))
        super().__post_init__()
        if (ends := self.measured_db) is not None and (len(ends) != 2 or ends[0] > ends[1]):
            raise InputError("`measured_db` must be the lowest SNR, then the highest")
        tabulated = bool(self.snr_db or self.per)
        if (self.a is None, self.g is None) != (tabulated, tabulated):
            raise InputError(f"mode `{self.name}` needs either `a` and `g`, or `snr_db` and `per`")
        if tabulated and not len(self.snr_db) == len(self.per) >= 2:
            raise InputError("`snr_db` and `per` must be equally long, with two points or more")
        if any(left >= right for left, right in pairwise(self.snr_db)):
            raise InputError("`snr_db` must rise from point to point")
        if any(left < right for left, right in pairwise(self.per)):
            raise InputError("`per` must not rise with SNR; `carq-rt modes fit` smooths raw data")

    def error_rate(self, snr_db: ArrayLike) -> Floats:
        """The packet error rate at each received SNR, in dB."""
        snr = np.clip(np.asarray(snr_db, dtype=np.float64), -2 * SNR_LIMIT_DB, 2 * SNR_LIMIT_DB)
        if self.a is not None and self.g is not None:
            log_per = math.log(self.a) - self.g * np.exp(snr * (math.log(10) / 10))
        else:
            log_per = np.interp(snr, self.snr_db, np.log(self.per), left=0.0)
            log_per = log_per + self._final_slope() * np.maximum(snr - self.snr_db[-1], 0.0)
        return np.asarray(np.exp(np.clip(log_per, -200.0, 0.0)))

    def required_snr_db(self, per: float) -> float:
        """The SNR at which the error rate has fallen to `per`; infinite if it never does."""
        if self.a is not None and self.g is not None:
            linear = math.log(self.a / per) / self.g
            return 10 * math.log10(linear) if linear > 0 else -SNR_LIMIT_DB
        if per >= self.per[0]:
            return self.snr_db[0]
        for (low_db, high_db), (upper, lower) in zip(
            pairwise(self.snr_db), pairwise(self.per), strict=True
        ):
            if per >= lower:
                share = math.log(upper / per) / math.log(upper / lower)
                return low_db + share * (high_db - low_db)
        slope = self._final_slope()
        return self.snr_db[-1] + math.log(per / self.per[-1]) / slope if slope else math.inf

    def _final_slope(self) -> float:
        return math.log(self.per[-1] / self.per[-2]) / (self.snr_db[-1] - self.snr_db[-2])


class ModeTable(Record, frozen=True, kw_only=True):
    """The modes of one radio. They count from 1, in the order given; mode 0 is silence.

    Parameters
    ----------
    name
        A label for reports.
    packet_bits
        The packet length that the error curves hold for.
    slot_symbols
        Symbols in a source frame. A frame carries as many whole packets as fit. The default, 0,
        stands for ``4 * packet_bits``, or for one packet of the slowest mode if that is longer.

    Examples
    --------
    >>> ModeTable(name="one", modes=(Mode(name="QPSK", rate=1.5, a=67.6, g=1.69),)).frame_packets()
    (0, 6)
    """

    name: str
    packet_bits: Annotated[int, Within(8, 1 << 20)] = 1080
    slot_symbols: Annotated[int, Within(0, MAX_SLOT_SYMBOLS)] = 0
    modes: tuple[Mode, ...]

    def __post_init__(self) -> None:
        self._store("name", str(self.name))
        super().__post_init__()
        if not 1 <= len(self.modes) <= MAX_MODES:
            raise InputError(f"`modes` must hold 1 to {MAX_MODES} modes, not {len(self.modes)}")
        if self.slot_symbols == 0:
            self._store("slot_symbols", max(4 * self.packet_bits, self._slowest_packet_symbols()))

    def _slowest_packet_symbols(self) -> int:
        slowest = min(mode.rate for mode in self.modes)
        return math.ceil(min(self.packet_bits / slowest, MAX_SLOT_SYMBOLS))

    def _framing_fault(self) -> str | None:
        """Why a plan cannot put these modes' packets in slots. With no plan that does no harm."""
        for mode in self.modes:
            if not 1e-3 <= mode.rate <= 64:
                return (
                    f"a plan needs each `rate` in bits per symbol, from 0.001 to 64, and mode "
                    f"`{mode.name}` has {mode.rate:g}; divide the rates by the symbol rate"
                )
        packets = self.frame_packets()[1:]
        if min(packets) < 1:
            longest = self._slowest_packet_symbols()
            return f"`slot_symbols` must be at least {longest} to fit the slowest mode"
        if max(packets) > MAX_FRAME_PACKETS:
            return (
                f"`slot_symbols` gives frames of {max(packets)} packets; "
                f"the limit is {MAX_FRAME_PACKETS}"
            )
        return None

    def frame_packets(self, slots: float = 1.0) -> tuple[int, ...]:
        """How many whole packets fit in `slots`, indexed by mode number."""
        symbols = slots * self.slot_symbols
        return (0, *(int(whole_packets(symbols, m.rate, self.packet_bits)) for m in self.modes))

    def with_overhead(self, symbols: float) -> ModeTable:
        """The table for a radio whose every packet costs `symbols` more, whatever its mode.

        Preambles, ACKs and back-off make fast modes worth less than their rates. Each rate becomes
        ``packet_bits / (packet_bits / rate + symbols)``, and a slot grows to hold 32 packets of the
        slowest mode or more, so that whole packets do not round those rates away.

        Examples
        --------
        >>> qpsk = Mode(name="QPSK", rate=1.5, a=67.6, g=1.69)
        >>> ModeTable(name="one", modes=(qpsk,)).with_overhead(360).modes[0].rate
        1.0
        """
        symbols = require_number("symbols", symbols, 0, 500 * self.packet_bits)
        lengths = [self.packet_bits / mode.rate + symbols for mode in self.modes]
        slot_symbols = math.ceil(min(32 * max(lengths), (MAX_FRAME_PACKETS - 1) * min(lengths)))
        modes = tuple(
            replace(mode, rate=self.packet_bits / length)
            for mode, length in zip(self.modes, lengths, strict=True)
        )
        return replace(self, modes=modes, slot_symbols=max(slot_symbols, self.slot_symbols))

    def _group_numbers(self) -> list[int]:
        """For each mode, 0 if it has no group, and else the number of that group's first mode."""
        groups = [mode.group for mode in self.modes]
        return [0 if group is None else 1 + groups.index(group) for group in groups]

    def most_robust(self) -> int:
        """The number of the mode that needs the least SNR for a PER of 10%."""
        needs = [mode.required_snr_db(0.1) for mode in self.modes]
        return 1 + needs.index(min(needs))
