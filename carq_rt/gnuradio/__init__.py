"""The block for GNU Radio: ``from carq_rt.gnuradio import ControllerBlock``."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from carq_rt.gnuradio.block import ControllerBlock as ControllerBlock


def __getattr__(name: str) -> object:
    # The block loads on first use, because its installer runs in a Python without GNU Radio.
    if name != "ControllerBlock":
        raise AttributeError(f"module 'carq_rt.gnuradio' has no attribute {name!r}")
    from carq_rt.gnuradio.block import ControllerBlock

    return ControllerBlock
