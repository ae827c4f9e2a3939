"""A check on the packets that a destination delivers, independent of the ARQ's own counts."""

from array import array

# Sequence numbers remembered for finding duplicates: far more than can be in flight at once.
_WINDOW = 1 << 18


class Audit:
    """`pattern_bytes` is the length of a test packet's data, or None if the data is real."""

    def __init__(self, pattern_bytes: int | None) -> None:
        self.delivered = self.duplicated = self.corrupted = 0
        self._pattern_bytes = pattern_bytes
        self._last = array("q", [-1]) * _WINDOW

    def take(self, seq: int, data: bytes) -> None:
        self.delivered += 1
        place = seq % _WINDOW
        if self._last[place] >= seq:
            self.duplicated += 1
        self._last[place] = seq
        if size := self._pattern_bytes:
            pattern = seq.to_bytes(8, "little") * (size // 8 + 1)
            if data != pattern[:size]:
                self.corrupted += 1
