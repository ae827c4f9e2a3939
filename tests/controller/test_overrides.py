"""Hosts that do not obey, name their frames, or send twice in a slot. See also bench/hosts.py."""

import math
import pickle

import numpy as np
import pytest
from helpers import plan_for
from judge import host_scores
from judge.links import Link, random_link
from judge.play import play
from judge.scores import closed_controller, geometric_mean, unplanned

import carq_rt

WITH_AND_WITHOUT_A_PLAN = pytest.mark.parametrize("planned", [True, False])


def on_link_plan():
    return closed_controller(plan_for("optimal", "link"))


def frames_by_mode(source):
    return {row.mode: row.frames for row in source.mode_statistics() if row.frames}


@WITH_AND_WITHOUT_A_PLAN
@pytest.mark.parametrize("host", host_scores.HOSTS)
def test_under_a_host_that_overrides_and_says_so_it_is_level_with_olla(host, planned):
    links = map(random_link, range(9000, 9008))
    assert geometric_mean([host_scores.over_olla_under(host, link, planned) for link in links]) > 1


def test_with_no_plan_it_learns_all_in_the_shadow_of_an_olla():
    links = map(random_link, range(9000, 9010))
    assert geometric_mean([host_scores.after_shadow(link, False) for link in links]) > 0.95


def test_with_a_plan_it_learns_a_weak_receiver_in_that_shadow():
    """docs/hosts.md has the random links, on which it does less well."""
    link = Link(mean_db=16, doppler=0.005, noise_db=0.5, bias_db=8)
    assert host_scores.after_shadow(link, True) > 0.95


def test_closed_loop_is_an_empty_feedback_at_once_and_after_each_new_plan():
    plan = plan_for("optimal", "link")
    source, by_hand = carq_rt.Controller(plan, closed_loop=True), carq_rt.Controller(plan)
    by_hand.feedback(0, 0)
    assert source.save_state() == by_hand.save_state()
    assert carq_rt.ControllerBank(plan, 2, closed_loop=True)[1].save_state() == source.save_state()
    copied = pickle.loads(pickle.dumps(source))
    copied.set_plan(plan)
    assert copied.save_state() == by_hand.save_state()


def test_explain_names_a_long_silence_in_open_loop():
    source = carq_rt.Controller(plan_for("optimal", "link"))
    assert source.decide(15.0)[0]
    assert not any(source.decide(-20.0)[0] for _ in range(255))
    assert source.explain().cause is None
    source.decide(-20.0, attempt=2)
    assert "silent for 256 slots" in source.explain().cause
    assert "closed_loop=True" in source.explain().cause
    source.decide(15.0)
    assert source.explain().cause is None


class NamingFrames:
    """Turns a host's `slots_ago` into the frame's number."""

    def __init__(self, source):
        self.source, self.numbers = source, []

    def idle(self, snr_db, **told):
        self.source.idle(snr_db, **told)
        self.numbers.append(None)

    def decide(self, snr_db, **told):
        answer = self.source.decide(snr_db, **told)
        self.numbers.append(self.source.last_frame)
        return answer

    def feedback(self, sent, failed, slots_ago, **told):
        self.source.feedback(sent, failed, frame=self.numbers[-1 - slots_ago], **told)


def test_a_frames_number_does_what_slots_ago_does():
    link = Link(doppler=0.01, ack_delay=7, busy_share=0.6, one_packet=True)
    by_slot, by_number = on_link_plan(), on_link_plan()
    play(link, by_slot, 3000)
    play(link, NamingFrames(by_number), 3000)
    assert by_number.save_state() == by_slot.save_state()
    assert by_number.explain().forgotten_feedback == 0


@pytest.mark.parametrize("predict", [False, True])
def test_the_tables_last_decision_can_be_named_too(predict):
    source = carq_rt.Controller(plan_for("optimal", "link", predict=predict))
    modes = [source.decide(snr_db)[0] for snr_db in (5.0, 9.0, 25.0)]
    assert source.last_frame == 3
    source.feedback(1, 0, frame=3)
    source.feedback(1, 0, frame=1)
    assert frames_by_mode(source) == {modes[2]: 1}
    assert source.explain().forgotten_feedback == 1


def test_feedback_for_a_forgotten_frame_is_counted():
    source = unplanned("hiperlan2")
    for _ in range(1100):
        source.decide(20.0)
    for named in {"frame": 5}, {"slots_ago": 1050}, {"slots_ago": 10**9}:
        source.feedback(1, 0, **named)
    assert (source.explain().forgotten_feedback, frames_by_mode(source)) == (3, {})
    source.feedback(1, 0, frame=100)
    assert (source.explain().forgotten_feedback, sum(frames_by_mode(source).values())) == (3, 1)


def test_a_late_ack_is_not_taken_for_a_frame_of_a_new_plan():
    source = on_link_plan()
    source.decide(20.0)
    frame = source.last_frame
    source.set_plan(source.plan)
    source.decide(20.0)
    source.feedback(1, 1, frame=frame)
    assert (source.explain().forgotten_feedback, frames_by_mode(source)) == (1, {})


def test_two_frames_in_one_slot_are_told_apart_and_spend_twice():
    source = unplanned("hiperlan2")
    for _ in range(500):
        source.limit([2])
        source.decide(20.0)
        first = source.last_frame
        source.limit([3])
        source.decide(20.0, elapsed=0)
        source.feedback(1, 0, frame=first)
        source.feedback(1, 1, slots_ago=0)
    rows = source.mode_statistics()
    assert [(row.frames, round(row.measured_per, 3)) for row in rows[1:3]] == [(500, 0), (500, 1)]
    assert source.explain().mean_power == pytest.approx(2, abs=0.01)


