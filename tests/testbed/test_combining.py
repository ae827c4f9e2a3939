"""The emulated radio combines as the slot loop does."""

import pytest
from testbed.in_memory import Link, plan_for

import carq_rt
from carq_rt.emulator.true_radio import on_true_radio


@pytest.mark.parametrize("scheme", ["optimal", "olla"])
def test_lockstep_gives_the_counts_of_a_simulation(scheme):
    plain = plan_for(scheme)
    plan = on_true_radio(plain, plain.scenario.replace(combining="chase"))
    results = []
    for ran in (plan, plain):
        truth = ran.scenario.replace(phy_loss_db=4)
        run = {"truth": truth, "open_loop": True}
        result = carq_rt.simulate(ran, scenario=truth, slots=600, seed=1, open_loop=True)
        counts = result.offered, result.delivered, result.lost, result.pending
        assert Link(ran, **run).run(600).counts() == counts
        results.append(result)
    assert results[0].lost < results[1].lost / 2
