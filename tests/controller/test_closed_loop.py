"""A plan made for `field`, on other channels. bench/closed_loop.py has all the cases."""

import numpy as np
import pytest
from helpers import plan_for

import carq_rt
from carq_rt.emulator._slot_loop import SlotLoop
from carq_rt.emulator.channel import generated_channel
from carq_rt.emulator.driver import drive
from carq_rt.simulation.slot_log import SlotLog


@pytest.mark.parametrize(
    ("changes", "share"),
    [
        ({}, 0.99),
        ({"phy_loss_db": 3}, 0.95),
        ({"phy_loss_db": -2}, 0.95),
        ({"snr_db": 5}, 0.95),
        ({"shadowing_db": 6}, 0.95),
    ],
    ids=str,
)
@pytest.mark.slow
def test_limits_hold_at_little_cost(changes, share):
    informed = plan_for("optimal", "field", **changes)
    run = {"slots": 2_000_000, "seed": 2, "scenario": informed.scenario}
    closed = carq_rt.simulate(plan_for("optimal", "field"), **run)
    assert closed.plr <= 1.15e-3
    assert closed.mean_power <= 1.02
    assert closed.goodput >= share * carq_rt.simulate(informed, open_loop=True, **run).goodput


def test_a_plan_that_sends_frames_for_the_relay_alone_holds_its_target():
    plan = plan_for(snr_db=5, rd_snr_db=16, sr_snr_db=22, max_power_db=0, plr=1e-2)
    assert plan.source.segments[0].per > 0.9
    assert carq_rt.simulate(plan).goodput > 0.98 * plan.predicted.goodput
    assert carq_rt.simulate(plan, scenario=plan.scenario.replace(sr_snr_db=17)).plr < 1.05e-2


def test_a_relay_whose_gate_is_far_too_high_finds_its_link():
    result = carq_rt.simulate(plan_for(snr_db=25), scenario=carq_rt.Scenario(snr_db=10))
    assert result.goodput > 0.85 * plan_for(snr_db=10).predicted.goodput


def test_open_loop_fails_quietly_where_the_closed_loop_does_not():
    plan = plan_for("optimal", "field")
    truth = plan.scenario.replace(phy_loss_db=3)
    assert carq_rt.simulate(plan, slots=100_000, scenario=truth, open_loop=True).plr > 0.1


@pytest.mark.parametrize(
    "steps",
    [
        [carq_rt.Step(slot=3000, phy_loss_db=3)],
        [carq_rt.Step(slot=3000, gain_db=-100), carq_rt.Step(slot=13_000)],
        [carq_rt.Step(slot=3000, phy_loss_db=100), carq_rt.Step(slot=13_000)],
    ],
)
@pytest.mark.slow
def test_recovery_within_2000_slots(steps):
    plan = plan_for("optimal", "field")
    truth, slots, totals = plan.scenario.replace(steps=steps), steps[-1].slot + 3000, np.zeros(2)
    for seed in range(50):
        log, channel = SlotLog(slots), generated_channel(truth, seed)
        drive(plan, truth, channel, slots=slots, seed=seed, closed_loop=True, observer=log)
        totals += [log.columns[name][-1000:].sum() for name in ("lost", "offered")]
    assert totals[0] < 2e-3 * totals[1]
    assert totals[1] > 50 * 1000 * 4


@pytest.mark.parametrize(("changes", "flagged"), [({}, False), ({"phy_loss_db": 40}, True)])
def test_the_flag_for_a_target_out_of_reach(changes, flagged):
    plan = plan_for("optimal", "field")
    truth = plan.scenario.replace(**changes)
    loop, block, flags = SlotLoop(plan, truth.modes, 0, True), next(generated_channel(truth, 0)), []
    for start in range(0, 60_000, 1000):
        loop.run(block.part(start, start + 1000))
        flags.append(loop.source.controller.explain().out_of_reach)
    assert set(flags[10:]) == {flagged}
