"""The radio's side of docs/wire.md: the slot cycle, in lockstep with three nodes."""

from __future__ import annotations

import secrets
import time
from collections.abc import Callable

import wire
import zmq
from air import Air
from wire import DESTINATION, RELAY, ROLES, SOURCE

_TIMEOUT_S = 60
_TICK_MS = 100


class Radio:
    """Listens at `address`. It calls `check` while it waits, which may raise to end the wait."""

    def __init__(self, address: str, check: Callable[[], None]) -> None:
        self._check = check
        self._hello = wire.hello(secrets.randbits(32))
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.bind(address)

    def run(self, air: Air, slots: int, progress: Callable[[int], None]) -> tuple[int, int]:
        """Play `slots` slots and stop the nodes. Gives the packets delivered and lost."""
        self._gather()
        received = overheard = b""
        for slot in range(slots):
            progress(slot)
            reports = wire.csi(SOURCE, slot, air.report("sd", slot))
            if slot:
                reports += wire.csi(RELAY, slot - 1, air.report("rd", slot - 1))
            feedback = self._ask(DESTINATION, received + reports)
            received = b""
            if slot:
                (received,) = air.carry(self._frame(RELAY, slot - 1, overheard + feedback), "rd")
            direct, overheard = air.carry(self._frame(SOURCE, slot, feedback), "sd", "sr")
            received += direct
        last_feedback = self._ask(DESTINATION, received + wire.stop(slots))
        self._send(SOURCE, last_feedback)
        self._send(RELAY, last_feedback)
        nack = next(message for message in wire.split(last_feedback) if message.kind == wire.NACK)
        return wire.totals(nack)

    def close(self) -> None:
        self._context.destroy(linger=0)

    def _gather(self) -> None:
        absent = set(range(len(ROLES)))
        deadline = time.monotonic() + _TIMEOUT_S
        while absent:
            node, _ = self._receive(min(absent), deadline)
            self._send(node, self._hello)
            absent.discard(node)

    def _frame(self, node: int, slot: int, feedback: bytes) -> wire.Frame:
        message = next(wire.split(self._ask(node, feedback)))
        if (message.kind, message.slot) != (wire.FRAME, slot):
            raise ValueError(f"the {ROLES[node]} did not answer with a frame for slot {slot}")
        return wire.open_frame(message)

    def _ask(self, node: int, data: bytes) -> bytes:
        self._send(node, data)
        deadline = time.monotonic() + _TIMEOUT_S
        while True:
            sender, answer = self._receive(node, deadline)
            # A node repeats its HELLO whenever the modem keeps it waiting.
            if sender == node and next(wire.split(answer)).kind != wire.HELLO:
                return answer

    def _send(self, node: int, data: bytes) -> None:
        self._socket.send_multipart([ROLES[node].encode(), data])

    def _receive(self, awaited: int, deadline: float) -> tuple[int, bytes]:
        # The other nodes' HELLOs keep coming, so only `check` can tell that one has died.
        while time.monotonic() < deadline:
            self._check()
            if self._socket.poll(_TICK_MS):
                name, data = self._socket.recv_multipart()
                return ROLES.index(name.decode()), data
        raise TimeoutError(f"the {ROLES[awaited]} has not answered for {_TIMEOUT_S} s")
