"""The controller on links with flaws that its plan was not told of, beside a plain outer loop."""

import numpy as np
import pytest
from helpers import plan_for
from judge.links import Link, random_link
from judge.play import goodput, play
from judge.scores import closed_controller, geometric_mean, ordinary_plan, ours, over_olla, rival
from plain_link import PACKETS, steady_frame

import carq_rt

WITH_AND_WITHOUT_A_PLAN = pytest.mark.parametrize("planned", [True, False])


def run(link, slots, planned=True):
    return play(link, ours(link, planned), slots)


def test_random_links_beat_the_outer_loop():
    """bench/flawed_links.py scores 500, on other seeds than these and those tuned on."""
    links = map(random_link, range(9000, 9024))
    ratios, powers = np.array([over_olla(link) for link in links]).T
    assert geometric_mean(ratios) > 1.3
    assert ratios.min() > 0.9
    assert powers.max() <= 1.03


def test_the_outer_loop_holds_its_target():
    """With one packet a frame, steps up and down balance only at that share of failures."""
    played = play(
        Link("nr-64qam", doppler=0.002, one_packet=True, bias_db=5), rival("OLLA", "nr-64qam")
    )
    on_table = (played.modes > 1) & (played.modes < played.modes.max())
    assert (played.bits[on_table] == 0).mean() == pytest.approx(0.15, abs=0.01)


@pytest.mark.parametrize(
    "flaws",
    [
        {"bias_db": -45},
        {"bias_db": 45},
        {"stuck_from": 0.1},
        {"no_reports": True},
        {"reports_need_ack": True},
        {"period": 20},
        {"absurd_share": 0.05},
        {"ceiling": 0.5},
        {"interferer": (0.3, 200, 8)},
        {"interferer": (0.7, 1, 60)},
    ],
    ids=str,
)
def test_no_one_flaw_lets_the_outer_loop_win(flaws):
    link = Link(doppler=0.002, one_packet=True, **flaws)
    assert over_olla(link)[0] > 1


@pytest.mark.parametrize(("snr_db", "loss_db"), [(25, 9), (25, 20), (12, 4.5), (5, -10)])
@pytest.mark.parametrize("table", ["hiperlan2", "80211a"])
def test_a_steady_link_far_from_its_plan_is_learned_in_1000_frames(table, snr_db, loss_db):
    keys = {"modes": carq_rt.load_modes(table), "snr_db": snr_db}
    informed = plan_for("optimal", "bench", phy_loss_db=loss_db, **keys)
    source = closed_controller(plan_for("optimal", "bench", **keys))
    link = Link(table, snr_db - loss_db, bias_db=loss_db, hides_ages=True)
    assert play(link, source, 1250).bits[750:].mean() >= 0.95 * informed.predicted.goodput


@pytest.mark.parametrize("before", [0, 100_000])
@pytest.mark.parametrize(("snr_db", "loss_db"), [(25, 9), (25, 20), (12, 4.5), (5, -10)])
@pytest.mark.parametrize("table", ["hiperlan2", "80211a"])
@WITH_AND_WITHOUT_A_PLAN
def test_a_change_that_the_reports_miss_is_learned_in_1000_frames(
    table, snr_db, loss_db, before, planned
):
    """Against the best one mode at 0 dB, from its curve."""
    slots, modes = before + 1250, carq_rt.load_modes(table)
    link = Link(table, snr_db, unseen_steps=[(before / slots, -loss_db)])
    best = max(
        packets * modes.packet_bits / modes.slot_symbols * (1 - mode.error_rate(snr_db - loss_db))
        for mode, packets in zip(modes.modes, modes.frame_packets()[1:], strict=True)
    )
    assert run(link, slots, planned).bits[-500:].mean() >= 0.95 * best


@pytest.mark.parametrize("before", [2000, 100_000])
@pytest.mark.parametrize("step_db", [-12, -5, 5, 12])
@WITH_AND_WITHOUT_A_PLAN
def test_a_step_in_the_reports_is_followed_within_three_frames(step_db, before, planned):
    slots = before + 200
    link = Link(mean_db=18, noise_db=0.5, seen_steps=[(before / slots, step_db)])
    after = run(link, slots, planned).bits[before + 3 :]
    assert after[:10].mean() > 0.75 * after.mean()
    assert (after[:10] > 0).sum() >= 7


