"""A check on the packets that a destination delivers, apart from the ARQ's own counts."""

from array import array

# Sequence numbers remembered for finding duplicates: far more than can be in flight at once.
_WINDOW = 1 << 18


class Audit:
    """`pattern_bytes` is the length of a made-up packet's data, or None if the data is real."""

    def __init__(self, pattern_bytes: int | None) -> None:
        self.delivered = self.duplicated = self.corrupted = 0
        self._pattern_bytes = pattern_bytes
        self._last = array("q", [-1]) * _WINDOW

    def take(self, seq: int, data: bytes) -> None:
        self.delivered += 1
        if self._last[place := seq % _WINDOW] >= seq:
            self.duplicated += 1
        self._last[place] = seq
        if size := self._pattern_bytes:
            self.corrupted += data != (seq.to_bytes(8, "little") * (size // 8 + 1))[:size]
