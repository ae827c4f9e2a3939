"""The modem's signal processing, all of it in stock GNU Radio blocks."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

import numpy as np
from gnuradio import analog, blocks, digital, fec, gr, trellis
from numpy.typing import NDArray
from stage import Stage

# A packet is its payload and a CRC-32. The code is tail-biting, so it adds no tail bits.
PACKET_BITS = 1080
SEALED_BYTES = PACKET_BITS // 8
PAYLOAD_BYTES = SEALED_BYTES - 4

# The generators 133 and 171 (octal) of constraint length 7, in GNU Radio's reversed bit order.
_CODE = {"k": 7, "rate": 2, "polys": [109, 79]}
_PUNCTURING = {"2/3": (4, 0b1110), "3/4": (6, 0b111001)}
# The decoder takes bytes: 0 is a certain zero, 255 a certain one, and 128 an erasure.
_ERASED = 128
_SOFT_STEP = 32.0
# A tail-biting packet is a circle, and the decoder runs this far past each end of it. GNU Radio's
# own tail-biting decoder overlaps less, and loses 50% more packets at rate 3/4.
_WRAP_BITS = 96


class Mode(NamedTuple):
    modulation: str
    bits_per_symbol: int
    code: str

    @property
    def name(self) -> str:
        return f"{self.modulation} {self.code}"

    @property
    def rate(self) -> float:
        """Information bits per symbol."""
        return float(self.bits_per_symbol * Fraction(self.code))

    @property
    def packet_symbols(self) -> int:
        return round(PACKET_BITS / self.rate)


MODES = (
    Mode("BPSK", 1, "1/2"),
    Mode("BPSK", 1, "3/4"),
    Mode("QPSK", 2, "1/2"),
    Mode("QPSK", 2, "3/4"),
    Mode("16-QAM", 4, "1/2"),
    Mode("16-QAM", 4, "3/4"),
    Mode("64-QAM", 6, "2/3"),
    Mode("64-QAM", 6, "3/4"),
)


def sealer() -> Stage:
    """Payloads in, sealed packets out: each payload followed by its CRC-32."""
    stage = Stage(np.uint8, np.uint8)
    stage.connect(
        stage.inlet,
        blocks.stream_to_tagged_stream(gr.sizeof_char, 1, PAYLOAD_BYTES, "length"),
        digital.crc32_bb(False, "length"),
        stage.outlet,
    )
    return stage


def transmitter(mode: Mode) -> Stage:
    """Sealed packets in, symbols of unit mean power out."""
    stage = Stage(np.uint8, np.complex64)
    code = fec.cc_encoder_make(PACKET_BITS, **_CODE, mode=fec.CC_TAILBITING)
    points = _grid(mode) / _grid_amplitude(mode)
    stage.connect(
        stage.inlet,
        blocks.unpack_k_bits_bb(8),
        _scrambler(),
        fec.encoder(code, gr.sizeof_char, gr.sizeof_char),
        *([fec.puncture_bb(*_PUNCTURING[mode.code])] if mode.code in _PUNCTURING else []),
        _permutation(_interleaving(mode)),
        blocks.pack_k_bits_bb(mode.bits_per_symbol),
        digital.chunks_to_symbols_bc(points.tolist()),
        stage.outlet,
    )
    return stage


class Channel(Stage):
    """The commanded gain, the fading gain, and white noise of unit power."""

    def __init__(self, seed: int) -> None:
        super().__init__(np.complex64, np.complex64)
        self._amplifier = blocks.multiply_const_cc(1)
        self._fading = blocks.multiply_const_cc(1)
        total = blocks.add_cc()
        self.connect(self.inlet, self._amplifier, self._fading, total, self.outlet)
        # GNU Radio takes a seed of 0 to mean the time of day.
        self.connect(analog.noise_source_c(analog.GR_GAUSSIAN, 1, seed + 1), (total, 1))

    def carry(
        self, symbols: NDArray[np.complex64], power_db: float, snr_db: float
    ) -> NDArray[np.complex64]:
        self._amplifier.set_k(10 ** (power_db / 20))
        self._fading.set_k(10 ** (snr_db / 20))
        # The adder works in whole SIMD vectors, and would keep the last few symbols back.
        padded = np.pad(symbols, (0, -len(symbols) % 64))
        return self(padded, len(padded))[: len(symbols)]


class Receiver(Stage):
    """Noisy symbols in, sealed packets out, with any errors left in."""

    def __init__(self, mode: Mode) -> None:
        super().__init__(np.complex64, np.uint8)
        self._scale = _SOFT_STEP * _grid_amplitude(mode)
        self._equaliser = blocks.multiply_const_cc(1)
        axes = blocks.complex_to_float()
        soft_bits = blocks.streams_to_stream(gr.sizeof_float, mode.bits_per_symbol)
        self.connect(self.inlet, self._equaliser, axes)
        width = _bits_per_axis(mode)
        for port in range(mode.bits_per_symbol):
            axis, bit = divmod(port, width)
            # With Gray labels, each bit's soft value is the one before it folded at zero.
            if bit == 0:
                soft = (axes, axis)
            else:
                folded = blocks.add_const_ff(-_SOFT_STEP * 2 ** (width - bit))
                self.connect(soft, blocks.abs_ff(), folded)
                soft = (folded, 0)
            self.connect(soft, (soft_bits, port))
        code = fec.cc_decoder.make(PACKET_BITS + 2 * _WRAP_BITS, **_CODE, mode=fec.CC_TRUNCATED)
        pattern = _PUNCTURING.get(mode.code)
        coded = [
            soft_bits,
            blocks.add_const_ff(_ERASED),
            blocks.float_to_uchar(),
            _permutation(np.argsort(_interleaving(mode))),
            *([fec.depuncture_bb(*pattern, 0, _ERASED)] if pattern else []),
        ]
        self.connect(*coded)
        self.connect(
            self._wrapped(coded[-1]),
            fec.decoder(code, gr.sizeof_char, gr.sizeof_char),
            _keep(PACKET_BITS, PACKET_BITS + 2 * _WRAP_BITS, _WRAP_BITS),
            _scrambler(),
            blocks.pack_k_bits_bb(8),
            self.outlet,
        )

    def set_gain(self, gain: float) -> None:
        """Expect symbols that the channel has multiplied by `gain`."""
        self._equaliser.set_k(self._scale / gain)

    def _wrapped(self, coded: gr.basic_block) -> gr.basic_block:
        """Each packet's soft bits, with its end put before them and its start after them."""
        whole, wrap = 2 * PACKET_BITS, 2 * _WRAP_BITS
        joined = blocks.stream_mux(gr.sizeof_char, [wrap, whole, wrap])
        self.connect(coded, _keep(wrap, whole, whole - wrap), (joined, 0))
        self.connect(coded, (joined, 1))
        self.connect(coded, _keep(wrap, whole, 0), (joined, 2))
        return joined