def test_a_slot_that_never_ends_leaves_a_state_that_loads():
    source = on_link_plan()
    for _ in range(3000):
        source.feedback(int(source.decide(20.0, elapsed=0)[0] > 0), 0)
    on_link_plan().load_state(source.save_state())


def test_each_try_of_a_retry_chain_counts_for_its_own_mode():
    source = unplanned("hiperlan2")
    source.decide(30.0)
    for mode, failed in (6, 1), (6, 1), (4, 1), (2, 0), (2, 0):
        source.feedback(1, failed, mode=mode)
    # The last repeats a success, so it is the same ACK again.
    assert frames_by_mode(source) == {6: 2, 4: 1, 2: 1}


def test_the_budget_counts_the_power_that_was_really_sent():
    """At 8 dB, more power buys a faster mode, so the whole budget is worth spending."""
    source, energies, rng = on_link_plan(), [], np.random.default_rng(0)
    for _ in range(20_000):
        mode, power_db = source.decide(8.0)
        energies.append(10 ** ((power_db + 2) / 10))
        if mode:
            per = source.plan.scenario.modes.modes[mode - 1].error_rate(8 + power_db + 2)
            source.feedback(1, int(rng.random() < per), power_db=power_db + 2)
    assert np.mean(energies[10_000:]) == pytest.approx(1, abs=0.03)


def test_a_frame_that_was_never_sent_costs_nothing():
    source = unplanned("hiperlan2")
    for slot in range(2000):
        source.decide(20.0)
        source.feedback(*((1, 0) if slot % 4 else (0, 0)), mode=None if slot % 4 else 0)
    assert source.explain().mean_power == pytest.approx(0.75, abs=0.01)


def test_a_host_may_send_where_the_controller_would_be_silent():
    source = on_link_plan()
    assert source.decide(-25.0)[0] == 0
    source.feedback(1, 0, mode=1)
    assert frames_by_mode(source) == {1: 1}


@pytest.mark.parametrize(
    ("told", "cause"),
    [
        ({"frame": 2}, "last_frame"),
        ({"frame": -1}, "last_frame"),
        ({"frame": 1, "slots_ago": 0}, "not both"),
        ({"mode": 7}, "`mode`"),
        ({"mode": 0}, "`mode`"),
        ({"mode": -1}, "`mode`"),
        ({"mode": 2**32 + 1}, "`mode`"),
        ({"power_db": -math.inf}, "power_db"),
        ({"lost": 2**63}, "lost=9223372036854775808"),
        ({"sent": 2**63}, "sent=9223372036854775808"),
        ({"sent": math.inf}, "sent=inf"),
    ],
)
def test_impossible_feedback_is_refused_and_changes_nothing(told, cause):
    bank = carq_rt.ControllerBank(plan_for("optimal", "link"), 1, closed_loop=True)
    bank.decide(20.0)
    before, told = bank[0].save_state(), {"sent": 1} | told
    sent = told.pop("sent")
    with pytest.raises(carq_rt.InputError, match=cause):
        bank[0].feedback(sent, 0, **told)
    with pytest.raises(carq_rt.InputError):
        bank.feedback(sent, 0, **told)
    assert bank[0].save_state() == before


def test_the_costs_of_a_relay_that_the_plan_lacks_are_ignored():
    told, plain = on_link_plan(), on_link_plan()
    for source, energy in (told, 1e6), (plain, 0):
        source.decide(15.0)
        source.feedback(9, 0, relay_energy=energy, relay_airtime=energy)
    assert told.save_state() == plain.save_state()


def test_a_bank_takes_the_same_words():
    plan, rng = plan_for("optimal", "link"), np.random.default_rng(0)
    bank = carq_rt.ControllerBank(plan, 3, closed_loop=True)
    singles = [closed_controller(plan) for _ in range(3)]
    for _ in range(300):
        snr_db, elapsed = rng.normal(15, 3, 3), rng.integers(0, 3, 3)
        failed, modes, powers_db = rng.random(3) < 0.2, rng.integers(1, 7, 3), rng.normal(0, 2, 3)
        bank.decide(snr_db, elapsed=elapsed)
        bank.feedback(1, failed, frame=bank.last_frame, mode=modes, power_db=powers_db)
        for at, single in enumerate(singles):
            single.decide(snr_db[at], elapsed=elapsed[at])
            single.feedback(
                1, int(failed[at]), frame=single.last_frame, mode=modes[at], power_db=powers_db[at]
            )
    assert [link.save_state() for link in bank] == [single.save_state() for single in singles]


def test_mode_statistics_measure_and_expect():
    source = unplanned("hiperlan2")
    run = play(Link(mean_db=14, doppler=0.01, frame_loss=0.1), source, 3000)
    for row in source.mode_statistics():
        sent = run.modes == row.mode
        assert (row.name, row.frames) == (source.mode_name(row.mode), sent.sum())
        if 200 < row.frames <= 1000:
            assert row.measured_per == pytest.approx(
                np.mean(run.failed[sent] / run.sent[sent]), 1e-3
            )
            assert row.expected_per == pytest.approx(row.measured_per, abs=0.06)
    assert sum(200 < row.frames <= 1000 for row in source.mode_statistics()) >= 2
