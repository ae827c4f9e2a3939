"""The planner's own draws of a scenario's channel, kept for its repeated use of them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, count
from threading import Lock

import numpy as np
from numpy.typing import NDArray

from carq_rt.emulator.channel import ChannelBlock, generated_channel, generated_link
from carq_rt.emulator.gaussian import BLOCK_SLOTS
from carq_rt.scenario.scenario import Link, Scenario

Floats = NDArray[np.float64]

# Users' seeds end below this, so no plan is ever scored on draws that it was made from.
PLANNER_SEED = 1 << 63
_LINK_KEYS = (
    *("doppler", "feedback_delay", "estimation_noise_db", "shadowing_db", "shadowing_slots"),
    "phy_loss_db",
)


def link_conditions(scenario: Scenario, *more_keys: str) -> Scenario:
    """Only what shapes a link's SNRs, so that scenarios which agree in that share a cache entry."""
    return Scenario(**{key: getattr(scenario, key) for key in (*_LINK_KEYS, *more_keys)})


def sample_path(
    scenario: Scenario, link: Link, blocks: int, seed: int, rough: bool = True
) -> tuple[Floats, Floats]:
    """One link's reported and actual SNR for `blocks` blocks of slots, without interference.

    If `rough`, they may be in single precision.
    """
    return _path(link_conditions(scenario), link, blocks, seed, rough)


@lru_cache(maxsize=4)
def _path(
    scenario: Scenario, link: Link, blocks: int, seed: int, rough: bool
) -> tuple[Floats, Floats]:
    pairs = generated_link(scenario, link, PLANNER_SEED + seed, rough)
    first = next(pairs)
    path = np.empty((2, blocks, BLOCK_SLOTS), first[1].dtype)
    for block, pair in zip(range(blocks), chain([first], pairs), strict=False):
        path[0, block], path[1, block] = pair
    return path[0].ravel(), path[1].ravel()


def sample_channel(scenario: Scenario, relays: int, seed: int) -> Iterator[ChannelBlock]:
    """Endless blocks of S-D and of the first `relays` relays' links, each drawn only once."""
    keys = "snr_db", "rd_snr_db", "sr_snr_db", "fading", "rd_fading", "sr_fading", "relay_links"
    channel = link_conditions(scenario, *keys, "interference", "interference_slots")
    drawn, fresh, lock = _channel(channel.replace(relays=relays), seed)
    for block in count():
        with lock:
            if block == len(drawn):
                try:
                    drawn.append(next(fresh))
                except BaseException:
                    # An interrupted generator cannot go on.
                    _channel.cache_clear()
                    raise
        yield drawn[block]


@lru_cache(maxsize=1)
def _channel(
    scenario: Scenario, seed: int
) -> tuple[list[ChannelBlock], Iterator[ChannelBlock], Lock]:
    """The blocks so far, the source of more, and the lock for threads that plan at once."""
    return [], generated_channel(scenario, PLANNER_SEED + seed, rough=True), Lock()
