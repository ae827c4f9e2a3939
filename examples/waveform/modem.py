"""A single-carrier modem and its channel, made of GNU Radio's blocks.

Timing, frequency and phase are perfectly synchronised, and the receiver is told the mode. It
learns the channel's gain and the SNR from pilots, which take no airtime.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from chains import MODES, PAYLOAD_BYTES, SEALED_BYTES, Channel, Receiver, sealer, transmitter
from numpy.typing import NDArray

PILOT_SYMBOLS = 1024
# Single-precision samples lose the noise under a signal much stronger than this.
_STRONGEST_DB = 100.0


class Reception(NamedTuple):
    """One frame as its receiver saw it."""

    payloads: list[bytes | None]
    """In the order sent; None where the CRC failed."""
    snr_db: float
    """Estimated from the pilots, at the power used. ``-inf`` if they were lost in the noise."""


class Modem:
    """Carries frames over any number of links, one frame at a time.

    The same seed and the same calls give the same results. Use it in a ``with`` block, or call
    `close`, to stop its flowgraphs.
    """

    def __init__(self, seed: int = 0) -> None:
        if not 0 <= seed < 2**31 - 1:
            raise ValueError(f"the seed must be from 0 to {2**31 - 2}, not {seed}")
        self._sealer = sealer()
        self._channel = Channel(seed)
        self._transmitters = [transmitter(mode) for mode in MODES]
        self._receivers = [Receiver(mode) for mode in MODES]
        self._open = [self._sealer, self._channel, *self._transmitters, *self._receivers]
        self._pilots = np.random.default_rng(0).choice([-1, 1], PILOT_SYMBOLS).astype(np.complex64)

    def send(
        self, payloads: Sequence[bytes], mode: int, power_db: float, snr_db: float
    ) -> Reception:
        """Send one frame in `mode`, counted from 1, over a link whose SNR at 0 dB is `snr_db`."""
        if any(len(payload) != PAYLOAD_BYTES for payload in payloads):
            raise ValueError(f"each payload must be {PAYLOAD_BYTES} bytes long")
        count = len(payloads)
        sealed = self._seal(np.frombuffer(b"".join(payloads), np.uint8))
        symbols = self.modulate(sealed.tobytes(), mode)
        packets, estimate_db = self.receive(symbols, mode, power_db, snr_db)
        decoded = np.frombuffer(packets, np.uint8).reshape(count, SEALED_BYTES)
        # GNU Radio's checker silently drops bad packets, so we compute the CRC again instead.
        intact = (self._seal(decoded[:, :PAYLOAD_BYTES]) == decoded).all(axis=1)
        heard = [row[:PAYLOAD_BYTES].tobytes() for row in decoded]
        return Reception(
            [p if ok else None for p, ok in zip(heard, intact, strict=True)], estimate_db
        )

    def modulate(self, packets: bytes, mode: int) -> NDArray[np.complex64]:
        """The symbols of packets that carry a CRC of their own."""
        self._require_open()
        count, rest = divmod(len(packets), SEALED_BYTES)
        if rest:
            raise ValueError(f"each packet must be {SEALED_BYTES} bytes long")
        index = _index(mode)
        data = np.frombuffer(packets, np.uint8)
        return self._transmitters[index](data, count * MODES[index].packet_symbols)

    def receive(
        self, symbols: NDArray[np.complex64], mode: int, power_db: float, snr_db: float
    ) -> tuple[bytes, float]:
        """The packets that one receiver decodes from `symbols`, with any errors, and the SNR."""
        index = _index(mode)
        received, gain, estimate_db = self._propagate(symbols, power_db, snr_db)
        receiver = self._receivers[index]
        receiver.set_gain(max(gain, 1e-3))
        count = len(symbols) // MODES[index].packet_symbols
        return receiver(received, count * SEALED_BYTES).tobytes(), estimate_db

    def sound(self, snr_db: float) -> float:
        """The SNR estimated from pilots alone, sent at 0 dB. This also measures a silent link."""
        return self._propagate(np.empty(0, np.complex64), 0.0, snr_db)[2]

    def close(self) -> None:
        while self._open:
            self._open.pop().close()

    def __enter__(self) -> Modem:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _require_open(self) -> None:
        if not self._open:
            raise ValueError("the modem is closed")

    def _seal(self, payloads: NDArray[np.uint8]) -> NDArray[np.uint8]:
        self._require_open()
        count = payloads.size // PAYLOAD_BYTES
        return self._sealer(payloads, count * SEALED_BYTES).reshape(count, SEALED_BYTES)

    def _propagate(
        self, symbols: NDArray[np.complex64], power_db: float, snr_db: float
    ) -> tuple[NDArray[np.complex64], float, float]:
        """The received symbols, and the gain and SNR estimated from the pilots before them."""
        self._require_open()
        if math.isnan(snr_db) or not abs(power_db) <= _STRONGEST_DB:
            raise ValueError(f"cannot send at {power_db} dB over a link of {snr_db} dB")
        frame = np.concatenate([self._pilots, symbols])
        received = self._channel.carry(frame, power_db, min(snr_db, _STRONGEST_DB - power_db))
        samples = received[:PILOT_SYMBOLS].astype(complex) * self._pilots
        gain = float(samples.real.mean())
        noise = float(np.mean(np.abs(samples - gain) ** 2))
        estimate_db = 10 * math.log10(gain**2 / noise) if gain > 0 else -math.inf
        return received[PILOT_SYMBOLS:], gain, estimate_db


def _index(mode: int) -> int:
    if not 1 <= mode <= len(MODES):
        raise ValueError(f"the mode must be from 1 to {len(MODES)}, not {mode}")
    return mode - 1
