"""One plan on links that it was not made for. bench/closed_loop.py has the full-length runs."""

import mismatches
import numpy as np
import plain_link
import pytest
from helpers import ROOT, plan_for

import carq_rt
from carq_rt.emulator._slot_loop import SlotLoop
from carq_rt.emulator.channel import generated_channel
from carq_rt.emulator.driver import drive
from carq_rt.simulation.slot_log import SlotLog


def closed_and_informed(scenario, changes, slots):
    informed = plan_for("optimal", scenario, **changes)
    run = {"slots": slots, "seed": 2, "scenario": informed.scenario}
    closed = carq_rt.simulate(plan_for("optimal", scenario), **run)
    assert closed.plr <= 1.15e-3
    assert closed.mean_power <= 1.01
    return closed, carq_rt.simulate(informed, open_loop=True, **run)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "share"),
    [
        ({}, 0.99),
        ({"phy_loss_db": 3}, 0.98),
        ({"phy_loss_db": -2}, 0.98),
        ({"snr_db": 5}, 0.97),
        ({"shadowing_db": 6}, 0.96),
    ],
    ids=str,
)
def test_fields_limits_hold_at_little_cost(changes, share):
    closed, informed = closed_and_informed("field", changes, 2_000_000)
    assert closed.goodput >= share * informed.goodput


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "loss_db"), [(4, 4), (4, 100), (5, 4), (6, 4)])
def test_a_worse_mode_is_learned_although_the_loss_target_lets_few_frames_fail(mode, loss_db):
    changes = {"modes": mismatches.with_worse_mode(mode, loss_db)}
    closed, informed = closed_and_informed("field", changes, 500_000)
    assert closed.goodput >= 0.9 * informed.goodput


@pytest.mark.slow
def test_deep_shadows_never_start_a_run_of_losses():
    """In a shadow the source must wait: no frames from the sampler, and none for a weak relay."""
    plan = plan_for("optimal", "field")
    run = {"slots": 500_000, "scenario": plan.scenario.replace(shadowing_db=12)}
    losses = [carq_rt.simulate(plan, seed=seed, **run).plr for seed in range(30, 60)]
    assert max(losses) < 10 * plan.scenario.plr


@pytest.mark.slow
@pytest.mark.parametrize("name", mismatches.OF_LINK)
def test_one_plan_for_link_learns_each_of_these(name):
    closed, informed = closed_and_informed("link", mismatches.OF_LINK[name], 1_000_000)
    assert closed.goodput >= 0.97 * informed.goodput
    assert not closed.learned["out_of_reach"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["receiver 3 dB worse", "mean SNR 22 dB", "mode 4 dead"])
def test_it_learns_within_3000_slots_and_never_runs_far_over_budget(name):
    informed = plan_for("optimal", "link", **mismatches.OF_LINK[name])
    share, power = mismatches.share_by(plan_for("optimal", "link"), informed, 3000, range(8))
    assert share >= 0.95
    assert power <= 1.03


@pytest.mark.parametrize(("loss_db", "interference"), [(0, 0.02), (3, 0.02), (-2, 0.1)])
def test_it_tells_interference_from_a_weak_receiver(loss_db, interference):
    plan = plan_for("optimal", "link")
    status = plain_link.two_radios(
        plan, 40_000, loss_db=loss_db, interference=interference
    ).source.explain()
    assert status.receiver_loss_db == pytest.approx(loss_db, abs=0.5)
    assert status.interference == pytest.approx(interference, abs=0.03)


