"""The planner's own draws of a scenario's channel, kept for its repeated use of them."""

from __future__ import annotations

from functools import lru_cache
from itertools import chain, islice

import numpy as np

from carq_rt.emulator.channel import ChannelBlock, Pair, generated_channel, generated_link
from carq_rt.emulator.gaussian import BLOCK_SLOTS
from carq_rt.scenario.scenario import Link, Scenario

# Users' seeds end below this, so no plan is ever scored on draws that it was made from.
PLANNER_SEED = 1 << 63
_LINK_KEYS = (
    *("doppler", "feedback_delay", "estimation_noise_db", "shadowing_db", "shadowing_slots"),
    "phy_loss_db",
)


def link_conditions(scenario: Scenario, *more_keys: str) -> Scenario:
    """Only what shapes a link's SNRs, so that scenarios which agree in that share a cache entry."""
    return Scenario(**{key: getattr(scenario, key) for key in (*_LINK_KEYS, *more_keys)})


def sample_path(scenario: Scenario, link: Link, blocks: int, seed: int, rough: bool = True) -> Pair:
    """One link's reported and actual SNR for `blocks` blocks of slots, without interference.

    If `rough`, they may be in single precision.
    """
    return _path(link_conditions(scenario), link, blocks, seed, rough)


@lru_cache(maxsize=4)
def _path(scenario: Scenario, link: Link, blocks: int, seed: int, rough: bool) -> Pair:
    pairs = generated_link(scenario, link, PLANNER_SEED + seed, rough)
    first = next(pairs)
    path = np.empty((2, blocks, BLOCK_SLOTS), first[1].dtype)
    for block, pair in zip(range(blocks), chain([first], pairs), strict=False):
        path[0, block], path[1, block] = pair
    return path[0].ravel(), path[1].ravel()


def sample_channel(scenario: Scenario, relays: int, blocks: int, seed: int) -> list[ChannelBlock]:
    """Blocks of S-D and of the first `relays` relays' links."""
    keys = "snr_db", "rd_snr_db", "sr_snr_db", "fading", "rd_fading", "sr_fading", "relay_links"
    channel = link_conditions(scenario, *keys, "interference", "interference_slots")
    return _channel(channel.replace(relays=relays), blocks, seed)


@lru_cache(maxsize=1)
def _channel(scenario: Scenario, blocks: int, seed: int) -> list[ChannelBlock]:
    return list(islice(generated_channel(scenario, PLANNER_SEED + seed, rough=True), blocks))
