"""Opening the emulated radio: its settings, its sockets and its channel."""

from __future__ import annotations

import socket
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager

from carq_rt.emulator.channel import Floats, generated_channel, recorded_channel, require_seed
from carq_rt.errors import require_integer, require_number
from carq_rt.files.record import Record
from carq_rt.scenario.scenario import Scenario
from carq_rt.testbed.nodes.csi_log import recording_csi
from carq_rt.testbed.radio.air import Emulator
from carq_rt.testbed.radio.faults import Faults
from carq_rt.testbed.radio.hub import Hub
from carq_rt.testbed.radio.slot_cycle import Radio
from carq_rt.testbed.radio.zmq_router import ZmqRouter
from carq_rt.testbed.radio.zmtp_router import ZmtpRouter
from carq_rt.testbed.wire.messages import MAX_COUNT, fingerprint
from carq_rt.testbed.wire.sockets import Sockets
from carq_rt.testbed.wire.status import Publisher

Recordings = tuple[Floats, Floats, Floats | None]
ENDLESS = MAX_COUNT - 2


class RadioSettings(Record, frozen=True, kw_only=True):
    """`scenario` is the true channel. Without `slot_ms` the radio runs in lockstep."""

    scenario: Scenario
    slots: int = ENDLESS
    seed: int = 0
    slot_ms: float | None = None
    faults: Faults = Faults()

    def __post_init__(self) -> None:
        require_seed(self.seed)
        require_integer("slots", self.slots, 1, ENDLESS)
        if self.slot_ms is not None:
            require_number("slot-ms", self.slot_ms, 0.01, 60_000)


def _open_router(stack: ExitStack, sockets: Sockets, listener: int) -> ZmqRouter | ZmtpRouter:
    address = sockets.endpoints.radio.address
    if (system := sockets.system_address(address)) is None:
        return ZmqRouter(sockets, listener)
    listening = sockets.listen(address, system) if listener < 0 else socket.socket(fileno=listener)
    return stack.enter_context(closing(ZmtpRouter(stack.enter_context(listening))))


@contextmanager
def open_radio(
    settings: RadioSettings,
    sockets: Sockets,
    recordings: Recordings | None = None,
    record: str | None = None,
    required: Sequence[int] = (),
    listener: int = -1,
) -> Iterator[Radio]:
    """A radio ready to `run`, which closes `sockets`.

    It writes its reports to `record`. `listener` is a descriptor already bound.
    """
    scenario, seed = settings.scenario, settings.seed
    with ExitStack() as stack:
        stack.callback(sockets.close)
        router = _open_router(stack, sockets, listener)
        channel = (
            recorded_channel(scenario, seed, *recordings)
            if recordings
            else generated_channel(scenario, seed)
        )
        hub = Hub(router, fingerprint(scenario.modes), scenario.relays)
        emulator = stack.enter_context(closing(Emulator(scenario, seed, channel, settings.faults)))
        radio = Radio(hub, emulator, settings.slot_ms and settings.slot_ms / 1000, required)
        publisher = Publisher(sockets, "radio", radio.status)
        radio.exchange.on_tick = publisher.publish_if_due
        if record:
            radio.on_csi.append(stack.enter_context(recording_csi(record)))
        yield radio
        if not radio.exchange.stopping:
            router.finish()
            publisher.publish_final()
