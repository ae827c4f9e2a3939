"""The planner's own draws of a scenario's channel, cached for reuse."""

from functools import lru_cache
from itertools import chain, islice

import numpy as np

from carq_rt.emulator.channel import ChannelBlock, Pair, generated_channel, generated_link
from carq_rt.emulator.gaussian import BLOCK_SLOTS
from carq_rt.scenario.scenario import Link, Scenario

# Users' seeds end below this, so no plan is ever scored on draws that it was made from.
PLANNER_SEED = 1 << 63


@lru_cache(maxsize=4)
def sample_path(scenario: Scenario, link: Link, blocks: int, seed: int, rough: bool = True) -> Pair:
    """One link's reported and actual SNR for `blocks` blocks of slots, without interference.

    If `rough`, they may be in single precision.
    """
    steady = scenario.replace(steps=(), interference=0)
    pairs = generated_link(steady, link, PLANNER_SEED + seed, rough)
    first = next(pairs)
    path = np.empty((2, blocks, BLOCK_SLOTS), first[1].dtype)
    for block, pair in zip(range(blocks), chain([first], pairs), strict=False):
        path[0, block], path[1, block] = pair
    return path[0].ravel(), path[1].ravel()


@lru_cache(maxsize=1)
def sample_channel(scenario: Scenario, relays: int, blocks: int, seed: int) -> list[ChannelBlock]:
    """Blocks of S-D and of the first `relays` relays' links."""
    steady = scenario.replace(steps=(), relays=relays)
    return list(islice(generated_channel(steady, PLANNER_SEED + seed, rough=True), blocks))
