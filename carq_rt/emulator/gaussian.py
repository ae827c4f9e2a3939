"""Endless complex Gaussian processes with a given spectrum, in constant memory."""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from carq_rt.deferred import Complexes, Floats

BLOCK_SLOTS = 1 << 16
_STRETCH_SLOTS = 2 * BLOCK_SLOTS

# From a parameter to the power at each frequency of a stretch, in the order of a transform.
Spectrum = Callable[[float], Floats]


def clarke(doppler: float) -> Floats:
    """The spectrum of a process whose correlation at `lag` is ``J0(2 pi doppler lag)``."""
    # Integrating over each frequency bin removes the spectrum's poles at the highest frequency.
    edges = (np.arange(_STRETCH_SLOTS + 1) - BLOCK_SLOTS - 0.5) / _STRETCH_SLOTS
    return np.fft.ifftshift(np.diff(np.arcsin(np.clip(edges / doppler, -1, 1))))


def smooth(slots: float) -> Floats:
    """The spectrum of a process whose correlation at `lag` is ``exp(-(lag / slots)**2)``."""
    return np.asarray(np.exp(-((np.pi * slots * np.fft.fftfreq(_STRETCH_SLOTS)) ** 2)))


def white(rng: np.random.Generator, count: int = BLOCK_SLOTS) -> Iterator[Complexes]:
    """Blocks of independent samples of variance 1."""
    while True:
        yield (rng.standard_normal(2 * count) * 0.5**0.5).view(np.complex128)


def shaped(
    rng: np.random.Generator, spectrum: Spectrum, parameter: float, rough: bool
) -> Iterator[Complexes]:
    """Blocks of variance 1. With `rough`, the same are computed faster in single precision."""
    cycles, weights, window = _synthesis(spectrum, parameter, rough)
    phases = weights.shape[1]
    bins, fading_out = np.zeros((_STRETCH_SLOTS // phases, phases), weights.dtype), None
    # Independent stretches are cross-faded with a window whose squares sum to 1. The variance is
    # exact, and the process has no jumps that a late report would turn into false losses.
    for noise in white(rng, cycles.size):
        bins[cycles] = weights * noise.astype(weights.dtype)[:, None]
        stretch = np.fft.ifft(bins, axis=0, norm="forward").ravel()
        stretch.view(stretch.real.dtype)[:] *= window
        if fading_out is not None:
            yield fading_out + stretch[:BLOCK_SLOTS]
        fading_out = stretch[BLOCK_SLOTS:]


@lru_cache(maxsize=4)
def _synthesis(
    spectrum: Spectrum, parameter: float, rough: bool
) -> tuple[NDArray[np.intp], Complexes, Floats]:
    """The frequencies in use, in cycles a stretch; their weights in each phase; and the window.

    Phase `r` is the samples `r`, `r + phases`, and so on. A narrow band fits into a transform as
    short as one phase, so there are as many phases as the band allows.
    """
    power, precision = spectrum(parameter), np.float32 if rough else np.float64
    used = np.flatnonzero(power > 1e-18)
    cycles = np.where(used < BLOCK_SLOTS, used, used - _STRETCH_SLOTS)
    phases = _STRETCH_SLOTS >> int(np.ptp(cycles)).bit_length()
    angle = np.outer(2 * np.pi * cycles / _STRETCH_SLOTS, np.arange(phases)).astype(precision)
    amplitude = np.sqrt(power[used, None] / power.sum()).astype(precision)
    window = np.sin(np.pi * (np.arange(_STRETCH_SLOTS) + 0.5) / _STRETCH_SLOTS, dtype=precision)
    # Each value of the window appears twice, for a real and an imaginary part.
    return cycles, amplitude * (np.cos(angle) + 1j * np.sin(angle)), window.repeat(2)
