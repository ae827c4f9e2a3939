"""Every datagram that reaches a source's port is counted once."""

import random
import signal
import socket
import sys
import threading
import time
from contextlib import suppress

import pytest
from testbed.in_memory import plan_for
from testbed.rig import Rig
from testbed.test_datagrams import free_udp_port, udp_socket

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells of its drops")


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
