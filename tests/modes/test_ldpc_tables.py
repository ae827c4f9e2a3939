"""The LDPC tables against the standards' rates, and against measured or published thresholds."""

import numpy as np
import pytest
from msgspec.structs import replace

import carq_rt
from carq_rt.modes.built_in import LDPC
from carq_rt.modes.built_in.constellations import information, qam
from carq_rt.modes.file import save_modes


def needs(name, per, packet_bits=None):
    return np.array([m.required_snr_db(per) for m in carq_rt.load_modes(name, packet_bits).modes])


def rates(name):
    return np.array([mode.rate for mode in carq_rt.load_modes(name).modes])


def test_half_a_bit_of_bpsk_needs_the_known_0_187_db_per_bit():
    (bits,), _ = information(qam(1), np.array([0.187 - 3.0103]))
    assert bits == pytest.approx(0.5, abs=1e-4)


def test_a_weak_signal_has_the_dispersion_of_a_gaussian_one():
    """V = snr * (2 + snr) / (1 + snr)**2 * log2(e)**2 tends to 2 * snr * log2(e)**2."""
    _, (variance,) = information(qam(2), np.array([-30.0]))
    assert 2 * variance == pytest.approx(2e-3 * np.log2(np.e) ** 2, rel=0.01)


def test_rates_are_the_standards():
    assert rates("nr-64qam")[[0, 9, 10, 16, 17, 28]] == pytest.approx(
        [0.2344, 1.3262, 1.3281, 2.5703, 2.5664, 5.5547], abs=5e-5
    )
    assert rates("nr-256qam")[[4, 5, 11, 20, 26, 27]] == pytest.approx(
        [1.1758, 1.4766, 2.7305, 5.3320, 7.1602, 7.4063], abs=5.1e-5
    )
    # 234 subcarriers every 13.6 us.
    assert rates("80211ax") * 234 / 13.6 == pytest.approx(
        [8.6, 17.2, 25.8, 34.4, 51.6, 68.8, 77.4, 86.0, 103.2, 114.7, 129.0, 143.4], abs=0.05
    )
    assert rates("dvb-s2")[[0, 5, 8, 10, 11, 17, 26, 27]] == pytest.approx(
        [0.490243, 1.322253, 1.654663, 1.788612, 1.779991, 2.637201, 4.397854, 4.453027], abs=2e-6
    )


@pytest.mark.parametrize(
    ("name", "packet_bits", "measured_db"),
    [
        ("nr-64qam", 1000, {4: -1.66, 8: 2.36, 12: 5.10, 19: 10.81, 28: 19.57}),
        ("nr-256qam", 1000, {2: -1.61, 10: 8.72, 17: 15.52, 22: 20.14, 27: 25.18}),
        ("nr-64qam", 250, {7: 1.87, 22: 14.25}),
        ("nr-64qam", 5000, {15: 7.93, 25: 16.40}),
    ],
)
def test_nr_agrees_with_sionnas_chain(name, packet_bits, measured_db):
    """From `bench/ldpc_chain.py tables` and `lengths`. The model was fitted to none of these."""
    found = needs(name, 0.1, packet_bits)[list(measured_db)]
    assert found == pytest.approx(list(measured_db.values()), abs=0.4)


def test_80211ax_agrees_with_ns3():
    """The SNRs for a PER of 0.1 at 1458 bytes in ns-3 3.37's TableBasedErrorRateModel."""
    ns3_db = [-0.6, 2.4, 4.9, 7.9, 11.0, 15.2, 16.5, 18.0, 21.7, 23.5, 26.8, 28.9]
    assert needs("80211ax", 0.1, 1458 * 8) == pytest.approx(ns3_db, abs=0.2)


