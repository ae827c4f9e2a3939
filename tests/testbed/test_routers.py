"""The radio's ROUTER, on our own ZMTP and on libzmq. Its peers are libzmq, or RFC 37's bytes."""

import os
import socket
import time
from contextlib import ExitStack

import pytest
import zmq
from testbed.rig import PATIENCE_S, wait_until
from testbed.test_zmtp import DEALER_READY, GREETING, framed, libzmq_socket

import carq_rt
from carq_rt.testbed.launcher import Processes
from carq_rt.testbed.radio.server import open_router
from carq_rt.testbed.radio.zmq_router import ZmqRouter
from carq_rt.testbed.radio.zmtp_router import ZmtpRouter
from carq_rt.testbed.wire.endpoints import private_endpoints
from carq_rt.testbed.wire.sockets import Sockets

both = pytest.mark.parametrize("libzmq", [False, True], ids=["own ZMTP", "libzmq"])


class Bench(ExitStack):
    """A router at `address`, or else on ipc, and ways to reach it."""

    def open(self, libzmq=False, address=None):
        self.path = str(Processes(self).folder / "air")
        self.address = address or f"ipc://{self.path}"
        self.router = self.router_at(self.address, libzmq)
        return self.router

    def router_at(self, address, libzmq):
        sockets = Sockets(private_endpoints("inproc://", address), "radio", None, False)
        return open_router(self.enter_context(sockets), -1, libzmq)

    def dealer(self, name):
        opened = libzmq_socket(self, zmq.DEALER)
        opened.reconnect_ivl, opened.heartbeat_ivl, opened.heartbeat_timeout = -1, 5, 60_000
        if name:
            opened.routing_id = name
        opened.connect(self.address)
        return opened

    def raw(self, data):
        """A plain socket that has sent `data`."""
        opened = self.enter_context(socket.socket(socket.AF_UNIX))
        opened.connect(self.path)
        opened.sendall(data)
        opened.setblocking(False)
        return opened

    def receive(self):
        end = time.monotonic() + PATIENCE_S
        while (received := self.router.receive_from(0.1)) is None:
            assert time.monotonic() < end
        return received

    def passed(self, sender, *parts):
        sender.send_multipart(parts)
        return self.receive()

    def read_to_end(self, opened):
        """All that the router sends on a plain socket before it closes that."""
        data, end = bytearray(), time.monotonic() + PATIENCE_S
        while time.monotonic() < end:
            assert self.router.receive_from(0.001) is None
            try:
                if not (part := opened.recv(1 << 20)):
                    return data
                data += part
            except BlockingIOError:
                pass
        pytest.fail("the connection stayed open")


@pytest.fixture
def bench():
    with Bench() as opened:
        yield opened


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def ready(*properties):
    listed = (bytes([len(key)]) + key + len(value).to_bytes(4) + value for key, value in properties)
    command = b"\x05READY" + b"".join(listed)
    return bytes([4, len(command)]) + command


@both
@pytest.mark.parametrize("transport", ["ipc", "tcp"])
def test_it_serves_libzmqs_dealers(bench, libzmq, transport):
    router = bench.open(libzmq, f"tcp://localhost:{free_port()}" if transport == "tcp" else None)
    assert type(router) is (ZmqRouter if libzmq else ZmtpRouter)
    assert not router.send_to(b"source", b"to nobody")
    first = bench.dealer(b"source")
    assert bench.passed(first, bytes(5 << 20)) == (b"source", bytes(5 << 20))
    assert bench.passed(first, b"in", bytes(200_000), b"parts") == (b"source", b"")
    assert bench.passed(first, b"whole") == (b"source", b"whole")
    assert bench.passed(bench.dealer(b""), b"nameless")[1] == b"nameless"
    second = bench.dealer(b"source")
    assert bench.passed(second, b"mine now") == (b"source", b"mine now")
    assert router.refusals() == []
    assert router.send_to(b"source", bytes(5 << 20))
    wait_until(lambda: router.receive_from(0) or second.poll(0))
    assert second.recv() == bytes(5 << 20)


