"""What the radio needs of its ROUTER socket, on libzmq or on our own ZMTP."""

from typing import Protocol

# The likely reason why a handshake failed, at a radio without keys.
NO_HANDSHAKE = "it uses CURVE or PLAIN, or is not a node"


class Router(Protocol):
    """A peer's name is its routing id. A new connection takes the name over from an old one."""

    def send_to(self, name: bytes, data: bytes) -> bool:
        """False if the peer is absent or its queue is full. Never blocks."""

    def receive_from(self, timeout: float) -> tuple[bytes, bytes] | None:
        """A peer's name and its ZeroMQ frame, or None after at most `timeout` seconds.

        The wire has no multipart messages. One is given as empty, so it counts as malformed.
        """

    def hang_up_on_others(self) -> None:
        """Close any earlier connection that has the last sender's name."""

    def hang_up_on_quiet(self, name: bytes) -> None:
        """Close any connection that lost this name to a caller that then sent nothing."""

    def refusals(self) -> list[str]:
        """Maintain the connections. Returns why callers were refused since the last call."""

    def finish(self) -> None:
        """Let the last messages be sent, for up to `FINAL_LINGER_MS`."""
