"""The emulated channel. Each SNR depends only on the scenario, the seed, the link and the slot."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import count, repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from carq_rt.deferred import Floats
from carq_rt.emulator.gaussian import BLOCK_SLOTS, clarke, shaped, smooth, white
from carq_rt.errors import require_integer
from carq_rt.scenario.fading import LogNormal, NoFading, Recorded
from carq_rt.scenario.scenario import Link, Scenario, links

Pair = tuple[Floats, Floats]

_RECORDED_STRETCH = 4096
_FADING, _SHADOWING, _NOISE, _INTERFERENCE = range(4)


class ChannelBlock(NamedTuple):
    """Consecutive slots, in dB at 0 dB power.

    A report is what the transmitter is told for that slot: late and noisy. The others are what
    the receivers get, minus any receiver loss: ``-inf`` under interference, and ``inf`` on an S-R
    that never fails. The arrays of R-D and S-R have a row for each relay.
    """

    sd_report_db: Floats
    sd_db: Floats
    rd_report_db: Floats
    rd_db: Floats
    sr_report_db: Floats
    sr_db: Floats

    def part(self, start: int, stop: int) -> ChannelBlock:
        return ChannelBlock(*(series[..., start:stop] for series in self))


def require_seed(seed: int) -> int:
    return require_integer("seed", seed, 0, (1 << 63) - 1)


def generated_channel(scenario: Scenario, seed: int, rough: bool = False) -> Iterator[ChannelBlock]:
    """Endless blocks of the scenario's fading. `rough` is as in `generated_link`."""
    return _blocks(scenario, lambda link: generated_link(scenario, link, seed, rough))


