"""ZMTP without libzmq. The bytes are written out from RFC 37, and libzmq is the other peer."""

import random
import select
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack

import pytest
import zmq
from testbed.garbage import mutated
from testbed.in_memory import plan_for
from testbed.rig import PATIENCE_S, serving, wait_until

import carq_rt
from carq_rt.testbed.launcher import Processes
from carq_rt.testbed.nodes.zmtp import ZmtpConnection
from carq_rt.testbed.wire._native import decode, encode
from carq_rt.testbed.wire.endpoints import private_endpoints
from carq_rt.testbed.wire.messages import Csi, Frame

GREETING = b"\xff" + bytes(8) + b"\x7f\x03\x01NULL" + bytes(48)
ROUTER_READY = b"\x04\x1c\x05READY\x0bSocket-Type\0\0\0\x06ROUTER"
DEALER_READY = b"\x04\x2f\x05READY\x0bSocket-Type\0\0\0\x06DEALER\x08Identity\0\0\0\x06source"


class Pair(ExitStack):
    """A connection, and the other end of its socket."""

    def __init__(self) -> None:
        super().__init__()
        ours, self.peer = map(self.enter_context, socket.socketpair())
        self.connection = ZmtpConnection(ours, b"source", b"hello")

    def feed(self, data: bytes, step: int = 4096) -> list[bytes]:
        """The messages in `data`, when it comes `step` bytes at a time."""
        messages = []
        for start in range(0, len(data), step):
            if self.connection.descriptor >= 0:
                self.peer.sendall(data[start : start + step])
                self.connection.wait(0, False)
                messages += iter(self.connection.take, None)
        return messages


def framed(data: bytes) -> bytes:
    size = len(data)
    return (b"\2" + size.to_bytes(8) if size > 255 else bytes([0, size])) + data


def test_the_bytes_of_a_handshake_a_heartbeat_and_messages():
    with Pair() as pair:
        assert not pair.connection.send(b"early")
        pair.feed(GREETING + ROUTER_READY + b"\x04\x0a\x04PING\0\x05abc")
        assert all(map(pair.connection.send, (b"", b"x" * 255, b"y" * 256)))
        assert pair.peer.recv(4096) == (
            GREETING
            + DEALER_READY
            + b"\0\5hello"
            + b"\x04\x08\x04PONGabc"
            + (b"\0\0" + b"\0\xff" + b"x" * 255 + b"\2\0\0\0\0\0\0\1\0" + b"y" * 256)
        )


@pytest.mark.parametrize("step", [1, 7, 4096])
def test_messages_come_whole_however_the_stream_is_cut(step):
    rng = random.Random(step)
    messages = [rng.randbytes(size) for size in (0, 1, 255, 256, 70_000, 41)]
    with Pair() as pair:
        assert (
            pair.feed(GREETING + ROUTER_READY + b"".join(map(framed, messages)), step) == messages
        )


@pytest.mark.parametrize(
    "stream",
    [
        b"HTTP/1.1 400 Bad Request".ljust(64),
        GREETING.replace(b"NULL\0", b"CURVE"),
        GREETING.replace(b"\x03\x01", b"\x01\x06"),
        GREETING + b"\x04\x19\x05READY\x0bSocket-Type\0\0\0\x03PUB",
        GREETING + ROUTER_READY.replace(b"\x06", b"\x07"),
        GREETING + b"\x04\x07\x05ERROR\0",
        GREETING + framed(b"before READY"),
        GREETING + ROUTER_READY + b"\x08\0",
        GREETING + ROUTER_READY + b"\x05\x07\x04PING\0\0",
        GREETING + ROUTER_READY + b"\x04\x07\x05ERROR\0",
        GREETING + ROUTER_READY + b"\2" + ((8 << 20) + 1).to_bytes(8),
        GREETING + ROUTER_READY + b"\2" + b"\xff" * 8,
    ],
)
def test_a_peer_that_breaks_the_protocol_is_hung_up_on(stream):
    with Pair() as pair:
        assert pair.feed(stream + framed(b"unread")) == []
        assert (bool(pair.connection.fault), pair.connection.descriptor) == (True, -1)


def test_no_mutation_of_a_stream_is_fatal():
    rng, outcomes = random.Random(1), set()
    parts = [GREETING, ROUTER_READY, b"\x04\x07\x04PING\0\0", framed(bytes(300)), framed(b"last")]
    for _ in range(5000):
        stream = b"".join(mutated(rng, part) if rng.random() < 0.3 else part for part in parts)
        with Pair() as pair:
            messages = pair.feed(stream, rng.choice([3, 50, 4096]))
            assert all(message in stream for message in messages)
            outcomes.add((bool(pair.connection.fault), bool(messages)))
    assert len(outcomes) == 4


