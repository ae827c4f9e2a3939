"""Opening the emulated radio: its settings, its sockets and its channel."""

import socket
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

from carq_rt.deferred import Floats
from carq_rt.emulator.channel import generated_channel, recorded_channel, require_seed
from carq_rt.errors import require_integer, require_number
from carq_rt.record import Record
from carq_rt.scenario.scenario import Scenario
from carq_rt.testbed.nodes.csi_log import recording_csi
from carq_rt.testbed.nodes.zmtp import system_address
from carq_rt.testbed.radio.air import Emulator
from carq_rt.testbed.radio.faults import Faults
from carq_rt.testbed.radio.router import Router
from carq_rt.testbed.radio.slot_cycle import Radio
from carq_rt.testbed.radio.zmq_router import ZmqRouter
from carq_rt.testbed.radio.zmtp_router import ZmtpRouter
from carq_rt.testbed.wire.messages import MAX_COUNT
from carq_rt.testbed.wire.sockets import Sockets
from carq_rt.testbed.wire.status import Publisher

ENDLESS = MAX_COUNT - 2


class RadioSettings(Record, frozen=True, kw_only=True):
    """`scenario` is the true channel. Without `slot_ms` the radio runs in lockstep."""

    scenario: Scenario
    slots: int = ENDLESS
    seed: int = 0
    slot_ms: float | None = None
    faults: Faults = Faults()
    # The SNRs of S-D, R-D and S-R to play, and the file for the reports.
    recordings: tuple[Floats, Floats, Floats | None] | None = None
    record: str | None = None

    def __post_init__(self) -> None:
        require_seed(self.seed)
        require_integer("slots", self.slots, 1, ENDLESS)
        if self.slot_ms is not None:
            require_number("slot-ms", self.slot_ms, 0.01, 60_000)


def open_router(sockets: Sockets, listener: int, libzmq: bool) -> Router:
    """Our own ZMTP wherever a node would use it, otherwise libzmq. `sockets` closes it."""
    address = sockets.endpoints.radio.address
    # ZeroMQ's * means every IPv4 interface.
    direct = system_address(address.replace("tcp://*:", "tcp://0.0.0.0:"))
    if libzmq or direct is None or sockets.endpoints.all_keys():
        return ZmqRouter(sockets, listener)
    if listener < 0:
        listening = sockets.listen(address, *direct)
    else:
        listening = sockets.enter_context(socket.socket(fileno=listener))
    return sockets.enter_context(closing(ZmtpRouter(listening)))


@contextmanager
def open_radio(
    settings: RadioSettings,
    sockets: Sockets,
    required: Sequence[int] = (),
    listener: int = -1,
    libzmq: bool = False,
) -> Iterator[Radio]:
    """A radio ready to `run`, which closes `sockets`. `listener` is a descriptor already bound."""
    scenario, seed = settings.scenario, settings.seed
    with sockets:
        router = open_router(sockets, listener, libzmq)
        channel = (
            recorded_channel(scenario, seed, *settings.recordings)
            if settings.recordings
            else generated_channel(scenario, seed)
        )
        emulator = Emulator(scenario, seed, channel, settings.faults)
        radio = Radio(router, emulator, settings.slot_ms and settings.slot_ms / 1000, required)
        publisher = Publisher(sockets, "radio", radio.status)
        radio.hub.on_tick = publisher.publish_if_due
        if settings.record:
            radio.on_csi.append(sockets.enter_context(recording_csi(settings.record)))
        yield radio
        if not radio.hub.stopping:
            router.finish()
            publisher.publish_final()
