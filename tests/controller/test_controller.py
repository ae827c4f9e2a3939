"""The controller's interface and its loops, one behaviour at a time."""

import copy
import math
import pickle
import tracemalloc

import msgspec
import numpy as np
import plain_link
import pytest
from helpers import handmade, plan_for

import carq_rt
from carq_rt.benchmark._timing import Frames

SILENCE = (0, -math.inf)
PACKETS = (0, 2, 4, 6, 9, 12, 18)


def field(role="source"):
    return carq_rt.Controller(plan_for("optimal", "field"), role)


def frames(controller, count, snr_db, failing):
    """Run `count` slots in which all packets fail, or none does."""
    for _ in range(count):
        if sent := PACKETS[controller.decide(snr_db)[0]]:
            controller.feedback(sent, sent * failing, lost=0)


def test_special_reports():
    assert field().decide(math.nan) == field().decide(-math.inf) == SILENCE
    top = field().plan.source.segments[-1]
    assert field().decide(math.inf) == (top.mode, top.power_db)


def test_the_measuring_power_is_taken_off():
    controller = field()
    assert controller.decide(15.0, tx_power_db=3.0) == controller.decide(12.0)
    assert controller.decide(15.0) != controller.decide(12.0)
    for unusable in (-math.inf, math.inf, math.nan):
        assert controller.decide(15.0, tx_power_db=unusable) == SILENCE


def test_older_reports_give_safer_choices_then_silence():
    controller = field()
    plan = controller.plan
    curves = plan.scenario.modes.modes
    assert (
        controller.decide(20.0, age=0) == controller.decide(20.0, age=1) == controller.decide(20.0)
    )
    choices = [controller.decide(20.0, age=age) for age in (1, 4, 8, plan.max_report_age)]
    risks = [curves[mode - 1].error_rate(17.0 + power_db) for mode, power_db in choices]
    assert risks == sorted(set(map(float, risks)), reverse=True)
    assert controller.decide(20.0, age=plan.max_report_age + 1) == SILENCE
    assert controller.decide(20.0, age=math.nan) == SILENCE


def test_the_table_rules_until_feedback():
    controller = field()
    assert len({controller.decide(15.0) for _ in range(20_000)}) == 1


@pytest.mark.parametrize("scheme", ["paper", "paper-constant", "direct"])
def test_the_papers_schemes_stay_open_loop(scheme):
    controller = carq_rt.Controller(plan_for(scheme), "source")
    before = controller.decide(12.0)
    frames(controller, 500, 12.0, failing=True)
    assert controller.decide(12.0) == before
    assert controller.explain().mean_power == pytest.approx(10 ** (before[1] / 10))


def test_olla_steps_as_defined():
    """A NACK takes a step off, and an ACK adds step * t / (1 - t)."""
    plan = plan_for("olla", plr=1e-2)
    target = plan.target_per
    step_db = plan.source.steering.offset_gain_db * (1 - target)
    controller = carq_rt.Controller(plan, "source")
    controller.decide(10.0)
    controller.feedback(sent=9, failed=1)
    controller.decide(10.0)
    assert controller.explain().offset_db == pytest.approx(
        step_db * (8 * target / (1 - target) - 1)
    )


@pytest.mark.parametrize("snr_db", [-math.inf, -40.0, 30.0, math.inf])
def test_no_wind_up_while_every_frame_gets_through(snr_db):
    """Afterwards the link is as planned, at 15 dB, where mode 5 at 0 dB carries 12 packets."""
    controller = field()
    controller.feedback(0, 0)
    frames(controller, 50_000, snr_db, failing=False)
    delivered = [plain_link.steady_frame(controller, 15.0, 15.0)[2] for _ in range(1000)]
    assert np.mean(delivered[500:]) > 10


def test_a_long_fade_does_not_wind_the_price_of_power_down():
    controller = field()
    for _ in range(5000):
        plain_link.steady_frame(controller, 10.0, 10.0)
    before = controller.explain().rung
    frames(controller, 50_000, -40.0, failing=True)
    assert abs(controller.explain().rung - before) <= 1