def test_inproc_gets_libzmq(bench):
    assert type(bench.open(address=f"inproc://{os.urandom(8).hex()}")) is ZmqRouter


def test_the_bytes_of_a_handshake_and_of_a_connection_that_loses_its_name(bench):
    router = bench.open()
    first = bench.raw(GREETING + DEALER_READY + b"\x04\x0d\x04PING\0\0DEALER" + framed(b"one"))
    assert bench.receive() == (b"source", b"one")
    assert router.send_to(b"source", b"answer")
    # Names of properties have no case and no order, and unknown ones are ignored.
    properties = (b"IDENTITY", b"source"), (b"X-Note", b"\x08Identity"), (b"socket-type", b"DEALER")
    bench.raw(GREETING + ready(*properties) + framed(b"two"))
    assert bench.receive() == (b"source", b"two")
    assert bench.read_to_end(first) == (
        GREETING
        + ready((b"Socket-Type", b"ROUTER"), (b"Identity", b""))
        + b"\x04\x0b\x04PONGDEALER"
        + framed(b"answer")
    )


@pytest.mark.parametrize(
    ("stream", "why"),
    [
        (b"GET / HTTP/1.1".ljust(64), "ZMTP 3"),
        (GREETING.replace(b"NULL\0", b"CURVE"), "CURVE"),
        (GREETING + ready((b"Socket-Type", b"SUB"), (b"Identity", b"source")), "socket type"),
        (GREETING + DEALER_READY.replace(b"\x06source", b"\x07source"), "socket type"),
        (GREETING + framed(b"before READY"), "ZeroMQ"),
    ],
)
def test_a_refused_caller_does_not_disturb_a_node(bench, stream, why):
    router, node = bench.open(), bench.dealer(b"source")
    assert bench.passed(node, b"before") == (b"source", b"before")
    bench.read_to_end(bench.raw(stream))
    (refusal,) = router.refusals()
    assert why in refusal
    assert router.refusals() == []
    assert bench.passed(node, b"after") == (b"source", b"after")


def test_a_caller_that_never_greets_is_closed_after_five_seconds(bench, monkeypatch):
    router, silent = bench.open(), bench.raw(b"")
    router.receive_from(PATIENCE_S)
    with monkeypatch.context() as patch:
        later = time.monotonic() + 5.1
        patch.setattr(time, "monotonic", lambda: later)
        router.refusals()
    assert bench.read_to_end(silent) == GREETING


def test_a_node_that_does_not_read_blocks_neither_the_radio_nor_other_nodes(bench):
    router = bench.open()
    bench.raw(GREETING + DEALER_READY + framed(b"hello"))
    bench.receive()
    assert 128 <= sum(router.send_to(b"source", bytes(100_000)) for _ in range(200)) < 150
    assert bench.passed(bench.dealer(b"relay"), b"here") == (b"relay", b"here")


@both
def test_it_replaces_only_an_unused_socket_file_and_removes_its_own(bench, libzmq):
    path = Processes(bench).folder / "air"
    path.write_text("precious")
    with pytest.raises(carq_rt.InputError, match="a file of that name exists"):
        bench.router_at(f"ipc://{path}", libzmq)
    path.unlink()
    with socket.socket(socket.AF_UNIX) as left_behind:
        left_behind.bind(str(path))
    with Bench() as life:
        life.router_at(f"ipc://{path}", libzmq)
        with Bench() as second, pytest.raises(carq_rt.InputError, match="already in use"):
            second.router_at(f"ipc://{path}", libzmq)
        assert path.exists()
    assert not path.exists()


@both
def test_every_interface_needs_keys_or_insecure(bench, libzmq):
    with pytest.raises(carq_rt.InputError, match="open to other machines"):
        bench.open(libzmq, f"tcp://*:{free_port()}")
