"""What a node says about its attempts to reach its peer."""

from __future__ import annotations

import math
import time

from carq_rt.testbed.wire.drops import log, worth_logging

_UNANSWERED_S = 2.0


class ConnectionLog:
    """`peer` names the other end in the log, and `advice` says why it may turn us away."""

    def __init__(self, address: str, peer: str, advice: str) -> None:
        self.refusal: str | None = None
        self.address, self._peer, self._advice = address, peer, advice
        self._refusals = self._breaks = self._waits = 0
        # An inproc connection has no handshake, and so is never reported as accepted.
        self._waiting_since = math.inf if address.startswith("inproc://") else time.monotonic()

    def note_accepted(self) -> None:
        self.refusal, self._refusals, self._waiting_since = None, 0, math.inf

    def note_closed(self) -> None:
        self._waiting_since = min(self._waiting_since, time.monotonic())

    def note_refused(self) -> None:
        # A single failed handshake may be a peer that was just starting or ending.
        self._refusals += 1
        if self._refusals > 1:
            self.refusal = f"turned away by the {self._peer} at {self.address}: {self._advice}"
            if worth_logging(self._refusals - 1):
                log.error("%s", self.refusal)

    def note_broken(self) -> None:
        """The peer broke the protocol, after a good handshake."""
        self._breaks += 1
        if worth_logging(self._breaks):
            cause = "a message over 8 MiB, or one that is not ZeroMQ"
            log.warning("the %s sent %s; connecting again", self._peer, cause)

    def tick(self, now: float) -> None:
        if now - self._waiting_since > _UNANSWERED_S and not self.refusal:
            self._waiting_since, self._waits = now, self._waits + 1
            if worth_logging(self._waits):
                log.info("no %s at %s has accepted this node yet", self._peer, self.address)
