"""True gains come from running the controller on the same link, or from a closed form."""

from dataclasses import replace

import numpy as np
import pytest
from judge.links import Link
from judge_logs import logged_run
from scipy.signal import lfilter

import carq_rt
from carq_rt.audit import estimate
from carq_rt.audit.causes import CAUSES
from carq_rt.audit.estimate import audit
from carq_rt.audit.frame_log import FrameLog
from carq_rt.audit.link_model import curves_of, thresholds_db
from carq_rt.audit.rerun import Radio, make_draws, rerun

TABLE = carq_rt.load_modes("hiperlan2")
FRAMES = 4000


def log_of(mode, snr_db, failed, sent=1, power_db=0.0, **options):
    columns = np.broadcast_arrays(mode, snr_db, power_db, sent, failed)
    kinds = (int, float, float, int, int)
    return FrameLog(TABLE, *map(np.ndarray.astype, columns, kinds), **options)


def log_on(sinr_db, mode, snr_db=None, lost=False, **options):
    """Frames of one packet that follow the table's curves, unless they are `lost` anyway."""
    sinr_db, mode = np.broadcast_arrays(sinr_db, mode)
    pers = np.array([each.error_rate(sinr_db) for each in TABLE.modes])[mode - 1, range(len(mode))]
    failed = (np.random.default_rng(5).random(len(mode)) < pers) | lost
    return log_of(mode, sinr_db if snr_db is None else snr_db, failed, **options)


def mostly(mode, share=0.85):
    """One mode, with all the others tried at random."""
    rng = np.random.default_rng(3)
    return np.where(rng.random(FRAMES) < share, mode, rng.integers(1, 7, FRAMES))


def true_goodput(sinr_db, reports_db, lost=False):
    """The result of running the controller itself on such a link."""
    source, rng, bits = carq_rt.Controller.from_modes(TABLE), np.random.default_rng(9), []
    for met_db, report_db, is_lost in np.broadcast(sinr_db, reports_db, lost):
        mode = TABLE.modes[source.decide(report_db)[0] - 1]
        failed = int(is_lost or rng.random() < mode.error_rate(met_db))
        source.feedback(1, failed)
        bits.append(mode.rate * (1 - failed))
    return np.mean(bits)


def main_cause(found):
    assert found.split.goodput.sum() == pytest.approx(found.goodput - found.log.goodput)
    return CAUSES[np.argmax(found.split.goodput)]


@pytest.mark.parametrize(
    ("link", "rival"),
    [
        (Link(mean_db=14, interferer=(0.3, 100, 30), unseen_steps=[(0.5, -5)]), "OLLA"),
        (Link(mean_db=12, doppler=0.01, bias_db=6, noise_db=1), "Thompson, 300 frames"),
    ],
)
def test_the_gain_is_near_that_of_really_running_the_controller(link, rival):
    rows, true_gain = logged_run(link, rival, 8000)
    snr_db, mode, sent, failed = rows.T
    found = audit(log_of(mode, snr_db, failed, sent))
    assert found.gain_interval[0] <= true_gain <= found.gain_interval[1]
    assert 1 + found.gain == pytest.approx(1 + true_gain, rel=0.05)
    assert not found.snr_is_late


def test_a_cautious_system_on_a_strong_link():
    found = audit(log_on(30.0, mostly(2)))
    assert found.goodput == pytest.approx(4.5, rel=0.02)
    assert found.supported_share > 0.9
    assert main_cause(found) == "too_cautious"


def test_a_bold_system_on_a_weak_link():
    found = audit(log_on(9.0, mostly(5, 0.5)))
    best = max(mode.rate * (1 - mode.error_rate(9.0)) for mode in TABLE.modes)
    assert found.goodput == pytest.approx(best, rel=0.06)
    assert main_cause(found) == "too_bold"


def test_a_dead_mode():
    found = audit(log_on(30.0, mode := mostly(4), lost=mode == 4))
    assert np.flatnonzero(found.dead_modes).tolist() == [4]
    assert main_cause(found) == "dead_mode"


def test_backing_off_for_collisions():
    collided = np.random.default_rng(4).random(FRAMES) < 0.3
    # With 400 frames in each mode, the standard error of its delivery is 3% of it.
    found = audit(log_on(30.0, mostly(1, 0.4), lost=collided))
    assert found.goodput == pytest.approx(true_goodput(30.0, 30.0, collided), rel=0.08)
    assert main_cause(found) == "collisions"


def test_a_log_of_one_mode_promises_nothing():
    found = audit(log_on(30.0, np.full(FRAMES, 2)))
    assert found.supported_share < 0.5
    assert found.gain_interval[0] < 0


def test_a_frames_own_snr_is_not_known_before_it_is_sent():
    sinr_db = 11 + lfilter([2.5], [1, -0.9], np.random.default_rng(6).normal(size=FRAMES))
    late, early = true_goodput(sinr_db[1:], sinr_db[:-1]), true_goodput(sinr_db, sinr_db)
    assert early > 1.1 * late
    log = log_on(sinr_db, mostly(3, 0))
    assert audit(log).goodput == pytest.approx(late, rel=0.04)
    assert audit(replace(log, has_reports=True)).goodput == pytest.approx(early, rel=0.04)


def test_a_long_log_is_fitted_on_a_sample_and_run_in_full(monkeypatch):
    monkeypatch.setattr(estimate, "_SAMPLE_FRAMES", 4000)
    reports = []
    found = audit(log_on(30.0, np.tile(mostly(2), 6)), progress=lambda *each: reports.append(each))
    assert len(found.ours) == 6 * FRAMES
    low, high = found.goodput_interval
    assert low <= true_goodput(30.0, np.full(6 * FRAMES, 30.0)) <= high
    assert low > 0.85 * high
    assert [done for done, _ in reports] == list(range(1, reports[0][1] + 1))


class Scripted:
    def __init__(self, modes, power_db=0.0):
        self.modes, self.power_db, self.told = iter(modes), power_db, []

    def decide(self, snr_db):
        return next(self.modes), self.power_db

    def feedback(self, sent, failed, slots_ago):
        self.told.append((sent, failed))


def rerun_on(log, source, ack_delay=0, least_db=0.0):
    radio = Radio(thresholds_db(TABLE), curves_of(TABLE).clip(0.01, 0.99))
    draws = make_draws(log, radio, log.snr_db, np.random.default_rng(7))
    return rerun(source, log, radio, draws, ack_delay, least_db, lambda: None)


def test_the_logged_choices_repeat_the_logged_outcomes():
    rng = np.random.default_rng(8)
    sent = rng.integers(0, 9, 500)
    log = log_of(rng.integers(1, 7, 500), rng.uniform(0, 20, 500), rng.binomial(sent, 0.4), sent)
    source = Scripted(log.mode.tolist())
    assert rerun_on(log, source, ack_delay=3).failed.tolist() == log.failed.tolist()
    assert source.told == [pair for pair in zip(sent[:-3], log.failed, strict=False) if pair[0]]


def test_a_source_gets_no_more_energy_than_the_log_used():
    ours = rerun_on(log_of(np.full(100, 1), 10, 0), Scripted([1] * 100, 6.0), least_db=-10.0)
    assert np.mean(10 ** (ours.power_db / 10)) == pytest.approx(1)
    assert (ours.power_db.max(), ours.power_db.min()) == pytest.approx((6, -10))
