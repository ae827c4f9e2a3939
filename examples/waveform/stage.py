"""A running GNU Radio flowgraph that is called like a function on arrays."""

from __future__ import annotations

import os
import select
from typing import Any

import numpy as np
from gnuradio import blocks, gr
from numpy.typing import DTypeLike, NDArray

_TIMEOUT_S = 30


class Stage:
    """Blocks between two pipes. Connect `inlet` to `outlet` in `graph`, then call the stage.

    The flowgraph starts with the first call and keeps running, as starting one for each frame
    would take longer than the frame's signal processing. It is empty between calls, so a block's
    settings may be changed then.
    """

    def __init__(self, takes: DTypeLike, gives: DTypeLike) -> None:
        self._takes, self._gives = np.dtype(takes), np.dtype(gives)
        # Each block closes its own end of its pipe.
        inlet_end, self._feed = os.pipe()
        self._drain, outlet_end = os.pipe()
        os.set_blocking(self._feed, False)
        self.graph = gr.top_block()
        self.inlet = blocks.file_descriptor_source(self._takes.itemsize, inlet_end)
        self.outlet = blocks.file_descriptor_sink(self._gives.itemsize, outlet_end)
        self._started = False
        # A flowgraph does not keep the Python objects of its blocks alive.
        self._kept: list[Any] = []

    def connect(self, *chain: Any) -> None:
        self._kept += chain
        self.graph.connect(*chain)

    def __call__(self, items: NDArray[Any], count: int) -> NDArray[Any]:
        """Feed `items` in, and wait for the `count` items that they turn into."""
        if not self._started:
            self.graph.start()
            self._started = True
        unsent = memoryview(items.astype(self._takes, copy=False).tobytes())
        result = np.empty(count, self._gives)
        unfilled = result.view(np.uint8).data
        # Writing and reading take turns, or a long frame would fill both pipes and stall.
        while unfilled:
            ready = select.poll()
            ready.register(self._drain, select.POLLIN)
            if unsent:
                ready.register(self._feed, select.POLLOUT)
            events = dict(ready.poll(1000 * _TIMEOUT_S))
            if not events:
                raise TimeoutError(f"the flowgraph gave nothing for {_TIMEOUT_S} s")
            if self._feed in events:
                unsent = unsent[os.write(self._feed, unsent) :]
            if self._drain in events:
                unfilled = unfilled[os.readv(self._drain, [unfilled]) :]
        return result

    def close(self) -> None:
        # The inlet waits in read(), which only the end of its input interrupts.
        os.close(self._feed)
        if self._started:
            self.graph.stop()
            # After an interrupted call, the outlet may be waiting for room in its pipe.
            while select.select([self._drain], [], [], 0.01)[0]:
                os.read(self._drain, 1 << 16)
            self.graph.wait()
        os.close(self._drain)
