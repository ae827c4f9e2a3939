"""The learner's side of the controller's interface."""

import copy
import math

import numpy as np
import pytest
from helpers import ROOT, plan_for
from msgspec.structs import replace

import carq_rt
from carq_rt.controller._learner import forecast_series

SAMPLE = ROOT / "tests/formats/plan-v2-edge.json"
PACKETS = (0, 2, 4, 6, 9, 12, 18)


def cable(**changes):
    return carq_rt.Controller(plan_for("optimal", "bench", **changes), "source")


@pytest.mark.parametrize("scheme", ["optimal", "direct"])
def test_an_idle_slot_costs_no_energy(scheme):
    source = carq_rt.Controller(plan_for(scheme, "bench", min_power_db=0, max_power_db=0), "source")
    for slot in range(20_000):
        if slot % 5:
            source.idle(10.0)
        else:
            source.feedback(PACKETS[source.decide(10.0)[0]], 0)
    assert source.explain().mean_power == pytest.approx(0.2, abs=0.005)


def test_a_last_try_is_safer():
    plan = plan_for("optimal", "field", relays=0)
    source, modes = carq_rt.Controller(plan, "source"), plan.scenario.modes.modes
    ratios = []
    for snr_db in np.arange(6, 22, 0.5):
        first, last = (source.decide(snr_db, attempt=attempt) for attempt in (1, 2))
        risks = [modes[mode - 1].error_rate(snr_db + power_db) for mode, power_db in (first, last)]
        ratios.append(risks[1] / risks[0])
    assert max(ratios) <= 1
    assert np.median(ratios) < 0.5
    with pytest.raises(carq_rt.InputError, match="`attempt` must be a whole number from 1"):
        source.decide(10.0, attempt=0)


def test_feedback_is_about_the_frame_that_it_names():
    """Only mode 1 works in even slots, and all in odd ones. Each ACK comes a slot late."""
    source, frames = cable(min_power_db=0, max_power_db=0), []
    for slot in range(400):
        frames.append(source.decide(25.0 if slot % 2 else 4.0)[0])
        if slot and (mode := frames[-2]):
            source.feedback(PACKETS[mode], PACKETS[mode] * (slot % 2 and mode > 1), slots_ago=1)
    assert frames[:2] == [2, 6]
    assert frames[-100:].count(2) <= 2
    assert frames[-100:].count(6) == 50


def test_a_receiver_far_worse_than_its_reports_gets_a_mode_that_works():
    """The reports say 30 dB, and no frame above mode 3 is ever heard."""
    source, modes = cable(), []
    for _ in range(3000):
        modes.append(mode := source.decide(30.0)[0])
        source.feedback(PACKETS[mode], PACKETS[mode] * (mode > 3))
    assert modes[-2000:].count(3) > 0.85 * 2000


def test_with_no_reports_the_snr_is_ignored():
    plan = plan_for("optimal", "bench", csi="none", plr=1e-2)
    runs = []
    for snr_db in (math.nan, 40.0):
        source = carq_rt.Controller(plan, "source")
        runs.append([])
        for slot in range(200):
            runs[-1].append(source.decide(snr_db))
            source.feedback(4, 4 * (slot % 7 == 0))
        assert source.decide_many([math.nan, 40.0])[0].tolist() == [source.decide(0.0)[0]] * 2
    assert runs[0] == runs[1]
    assert len(set(runs[0])) > 1


def test_the_status_still_unpacks_as_seven_fields():
    source = cable()
    assert source.explain().interference is None
    source.feedback(PACKETS[source.decide(10.0)[0]], 0)
    *_, out_of_reach = status = source.explain()
    assert (len(status), out_of_reach, status.cause) == (7, False, None)
    assert status._asdict()["receiver_loss_db"] == pytest.approx(0, abs=0.1)


def test_the_predictor_finds_a_power_that_is_two_tones():
    """Such a series obeys a recurrence of order 5, so it can be predicted exactly."""
    time = np.arange(6000)
    snr_db = 10 * np.log10(10 + 4 * np.sin(0.31 * time) + 5 * np.cos(0.113 * time))
    forecasts = snr_db.copy()
    assert forecast_series(forecasts, 3).domain == "power"
    assert np.abs(forecasts[-1003:-3] - snr_db[-1000:]).max() < 0.05


