"""What a node says about its attempts to reach its peer, and how soon it tries again."""

from __future__ import annotations

import math
import time

from carq_rt.testbed.wire.drops import log, worth_logging

BAD_STREAM = "it sent a message over 8 MiB, or one that is no ZeroMQ"
_UNANSWERED_S = 2.0
# RFC 37 has a client that was turned away give up. But a node must outlast a radio that is being
# set right, so it waits twice as long after each refusal, within these limits.
_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.25, 2.0


class ConnectionLog:
    """`peer` names the other end in the log, and `advice` says why it may turn us away."""

    def __init__(self, address: str, peer: str, advice: str) -> None:
        self.refusal: str | None = None
        self.address, self._peer, self._advice = address, peer, advice
        self.retry_at = 0.0
        self._refusals = self._breaks = self._waits = 0
        # An inproc connection has no handshake, and so is never reported as accepted.
        self._waiting_since = math.inf if address.startswith("inproc://") else time.monotonic()

    def note_accepted(self) -> None:
        self.refusal, self._refusals, self._waiting_since = None, 0, math.inf

    def note_closed(self) -> None:
        self._waiting_since = min(self._waiting_since, time.monotonic())

    def note_refused(self, fault: str = "") -> None:
        wait_s = min(_FIRST_WAIT_S * 2 ** min(self._refusals, 8), _LONGEST_WAIT_S)
        self.retry_at, self._refusals = time.monotonic() + wait_s, self._refusals + 1
        # A single failed handshake may be a peer that was just starting or ending.
        if self._refusals > 1:
            why = "; ".join(filter(None, (fault, self._advice)))
            self.refusal = f"turned away by the {self._peer} at {self.address}: {why}"
            if worth_logging(self._refusals - 1):
                log.error("%s", self.refusal)

    def note_broken(self, fault: str = BAD_STREAM) -> None:
        """The peer broke the protocol, after a good handshake."""
        self.retry_at, self._breaks = time.monotonic() + _FIRST_WAIT_S, self._breaks + 1
        if worth_logging(self._breaks):
            log.warning("connecting to the %s again, as %s", self._peer, fault)

    def tick(self, now: float) -> None:
        if now - self._waiting_since > _UNANSWERED_S and not self.refusal:
            self._waiting_since, self._waits = now, self._waits + 1
            if worth_logging(self._waits):
                log.info("no %s at %s has accepted this node yet", self._peer, self.address)
