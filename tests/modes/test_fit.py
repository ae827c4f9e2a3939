"""Fits to counts drawn from curves that are known in closed form."""

import math

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import binom

from carq_rt.errors import InputError
from carq_rt.modes.fit import fit_mode
from carq_rt.modes.measurements import MeasuredMode

SNR_DB = np.arange(-2, 14, 0.5)


def exponential(snr_db, a=67.6, g=1.69):
    return np.minimum(1, a * np.exp(-g * 10 ** (snr_db / 10)))


def uncoded_bpsk(snr_db):
    return 1 - ndtr(np.sqrt(2 * 10 ** (snr_db / 10))) ** 1080


def counted(snr_db, sent, failed):
    arrays = np.broadcast_arrays(*(np.array(values, float) for values in (snr_db, sent, failed)))
    return MeasuredMode("m", 1.5, *arrays)


def drawn(per, sent=5000, seed=0, snr_db=SNR_DB):
    return counted(snr_db, sent, np.random.default_rng(seed).binomial(sent, per))


@pytest.mark.parametrize("seed", range(3))
def test_an_exponential_is_recovered_at_the_peak_of_the_likelihood(seed):
    data = drawn(exponential(SNR_DB), seed=seed)
    fit = fit_mode(data)
    assert (fit.shape, fit.warnings) == ("exponential", [])
    assert fit.mode.g == pytest.approx(1.69, rel=0.04)
    likelihoods = [
        binom.logpmf(
            data.failed, data.sent, exponential(SNR_DB, fit.mode.a * x, fit.mode.g * y)
        ).sum()
        for x, y in [
            (1, 1),
            (1.01, 1),
            (0.99, 1),
            (1, 1.003),
            (1, 0.997),
            (1.03, 1.01),
            (0.97, 0.99),
        ]
    ]
    assert np.argmax(likelihoods) == 0


@pytest.mark.parametrize("curve", [uncoded_bpsk, lambda snr_db: 1 / (1 + 10 ** (snr_db / 4))])
def test_other_shapes_are_tabulated(curve):
    fit = fit_mode(drawn(curve(SNR_DB), sent=100_000))
    assert (fit.shape, fit.warnings) == ("tabulated", [])
    between = np.arange(-1.9, 10, 0.2)
    assert fit.mode.error_rate(between) == pytest.approx(curve(between), rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_an_error_floor_is_found_and_never_extrapolated_away(seed):
    snr_db = np.arange(3.0, 22)
    fit = fit_mode(drawn(0.005 + 0.995 * uncoded_bpsk(snr_db), seed=seed, snr_db=snr_db))
    assert "error floor" in fit.warnings[0]
    assert fit.mode.error_rate(100) == pytest.approx(0.005, rel=0.2)
    assert fit.mode.required_snr_db(1e-3) == math.inf


@pytest.mark.parametrize("seed", range(3))
def test_a_floor_is_found_under_a_sharp_corner_with_few_packets(seed):
    snr_db = np.arange(0.0, 20)
    fit = fit_mode(drawn(0.01 + 0.99 * exponential(snr_db), 1000, seed, snr_db))
    assert fit.mode.error_rate(100) == pytest.approx(0.01, rel=0.3)


def test_points_without_errors_steepen_the_curve():
    alone = fit_mode(counted([0, 1, 2], 20, [12, 9, 7]))
    with_clean_point = fit_mode(counted([0, 1, 2, 8], [20, 20, 20, 10**5], [12, 9, 7, 0]))
    assert with_clean_point.mode.error_rate(8) < 3e-5 < alone.mode.error_rate(8)


def test_the_measured_range_ends_where_one_failure_is_expected():
    low, high = fit_mode(drawn(exponential(SNR_DB))).mode.measured_db
    assert low == -2
    assert high == pytest.approx(10 * math.log10(math.log(67.6 * 5000) / 1.69), abs=0.3)


def test_a_waterfall_missed_by_the_sweep_spans_the_gap():
    fit = fit_mode(counted([0, 5, 10, 15], 999, [999, 999, 0, 0]))
    assert fit.mode.error_rate([4, 7.5, 10]) == pytest.approx([1, 0.5, 1e-3], rel=0.03)
    assert fit.mode.measured_db == pytest.approx((0, 10), abs=0.02)
    assert "finer steps near 8.5 dB" in fit.warnings[0]


def test_a_waterfall_in_a_very_wide_gap_is_put_at_its_latest():
    mode = fit_mode(counted([0, 20], 999, [999, 0])).mode
    assert mode.error_rate([14, 20]) == pytest.approx([1, 1e-3], rel=0.03)


@pytest.mark.parametrize("deviation_db", [0.2, 0.3])
def test_a_steep_code_swept_in_coarse_steps_gets_a_close_curve(deviation_db):
    """A staircase needs 0.85 dB too much on average here, and 1.7 dB at worst."""
    errors_db = []
    for seed, offset_db in enumerate(np.arange(0, 1.8, 0.1)):
        snr_db = offset_db + 1.8 * np.arange(-3, 4)
        mode = fit_mode(drawn(ndtr(-snr_db / deviation_db), 3000, seed, snr_db)).mode
        errors_db.append(mode.required_snr_db(0.1) - 1.2816 * deviation_db)
    assert 0 < np.mean(errors_db) < 0.25
    assert -0.2 < min(errors_db) <= max(errors_db) < 0.55


def test_a_sparse_curve_passes_through_its_points():
    mode = fit_mode(counted([0, 2, 4, 6], 1000, [1000, 900, 4, 0])).mode
    assert mode.error_rate([0, 2, 4]) == pytest.approx([1, 0.9, 0.004], rel=0.03)


def test_one_late_failure_does_not_undo_the_clean_points_before_it():
    mode = fit_mode(counted([0, 2, 4, 12], 1000, [1000, 0, 0, 1])).mode
    assert mode.error_rate([2, 4, 12]) == pytest.approx(1e-3, rel=0.03)


def test_modes_that_always_or_never_fail_keep_their_place():
    dead, clean = (fit_mode(counted([0, 5], 99, failed)) for failed in (99, 0))
    assert dead.mode.error_rate(100) == 1
    assert "higher SNRs" in dead.warnings[0]
    assert clean.mode.error_rate([-0.1, 0]) == pytest.approx([1, 0.01])
    assert "lower SNRs" in clean.warnings[0]


def test_a_burst_of_interference_is_pointed_out():
    per = np.where(SNR_DB == 10, 0.2, exponential(SNR_DB))
    assert "most at 10 dB" in fit_mode(drawn(per)).warnings[-1]


def test_successes_taken_for_failures_are_refused():
    with pytest.raises(InputError, match="rises with SNR"):
        fit_mode(drawn(1 - exponential(SNR_DB)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(10))
def test_any_counts_give_a_falling_curve_and_a_range_within_them(seed):
    rng = np.random.default_rng(seed)
    snr_db = np.unique(np.round(rng.uniform(-1, 1, rng.integers(1, 7)) * rng.choice([1, 90]), 2))
    per = np.sort(rng.choice([0, 1e-6, 0.01, 0.5, 1], len(snr_db)))[::-1]
    mode = fit_mode(drawn(per, rng.choice([1, 100, 10**9], len(snr_db)), seed, snr_db)).mode
    assert np.all(np.diff(mode.error_rate(np.linspace(-100, 100, 999))) <= 1e-12)
    assert snr_db[0] <= mode.measured_db[0] <= mode.measured_db[1] <= snr_db[-1]
