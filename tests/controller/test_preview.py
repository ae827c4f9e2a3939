"""`preview` changes nothing, foretells `decide`, and its PER comes true."""

import numpy as np
import pytest
from helpers import plan_for
from judge import host_scores
from judge.scores import closed_controller

import carq_rt


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize(("scheme", "name"), [("optimal", "link"), ("optimal", "edge")])
def test_it_leaves_the_saved_state_unchanged(scheme, name, closed):
    node = carq_rt.Controller(plan_for(scheme, name), closed_loop=closed)
    rng = np.random.default_rng(0)
    for snr_db in rng.normal(12, 5, 200):
        before = node.save_state()
        node.preview(snr_db, age=rng.integers(4), elapsed=rng.integers(50), sr_snr_db=20.0)
        assert node.save_state() == before
        if node.decide(snr_db, sr_snr_db=20.0)[0] and closed:
            node.feedback(1, int(rng.random() < 0.1))


@pytest.mark.parametrize("scheme", ["optimal", "paper", "olla"])
def test_in_open_loop_it_is_the_decision(scheme):
    node = carq_rt.Controller(plan_for(scheme))
    for snr_db in [*np.random.default_rng(0).normal(12, 8, 7), np.nan]:
        ahead = node.preview(snr_db, age=3, tx_power_db=1.0)
        assert ahead[:2] == node.decide(snr_db, age=3, tx_power_db=1.0)
        assert ahead.goodput == pytest.approx(node.mode_rate(ahead.mode) * (1 - ahead.per))


@pytest.mark.parametrize("planned", [True, False])
def test_it_foretells_the_decision_and_the_share_that_fails(planned):
    # With noisy reports hardly any frame is as safe as 0.02.
    links = [x for x in map(host_scores.well_behaved_link, range(9000, 9060)) if x.noise_db < 1]
    expected, failed = np.concatenate([host_scores.previewed_pers(x, planned) for x in links], 1)
    assert np.isfinite(expected).mean() > 0.9
    for per in 0.02, 0.1, 0.3:
        near = abs(expected / per - 1) < 0.2
        assert near.sum() > 30 / per
        assert per / 1.5 < failed[near].mean() < 1.5 * per


def test_a_bank_previews_as_its_links_do():
    bank = carq_rt.ControllerBank(plan_for("optimal", "link"), 4, closed_loop=True)
    bank.decide([3, 10, 20, 30])
    bank.feedback(1, [0, 1, 0, 1])
    ahead = bank.preview([9.0, 14.0], links=[3, 1], elapsed=[1, 30])
    assert list(zip(*ahead, strict=True)) == [
        bank[3].preview(9.0),
        bank[1].preview(14.0, elapsed=30),
    ]


def test_an_older_report_promises_no_more():
    node = closed_controller(plan_for("optimal", "link"))
    for _ in range(300):
        node.decide(15.0)
        node.feedback(1, 0)
    assert node.preview(15.0, elapsed=200, age=200).goodput <= node.preview(15.0).goodput