@pytest.mark.parametrize(
    ("before", "dead_slots"), [(2000, 40), (2000, 1000), (2000, 100_000), (100_000, 1000)]
)
@pytest.mark.parametrize("kind", ["seen_steps", "unseen_steps"])
@pytest.mark.parametrize("table", ["hiperlan2", "nr-64qam"])
@WITH_AND_WITHOUT_A_PLAN
def test_a_dead_link_costs_little_and_is_back_within_100_slots(
    table, kind, before, dead_slots, planned
):
    """With no plan it may not be silent, so only the return is checked."""
    slots, back = before + dead_slots + 200, before + dead_slots
    steps = [(before / slots, -80), (back / slots, 0)]
    played = run(Link(table, 15, **{kind: steps}), slots, planned)
    assert played.bits[back + 100 :].mean() > 0.85 * played.bits[before - 1000 : before].mean()
    assert not planned or played.energy[before:back].sum() < 100 + 0.07 * dead_slots


def test_more_power_is_tried_where_only_that_gets_through():
    """Mode 1 fails whole at -4 dB, and at -1 dB three packets in five get through."""
    source = closed_controller(plan_for("optimal", "bench", silence=False, bler=1))
    for _ in range(1000):
        steady_frame(source, 10.0, 10.0)
    _, powers_db, delivered = np.array([steady_frame(source, 10.0, -3.5) for _ in range(6000)]).T
    assert delivered[2000:].mean() > 0.5
    assert np.mean(10 ** (powers_db / 10)) < 1.03


def test_sentinels_in_the_reports_write_off_no_mode():
    source = closed_controller(plan_for("optimal", "bench", snr_db=22))
    for slot in range(1000):
        steady_frame(source, 127.0 if slot % 50 == 0 else 8.0, 8.0)
    assert [steady_frame(source, 22.0, 22.0)[0] for _ in range(20)][3:] == [6] * 17


def test_a_host_that_sends_in_every_second_slot_finds_its_relay_again():
    source, sending = closed_controller(plan_for("optimal", "edge")), []
    for slot in range(8000):
        if slot % 2 == 0:
            source.idle(-15.0, sr_snr_db=25.0)
            continue
        sent = PACKETS[source.decide(-15.0, sr_snr_db=25.0)[0]]
        sending.append(sent > 0)
        if sent:
            source.feedback(sent, sent, relayed=0 if 2000 < slot < 5000 else sent)
    assert np.mean(sending[1500:2500]) < 0.1
    assert np.mean(sending[2600:]) > 0.4


def test_a_simulated_source_whose_table_never_sends_learns_that_it_could():
    plan = plan_for("optimal", "bench")
    truth = plan.scenario.replace(snr_db=-10, phy_loss_db=-20)
    assert carq_rt.simulate(plan, slots=5000, scenario=truth, open_loop=True).goodput == 0
    assert carq_rt.simulate(plan, slots=5000, scenario=truth).goodput > 0.9 * plan.predicted.goodput


@pytest.mark.parametrize(
    ("flaws", "loss_db", "interference"),
    [
        ({"unseen_steps": [(0, -9)]}, 9, 0),
        ({"bias_db": -7, "doppler": 0.01}, -7, 0),
        ({"interferer": (0.4, 1, 60)}, 0, 0.4),
    ],
    ids=["weak receiver on a cable", "biased reports", "jammer"],
)
def test_explain_names_the_cause(flaws, loss_db, interference):
    source = closed_controller(ordinary_plan("hiperlan2"))
    assert goodput(play(Link(mean_db=18, **flaws), source, 30_000)) > 1
    status = source.explain()
    assert status.interference == pytest.approx(interference, abs=0.04)
    assert status.cause.startswith("interference") if interference else status.cause is None
    assert status.receiver_loss_db == pytest.approx(loss_db, abs=1)


@pytest.mark.parametrize(
    "flaws",
    [{}, {"interferer": (0.4, 1, 60)}, {"one_packet": True}, {"noise_db": 0.5}, {"doppler": 0.01}],
    ids=str,
)
@pytest.mark.parametrize("snr_db", [8, 18, 40])
@WITH_AND_WITHOUT_A_PLAN
def test_an_exact_receiver_is_reported_as_exact_or_as_unknown(flaws, snr_db, planned):
    source = ours(link := Link(mean_db=snr_db, **flaws), planned)
    play(link, source, 100_000)
    loss_db = source.explain().receiver_loss_db
    assert loss_db is None or abs(loss_db) < 2


@pytest.mark.slow
def test_on_a_weak_fading_link_a_last_try_waits_for_a_better_report():
    plan = plan_for("optimal", "edge", snr_db=-3, relays=0)
    result = carq_rt.simulate(plan, slots=1_000_000)
    assert result.goodput > 0.98 * plan.predicted.goodput
    assert result.plr < 1.15e-3