@pytest.mark.parametrize("role", ["source", "relay"])
@pytest.mark.parametrize(
    "changes", [{"predict": True}, {"silence": False}, {"csi": "none"}], ids=str
)
def test_no_sequence_of_calls_gives_nan_or_leaves_the_limits(role, changes):
    plan, rng = carq_rt.Plan.load(SAMPLE), np.random.default_rng(5)
    changes = changes | {"sr_reports": "csi" not in changes}
    plan = replace(plan, scenario=plan.scenario.replace(**changes))
    odd = [math.nan, math.inf, -math.inf, 1e308, -1e308, 0.0, 99.9, -99.9]

    def number(low, high):
        return odd[rng.integers(len(odd))] if rng.random() < 0.1 else rng.uniform(low, high)

    node = carq_rt.Controller(plan, role)
    for _ in range(300):
        sent = int(rng.choice([0, 1, 18, 2**31 - 1]))
        failed = int(rng.choice([0, sent, rng.integers(sent + 1)]))
        extra = {
            "lost": [None, 0, 2**31 - 1][rng.integers(3)],
            "relayed": [None, 0, failed][rng.integers(3)],
            "slots_ago": [None, 0, 3, 5000][rng.integers(4)],
            **{key: rng.choice([0, 0.5, 1e29]) for key in ("relay_airtime", "relay_energy")},
        }
        steady, age = rng.choice([None, number(-30, 60)]), rng.choice([None, 1, number(0, 5)])
        for _ in range(rng.choice([1, 5, 150])):
            report = {"age": age, "sr_snr_db": number(-30, 60)}
            snr_db = number(-30, 60) if steady is None else steady
            if rng.random() < 0.1:
                node.idle(snr_db, **report)
                continue
            mode, power_db = node.decide(snr_db, attempt=int(rng.integers(1, 7)), **report)
            assert 1 <= mode <= 6 and -9 <= power_db <= 3 if mode else power_db == -math.inf
            assert mode or plan.scenario.silence
            node.feedback(sent, failed, **extra)
        status = node.explain()
        figures = [value for value in status._asdict().values() if isinstance(value, float)]
        assert all(map(math.isfinite, figures))
        assert status.segment_db[0] < status.segment_db[1]
        carq_rt.Controller(node.learned_plan(), role)


@pytest.mark.parametrize("phase", [0, 1])
def test_it_learns_from_reports_in_every_other_slot(phase):
    """Reports come a slot late, and their noise grows from nothing to 3 dB."""
    source = carq_rt.Controller(plan_for("optimal", "link", predict=False), "source")
    rng = np.random.default_rng(0)
    for slot in range(40_000):
        if slot < 8000 or slot % 2 == phase:
            snr_db, age = 10 + rng.normal(0, 3 * (slot >= 8000)), 1
        else:
            age = 2
        sent = PACKETS[source.decide(snr_db, age=age)[0]]
        source.feedback(sent, sent * (rng.random() < 0.02))
    errors = source.learned_plan().source.learning.link.forecast_errors
    # About a forecast of 9 dB, the next report is off by its own noise and by the level's width.
    spread_db = next(error.spread_db for error in errors if error.level_db == 9)
    assert spread_db == pytest.approx(math.hypot(3, 3 / math.sqrt(12)), rel=0.15)


def test_a_learner_takes_odd_calls_and_can_be_copied():
    source, rng = (
        carq_rt.Controller(plan_for("optimal", "link"), "source"),
        np.random.default_rng(1),
    )
    reports = 10 + 8 * np.sin(np.arange(30_000) / 20)
    odd = rng.integers(8000, reports.size, 60)
    reports[odd] = rng.choice([math.nan, math.inf, -math.inf, 1e308, 99.0], odd.size)
    twin = None
    for slot, snr_db in enumerate(reports.tolist()):
        twin = copy.copy(source) if slot == 12_345 else twin
        mode, power_db = source.decide(snr_db)
        assert 1 <= mode <= 6 and -20 <= power_db <= 3 if mode else power_db == -math.inf
        # Ninths and thirds, whose sums come within rounding of 1.
        failed = PACKETS[mode] // 3 * (slot % 7 == 0)
        source.feedback(PACKETS[mode], failed)
        if twin:
            assert twin.decide(snr_db, attempt=1) == (mode, power_db)
            twin.feedback(sent=PACKETS[mode], failed=failed)
    assert source.explain().per == pytest.approx(1 / 3 / 7, rel=0.2)


@pytest.mark.parametrize("observe", [copy.copy, lambda source: source.decide_many([3.0])])
def test_looking_at_a_controller_changes_none_of_its_later_decisions(observe):
    plan, runs = carq_rt.Plan.load(SAMPLE), []
    for looks in (False, True):
        source, rng = carq_rt.Controller(plan, "source"), np.random.default_rng(0)
        runs.append([])
        for slot in range(6000):
            if looks and slot % 500 == 499:
                observe(source)
            runs[-1].append(source.decide(rng.uniform(-9, 9), sr_snr_db=rng.uniform(5, 20)))
            failed = rng.binomial(sent := PACKETS[runs[-1][-1][0]], 0.3)
            source.feedback(sent, failed, relayed=rng.binomial(failed, 0.9))
    assert runs[0] == runs[1]
