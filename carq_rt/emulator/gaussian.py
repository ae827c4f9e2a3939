"""Endless complex Gaussian processes with a given spectrum, in constant memory."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

BLOCK_SLOTS = 1 << 16
_STRETCH_SLOTS = 2 * BLOCK_SLOTS
# More phases than this would make each transform too short to be worth its call.
_MOST_PHASES = 256

Complexes = NDArray[np.complex128]


def white(rng: np.random.Generator) -> Iterator[Complexes]:
    """Blocks of independent samples of variance 1."""
    while True:
        yield _noise(rng, BLOCK_SLOTS)


def clarke(rng: np.random.Generator, doppler: float, rough: bool = False) -> Iterator[Complexes]:
    """Blocks of a process whose correlation at `lag` is ``J0(2 pi doppler lag)``.

    With `rough` they are the same blocks in single precision, made about twice as fast.
    """
    return _shaped(rng, _clarke_synthesis(doppler, rough))


def smooth(rng: np.random.Generator, slots: float, rough: bool = False) -> Iterator[Complexes]:
    """Blocks of a process whose correlation at `lag` is ``exp(-(lag / slots)**2)``."""
    return _shaped(rng, _smooth_synthesis(slots, rough))


class _Synthesis:
    """Turns a complex weight for each frequency in `used` into a windowed stretch of samples.

    Row `r` of a stretch holds the samples `r`, `r + phases`, and so on. A narrow band fits into a
    transform as short as such a row, so there are as many phases as the band allows.
    """

    def __init__(self, power: NDArray[np.float64], rough: bool) -> None:
        used = np.flatnonzero(power > 1e-18)
        self.amplitude: NDArray[np.float64] = np.sqrt(power[used] / power.sum())
        cycles = np.where(used < BLOCK_SLOTS, used, used - _STRETCH_SLOTS)
        fitting = _STRETCH_SLOTS >> int(np.ptp(cycles)).bit_length()
        phases = min(fitting, _MOST_PHASES)
        self.size = _STRETCH_SLOTS // phases
        self.used = cycles % self.size
        precision = np.float32 if rough else np.float64
        slots: NDArray[np.floating] = np.arange(_STRETCH_SLOTS, dtype=precision)
        slots = slots.reshape(-1, phases).T
        # Each weight stands twice, for a real and an imaginary part.
        self.window = np.sin(np.pi * (slots + 0.5) / _STRETCH_SLOTS).repeat(2, axis=1)
        turn: NDArray[np.floating] = np.zeros(self.size, precision)
        turn[self.used] = 2 * np.pi * cycles / _STRETCH_SLOTS
        angle = slots[:, :1] * turn
        self.advance: Complexes = self.size * (np.cos(angle) + 1j * np.sin(angle))

    def stretch(self, weights: Complexes) -> Complexes:
        spectrum = np.zeros(self.size, self.advance.dtype)
        spectrum[self.used] = self.amplitude * weights
        stretch = np.fft.ifft(spectrum * self.advance)
        parts = stretch.view(stretch.real.dtype)
        parts *= self.window
        return stretch


@lru_cache(maxsize=2)
def _clarke_synthesis(doppler: float, rough: bool) -> _Synthesis:
    # Integrating over each frequency bin tames the spectrum's poles at the highest frequency.
    edges = (np.arange(_STRETCH_SLOTS + 1) - BLOCK_SLOTS - 0.5) / _STRETCH_SLOTS
    return _Synthesis(np.fft.ifftshift(np.diff(np.arcsin(np.clip(edges / doppler, -1, 1)))), rough)


@lru_cache(maxsize=2)
def _smooth_synthesis(slots: float, rough: bool) -> _Synthesis:
    return _Synthesis(np.exp(-((np.pi * slots * np.fft.fftfreq(_STRETCH_SLOTS)) ** 2)), rough)


def _shaped(rng: np.random.Generator, synthesis: _Synthesis) -> Iterator[Complexes]:
    # Independent stretches are cross-faded with weights whose squares sum to 1. The variance is
    # exact, and the process has no jumps that a late report would turn into false losses.
    half, fading_out = synthesis.size // 2, None
    while True:
        stretch = synthesis.stretch(_noise(rng, synthesis.used.size))
        if fading_out is not None:
            yield (fading_out + stretch[:, :half]).T.ravel()
        fading_out = stretch[:, half:]


def _noise(rng: np.random.Generator, count: int) -> Complexes:
    return rng.normal(0, 0.5**0.5, 2 * count).view(np.complex128)
