"""The emulated channel. Each SNR depends only on the scenario, the seed, the link and the slot."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from carq_rt.emulator import gaussian
from carq_rt.emulator.gaussian import BLOCK_SLOTS
from carq_rt.errors import require_integer
from carq_rt.scenario.fading import LogNormal, Recorded
from carq_rt.scenario.scenario import LINKS, Link, LinkName, Scenario, links

Floats = NDArray[np.float64]
Pair = tuple[Floats, Floats]

_RECORDED_STRETCH = 4096
_FADING, _SHADOWING, _NOISE = range(3)


class ChannelBlock(NamedTuple):
    """Consecutive slots, in dB at 0 dB power.

    A report is what the transmitter is told for that slot: late and noisy. The others are what
    the receivers get, less any receiver loss. `sr_db` is None if S-R never fails.
    """

    sd_report_db: Floats
    sd_db: Floats
    rd_report_db: Floats
    rd_db: Floats
    sr_db: Floats | None

    def part(self, start: int, stop: int) -> ChannelBlock:
        sd_report, sd, rd_report, rd, sr = self
        span = slice(start, stop)
        return ChannelBlock(
            sd_report[span], sd[span], rd_report[span], rd[span], None if sr is None else sr[span]
        )


def require_seed(seed: int) -> int:
    return require_integer("seed", seed, 0, (1 << 63) - 1)


def generated_channel(scenario: Scenario, seed: int) -> Iterator[ChannelBlock]:
    """Endless blocks drawn from the scenario's fading laws."""
    sd, rd, sr = (link and generated_link(scenario, link, seed) for link in links(scenario))
    assert sd
    assert rd
    while True:
        yield ChannelBlock(*next(sd), *next(rd), next(sr)[1] if sr else None)


def recorded_channel(
    scenario: Scenario, seed: int, sd_db: Floats, rd_db: Floats, sr_db: Floats | None
) -> Iterator[ChannelBlock]:
    """The blocks of equally long recordings, with the scenario's delay, noise and impairments.

    Without `sr_db`, S-R follows the scenario. The first slots have no report yet.
    """

    def played(name: LinkName, snr_db: Floats) -> Iterator[Pair]:
        blocks = (snr_db[i : i + BLOCK_SLOTS] for i in range(0, snr_db.size, BLOCK_SLOTS))
        lead_in = np.full(scenario.feedback_delay, np.nan)
        return _impaired(scenario, name, seed, _delayed(blocks, lead_in))

    sr_link = links(scenario)[2]
    sr = generated_link(scenario, sr_link, seed) if sr_link and sr_db is None else None
    if sr_db is not None:
        sr = played("sr", sr_db)
    for sd, rd in zip(played("sd", sd_db), played("rd", rd_db), strict=True):
        yield ChannelBlock(*sd, *rd, next(sr)[1][: sd[0].size] if sr else None)


def generated_link(scenario: Scenario, link: Link, seed: int) -> Iterator[Pair]:
    """Endless blocks of one link's reported and actual SNR."""
    rng = _rng(seed, link.name, _FADING)
    if isinstance(law := link.fading, Recorded):
        pairs = _resampled(rng, *law._pairs(scenario.feedback_delay, link.mean_db))
    else:
        process = (
            gaussian.clarke(rng, scenario.doppler) if scenario.doppler else gaussian.white(rng)
        )
        blocks = (link.mean_db + 10 * np.log10(law._gain(block)) for block in process)
        # The first block only supplies the past, so that the delay does not move the channel.
        pairs = _delayed(blocks, next(blocks)[BLOCK_SLOTS - scenario.feedback_delay :])
    return _impaired(scenario, link.name, seed, pairs)


def _rng(seed: int, link: LinkName, purpose: int) -> np.random.Generator:
    sequence = np.random.SeedSequence(seed, spawn_key=(LINKS.index(link), purpose))
    return np.random.default_rng(sequence)


def _delayed(blocks: Iterator[Floats], lead_in: Floats) -> Iterator[Pair]:
    for block in blocks:
        joined = np.concatenate([lead_in, block])
        lead_in = joined[block.size :]
        yield joined[: block.size], block


def _resampled(rng: np.random.Generator, earlier: Floats, now: Floats) -> Iterator[Pair]:
    # Long stretches keep the recording's correlation; random starts unlock the links' phases.
    while True:
        starts = rng.integers(now.size, size=(BLOCK_SLOTS // _RECORDED_STRETCH, 1))
        index = (starts + np.arange(_RECORDED_STRETCH)).ravel() % now.size
        yield earlier[index], now[index]


def _impaired(
    scenario: Scenario, link: LinkName, seed: int, pairs: Iterator[Pair]
) -> Iterator[Pair]:
    noise = _rng(seed, link, _NOISE)
    shadowing = (
        gaussian.smooth(_rng(seed, link, _SHADOWING), scenario.shadowing_slots)
        if (scenario.shadowing_db)
        else None
    )
    steps = [step for step in scenario.steps if link in step.links]
    step_slots = np.array([step.slot for step in steps])
    gain_db = np.array([0.0, *(step.gain_db for step in steps)])
    loss_db = np.array([0.0, *(step.phy_loss_db for step in steps)])
    for start, (report, actual) in zip(count(0, BLOCK_SLOTS), pairs):
        if shadowing:
            # Shadowing is too slow to change over the feedback delay.
            law = LogNormal(max(scenario.shadowing_db, 0.1))
            shadow = 10 * np.log10(law._gain(next(shadowing)[: actual.size]))
            report, actual = report + shadow, actual + shadow
        if steps:
            slots = np.arange(start, start + actual.size)
            now = np.searchsorted(step_slots, slots, side="right")
            earlier = np.searchsorted(step_slots, slots - scenario.feedback_delay, side="right")
            report, actual = report + gain_db[earlier], actual + (gain_db - loss_db)[now]
        if scenario.estimation_noise_db:
            report = report + noise.normal(0, scenario.estimation_noise_db, actual.size)
        yield report, actual - scenario.phy_loss_db if scenario.phy_loss_db else actual
