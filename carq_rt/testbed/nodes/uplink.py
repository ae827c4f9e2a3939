"""What a node's ways to its radio share: how soon they call again, and what they say meanwhile."""

from __future__ import annotations

import logging
import time
from abc import ABC, abstractmethod

from carq_rt.testbed.wire._stations import Station
from carq_rt.testbed.wire.zmtp import BAD_STREAM

NO_RADIO = "it may need keys, or not be a radio"
_UNANSWERED_S = 2.0
# RFC 37 has a client that was turned away give up. But a node must outlast a radio that is being
# set right, so it waits twice as long after each refusal, within these limits.
_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.25, 2.0


class Uplink(ABC):
    """`peer` names the other end in the log, and `advice` says why it may turn us away."""

    def __init__(self, station: Station, address: str, peer: str, advice: str) -> None:
        self.refusal: str | None = None
        self._station, self._address, self._advice = station, address, advice
        self._peer, self._log = f"{peer} at {address}", station.drops.log_rarely
        self._retry_at, self._refusals = 0.0, 0
        # An inproc connection has no handshake, and so is never reported as accepted.
        self._accepted, self._reminded_at = address.startswith("inproc://"), time.monotonic()

    @abstractmethod
    def answer_for(self, seconds: float, busy_poll: bool) -> int:
        """Answer what comes within `seconds` at most, and return the count."""

    @abstractmethod
    def dial(self) -> None:
        """Hang up, if there is a call, and make a new one."""

    @abstractmethod
    def finish(self, linger_ms: int) -> None:
        """Give the last answers so long to leave."""

    def tick(self, now: float, busy: bool) -> None:
        """Look after the connection. `busy` means that messages came since the last tick."""
        if self._accepted or self.refusal:
            self._reminded_at = now
        elif now - self._reminded_at > _UNANSWERED_S:
            self._reminded_at = now
            self._log("no %s has accepted this node yet", self._peer, level=logging.INFO)

    def _note_accepted(self) -> None:
        self._accepted, self.refusal, self._refusals = True, None, 0

    def _note_fault(self, fault: str = "") -> None:
        """The peer has broken the protocol, or else has turned us away in the handshake."""
        if self._accepted:
            self._log("connecting to the %s again, as %s", self._peer, fault or BAD_STREAM)
        elif self._refusals:
            # A single failed handshake may be a peer that was just starting or ending.
            why = "; ".join(filter(None, (fault, self._advice)))
            self.refusal = f"turned away by the {self._peer}: {why}"
            self._log("turned away by the %s: %s", self._peer, why, level=logging.ERROR)
        wait_s = min(_FIRST_WAIT_S * 2 ** min(self._refusals, 8), _LONGEST_WAIT_S)
        self._retry_at = time.monotonic() + wait_s
        self._refusals += not self._accepted
        self._accepted = False
