"""Every datagram that reaches a source's port is counted once."""

import os
import random
import signal
import socket
import sys
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
import zmq
from testbed.in_memory import FIELD, Link, plan_for
from testbed.rig import PATIENCE_S, Rig, wait_until
from testbed.test_datagrams import carrying_datagrams, free_udp_port, udp_socket

from carq_rt.testbed.traffic import udp
from carq_rt.testbed.traffic.datagrams import DatagramSender
from carq_rt.testbed.wire._native import encode
from carq_rt.testbed.wire.messages import SOURCE, Stop

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="only Linux reports its drops"),
    pytest.mark.network,
]


class Bridge(Rig):
    def __init__(self, *radio_options, listening=True):
        super().__init__(plan_for("optimal"))
        (self.outlet, out), self.inlet = udp_socket(self), ("127.0.0.1", free_udp_port())
        self.outlet.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        self.start("radio", *radio_options)
        self.start("relay")
        self.start("destination", "--udp-out", out if listening else f"127.0.0.1:{free_udp_port()}")
        self.start_source()
        self.wait_for(lambda: self.read("source", "slot") > 0)

    def start_source(self):
        self.start("source", "--udp-in", f"127.0.0.1:{self.inlet[1]}")

    def books(self):
        """(offered, dropped at either end, delivered)"""
        source, destination = (self.read(part, "datagrams") for part in ("source", "destination"))
        dropped = source["dropped"] + destination["dropped"]
        return source["offered"], dropped, destination["delivered"]

    def settle(self, sent):
        self.wait_for(lambda: (books := self.books())[0] == sent == sum(books[1:]))
        return self.books()


def test_a_burst_that_overflows_the_socket_is_counted():
    with Bridge() as bridge:
        bridge.running["source"].send_signal(signal.SIGSTOP)
        for _ in range(300):
            bridge.outlet.sendto(bytes(60_000), bridge.inlet)
        bridge.running["source"].send_signal(signal.SIGCONT)
        assert bridge.settle(300)[1] > 200


def test_with_nobody_listening_nothing_counts_as_delivered():
    with Bridge("--phy-loss-db", -40, listening=False) as bridge:
        for _ in range(50):
            bridge.outlet.sendto(b"unheard", bridge.inlet)
        bridge.wait_for(lambda: bridge.books() == (50, 50, 0))
        assert "dropping datagrams for --udp-out" in bridge.log("destination")


@pytest.mark.slow
def test_a_restarted_sources_delays_count_from_its_start():
    with Bridge("--phy-loss-db", -40) as bridge:
        bridge.wait_for(lambda: bridge.read("radio", "slot") > 3000)
        bridge.kill("source")
        bridge.running["radio"].send_signal(signal.SIGSTOP)
        bridge.start_source()
        bridge.read("source", "datagrams")
        bridge.outlet.sendto(b"before its first slot", bridge.inlet)
        bridge.wait_for(lambda: bridge.read("source", "datagrams")["offered"] == 1)
        bridge.running["radio"].send_signal(signal.SIGCONT)
        bridge.settle(1)
        assert bridge.read("destination", "datagrams")["delay_slots"]["worst"] < 100


@pytest.mark.slow
def test_the_books_of_ten_thousand_datagrams_add_up():
    rng, received, done = random.Random(1), [], threading.Event()
    sizes = [int(60_000 ** (rng.random() ** 2)) for _ in range(10_000)]
    sent = [number.to_bytes(2) + rng.randbytes(size) for number, size in enumerate(sizes)]

    def listen():
        while not done.is_set():
            with suppress(TimeoutError):
                received.append(bridge.outlet.recv(65_535))

    with Bridge("--phy-loss-db", 2) as bridge:
        bridge.outlet.settimeout(0.1)
        (listener := threading.Thread(target=listen)).start()
        bridge.callback(listener.join)
        bridge.callback(done.set)
        for number, data in enumerate(sent):
            bridge.outlet.sendto(data, bridge.inlet)
            # Every tenth hundred is a burst.
            time.sleep(0.001 * (number % 1000 >= 100))
        _, dropped, delivered = bridge.settle(len(sent))
        bridge.wait_for(lambda: len(received) == delivered)
    assert received == sorted(set(received) & set(sent))
    assert min(dropped, delivered) > 0


