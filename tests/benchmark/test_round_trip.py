"""Timing a real source node over each transport."""

import numpy as np
import pytest
from testbed.in_memory import plan_for

from carq_rt.benchmark.round_trip import TRANSPORTS, probed_node


@pytest.mark.parametrize("transport", TRANSPORTS)
@pytest.mark.parametrize("busy_poll", [False, True])
def test_round_trips_are_measured(transport, busy_poll):
    with probed_node(plan_for("paper"), transport, busy_poll) as prober:
        samples = prober.sample(50)
    assert (samples.shape, samples.dtype) == ((50,), np.int64)
    assert samples.min() > 0
