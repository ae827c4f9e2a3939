"""The effective SNR against mutual information by quadrature, and against a real decoder."""

import math

import numpy as np
import pytest

import carq_rt
from carq_rt import effective_snr_db
from carq_rt.modes.built_in.constellations import information, qam

ORDERS = (1, 2, 4, 6, 8, 10)


def rayleigh_db(count, seed):
    return 10 * np.log10(np.random.default_rng(seed).exponential(size=count))


@pytest.mark.parametrize("order", [None, *ORDERS])
@pytest.mark.parametrize("snr_db", [-30, 0, 7, 13.5, 25, 90])
def test_a_flat_channel_is_its_own_effective_snr(order, snr_db):
    assert effective_snr_db([snr_db] * 5, order) == pytest.approx(snr_db, abs=1e-6)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("code_rate", [0.4, 0.65, 0.9])
def test_it_carries_the_subcarriers_mean_information(order, code_rate):
    snr_db = rayleigh_db(52, order) + 10 * math.log10(2 ** (order * code_rate) - 1) + 4
    grid_db = np.arange(-8, 34, 0.5)
    curve = information(qam(order), grid_db)[0]
    expected = np.interp(information(qam(order), snr_db)[0].mean(), curve, grid_db)
    assert effective_snr_db(snr_db, order) == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize(
    ("mcs", "order", "mean_db"), [(5, 2, 1.33), (13, 4, 8.54), (22, 6, 16.97), (26, 6, 23.45)]
)
def test_it_predicts_a_decoders_threshold_where_the_mean_does_not(mcs, order, mean_db):
    """`bench/ldpc_chain.py selective` measured a PER of 0.1 at these means, on this channel."""
    taps = np.random.default_rng(16).normal(size=(16, 2)) @ [1, 1j]
    gains = abs(np.fft.fft(taps * np.exp(-0.75 * np.arange(16) / 16), 64)) ** 2
    snr_db = mean_db + 10 * np.log10(gains / gains.mean())
    threshold_db = carq_rt.load_modes("nr-64qam").modes[mcs].required_snr_db(0.1)
    assert effective_snr_db(snr_db, order) == pytest.approx(threshold_db, abs=0.3)
    assert mean_db > threshold_db + 1.5


def test_half_the_subcarriers_dead_leaves_half_a_bit():
    """QPSK carries half a bit per coded bit at an Es/N0 of 0.187 dB."""
    assert effective_snr_db([-math.inf, math.inf], 2) == pytest.approx(0.187, abs=0.01)


def test_by_default_it_rises_with_the_snr_through_the_three_constellations():
    gains_db = rayleigh_db(64, 0)
    found = [effective_snr_db(gains_db + mean_db) for mean_db in np.arange(-10, 50, 0.1)]
    assert (np.diff(found) > 0).all()
    for mean_db, order in ((3, 2), (13, 4), (22, 6)):
        assert effective_snr_db(gains_db + mean_db) == effective_snr_db(gains_db + mean_db, order)


def test_nan_is_skipped_and_no_report_at_all_gives_silence():
    assert effective_snr_db([9.0, math.nan, 3.0]) == effective_snr_db([9.0, 3.0])
    source = carq_rt.Controller(carq_rt.make_plan(scheme="direct"), "source")
    for useless in (math.nan, -math.inf):
        assert source.decide(effective_snr_db([useless] * 4)) == (0, -math.inf)


def test_any_flat_real_array_will_do():
    expected = effective_snr_db([4.0, 12.0, 20.0])
    for array in (np.float32([4, 12, 20]), np.arange(4, 21, 4)[::2], (4, 12, 20), range(4, 21, 8)):
        assert effective_snr_db(array) == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([],), "empty"),
        ((np.ones(4, complex),), "complex"),
        ((np.ones((2, 2)),), "flat array"),
        ((12.0,), "flat array"),
        ((b"12345678",), "flat array"),
        (([1j],), "real numbers"),
        (([1.0], 3), "1, 2, 4, 6, 8 or 10"),
        (([1.0], 64), "modulation_order"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(carq_rt.InputError, match=message):
        effective_snr_db(*arguments)
