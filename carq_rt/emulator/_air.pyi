from collections.abc import Sequence
from typing import final

from carq_rt.modes.table import ModeTable
from carq_rt.scenario.scenario import LinkName

@final
class Air:
    def __init__(self, modes: ModeTable, seed: int, combines: bool = False) -> None: ...
    def failures(
        self,
        link: LinkName,
        slot: int,
        mode: int,
        snr_db: float,
        count: int,
        relay: int = 0,
        repeats: Sequence[int] = (),
        first_seq: int = 0,
    ) -> list[int]: ...
