"""The protocol in one process, on a generated channel."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from carq_rt.emulator.channel import ChannelBlock, generated_channel, require_seed
from carq_rt.emulator.driver import Progress, drive, require_slots
from carq_rt.emulator.result import Result
from carq_rt.errors import require_type
from carq_rt.files.disk import FilePath
from carq_rt.plan.plan import Plan
from carq_rt.scenario.scenario import Scenario


def simulate(
    plan: Plan,
    *,
    slots: int = 1_000_000,
    seed: int = 0,
    scenario: Scenario | None = None,
    open_loop: bool = False,
    progress: Progress | None = None,
    save_learned: FilePath | None = None,
) -> Result:
    """Run `plan` packet by packet, in constant memory.

    Parameters
    ----------
    seed
        Fixes the channel and the packet errors. Plans run with one seed meet the same draws.
    scenario
        The true channel, if it is not the one that the plan was made for.
    open_loop
        Withhold ACK/NACK from the controllers.
    progress
        Called now and then with the slots done and their total.
    save_learned
        Where to write the plan as the controllers have learned it by the end.

    Examples
    --------
    >>> import carq_rt
    >>> result = carq_rt.simulate(carq_rt.make_plan(scheme="paper"), slots=200_000)
    >>> round(result.goodput, 1)
    1.8
    """
    plan = require_type("plan", plan, Plan)
    seed = require_seed(seed)
    slots = require_slots(slots)
    truth = require_type("scenario", scenario or plan.scenario, Scenario)
    return drive(
        plan,
        truth,
        _made_ahead(generated_channel(truth, seed), slots),
        slots=slots,
        seed=seed,
        closed_loop=not open_loop,
        progress=progress,
        save_learned=save_learned,
    )


def _made_ahead(blocks: Iterator[ChannelBlock], slots: int) -> Iterator[ChannelBlock]:
    """Another thread makes each block while the slot loop, free of the GIL, plays the last."""
    block = next(blocks)
    with ThreadPoolExecutor(1) as pool:
        while (slots := slots - block.sd_db.size) > 0:
            coming = pool.submit(blocks.__next__)
            yield block
            block = coming.result()
    yield block
