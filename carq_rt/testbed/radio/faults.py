"""Faults on the control path and in the receiver, drawn from a seed."""

import random
from collections.abc import Sequence
from itertools import accumulate
from operator import itemgetter
from typing import Annotated

from carq_rt.errors import InputError
from carq_rt.record import Record, Within
from carq_rt.testbed.wire.messages import Message

LONGEST_DELAY_SLOTS = 4
_FIRST, _ON_TIME, _LAST = range(3)
CONTROL_FAULTS = ("control_loss", "control_delay", "control_duplicate", "control_reorder")
_Probability = Annotated[float, Within(0, 1)]


class Faults(Record, frozen=True, kw_only=True):
    # The probability of each fault for a control message. A message has at most one fault.
    control_loss: _Probability = 0.0
    control_delay: _Probability = 0.0
    control_duplicate: _Probability = 0.0
    control_reorder: _Probability = 0.0
    # The frames that the destination's receiver misses completely: a share of all frames, and
    # every frame in a mode above this one.
    frame_loss: _Probability = 0.0
    highest_mode: Annotated[int, Within(0, 63)] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (total := self.cumulative_probabilities()[-1]) > 1 + 1e-9:
            raise InputError(
                f"the probabilities of control faults add up to {total:g}; the most is 1"
            )

    def cumulative_probabilities(self) -> list[float]:
        """For each control fault, the probability of it or of one before it."""
        return list(accumulate(getattr(self, name) for name in CONTROL_FAULTS))

    def misses(self, mode: int, draws: random.Random) -> bool:
        too_fast = self.highest_mode is not None and mode > self.highest_mode
        return too_fast or draws.random() < self.frame_loss


class FaultyPath:
    """One direction between the radio and one node. It holds a few slots' messages at most."""

    def __init__(self, faults: Faults, seed: str) -> None:
        self.affected = 0
        # A uniform draw picks the first fault whose limit it is below.
        self._lost, self._delayed, self._doubled, self._total = faults.cumulative_probabilities()
        self._random = random.Random(seed)
        # Each message with the slot when it is due, and its place among those that arrive then.
        self._held: list[tuple[int, int, Message]] = []

    def carry(self, slot: int, messages: Sequence[Message]) -> Sequence[Message]:
        """The messages that arrive in `slot`: those of `messages` that pass, and delayed ones."""
        if not self._total:
            return messages
        for message in messages:
            draw = self._random.random()
            self.affected += draw < self._total
            if self._lost <= draw < self._total:
                later = slot + self._random.randint(1, LONGEST_DELAY_SLOTS)
                due, place = (later, _FIRST) if draw < self._doubled else (slot + 1, _LAST)
                self._held.append((due, place, message))
            if self._delayed <= draw < self._doubled or draw >= self._total:
                self._held.append((slot, _ON_TIME, message))
        arrived = sorted((entry for entry in self._held if entry[0] <= slot), key=itemgetter(1))
        self._held = [entry for entry in self._held if entry[0] > slot]
        return [message for _, _, message in arrived]