def test_a_dead_link_is_flagged_and_forgotten():
    controller = field()
    frames(controller, 5000, 15.0, failing=True)
    assert controller.explain().out_of_reach
    for _ in range(1000):
        plain_link.steady_frame(controller, 15.0, 15.0)
    assert not controller.explain().out_of_reach
    assert abs(controller.explain().offset_db) < 3


def test_a_node_that_silenced_itself_returns_without_feedback():
    controller = field()
    while controller.decide(6.0)[0]:
        controller.feedback(4, 3)
    assert any(controller.decide(6.0)[0] for _ in range(1000))


def test_the_power_loop_runs_on_when_feedback_stops():
    controller = field()
    controller.feedback(0, 0)
    assert abs(controller.decide(18.0)[1]) >= 0.5
    powers_db = np.array([controller.decide(18.0)[1] for _ in range(60_000)])
    assert np.mean(10 ** (powers_db[20_000:] / 10)) == pytest.approx(1, abs=0.02)


def test_the_source_pays_for_the_relay():
    """With the relay at power 3 for a tenth of a slot, the source has 1.1 - 0.3 left."""
    controller, powers_db = field(), []
    for snr_db in np.random.default_rng(0).uniform(5, 25, 80_000):
        powers_db.append(plain_link.steady_frame(controller, snr_db, snr_db)[1])
        controller.feedback(0, 0, relay_airtime=0.1, relay_energy=0.3)
    assert np.mean(10 ** (np.array(powers_db[30_000:]) / 10)) == pytest.approx(0.8, abs=0.02)
    assert controller.explain().mean_power == pytest.approx(1, abs=0.03)


def test_late_shuffled_and_missing_feedback_still_finds_the_receiver_loss():
    plan, rng = plan_for(), np.random.default_rng(0)
    controller, waiting, offsets = carq_rt.Controller(plan, "source"), [], []
    for snr_db in 10 + 10 * np.log10(rng.exponential(size=12_000)):
        mode, power_db = controller.decide(snr_db)
        offsets.append(controller.explain().offset_db)
        if mode and rng.random() > 0.3:
            per = plan.scenario.modes.modes[mode - 1].error_rate(snr_db + power_db - 3)
            waiting.append((PACKETS[mode], rng.binomial(PACKETS[mode], per)))
        if len(waiting) > 20:
            controller.feedback(*waiting.pop(rng.integers(20)))
    assert np.mean(offsets[4000:]) == pytest.approx(-3, abs=0.5)


@pytest.mark.parametrize("role", ["source", "relay"])
@pytest.mark.parametrize("scheme", ["optimal", "paper", "olla"])
@pytest.mark.slow
def test_no_sequence_of_inputs_breaks_the_limits(scheme, role):
    plan, rng = plan_for(scheme, "field", plr=1e-2), np.random.default_rng(3)
    odd = [math.nan, math.inf, -math.inf, 1e308, -1e308, 0.0]

    def number(low, high):
        return odd[rng.integers(len(odd))] if rng.random() < 0.1 else rng.uniform(low, high)

    controller = carq_rt.Controller(plan, role)
    for _ in range(400):
        sent = int(rng.choice([0, 1, 18, 2**31 - 1]))
        failed = int(rng.choice([0, sent, rng.integers(sent + 1)]))
        extra = {"lost": [None, 0, 2**31 - 1][rng.integers(3)]}
        extra |= {key: rng.choice([0, 0.5, 1e29]) for key in ("relay_airtime", "relay_energy")}
        reports, feedbacks = rng.integers(3, size=2)
        for _ in range(rng.choice([1, 5, 60])):
            for _ in range(feedbacks):
                controller.feedback(sent, failed, **extra)
            for _ in range(reports):
                mode, power_db = controller.decide(
                    number(-30, 60), tx_power_db=number(-3, 3), age=number(-1, 4)
                )
                assert (mode, power_db) == SILENCE or (1 <= mode <= 6 and -20 <= power_db <= 3)
        status = controller.explain()
        assert all(math.isfinite(value) for value in status[1:] if value is not None)
        assert status.segment_db[0] < status.segment_db[1]


