"""What nodes and radios tell each other. docs/wire.md gives the meaning of every field."""

import math
import os
import sys
from collections.abc import Sequence
from typing import Literal, get_args

import msgspec

if sys.byteorder != "little":
    raise ImportError("carq-rt's nodes need a little-endian machine")

# Each message is written in the oldest version that holds it.
VERSION = 3
MAX_MESSAGE_BYTES = 4 << 20
# Slots and sequence numbers stay far from the limits of the compiled code's integers.
MAX_COUNT = 1 << 48

Role = Literal["source", "relay", "destination"]
ROLES: tuple[Role, ...] = get_args(Role)
PARTS = (*ROLES, "radio")
SOURCE, RELAY, DESTINATION, RADIO = range(4)
# The node number of each relay. Those after the first are named relay1 to relay7.
RELAYS = (RELAY, *range(4, 11))
NAMES = (*PARTS, *(f"relay{index}" for index in range(1, len(RELAYS))))
RETRANSMITTERS = ("none", "source", "relay", "chosen")


class Message(msgspec.Struct, gc=False):
    """`node` is the transmitter that it concerns, and `table` the sender's fingerprint or 0."""

    node: int
    table: int
    slot: int


class Hello(Message, gc=False):
    session: int = 0


class Csi(Message, gc=False):
    snr_db: float = math.nan
    tx_power_db: float = 0.0
    age: float = math.nan
    mode: int = -1
    missed: int = 0
    sr_snr_db: float = math.nan


class Frame(Message, gc=False):
    mode: int = 0
    power_db: float = -math.inf
    first_seq: int = 0
    fresh: int = 0
    delivered: int = 0
    repeats: Sequence[int] = ()
    given_up: Sequence[int] = ()
    packets: bytes = b""
    waited: Sequence[int] = ()


class Ack(Message, gc=False):
    sent: int = 0
    failed: int = 0
    relayed: int = -1
    # What the radio really sent, if it says.
    mode: int = -1
    power_db: float | None = None


class Nack(Message, gc=False):
    retransmitter: int = 0
    next_seq: int = 0
    delivered: int = 0
    lost: int = 0
    relay_airtime: float = 0.0
    relay_energy: float = 0.0
    awaited: Sequence[int] = ()
    holders: bytes = b""
    tries: bytes = b""


class Stop(Message, gc=False):
    missed: int = 0


class Heard(Message, gc=False):
    intact: bytes = b""


class Want(Message, gc=False):
    settled_seq: int = 0
    pieces: Sequence[int] = ()


# By the number that a header states.
CLASS_OF_KIND = (None, Hello, Csi, Frame, Ack, Nack, Stop, Heard, Want)
KIND_OF_CLASS = {message: kind for kind, message in enumerate(CLASS_OF_KIND) if message}


def new_session() -> int:
    """A random number, by which peers notice that this process is a new one."""
    return int.from_bytes(os.urandom(4))