def test_a_peer_that_does_not_read_fills_a_bounded_queue_and_then_gets_all_of_it():
    with Pair() as pair:
        pair.feed(GREETING + ROUTER_READY)
        messages = [bytes([number]) * 100_000 for number in range(200)]
        accepted = list(filter(pair.connection.send, messages))
        assert 128 <= len(accepted) < 150
        expected = GREETING + DEALER_READY + b"".join(map(framed, [b"hello", *accepted]))
        received = bytearray()
        while len(received) < len(expected):
            pair.connection.wait(0, False)
            received += pair.peer.recv(1 << 20)
        assert received == expected


def test_a_silent_peer_is_given_five_seconds():
    with Pair() as pair:
        pair.connection.expire(time.monotonic() - 1)
        assert pair.connection.descriptor >= 0
        pair.connection.expire(time.monotonic() + 5.1)
        assert pair.connection.descriptor == -1


@pytest.mark.parametrize(
    ("after", "unread", "seconds", "closed"),
    [
        (b"", b"", 29, False),
        (b"", b"", 31, True),
        (framed(b"news"), b"", 31, False),
        (b"", framed(b"news"), 31, False),
        (b"\x04\x07\x04PING\0\0", b"", 1e6, False),
    ],
)
def test_silence_past_a_pings_time_to_live_ends_the_connection(after, unread, seconds, closed):
    with Pair() as pair:
        pair.feed(GREETING + ROUTER_READY + b"\x04\x07\x04PING" + (300).to_bytes(2) + after)
        pair.peer.sendall(unread)
        pair.connection.expire(time.monotonic() + seconds)
        assert (pair.connection.descriptor == -1) == closed


@pytest.fixture
def stack() -> Iterator[ExitStack]:
    with ExitStack() as opened:
        yield opened


def libzmq_socket(stack: ExitStack, kind: int) -> zmq.Socket:
    opened = stack.enter_context(stack.enter_context(zmq.Context()).socket(kind))
    opened.linger, opened.rcvtimeo = 0, 1000 * PATIENCE_S
    return opened


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", None])
def test_one_descriptor_serves_from_radio_to_radio(stack, host):
    prefix = f"ipc://{Processes(stack).folder}/"
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    places = private_endpoints(prefix, host and f"tcp://{host}:{port}")
    node = stack.enter_context(carq_rt.Node(plan_for("paper"), "source", places))
    descriptor = node.fileno()
    for slot in range(3):
        with ExitStack() as life:
            radio = libzmq_socket(life, zmq.ROUTER)
            radio.bind(places.radio.address.replace("localhost", "127.0.0.1"))
            wait_until(lambda radio=radio: node.poll() or radio.poll(0))
            radio.send_multipart([b"source", encode([Csi(0, 0, slot, 10.0)])])
            while node.status()["slot"] != slot:
                assert select.select([descriptor], [], [], PATIENCE_S)[0]
                node.poll()
            while type(answer := decode(radio.recv_multipart()[1])[0]) is not Frame:
                pass
            assert answer.slot == slot
    assert node.status()["refusal"] is None


@pytest.mark.parametrize("libzmq", [False, True])
@pytest.mark.parametrize("kind", ["keyed", "publisher"])
def test_a_node_says_that_it_is_turned_away(stack, kind, libzmq):
    places, _ = Processes(stack).endpoints("ipc")
    other = libzmq_socket(stack, zmq.ROUTER if kind == "keyed" else zmq.PUB)
    if kind == "keyed":
        other.curve_secretkey, other.curve_server = zmq.curve_keypair()[1], True
    other.bind(places.radio.address)
    node = stack.enter_context(
        serving(carq_rt.Node(plan_for("paper"), "source", places, libzmq=libzmq))
    )
    wait_until(lambda: "it may need keys, or not be a radio" in str(node.status()["refusal"]))


def test_a_host_that_only_waits_on_the_descriptor_reaches_its_radio(stack):
    places = private_endpoints(f"ipc://{Processes(stack).folder}/")
    radio = libzmq_socket(stack, zmq.ROUTER)
    radio.bind(places.radio.address)
    node = stack.enter_context(carq_rt.Node(plan_for("paper"), "source", places))
    assert select.select([node.fileno()], [], [], PATIENCE_S)[0]
    node.poll()
    assert radio.poll(1000 * PATIENCE_S)
