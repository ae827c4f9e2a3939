"""The 802.11a/g and n tables against their method, and the method against a simulated receiver."""

import numpy as np
import pytest
import union_bound

from carq_rt.modes.built_in import built_in_table
from carq_rt.modes.rescale import rescale

MODES = built_in_table("80211a").modes
HT_MODES = built_in_table("80211n").modes
each_mode = pytest.mark.parametrize("mode", MODES, ids=lambda mode: mode.name)


def test_rates_are_the_standards_on_48_subcarriers_every_4_us():
    assert [mode.rate * 48 / 4 for mode in MODES] == [6, 9, 12, 18, 24, 36, 48, 54]
    assert [mode.rate * 52 / 4 for mode in HT_MODES] == [6.5, 13, 19.5, 26, 39, 52, 58.5, 65]


def test_80211n_agrees_with_ns3():
    """The SNRs for a PER of 0.1 at 1458 bytes in ns-3 3.37's TableBasedErrorRateModel."""
    table = rescale(built_in_table("80211n"), 1458 * 8)
    needs = [mode.required_snr_db(0.1) for mode in table.modes]
    assert needs == pytest.approx([0.9, 3.9, 6.4, 9.7, 12.9, 17.1, 18.4, 19.7], abs=0.25)


@pytest.mark.parametrize(
    ("code", "well_known"),
    [
        ("1/2", {10: 11, 12: 38, 14: 193}),
        ("2/3", {6: 1, 7: 16, 8: 48, 9: 158, 10: 642}),
        ("3/4", {5: 8, 6: 31, 7: 160, 8: 892, 9: 4512}),
        ("5/6", {4: 14, 5: 69, 6: 654, 7: 4996, 8: 39677}),
    ],
)
def test_the_search_finds_the_codes_known_distance_spectrum(code, well_known):
    assert union_bound.distance_spectrum(code) == well_known


@pytest.mark.parametrize(
    ("mode", "bits"), [(mode, 1080) for mode in MODES] + [(mode, 12_000) for mode in HT_MODES]
)
def test_the_curve_follows_the_bound_on_and_between_its_points(mode, bits):
    snr_db = np.linspace(mode.snr_db[0] - 1, mode.snr_db[-1], 100)
    expected = [union_bound.packet_error_rate(mode.name, value, bits) for value in snr_db]
    assert mode.error_rate(snr_db) == pytest.approx(expected, rel=0.1)
    for value, per in zip(mode.snr_db, mode.per, strict=True):
        assert abs(value - union_bound.required_snr_db(mode.name, per, bits)) < 0.0051


def soft_bits(coded, bits_per_symbol, snr_db, rng):
    """Interleave, map to Gray-coded levels, add noise, and demap to exact log-likelihood ratios."""
    axes = min(bits_per_symbol, 2)
    width = bits_per_symbol // axes
    labels = np.array([[(n ^ n >> 1) >> bit & 1 for bit in range(width)] for n in range(2**width)])
    levels = np.linspace(-1, 1, 2**width)
    levels /= np.sqrt(axes * np.mean(levels**2))
    order = rng.permutation(coded.size)
    groups = coded.ravel()[order].reshape(-1, 1, width)
    noise = 10 ** (-snr_db / 10)
    received = levels[(groups == labels).all(axis=2).argmax(axis=1)]
    received += rng.normal(0, np.sqrt(noise / 2), len(received))
    odds = np.exp(-((received[:, None] - levels) ** 2) / noise) + 1e-300
    ratios = np.log(odds @ labels / (odds @ (1 - labels))).ravel()
    return ratios[np.argsort(order)].reshape(coded.shape)


def simulated_per(name, snr_db, packets=300):
    """The share of packets for which some other codeword is likelier than the one sent."""
    modulation, code = name.split()
    rng = np.random.default_rng(1)
    steps = 1080 + 6
    sent = np.resize(np.array(union_bound.PUNCTURING[code], dtype=bool), (steps, 2))
    # The code is linear, so a random scrambling of the zero codeword stands for any data.
    coded = rng.integers(0, 2, (packets, sent.sum()))
    ratios = soft_bits(coded, union_bound.BITS_PER_SYMBOL[modulation], snr_db, rng)
    gains = np.zeros((steps, 2, packets), dtype=np.float32)
    gains[sent] = (ratios * (1 - 2 * coded)).T
    outputs = np.float32([[(r & g).bit_count() & 1 for g in (0o133, 0o171)] for r in range(128)])
    best = np.full((64, packets), -np.inf, dtype=np.float32)
    best[0] = 0
    for gain in gains:
        branches = np.tile(best, (2, 1)) + outputs @ gain
        best = np.maximum(branches[::2], branches[1::2])
    return np.mean(best[0] > 0)


@each_mode
@pytest.mark.slow
def test_a_simulated_viterbi_receiver_reaches_ten_percent_within_half_a_db(mode):
    snr_db = mode.required_snr_db(0.1)
    assert simulated_per(mode.name, snr_db - 0.5) > 0.1 > simulated_per(mode.name, snr_db + 0.5)
