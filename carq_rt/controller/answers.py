"""What `preview` and `mode_statistics` give."""

from typing import Generic, NamedTuple, TypeVar

ModeT = TypeVar("ModeT")
NumberT = TypeVar("NumberT")


class Preview(NamedTuple, Generic[ModeT, NumberT]):
    """What a controller would decide, and the expected result. From a bank, each is an array.

    Attributes
    ----------
    mode, power_db
        As from `decide`.
    per
        The share of the frame's packets that the destination would miss, from all causes. Silence
        has 0. In open loop it is the plan's figure.
    goodput
        What would get through, in the unit of the mode table's rates.
    """

    mode: ModeT
    power_db: NumberT
    per: NumberT
    goodput: NumberT


class ModeStatistics(NamedTuple):
    """How one mode has done.

    Attributes
    ----------
    mode, name
        Its number and its name.
    frames
        How many of its frames have had an ACK or a NACK.
    measured_per, expected_per
        The share of their packets that failed, and the share that was expected to fail.
        Both are means over about the latest 1,000 frames, and None with no frames.
    """

    mode: int
    name: str
    frames: int
    measured_per: float | None
    expected_per: float | None
