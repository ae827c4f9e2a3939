"""Replaying recordings from Python."""

import numpy as np
import pytest
from helpers import handmade, plan_for

import carq_rt
from carq_rt.emulator.channel import generated_channel


def test_a_replayed_channel_gives_the_simulations_counts():
    plan = plan_for(sr_snr_db=20)
    block = next(generated_channel(plan.scenario, 3))
    replayed = carq_rt.replay(block.sd_db, block.rd_db[0], block.sr_db[0], plan=plan, seed=3)
    simulated = carq_rt.simulate(plan, slots=block.sd_db.size, seed=3)
    assert (replayed.offered, replayed.lost) == (simulated.offered, simulated.lost)
    assert not any("stand-in" in note for note in replayed.notes)


def test_late_feedback_meets_the_next_sample():
    plan = handmade([(10, 2, 0)], retransmitter="none", feedback_delay=1)
    result = carq_rt.replay([30, -30, 30, 30, 30], plan=plan)
    # Slot 0 has no report yet, slot 1 sends into the fade, and slot 2 is silenced by it.
    assert (result.offered, result.lost) == (12, 4)


def test_planning_sees_only_its_part():
    rng = np.random.default_rng(0)
    early, late = rng.normal(8, 3, 1000).round(), rng.normal(25, 3, 3000).round()
    result = carq_rt.replay(np.r_[early, late], plan_on=0.25)
    assert result.plan.scenario.fading == carq_rt.Recorded.from_samples(early)
    assert result.slots == 3000
    assert "Planned on the first 1,000 slots and scored on the last 3,000 slots." in result.notes
    assert any("stand-in" in note for note in result.notes)


def test_a_plan_from_a_recording_learns_the_cost_of_delay():
    block = next(generated_channel(carq_rt.load_scenario("field"), 0))
    late = carq_rt.Scenario(feedback_delay=3, plr=1e-2)
    blind = carq_rt.replay(block.sd_db, plan_on=0.5, scenario=late.replace(feedback_delay=0)).plan
    run = {"plan_on": 0.5, "scenario": late, "open_loop": True}
    assert carq_rt.replay(block.sd_db, **run).plr < 1.3e-2
    assert carq_rt.replay(block.sd_db, plan=blind, **run).plr > 3e-2


@pytest.mark.parametrize("snr_db", [[12.0], [12.0] * 50, [3.0, 30.0] * 25])
@pytest.mark.parametrize("scheme", ["optimal", "paper", "direct"])
@pytest.mark.slow
def test_recordings_with_hardly_any_variety(snr_db, scheme):
    assert carq_rt.replay(snr_db, scheme=scheme).goodput >= 1.5


@pytest.mark.parametrize(
    ("gaps", "slots", "offered"), [("skip", 2, 8), ("hold", 3, 12), ("outage", 3, 8)]
)
def test_what_a_gap_means(gaps, slots, offered):
    result = carq_rt.replay([20, np.nan, 20], plan=handmade([(0, 2, 0)]), gaps=gaps)
    assert (result.slots, result.offered) == (slots, offered)


@pytest.mark.parametrize("share", [0, 1, 1.5, 0.001])
def test_a_split_must_leave_two_parts(share):
    with pytest.raises(carq_rt.InputError, match=r"share|plan_on"):
        carq_rt.replay([10.0] * 20, plan_on=share)


def test_a_power_in_dbm_is_not_planned_for():
    with pytest.raises(carq_rt.InputError, match="--noise-dbm"):
        carq_rt.replay([-80.0, -82.0] * 20)
