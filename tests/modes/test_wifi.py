"""Wi-Fi tables by streams, width and guard interval, and the groups that they name."""

import math
import re

import pytest
from helpers import ROOT, cli_json, run_cli

import carq_rt
from carq_rt.modes.measurements import read_measurements


def mbps(mode):
    return float(re.search(r"([\d.]+) Mbit/s", mode.name)[1])


@pytest.mark.parametrize(
    ("name", "streams", "width_mhz", "guard_ns", "count", "slowest", "fastest"),
    # From the rate tables of IEEE 802.11.
    [
        ("80211n", 1, 20, 800, 8, 6.5, 65),
        ("80211n", 4, 40, 400, 32, 15, 600),
        ("80211ac", 1, 20, 800, 9, 6.5, 78),
        ("80211ac", 3, 80, 400, 29, 32.5, 1300),
        ("80211ac", 4, 160, 400, 39, 65, 3466.7),
        ("80211ax", 1, 20, 3200, 12, 7.3, 121.9),
        ("80211ax", 2, 80, 800, 24, 36, 1201),
        ("80211ax", 4, 160, 800, 48, 72.1, 4803.9),
    ],
)
def test_the_rates_are_the_standards(name, streams, width_mhz, guard_ns, count, slowest, fastest):
    table = carq_rt.load_modes(name, streams=streams, width_mhz=width_mhz, guard_ns=guard_ns)
    assert len(table.modes) == count
    assert (mbps(table.modes[0]), mbps(table.modes[-1])) == (slowest, fastest)


def test_ht_modes_are_found_by_their_usual_number(tmp_path):
    saved = tmp_path / "ht.toml"
    shown = run_cli("modes", "show", "80211n", "--streams", 4, "-o", saved).stdout
    assert "16: HT MCS 15 = MCS 7 (64-QAM 5/6) x2, 130.0 Mbit/s" in shown
    assert carq_rt.load_modes(saved) == carq_rt.load_modes("80211n", streams=4)
    names = {mode["ht_mcs"]: mode["name"] for mode in cli_json("modes", "show", saved)["modes"]}
    # From the rate tables of IEEE 802.11, for 20 MHz and 800 ns.
    rates = [names[mcs].split()[-2] for mcs in (0, 8, 15, 20, 31)]
    assert rates == ["6.5", "13.0", "130.0", "117.0", "260.0"]
    assert names[15] == "MCS 7 (64-QAM 5/6) x2, 130.0 Mbit/s"


def test_later_standards_number_each_stream_anew():
    assert "ht_mcs" not in str(cli_json("modes", "show", "80211ac", "--streams", 2))


def test_a_log_of_ht_numbers_takes_its_rates_from_the_table(write):
    path = write("mcs,snr,per\n7,20,0.1\n8,4,0.1\n15,23,0.1\n")
    assert [mode.rate for mode in read_measurements([path], rates="80211n").modes] == [5, 1, 10]


def test_streams_share_the_power():
    one, *_, three = carq_rt.load_modes("80211n", streams=3).modes[4::8]
    assert (one.group, three.group, three.rate) == (1, 3, 3 * one.rate)
    more_db = three.required_snr_db(0.1) - one.required_snr_db(0.1)
    assert more_db == pytest.approx(10 * math.log10(3), abs=0.01)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("80211a", {"streams": 2}, "80211n, 80211ac, 80211ax alone"),
        ("80211n", {"width_mhz": 80}, "must be one of 20, 40, not 80"),
        ("80211ax", {"guard_ns": 400}, "must be one of 800, 1600, 3200"),
        ("80211ac", {"streams": 5}, "streams"),
    ],
)
def test_what_the_standard_lacks_is_refused(name, options, message):
    with pytest.raises(carq_rt.InputError, match=message):
        carq_rt.load_modes(name, **options)


def test_a_stored_table_keeps_its_groups():
    path = ROOT / "tests/formats/modes-v1-groups.toml"
    for packet_bits in None, 2000:
        table = carq_rt.load_modes(path, packet_bits)
        assert [mode.group for mode in table.modes] == [None, "rank 2", "rank 2", 3]
