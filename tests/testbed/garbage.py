"""Seeded messages that no node may act on."""

import random
import struct

from carq_rt.testbed.wire._native import encode
from carq_rt.testbed.wire.messages import Ack, Csi, Frame, Nack, Stop


def malformed(seed, count, node):
    """Each is broken by construction, in a way that docs/wire.md rules out."""
    rng = random.Random(seed)
    sound = [
        encode([message])
        for message in (
            Csi(node, 0, 5, 12.0),
            Ack(node, 0, 0, 9, 1),
            Nack(2, 0, 5, 2, 9, 8, 0, 0.0, 0.0, [3]),
            Frame(0, 0, 0, 1, 0.0, 0, 2, 0, [], [7], bytes(270)),
            Stop(node, 0, 5),
        )
    ]

    def patched(data, offset, layout, value):
        return data[:offset] + struct.pack(layout, value) + data[offset + struct.calcsize(layout) :]

    ways = (
        lambda data: b"\x00" + rng.randbytes(rng.randrange(200)),
        lambda data: data[: rng.randrange(len(data))],
        lambda data: data + rng.randbytes(rng.randint(1, 19)),
        lambda data: patched(data, 1, "B", rng.randint(4, 255)),
        lambda data: patched(data, 2, "B", rng.choice([0, rng.randint(7, 255)])),
        lambda data: patched(data, 3, "B", rng.randint(4, 255)),
        lambda data: patched(
            data, 4, "<I", rng.choice([rng.randrange(24), rng.randint(999, 2**32 - 1)])
        ),
        lambda data: patched(data, 8, "<I", rng.randint(1, 1000)),
        lambda data: patched(data, 12, "<Q", rng.randint(2**48 + 1, 2**64 - 1)),
        lambda data: patched(sound[2], 61, "<I", rng.randint(2, 2**32 - 1)),
        lambda data: patched(sound[3], rng.choice([47, 51]), "<I", rng.randint(99, 2**32 - 1)),
    )
    impossible_feedback = (
        lambda data: patched(sound[0], 36, "b", rng.randint(7, 127)),
        lambda data: patched(sound[1], 24, "<I", rng.randint(10, 2**32 - 1)),
        lambda data: patched(sound[2], rng.choice([21, 29, 37]), "<Q", rng.randint(10, 2**64 - 1)),
        lambda data: patched(sound[2], 45, "<d", rng.choice([float("nan"), -1.0, float("inf")])),
    )
    for _ in range(count):
        yield rng.choice(ways + impossible_feedback * (node < 2))(rng.choice(sound))


def mutated(rng, data):
    """`data` with a few bytes changed, dropped or added. It may well still be valid."""
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(min(len(data), 120) or 1)
        data[at : at + rng.choice([1, 1, 1, 1, 0, 4])] = rng.randbytes(rng.choice([1, 1, 1, 1, 0]))
    return bytes(data)
