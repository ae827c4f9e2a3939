"""Feeding a channel through the compiled slot loop."""

from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from carq_rt.emulator._slot_loop import SlotLoop
from carq_rt.emulator.channel import ChannelBlock
from carq_rt.emulator.result import Counters, Result, add_up, batch_ends, summarise
from carq_rt.emulator.true_radio import on_true_radio
from carq_rt.errors import InputError, require_integer
from carq_rt.files.disk import FilePath
from carq_rt.plan.plan import Plan
from carq_rt.scenario.scenario import Scenario

Progress = Callable[[int, int], None]

# The layout of LogRow in src_cython/emulator/slot_loop.pyx.
LOG_ROW = np.dtype(
    [
        ("mode", np.int8),
        ("power_db", np.float32),
        ("offered", np.int32),
        ("failed", np.int16),
        ("relay_mode", np.int8),
        ("relay_power_db", np.float32),
        ("relayed", np.int32),
        ("queue", np.int32),
        ("lost", np.int32),
        ("offset_db", np.float32),
    ]
)
Observer = Callable[[ChannelBlock, NDArray[np.void]], None]


def require_slots(slots: int) -> int:
    return require_integer("slots", slots, 1, 1 << 50)


def drive(
    plan: Plan,
    truth: Scenario,
    channel: Iterable[ChannelBlock],
    *,
    slots: int,
    seed: int,
    closed_loop: bool,
    progress: Progress | None = None,
    observer: Observer | None = None,
    save_learned: FilePath | None = None,
) -> Result:
    """Run `slots` slots of `channel`. `observer` sees each stretch with its per-slot log."""
    loop = SlotLoop(on_true_radio(plan, truth), truth.modes, seed, closed_loop)
    if save_learned is not None and not closed_loop:
        raise InputError("an open loop learns nothing to save")
    # If the plan does not learn, this raises an error now, not after the run.
    learned = loop.source.controller.learned_plan() if save_learned is not None else None
    ends = batch_ends(slots)
    played = 0
    snapshots: list[Counters] = []
    for block in channel:
        first, played = played, min(played + block.sd_db.size, slots)
        for start, stop in pairwise([first, *(e for e in ends if first < e < played), played]):
            part = block.part(start - first, stop - first)
            log = np.empty(stop - start, LOG_ROW) if observer else None
            loop.run(part, log)
            if observer and log is not None:
                observer(part, log)
            if stop in ends:
                snapshots.append(counters_of(loop))
        if progress:
            progress(played, slots)
        if played == slots:
            break
    if save_learned is not None:
        for controller in (loop.source.controller, *(relay.controller for relay in loop.relays)):
            learned = controller.learned_plan(learned)
        (learned or plan).save(save_learned)
    status = loop.source.controller.explain()._asdict()
    return summarise(snapshots, plan.scenario.modes, loop.destination.delay_slots(), status)


def counters_of(loop: SlotLoop) -> Counters:
    sums = [*(relay.sums() for relay in loop.relays), loop.source.sums(), loop.destination.sums()]
    unsent = Counters(offered=loop.unsent, pending=loop.unsent)
    return add_up([*(Counters(**share) for share in sums), unsent])