# On the same draws, each may cost this share of the goodput with clean reports and prompt ACKs.
REAL_RADIOS = {
    "ACKs 8 slots late": ({"ack_delay": 8}, 0.03),
    "late ACKs that name no frame": ({"ack_delay": 8, "names_frames": False}, 0.03),
    "whole dB": ({"distort": np.round}, 0.02),
    "slope 0.7": ({"distort": lambda db: 10 + 0.7 * (db - 10)}, 0.04),
    "slope 1.3": ({"distort": lambda db: 10 + 1.3 * (db - 10)}, 0.04),
    "no report after a dead frame": ({"reports_need_ack": True}, 0.02),
    "a report every third slot": ({"report_every": 3}, 0.12),
    "absurd reports": (
        {
            "distort": lambda db: np.where(
                np.arange(db.size) % 997, db, np.resize([np.inf, 1e9, 70], db.size)
            )
        },
        0.02,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL_RADIOS)
def test_what_real_radios_do_costs_little(name):
    plan, (radio, cost) = plan_for("optimal", "link"), REAL_RADIOS[name]
    clean, seen = (plain_link.two_radios(plan, 100_000, **options) for options in ({}, radio))
    assert seen.goodput >= (1 - cost) * clean.goodput
    assert seen.plr <= 1.15e-3
    assert seen.mean_power <= 1.01


@pytest.mark.slow
def test_prediction_pays_on_a_fast_channel():
    plan = plan_for("optimal", "link", doppler=0.05, feedback_delay=2)
    result = carq_rt.simulate(plan, slots=2_000_000, seed=1)
    assert result.goodput >= 1.48
    assert result.plr <= 1.15e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"doppler": 0.002, "estimation_noise_db": 0},
        {"doppler": 0.3},
        {"estimation_noise_db": 2},
        {"fading": carq_rt.LogNormal(sigma_db=6)},
    ],
    ids=str,
)
def test_prediction_never_does_worse_than_none(changes):
    plans = plan_for("optimal", "link"), plan_for("optimal", "link", predict=False)
    predicting, plain = (
        carq_rt.simulate(plan, scenario=plan.scenario.replace(**changes), slots=500_000)
        for plan in plans
    )
    # Where no forecast is of use, the backstop may lead and buy goodput with far more loss.
    assert predicting.goodput >= 0.997 * plain.goodput or plain.plr > 3 * max(predicting.plr, 1e-3)


@pytest.mark.slow
def test_one_setting_for_a_radio_with_only_acks():
    keys = {"relays": 0, "csi": "none", "max_transmissions": 8, "plr": 1e-2}
    plan = plan_for("optimal", "field", **keys)
    for doppler, least in ((0.002, 1.55), (0.02, 1.28)):
        blind = {"distort": lambda db: db * np.nan, "interference": 0}
        seen = plain_link.two_radios(plan, 200_000, doppler=doppler, **blind)
        assert seen.goodput >= least
        assert seen.plr <= 1.15e-2
        assert seen.mean_power <= 1.01


@pytest.mark.parametrize(
    "interference",
    [
        {"interference": 0.02},
        {"interference": 0.05},
        {"interference": 0.1, "interference_slots": 10},
    ],
    ids=str,
)
def test_a_version_1_plan_does_not_starve_under_interference(interference):
    plan = carq_rt.Plan.load(ROOT / "tests/released/ace0cbf/plans/optimal-field.json")
    run = {"slots": 400_000, "scenario": plan.scenario.replace(**interference)}
    closed, open_loop = carq_rt.simulate(plan, **run), carq_rt.simulate(plan, open_loop=True, **run)
    assert closed.goodput >= 0.85 * open_loop.goodput
    assert closed.plr <= open_loop.plr
    assert closed.learned["out_of_reach"]
    assert "interference" in closed.learned["cause"]
    assert "transmissions" in closed.learned["cause"]


def test_a_learned_plan_starts_where_the_learner_stopped(tmp_path):
    plan = plan_for("optimal", "field")
    truth = plan.scenario.replace(phy_loss_db=3)
    learning = carq_rt.simulate(plan, scenario=truth, slots=200_000, save_learned=tmp_path / "p")
    learned = carq_rt.Plan.load(tmp_path / "p")
    exported = carq_rt.simulate(learned, scenario=truth, slots=200_000, open_loop=True)
    assert exported.goodput >= 0.95 * learning.goodput
    assert exported.plr < 2e-3
    source = carq_rt.Controller(learned, "source")
    source.feedback(0, 0)
    assert source.explain().receiver_loss_db == pytest.approx(3, abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("links", [("rd",), ("sr",), ("rd", "sr")], ids=str)
def test_a_relay_that_fades_away_and_returns_is_used_accordingly(links):
    plan = plan_for("optimal", "edge")
    steps = (
        carq_rt.Step(slot=10_000, gain_db=-40, links=links),
        carq_rt.Step(slot=30_000, links=links),
    )
    truth = plan.scenario.replace(steps=steps)
    marks = 14_500, 15_500, 34_500, 35_500
    totals = sum(mismatches.running_totals(plan, truth, marks, seed) for seed in range(20))
    gone, back = ((totals[i + 1] - totals[i])[0] / (totals[i + 1] - totals[i])[1] for i in (0, 2))
    # With no relay at all, simple tables give 0.498.
    assert gone >= 0.9 * 0.498
    assert back >= 0.95 * plan.predicted.goodput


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


def test_a_relay_whose_failures_are_costly_does_not_take_collisions_for_a_weak_link():
    plan = plan_for("optimal", "textbook", interference=0.02)
    result = carq_rt.simulate(plan, slots=400_000)
    assert result.goodput > 0.97 * plan.predicted.goodput
    assert result.intervals["plr"][0] < plan.scenario.plr
