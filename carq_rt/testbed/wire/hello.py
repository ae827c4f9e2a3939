"""The greeting with which every part opens a connection."""

from __future__ import annotations

import os

from carq_rt.testbed.wire._codec import encode
from carq_rt.testbed.wire.messages import Hello


def new_session() -> int:
    """A random number, by which peers notice that this process is a new one."""
    return int.from_bytes(os.urandom(4))


def hello_from(node: int, table: int, version: int = 1) -> bytes:
    """Its `slot` offers a wire version past the first, in a way that older peers pass over."""
    return encode([Hello(node, table, version if version > 1 else 0, new_session())])