def _keep(count: int, out_of: int, offset: int) -> gr.basic_block:
    return blocks.keep_m_in_n(gr.sizeof_char, count, out_of, offset)


def _bits_per_axis(mode: Mode) -> int:
    return max(mode.bits_per_symbol // 2, 1)


def _grid(mode: Mode) -> NDArray[np.complex128]:
    """The constellation on odd integers, by label: I's bits, then Q's, highest first."""
    levels = np.array([-1.0, 1.0])
    for bit in range(1, _bits_per_axis(mode)):
        levels = np.concatenate([-(2**bit + levels), 2**bit + levels])
    if mode.bits_per_symbol == 1:
        return levels.astype(complex)
    return np.ravel(np.add.outer(levels, 1j * levels)).astype(complex)


def _grid_amplitude(mode: Mode) -> float:
    return float(np.sqrt(np.mean(np.abs(_grid(mode)) ** 2)))


def _interleaving(mode: Mode) -> NDArray[np.int64]:
    """A fixed shuffle of a packet's coded bits, so that neighbours land in different symbols."""
    return np.random.default_rng(0).permutation(mode.packet_symbols * mode.bits_per_symbol)


def _permutation(order: NDArray[np.int64]) -> gr.basic_block:
    return trellis.permutation(len(order), order.tolist(), 1, gr.sizeof_char)


def _scrambler() -> gr.basic_block:
    """Whitening that restarts with each packet, so that any payload has the same mean power."""
    return digital.additive_scrambler_bb(0x8A, 0x7F, 7, count=PACKET_BITS)