@pytest.mark.parametrize(
    "arguments",
    [
        {"sent": 3, "failed": 4},
        {"sent": -1, "failed": -1},
        {"sent": 2**40, "failed": 0},
        {"sent": 3, "failed": 1, "lost": -1},
        {"sent": 3, "failed": 1, "relayed": 2},
        {"sent": 3, "failed": 1, "slots_ago": -1},
        {"sent": 3, "failed": 1, "relay_energy": math.nan},
        {"sent": 3, "failed": 1, "relay_airtime": math.inf},
    ],
)
def test_impossible_feedback_is_refused_and_changes_nothing(arguments):
    controller = field()
    with pytest.raises(carq_rt.InputError, match="feedback needs"):
        controller.feedback(**arguments)
    assert controller.explain() == field().explain()


def test_explain_describes_the_last_decision_even_after_feedback():
    controller, rng, offsets = field(), np.random.default_rng(1), set()
    for snr_db in rng.uniform(12, 22, 4000):
        controller.decide(snr_db)
        before = controller.explain()
        controller.feedback(8, rng.choice([0, 8], p=[0.95, 0.05]), lost=0)
        status = controller.explain()
        assert status[:2] == before[:2]
        assert status.segment_db[0] <= snr_db + status.offset_db < status.segment_db[1]
        offsets.add(status.offset_db)
    assert len(offsets) > 1
    assert status.per == pytest.approx(0.05, abs=0.02)
    assert status.plr == 0


def test_set_plan_takes_effect_and_a_bad_one_changes_nothing():
    controller = field()
    frames(controller, 50, 15.0, failing=True)
    before = controller.explain()
    tampered = handmade([(0, 1, 0), (5, 2, 0)])
    msgspec.structs.force_setattr(tampered.source.segments[1], "mode", 200)
    for bad in ("plan.json", None, tampered):
        with pytest.raises(carq_rt.InputError):
            controller.set_plan(bad)
    assert controller.explain() == before
    controller.set_plan(handmade([(0, 1, -3)]))
    assert controller.decide(0.0) == (1, -3)


def test_a_misspelt_role_is_named():
    with pytest.raises(carq_rt.InputError, match="did you mean `source`"):
        field("sorce")


@pytest.mark.parametrize("role", ["source", "relay"])
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c))]
)
def test_a_copy_carries_the_state_and_goes_its_own_way(role, clone):
    def future(controller, seed):
        rng, answers = np.random.default_rng(seed), []
        for snr_db in rng.uniform(5, 25, 1005):
            answers.append(controller.decide(snr_db))
            controller.feedback(8, rng.binomial(8, 0.1), lost=0)
        return answers

    future(original := field(role), seed=0)
    twin = clone(original)
    assert twin.explain() == original.explain()
    assert future(twin, seed=1) == future(original, seed=1) != future(field(role), seed=1)


def test_state_from_another_plan_is_refused():
    controller = field()
    controller.decide(30.0)
    with pytest.raises(carq_rt.InputError, match="does not belong"):
        carq_rt.Controller(handmade([(0, 1, 0)]), "source").__setstate__(controller.__reduce__()[2])


def test_deciding_allocates_nothing():
    controller, snr_db = field(), np.random.default_rng(0).uniform(-5, 30, 50_000)
    failed, reports, answers = np.ones(snr_db.size, "i"), snr_db.tolist(), [None] * snr_db.size
    frames = Frames(snr_db, failed, controller.plan.scenario.modes.frame_packets())
    tracemalloc.start()
    try:
        frames.run(controller)
        for at, report in enumerate(reports):
            answers[at] = controller.decide(report)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 5000
