"""The base of a node's connections to its radio: when to reconnect, and what to log."""

import time
from abc import ABC, abstractmethod

from carq_rt.testbed.wire._native import Station

NO_RADIO = "it may need keys, or not be a radio"
BAD_STREAM = "it sent a message over 8 MiB, or data that is not ZeroMQ"
# In RFC 37, a refused client does not try again. A node does, because someone may correct the
# radio's settings. It waits twice as long after each refusal, within these limits.
_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.25, 2.0


class Uplink(ABC):
    """`advice` says why the peer at `address` may refuse us."""

    def __init__(self, station: Station, address: str, advice: str) -> None:
        self._station, self.address, self._advice = station, address, advice
        self._accepted, self._retry_at, self._refusals = False, 0.0, 0

    @abstractmethod
    def answer_for(self, seconds: float, busy_poll: bool) -> int:
        """Answer what comes within `seconds` at most, and return the count."""

    @abstractmethod
    def tick(self, now: float, busy: bool) -> None:
        """Maintain the connection. `busy` means that messages came since the last tick."""

    @abstractmethod
    def dial(self) -> None:
        """Close the connection, if there is one, and open a new one."""

    @abstractmethod
    def finish(self, linger_ms: int) -> None:
        """Flush the last answers for up to `linger_ms`."""

    def _note_accepted(self) -> None:
        if self._refusals:
            self._station.drops.refusal = None
        self._accepted, self._refusals = True, 0

    def _note_fault(self, fault: str = "") -> None:
        """The peer has broken the protocol, or has refused us in the handshake."""
        drops = self._station.drops
        if self._accepted:
            drops.log_rarely("connecting to %s again, as %s", self.address, fault or BAD_STREAM)
        elif self._refusals:
            # A single failed handshake may be a peer that was just starting or ending.
            why = "; ".join(filter(None, (fault, self._advice)))
            drops.complain("turned away at %s: %s", self.address, why)
        wait_s = min(_FIRST_WAIT_S * 2 ** min(self._refusals, 8), _LONGEST_WAIT_S)
        self._retry_at = time.monotonic() + wait_s
        if not self._accepted:
            self._refusals += 1
        self._accepted = False
