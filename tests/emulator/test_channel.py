"""The emulated channel against SciPy's distributions and Clarke's correlation."""

from itertools import islice

import numpy as np
import pytest
from scipy import special, stats

import carq_rt
from carq_rt.emulator.channel import generated_channel

SIGMA = 5 * np.log(10) / 10
FADINGS = [
    (carq_rt.Rayleigh(), stats.expon()),
    (carq_rt.Rician(k_db=10 * np.log10(4)), stats.ncx2(2, 8, scale=1 / 10)),
    (carq_rt.Nakagami(m=2.5), stats.gamma(2.5, scale=1 / 2.5)),
    (carq_rt.LogNormal(sigma_db=5), stats.lognorm(SIGMA, scale=np.exp(-(SIGMA**2) / 2))),
]


def draw(blocks=4, seed=0, **scenario):
    parts = list(islice(generated_channel(carq_rt.Scenario(**scenario), seed), blocks))
    return {
        name: np.concatenate([getattr(part, name).ravel() for part in parts])
        for name in parts[0]._fields
    }


def correlation(values, lag):
    return np.corrcoef(values[:-lag], values[lag:])[0, 1]


@pytest.mark.parametrize(("fading", "distribution"), FADINGS)
@pytest.mark.parametrize("doppler", [0, 0.05])
def test_marginals_and_memory(fading, distribution, doppler):
    snr_db = draw(snr_db=7, fading=fading, doppler=doppler)["sd_db"]
    assert stats.kstest(10 ** ((snr_db[::53] - 7) / 10), distribution.cdf).pvalue > 1e-3
    assert correlation(snr_db, 1) > 0.8 if doppler else abs(correlation(snr_db, 1)) < 0.01


@pytest.mark.parametrize("lag", [1, 5, 12, 19, 30])
def test_rayleigh_power_follows_j0_squared(lag):
    gain = 10 ** (draw(blocks=12, doppler=0.02)["sd_db"] / 10)
    assert correlation(gain, lag) == pytest.approx(
        special.j0(2 * np.pi * 0.02 * lag) ** 2, abs=0.02
    )


def test_there_is_no_jump_between_blocks():
    amplitude = 10 ** (draw(blocks=12, snr_db=0, doppler=0.001)["sd_db"] / 20)
    assert np.abs(np.diff(amplitude)).max() < 0.03


def test_links_are_independent_and_each_keeps_its_draws():
    plain, other = draw(sr_snr_db=20), draw(rd_snr_db=0, feedback_delay=3, estimation_noise_db=1)
    np.testing.assert_array_equal(plain["sd_db"], other["sd_db"])
    assert (
        np.abs(np.corrcoef([plain[k] for k in ("sd_db", "rd_db", "sr_db")]) - np.eye(3)).max()
        < 0.01
    )
    error_db = other["sd_report_db"][3:] - other["sd_db"][:-3]
    assert (error_db.mean(), error_db.std()) == pytest.approx((0, 1), abs=0.01)


def test_shadowing_is_slow_and_keeps_the_linear_mean():
    shadow_db = draw(12, shadowing_db=4, shadowing_slots=200)["sd_db"] - draw(12)["sd_db"]
    assert shadow_db.std() == pytest.approx(4, rel=0.06)
    assert np.mean(10 ** (shadow_db / 10)) == pytest.approx(1, rel=0.08)
    assert correlation(shadow_db, 200) == pytest.approx(np.exp(-1), abs=0.05)


def test_steps_and_receiver_loss():
    steps = carq_rt.Step(slot=2, gain_db=-5, phy_loss_db=2, links=("sd",)), carq_rt.Step(slot=4)
    plain, stepped = (
        draw(1, feedback_delay=1),
        draw(1, feedback_delay=1, steps=steps, phy_loss_db=1),
    )
    names = "sd_db", "sd_report_db", "rd_db"
    change = {name: (stepped[name] - plain[name])[:6].round(9).tolist() for name in names}
    assert change["sd_db"] == [-1, -1, -8, -8, -1, -1]
    assert change["sd_report_db"] == [0, 0, 0, -5, -5, 0]
    assert change["rd_db"] == [-1] * 6


def test_recorded_fading_gives_only_recorded_pairs():
    fading = carq_rt.Recorded.from_samples([1.0, 2.0, np.nan, 3.0, -np.inf, 9.0])
    channel = draw(1, fading=fading, feedback_delay=1)
    pairs = set(zip(channel["sd_report_db"], channel["sd_db"], strict=True))
    assert pairs == {(1, 2), (2, 3), (3, -np.inf), (-np.inf, 9)}


@pytest.mark.parametrize(("share", "slots"), [(0.05, 1), (0.1, 10), (0.6, 4)])
def test_interference_has_its_share_and_its_bursts_and_the_reports_miss_it(share, slots):
    channel = draw(interference=share, interference_slots=slots)
    interfered, on_rd = np.isneginf(channel["sd_db"]), np.isneginf(channel["rd_db"])
    assert interfered.mean() == pytest.approx(share, rel=0.04)
    # Independent slots already make bursts of 1 / (1 - share).
    bursts = np.count_nonzero(interfered[1:] & ~interfered[:-1])
    assert interfered.sum() / bursts == pytest.approx(max(slots, 1 / (1 - share)), rel=0.03)
    assert (interfered & on_rd).mean() == pytest.approx(share**2, rel=0.15)
    np.testing.assert_array_equal(channel["sd_report_db"], draw()["sd_report_db"])


def test_each_relay_has_links_of_its_own():
    own = carq_rt.RelayLinks(), carq_rt.RelayLinks(rd_snr_db=3, sr_fading=carq_rt.NoFading())
    scenario = carq_rt.Scenario(sr_snr_db=20, relays=3, relay_links=own)
    block = next(generated_channel(scenario, 0))
    means = (10 ** (block.rd_db / 10)).mean(axis=1)
    assert 10 * np.log10(means) == pytest.approx([10, 3, 10], abs=0.1)
    assert np.abs(np.corrcoef(block.rd_db) - np.eye(3)).max() < 0.02
    assert (block.sr_db[1] == 20).all()