def test_dvb_s2_agrees_with_the_standards_thresholds():
    """Es/N0 for a PER of 1e-7: EN 302 307-1, table 13."""
    qpsk = [-2.35, -1.24, -0.30, 1.00, 2.23, 3.10, 4.03, 4.68, 5.18, 6.20, 6.42]
    psk8 = [5.50, 6.62, 7.91, 9.35, 10.69, 10.98]
    apsk = [8.97, 10.21, 11.03, 11.61, 12.89, 13.13, 12.73, 13.64, 14.28, 15.69, 16.05]
    assert needs("dvb-s2", 1e-7) == pytest.approx(qpsk + psk8 + apsk, abs=0.2)


def test_a_block_four_times_as_long_has_a_waterfall_half_as_wide_at_the_same_snr():
    short, long = ([needs("nr-64qam", per, n) for per in (0.9, 0.5, 0.1)] for n in (900, 3600))
    assert long[1] == pytest.approx(short[1], abs=0.03)
    assert long[2] - long[0] == pytest.approx((short[2] - short[0]) / 2, rel=0.05)


def test_a_packet_of_many_blocks_survives_if_they_all_do():
    one, five = (carq_rt.load_modes("nr-64qam", 8448 * count).modes[20] for count in (1, 5))
    snr_db = one.required_snr_db(0.01)
    assert five.error_rate(snr_db) == pytest.approx(1 - 0.99**5, rel=0.1)


@pytest.mark.parametrize("name", LDPC)
@pytest.mark.parametrize("packet_bits", [100, 1 << 20])
def test_every_length_has_curves_and_the_same_frames(name, packet_bits):
    table, own = carq_rt.load_modes(name, packet_bits), carq_rt.load_modes(name)
    assert table.frame_packets() == own.frame_packets()
    limits_db = 10 * np.log10(2 ** rates(name) - 1)
    assert (limits_db < needs(name, 0.1, packet_bits)).all()
    assert (needs(name, 0.1, packet_bits) < limits_db + 6).all()


def test_a_saved_copy_rescales_as_ldpc_until_it_is_edited(tmp_path):
    table = carq_rt.load_modes("nr-64qam", 2000)
    save_modes(table, path := tmp_path / "nr.toml")
    assert carq_rt.load_modes(path, 4000) == carq_rt.load_modes("nr-64qam", 4000)
    save_modes(replace(table, modes=table.modes[3:]), path)
    half_db = table.modes[3].required_snr_db(0.5)
    assert carq_rt.load_modes(path, 4000).modes[0].error_rate(half_db) == pytest.approx(0.75, 0.01)


def test_too_short_a_block_is_refused():
    with pytest.raises(carq_rt.InputError, match="100 bits or more"):
        carq_rt.load_modes("nr-64qam", 40)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["80211ax", "nr-64qam", "dvb-s2"])
def test_a_plan_keeps_its_promise_on_steep_curves(name):
    plan = carq_rt.make_plan(carq_rt.load_scenario("field").replace(modes=carq_rt.load_modes(name)))
    result = carq_rt.simulate(plan, slots=300_000, seed=3)
    assert result.goodput == pytest.approx(plan.predicted.goodput, rel=0.03)
    assert result.intervals["plr"][0] < 1e-3
    assert result.mean_power < 1.01


@pytest.mark.slow
@pytest.mark.parametrize("name", ["80211ax", "dvb-s2"])
def test_a_long_run_on_steep_curves_writes_no_sound_mode_off(name, tmp_path):
    """The emulated radio follows its table exactly, so no mode has a loss of its own."""
    plan = carq_rt.make_plan(carq_rt.load_scenario("link").replace(modes=carq_rt.load_modes(name)))
    result = carq_rt.simulate(plan, slots=1_000_000, save_learned=tmp_path / "learned.json")
    losses_db = carq_rt.Plan.load(tmp_path / "learned.json").source.learning.link.mode_loss_db
    assert max(losses_db) - min(losses_db) < 2.5
    assert result.goodput == pytest.approx(plan.predicted.goodput, rel=0.03)
