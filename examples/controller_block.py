"""The carq-rt block, to paste into a Python Block or to copy beside a script.

After `carq-rt gnuradio install`, GRC lists the block itself. See docs/gnuradio.md.
"""

from carq_rt.gnuradio import ControllerBlock

__all__ = ["ControllerBlock"]
