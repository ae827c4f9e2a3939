"""Faults on the control path and in the receiver, drawn from a seed."""

from __future__ import annotations

import random
from collections.abc import Sequence
from itertools import accumulate
from typing import Annotated

from carq_rt.errors import InputError
from carq_rt.files.record import Record, Within
from carq_rt.testbed.wire.messages import Message

LONGEST_DELAY_SLOTS = 4
CONTROL_FAULTS = ("control_loss", "control_delay", "control_duplicate", "control_reorder")
_Chance = Annotated[float, Within(0, 1)]


class Faults(Record, frozen=True, kw_only=True):
    # The chance that a control message meets each fault. It meets at most one.
    control_loss: _Chance = 0.0
    control_delay: _Chance = 0.0
    control_duplicate: _Chance = 0.0
    control_reorder: _Chance = 0.0
    # The frames that the destination's receiver misses whole: a share of all, and fast modes.
    frame_loss: _Chance = 0.0
    highest_mode: Annotated[int, Within(0, 63)] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (total := self.running_chances()[-1]) > 1 + 1e-9:
            raise InputError(f"the chances of control faults add up to {total:g}; keep to 1")

    def running_chances(self) -> list[float]:
        """For each control fault, the chance of it or of one before it."""
        return list(accumulate(getattr(self, name) for name in CONTROL_FAULTS))

    def misses(self, mode: int, draws: random.Random) -> bool:
        if self.highest_mode is not None and mode > self.highest_mode:
            return True
        return self.frame_loss > 0 and draws.random() < self.frame_loss


class FaultyPath:
    """One direction between the radio and one node. It holds a few slots' messages at most."""

    def __init__(self, faults: Faults, seed: str) -> None:
        self.affected = 0
        self._lost, self._delayed, self._doubled, self._total = faults.running_chances()
        self._random = random.Random(seed)
        # Delayed messages: (slot when due, whether it comes after that slot's messages, message).
        self._held: list[tuple[int, bool, Message]] = []

    def carry(self, slot: int, messages: Sequence[Message]) -> Sequence[Message]:
        """The messages that arrive in `slot`: those of `messages` that pass, and delayed ones."""
        if not self._total:
            return messages
        due = [(overtaken, m) for when, overtaken, m in self._held if when <= slot]
        if due:
            self._held = [entry for entry in self._held if entry[0] > slot]
        passed = [message for overtaken, message in due if not overtaken]
        for message in messages:
            draw = self._random.random()
            if draw >= self._total:
                passed.append(message)
                continue
            self.affected += 1
            if draw < self._lost:
                continue
            later = slot + self._random.randint(1, LONGEST_DELAY_SLOTS)
            if draw < self._delayed:
                self._held.append((later, False, message))
            elif draw < self._doubled:
                passed.append(message)
                self._held.append((later, False, message))
            else:
                self._held.append((slot + 1, True, message))
        return passed + [message for overtaken, message in due if overtaken]