def send_burst(count, size, address):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for _ in range(count):
            sender.sendto(bytes(size), address)


@pytest.mark.parametrize("ending", ["signal", "end of the run"])
def test_a_stop_straight_after_a_burst_counts_all_of_it(ending):
    """The source is suspended, so it finds the burst and the reason to stop together."""
    inlet = "127.0.0.1", free_udp_port()
    with Rig(plan_for("direct")) as rig:
        context = zmq.Context()
        rig.callback(context.destroy, linger=0)
        radio = context.socket(zmq.ROUTER)
        radio.bind(f"ipc://{rig.folder}/air")
        source = rig.start("source", "--udp-in", f"127.0.0.1:{inlet[1]}")
        assert radio.poll(1000 * PATIENCE_S)
        rig.wait_for(lambda: "waiting for the radio" in rig.log("source"))
        source.send_signal(signal.SIGSTOP)
        os.waitpid(source.pid, os.WUNTRACED)
        send_burst(5000, 200, inlet)
        if ending == "signal":
            source.terminate()
        else:
            radio.send_multipart([b"source", encode([Stop(SOURCE, 0, 0)])])
        source.send_signal(signal.SIGCONT)
        counts = rig.last_words("source")["datagrams"]
    # No slot was played, so none has left the queue.
    assert counts["offered"] == counts["dropped"] + counts["pending"] == 5000
    assert min(counts["dropped"], counts["pending"]) > 0


def test_a_flood_does_not_delay_the_end_and_all_that_the_port_took_is_counted():
    sender, port, accepted = DatagramSender(130), free_udp_port(), 0

    def flood():
        nonlocal accepted
        with socket.socket(type=socket.SOCK_DGRAM) as client:
            client.connect(("127.0.0.1", port))
            for _ in range(5_000_000):
                client.send(b"x")
                # On loopback, a refusal is reported before `send` returns.
                if client.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                    return
                accepted += 1

    with ExitStack() as stack:
        udp.bridge(stack, sender, f"127.0.0.1:{port}", False)
        (flooder := threading.Thread(target=flood)).start()
        wait_until(lambda: sender.offered > 5000)
    flooder.join()
    # One may be inside the system at the very moment when the port closes.
    assert accepted - 1 <= sender.offered <= accepted < 5_000_000


def test_the_destinations_last_counts_cover_the_datagrams_that_still_waited():
    link = Link(plan_for("optimal"), truth=FIELD.replace(snr_db=30, phy_loss_db=-40))
    sender, receiver = carrying_datagrams(link)
    for _ in range(1000):
        sender.offer(b"unheard")
    assert sender.counters()["datagrams"] == {"offered": 1000, "dropped": 0, "pending": 1000}
    link.run(400)
    assert sender.counters()["datagrams"]["pending"] == 0
    with ExitStack() as stack:
        udp.bridge(stack, receiver, f"127.0.0.1:{free_udp_port()}", False)
        receiver.finish()
        counts = receiver.counters()["datagrams"]
    assert (counts["delivered"], counts["dropped"], counts["bytes"]) == (0, 1000, 0)


@pytest.mark.parametrize("excess", [0, 1])
def test_a_receive_buffer_that_the_system_limits_is_reported(excess, monkeypatch, caplog):
    limit = int(Path("/proc/sys/net/core/rmem_max").read_text())
    monkeypatch.setattr(udp, "_RECEIVE_BUFFER_BYTES", limit + excess)
    with ExitStack() as stack:
        udp.bridge(stack, DatagramSender(130), f"127.0.0.1:{free_udp_port()}", False)
    assert len(caplog.messages) == excess
    for message in caplog.messages:
        assert f"to {limit} bytes" in message
        assert f"net.core.rmem_max={limit + 1}" in message
