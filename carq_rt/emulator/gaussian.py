"""Endless complex Gaussian processes with a given spectrum, in constant memory."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

BLOCK_SLOTS = 1 << 16

Complexes = NDArray[np.complex128]


def white(rng: np.random.Generator) -> Iterator[Complexes]:
    """Blocks of independent samples of variance 1."""
    while True:
        yield _noise(rng, BLOCK_SLOTS)


def clarke(rng: np.random.Generator, doppler: float) -> Iterator[Complexes]:
    """Blocks of a process whose correlation at `lag` is ``J0(2 pi doppler lag)``."""
    # Integrating over each frequency bin tames the spectrum's poles at the highest frequency.
    edges = (np.arange(2 * BLOCK_SLOTS + 1) - BLOCK_SLOTS - 0.5) / (2 * BLOCK_SLOTS)
    return _shaped(rng, np.fft.ifftshift(np.diff(np.arcsin(np.clip(edges / doppler, -1, 1)))))


def smooth(rng: np.random.Generator, slots: float) -> Iterator[Complexes]:
    """Blocks of a process whose correlation at `lag` is ``exp(-(lag / slots)**2)``."""
    return _shaped(rng, np.exp(-((np.pi * slots * np.fft.fftfreq(2 * BLOCK_SLOTS)) ** 2)))


def _shaped(rng: np.random.Generator, power: NDArray[np.float64]) -> Iterator[Complexes]:
    # Independent stretches are cross-faded with weights whose squares sum to 1. The variance is
    # exact, and the process has no jumps that a late report would turn into false losses.
    used = np.flatnonzero(power > 1e-18)
    amplitude = np.sqrt(power[used] / power.sum())
    window = np.sin(np.pi * (np.arange(2 * BLOCK_SLOTS) + 0.5) / (2 * BLOCK_SLOTS))
    spectrum = np.zeros(2 * BLOCK_SLOTS, dtype=np.complex128)
    fading_out = None
    while True:
        spectrum[used] = amplitude * _noise(rng, used.size)
        stretch = np.fft.ifft(spectrum, norm="forward")
        stretch *= window
        if fading_out is not None:
            yield fading_out + stretch[:BLOCK_SLOTS]
        fading_out = stretch[BLOCK_SLOTS:]


def _noise(rng: np.random.Generator, count: int) -> Complexes:
    return rng.normal(0, 0.5**0.5, 2 * count).view(np.complex128)
