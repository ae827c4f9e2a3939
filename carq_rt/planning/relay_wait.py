"""On which R-D slots the relay's packets really go out.

A slot is active if the relay's table sends in it. A packet that arrives in an active slot sees the
link's usual distribution. One that must wait goes out just past the silence threshold or at the
deadline, and under correlated fading neither is a typical slot. Independent slots have a closed
form. Otherwise the waits are read off a long sample path, averaging over the arrivals exactly.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from carq_rt.deferred import Floats, Indices
from carq_rt.emulator.channel import Pair
from carq_rt.planning.sample_paths import sample_path
from carq_rt.scenario.fading import NoFading, Recorded
from carq_rt.scenario.scenario import Link, Scenario

_PATH_BLOCKS, _RECORDED_PATH_BLOCKS = 24, 8
_LONGEST_RUN = 5000
_THINNED_SLOTS = 1 << 15


def relay_path(scenario: Scenario, link: Link, seed: int, rough: bool = True) -> Pair | None:
    """A sample path of R-D, or None where the waits do not depend on one."""
    has_memory = scenario.doppler or scenario.shadowing_db or isinstance(link.fading, Recorded)
    steady = isinstance(link.fading, NoFading) and not scenario.shadowing_db
    if not has_memory or steady or scenario.relay_outage == "drop":
        return None
    # A recording holds few waits, and repeating it adds none.
    repeats = isinstance(link.fading, Recorded) and not scenario.shadowing_db
    blocks = _RECORDED_PATH_BLOCKS if repeats else _PATH_BLOCKS
    return sample_path(scenario, link, blocks, seed, rough)


class Departures(NamedTuple):
    """How the relay's load divides. The parts sum to 1.

    Ordinary active slots carry `active_scale` times their probability. Ordinary silent slots carry
    `forced`, the load that is sent at the deadline. `slots` are the slots of the sample path that
    end a wait or meet a deadline, and `load` is what each of them carries.
    """

    active_scale: float
    forced: float = 0.0
    dropped: float = 0.0
    slots: Indices = np.zeros(0, np.intp)
    load: Floats = np.zeros(0)


def departures(
    scenario: Scenario,
    silence: float,
    arrival_rate: float,
    active: NDArray[np.bool_] | None,
    thinned: bool = False,
) -> Departures:
    """Divide the load of a relay that is silent with probability `silence`.

    `arrival_rate` is the probability that a slot adds to the queue, which starts the deadline's
    clock. `active` is the relay's table applied to its sample path, if it has one. If `thinned`,
    an even sample of the slots past the deadline stands for them all.
    """
    if scenario.relay_outage == "drop":
        return Departures(1.0, dropped=silence)
    flushed, waiting = _deadline_process(scenario.max_wait, arrival_rate)
    if active is None or active.all():
        reached = silence ** np.arange(1, _LONGEST_RUN + 1)
        forced = float((1 - silence) * reached @ flushed + silence * reached[-1])
        return Departures((1 - forced) / max(1 - silence, 1e-300), forced)
    padded = np.concatenate([[True], active, [True]])
    changes = np.flatnonzero(padded[1:] != padded[:-1])
    starts, ends = changes[::2], changes[1::2]
    resumes = ends < active.size
    resumed = waiting[np.minimum(ends - starts, _LONGEST_RUN)[resumes] - 1]
    overdue = np.maximum(ends - starts - scenario.max_wait, 0)
    stride = int(overdue.sum()) // _THINNED_SLOTS + 1 if thinned else 1
    earlier = overdue.cumsum() - overdue
    taken = (earlier + overdue - 1) // stride - (earlier - 1) // stride
    position = stride * np.arange(taken.sum()) + np.repeat(scenario.max_wait - earlier, taken)
    slots = np.append(ends[resumes], np.repeat(starts, taken) + position)
    load = np.append(resumed, stride * flushed[np.minimum(position, _LONGEST_RUN - 1)])
    return Departures(1.0, slots=slots, load=load * (silence / max(load.sum(), 1e-300)))


@lru_cache(maxsize=8)
def _deadline_process(max_wait: int, arrival_rate: float) -> tuple[Floats, Floats]:
    """The expected load flushed at, and left waiting after, each slot of an outage.

    The unit is one slot's mean load. A queue that starts in slot k is flushed in k + `max_wait`.
    """
    rate = min(max(arrival_rate, 1e-3), 0.9)
    started: list[float] = []
    empty = 1.0
    for slot in range(_LONGEST_RUN):
        started.append(empty * rate)
        empty += (started[slot - max_wait] if slot >= max_wait else 0.0) - started[slot]
    flushed = np.concatenate([np.zeros(max_wait), started])[:_LONGEST_RUN] * (1 / rate + max_wait)
    # The last entry stands for all later slots, where the queue is in its steady state.
    flushed[-1] = 1.0
    return flushed, (np.arange(1, _LONGEST_RUN + 1) - flushed.cumsum()).clip(0)


def arrival_rate(per: Floats, packets: Floats, max_wait: int) -> float:
    """The rate of independent arrivals that ages the queue as a source's real failures do.

    `per` and `packets` describe the source's frames along a sample path. Failures come in bursts,
    and a burst starts the clock only once, so this looks at how often a failed packet had no other
    failure between a quarter of `max_wait` and `max_wait` slots earlier.
    """
    far = max(max_wait, 1)
    near = far // 4
    log_clean = np.concatenate([[0], (packets * np.log1p(-per.clip(0, 0.999))).cumsum()])
    clean = np.exp(log_clean[far - near : -near - 1] - log_clean[: -far - 1])
    load = (packets * per)[far:]
    if load.sum() == 0:
        return 0.0
    return round(float(1 - (load @ clean / load.sum()) ** (1 / (far - near))), 3)
