"""The information that a labelled constellation carries in white noise, with bit-wise demapping."""

from typing import NamedTuple

import numpy as np

from carq_rt.deferred import Floats


class Constellation(NamedTuple):
    """`points` are in order of label. Real ones are those of each of `axes` independent axes."""

    name: str
    points: tuple[complex, ...]
    axes: int = 1

    @property
    def bits(self) -> int:
        return self.axes * (len(self.points).bit_length() - 1)


def qam(bits: int) -> Constellation:
    """BPSK, QPSK or a square QAM of `bits` per symbol, with Gray labels."""
    axes = min(bits, 2)
    count = 2 ** (bits // axes)
    by_label = sorted(range(count), key=lambda level: level ^ level >> 1)
    name = {1: "BPSK", 2: "QPSK"}.get(bits, f"{2**bits}-QAM")
    return Constellation(name, tuple(level - (count - 1) / 2 for level in by_label), axes)


def information(constellation: Constellation, snr_db: Floats) -> tuple[Floats, Floats]:
    """Per coded bit, the mean of the information density in bits, and its variance.

    These are the capacity and the dispersion of bit-interleaved coded modulation. The mean over the
    noise is by Gauss-Hermite quadrature.
    """
    points = np.array(constellation.points)
    points = points / np.sqrt(constellation.axes * np.mean(abs(points) ** 2))
    # Values and weights of noise with a variance of 1/2 on each axis.
    noise, weights = np.polynomial.hermite.hermgauss(10 if np.iscomplexobj(points) else 32)
    weights = weights / weights.sum()
    if np.iscomplexobj(points):
        noise, weights = np.add.outer(noise, 1j * noise).ravel(), np.outer(weights, weights).ravel()
    labels, width = np.arange(points.size), points.size.bit_length() - 1
    # By label sent, label considered and bit: whether the two agree in that bit.
    agree = 1.0 - ((labels[:, None] ^ labels)[..., None] >> np.arange(width) & 1)
    apart = (points[:, None] - points)[:, None, :] * 10 ** (snr_db / 20)[:, None, None, None]
    likelihood = np.exp(-(abs(apart + noise[:, None]) ** 2).clip(max=600))
    density = np.log2(2 * (likelihood @ agree) / likelihood.sum(axis=3, keepdims=True)).sum(axis=3)
    mean = (density @ weights).mean(axis=1)
    variance = ((density - mean[:, None, None]) ** 2 @ weights).mean(axis=1)
    return mean / width, variance / width
