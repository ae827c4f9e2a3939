"""Saved states that release 0.3 wrote: of grouped modes, of a relay, and of an outer loop.

Each follows 6,000 slots on a receiver that needs 3 dB more than its mode table says. The other
samples in this folder are opened by the tests of their formats.
"""

from pathlib import Path

import pytest

import carq_rt

HERE = Path(__file__).parent


# The last three numbers are what 0.3's `explain` gave when it saved the state.
@pytest.mark.parametrize(
    ("state", "plan", "role", "per", "mean_power", "offset_db"),
    [
        ("groups", "v2-groups", "source", 0.089458928, 0.998773632, -2.628838940),
        ("relay", "v2-edge", "relay", 0.031893276, 0.899513958, -2.777926341),
        ("olla", "v1-olla", "source", 0.132227065, 1.0, -1.681907333),
    ],
)
def test_a_state_opens_with_what_it_had_learned(state, plan, role, per, mean_power, offset_db):
    node = carq_rt.Controller(carq_rt.Plan.load(HERE / f"plan-{plan}.json"), role)
    node.load_state((HERE / f"state-v1-{state}.bin").read_bytes())
    status = node.explain()
    found = status.per, status.mean_power, status.offset_db
    assert found == pytest.approx((per, mean_power, offset_db), abs=1e-8)
    if state != "olla":
        assert status.receiver_loss_db == pytest.approx(3, abs=0.5)
