from typing import final

import numpy as np
from numpy.typing import NDArray

from carq_rt.arq._machines import DestinationArq, RelayArq, SourceArq
from carq_rt.emulator.channel import ChannelBlock
from carq_rt.modes.table import ModeTable
from carq_rt.plan.plan import Plan

@final
class SlotLoop:
    source: SourceArq
    relays: tuple[RelayArq, ...]
    unsent: int
    loss_correction: float
    destination: DestinationArq
    def __init__(self, plan: Plan, true_modes: ModeTable, seed: int, closed_loop: bool) -> None: ...
    def run(self, block: ChannelBlock, log: NDArray[np.void] | None = None) -> None: ...