def recorded_channel(
    scenario: Scenario, seed: int, sd_db: Floats, rd_db: Floats, sr_db: Floats | None
) -> Iterator[ChannelBlock]:
    """The blocks of equally long recordings, with the scenario's delay, noise and impairments.

    Without `sr_db`, S-R follows the scenario. The first slots have no report yet. Further relays
    get the same recordings, shifted in time.
    """

    def played(link: Link) -> Iterator[Pair]:
        snr_db = {"sd": sd_db, "rd": rd_db, "sr": sr_db}[link.name]
        if snr_db is None:
            return generated_link(scenario, link, seed)
        if link.relay:
            snr_db = np.roll(snr_db, link.relay * snr_db.size // (2 * scenario.relays + 1))
        blocks = (snr_db[i : i + BLOCK_SLOTS] for i in range(0, snr_db.size, BLOCK_SLOTS))
        lead_in = np.full(scenario.feedback_delay, np.nan)
        return _impaired(scenario, link, seed, _delayed(blocks, lead_in))

    if sr_db is not None and scenario.sr_snr_db is None:
        # Any mean will do: it only says that S-R can fail.
        scenario = scenario.replace(sr_snr_db=0)
    return _blocks(scenario, played)


def _blocks(scenario: Scenario, series: Callable[[Link], Iterator[Pair]]) -> Iterator[ChannelBlock]:
    """Join the links' series. They end with that of S-D."""
    perfect = np.full(BLOCK_SLOTS, np.inf)
    hops = [
        series(link) if link else repeat((perfect, perfect))
        for relay in range(scenario.relays)
        for link in links(scenario, relay)[1:]
    ]
    for report, actual in series(links(scenario)[0]):
        rows = np.empty((4, scenario.relays, actual.size))
        for hop, pairs in enumerate(hops):
            for side, values in enumerate(next(pairs)):
                rows[2 * (hop % 2) + side, hop // 2] = values[: actual.size]
        yield ChannelBlock(np.asarray(report, np.float64), np.asarray(actual, np.float64), *rows)


def generated_link(
    scenario: Scenario, link: Link, seed: int, rough: bool = False
) -> Iterator[Pair]:
    """Endless blocks of one link's reported and actual SNR.

    With `rough` they are the same draws, computed faster in single precision.
    """
    rng = _rng(seed, link, _FADING)
    pairs: Iterator[Pair]
    if isinstance(fading := link.fading, Recorded):
        pairs = _resampled(rng, *fading._pairs(scenario.feedback_delay, link.mean_db))
    elif isinstance(fading, NoFading):
        steady = np.full(BLOCK_SLOTS, link.mean_db)
        pairs = repeat((steady, steady))
    else:
        process = shaped(rng, clarke, scenario.doppler, rough) if scenario.doppler else white(rng)
        blocks = (link.mean_db + _decibels(fading._gain(block)) for block in process)
        # The first block only supplies the past, so that the delay does not move the channel.
        pairs = _delayed(blocks, next(blocks)[BLOCK_SLOTS - scenario.feedback_delay :])
    return _impaired(scenario, link, seed, pairs, rough)


def _decibels(gain: Floats) -> Floats:
    # NumPy has vector code for the natural logarithm on more processors.
    return np.log(gain) * (10 / math.log(10))


def _rng(seed: int, link: Link, purpose: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(link.number, purpose)))


def _bursts(rng: np.random.Generator, scenario: Scenario) -> Iterator[NDArray[np.bool_]]:
    """Blocks of interference, as a two-state Markov chain that is on for a `share` of the time.

    Each slot keeps the last one's state or draws a new one. Bursts cannot be made shorter than
    independent slots make them, which is ``1 / (1 - share)``.
    """
    share = scenario.interference
    redraw = min(1 / (scenario.interference_slots * (1 - share)), 1)
    state = rng.random(1) < share
    while True:
        states = np.concatenate([state, rng.random(BLOCK_SLOTS) < share])
        drawn = np.where(rng.random(BLOCK_SLOTS) < redraw, np.arange(1, BLOCK_SLOTS + 1), 0)
        block = states[np.maximum.accumulate(drawn)]
        yield block
        state = block[-1:]


def _delayed(blocks: Iterator[Floats], lead_in: Floats) -> Iterator[Pair]:
    for block in blocks:
        joined = np.concatenate([lead_in, block])
        lead_in = joined[block.size :]
        yield joined[: block.size], block


def _resampled(rng: np.random.Generator, earlier: Floats, now: Floats) -> Iterator[Pair]:
    # Long stretches keep the recording's correlation; random starts make the links independent.
    while True:
        starts = rng.integers(now.size, size=(BLOCK_SLOTS // _RECORDED_STRETCH, 1))
        index = (starts + np.arange(_RECORDED_STRETCH)).ravel() % now.size
        yield earlier[index], now[index]


def _impaired(
    scenario: Scenario, link: Link, seed: int, pairs: Iterator[Pair], rough: bool = False
) -> Iterator[Pair]:
    noise = _rng(seed, link, _NOISE)
    shadowing = shaped(_rng(seed, link, _SHADOWING), smooth, scenario.shadowing_slots, rough)
    steps = [step for step in scenario.steps if link.name in step.links]
    interfered = _bursts(_rng(seed, link, _INTERFERENCE), scenario)
    step_slots = np.array([step.slot for step in steps])
    gain_db = np.array([0.0, *(step.gain_db for step in steps)])
    loss_db = np.array([0.0, *(step.phy_loss_db for step in steps)])
    for start, (report, actual) in zip(count(0, BLOCK_SLOTS), pairs):
        if scenario.shadowing_db:
            # Shadowing is too slow to change over the feedback delay.
            fading = LogNormal(max(scenario.shadowing_db, 0.1))
            shadow = _decibels(fading._gain(next(shadowing)[: actual.size]))
            report, actual = report + shadow, actual + shadow
        if steps:
            slots = np.arange(start, start + actual.size)
            now = np.searchsorted(step_slots, slots, side="right")
            earlier = np.searchsorted(step_slots, slots - scenario.feedback_delay, side="right")
            report, actual = report + gain_db[earlier], actual + (gain_db - loss_db)[now]
        if scenario.estimation_noise_db:
            report = report + noise.normal(0, scenario.estimation_noise_db, actual.size)
        if scenario.interference:
            actual = np.where(next(interfered)[: actual.size], -np.inf, actual)
        if scenario.phy_loss_db:
            actual = actual - scenario.phy_loss_db
        yield report, actual
